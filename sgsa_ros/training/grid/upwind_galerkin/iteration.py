"""The steps of upwind Galerkin on one grid. The package's docstring has the equation."""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse

from sgsa_ros.policy.bases.spline import Axis, Spline, transform
from sgsa_ros.training.fields import dot
from sgsa_ros.training.grid.mesh import along
from sgsa_ros.training.grid.pin import Pin
from sgsa_ros.training.grid.upwind_galerkin.settings import DEFAULTS, Settings
from sgsa_ros.training.hamiltonian import Hamiltonian, HamiltonianSamples
from sgsa_ros.training.tilt import tilt

_TILE_WORK = 500_000  # products in one contraction; past this BLAS starts threads, which only wait
_TILE_POINTS = 40_000  # so that a tile's arrays stay in the cache
_REAL = np.float32


class UpwindIteration:
    """The coefficients of W on one grid, in single precision.

    `mass` has their shape, and is 1 for a B-spline that lies wholly in the safe set. `pin` sets W,
    ∇W and ∇²W to zero at the goal, where V₀ is exact.
    """

    def __init__(
        self, hamiltonian: Hamiltonian, guess: Spline, settings: Settings = DEFAULTS
    ) -> None:
        self.axes, self._c = guess.axes, guess.coefficients.astype(_REAL)
        rules = [_Rule(axis) for axis in self.axes]
        boxes = _boxes([axis.cells for axis in self.axes])
        tiles = (_Tile(hamiltonian, rules, box) for box in boxes)
        self._tiles = [tile for tile in tiles if tile.weight.any()]
        self.mass = np.zeros_like(self._c)
        for tile in self._tiles:
            self.mass[tile.window] += tile.test(tile.weight)
        self._gain = settings.step / np.maximum(self.mass, settings.least_mass)
        self._smoothers = [_Smoother(self.axes[i], i, settings) for i in range(len(self.axes))]
        self.pin = Pin(hamiltonian.problem, self.axes, np.zeros((len(self.axes),) * 2))
        self.pin(self._c)
        speeds = [tile.speeds(self._c) for tile in self._tiles]
        median_speed = float(np.median(np.concatenate([*speeds, [0.0]])))
        self._slowest = settings.least_speed * median_speed + 1e-30

    @property
    def spline(self) -> Spline:
        c = self._c.astype(float)
        self.pin(c)  # again, in double precision
        return Spline(self.axes, c)

    def advance(self, steps: int) -> None:
        with np.errstate(all="ignore"):  # the caller sees an overflow in the coefficients
            for _ in range(steps):
                change = functools.reduce(np.add, (smooth(self._c) for smooth in self._smoothers))
                for tile in self._tiles:
                    change[tile.window] += tile.residual(self._c, self._slowest)
                self._c += self._gain * change
                self.pin(self._c)


