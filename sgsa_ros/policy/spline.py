"""The local basis: a tensor-product cubic B-spline whose cells may differ in size."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sgsa_ros.policy.polynomial import Polynomial

SLOTS = 16


@dataclass(frozen=True, eq=False)
class Axis:
    """The cells + 3 cubic B-splines over `breaks`, the end cells repeating past either end.

    The breaks lie on an even lattice of `SLOTS` slots per cell, so a cell is found with no search.
    """

    breaks: np.ndarray

    @property
    def cells(self) -> int:
        return len(self.breaks) - 1

    @property
    def scale(self) -> float:
        """Slots per unit: a point's slot is floor((x − breaks[0]) · scale)."""
        return SLOTS * self.cells / float(self.breaks[-1] - self.breaks[0])

    @cached_property
    def slots(self) -> list[int]:
        """The cell of each slot, and of the upper end."""
        middles = self.breaks[0] + (np.arange(SLOTS * self.cells + 1) + 0.5) / self.scale
        return np.searchsorted(self.breaks[1:-1], middles).tolist()

    @cached_property
    def knots(self) -> np.ndarray:
        b, steps = self.breaks, np.arange(1, 4)
        return np.r_[b[0] - (b[1] - b[0]) * steps[::-1], b, b[-1] + (b[-1] - b[-2]) * steps]

    def basis(self, points: np.ndarray, derivative: int = 0) -> np.ndarray:
        """Every B-spline at every point, (P, cells + 3)."""
        from scipy.interpolate import BSpline  # slow to import, and not every policy has a spline

        return BSpline(self.knots, np.eye(self.cells + 3), 3)(points, nu=derivative)

    @cached_property
    def pieces(self) -> np.ndarray:
        """[cell, j, k]: the coefficient of (x − breaks[cell])ᵏ in B-spline number cell + j."""
        cell = np.arange(self.cells)[:, None]
        taylor = [self.basis(self.breaks[:-1], k) / math.factorial(k) for k in range(4)]
        return np.stack([terms[cell, cell + np.arange(4)] for terms in taylor], axis=-1)

    @cached_property
    def midpoints(self) -> np.ndarray:
        """Two points a cell."""
        return (self.breaks[:-1, None] + np.diff(self.breaks)[:, None] * [0.25, 0.75]).ravel()

    @cached_property
    def fitting(self) -> tuple[np.ndarray, np.ndarray]:
        """Points, and the matrix that takes values there to least-squares coefficients."""
        points = np.r_[self.breaks, self.midpoints]
        return points, np.linalg.pinv(self.basis(points))

    def cell(self, point: float) -> int:
        return self.slots[math.floor((point - self.breaks[0]) * self.scale)]


@dataclass(frozen=True, eq=False)
class Spline:
    """W(x) = Σ c[i, j, ...] Bᵢ(x₁) Bⱼ(x₂) ..."""

    axes: tuple[Axis, ...]
    coefficients: np.ndarray

    def plus(self, polynomial: Polynomial, goal: np.ndarray) -> "Spline":
        """The spline nearest to W + Φ(x − goal)ᵀc; it is exact up to degree 3."""
        errors = np.ix_(*(axis.fitting[0] - value for axis, value in zip(self.axes, goal)))
        c = np.zeros([e.size for e in errors]) + polynomial.evaluate(errors)
        for i, axis in enumerate(self.axes):
            c = transform(c, i, axis.fitting[1])
        return Spline(self.axes, self.coefficients + c)

    def evaluate(self, x: np.ndarray, along: int | None = None) -> float:
        """W at one point inside the breaks, or its derivative along one axis."""
        cells = [axis.cell(value) for axis, value in zip(self.axes, x)]
        block = self.coefficients[tuple(slice(cell, cell + 4) for cell in cells)]
        for i, (axis, cell) in enumerate(zip(self.axes, cells)):
            t = x[i] - axis.breaks[cell]
            terms = [0, 1, 2 * t, 3 * t * t] if i == along else [1, t, t * t, t**3]
            block = axis.pieces[cell] @ terms @ block.reshape(4, -1)
        return float(block[0])


def transform(array: np.ndarray, axis: int, matrix: np.ndarray) -> np.ndarray:
    """`matrix`, dense or sparse, applied along one axis."""
    front = np.moveaxis(array, axis, 0)
    product = matrix @ front.reshape(len(front), -1)
    return np.moveaxis(product.reshape(-1, *front.shape[1:]), 0, axis)
