"""The matrix-free march of W's coefficients towards the Galerkin solution on one grid.

    c += step · (Tᵀr − penalty · DᵀD c) / mass

with r the HJB residual at the quadrature points, D the second differences, and T the test
functions  τ (φ − τ F·∇φ),  which lean upstream along the closed-loop flow F. The time step
τ = 1 / (‖F/Δ‖ + v₀) is that of crossing one cell, so no part of this depends on the units.
"""

import functools
from collections.abc import Sequence

import numpy as np
import scipy.sparse

from sgsa_ros.policy.bases.spline import Axis, Spline, transform
from sgsa_ros.training.grid import mesh as grid
from sgsa_ros.training.grid.pin import Pin
from sgsa_ros.training.hamiltonian import Hamiltonian, HamiltonianSamples, dot

_STEP = 0.6
_PENALTY = 2e-4
_FACE_PENALTY = 1e-2  # in the end cells, where W has no data from beyond, and can run away
_LEAST_MASS = 0.25
_REAL = np.float32


class March:
    def __init__(self, terms: Hamiltonian, start: Spline) -> None:
        self.axes, self._c = start.axes, start.coefficients.astype(_REAL)
        boxes = grid.tiles([axis.cells for axis in self.axes])
        rules = [_Rule(axis) for axis in self.axes]
        self._tiles = [tile for box in boxes if (tile := _Tile(terms, rules, box)).weight.any()]
        self.mass = np.zeros_like(self._c)
        for tile in self._tiles:
            self.mass[tile.window] += tile.test(tile.weight)
        self._gain = _STEP / np.maximum(self.mass, _LEAST_MASS)
        self._smoothers = [_Smoother(self.axes, i) for i in range(len(self.axes))]
        self.pin = Pin(terms.problem, self.axes, np.zeros((len(self.axes),) * 2))
        self.pin(self._c)
        speeds = [tile.speeds(self._c) for tile in self._tiles]
        self._slowest = 0.1 * float(np.median(np.concatenate([*speeds, [0.0]]))) + 1e-30

    @property
    def spline(self) -> Spline:
        c = self._c.astype(float)
        self.pin(c)  # again, in double precision
        return Spline(self.axes, c)

    def advance(self, steps: int) -> None:
        with np.errstate(all="ignore"):  # a march that overflows loses to the other candidates
            for _ in range(steps):
                change = functools.reduce(np.add, (smooth(self._c) for smooth in self._smoothers))
                for tile in self._tiles:
                    change[tile.window] += tile.residual(self._c, self._slowest)
                self._c += self._gain * change
                self.pin(self._c)


class _Smoother:
    """c -> −penalty · DᵀD c along one axis, with D zero for a straight line on uneven cells."""

    def __init__(self, axes: Sequence[Axis], i: int) -> None:
        gaps = (axes[i].knots[4:-1] - axes[i].knots[1:-4]) / 3
        slopes = np.diff(np.eye(len(gaps) + 1), axis=0) / gaps[:, None]
        D = np.diff(slopes, axis=0) * np.minimum(gaps[1:], gaps[:-1])[:, None]
        penalty = np.r_[_FACE_PENALTY, np.full(len(D) - 2, _PENALTY), _FACE_PENALTY]
        self._i, self._matrix = i, scipy.sparse.csr_matrix(-(D.T * penalty) @ D, dtype=_REAL)

    def __call__(self, c: np.ndarray) -> np.ndarray:
        return transform(c, self._i, self._matrix)


class _Rule:
    """One axis's quadrature points, and its B-splines there."""

    def __init__(self, axis: Axis) -> None:
        self.cells, self.points = axis.cells, axis.midpoints
        self.values, self.slopes = (axis.basis(self.points, k).astype(_REAL) for k in (0, 1))
        self.crossings = np.repeat(1 / np.diff(axis.breaks), 2).astype(_REAL)


class _Tile:
    """A box of cells, with everything there that does not depend on the coefficients."""

    def __init__(self, terms: Hamiltonian, rules: Sequence[_Rule], box: Sequence[range]) -> None:
        problem, n = terms.problem, len(rules)
        self.window = tuple(slice(cells.start, cells.stop + 3) for cells in box)
        x, self._values, self._slopes, self._crossings = [], [], [], []
        self._faces: list[tuple[int, tuple[slice, ...], np.ufunc]] = []
        for i, (rule, cells, window) in enumerate(zip(rules, box, self.window)):
            points = slice(2 * cells.start, 2 * cells.stop)
            x.append(grid.along(i, rule.points[points], n))
            self._values.append(rule.values[points, window].copy())
            self._slopes.append(rule.slopes[points, window].copy())
            self._crossings.append(grid.along(i, rule.crossings[points], n))
            before = (slice(None),) * i
            self._faces += [(i, (*before, slice(1)), np.maximum)] * (cells.start == 0)
            self._faces += [(i, (*before, slice(-1, None)), np.minimum)] * (
                cells.stop == rule.cells
            )
        self._points = HamiltonianSamples(terms, x, _REAL)
        self.weight = self._points.safe * _REAL(0.5**n)
        tilt = grid.tilt(problem, x)
        self._source = (self._points.r0 + tilt * self._points.cost).astype(_REAL)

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
            scalar = _last(values, scalar) + (_last(slopes, rest.pop()) if rest else 0)
            rest = [_last(values, array) for array in rest]
        return scalar.reshape([window.stop - window.start for window in self.window])

    def _gradient(self, c: np.ndarray) -> list[np.ndarray]:
        plain = c[self.window]
        parts: list[np.ndarray] = []
        for values, slopes in zip(self._values, self._slopes):
            parts = [*(_first(values, part) for part in parts), _first(slopes, plain)]
            if len(parts) < len(self.window):
                plain = _first(values, plain)
        return [part.reshape(self._points.shape) for part in parts]

    def _flow(self, slope: Sequence[np.ndarray]) -> tuple[np.ndarray, list[np.ndarray]]:
        """The rest of r, and F with no part that leaves the domain: W is unknown out there."""
        d = self._points.step(slope)
        F = self._points.flow(d)
        paid = self._points.effort(d) + self._points.oppose(slope, F)
        for i, face, clip in self._faces:
            F[i][face] = clip(F[i][face], 0)
        return paid, F

    def _speed(self, F: Sequence[np.ndarray]) -> np.ndarray:
        rates = [component * crossing for component, crossing in zip(F, self._crossings)]
        return np.sqrt(dot(rates, rates))


def _first(matrix: np.ndarray, array: np.ndarray) -> np.ndarray:
    """Contract the first axis and put the result last: after n such turns the order is back."""
    return array.reshape(matrix.shape[1], -1).T @ matrix.T


def _last(matrix: np.ndarray, array: np.ndarray) -> np.ndarray:
    return matrix.T @ array.reshape(-1, matrix.shape[0]).T
