"""The cubic B-splines along one state."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

# Slots for each cell, on average. More would let cells differ more in size, and would lengthen the
# table `Axis.slots`. The breaks in saved policies lie on this lattice, so it cannot be lowered.
SLOTS = 16


@dataclass(frozen=True, eq=False)
class Axis:
    """The cubic B-splines over the cells between `breaks`, which rise from end to end of a state.

    There are cells + 3 of them, and numbers i to i + 3 are those that are not zero in cell i.
    On a `periodic` axis the cells go round, and the last three B-splines are the first three.

    Cells may differ in size, but every break lies on an even lattice of `SLOTS` · cells slots. So a
    point's cell is found by one multiplication and one look-up, with no search.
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
        """The breaks, and three more past each end: the end cell repeats, or the cells go round."""
        b, steps = self.breaks, np.arange(1, 4)
        if self.periodic:
            return np.r_[b[-4:-1] - (b[-1] - b[0]), b, b[1:4] + (b[-1] - b[0])]
        return np.r_[b[0] - (b[1] - b[0]) * steps[::-1], b, b[-1] + (b[-1] - b[-2]) * steps]

    @cached_property
    def centres(self) -> np.ndarray:
        """Greville's abscissae, (cells + 3,). A line's coefficients are its values at these."""
        return (self.knots[1:-3] + self.knots[2:-2] + self.knots[3:-1]) / 3

    @cached_property
    def spread(self) -> np.ndarray:
        """The matrix that takes the distinct coefficients to all cells + 3."""
        distinct = self.cells if self.periodic else self.cells + 3
        return np.eye(distinct)[np.arange(self.cells + 3) % distinct]

    def basis(self, points: np.ndarray, derivative: int = 0) -> np.ndarray:
        """Every B-spline, or that derivative of it, at P points: (P, cells + 3)."""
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
        """The middle of each half of each cell, (2 · cells,)."""
        return (self.breaks[:-1, None] + np.diff(self.breaks)[:, None] * [0.25, 0.75]).ravel()

    @cached_property
    def fitting(self) -> tuple[np.ndarray, np.ndarray]:
        """Points, and the matrix that takes values there to least-squares coefficients."""
        points = np.r_[self.breaks, self.midpoints]
        return points, self.spread @ np.linalg.pinv(self.basis(points) @ self.spread)

    def cell(self, points: Any) -> Any:
        """The index of each point's cell. The points must lie between the ends."""
        return np.take(self.slots, np.floor((points - self.breaks[0]) * self.scale).astype(int))
