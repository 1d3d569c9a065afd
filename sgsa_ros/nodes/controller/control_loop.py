"""The controller's decisions, free of ROS calls: what to send now."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

import numpy as np

from sgsa_ros.errors import SgsaError
from sgsa_ros.nodes.arrival import in_goal_set
from sgsa_ros.nodes.base.diagnostics import ERROR, WARN, Findings
from sgsa_ros.nodes.base.settings import Settings, require_one_each
from sgsa_ros.nodes.controller import policy_checks
from sgsa_ros.nodes.controller.law_report import EVADING, STOPPING, LawReport
from sgsa_ros.nodes.controller.rest import may_rest
from sgsa_ros.nodes.controller.scan_guard import scan_guard
from sgsa_ros.nodes.controller.walls import Walls
from sgsa_ros.nodes.live_parameters import LiveParameters
from sgsa_ros.nodes.messages.commands import CommandReader
from sgsa_ros.nodes.messages.drives import Values, drive_for
from sgsa_ros.nodes.messages.labels import STOP, UNLABELLED, Label
from sgsa_ros.nodes.messages.states import state_reader
from sgsa_ros.problem.control_problem import OUTSIDE_START_REGION
from sgsa_ros.problem.task import TargetSet

if TYPE_CHECKING:
    from sgsa_ros.policy import Policy

_ON_INFEASIBLE = {
    "least_violation": "the least violation",
    "partial_stop": "zero for each input that acts on a barrier",
    "stop": "the stop command",
}


class ControlLoop:
    """The policy behind its watchdogs. Every `now` is a steady time in seconds.

    Give each message to its reader, such as `state` or `nominal`, and call `command` once a
    `period`. Raises `SgsaError` if the settings do not suit the policy.
    """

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
        self._begun = False  # whether the law has had a state since the activation
        self.in_goal_set = False  # never in filter mode, which has no goal
        # Whether a policy is solved for these parameters and the latest map. The node replaces it.
        self.is_current: Callable[[Policy, list[float]], bool] = lambda policy, k: True
        self._reset_report()

    def check(self, policy: Policy) -> None:
        """Raise `SgsaError` for a policy that does not suit the parameters. It may be slow."""
        problem = policy.problem
        policy_checks.require_rate(problem, self._settings["rate"])
        self.parameters.check(problem)
        self._drive.check(problem)
        if self.guard:
            self.guard.check(policy)
        limits = self._drive.stop_limits(problem)
        policy_checks.require_stop_within(self._settings["stop_command"], limits)
        # Each of these generates code when it is first used, which must not happen in a tick.
        problem.trained.cut_off(problem.goal[None])
        self._walls[policy] = Walls(problem)
        if self._settings["on_infeasible"] == "partial_stop":
            policy_checks.require_partial_stop(problem)
        if self.nominal or isinstance(problem.task, TargetSet) or problem.maps:
            may_rest(problem, [*problem.domain[:, 0], *problem.defaults], self.period)

    def adopt(self, policy: Policy) -> None:
        """Switch to a checked policy, or raise `SgsaError` if the last state is unsafe under it."""
        if self.state.x is not None:
            policy_checks.require_safe_under(policy, self.state.x, self.parameters.current())
        self.renew(policy)

    def renew(self, policy: Policy) -> None:
        """Switch to a checked policy wherever the robot is, as for a new goal or map.

        The new map is the best that we know, so each tick judges the state by it.
        """
        self.policy, self.in_goal_set = policy, False
        self.parameters.adopt(policy.problem)

    def restart(self) -> None:
        """On activation: take the state as it is now, and wait for a new nominal command."""
        self.state.large_jump, self.in_goal_set, self._begun = "", False, False
        if self.nominal:
            self.nominal.expire()

    def command(self, now: float) -> tuple[Values, Label]:
        """The numbers to publish now, and their label: m inputs, or a twist's six components."""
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
            self._report.findings["law"] = ERROR, f"{STOPPING}: {error}"
            return self.stop, label

    @property
    def waiting_action(self) -> str:
        """What has gone out since the last report for want of a way to the goal, in words."""
        return self._report.waiting_action

    def report(self) -> tuple[Findings, dict[str, object]]:
        """The worst that the law met since the last report: its findings, and their values."""
        findings, values = self._report.close(self.policy.problem, self._arrived())
        if jump := self.state.large_jump:
            findings["jump"] = ERROR, f"{STOPPING} until the next activation: {jump}"
        self._reset_report()
        return findings, values

    def _arrived(self) -> bool:
        if self.nominal or self.state.x is None:
            return False
        return self.in_goal_set or self.policy.problem.arrived(np.array(self.state.x), self._k)

    def _reset_report(self) -> None:
        self._report = LawReport()
        self.missed_state = self.missed_nominal = False

    def _control(self, x: Values, now: float) -> Values:
        """The command at a fresh state.

        `nominal` is a command to guard in place of the policy's own: another node's, or the stop.
        `wanted` is the same as the problem's inputs.
        """
        policy, problem, drive, k = self.policy, self.policy.problem, self._drive, None
        if problem.parameters:
            k = self.parameters.current()
            self.parameters.require_moving(k)
        previous_k, self._k = self._k, k
        if not (self._begun or self.nominal or problem.in_start_region(x)):
            self._report.findings["start"] = WARN, f"the first state {OUTSIDE_START_REGION}"
        self._begun = True
        nominal: Values | None
        if self.nominal:
            nominal = self._nominal_command(self.nominal.values)
        else:
            nominal = self._at_goal(x, previous_k)
        waiting = bool(problem.maps) and not self._has_a_way(x, k)
        if waiting:
            nominal = self.stop
        wanted = None if nominal is None else drive.decode(nominal)
        step = policy.step(x, k) if wanted is None else policy.filter(x, wanted, k)
        self._report.observe(problem, step, k, waiting, filtering=bool(self.nominal))

        state_and_parameters = [*x, *(k or ())]
        if name := self._walls[policy].holding(state_and_parameters):
            text = f"the pose is inside a wall of '{name}', or off its map: check the localiser"
            self._report.findings["in a wall"] = ERROR, f"{STOPPING}: {text}"
            return self.stop

        u: Values = step.command
        feasible, stop_is_unsafe = step.feasible, self.in_goal_set and step.active.any()
        rest_is_overruled = wanted is not None and not any(wanted) and (any(u) or not feasible)
        if rest_is_overruled and may_rest(problem, state_and_parameters, self.period):
            u, feasible, stop_is_unsafe = (0.0,) * len(u), True, False
        if self.guard:
            u, feasible = self.guard.constrain(policy, x, k, wanted, u, feasible, now)
        if self.in_goal_set and feasible:
            if not stop_is_unsafe:
                return self.stop
            text = "at the goal, but the stop would break a barrier: sending the nearest safe input"
            self._report.findings["unsafe stop"] = WARN, text

        values = self._encode(x, u, feasible, nominal)
        if waiting and not np.allclose(values, self.stop):
            self._report.waiting_action = EVADING
        return values

    def _encode(self, x: Values, u: Values, feasible: bool, nominal: Values | None) -> Values:
        """The message's numbers for the input u, within the drive's limits; or else the stop."""
        drive = self._drive
        u, allowed = drive.limit(u, lambda other: self._nearest_safe(x, other))
        if not (feasible and allowed):
            choice = self._settings["on_infeasible"]
            text = "infeasible: no input within the limits meets every barrier"
            self._report.findings["infeasible"] = ERROR, f"{text}; sending {_ON_INFEASIBLE[choice]}"
            if choice == "stop":
                return self.stop
            if choice == "partial_stop":
                acting = self.policy.problem.acting_inputs
                u = [0.0 if j in acting else value for j, value in enumerate(u)]
                if self.guard and not self.guard.meets(u):
                    return self.stop
        values = drive.encode(u) if nominal is None else drive.with_turn(drive.encode(u), nominal)
        if not all(map(math.isfinite, values)):
            raise SgsaError(f"the command is not finite at the state {list(x)}")
        return values

    def _has_a_way(self, x: Values, k: list[float] | None) -> bool:
        """Whether V is for this goal and this map, and leads to the goal from x."""
        if not self.is_current(self.policy, k or []):
            return False
        if self.nominal or not self.policy.problem.trained.cut_off(np.array([x]))[0]:
            return True
        self._report.unreachable = True
        return False

    def _nearest_safe(self, x: Values, wanted: Values) -> Values:
        u = self.policy.filter(x, wanted, self._k).command
        return self.guard.nearest(self.policy, x, self._k, wanted, u) if self.guard else u

    def _at_goal(self, x: Values, previous_k: Values | None) -> Values | None:
        """In a goal set, the stop. It is guarded as a nominal command is: the robot may roll on."""
        problem, was_inside = self.policy.problem, self.in_goal_set
        self.in_goal_set = in_goal_set(problem, x, was_inside, self._k)
        if was_inside and not in_goal_set(problem, x, was_inside, previous_k):  # not by a new goal
            text = "the state left the goal set, so control has resumed"
            self._report.findings["left"] = WARN, text
        return self.stop if self.in_goal_set else None

    def _nominal_command(self, values: Values) -> Values:
        """The nominal command, slowed to the limits. What the drive leaves out is reported."""
        if dropped := self._drive.dropped(values):
            text = f"dropped {', '.join(dropped)} from the nominal command: no input carries it"
            self._report.findings["dropped"] = WARN, text
        return self._drive.slow(values, self.policy.problem)


def _nominal_reader(inputs: tuple[str, ...], settings: Settings) -> CommandReader | None:
    kind, command_kind = settings["nominal_type"], settings["command_type"]
    if not settings["nominal_topic"]:
        if kind != command_kind:
            raise SgsaError("'nominal_type' needs a 'nominal_topic'")
        return None
    if (kind == "array") != (command_kind == "array"):
        raise SgsaError("'nominal_type' and 'command_type' must both be arrays, or both be twists")
    return CommandReader(kind, inputs, only_new=True)
