"""What the controller finds wrong around its loop: the topics, their peers, clocks and rates."""

from __future__ import annotations

import math
from time import monotonic
from typing import TYPE_CHECKING, Any, NamedTuple

from sgsa_ros.nodes.base import diagnostics
from sgsa_ros.nodes.base.diagnostics import ERROR, WARN, Findings, RateMeter, other_types
from sgsa_ros.nodes.base.parameters import MONITOR
from sgsa_ros.nodes.messages.stamps import StampAge, describe_age

if TYPE_CHECKING:
    from sgsa_ros.nodes.base.runtime import BaseNode
    from sgsa_ros.nodes.controller.control_loop import ControlLoop
    from sgsa_ros.nodes.controller.scan_guard import ScanGuard
    from sgsa_ros.nodes.messages.reader import Reader

AT_GOAL = "at the goal: sending the stop command"
_SKEW = 0.25  # seconds: half the age at which diff_drive_controller drops a command, by default
_ENOUGH = 0.9  # of a rate; the rest allows for the jitter of a measurement over one report
_OBSERVERS = (MONITOR, "rosbag2_recorder", "_ros2cli_")  # how their node names begin


class Endpoints(NamedTuple):
    """The controller's publisher and subscriptions. Those that are not in use are None."""

    command: Any
    state: Any
    nominal: Any
    scan: Any
    pose: Any


