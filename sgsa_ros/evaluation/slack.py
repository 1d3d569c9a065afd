"""How much room the input limits leave for meeting every barrier's constraint  aᵢ·u + bᵢ ≥ 0."""

import numpy as np

from sgsa_ros.problem import ControlProblem
from sgsa_ros.problem.input_range import InputRange, finite_limits
from sgsa_ros.problem.symbolic.codegen import Formula

_UNLIMITED = 100.0  # typical inputs stand in for no limit, so that a greater need is less slack
_CHUNK = 2**18  # constraints at once, which bounds the memory


class Slack:
    """max over u of min over i of (aᵢ·u + bᵢ),  for u within its limits.

    It is negative where no input meets every constraint. Each constraint is divided by the size of
    its terms, so the scale of h plays no part.
    """

    def __init__(self, problem: ControlProblem) -> None:
        barriers, symbols = problem.parametric.barrier_functions, problem.parametric.equations.x
        self._terms = Formula([symbols], [term for b in barriers for term in (*b.a, b.b)])
        self._count = len(barriers)
        low, high = finite_limits(problem, _UNLIMITED)
        self._inputs = InputRange(low, high, np.where(low < high, high - low, 1.0))

    def __call__(self, z: np.ndarray) -> np.ndarray:
        """(N,), at the states and parameters z, (N, n + K)."""
        terms = self._terms(z.T).T.reshape(len(z), self._count, len(self._inputs.low) + 1)
        chunks = np.array_split(terms, 1 + len(z) * self._count // _CHUNK)
        return np.concatenate([self._inputs.best_at(chunk).least_slack for chunk in chunks])
