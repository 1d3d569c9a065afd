"""sgsa_monitor: watches each h and the cost, keeps the run log, and ends with a summary."""

from __future__ import annotations

import time
from typing import TYPE_CHECKING, Any

import numpy as np
from rclpy.logging import get_logging_directory
from std_msgs.msg import Float64, Float64MultiArray
from visualization_msgs.msg import MarkerArray

from sgsa_ros.nodes.base import diagnostics
from sgsa_ros.nodes.base.diagnostics import ERROR, WARN, Diagnostics, Findings
from sgsa_ros.nodes.base.parameters import MONITOR
from sgsa_ros.nodes.base.runtime import BaseNode, run
from sgsa_ros.nodes.base.swap import PolicySwap
from sgsa_ros.nodes.live_parameters import LiveParameters
from sgsa_ros.nodes.messages.commands import CommandReader
from sgsa_ros.nodes.messages.drives import drive_for
from sgsa_ros.nodes.messages.states import state_reader
from sgsa_ros.nodes.monitor.cost_accumulator import CostAccumulator
from sgsa_ros.nodes.monitor.markers import Scene
from sgsa_ros.nodes.replanning import Replanner
from sgsa_ros.nodes.run_log import RunLogWriter
from sgsa_ros.problem.barriers import MUCH_OF_A_MARGIN

if TYPE_CHECKING:
    from sgsa_ros.policy import Policy

_BATCH = 0.05  # seconds between two rounds of the accounts; NumPy is quicker on many states at once
_DEPTH = 5000  # unlike the controller, the monitor wants every message
_DRAIN = 5.0  # seconds, at most, for reading the queued messages at the end


