"""An occupancy grid, and a smooth lower bound on the distance to its cells that are not free."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from sgsa_ros.problem.parsing import limits
from sgsa_ros.problem.parsing.document import ProblemFileError
from sgsa_ros.problem.symbolic.calculus import exact
from sgsa_ros.problem.symbolic.table import Table

FREE, OCCUPIED, UNKNOWN = 0, 100, -1  # a cell's values in nav_msgs/OccupancyGrid
_STRAIGHT = 1e-4  # radians: a smaller turn moves a wall that is 100 m away by less than 1 cm
_BORDER = 4  # cells of the table beyond the last free one
_VARIANCE = 2 / 3  # in cells², of a bicubic B-spline's weights about the point that is read
_RESOLVED = 2.5  # cells in a radius; coarser cells are split
_SPLIT = 4, 2**19  # into this many a side at most, and while no more cells than this result


@dataclass(frozen=True, eq=False)
class Grid:
    """`free[row, column]` as in nav_msgs/OccupancyGrid: columns run along the grid's own x axis.

    `origin` is the pose (x, y, yaw) of the outer corner of `free[0, 0]`.

    A grid from a file may have `disputed` cells, which are walls here though map_server may publish
    them as free, and `notes` on how the file was read.
    """

    free: np.ndarray
    resolution: float
    origin: tuple[float, float, float]
    disputed: np.ndarray | None = None
    notes: tuple[str, ...] = ()

    @classmethod
    def checked(cls, free: np.ndarray, resolution: float, origin: ArrayLike) -> "Grid":
        pose = np.asarray(origin, float)
        if free.ndim != 2:
            raise ProblemFileError(
                f"the cells must have the shape (height, width), not {free.shape}"
            )
        check_size(*free.shape[::-1])
        if not 1e-6 <= resolution <= 1e6:
            raise ProblemFileError(
                f"resolution: must be a cell's side in metres, not {resolution:g}"
            )
        if pose.shape != (3,) or not (np.abs(pose) <= 1e9).all():
            raise ProblemFileError("origin: must be three finite numbers, [x, y, yaw]")
        if not free.any():
            raise ProblemFileError("has no free cell")
        return cls(free, float(resolution), tuple(pose.tolist()))

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray], name: str) -> "Grid":
        """The inverse of `arrays`."""
        resolution, *origin = arrays[f"{name}_frame"]
        grid = cls.checked(arrays[f"{name}_free"] > 0, resolution, origin)
        disputed = arrays.get(f"{name}_disputed")
        return grid if disputed is None else replace(grid, disputed=disputed > 0)

    def arrays(self, name: str) -> dict[str, np.ndarray]:
        """What the policy file keeps."""
        frame = np.array([self.resolution, *self.origin])
        arrays = {f"{name}_free": self.free.astype(np.uint8), f"{name}_frame": frame}
        if self.disputed is not None:
            arrays[f"{name}_disputed"] = self.disputed.astype(np.uint8)
        return arrays

    def same(self, other: "Grid") -> bool:
        """Whether they agree, to the single precision of a message's resolution."""
        ours, theirs = ([grid.resolution, *grid.origin] for grid in (self, other))
        return np.allclose(ours, theirs, rtol=1e-6) and np.array_equal(self.free, other.free)

    def is_misread_as(self, other: "Grid") -> bool:
        """Whether `other` is this very map, except that it frees some of the disputed cells."""
        if self.disputed is None or other.free.shape != self.free.shape or self.same(other):
            return False
        return self.same(replace(other, free=other.free & ~self.disputed))

    def is_free(self, x: float, y: float) -> bool:
        """Whether a point, given in the grid's own frame, lies in a free cell."""
        row, column, (height, width) = y / self.resolution, x / self.resolution, self.free.shape
        return 0 <= row < height and 0 <= column < width and bool(self.free[int(row), int(column)])

    def to_world(self, column: ArrayLike, row: ArrayLike) -> np.ndarray:
        """(2, ...): where these places lie. Cell [0, 0] reaches from 0 to 1 in both."""
        x, y, yaw = self.origin
        z = self.resolution * np.exp(1j * yaw) * (np.asarray(column) + 1j * np.asarray(row))
        return np.array([x + z.real, y + z.imag])

    @cached_property
    def extent(self) -> np.ndarray:
        """The low and high ends of the free cells along the world's x and y, (2, 2)."""
        rows, columns = np.nonzero(self.free)
        centres = self.to_world(columns + 0.5, rows + 0.5)
        return np.c_[centres.min(axis=1), centres.max(axis=1)] + np.array([-1, 1]) * self.resolution

    def clearance(self, name: str, radius: float) -> Table:
        """T ≤ d everywhere, where d is the distance to the nearest cell that is not free.

        T is a weighted mean of coefficients at the cells' corners, where d is known exactly. With
        those weights the mean of d² is at most d² + σ². Each coefficient is at most G(d² − σ²), for
        a concave, rising G(e) ≤ √e, so the bound follows by Jensen's inequality.
        """
        from scipy.ndimage import distance_transform_edt  # slow to import

        rows, columns = (np.flatnonzero(self.free.any(axis=i)) for i in (1, 0))
        free = self.free[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1].T
        wanted = math.ceil(_RESOLVED / max(radius / self.resolution, 0.1))
        split = max(min(wanted, _SPLIT[0], math.isqrt(_SPLIT[1] // free.size)), 1)
        free = np.pad(free.repeat(split, axis=0).repeat(split, axis=1), _BORDER)
        corners = free[1:, 1:] & free[1:, :-1] & free[:-1, 1:] & free[:-1, :-1]
        excess = distance_transform_edt(corners) ** 2 - _VARIANCE
        depth = np.maximum(distance_transform_edt(~corners) - 1, 0) if corners.any() else 0
        cells = np.minimum(excess, np.sqrt(np.abs(excess))) - depth
        step = self.resolution / split
        low = (self.resolution * first + (1 - _BORDER) * step for first in (columns[0], rows[0]))
        return Table(name, step * cells, tuple(low), (step, step), (False, False))

    def local(self, x: sp.Expr, y: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        """A point of the world, in the grid's own frame."""
        *corner, yaw = self.origin
        numbers = *corner, math.cos(yaw), math.sin(yaw)
        x0, y0, cos, sin = (exact(number) for number in numbers)
        return cos * (x - x0) + sin * (y - y0), cos * (y - y0) - sin * (x - x0)


@dataclass(frozen=True, eq=False)
class Occupancy:
    """A map that still tells unknown cells from walls. It is laid out as a `Grid` is.

    A cell is FREE or UNKNOWN, and any other value is a wall.
    """

    cells: np.ndarray
    resolution: float
    origin: tuple[float, float, float]

    def grid(self, unknown_is_free: bool) -> Grid:
        """The map as a barrier sees it. It may have no free cell."""
        return Grid(free_cells(self.cells, unknown_is_free), self.resolution, self.origin)

    def same(self, other: "Occupancy") -> bool:
        """Whether both choices of `unknown` make the same grid of the two."""
        return all(self.grid(choice).same(other.grid(choice)) for choice in (False, True))


def free_cells(cells: ArrayLike, unknown_is_free: bool) -> np.ndarray:
    """Which of an OccupancyGrid's cells a robot may enter."""
    values = np.asarray(cells)
    return (values == FREE) | (unknown_is_free & (values == UNKNOWN))


def turn_warning(yaw: float) -> str:
    """What to tell the user of a map whose origin has this yaw; the empty string if none."""
    if abs(math.remainder(yaw, math.tau)) < _STRAIGHT:
        return ""
    return (
        f"the map's origin is turned by {yaw:.3g} rad. The barrier follows that turn, but AMCL "
        "ignores it, so its pose would not match the walls. Turn the image, and make the yaw 0"
    )


def check_size(width: int, height: int) -> None:
    if width * height > limits.MAP_CELLS:
        cause = f"has {width:,} × {height:,} cells, past the limit of {limits.MAP_CELLS:,}"
        raise ProblemFileError(f"{cause}; crop it, or make its cells larger")
