"""Where a tensor-product grid puts its cells, and how a spline moves from one grid to another."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.ndimage import gaussian_filter1d

from sgsa_ros.policy.bases.spline import SLOTS, Axis, Spline, transform
from sgsa_ros.problem.parsing import limits

LEAST_CELLS = 3  # with fewer, upwind Galerkin has more B-splines than points, and can diverge
_SAMPLES = 256  # of the density along an axis
# These are tuned. Each trades accuracy in one part of the domain against the rest.
_FLOOR = 0.3  # of the mean density, added everywhere so that flat stretches still get cells
_SHARE_TO_STATES = 0.3  # of the cells, moved by `drawn_to`
_SHARE_TO_TARGET = 0.2  # and by `closing_on`
_BLUR = 0.06  # of an axis: how far round a state `drawn_to` spreads its cells


def along(axis: int, values: np.ndarray, n: int) -> np.ndarray:
    """`values` shaped to broadcast along one of n axes."""
    return values.reshape([-1 if i == axis else 1 for i in range(n)])


def join_seams(axes: Sequence[Axis], array: np.ndarray) -> np.ndarray:
    """With the entries of B-splines that are one and the same, across an angle's seam, summed."""
    for i, axis in enumerate(axes):
        if axis.periodic:
            array = transform(array, i, (axis.spread @ axis.spread.T).astype(array.dtype))
    return array


def refit(spline: Spline, axes: Sequence[Axis]) -> Spline:
    """The nearest spline on other axes, by least squares."""
    c = spline.coefficients
    for i, (old, new) in enumerate(zip(spline.axes, axes)):
        points, fit = new.fitting
        c = transform(c, i, fit @ old.basis(points))
    return Spline(tuple(axes), c)


class Density:
    """How many cells each stretch of each axis deserves. By default they are even.

    `domain` is (n, 2), and `values` has one row of evenly spaced samples for each axis.
    """

    def __init__(self, domain: np.ndarray, values: np.ndarray | None = None) -> None:
        self.domain = domain
        self.values = np.ones((len(domain), _SAMPLES)) if values is None else values

    @classmethod
    def of(cls, spline: Spline, mass: np.ndarray) -> "Density":
        """Along axis i:  width·√(∫ |∂ᵢ²V|·mass ÷ the most that ∫ mass is),  over the other axes.

        The error in a cell grows as the curvature times the square of its size, so this evens the
        error out. `mass` has the shape of the coefficients, and is how much an error matters there.
        """
        domain, rows = np.array([axis.breaks[[0, -1]] for axis in spline.axes]), []
        for i, (axis, (low, high)) in enumerate(zip(spline.axes, domain)):
            points = axis.midpoints
            bend = np.abs(transform(spline.coefficients, i, axis.basis(points, 2)))
            weight = transform(mass, i, axis.basis(points))
            for j, other in enumerate(spline.axes):
                if j != i:
                    weight = weight * along(j, other.knots[4:] - other.knots[:-4], len(domain))
            others = tuple(j for j in range(len(domain)) if j != i)
            mean = (bend * weight).sum(axis=others) / weight.sum(axis=others).max()
            row = np.interp(np.linspace(low, high, _SAMPLES), points, np.sqrt(mean) * (high - low))
            rows.append(gaussian_filter1d(row, _SAMPLES / axis.cells / 2, mode="nearest"))
        values = np.array(rows)
        return cls(domain, values + _FLOOR * values.mean() + 1e-300)

    def drawn_to(self, states: np.ndarray, weights: np.ndarray) -> "Density":
        """With a share of each axis's cells moved to where the weighted `states` (N, n) lie."""
        values = self.values.copy()
        for row, column, ends in zip(values, states.T, self.domain):
            counts = np.histogram(column, _SAMPLES, tuple(ends), weights=weights)[0]
            if counts.sum() > 0:
                _blend(row, gaussian_filter1d(counts, _SAMPLES * _BLUR), _SHARE_TO_STATES)
        return Density(self.domain, values)

    def closing_on(self, point: np.ndarray, half_widths: np.ndarray) -> "Density":
        """With cells that shrink towards a box, so that it spans a few however small it is.

        The added density is 1/√(half-width² + distance²), whose integral is an arcsinh.
        An axis on which the box has no width, or no bound, stays as it is.
        """
        values = self.values.copy()
        for row, centre, size, ends in zip(values, point, half_widths, self.domain):
            if 0 < size < math.inf:
                offsets = np.linspace(ends[0], ends[1], _SAMPLES + 1) - centre
                _blend(row, np.diff(np.arcsinh(offsets / size)), _SHARE_TO_TARGET)
        return Density(self.domain, values)

    def share(self, total: float) -> list[int]:
        """Cells per axis, about `total` in all."""
        need = self.values.mean(axis=1)
        need = need / np.exp(np.log(need).mean())
        counts = need * total ** (1 / len(need))
        for _ in counts:  # what a flat axis must have anyway is taken from the others
            counts = np.maximum(counts, LEAST_CELLS)
            counts *= (total / counts.prod()) ** (1 / len(need))
        return [min(max(LEAST_CELLS, round(count)), limits.CELLS) for count in counts]

    def axes(self, cells: Sequence[int], angles: Sequence[int] = ()) -> list[Axis]:
        """Axes with these numbers of cells, each of which holds an equal share of the density.

        The breaks lie on a lattice of `SLOTS` points for each cell, as the law's lookup needs.
        """
        axes: list[Axis] = []
        for (low, high), row, count in zip(self.domain, self.values, cells):
            reach, spare = np.r_[0, np.cumsum(row)], (SLOTS - 1) * count  # each cell keeps one slot
            even = np.linspace(0, spare, _SAMPLES + 1)
            slots = np.interp(np.linspace(0, reach[-1], count + 1), reach, even).round().astype(int)
            lattice = np.linspace(low, high, SLOTS * count + 1)
            axes.append(Axis(lattice[slots + np.arange(count + 1)], len(axes) in angles))
        return axes


def _blend(density: np.ndarray, other: np.ndarray, share: float) -> None:
    """Spread a share of `density` as `other` is spread, in place."""
    density += share * (other * density.sum() / other.sum() - density)