class Health:
    """The node counts its ticks and messages here, and asks for a report twice a second."""

    def __init__(self, node: BaseNode, loop: ControlLoop, endpoints: Endpoints) -> None:
        self._node, self._loop, self._ends, self._settings = node, loop, endpoints, node.settings
        self.ticks, self.states = RateMeter(loop.period), RateMeter()
        self.state_age, self.nominal_age = StampAge(), StampAge()
        self._reported = -math.inf  # by the ROS clock
        self._connected = monotonic()  # when no peer was last missing

    def report(self, active: bool) -> tuple[Findings, dict[str, object], str]:
        """The findings since the last report, the values, and what to say if there is none."""
        now, loop, ends = monotonic(), self._loop, self._ends
        subscribers, mismatch = self._receivers()
        findings = diagnostics.message_findings(ends.state, loop.state) | self._state_sources()
        findings |= self._state_clock()
        if loop.nominal:
            findings |= diagnostics.message_findings(ends.nominal, loop.nominal)
            findings |= self._nominal_clock()
        fine = "active" if active else "inactive"
        if active and loop.in_goal_set:
            fine = f"active, {AT_GOAL}"
        missing = self._missing_peers(now, subscribers, mismatch)
        if not (active and missing):
            self._connected = now
        elif self._node.sim_time and now - self._connected < self._settings["state_timeout"]:
            fine = "active, waiting for the simulator"  # which starts and ends apart from us
        else:
            findings |= missing
        if active:
            findings |= self._timeouts(now) | self._other_commanders()
        action = "sending the stop command" if active else "inactive"
        goal = not loop.nominal
        findings |= loop.parameters.findings(now, action, goal, loop.parameters.awaited(goal))
        if localiser := loop.state.localiser:
            findings |= diagnostics.localiser_findings(self._node, ends.pose, localiser, now)
        law_findings, law_values = loop.report()
        if loop.guard:
            findings |= diagnostics.message_findings(ends.scan, loop.guard.scan)
            scan_findings, scan_values = loop.guard.report(now)
            law_findings |= scan_findings | self._scan_gap(loop.guard, now)
            law_values |= scan_values
        rate, state_rate = self.ticks.rate(), self.states.rate()
        if active:
            findings |= law_findings | self._rates(rate, state_rate)
        values = {
            "achieved rate": rate,
            "overruns": self.ticks.overruns,
            "state age": now - loop.state.received,
            "state rate": state_rate,
            **law_values,
            "subscribers": subscribers,
        }
        return findings, values, fine

    def _missing_peers(self, now: float, subscribers: int, mismatch: str) -> Findings:
        state = self._loop.state
        findings: Findings = {}
        if state.x is None:
            findings |= self._gap(WARN, self._ends.state, state, now, "state_timeout")
        if not subscribers:
            text = f"no subscriber on {self._ends.command.topic_name}{mismatch}"
            findings["subscribers"] = WARN, text
        reported, self._reported = self._reported, self._node.ros_time()
        if self._node.sim_time and self._reported == reported and state.plant_time is None:
            findings["state clock"] = WARN, "use_sim_time is set, but /clock is not advancing"
        return findings

    def _timeouts(self, now: float) -> Findings:
        loop = self._loop
        findings: Findings = {}
        if loop.missed_state:
            self.states.pause()
            findings |= self._gap(ERROR, self._ends.state, loop.state, now, "state_timeout")
        if loop.nominal and (loop.missed_nominal or loop.nominal.received == -math.inf):
            findings |= self._gap(WARN, self._ends.nominal, loop.nominal, now, "nominal_timeout")
        return findings

    def _scan_gap(self, guard: ScanGuard, now: float) -> Findings:
        source, scan, missed = self._ends.scan, guard.scan, guard.take_missed()
        if scan.age(now) <= self._settings["scan_timeout"]:
            text = f"sent the stop command until {source.topic_name} came back"
            return {"scan gap": (ERROR, text)} if missed else {}
        if self._loop.state.x is None:  # no scan can be placed yet
            return {}
        text = f"sending the stop command: {diagnostics.silence(self._node, source, scan, now)}"
        return {diagnostics.unusable(source): (WARN if scan.view is None else ERROR, text)}

    def _gap(self, level: bytes, source: Any, reader: Reader, now: float, timeout: str) -> Findings:
        if now - reader.received <= self._settings[timeout]:
            text = f"sent the stop command until {source.topic_name} came back"
            return {f"gap in {source.topic_name}": (level, text)}
        text = f"sending the stop command: {diagnostics.silence(self._node, source, reader, now)}"
        return {diagnostics.unusable(source): (level, text)}

    def _receivers(self) -> tuple[int, str]:
        """The matched subscribers other than those that only watch; and any mismatch of type."""
        publisher = self._ends.command
        peers = self._node.get_subscriptions_info_by_topic(publisher.topic_name)
        observers = [
            peer
            for peer in peers
            if peer.node_name.startswith(_OBSERVERS) and not other_types([peer], publisher.msg_type)
        ]
        count = publisher.get_subscription_count() - len(observers)
        return max(count, 0), other_types(peers, publisher.msg_type)

    def _publishers(self, topic: str) -> list[str]:
        peers = self._node.get_publishers_info_by_topic(topic)
        return sorted(f"{peer.node_namespace.rstrip('/')}/{peer.node_name}" for peer in peers)

    def _other_commanders(self) -> Findings:
        topic = self._ends.command.topic_name
        if len(names := self._publishers(topic)) < 2:
            return {}
        text = f"{topic} has {len(names)} publishers, and only ours is guarded: {', '.join(names)}"
        return {"command sources": (WARN, text)}

    def _state_sources(self) -> Findings:
        topic = self._ends.state.topic_name
        names = self._publishers(topic)
        if not (contested := self._loop.state.take_contested(len(names))):
            return {}
        text = f"{topic} has conflicting publishers of {', '.join(contested)}: {', '.join(names)}"
        return {"state sources": (WARN, text)}

    def _state_clock(self) -> Findings:
        age, tolerance, advice = self.state_age.take(), self._settings["state_timeout"], ""
        if self._settings["command_stamp"] == "state":
            age = max(age, 0.0)  # a clock that is ahead does no harm, but an age may be a delay
        elif self._settings["command_type"] == "twist_stamped":
            tolerance = min(tolerance, _SKEW)
            advice = ", or set 'command_stamp' to state so that the receiver's timeout works"
        if abs(age) <= tolerance:
            return {}
        return {"state clock": (WARN, f"the state is {describe_age(age)}{advice}")}

    def _nominal_clock(self) -> Findings:
        age = self.nominal_age.take()
        if abs(age) <= self._settings["nominal_timeout"]:
            return {}
        return {"nominal clock": (WARN, f"the nominal command is {describe_age(age)}")}

    def _rates(self, rate: float, state_rate: float) -> Findings:
        wanted, gain = self._settings["rate"], self._loop.policy.problem.largest_gain
        findings = {}
        if rate < _ENOUGH * wanted:
            text = f"cannot hold the rate: {rate:.4g} Hz of {wanted:g} Hz"
            findings["rate"] = ERROR if rate < gain else WARN, text
        if state_rate < _ENOUGH * gain:
            text = f"the state comes at {state_rate:.3g} Hz, below the largest gain, {gain:g} 1/s"
            findings["state rate"] = WARN, text
        return findings
