"""What a run is for, and the scales that follow from it."""

from dataclasses import dataclass

import numpy as np

from sgsa_ros.problem.regulator import Regulator

ARRIVAL = 2e-3  # of the domain's width, on every axis


@dataclass(frozen=True, eq=False)
class Goal:
    """An equilibrium to settle at, a set to reach, or a task with no end."""

    point: np.ndarray  # (n,)
    steady_input: np.ndarray  # (m,)
    regulator: Regulator | None  # the LQR at `point`, where there is one
    tolerance: np.ndarray  # (n,) half-widths of the box that counts as arrived; inf if free
    effort: np.ndarray  # (m,) a typical size of each input
    effort_norm: float  # the same as one number, √(uᵀR u)
    fastest: float  # the fastest rate of the loop, barriers aside, in 1/s
    settling_time: float  # its slowest time constant, in s
    restoring: np.ndarray  # (n, n) the curvature of V outside the domain, which pulls back into it
    discount: float = 0.0  # ρ in 1/s: the cost is ∫ exp(−ρt) L dt
    ends: bool = True  # whether there is anywhere to arrive
    stops: bool = False  # whether a run, and its cost, end on entering the box

    def remaining(self, error: np.ndarray) -> np.ndarray:
        """The cost still to come after arriving at `point` + `error`: (..., n) gives (...)."""
        error = np.asarray(error, float)
        if self.regulator is None:
            return np.zeros(error.shape[:-1])
        return np.einsum("...i,...i", error @ self.regulator.P, error) / 2


def held_by(
    regulator: Regulator,
    point: np.ndarray,
    weights: np.ndarray,
    widths: np.ndarray,
    discount: float,
) -> Goal:
    """The goal at the equilibrium `point`. `weights` is the diagonal of R there.

    Under a discount the best loop need not be stable, and then a run does not end.
    """
    slowest = float(-np.linalg.eigvals(regulator.closed_loop).real.max())
    ends = not discount or slowest > 1e-7 * regulator.fastest
    return Goal(
        point=point,
        steady_input=regulator.steady_input,
        regulator=regulator,
        tolerance=ARRIVAL * widths,
        effort=regulator.effort / np.sqrt(weights),
        effort_norm=regulator.effort,
        fastest=regulator.fastest,
        settling_time=1 / (slowest if ends else discount),
        restoring=regulator.P,
        discount=discount,
        ends=ends,
    )
