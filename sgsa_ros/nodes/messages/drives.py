"""How the problem's inputs map to the numbers in a command message, and back."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from sgsa_ros.errors import SgsaError
from sgsa_ros.nodes.base.settings import Settings, require_one_each
from sgsa_ros.nodes.messages import frames
from sgsa_ros.nodes.messages.kinematics import check_point, check_vehicle

if TYPE_CHECKING:
    from sgsa_ros.nodes.messages.states import StateReader
    from sgsa_ros.problem import Problem

Values = Sequence[float]

_TWIST = tuple(f"{part}.{axis}" for part in ("linear", "angular") for axis in "xyz")
_UNTURNED = {"x", "y", "z", "vx", "vy", "vz"}  # the fields that a turn of the robot leaves alone
_DROPPED = 0.1  # the share of an axis that counts as lost; a floor's tilt takes less
_AT_REST = 1e-3  # m/s or rad/s; the loss of a slower axis is not worth a warning


class Drive:
    """The message holds the inputs themselves."""

    def encode(self, u: Values) -> Values:
        """The message's numbers for an input."""
        return u

    def decode(self, values: Values) -> Values:
        """The input that a message's numbers stand for."""
        return values

    def slow(self, nominal: Values, problem: Problem) -> Values:
        """A nominal message's numbers, scaled to the limits where that keeps the robot's path."""
        return nominal

    def with_turn(self, values: Values, nominal: Values) -> Values:
        """A message's numbers, with the nominal turn if that is no input and can change no h."""
        return values

    def dropped(self, nominal: Values) -> list[str]:
        """The parts of a nominal message that this drive cannot send."""
        return []

    def stop(self, stop_command: Values) -> Values:
        """The message's numbers for the stop, which cannot depend on a state."""
        return stop_command

    def stop_limits(self, problem: Problem) -> np.ndarray:
        """Low and high for each value of the stop command."""
        return problem.input_limits

    def check(self, problem: Problem) -> None:
        """Refuse a problem that this drive cannot realise."""

    def limit(self, u: Values, nearest_safe: Callable[[Values], Values]) -> tuple[Values, bool]:
        """The input within the drive's own limits, and whether the barriers still allow it."""
        return u, True


class TwistDrive(Drive):
    """Each input is a velocity component. A twist is always sent in the body frame."""

    def __init__(self, fields: list[str], state: StateReader, free_turn: bool = False) -> None:
        self._indices = frames.field_indices("command_fields", fields, frames.VELOCITY)
        self._slots = [index % 6 for index in self._indices]
        self._fields, self._state, self._free_turn = fields, state, free_turn
        if len(set(self._slots)) < len(fields):
            raise SgsaError("parameter 'command_fields' names the same axis twice")

    def encode(self, u: Values) -> Values:
        both = np.zeros(12)
        both[self._indices] = u
        return (frames.rotate_twist(self._state.rotation.T, both[:6]) + both[6:]).tolist()

    def decode(self, values: Values) -> Values:
        both = [*frames.rotate_twist(self._state.rotation, values).tolist(), *values]
        return [both[index] for index in self._indices]

    def planar(self) -> np.ndarray:
        """The matrix, (3, m), from an input to the robot's forward, leftward and turning speed."""
        both = np.zeros((3, 12))
        both[:2, :3], both[2, 3:6] = self._state.rotation.T[:2], self._state.rotation.T[2]
        both[0, 6] = both[1, 7] = both[2, 11] = 1.0
        return both[:, self._indices]

    def slow(self, nominal: Values, problem: Problem) -> Values:
        """Clipping each input by itself would bend the path, so all axes are scaled alike."""
        share = self._share(self.decode(nominal), problem)
        return nominal if share == 1 else [share * value for value in nominal]

    def with_turn(self, values: Values, nominal: Values) -> Values:
        return [*values[:5], nominal[5]] if self._free_turn else values

    def dropped(self, nominal: Values) -> list[str]:
        return [
            axis
            for axis, asked, sent in zip(_TWIST, nominal, self._carried(nominal), strict=True)
            if abs(asked) > _AT_REST and abs(asked - sent) > _DROPPED * abs(asked)
        ]

    def stop(self, stop_command: Values) -> Values:
        by_slot = dict(zip(self._slots, stop_command, strict=True))
        return [by_slot.get(slot, 0.0) for slot in range(6)]

    def check(self, problem: Problem) -> None:
        check_vehicle(problem, self._state.fields, self._fields)

    def _carried(self, nominal: Values) -> Values:
        return self.with_turn(self.encode(self.decode(nominal)), nominal)

    def _share(self, u: Values, problem: Problem) -> float:
        """How much of u fits the limits. One that no slowing can meet is left to the filter."""
        share = 1.0
        for value, (low, high) in zip(u, problem.input_limits.tolist(), strict=True):
            if value > high > 0 or value < low < 0:
                share = min(share, (high if value > 0 else low) / value)
        return share


