"""The projection onto the constraints, at many states at once.

The law is u = ū + T d, where ū is the unconstrained input and T Tᵀ = R⁻¹. At each state, d solves

    minimise ½ |d − target|²   subject to   normalₖ·d + slackₖ ≥ 0,

with one constraint k for each barrier and each input limit. The scalar law solves this exactly, by
an active-set method that branches at each state. Here we use Hildreth's method, which does not: it
corrects the multiplier of each constraint in turn.

Where some input meets every constraint, the two agree in the limit of many passes. Where none does,
both hold the input limits and give up on a barrier. The scalar law then shares the violation among
the barriers in conflict, and this one favours the last. So it serves training, and never a robot.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sgsa_ros.problem.saturation import TanhSaturation
from sgsa_ros.training.fields import Field, dot, subtract_along, take

_ROUNDING = 1e-5  # of a slack: about a hundred times the precision of a float32


class Constraint(NamedTuple):
    """normal·d + slack ≥ 0. The normal has unit length, so the slack is a distance."""

    slack: Field
    normal: list[Field]

    def margin(self, d: Sequence[np.ndarray]) -> np.ndarray:
        """How far d is inside the constraint. It is negative outside."""
        return np.asarray(dot(self.normal, d) + self.slack)

    def enforce(self, d: Sequence[np.ndarray]) -> None:
        """Move d onto the constraint wherever it is outside, in place."""
        subtract_along(d, self.normal, np.minimum(self.margin(d), 0))


class SaturatedInput(NamedTuple):
    """An input under `saturation: tanh`. R is then diagonal, so u = unconstrained + scale·d."""

    curve: TanhSaturation
    unconstrained: Field
    scale: Field


class BatchedProjection:
    """The constraints at an array of states, with multipliers that carry over between calls.

    A solver's target changes little from one iteration to the next. So one or two passes in each
    are enough, and the multipliers converge along with V.
    """

    def __init__(
        self,
        barriers: Sequence[Constraint],
        limits: Sequence[Constraint],
        saturated: dict[int, SaturatedInput],
        zero: Sequence[np.ndarray],
        limits_first: bool = False,
    ) -> None:
        """`saturated` is by input. `zero` is d = 0, which gives the points' shape and precision.

        A pass ends with the limits, so that they hold. `limits_first` reverses it, for a target
        that may lie far outside them, where a barrier's constraint would mislead. The result must
        then go through `make_admissible`. Under saturation it has no effect, since the tanh already
        keeps a target within the limits.
        """
        self._barriers, self._limits, self._saturated = barriers, limits, saturated
        self._in_order = [*barriers, *limits]
        if limits_first and not saturated:
            self._in_order.reverse()
        with_multiplier = barriers if saturated else self._in_order
        self._multipliers = [np.zeros_like(zero[0]) for _ in with_multiplier]
        self._correction = [np.zeros_like(part) for part in zero]  # Σ multiplierₖ·normalₖ

    def project(self, target: Sequence[Field], passes: int = 1) -> list[np.ndarray]:
        """d, after this many passes over the constraints. One is exact if only one is active."""
        if self._saturated:
            return self._project_saturated(target, passes)
        d = [correction + wanted for correction, wanted in zip(self._correction, target)]
        for _ in range(passes):
            for constraint, multiplier in zip(self._in_order, self._multipliers):
                change = np.minimum(constraint.margin(d), multiplier)
                multiplier -= change
                subtract_along(d, constraint.normal, change)
        self._correction = [component - wanted for component, wanted in zip(d, target)]
        return d

    def violation(self, d: Sequence[np.ndarray]) -> np.ndarray:
        """How far d lies outside the constraint that it breaks most, or zero."""
        least = np.zeros_like(d[0])
        for constraint in self._in_order:
            np.minimum(least, constraint.margin(d), out=least)
        return -least

    def make_admissible(
        self, d: Sequence[np.ndarray], passes: int, inner: Sequence[np.ndarray] | None = None
    ) -> None:
        """Move the flat arrays d into the constraints, in place, though not to the nearest point.

        We enforce each constraint in turn, and then once more in reverse. That closes in slowly on
        a corner. So d is then drawn towards `inner`, until it breaks no constraint by more than
        `inner` does.
        """
        outside = np.flatnonzero(self.violation(d) > 0)
        constraints = [
            Constraint(take(slack, outside), [take(entry, outside) for entry in normal])
            for slack, normal in self._in_order
        ]
        moved = [component[outside] for component in d]
        for constraint in constraints * passes + constraints[::-1]:
            constraint.enforce(moved)
        if inner is not None:
            centre = [component[outside] for component in inner]
            share = np.ones_like(moved[0])  # of the way from the centre to `moved`
            for constraint in constraints:
                at_centre, at_moved = constraint.margin(centre), constraint.margin(moved)
                room = np.maximum(at_centre, 0) + _ROUNDING * np.abs(constraint.slack) + 1e-30
                np.minimum(share, room / np.maximum(at_centre - at_moved, room), out=share)
            moved = [a + share * (b - a) for a, b in zip(centre, moved)]
        for component, values in zip(d, moved):
            component[outside] = values

    def _project_saturated(self, target: Sequence[Field], passes: int) -> list[np.ndarray]:
        """With a tanh between the multipliers and d, each multiplier takes one of Newton's steps.

        A step changes the arguments of the tanh by at most 1 in all, so that it cannot cycle.
        """
        for _ in range(passes):
            for barrier, multiplier in zip(self._barriers, self._multipliers):
                d, slopes, gains = self._through_tanh(target)
                normal = barrier.normal
                slope = sum(rise * entry * entry for rise, entry in zip(slopes, normal)) + 1e-12
                most = 1 / (sum(gain * np.abs(entry) for gain, entry in zip(gains, normal)) + 1e-30)
                change = np.minimum(np.clip(barrier.margin(d) / slope, -most, most), multiplier)
                multiplier -= change
                subtract_along(self._correction, normal, change)
        d = self._through_tanh(target)[0]
        for limit in self._limits:  # an input with only one limit has no tanh
            limit.enforce(d)
        return d

    def _through_tanh(
        self, target: Sequence[Field]
    ) -> tuple[list[np.ndarray], list[Field], list[Field]]:
        """d, and the derivatives of d and of each tanh's argument by the d before the tanh."""
        d = [correction + wanted for correction, wanted in zip(self._correction, target)]
        slopes: list[Field] = [1.0] * len(d)
        gains: list[Field] = [0.0] * len(d)
        for j, (curve, u, scale) in self._saturated.items():
            t = np.tanh(curve.offset + curve.gain * (u + scale * d[j]))
            d[j] = (curve.centre + curve.radius * t - u) / scale
            slopes[j], gains[j] = curve.radius * curve.gain * (1 - t * t), curve.gain * scale
        return d, slopes, gains


def project_within_limits(u: np.ndarray, a: np.ndarray, b: np.ndarray, limits: np.ndarray) -> None:
    """Move each column of u, in place, to the nearest input within the limits with a·u + b ≥ 0.

    Where there is none, it goes to the one that comes closest, as the scalar law does. Distance is
    measured in each input's range. With a single barrier this case has an exact solution in m
    passes, whereas Hildreth's method crawls if the barrier is nearly parallel to a limit.

    Parameters
    ----------
    u : (m, N) array, within the limits
    a : (m, N) array
    b : (N,) array
    limits : (m, 2) array, finite
    """
    outside = np.flatnonzero((a * u).sum(axis=0) + b < 0)
    a, b, moved = a[:, outside], b[outside], u[:, outside]
    low, high = limits[:, :1], limits[:, 1:]
    for _ in range(len(u)):  # each pass meets the constraint, or else one more limit
        can_help = np.where(a > 0, moved < high, moved > low)
        direction = a * (high - low) ** 2 * can_help
        shortfall = np.maximum(-(a * moved).sum(axis=0) - b, 0)
        step = direction * shortfall / ((direction * a).sum(axis=0) + 1e-30)
        moved = np.clip(moved + step, low, high)
    u[:, outside] = moved