class Monitor(BaseNode):
    """Reads the same messages as the controller, and has no say in them."""

    def __init__(self) -> None:
        super().__init__(MONITOR)
        problem, settings = self.policy.problem, self.settings
        self._state = state_reader(problem, settings, self.get_namespace())
        self._commands = CommandReader(settings["command_type"], problem.inputs)
        self._drive = drive_for(problem, settings, self._state)
        self._drive.check(problem)
        self._live = LiveParameters(problem, settings, self._state)
        self._live.connect(self)
        if self._state.localiser:
            self._pose_in = self.listen_latched(self._state.localiser, settings["pose_topic"])
        self._findings: Findings = {}
        self._messages = 0
        self._created = time.monotonic()
        self._state_in = self.listen(
            self._state.msg_type, settings["state_topic"], self._on_state, _DEPTH
        )
        self._command_in = self.listen(
            self._commands.msg_type, settings["command_topic"], self._on_command, _DEPTH
        )
        self._barriers_out = self.advertise(Float64MultiArray, "barriers")
        self._cost_out = self.advertise(Float64, "cost")
        self._markers_out = self.advertise(MarkerArray, "markers", depth=1)
        self._diagnostics = Diagnostics(self)
        self._begin(self.policy, self._open_log(self.policy))
        self.every(_BATCH, self._account)
        self.every(diagnostics.PERIOD, self._report)
        PolicySwap(self, self._check_policy, self._adopt)
        self._replanner = Replanner(self, self._state, self._check_policy, self._adopt, goals=False)

    def finish(self) -> None:
        deadline, idle = time.monotonic() + _DRAIN, 0
        while self.executor and idle < 10 and time.monotonic() < deadline:
            before = self._messages
            self.executor.spin_once(timeout_sec=0)
            idle = idle + 1 if self._messages == before else 0
        self._end()
        self._replanner.close()

    def _open_log(self, policy: Policy) -> RunLogWriter | None:
        path = self.settings["log"]
        if path == "auto":
            path = get_logging_directory() / time.strftime("sgsa_run_%Y%m%d_%H%M%S.csv")
        return RunLogWriter(path, policy.problem) if path else None

    def _begin(self, policy: Policy, log: RunLogWriter | None) -> None:
        self._watched = policy
        self._accounts, self._log, self._log_fault = CostAccumulator(policy.problem), log, ""
        self._scene = Scene(policy.problem, self.settings["state_fields"])
        self.get_logger().info(f"watching '{policy.problem.name}'{self._log_note()}")

    def _end(self) -> None:
        self._check()
        self._write(self._accounts.close())
        text = f"summary: {self._accounts.summary()}{self._log_note()}"
        if self._log:
            self._log.close()
        if self._log_fault or not self._accounts.safe():
            self.get_logger().error(text)
        elif max(self._accounts.margins_used().values(), default=0.0) > MUCH_OF_A_MARGIN:
            self.get_logger().warning(text)
        else:
            self.get_logger().info(text)

    def _log_note(self) -> str:
        return f"; {self._log_fault or f'run log {self._log.path}'}" if self._log else ""

    def _check_policy(self, policy: Policy) -> None:
        self._drive.check(policy.problem)
        self._live.check(policy.problem)

    def _adopt(self, policy: Policy) -> None:
        """Other barriers and another cost make it another run."""
        log = self._open_log(policy)
        self._end()
        self._live.adopt(policy.problem)
        self._begin(policy, log)

    def _on_state(self, message: Any) -> None:
        self._messages += 1
        state, now, plant_time = self._state, time.monotonic(), self._state.plant_time
        if not state.read(message, now) or state.x is None or not self._live.known():
            return
        if plant_time is None or state.plant_time != plant_time or not self._accounts.latest:
            sent, k = state.source_time(), self._live.current()
            stamp, waiting = self.ros_time() if sent is None else sent, self._live.awaited(True)
            self._accounts.add_state(stamp, state.x, now, k, bool(waiting))

    def _on_command(self, message: Any) -> None:
        self._messages += 1
        commands = self._commands
        if not commands.read(message, time.monotonic()):
            self._findings["command"] = ERROR, f"a bad command was sent: {commands.fault}"
        elif not (commands.label.stop and self.sim_time and self._state.plant_time is not None):
            # In lock-step the plant waits for an answer, and a stop has no effect on it.
            self._accounts.add_command(self._drive.decode(commands.values), commands.label.t)

    def _account(self) -> None:
        if self._replanner.source:  # only a new map can call for a new policy here
            self._replanner.current(self._watched, self._live.current())
        self._check()
        self._write(self._accounts.settle(time.monotonic()))
        if self._accounts.latest and self._commands.values:  # the plant starts on hearing this
            self._cost_out.publish(Float64(data=self._accounts.cost))

    def _check(self) -> None:
        x, h = self._accounts.check()
        if not len(x):
            return
        self._scene.extend_path(x)
        self._barriers_out.publish(Float64MultiArray(data=h[-1].tolist()))
        for barrier, least in zip(self._accounts.problem.barriers, h.min(axis=0), strict=True):
            if not least >= 0:
                text = f"violation of the barrier '{barrier.name}': h = {least:.4g}"
                self._findings[f"barrier {barrier.name}"] = ERROR, text
            elif (used := barrier.margin_used(least) or 0.0) > MUCH_OF_A_MARGIN:
                text = f"used {used:.0%} of the margin of the barrier '{barrier.name}'"
                self._findings[f"margin {barrier.name}"] = WARN, text

    def _write(self, rows: np.ndarray) -> None:
        if self._log and not self._log_fault:
            try:
                self._log.append(rows)
            except OSError as error:  # a full disk is no reason to stop watching
                self._log_fault = f"the run log {self._log.path} ends early: {error}"

    def _report(self) -> None:
        self._check()  # or a state that came since the last batch would be called safe unseen
        findings, self._findings = self._findings, {}
        findings |= diagnostics.message_findings(self._state_in, self._state)
        findings |= self._silences(time.monotonic())
        if localiser := self._state.localiser:
            now = time.monotonic()
            findings |= diagnostics.localiser_findings(self, self._pose_in, localiser, now)
        findings |= self._live.findings(time.monotonic(), "cannot judge the barriers", goal=False)
        findings |= self._replanner.findings("judging by the old map")
        if self._log_fault:
            findings["log"] = ERROR, self._log_fault
        accounts = self._accounts
        least = zip(accounts.problem.barriers, accounts.least_h.tolist(), strict=True)
        values = {"cost": accounts.cost, **{f"least h: {b.name}": h for b, h in least}}
        values |= {f"margin used: {name}": used for name, used in accounts.margins_used().items()}
        values["arrived"] = accounts.arrived()
        self._diagnostics.report(findings, values, "safe" if accounts.latest else "no state yet")
        if self._scene.planar and self._markers_out.get_subscription_count():
            self._scene.place(self._live.current())
            self._markers_out.publish(self._scene.markers(self._state.frame or "map"))

    def _silences(self, now: float) -> Findings:
        findings, timeout = {}, self.settings["timeout"]
        if now - self._created <= timeout:
            return {}
        if now - self._state.received > timeout:
            text = diagnostics.silence(self, self._state_in, self._state, now)
            level = WARN if self._state.x is None else ERROR
            findings[diagnostics.unusable(self._state_in)] = level, text
        if now - self._commands.received > timeout:
            text = diagnostics.silence(self, self._command_in, self._commands, now)
            findings["no command"] = WARN, text
            if self._commands.values:
                findings["no command"] = ERROR, f"command timeout, the controller is down: {text}"
                self._accounts.add_command(None)
        return findings


def main() -> int:
    """The executable's entry point."""
    return run(MONITOR, Monitor)
