"""sgsa_controller: publishes the policy's command at a fixed rate, or else the stop."""

from __future__ import annotations

import math
from time import monotonic
from typing import Any

from sgsa_ros.errors import SgsaError
from sgsa_ros.nodes.controller.control_loop import ControlLoop
from sgsa_ros.nodes.messages.commands import CommandWriter
from sgsa_ros.nodes.messages.labels import STOP
from sgsa_ros.nodes.shell import diagnostics
from sgsa_ros.nodes.shell.diagnostics import (
    ERROR,
    WARN,
    Diagnostics,
    Findings,
    RateMeter,
    other_types,
)
from sgsa_ros.nodes.shell.lifecycle import ManagedShell
from sgsa_ros.nodes.shell.parameters import CONTROLLER, MONITOR
from sgsa_ros.nodes.shell.runtime import flush, run
from sgsa_ros.nodes.shell.swap import PolicySwap


class Controller(ManagedShell):
    """One steady timer is both the tick and the watchdog, so nothing that /clock does stalls it.

    On simulated time a state that is due is answered at once, and the timer fills the gaps.
    """

    def __init__(self) -> None:
        super().__init__(CONTROLLER)
        self._loop = ControlLoop(self.policy, self.settings)
        self._active = False
        self._ticks, self._states = RateMeter(self._loop.period), RateMeter()
        self._answered = self._reported = -math.inf  # in simulated time
        self._connect()
        self._timer = self.every(self._loop.period, self._tick)
        self._timer.cancel()
        self._diagnostics = Diagnostics(self)
        self.every(diagnostics.PERIOD, self._report)
        PolicySwap(self, self._loop.check, self._loop.adopt)
        if self.settings["autostart"]:
            self.trigger_configure()
            self.trigger_activate()

    def _connect(self) -> None:
        settings, state, nominal = self.settings, self._loop.state, self._loop.nominal
        self._writer = CommandWriter(settings["command_type"], state, self.get_clock())
        self._publisher = self.advertise(self._writer.msg_type, settings["command_topic"], depth=1)
        on_state = self._on_simulated_state if self.sim_time else self._on_state
        self._state_in = self.listen(state.msg_type, settings["state_topic"], on_state, state.depth)
        topics = [self._publisher.topic_name, self._state_in.topic_name]
        if nominal:
            self._nominal_in = self.listen(
                nominal.msg_type,
                settings["nominal_topic"],
                lambda message: nominal.read(message, monotonic()),
            )
            topics.append(self._nominal_in.topic_name)
        if len(set(topics)) < len(topics):
            raise SgsaError(f"each topic must be a different one, but they are {', '.join(topics)}")

    def start(self) -> None:
        self._active = True
        self._timer.reset()
        self.get_logger().info(
            f"controlling '{self.policy.problem.name}' at {self.settings['rate']:g} Hz, "
            f"from {self._state_in.topic_name} to {self._publisher.topic_name}"
        )
        if self.settings["state_type"] != "array":
            pairs = zip(self.policy.problem.states, self.settings["state_fields"], strict=True)
            self.get_logger().info(", ".join(f"{name} is {field}" for name, field in pairs))

    def halt(self) -> None:
        if self._active:
            self._active = False
            self._publisher.publish(self._writer.write(self._loop.stop, STOP))
            self._timer.cancel()
            self._ticks.pause()
            self.get_logger().info("sent the stop command, and went inactive")

    def finish(self) -> None:
        self.halt()
        flush(self._publisher)

    def _tick(self) -> None:
        if self._active:
            now = monotonic()
            self._publisher.publish(self._writer.write(*self._loop.command(now)))
            self._ticks.count(self._simulated_time() if self.sim_time else now)

    def _on_state(self, message: Any) -> None:
        now = monotonic()
        if self._loop.state.read(message, now):
            self._states.count(now)

    def _on_simulated_state(self, message: Any) -> None:
        if not self._loop.state.read(message, monotonic()):
            return
        time = self._simulated_time()
        self._states.count(time)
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
        now, loop = monotonic(), self._loop
        subscribers, mismatch = self._receivers()
        findings = self._topic_findings(now, subscribers, mismatch) if self._active else {}
        law_findings, law_values = loop.report()
        rate, state_rate = self._ticks.rate(), self._states.rate()
        if self._active:
            findings |= law_findings | self._rate_findings(rate, state_rate)
            findings |= self._clock_findings()
        values = {
            "achieved rate": rate,
            "overruns": self._ticks.overruns,
            "state age": now - loop.state.received,
            "state rate": state_rate,
            **law_values,
            "subscribers": subscribers,
            "policy": self.get_parameter("policy").value,
        }
        self._diagnostics.report(findings, values, "active" if self._active else "inactive")

    def _topic_findings(self, now: float, subscribers: int, mismatch: str) -> Findings:
        loop, findings = self._loop, {}
        if loop.missed_state or loop.state.x is None:
            self._states.pause()
            text = self._gap(self._state_in, loop.state, now, self.settings["state_timeout"])
            findings["state"] = WARN if loop.state.x is None else ERROR, text
        if loop.nominal and (loop.missed_nominal or not loop.nominal.values):
            text = self._gap(self._nominal_in, loop.nominal, now, self.settings["nominal_timeout"])
            findings["nominal"] = WARN, text
        if not subscribers:
            text = f"no subscriber on {self._publisher.topic_name}{mismatch}"
            findings["subscribers"] = WARN, text
        return findings

    def _receivers(self) -> tuple[int, str]:
        """The matched subscribers other than the monitor, which moves nothing; and any mismatch."""
        peers = self.get_subscriptions_info_by_topic(self._publisher.topic_name)
        ours = self._writer.msg_type
        monitors = [p for p in peers if p.node_name == MONITOR and not other_types([p], ours)]
        count = self._publisher.get_subscription_count() - len(monitors)
        return max(count, 0), other_types(peers, ours)

    def _gap(self, subscription: Any, reader: Any, now: float, timeout: float) -> str:
        if now - reader.received <= timeout:
            return f"sent the stop command until {subscription.topic_name} came back"
        return f"sending the stop command: {diagnostics.silence(self, subscription, reader, now)}"

    def _rate_findings(self, rate: float, state_rate: float) -> Findings:
        wanted, gain = self.settings["rate"], self.policy.problem.largest_gain
        findings = {}
        if rate < 0.9 * wanted:
            text = f"cannot hold the rate: {rate:.4g} Hz of {wanted:g} Hz"
            findings["rate"] = ERROR if rate < gain else WARN, text
        if state_rate < 0.9 * gain:
            text = f"the state comes at {state_rate:.3g} Hz, below the largest gain, {gain:g} 1/s"
            findings["state rate"] = WARN, text
        return findings

    def _clock_findings(self) -> Findings:
        time, state = self.ros_time(), self._loop.state
        reported, self._reported = self._reported, time
        if self.sim_time and time == reported and state.plant_time is None:
            return {"clock": (WARN, "use_sim_time is set, but /clock is not advancing")}
        if state.stamp is not None and not self.sim_time:
            lag = time - state.stamp - (monotonic() - state.received)
            if lag > self.settings["state_timeout"]:
                text = f"the state is {lag:.3g} s old on arrival: check delays and clocks"
                return {"clock": (WARN, text)}
        return {}


def main() -> int:
    """The executable's entry point."""
    return run(CONTROLLER, Controller)