class LookAheadDrive(TwistDrive):
    """A differential drive, steered by the velocity u of a point d ahead of its axle.

    v = cos(yaw) u_x + sin(yaw) u_y,    omega = (cos(yaw) u_y - sin(yaw) u_x) / d
    """

    def __init__(self, settings: Settings, state: StateReader) -> None:
        super().__init__(["body_vx", "body_wz"], state)
        self._offset = settings["look_ahead"]
        self._limits = [settings.get(name) or math.inf for name in ("max_speed", "max_turn_rate")]

    def encode(self, u: Values) -> Values:
        speed, turn_rate = np.clip(self._wheels(u), np.negative(self._limits), self._limits)
        return [float(speed), 0.0, 0.0, 0.0, 0.0, float(turn_rate)]  # the clip only trims rounding

    def decode(self, values: Values) -> Values:
        cos, sin = self._direction()
        forward, sideways = values[0], values[5] * self._offset
        return [cos * forward - sin * sideways, sin * forward + cos * sideways]

    def planar(self) -> np.ndarray:
        cos, sin = self._direction()
        return np.array([[cos, sin], [0.0, 0.0], [-sin / self._offset, cos / self._offset]])

    def stop_limits(self, problem: Problem) -> np.ndarray:
        return np.outer(self._limits, [-1, 1])

    def check(self, problem: Problem) -> None:
        check_point(problem)

    def limit(self, u: Values, nearest_safe: Callable[[Values], Values]) -> tuple[Values, bool]:
        """Back off from u towards the gentlest safe input, which is zero away from obstacles.

        The safe inputs are a convex set, so all of that segment meets the barriers. Clipping v and
        omega apart would not, and nor would scaling towards zero where the robot has to retreat.
        """
        rest = (0.0, 0.0)
        if self._reach(rest, u) == 1:
            return u, True
        gentlest = nearest_safe(rest)
        within = self._reach(rest, gentlest) == 1
        start, end = (gentlest, u) if within else (rest, gentlest)
        share = self._reach(start, end)
        return [a + share * (b - a) for a, b in zip(start, end, strict=True)], within

    def _carried(self, nominal: Values) -> Values:
        return [nominal[0], 0.0, 0.0, 0.0, 0.0, nominal[5]]

    def _share(self, u: Values, problem: Problem) -> float:
        return min(super()._share(u, problem), self._reach((0.0, 0.0), u))

    def _reach(self, start: Values, end: Values) -> float:
        """How much of the way from start to end stays within the limits."""
        share = 1.0
        for a, b, limit in zip(self._wheels(start), self._wheels(end), self._limits, strict=True):
            if abs(b) > limit:
                share = min(share, (math.copysign(limit, b) - a) / (b - a))
        return share

    def _wheels(self, u: Values) -> tuple[float, float]:
        cos, sin = self._direction()
        return cos * u[0] + sin * u[1], (cos * u[1] - sin * u[0]) / self._offset

    def _direction(self) -> tuple[float, float]:
        yaw = frames.heading(self._state.rotation)
        return math.cos(yaw), math.sin(yaw)


def drive_for(problem: Problem, settings: Settings, state: StateReader) -> Drive:
    """The drive that the parameters ask for."""
    require_one_each(settings, "command_fields", problem.inputs)
    fields, twist = settings["command_fields"], settings["command_type"] != "array"
    if settings["look_ahead"]:
        if not twist or settings["state_type"] != "odometry":
            raise SgsaError("'look_ahead' needs the state_type odometry and a twist command_type")
        if (settings["state_fields"], fields) != (["x", "y"], ["vx", "vy"]):
            raise SgsaError("'look_ahead' fixes 'state_fields' and 'command_fields': remove them")
        return LookAheadDrive(settings, state)
    if settings.get("max_speed") or settings.get("max_turn_rate"):
        raise SgsaError(
            "'max_speed' and 'max_turn_rate' need 'look_ahead'; "
            "for other robots, put 'input_limits' in the problem"
        )
    if twist:
        oriented = settings["state_type"] == "odometry"  # else a turn would part the two frames
        return TwistDrive(
            fields, state, oriented and {*fields, *settings["state_fields"]} <= _UNTURNED
        )
    if tuple(fields) != problem.inputs:
        raise SgsaError("'command_fields' needs the command_type twist or twist_stamped")
    return Drive()
