"""What a run is for: to settle at a `Setpoint`, to enter a `TargetSet`, or to go on for ever.

The cost of a run is  ∫ exp(−ρt) L(x, u) dt,  where ρ is the `discount` and may be zero. A task
says when a run has arrived, what is still to pay then, and for how long to run if it never can.
Throughout, `error` is x − goal, of shape (..., n), with each angle taken the short way round.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sgsa_ros.problem.setpoint.lqr import Lqr

ARRIVAL = 2e-3  # of the domain's width on each axis: within it of a setpoint, the LQR is accurate
_FADED = 12  # time constants of the discount, after which 6e-6 of a steady cost is left


@dataclass(frozen=True, eq=False)
class Task:
    """The goal, and the typical sizes that make tolerances and steps independent of the units."""

    point: np.ndarray  # (n,) the goal
    steady_input: np.ndarray  # (m,) the input that holds it, or else the cheapest there
    lqr: Lqr | None  # about `point`, if that is an equilibrium
    tolerance: np.ndarray  # (n,) half-widths of the box that counts as arrived; inf if free
    effort: np.ndarray  # (m,) a typical size of each input
    effort_norm: float  # the same as one number, √(uᵀR u)
    fastest: float  # the fastest rate of the loop, barriers aside, in 1/s
    time_constant: float  # its slowest one, in s
    restoring: np.ndarray  # (n, n) the curvature of V outside the domain, which pulls back into it
    discount: float  # ρ, in 1/s

    success: ClassVar[str] = "arrived"  # the outcome of a run that has done the task

    @property
    def has_goal(self) -> bool:
        """Whether there is anywhere to arrive."""
        return math.isinf(self.horizon)

    @property
    def horizon(self) -> float:
        """The time, in s, at which a run is over. It is infinite if only arrival ends a run."""
        return math.inf

    @property
    def target(self) -> np.ndarray:
        """(n,): half-widths of the box about `point` that the cost draws a run into."""
        return np.zeros(len(self.point))

    def arrived(self, error: np.ndarray, widening: float = 1.0) -> np.ndarray:
        """Whether each state is within `widening` times the tolerance of the goal."""
        return np.asarray((np.abs(error) <= widening * self.tolerance).all(axis=-1))

    def finished(self, error: np.ndarray, widening: float = 1.0) -> np.ndarray:
        """Whether the controller's work is over at each state, and the cost stops."""
        return np.zeros(np.shape(error)[:-1], bool)

    def terminal_cost(self, error: np.ndarray) -> np.ndarray:
        """The cost still to come after arrival, (...): the LQR's ½ eᵀP e, or else none."""
        error = np.asarray(error, float)
        if self.lqr is None:
            return np.zeros(error.shape[:-1])
        return np.einsum("...i,...i", error @ self.lqr.P, error) / 2


class Setpoint(Task):
    """Settle at the equilibrium `point`. The controller goes on holding the state there."""

    lqr: Lqr


class TargetSet(Task):
    """Enter the box of the `tolerance` about `point`. The run, and its cost, end there."""

    @property
    def target(self) -> np.ndarray:
        return self.tolerance

    def finished(self, error: np.ndarray, widening: float = 1.0) -> np.ndarray:
        return self.arrived(error, widening)


class InfiniteHorizon(Task):
    """Keep the discounted cost low for ever. There is nowhere to arrive.

    It has an `lqr` if the goal is an equilibrium that is not worth settling at.
    """

    success = "ended"

    @property
    def horizon(self) -> float:
        return _FADED / self.discount

    def arrived(self, error: np.ndarray, widening: float = 1.0) -> np.ndarray:
        return np.zeros(np.shape(error)[:-1], bool)


def about_equilibrium(
    lqr: Lqr, point: np.ndarray, weights: np.ndarray, widths: np.ndarray, discount: float
) -> Task:
    """The task at the equilibrium `point`, where `weights` is the diagonal of R.

    Under a discount the best loop need not be stable, and then there is no setpoint to settle at.
    """
    slowest = float(-np.linalg.eigvals(lqr.closed_loop).real.max())
    settles = not discount or slowest > 1e-7 * lqr.fastest
    return (Setpoint if settles else InfiniteHorizon)(
        point=point,
        steady_input=lqr.steady_input,
        lqr=lqr,
        tolerance=ARRIVAL * widths,
        effort=lqr.effort / np.sqrt(weights),
        effort_norm=lqr.effort,
        fastest=lqr.fastest,
        time_constant=1 / (slowest if settles else discount),
        restoring=lqr.P,
        discount=discount,
    )
