"""How much room the input limits leave for meeting every barrier's constraint  aᵢ·u + bᵢ ≥ 0."""

import numpy as np

from sgsa_ros.problem import ControlProblem
from sgsa_ros.problem.symbolic.codegen import Formula

_MERGES = 4  # a conflict among up to five constraints can be found
_UNLIMITED = 100.0  # typical inputs stand in for no limit, so that a greater need is less slack


class Slack:
    """An upper bound on  max over u of min over i of (aᵢ·u + bᵢ),  for u within its limits.

    It is negative only where no input meets every constraint. Each constraint is divided by the
    size of its terms, so the scale of h plays no part. Any weighted mean of the constraints gives
    such a bound, by duality. Starting from the tightest, we repeatedly mix in the one that is most
    violated at the best input for the mean so far.
    """

    def __init__(self, problem: ControlProblem) -> None:
        barriers, symbols = problem.parametric.barrier_functions, problem.parametric.equations.x
        self._terms = Formula([symbols], [term for b in barriers for term in (*b.a, b.b)])
        self._count, self._m = len(barriers), len(problem.inputs)
        low, high = finite_limits(problem, _UNLIMITED)
        self._centre, self._radius = (high + low) / 2, (high - low) / 2

    def __call__(self, z: np.ndarray) -> np.ndarray:
        """(N,), at the states and parameters z, (N, n + K)."""
        m, constraints, each = self._m, self._normalised(z), np.arange(len(z))
        mean = constraints[each, _best_value(constraints).argmin(axis=1)]
        for _ in range(min(_MERGES, self._count - 1)):
            best_input = np.c_[np.sign(mean[:, :m].round(12)), np.ones(len(z))]
            worst = np.einsum("pij,pj->pi", constraints, best_input).argmin(axis=1)
            change = constraints[each, worst] - mean
            # The bound is piecewise linear in the share, with a corner where an entry of a is zero.
            with np.errstate(all="ignore"):
                corners = np.nan_to_num(-mean[:, :m] / change[:, :m]).clip(0, 1)
            shares = np.c_[np.zeros(len(z)), corners]
            mixes = mean[:, None] + shares[..., None] * change[:, None]
            mean = mixes[each, _best_value(mixes).argmin(axis=1)]
        return _best_value(mean)

    def _normalised(self, z: np.ndarray) -> np.ndarray:
        """Each (a, b), (N, barriers, m + 1), for v in [−1, 1], where u = centre + radius·v."""
        terms = self._terms(z.T).T.reshape(len(z), self._count, self._m + 1)
        a, b = terms[..., :-1], terms[..., -1]
        with np.errstate(all="ignore"):
            terms = np.dstack([a * self._radius, a @ self._centre + b])
            return np.nan_to_num(terms / np.abs(terms).sum(axis=2, keepdims=True))


def finite_limits(problem: ControlProblem, typical_inputs: float) -> np.ndarray:
    """The input limits, (2, m). A missing one is so many `typical_inputs` from the steady input."""
    far = problem.steady_input + typical_inputs * np.outer([-1, 1], problem.input_scales)
    return np.where(np.isfinite(problem.input_limits.T), problem.input_limits.T, far)


def _best_value(constraints: np.ndarray) -> np.ndarray:
    """The most that a·v + b can be with each entry of v in [−1, 1], for (a, b), (..., m + 1)."""
    return np.asarray(np.abs(constraints[..., :-1]).sum(axis=-1) + constraints[..., -1])
