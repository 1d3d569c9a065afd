"""The local basis: a tensor-product cubic B-spline whose cells may differ in size."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import BSpline


@dataclass(frozen=True, eq=False)
class Axis:
    """The cells + 3 cubic B-splines over `breaks`, the end cells repeating past either end."""

    breaks: np.ndarray

    @property
    def cells(self) -> int:
        return len(self.breaks) - 1

    @cached_property
    def knots(self) -> np.ndarray:
        b, steps = self.breaks, np.arange(1, 4)
        return np.r_[b[0] - (b[1] - b[0]) * steps[::-1], b, b[-1] + (b[-1] - b[-2]) * steps]

    def basis(self, points: np.ndarray, derivative: int = 0) -> np.ndarray:
        """Every B-spline at every point, (P, cells + 3)."""
        return BSpline(self.knots, np.eye(self.cells + 3), 3)(points, nu=derivative)

    @cached_property
    def pieces(self) -> np.ndarray:
        """[cell, j, k]: the coefficient of (x − breaks[cell])ᵏ in B-spline number cell + j."""
        cell = np.arange(self.cells)[:, None]
        taylor = [self.basis(self.breaks[:-1], k) / math.factorial(k) for k in range(4)]
        return np.stack([terms[cell, cell + np.arange(4)] for terms in taylor], axis=-1)

    def cell(self, point: float) -> int:
        return int(np.searchsorted(self.breaks[1:-1], point, side="right"))


@dataclass(frozen=True, eq=False)
class Spline:
    """W(x) = Σ c[i, j, ...] Bᵢ(x₁) Bⱼ(x₂) ..."""

    axes: tuple[Axis, ...]
    coefficients: np.ndarray

    def evaluate(self, x: np.ndarray, along: int | None = None) -> float:
        """W at one point inside the breaks, or its derivative along one axis."""
        cells = [axis.cell(value) for axis, value in zip(self.axes, x)]
        block = self.coefficients[tuple(slice(cell, cell + 4) for cell in cells)]
        for i, (axis, cell) in enumerate(zip(self.axes, cells)):
            t = x[i] - axis.breaks[cell]
            terms = [0, 1, 2 * t, 3 * t * t] if i == along else [1, t, t * t, t**3]
            block = axis.pieces[cell] @ terms @ block.reshape(4, -1)
        return float(block[0])
