"""sgsa_controller: publishes the policy's command at a fixed rate, or else the stop."""

from __future__ import annotations

import math
from time import monotonic
from typing import Any

from sgsa_ros.errors import SgsaError
from sgsa_ros.nodes.base import diagnostics
from sgsa_ros.nodes.base.diagnostics import Diagnostics
from sgsa_ros.nodes.base.lifecycle import ManagedNode
from sgsa_ros.nodes.base.parameters import CONTROLLER
from sgsa_ros.nodes.base.runtime import flush, run
from sgsa_ros.nodes.base.swap import PolicySwap
from sgsa_ros.nodes.controller.control_loop import ControlLoop
from sgsa_ros.nodes.controller.health import AT_GOAL, Endpoints, Health
from sgsa_ros.nodes.controller.policy_checks import unproved_settings
from sgsa_ros.nodes.messages.commands import CommandWriter
from sgsa_ros.nodes.messages.labels import STOP
from sgsa_ros.nodes.messages.reader import Reader
from sgsa_ros.nodes.messages.stamps import StampAge
from sgsa_ros.nodes.replanning import Replanner
from sgsa_ros.policy import Policy
from sgsa_ros.problem.reading.reader import HIGHEST_RATE


class Controller(ManagedNode):
    """One steady timer is both the tick and the watchdog, so nothing that /clock does stalls it.

    On simulated time a state that is due is answered at once, and the timer fills the gaps.
    """

    def __init__(self) -> None:
        super().__init__(CONTROLLER)
        self._loop = ControlLoop(self.policy, self.settings, self.get_namespace())
        self._writer = CommandWriter(self.settings, self._loop.state, self.get_clock())
        self._active = False
        self._answered = -math.inf  # in simulated time
        loop = self._loop
        self._replanner = Replanner(
            self, loop.state, loop.check, loop.renew, goals=not loop.nominal
        )
        loop.is_current = self._replanner.current
        self._ends = self._connect()
        self._health = Health(self, self._loop, self._ends)
        self._timer = self.every(self._loop.period, self._tick)
        self._timer.cancel()
        self._diagnostics = Diagnostics(self)
        self.every(diagnostics.PERIOD, self._report)
        PolicySwap(self, self._loop.check, self._adopt)
        self._warn_if_unproved(self.policy)
        if self.settings["rate"] > HIGHEST_RATE:
            self.get_logger().warning(
                f"a Python node is unlikely to hold {self.settings['rate']:g} Hz in real time. "
                "Check that the problem's time is in seconds; "
                "then lower 'rate', or use the C from `sgsa export`"
            )
        if self.settings["autostart"]:
            self.trigger_configure()
            self.trigger_activate()

    def _adopt(self, policy: Policy) -> None:
        self._loop.adopt(policy)
        self._warn_if_unproved(policy)

    def _warn_if_unproved(self, policy: Policy) -> None:
        for text in unproved_settings(
            policy, self.settings["rate"], self.settings["on_infeasible"]
        ):
            self.get_logger().warning(text)

    def _connect(self) -> Endpoints:
        settings, state, nominal = self.settings, self._loop.state, self._loop.nominal
        guard = self._loop.guard
        on_state = self._on_simulated_state if self.sim_time else self._on_state
        ends = Endpoints(
            self.advertise(self._writer.msg_type, settings["command_topic"], depth=1),
            self.listen(state.msg_type, settings["state_topic"], on_state, state.depth),
            nominal and self.listen(nominal.msg_type, settings["nominal_topic"], self._on_nominal),
            guard and self.listen(guard.scan.msg_type, settings["scan_topic"], self._on_scan),
            state.localiser and self.listen_latched(state.localiser, settings["pose_topic"]),
        )
        feeds = self._loop.parameters.connect(self)
        topics = [end.topic_name for end in (*ends, self._replanner.source) if end]
        topics += sorted({f.topic_name for f in feeds})
        if len(set(topics)) < len(topics):
            raise SgsaError(f"each topic must be a different one, but they are {', '.join(topics)}")
        return ends

    def start(self) -> None:
        self._loop.restart()
        self._active = True
        self._timer.reset()
        self.get_logger().info(
            f"controlling '{self.policy.problem.name}' at {self.settings['rate']:g} Hz, "
            f"from {self._ends.state.topic_name} to {self._ends.command.topic_name}"
        )
        if self.settings["state_type"] != "array":
            pairs = zip(self.policy.problem.states, self.settings["state_fields"], strict=True)
            self.get_logger().info(", ".join(f"{name} is {field}" for name, field in pairs))

    def halt(self) -> None:
        if self._active:
            self._active = False
            self._ends.command.publish(self._writer.write(self._loop.stop, STOP))
            self._timer.cancel()
            self._health.ticks.pause()
            self.get_logger().info("sent the stop command, and went inactive")

    def finish(self) -> None:
        self.halt()
        flush(self._ends.command)
        self._replanner.close()

    def _tick(self) -> None:
        if self._active:
            now, was_inside = monotonic(), self._loop.in_goal_set
            self._ends.command.publish(self._writer.write(*self._loop.command(now)))
            self._health.ticks.count(self._simulated_time() if self.sim_time else now)
            if self._loop.in_goal_set and not was_inside:
                self.get_logger().info(AT_GOAL)

    def _read(self, reader: Reader, age: StampAge, message: Any) -> bool:
        if not reader.read(message, monotonic()):
            return False
        if reader.stamp is not None and (time := self.ros_time()):  # zero until /clock comes
            age.observe(time - reader.stamp)
        return True

    def _on_nominal(self, message: Any) -> None:
        if self._loop.nominal:
            self._read(self._loop.nominal, self._health.nominal_age, message)

    def _on_scan(self, message: Any) -> None:
        if self._loop.guard:
            self._loop.guard.scan.read(message, monotonic())

    def _on_state(self, message: Any) -> None:
        if self._read(self._loop.state, self._health.state_age, message):
            self._health.states.count(monotonic())

    def _on_simulated_state(self, message: Any) -> None:
        if not self._read(self._loop.state, self._health.state_age, message):
            return
        time = self._simulated_time()
        self._health.states.count(time)
        if self._active and not 0 <= time - self._answered < 0.999 * self._loop.period:
            self._answered = time
            self._tick()
            self._timer.reset()

    def _simulated_time(self) -> float:
        if self._loop.state.x is None:  # the states may turn out to have a clock of their own
            return math.nan
        time = self._loop.state.source_time()
        return self.ros_time() if time is None else time

    def _report(self) -> None:
        action = self._loop.waiting_action if self._active else "inactive"  # a report resets it
        findings, values, fine = self._health.report(self._active)
        findings |= self._replanner.findings(action)
        values["policy"] = self.get_parameter("policy").value
        self._diagnostics.report(findings, values, fine)


def main() -> int:
    """The executable's entry point."""
    return run(CONTROLLER, Controller)
