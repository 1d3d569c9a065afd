"""The controller's decisions, free of ROS calls: what to send now, and what is wrong."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

import numpy as np

from sgsa_ros.errors import SgsaError
from sgsa_ros.nodes.arrival import in_goal_set
from sgsa_ros.nodes.base.diagnostics import ERROR, WARN, Findings
from sgsa_ros.nodes.base.parameters import Settings, require_one_each
from sgsa_ros.nodes.controller.scan_guard import scan_guard
from sgsa_ros.nodes.controller.walls import Walls
from sgsa_ros.nodes.live_parameters import LiveParameters
from sgsa_ros.nodes.messages.commands import CommandReader
from sgsa_ros.nodes.messages.drives import Values, drive_for
from sgsa_ros.nodes.messages.labels import STOP, UNLABELLED, Label
from sgsa_ros.nodes.messages.states import state_reader

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from sgsa_ros.policy import Policy, Step
    from sgsa_ros.problem import Problem


class ControlLoop:
    """The policy behind its watchdogs. Every `now` is a steady time in seconds."""

    def __init__(self, policy: Policy, settings: Settings, namespace: str = "/") -> None:
        problem = policy.problem
        self.policy, self._settings = policy, settings
        self.state = state_reader(problem, settings, namespace)
        self.parameters = LiveParameters(problem, settings, self.state)
        self._k: Values | None = None  # their values at the latest step; None if there are none
        self.nominal = _nominal_reader(problem.inputs, settings)
        self._drive = drive_for(problem, settings, self.state)
        require_one_each(settings, "stop_command", problem.inputs)
        self.period = 1 / settings["rate"]
        self.guard = scan_guard(settings, self.state, self._drive)
        self._walls: WeakKeyDictionary[Policy, Walls] = WeakKeyDictionary()
        self.check(policy)
        self.stop = self._drive.stop(settings["stop_command"])
        self._state_timeout = settings["state_timeout"]
        self.in_goal_set = False  # never in filter mode, which has no goal
        self.is_current: Callable[[Policy, list[float]], bool] = lambda policy, k: True
        self._reset_report()

    def check(self, policy: Policy) -> None:
        """Refuse a policy that does not suit the parameters."""
        problem, rate = policy.problem, self._settings["rate"]
        if rate < problem.largest_gain:
            raise SgsaError(
                f"a rate of {rate:g} Hz is below the largest barrier gain, "
                f"{problem.largest_gain:g} 1/s, so a held command could cross the barrier: "
                f"raise 'rate' ({problem.rate:g} Hz suits this problem) or lower 'alpha'"
            )
        self.parameters.check(problem)
        self._drive.check(problem)
        if self.guard:
            self.guard.check(policy)
        stop = np.array(self._settings["stop_command"])
        low, high = self._drive.stop_limits(problem).T
        if np.any((stop != 0) & ((stop < low) | (stop > high))):
            raise SgsaError(f"'stop_command' {stop.tolist()} is outside the limits on the inputs")
        problem.trained.cut_off(problem.goal[None])  # work all this out now, and not in a tick
        self._walls[policy] = Walls(problem)
        if self.nominal or problem.task.stops or problem.maps:
            _may_rest(problem, [*problem.domain[:, 0], *problem.defaults], self.period)

    def adopt(self, policy: Policy) -> None:
        """Switch to a checked policy, unless the last known state is unsafe under it."""
        if self.state.x is not None:
            k = self.parameters.current()
            step = policy.step(self.state.x, k)
            # A policy that guarantees no state may be swapped in, as it may be started with.
            within = bool(policy.problem.joint_model.in_safe_set(np.r_[self.state.x, k]))
            if not (within and step.feasible and min(step.clearances, default=0.0) >= 0):
                raise SgsaError(f"the robot is unsafe under it: {_danger(policy, step, within)}")
        self.renew(policy)

    def renew(self, policy: Policy) -> None:
        """Switch to a checked policy wherever the robot is, as for a new goal or map.

        The new map is the best that we know, so each tick judges the state by it.
        """
        self.policy, self.in_goal_set = policy, False
        self.parameters.adopt(policy.problem)

    def restart(self) -> None:
        """On activation: take the state as it is now, and wait for a new nominal command."""
        self.state.large_jump, self.in_goal_set = "", False
        if self.nominal:
            self.nominal.expire()

    def command(self, now: float) -> tuple[Values, Label]:
        """The numbers to publish now, and their label."""
        state = self.state
        if state.x is None or now - state.received > self._state_timeout:
            self.missed_state = state.x is not None
            return self.stop, STOP
        label = UNLABELLED if state.plant_time is None else Label(state.plant_time, self.period)
        if state.large_jump or (self.parameters.feeds and self.parameters.lost(now)):
            return self.stop, label
        if self.parameters.awaited(goal=not self.nominal):
            return self.stop, label
        if self.guard and not self.guard.ready(now):
            return self.stop, label
        if self.nominal and now - self.nominal.received > self._settings["nominal_timeout"]:
            self.missed_nominal = self.nominal.received > -math.inf
            return self.stop, label
        try:
            return self._control(state.x, now), label
        except SgsaError as error:
            self._findings["law"] = ERROR, f"sending the stop command: {error}"
            return self.stop, label

    def report(self) -> tuple[Findings, dict[str, object]]:
        """The worst that the law met since the last report."""
        findings = self._findings
        if self._unreachable:
            text = "the goal is unreachable, since no way to it is wide enough"
            findings["unreachable"] = ERROR, f"{self.waiting_action}: {text}"
        if self._least_h < 0:
            findings["violation"] = ERROR, f"a barrier is violated: h = {self._least_h:.3g}"
        if jump := self.state.large_jump:
            text = f"sending the stop command until the next activation: {jump}"
            findings["jump"] = ERROR, text
        known = self._stepped
        values: dict[str, object] = {
            "least h": self._least_h if known else "unknown",
            "feasible": "infeasible" not in findings if known else "unknown",
            "in domain": "domain" not in findings if known else "unknown",
            "arrived": self._arrived() if known else "unknown",
        }
        if self.policy.problem.parameters:
            values["in range"] = self._in_range if known else "unknown"
        self._reset_report()
        return findings, values

    def _arrived(self) -> bool:
        if self.nominal:
            return False
        return self.in_goal_set or self.policy.problem.arrived(np.array(self.state.x), self._k)

    def _reset_report(self) -> None:
        self._findings: Findings = {}
        self._least_h, self._in_range = math.inf, True
        self._stepped = self.missed_state = self.missed_nominal = self._unreachable = False
        self.waiting_action = _STOPPING  # what went out for want of a way to the goal

    def _control(self, x: Values, now: float) -> Values:
        policy, drive, k = self.policy, self._drive, None
        if policy.problem.parameters:
            k = self.parameters.current()
            self.parameters.require_moving(k)
        before, self._k = self._k, k
        nominal = (
            self._nominal_command(self.nominal.values) if self.nominal else self._at_goal(x, before)
        )
        waiting = bool(policy.problem.maps) and not self._has_a_way(x, k)
        nominal = self.stop if waiting else nominal
        wanted = None if nominal is None else drive.decode(nominal)
        step = policy.step(x, k) if wanted is None else policy.filter(x, wanted, k)
        self._observe(step, waiting)
        if name := self._walls[policy].holding([*x, *(k or ())]):
            text = f"the pose is inside a wall of '{name}', or off its map: check the localiser"
            self._findings["in a wall"] = ERROR, f"{_STOPPING}: {text}"
            return self.stop
        u: Values = step.command
        feasible, guarded = step.feasible, self.in_goal_set and step.active.any()
        at_rest = wanted is not None and not any(wanted)
        if (
            at_rest
            and (any(u) or not feasible)
            and _may_rest(policy.problem, [*x, *(k or ())], self.period)
        ):
            u, feasible, guarded = (0.0,) * len(u), True, False
        if self.guard:
            u, feasible = self.guard.constrain(policy, x, k, wanted, u, feasible, now)
        if self.in_goal_set and feasible:
            if not guarded:
                return self.stop
            text = "at the goal, but the stop would break a barrier: sending the nearest safe input"
            self._findings["unsafe stop"] = WARN, text
        u, allowed = drive.limit(u, lambda other: self._nearest_safe(x, other))
        if not (feasible and allowed):
            choice = self._settings["on_infeasible"]
            sending = "the stop command" if choice == "stop" else "the least violation"
            text = f"infeasible: no input within the limits meets every barrier; sending {sending}"
            self._findings["infeasible"] = ERROR, text
            if choice == "stop":
                return self.stop
        values = drive.encode(u) if nominal is None else drive.with_turn(drive.encode(u), nominal)
        if not all(map(math.isfinite, values)):
            raise SgsaError(f"the command is not finite at the state {list(x)}")
        if waiting and not np.allclose(values, self.stop):
            self.waiting_action = _EVADING
        return values

    def _has_a_way(self, x: Values, k: list[float] | None) -> bool:
        """Whether V is for this goal and this map, and leads to the goal from x."""
        if not self.is_current(self.policy, k or []):
            return False
        if self.nominal or not self.policy.problem.trained.cut_off(np.array([x]))[0]:
            return True
        self._unreachable = True
        return False

    def _nearest_safe(self, x: Values, wanted: Values) -> Values:
        u = self.policy.filter(x, wanted, self._k).command
        return self.guard.nearest(self.policy, x, self._k, wanted, u) if self.guard else u

    def _at_goal(self, x: Values, before: Values | None) -> Values | None:
        """In a goal set, the stop. It is guarded as a nominal command is: the robot may roll on."""
        problem, was_inside = self.policy.problem, self.in_goal_set
        self.in_goal_set = in_goal_set(problem, x, was_inside, self._k)
        if was_inside and not in_goal_set(problem, x, was_inside, before):  # not by a new goal
            self._findings["left"] = WARN, "the state left the goal set, so control has resumed"
        return self.stop if self.in_goal_set else None

    def _nominal_command(self, values: Values) -> Values:
        """The nominal command, slowed to the limits. What the drive leaves out is reported."""
        if dropped := self._drive.dropped(values):
            text = f"dropped {', '.join(dropped)} from the nominal command: no input carries it"
            self._findings["dropped"] = WARN, text
        return self._drive.slow(values, self.policy.problem)

    def _observe(self, step: Step, waiting: bool) -> None:
        self._stepped = True
        self._least_h = min((self._least_h, *step.clearances))
        if not (step.in_domain or waiting):
            self._findings["domain"] = WARN, "the state is outside the training domain"
        if not step.in_range:
            self._in_range = False
            for p, value in zip(self.policy.problem.parameters, self._k or (), strict=True):
                if p.range and not p.range[0] <= value <= p.range[1] and not self.nominal:
                    text = f"{p.name} = {value:.4g} is outside the range that V was trained for"
                    self._findings[f"range of {p.name}"] = WARN, text
        problem = self.policy.problem
        if not (step.guaranteed or problem.no_guarantee in problem.defects):  # those are reported
            self._findings["guarantee"] = WARN, problem.no_guarantee or _UNGUARANTEED


_STOPPING = "sending the stop command"
_EVADING = "sending the nearest safe input in place of the stop"
_UNGUARANTEED = "the state is outside the guaranteed set: within a margin, or closing in too fast"


def _may_rest(problem: Problem, x: ArrayLike, period: float) -> bool:
    """Whether a zero input is safe for one period, though it leaves the robot within a margin.

    The filter would drive out of the margin, and so move a robot that was told to stand still.
    `x` is the state and then the parameters.
    """
    model, x, zero = problem.joint_model, np.array(x), np.zeros(len(problem.inputs))
    low, high = problem.input_limits.T
    with np.errstate(all="ignore"):
        h, later = model.h(x), model.h(model.advance(x, zero, period)[0])
        met = model.conditions(x, zero) >= 0
    within = h < [barrier.margin for barrier in problem.barriers]
    safe = (h >= 0) & (met | (within & (later >= h)))
    return bool(safe.all() and np.all((low <= 0) & (high >= 0)))


def _danger(policy: Policy, step: Step, within: bool) -> str:
    for barrier, h in zip(policy.problem.barriers, step.clearances, strict=True):
        if h < 0:
            return f"h = {h:.3g} for the barrier '{barrier.name}'"
    return "no input meets every barrier" if within else _UNGUARANTEED


def _nominal_reader(inputs: tuple[str, ...], settings: Settings) -> CommandReader | None:
    kind, command_kind = settings["nominal_type"], settings["command_type"]
    if not settings["nominal_topic"]:
        if kind != command_kind:
            raise SgsaError("'nominal_type' needs a 'nominal_topic'")
        return None
    if (kind == "array") != (command_kind == "array"):
        raise SgsaError("'nominal_type' and 'command_type' must both be arrays, or both be twists")
    return CommandReader(kind, inputs, only_new=True)
