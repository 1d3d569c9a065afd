"""The spline's values, and what the policy file keeps of it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sgsa_ros.policy.bases.base import Basis, Source, Stored
from sgsa_ros.policy.bases.polynomial import Polynomial
from sgsa_ros.policy.bases.spline import c_source, python_source
from sgsa_ros.policy.bases.spline.axis import Axis
from sgsa_ros.problem import ControlProblem
from sgsa_ros.problem.parsing import limits

_BATCH = 2**20  # coefficients that `at` gathers at once, which take 8 MB


@dataclass(frozen=True, eq=False)
class Spline(Basis):
    """W, with one axis for each state."""

    group = "spline"

    axes: tuple[Axis, ...]
    coefficients: np.ndarray  # c, with cells + 3 entries along each axis

    def at(self, problem: ControlProblem, x: np.ndarray, along: int | None = None) -> np.ndarray:
        n = len(self.axes)
        blocks = np.lib.stride_tricks.sliding_window_view(self.coefficients, [4] * n)
        results = []
        for points in np.array_split(x, 1 + len(x) * 4**n // _BATCH):
            cells = [axis.cell(column) for axis, column in zip(self.axes, points.T)]
            block = blocks[tuple(cells)]
            for i, (axis, cell) in enumerate(zip(self.axes, cells)):
                z = np.vander(points[:, i] - axis.breaks[cell], 4, increasing=True)
                if i == along:  # 1, z, z², z³ become 0, 1, 2z, 3z²
                    z = np.roll(z, 1, axis=1) * np.arange(4)
                weights = np.einsum("pjk,pk->pj", axis.pieces[cell], z)
                block = np.einsum("pj,pj...->p...", weights, block)
            results.append(block)
        return np.concatenate(results)

    def python(self, problem: ControlProblem, x: Sequence[str], wanted: Sequence[int]) -> Source:
        return python_source.source(self.axes, self.coefficients, x, wanted)

    def c(self, problem: ControlProblem, x: Sequence[str], wanted: Sequence[int]) -> Source:
        return c_source.source(self.axes, self.coefficients, x, wanted)

    def absorbing(self, problem: ControlProblem, other: Basis) -> "Spline | None":
        cubic = isinstance(other, Polynomial) and other.degree <= 3
        if cubic and len(self.axes) <= 2 and not problem.space.periodic.any():
            return self.plus(problem, other)
        return None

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
        periodic = problem.space.periodic.tolist()
        axes = tuple(Axis(stored(f"breaks_{i}", None), wraps) for i, wraps in enumerate(periodic))
        for axis, ends in zip(axes, problem.domain):
            if not (np.diff(axis.breaks) > 0).all() or (axis.breaks[[0, -1]] != ends).any():
                raise ValueError("the spline's breaks do not rise across the domain")
            slots = (axis.breaks - ends[0]) * axis.scale
            on_lattice = np.abs(slots - slots.round()).max() <= 1e-3
            fewest = 3 if axis.periodic else 1
            if not (fewest <= axis.cells <= limits.CELLS and on_lattice):
                raise ValueError("the spline's breaks are too many or few, or off their lattice")
        return cls(axes, stored("coefficients", *(axis.cells + 3 for axis in axes)))

    def describe(self) -> str:
        return f"{self.coefficients.size:,} B-splines"


def transform(array: np.ndarray, axis: int, matrix: np.ndarray) -> np.ndarray:
    """`matrix`, dense or sparse, applied along one axis."""
    front = np.moveaxis(array, axis, 0)
    product = matrix @ front.reshape(len(front), -1)
    return np.moveaxis(product.reshape(-1, *front.shape[1:]), 0, axis)