def _boxes(cells: Sequence[int]) -> list[tuple[range, ...]]:
    """Boxes of cells that cover the grid, each small enough to work on at once."""
    parts = [1] * len(cells)
    while True:
        sizes = [math.ceil(count / part) for count, part in zip(cells, parts)]
        points = math.prod(2 * size for size in sizes)
        if points <= min(_TILE_POINTS, _TILE_WORK / (max(sizes) + 3)):
            break
        parts[int(np.argmax(sizes))] += 1
    cuts = [[count * k // part for k in range(part + 1)] for count, part in zip(cells, parts)]
    spans = [[range(*ends) for ends in itertools.pairwise(axis_cuts)] for axis_cuts in cuts]
    return list(itertools.product(*spans))


class _Smoother:
    """c -> −smoothing · DᵀD c along one axis, with D zero for a straight line on uneven cells."""

    def __init__(self, axis: Axis, i: int, settings: Settings) -> None:
        gaps = (axis.knots[4:-1] - axis.knots[1:-4]) / 3  # between the B-splines' centres
        slopes = np.diff(np.eye(len(gaps) + 1), axis=0) / gaps[:, None]
        D = np.diff(slopes, axis=0) * np.minimum(gaps[1:], gaps[:-1])[:, None]
        face = settings.face_smoothing
        weights = np.r_[face, np.full(len(D) - 2, settings.smoothing), face]
        self._i, self._matrix = i, scipy.sparse.csr_matrix(-(D.T * weights) @ D, dtype=_REAL)

    def __call__(self, c: np.ndarray) -> np.ndarray:
        return transform(c, self._i, self._matrix)


class _Rule:
    """One axis's quadrature points, and its B-splines there."""

    def __init__(self, axis: Axis) -> None:
        self.cells, self.points = axis.cells, axis.midpoints
        self.values, self.slopes = (axis.basis(self.points, k).astype(_REAL) for k in (0, 1))
        self.crossings = np.repeat(1 / np.diff(axis.breaks), 2).astype(_REAL)


class _Face(NamedTuple):
    """The points of a tile that are next to one face of the domain."""

    axis: int
    points: tuple[slice, ...]
    inward: np.ufunc  # with zero, it keeps the part of the flow that points into the domain


class _Tile:
    """A box of cells, with everything there that does not depend on the coefficients."""

    def __init__(
        self, hamiltonian: Hamiltonian, rules: Sequence[_Rule], box: Sequence[range]
    ) -> None:
        problem, n = hamiltonian.problem, len(rules)
        self.window = tuple(slice(cells.start, cells.stop + 3) for cells in box)
        x, self._values, self._slopes, self._crossings = [], [], [], []
        self._faces: list[_Face] = []
        for i, (rule, cells, window) in enumerate(zip(rules, box, self.window)):
            points = slice(2 * cells.start, 2 * cells.stop)
            x.append(along(i, rule.points[points], n))
            self._values.append(rule.values[points, window].copy())
            self._slopes.append(rule.slopes[points, window].copy())
            self._crossings.append(along(i, rule.crossings[points], n))
            before = (slice(None),) * i
            if cells.start == 0:
                self._faces.append(_Face(i, (*before, slice(1)), np.maximum))
            if cells.stop == rule.cells:
                self._faces.append(_Face(i, (*before, slice(-1, None)), np.minimum))
        self._points = HamiltonianSamples(hamiltonian, x, _REAL)
        self.weight = self._points.safe * _REAL(0.5**n)
        self._source = (self._points.r0 + tilt(problem, x) * self._points.cost).astype(_REAL)

    def speeds(self, c: np.ndarray) -> np.ndarray:
        """‖F/Δ‖ at some of the safe points."""
        return self._speed(self._flow(self._gradient(c))[1])[self.weight > 0][::7]

    def residual(self, c: np.ndarray, slowest: float) -> np.ndarray:
        """Tᵀr for the coefficients in `window`."""
        slope = self._gradient(c)
        paid, F = self._flow(slope)
        r = self._source + dot(slope, F) + paid
        tau = 1 / (self._speed(F) + slowest)
        r *= tau * self.weight
        upstream = -tau * r
        return self.test(r, [upstream * component for component in F])

    def test(self, scalar: np.ndarray, vector: Sequence[np.ndarray] = ()) -> np.ndarray:
        """Σ φ·scalar + ∇φ·vector over the points, for each φ: `_gradient`, transposed."""
        rest = list(vector)
        for values, slopes in zip(self._values[::-1], self._slopes[::-1]):
            scalar = _contract_last(values, scalar) + (
                _contract_last(slopes, rest.pop()) if rest else 0
            )
            rest = [_contract_last(values, array) for array in rest]
        return scalar.reshape([window.stop - window.start for window in self.window])

    def _gradient(self, c: np.ndarray) -> list[np.ndarray]:
        """∇W at the points. We contract one axis at a time, and share the partial results."""
        plain = c[self.window]
        parts: list[np.ndarray] = []
        for values, slopes in zip(self._values, self._slopes):
            parts = [
                *(_contract_first(values, part) for part in parts),
                _contract_first(slopes, plain),
            ]
            if len(parts) < len(self.window):
                plain = _contract_first(values, plain)
        return [part.reshape(self._points.shape) for part in parts]

    def _flow(self, slope: Sequence[np.ndarray]) -> tuple[np.ndarray, list[np.ndarray]]:
        """The rest of r, and F with no part that leaves the domain: W is unknown out there."""
        d = self._points.step(slope)
        F = self._points.flow(d)
        paid = self._points.effort(d) + self._points.add_adversary(slope, F)
        for axis, points, inward in self._faces:
            F[axis][points] = inward(F[axis][points], 0)
        return paid, F

    def _speed(self, F: Sequence[np.ndarray]) -> np.ndarray:
        rates = [component * crossing for component, crossing in zip(F, self._crossings)]
        return np.sqrt(dot(rates, rates))


def _contract_first(matrix: np.ndarray, array: np.ndarray) -> np.ndarray:
    """Contract the first axis and put the result last: after n such turns the order is back."""
    return array.reshape(matrix.shape[1], -1).T @ matrix.T


def _contract_last(matrix: np.ndarray, array: np.ndarray) -> np.ndarray:
    """The transpose of `_contract_first`: contract the last axis, and put the result first."""
    return matrix.T @ array.reshape(-1, matrix.shape[0]).T
