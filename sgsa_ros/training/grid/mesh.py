"""Tensor-product grids: their tiles, and where to put the cells."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy.ndimage import gaussian_filter1d

from sgsa_ros.policy.bases.spline import SLOTS, Axis, Spline, transform
from sgsa_ros.problem import TrainingProblem
from sgsa_ros.problem.parsing import limits

_TILE_WORK = 500_000  # products in one contraction; past this BLAS starts threads, which only wait
_TILE_POINTS = 40_000  # so that a tile's arrays stay in the cache
LEAST_CELLS = 3  # with fewer, an axis has more B-splines than points, and the march can diverge
_FLOOR = 0.3  # of the mean density of cells: flat stretches still get some
_DRAWN = 0.3  # of the cells, by `drawn_to`
_CLOSING = 0.2  # and by `closing_on`
_BLUR = 0.06  # of an axis
_SAMPLES = 256
_TILT = 0.01  # of the running cost, across the domain


def along(axis: int, values: np.ndarray, n: int) -> np.ndarray:
    """`values` shaped to broadcast along one of n axes."""
    return values.reshape([-1 if i == axis else 1 for i in range(n)])


def tiles(cells: Sequence[int]) -> list[tuple[range, ...]]:
    """Boxes of cells that cover the grid, each small enough to work on at once."""
    parts = [1] * len(cells)
    while True:
        sizes = [math.ceil(count / part) for count, part in zip(cells, parts)]
        points = math.prod(2 * size for size in sizes)
        if points <= min(_TILE_POINTS, _TILE_WORK / (max(sizes) + 3)):
            break
        parts[int(np.argmax(sizes))] += 1
    cuts = [[count * k // part for k in range(part + 1)] for count, part in zip(cells, parts)]
    return list(
        itertools.product(*([range(*ends) for ends in itertools.pairwise(c)] for c in cuts))
    )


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
    """How many cells each stretch of each axis deserves: more where a coarser W bends."""

    def __init__(self, domain: np.ndarray, values: np.ndarray | None = None) -> None:
        self.domain = domain
        self.values = np.ones((len(domain), _SAMPLES)) if values is None else values

    @classmethod
    def of(cls, spline: Spline, mass: np.ndarray) -> "Density":
        """The root of the mean |∂²W| across the other axes, where `mass` says the grid is safe."""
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
        """With a share of each axis's cells moved to where the weighted `states` lie."""
        values = self.values.copy()
        for row, column, ends in zip(values, states.T, self.domain):
            counts = np.histogram(column, _SAMPLES, tuple(ends), weights=weights)[0]
            if counts.sum() > 0:
                _blend(row, gaussian_filter1d(counts, _SAMPLES * _BLUR), _DRAWN)
        return Density(self.domain, values)

    def closing_on(self, point: np.ndarray, tolerance: np.ndarray) -> "Density":
        """With cells that shrink towards a box, so that it spans a few however small it is."""
        values = self.values.copy()
        for row, centre, size, ends in zip(values, point, tolerance, self.domain):
            if size < math.inf:
                offsets = np.linspace(ends[0], ends[1], _SAMPLES + 1) - centre
                _blend(row, np.diff(np.arcsinh(offsets / size)), _CLOSING)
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


def tilt(problem: TrainingProblem, x: Sequence[np.ndarray]) -> np.ndarray:
    """A small share to add to the running cost, so that a start on a ridge picks a side."""
    lean = _TILT * np.cos(1 + 2.4 * np.arange(len(x))) / problem.space.widths
    errors = [values - goal for values, goal in zip(x, problem.goal)]
    errors = [np.sin(e) if i in problem.space.angles else e for i, e in enumerate(errors)]
    return np.asarray(sum(k * e for k, e in zip(lean, errors)))


def cells(
    problem: TrainingProblem, density: Density | None, level: float, finest: float
) -> list[int]:
    """Per axis, on one grid of a ladder whose `finest` has the file's `training.cells`, if any."""
    if given := problem.training.cells:
        scaled = (min(count, math.ceil(count * level / finest)) for count in given)
        least = [
            LEAST_CELLS if i in problem.space.angles else min(LEAST_CELLS, count)
            for i, count in enumerate(given)
        ]
        return list(map(max, scaled, least))
    return (density or Density(problem.domain)).share(level ** len(problem.states))


def describe(counts: Sequence[int]) -> str:
    return "×".join(map(str, counts)) + " cells"
