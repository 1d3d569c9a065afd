"""A grid's nodes, and V read between them. Values are flat arrays, one entry a node."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
import scipy.sparse

from sgsa_ros.policy.bases.spline import Axis, Spline, transform
from sgsa_ros.training.grid.mesh import along

REAL = np.float32  # it halves the memory, and its rounding is far below the error of a grid


class Nodes:
    """The centres of a spline's B-splines within the domain. An angle's first is also its last."""

    def __init__(self, axes: Sequence[Axis]) -> None:
        self.axes = tuple(axes)
        self.lines = [axis.centres[1:-1] for axis in axes]
        self.shape = tuple(map(len, self.lines))
        self.count = math.prod(self.shape)
        self._strides = [math.prod(self.shape[i + 1 :]) for i in range(len(axes))]
        corners = np.array(list(itertools.product((0, 1), repeat=len(axes))))
        self._offsets = (corners @ self._strides).astype(np.int32)

    def locate(self, x: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Each point's cell, by its first corner, and its place in that cell, (n, N)."""
        corner, places = np.zeros(len(x[0]), np.int32), np.empty((len(x), len(x[0])), REAL)
        for i, (axis, line, values) in enumerate(zip(self.axes, self.lines, x)):
            if axis.periodic:
                values = values - math.tau * np.floor((values - line[0]) / math.tau)
            place = np.interp(np.nan_to_num(values), line, np.arange(len(line)))
            cell = np.minimum(place.astype(np.int32), len(line) - 2)
            corner += cell * self._strides[i]
            places[i] = place - cell
        return corner, places

    def read(self, values: np.ndarray, corner: np.ndarray, places: np.ndarray) -> np.ndarray:
        """The values interpolated multilinearly at the points that `locate` gave, (N,)."""
        corner = corner.astype(np.intp)
        parts = [values[offset:].take(corner) for offset in self._offsets]
        for place in places[::-1]:
            for low, high in zip(parts[::2], parts[1::2]):
                high -= low
                high *= place
                low += high
            parts = parts[::2]
        return parts[0]

    def matrix(
        self, corner: np.ndarray, places: np.ndarray, factor: np.ndarray
    ) -> scipy.sparse.csr_matrix:
        """The matrix (N, count) of `read`, with each row multiplied by its `factor`."""
        weights = factor[None]
        for place in places[::-1]:
            high = weights * place
            weights = np.concatenate([weights - high, high])
        columns = corner[:, None] + self._offsets
        starts = np.arange(0, columns.size + 1, len(self._offsets), dtype=np.int32)
        entries = weights.T.ravel(), columns.ravel(), starts
        return scipy.sparse.csr_matrix(entries, (len(corner), self.count))

    def excess(self, values: np.ndarray, corner: np.ndarray, places: np.ndarray) -> np.ndarray:
        """How far `read` lies above a smooth V, (N,): the numerical diffusion.

        At the place p in a cell of size Δ, that is ½ p (1 − p) Δ² V″, summed over the axes.
        """
        total, n = np.zeros(len(corner), REAL), len(self.axes)
        for i, (steps, gaps) in enumerate(self._differences(values)):
            cells = _limited_mean(_curvature(steps, gaps, i), i) * np.delete(gaps, [0, -1], i) ** 2
            padded = np.pad(cells, [(0, int(j == i)) for j in range(n)], "edge").ravel()
            across = self.read(padded, corner, places * (np.arange(n) != i)[:, None])
            total += places[i] * (1 - places[i]) / 2 * across
        return total

    def slopes(self, values: np.ndarray) -> list[np.ndarray]:
        """∇V at the nodes, by central differences."""
        return [
            (_neighbour_sums(steps, i) / _neighbour_sums(gaps, i)).ravel()
            for i, (steps, gaps) in enumerate(self._differences(values))
        ]

    def coefficients(self, values: np.ndarray) -> np.ndarray:
        """Of a spline through the values where they are smooth, and that adds no wiggle elsewhere.

        With the values themselves as coefficients, it would lie above them by its curvature. So on
        each axis  c = V − V″σ²/4,  where σ² is the variance of a B-spline's three inner knots. That
        is exact for a quadratic. V″ goes through a limiter, so a corner of V gets no correction.
        """
        c, n = values.reshape(self.shape).astype(float), len(self.axes)
        for i, (steps, gaps) in enumerate(self._differences(values)):
            bends = self._extended(_curvature(steps, gaps, i), i, level=True)
            inner_knots = np.lib.stride_tricks.sliding_window_view(self.axes[i].knots[2:-2], 3)
            variance = inner_knots.var(axis=1)
            c -= _limited_mean(_limited_mean(bends, i), i) * along(i, variance / 4, n)
        for i in range(n):
            c = self._extended(c, i)
        return c

    def sample(self, spline: Spline) -> np.ndarray:
        """The values at our nodes of a spline on any grid."""
        c = spline.coefficients
        for i, (old, line) in enumerate(zip(spline.axes, self.lines)):
            low = old.breaks[0]
            c = transform(c, i, old.basis(low + (line - low) % math.tau if old.periodic else line))
        return c.ravel().astype(REAL)

    def _extended(self, array: np.ndarray, i: int, level: bool = False) -> np.ndarray:
        """With one more value at either end of an axis: from round the turn, in line, or level."""
        if self.axes[i].periodic:
            return array.take(np.arange(-1, self.axes[i].cells + 2) % self.axes[i].cells, axis=i)
        ends = [(int(j == i),) * 2 for j in range(array.ndim)]
        if level:
            return np.pad(array, ends, "edge")
        return np.pad(array, ends, "reflect", reflect_type="odd")

    def _differences(self, values: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """Per axis, the steps of V and of x between neighbours, with one more at either end."""
        array = values.reshape(self.shape)
        return [
            (
                np.diff(self._extended(array, i), axis=i),
                along(i, np.diff(axis.centres).astype(REAL), array.ndim),
            )
            for i, axis in enumerate(self.axes)
        ]


def _neighbour_sums(array: np.ndarray, i: int) -> np.ndarray:
    return np.delete(array, 0, i) + np.delete(array, -1, i)


def _curvature(steps: np.ndarray, gaps: np.ndarray, i: int) -> np.ndarray:
    return 2 * np.diff(steps / gaps, axis=i) / _neighbour_sums(gaps, i)


def _limited_mean(array: np.ndarray, i: int) -> np.ndarray:
    """The harmonic mean of neighbours, and zero where their signs differ (van Leer's limiter)."""
    first, second = np.delete(array, -1, i), np.delete(array, 0, i)
    alike = np.sign(first) * np.sign(second) > 0
    return 2 * first * (second / np.where(alike, first + second, np.inf))
