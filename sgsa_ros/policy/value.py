"""V = Φᵀc: a polynomial, plus a spline where the policy has one."""

from dataclasses import dataclass

import numpy as np

from sgsa_ros.policy.polynomial import Polynomial
from sgsa_ros.policy.spline import Spline
from sgsa_ros.problem import Problem


@dataclass(frozen=True, eq=False)
class ValueFunction:
    """Neither basis is evaluated outside the domain. With y the nearest point of the domain and
    d = x − y, the gradient there is ∇V(y) + P d, where P is the LQR's.
    """

    problem: Problem
    polynomial: Polynomial
    spline: Spline | None = None

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """V at the states x (N, n)."""
        y = np.clip(x, *self.problem.domain.T)
        value, outside = self._inside(y, None), (x != y).any(axis=1)
        if outside.any():
            mean_slope = (self.gradient(x[outside]) + self.gradient(y[outside])) / 2
            value[outside] += (mean_slope * (x - y)[outside]).sum(axis=1)
        return value

    def gradient(self, x: np.ndarray) -> np.ndarray:
        """∇V at the states x (N, n), as (N, n)."""
        y = np.clip(x, *self.problem.domain.T)
        inside = np.stack([self._inside(y, axis) for axis in range(x.shape[1])], axis=1)
        return inside + (x - y) @ self.problem.regulator.P

    def _inside(self, y: np.ndarray, axis: int | None) -> np.ndarray:
        result = np.zeros(len(y)) + self.polynomial.evaluate(list((y - self.problem.goal).T), axis)
        if self.spline:
            result += [self.spline.evaluate(point, axis) for point in y]
        return result
