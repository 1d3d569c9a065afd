"""Signs that a state is not one robot's motion: a jump, or a joint that two sources contest."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence

# These three were chosen, not derived. Lower values find smaller faults, with more false alarms.
JUMP = 0.1  # metres or radians; an unexplained step beyond this is always reported
# In m/s² or rad/s²: the fastest that we believe a reported speed to rise. A driver that restarts
# can report any speed at all, which would otherwise explain its own jump.
_ACCELERATION = 30.0
_DISAGREEMENT = 0.005  # of the domain's width; a smaller step to and fro is taken for noise


def change(new: float, old: float, wraps: bool) -> float:
    """new − old; the short way round for an angle that wraps."""
    return (new - old + math.pi) % math.tau - math.pi if wraps else new - old


class Motion:
    """The speed of one position or orientation, against which each of its steps is judged."""

    def __init__(self, horizon: float) -> None:
        """Over a gap in the messages, the robot is taken to have moved for `horizon` seconds."""
        self._horizon = horizon
        self._speed = 0.0
        self._stamp = self._arrived = math.nan

    def unexplained(self, distance: float, speed: float, stamp: float, now: float) -> float:
        """How much of the step since the last message the speed then, or `speed` now, leaves."""
        speed = speed if math.isfinite(speed) else 0.0
        dt = stamp - self._stamp if stamp > self._stamp > 0 else now - self._arrived
        self._stamp, self._arrived = stamp, now
        if math.isnan(dt):
            self._speed = speed
            return 0.0
        dt = min(dt, self._horizon)
        fastest = self._speed + _ACCELERATION * dt
        excess = distance - max(self._speed, min(speed, fastest)) * dt
        if excess <= JUMP and dt > 0:  # so a sender that leaves its velocity at zero is followed
            speed = max(speed, distance / dt)
        self._speed = min(speed, fastest)
        return excess


class JointSources:
    """Finds the joints that two publishers send with different values.

    Several publishers may share a JointState topic, and rclpy does not say which sent a message.
    So a joint is contested if it goes to and fro, and more than one publisher is left after
    counting one for each set of names that comes without it.
    """

    def __init__(self, joints: Sequence[str], widths: Sequence[float]) -> None:
        """Each state's joint, and the width of its domain."""
        self._joints = joints
        self._least_steps = [_DISAGREEMENT * width for width in widths]
        self._values, self._steps = [math.nan] * len(joints), [0.0] * len(joints)
        self._reversals: Counter[int] = Counter()
        self._name_sets: set[frozenset[str]] = set()

    def observe_names(self, names: Sequence[str]) -> None:
        self._name_sets.add(frozenset(names))

    def observe(self, index: int, value: float, wraps: bool) -> None:
        step, self._values[index] = change(value, self._values[index], wraps), value
        if abs(step) > self._least_steps[index]:
            if step * self._steps[index] < 0:
                self._reversals[index] += 1
            self._steps[index] = step

    def take_contested(self, publishers: int) -> list[str]:
        """The contested joints since the last call."""
        wavering = {self._joints[index] for index, count in self._reversals.items() if count > 1}
        self._reversals.clear()
        return sorted(
            joint
            for joint in wavering
            if publishers - sum(joint not in names for names in self._name_sets) > 1
        )
