"""The spline's axes, its values, and what the policy file keeps of it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sgsa_ros.policy.bases.base import Basis, Source, Stored
from sgsa_ros.policy.bases.polynomial import Polynomial
from sgsa_ros.policy.bases.spline import c_source, python_source
from sgsa_ros.problem import ControlProblem
from sgsa_ros.problem.parsing import limits

SLOTS = 16
_BATCH = 2**20  # coefficients gathered at once


@dataclass(frozen=True, eq=False)
class Axis:
    """The cells + 3 cubic B-splines over `breaks`, the end cells repeating past either end.

    On an angle's axis the cells go round instead, and the last three B-splines are the first three.

    The breaks lie on an even lattice of `SLOTS` slots per cell, so a cell is found with no search.
    """

    breaks: np.ndarray
    periodic: bool = False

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
        if self.periodic:
            return np.r_[b[-4:-1] - (b[-1] - b[0]), b, b[1:4] + (b[-1] - b[0])]
        return np.r_[b[0] - (b[1] - b[0]) * steps[::-1], b, b[-1] + (b[-1] - b[-2]) * steps]

    @cached_property
    def centres(self) -> np.ndarray:
        """Of each B-spline (Greville's abscissae): a straight line's values there are its own."""
        return (self.knots[1:-3] + self.knots[2:-2] + self.knots[3:-1]) / 3

    @cached_property
    def spread(self) -> np.ndarray:
        """The matrix that takes the distinct coefficients to all cells + 3."""
        distinct = self.cells if self.periodic else self.cells + 3
        return np.eye(distinct)[np.arange(self.cells + 3) % distinct]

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
        return points, self.spread @ np.linalg.pinv(self.basis(points) @ self.spread)

    def cell(self, points: Any) -> Any:
        return np.take(self.slots, np.floor((points - self.breaks[0]) * self.scale).astype(int))


@dataclass(frozen=True, eq=False)
class Spline(Basis):
    """W(x) = Σ c[i, j, ...] Bᵢ(x₁) Bⱼ(x₂) ..."""

    group = "spline"

    axes: tuple[Axis, ...]
    coefficients: np.ndarray

    def at(self, problem: ControlProblem, x: np.ndarray, along: int | None = None) -> np.ndarray:
        n = len(self.axes)
        blocks = np.lib.stride_tricks.sliding_window_view(self.coefficients, [4] * n)
        results = []
        for points in np.array_split(x, 1 + len(x) * 4**n // _BATCH):
            cells = [axis.cell(column) for axis, column in zip(self.axes, points.T)]
            block = blocks[tuple(cells)]
            for i, (axis, cell) in enumerate(zip(self.axes, cells)):
                z = np.vander(points[:, i] - axis.breaks[cell], 4, increasing=True)
                z = np.roll(z, 1, axis=1) * np.arange(4) if i == along else z
                weights = np.einsum("pjk,pk->pj", axis.pieces[cell], z)
                block = np.einsum("pj,pj...->p...", weights, block)
            results.append(block)
        return np.concatenate(results)

    def python(self, problem: ControlProblem, x: Sequence[str], wanted: Sequence[int]) -> Source:
        return python_source.Lookup(self, x, wanted).source

    def c(self, problem: ControlProblem, x: Sequence[str], wanted: Sequence[int]) -> Source:
        return c_source.source(self.axes, self.coefficients, x, wanted)

    def absorbing(self, problem: ControlProblem, other: Basis) -> "Spline | None":
        fits = isinstance(other, Polynomial) and other.degree <= 3 and not problem.space.angles
        return self.plus(problem, other) if fits and len(self.axes) <= 2 else None

    def plus(self, problem: ControlProblem, other: Basis) -> "Spline":
        """The spline nearest to W + `other`; it is exact for a polynomial up to degree 3."""
        points = np.stack(np.meshgrid(*(axis.fitting[0] for axis in self.axes), indexing="ij"), -1)
        c = other.at(problem, points.reshape(-1, len(self.axes))).reshape(points.shape[:-1])
        for i, axis in enumerate(self.axes):
            c = transform(c, i, axis.fitting[1])
        return Spline(self.axes, self.coefficients + c)

    def arrays(self) -> dict[str, np.ndarray]:
        breaks = {f"breaks_{i}": axis.breaks for i, axis in enumerate(self.axes)}
        return {"coefficients": self.coefficients, **breaks}

    @classmethod
    def read(cls, problem: ControlProblem, stored: Stored) -> "Spline":
        n = len(problem.states)
        axes = tuple(Axis(stored(f"breaks_{i}", None), i in problem.space.angles) for i in range(n))
        for axis, ends in zip(axes, problem.domain):
            if not (np.diff(axis.breaks) > 0).all() or (axis.breaks[[0, -1]] != ends).any():
                raise ValueError("the spline's breaks do not rise across the domain")
            slots = (axis.breaks - ends[0]) * axis.scale
            counted = 3 * axis.periodic <= axis.cells <= limits.CELLS
            if not counted or np.abs(slots - slots.round()).max() > 1e-3:
                raise ValueError("the spline's breaks are too many or few, or off their lattice")
        return cls(axes, stored("coefficients", *(axis.cells + 3 for axis in axes)))

    def describe(self) -> str:
        return f"{self.coefficients.size:,} B-splines"


def transform(array: np.ndarray, axis: int, matrix: np.ndarray) -> np.ndarray:
    """`matrix`, dense or sparse, applied along one axis."""
    front = np.moveaxis(array, axis, 0)
    product = matrix @ front.reshape(len(front), -1)
    return np.moveaxis(product.reshape(-1, *front.shape[1:]), 0, axis)
