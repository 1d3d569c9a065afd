"""V = Φᵀc: the sum of a policy's bases."""

from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from sgsa_ros.policy.bases.base import Basis
from sgsa_ros.problem import ControlProblem

Kind = TypeVar("Kind", bound=Basis)


class ValueFunction:
    """V for n states. The bases belong to `problem.trained`, and are read at `problem.coordinates`.

    No basis is evaluated outside the domain. For a point z there, let y be the nearest point of the
    domain. The gradient is then taken to be ∇V(y) + P (z − y), where P is the task's `restoring`
    matrix. That is linear along the line from y to z, and V(z) is V(y) plus its integral.
    """

    def __init__(self, problem: ControlProblem, *bases: Basis) -> None:
        self.problem, self.bases = problem, bases

    def basis(self, kind: type[Kind]) -> Kind | None:
        """The first basis of this class, if there is one."""
        return next((basis for basis in self.bases if isinstance(basis, kind)), None)

    def __call__(self, x: np.ndarray, k: ArrayLike | None = None) -> np.ndarray:
        """V, (N,), at the states x (N, n), for the parameters k (K,) or else their defaults."""
        z = self.problem.coordinates(x, k)
        y = np.clip(z, *self.problem.trained.domain.T)
        value, outside = self._inside(y, None), (z != y).any(axis=1)
        if outside.any():
            mean_slope = (self._slopes(z[outside]) + self._slopes(y[outside])) / 2
            value[outside] += (mean_slope * (z - y)[outside]).sum(axis=1)
        return value

    def gradient(self, x: np.ndarray, k: ArrayLike | None = None) -> np.ndarray:
        """∇V at the states x (N, n), as (N, n)."""
        return self._slopes(self.problem.coordinates(x, k))[:, : len(self.problem.states)]

    def _slopes(self, z: np.ndarray) -> np.ndarray:
        y = np.clip(z, *self.problem.trained.domain.T)
        inside = np.stack([self._inside(y, axis) for axis in range(z.shape[1])], axis=1)
        return inside + (z - y) @ self.problem.trained.task.restoring

    def _inside(self, y: np.ndarray, along: int | None) -> np.ndarray:
        return np.sum([basis.at(self.problem.trained, y, along) for basis in self.bases], axis=0)
