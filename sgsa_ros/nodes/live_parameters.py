"""The problem's parameters in a running node: their values now, and what is wrong with them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from time import monotonic
from typing import TYPE_CHECKING, Any

import numpy as np

from sgsa_ros.errors import SgsaError
from sgsa_ros.nodes.base import diagnostics
from sgsa_ros.nodes.base.diagnostics import ERROR, WARN, Findings
from sgsa_ros.nodes.base.settings import VALUES, Settings, feed_keys
from sgsa_ros.nodes.messages.feeds import Feed
from sgsa_ros.nodes.messages.stamps import describe_age
from sgsa_ros.problem.symbolic.codegen import Formula

if TYPE_CHECKING:
    from sgsa_ros.nodes.base.runtime import BaseNode
    from sgsa_ros.nodes.messages.states import StateReader
    from sgsa_ros.problem import Problem

_LATE = 0.5  # of a feed's timeout: the age that draws a warning, well before one brings the stop


class LiveParameters:
    """Each comes from its feed; or else from the state's array; or else from its ROS parameter."""

    def __init__(self, problem: Problem, settings: Settings, state: StateReader) -> None:
        self._state, self._names = state, [p.name for p in problem.parameters]
        self._setting: Callable[[str], Any] = settings.__getitem__
        self.clock: Callable[[], float] = monotonic
        self.feeds = [
            Feed(key, settings, state, lambda: self.clock()) for key in feed_keys(settings)
        ]
        self._subscriptions: list[Any] = []
        self._missed: set[Feed] = set()
        fed = [name for feed in self.feeds for name in feed.names]
        for name in {name for name in fed if fed.count(name) > 1}:
            raise SgsaError(f"the parameter {name} is listed twice under 'feeds'")
        self._places = [[self._names.index(name) for name in feed.names] for feed in self.feeds]
        self._timed = {name for feed in self.feeds if feed.timeout for name in feed.names}
        self.check(problem)
        self.adopt(problem)

    def connect(self, node: BaseNode) -> list[Any]:
        """Follow the node's ROS parameters, its clock and the feeds; give the subscriptions."""
        self._node, self.clock = node, node.ros_time
        self._setting = lambda name: node.get_parameter(name).value
        node.on_values(self._refuse_overridden)
        for feed in self.feeds:
            read = _callback(feed)
            self._subscriptions.append(node.listen(feed.msg_type, feed.topic, read))
            if not feed.timeout:  # a goal is sent once, so have it sent again if it is lost
                node.listen(feed.msg_type, feed.topic, read, reliable=True)
        return self._subscriptions

    def check(self, problem: Problem) -> None:
        """Refuse a problem that the feeds do not suit. It may be slow, and changes nothing."""
        for feed in self.feeds:
            if not feed.timeout and (needed := problem.guarded_parameters & set(feed.names)):
                cause = f"a barrier needs {', '.join(sorted(needed))}"
                raise SgsaError(f"'{feed.key}.timeout' cannot be 0, since {cause}")
        if problem.parameters:  # generate the formulas now, and not in a tick
            problem.parametric.rates(problem.defaults)
            _unsafe_at_goal(problem, problem.defaults.tolist())

    def adopt(self, problem: Problem) -> None:
        self._problem = problem
        self._rates: Formula | None = problem.parametric.rates if problem.parameters else None
        for feed in self.feeds:
            feed.guarded = not problem.guarded_parameters.isdisjoint(feed.names)

    def current(self) -> list[float]:
        """The values now. Those of a feed with a timeout have moved on from its stamp:

            k(t) = k(stamp) + k'(stamp) (t − stamp)

        A message may be one timeout old when it comes, and then stands for one more.
        """
        k = list(self._state.parameters or (float(self._setting(VALUES + n)) for n in self._names))
        for feed, places in zip(self.feeds, self._places, strict=True):
            for i, value in zip(places, feed.values, strict=False):
                k[i] = value
        if self._timed and self._rates:
            rates, time = self._rates.compact(np.array(k)), self.clock()
            for feed, places in zip(self.feeds, self._places, strict=True):
                for i in places if feed.values else ():
                    k[i] += float(rates[i]) * min(max(time - feed.time, 0.0), 2 * feed.timeout)
        return k

    def lost(self, now: float) -> bool:
        """Whether a feed with a timeout has no fresh values. `now` is a steady time."""
        lost = [feed for feed in self.feeds if feed.lost(now)]
        self._missed.update(feed for feed in lost if feed.values)
        return bool(lost)

    def awaited(self, goal: bool) -> list[Feed]:
        """The feeds that control must wait for. Without `goal`, those of the goal do not count."""
        feeds = [feed for feed in self.feeds if feed.awaited()]
        if goal or not feeds:
            return feeds
        steering = {p.name for p in self._problem.steering}
        return [feed for feed in feeds if not steering.issuperset(feed.names)]

    def known(self) -> bool:
        """Whether each feed with a timeout has been heard."""
        return all(feed.values for feed in self.feeds if feed.timeout)

    def require_moving(self, k: Sequence[float]) -> None:
        """Refuse values at which a barrier would count on a motion that nothing reports."""
        for name in self._stuck(k):
            if name in self._problem.guarded_parameters:
                raise SgsaError(f"a barrier needs {name}, {_STUCK}")

    def findings(
        self, now: float, action: str, goal: bool = True, awaited: Sequence[Feed] = ()
    ) -> Findings:
        """Since the last report. `action` is what the node does for a lost or `awaited` feed."""
        findings: Findings = {}
        for feed, source in zip(self.feeds, self._subscriptions, strict=False):
            read = diagnostics.message_findings if feed.timeout else diagnostics.standing_findings
            findings |= read(source, feed)
            if feed.lost(now) or feed in awaited:
                text = f"{action}: {diagnostics.silence(self._node, source, feed, now)}"
                findings[diagnostics.unusable(source)] = ERROR if feed.values else WARN, text
            elif feed in self._missed:
                findings[feed.key] = ERROR, f"{source.topic_name} was lost, and came back"
            elif not feed.timeout:
                peers = self._node.get_publishers_info_by_topic(source.topic_name)
                if mismatch := diagnostics.other_types(peers, feed.msg_type):
                    findings[feed.key] = WARN, f"cannot read {source.topic_name}{mismatch}"
            if abs(age := feed.age.take()) > _LATE * feed.timeout:
                text = f"the messages on {source.topic_name} are {describe_age(age)}"
                findings[f"{feed.key} clock"] = WARN, text
        self._missed.clear()
        return findings | (self._value_findings(goal) if self._names and self.known() else {})

    def _value_findings(self, goal: bool) -> Findings:
        problem, k = self._problem, self.current()
        findings = {
            f"rate of {name}": (WARN, f"holding {name}, {_STUCK}") for name in self._stuck(k)
        }
        for p, value in zip(problem.parameters, self._state.parameters, strict=False):
            if p.rate == 0 and self._setting(VALUES + p.name) not in (p.default, value):
                text = f"ignoring '{VALUES}{p.name}': {p.name} comes with the state, as {value:g}"
                findings[f"value of {p.name}"] = WARN, text
        if not goal or not problem.task.has_goal:
            return findings
        for name in _unsafe_at_goal(problem, k) - _unsafe_at_goal(problem, problem.defaults):
            findings[f"goal in {name}"] = WARN, f"the goal is unsafe under the barrier '{name}'"
        return findings

    def _stuck(self, k: Sequence[float]) -> list[str]:
        if self._rates is None:
            return []
        carried = set(self._names if self._state.parameters else ())
        moved = carried - {name for feed in self.feeds for name in feed.names} | self._timed
        rates = self._rates.compact(np.array(k))
        return [name for name, rate in zip(self._names, rates) if rate and name not in moved]

    def _refuse_overridden(self, name: str, _: float) -> None:
        for feed in self.feeds:
            if name in feed.names:
                raise SgsaError(f"{name} comes from the topic {feed.topic}")
        if self._state.parameters:
            raise SgsaError(f"{name} comes with the state; set it on the plant")


_STUCK = "whose rate is not zero, and which no feed with a timeout moves"


def _callback(feed: Feed) -> Callable[[Any], object]:
    return lambda message: feed.read(message, monotonic())


def _unsafe_at_goal(problem: Problem, k: Any) -> set[str]:
    h = problem.joint_model.h(np.r_[problem.goal_at(k), k])
    return {
        b.name
        for b, value in zip(problem.barrier_functions, h, strict=True)
        if not value >= b.margin
    }
