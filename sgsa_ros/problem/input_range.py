"""The inputs as a bounded set, and the best of them for a number of constraints  a·u + b ≥ 0."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sgsa_ros.problem.control_problem import ControlProblem
from sgsa_ros.problem.max_min import max_min

_LARGEST = 1e100  # stands for an infinite coefficient, so that the sums stay finite


def finite_limits(problem: ControlProblem, typical_inputs: float) -> np.ndarray:
    """The input limits, (2, m). A missing one is so many `typical_inputs` from the steady input."""
    far = problem.steady_input + typical_inputs * np.outer([-1, 1], problem.input_scales)
    return np.where(np.isfinite(problem.input_limits.T), problem.input_limits.T, far)


@dataclass(frozen=True)
class BestInput:
    """For N sets of k constraints. Each slack is counted in the size of its own terms."""

    u: np.ndarray  # (N, m)
    least_slack: np.ndarray  # (N,), at most 1
    weights: np.ndarray  # (N, k): no input gives this sum of the slacks more than `least_slack`


@dataclass(frozen=True, eq=False)
class InputRange:
    """The box from `low` to `high`, each (m,), in which an input has the size `typical`."""

    low: np.ndarray
    high: np.ndarray
    typical: np.ndarray

    @classmethod
    def of(
        cls, problem: ControlProblem, typical_inputs: float, chosen: Sequence[int] | None = None
    ) -> "InputRange":
        """Of the `chosen` inputs, or of all, within their `finite_limits`."""
        low, high = finite_limits(problem, typical_inputs)
        limited = np.isfinite(problem.input_limits).all(axis=1) & (low < high)
        typical = np.where(limited, high - low, problem.input_scales)
        return cls(*(each if chosen is None else each[[*chosen]] for each in (low, high, typical)))

    def best_at(self, terms: np.ndarray) -> BestInput:
        """`best`, for constraints whose a and b are known: (N, k, m + 1)."""
        return self.best(terms[..., :-1], terms[..., :-1], terms[..., -1])

    def best(self, a_low: np.ndarray, a_high: np.ndarray, b: np.ndarray) -> BestInput:
        """The input whose least slack is greatest, for the worst a between its two ends.

        The ends of a are (N, k, m), and b is (N, k). We write u = rest + up − down, where `rest` is
        the input nearest to zero, so that the worst a·u is linear in `up` and `down`. An input that
        cannot help stays exactly at rest, which matters where standing still has no slack at all.
        """
        a_low, a_high, b = (np.nan_to_num(z).clip(-_LARGEST, _LARGEST) for z in (a_low, a_high, b))
        rest = np.clip(0.0, self.low, self.high)
        above, below = np.where(rest < 0, a_high, a_low), np.where(rest > 0, a_low, a_high)
        a, b = np.dstack([above * self.typical, -below * self.typical]), b + above @ rest
        sizes = np.abs(a).sum(axis=2) / 2 + np.abs(b)
        sizes[sizes == 0] = 1
        most = np.r_[self.high - rest, rest - self.low] / np.tile(self.typical, 2)
        v, slack, weights = max_min(a / sizes[..., None], b / sizes, most)
        up, down = np.split(v, 2, axis=1)
        u = (rest + (up - down) * self.typical).clip(self.low, self.high)
        return BestInput(u, slack, weights / sizes)
