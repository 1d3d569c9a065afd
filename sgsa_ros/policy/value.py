"""V = Φᵀc: the sum of a policy's bases."""

from typing import TypeVar

import numpy as np

from sgsa_ros.policy.bases.base import Basis
from sgsa_ros.problem import Problem

Kind = TypeVar("Kind", bound=Basis)


class ValueFunction:
    """No basis is evaluated outside the domain. With y the nearest point of the domain and
    d = x − y, the gradient there is ∇V(y) + P d, where P is the goal's restoring form.
    """

    def __init__(self, problem: Problem, *bases: Basis) -> None:
        self.problem, self.bases = problem, bases

    def basis(self, kind: type[Kind]) -> Kind | None:
        return next((basis for basis in self.bases if isinstance(basis, kind)), None)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """V at the states x (N, n)."""
        x = self.problem.wrap(x)
        y = np.clip(x, *self.problem.domain.T)
        value, outside = self._inside(y, None), (x != y).any(axis=1)
        if outside.any():
            mean_slope = (self.gradient(x[outside]) + self.gradient(y[outside])) / 2
            value[outside] += (mean_slope * (x - y)[outside]).sum(axis=1)
        return value

    def gradient(self, x: np.ndarray) -> np.ndarray:
        """∇V at the states x (N, n), as (N, n)."""
        x = self.problem.wrap(x)
        y = np.clip(x, *self.problem.domain.T)
        inside = np.stack([self._inside(y, axis) for axis in range(x.shape[1])], axis=1)
        return inside + (x - y) @ self.problem.task.restoring

    def _inside(self, y: np.ndarray, along: int | None) -> np.ndarray:
        return np.sum([basis.at(self.problem, y, along) for basis in self.bases], axis=0)
