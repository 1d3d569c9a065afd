"""Sweeps on ever finer grids, each laid out from the one before."""

import math
from collections.abc import Iterator

import numpy as np

from sgsa_ros.policy.bases.spline import Spline
from sgsa_ros.policy.value import ValueFunction
from sgsa_ros.training import memory
from sgsa_ros.training.grid import mesh as grid
from sgsa_ros.training.grid.moves import directions
from sgsa_ros.training.grid.semi_lagrangian import Sweep, typical
from sgsa_ros.training.hamiltonian import Hamiltonian
from sgsa_ros.training.selection import CandidateResult, Selector
from sgsa_ros.training.solver import Report, Solver

# Per number of states: the mean number of cells an axis on each grid, and the most rounds there.
LADDERS = {
    1: ((32, 100), (128, 60), (512, 40)),
    2: ((24, 100), (56, 60), (128, 30), (280, 15)),
    3: ((12, 60), (24, 30), (40, 15), (60, 10), (88, 7)),
    4: ((7, 40), (12, 25), (18, 15), (25, 10), (31, 8)),
    5: ((5, 30), (7, 20), (10, 10), (13, 8)),
    6: ((4, 30), (5.4, 12), (7, 8), (8.3, 6)),
}
COARSE = 2  # grids
_NAME = "sweep on "
_CALMING = 8.0
_SETTLED = 5e-4
_SHARPENED = (1, 3)  # the rounds that estimate the smear; doing so in every one may never settle
_RELATIVE = 0.1  # of the typical V: below this, a bend counts for no more


class Sweeps(Solver):
    """It goes on from the judge's latest sweep, unless another candidate leaves nothing to gain."""

    def __init__(self, judge: Selector, report: Report, grids: slice = slice(None)) -> None:
        super().__init__(judge, report)
        ladder = LADDERS[len(self.problem.states)]
        self._grids, self._finest = ladder[grids], ladder[-1][0]
        nodes = math.prod(count + 1 for count in self._cells(self._grids[-1][0]))
        moves = len(directions(len(self.problem.inputs)))
        memory.require(
            self.problem, memory.sweep_bytes(self.problem, nodes, moves), "training.cells"
        )

    @property
    def budget(self) -> float:
        return sum(self._round(level) * (rounds + 2) for level, rounds in self._grids)

    def candidates(self) -> Iterator[tuple[str, ValueFunction]]:
        terms = Hamiltonian(self.problem)
        for level, rounds in self._grids:
            if self.judge.finished:
                return
            earlier = latest_sweep(self.judge)
            start = earlier.value.basis(Spline) if earlier else None
            density = self._density(earlier, start) if earlier and start else None
            density, task = density or grid.Density(self.problem.domain), self.problem.task
            density = density.closing_on(task.point, task.tolerance) if task.stops else density
            cells = self._cells(level, density)
            axes = density.axes(cells, self.problem.space.angles)
            sweep, name = Sweep(terms, axes, start, self._calming()), _NAME + grid.describe(cells)
            for count in range(rounds):
                change = sweep.advance(start is not None and count in _SHARPENED)
                if not math.isfinite(change):
                    return
                self.report(name, change, self._round(level) * (1 if count else 3))
                if change < _SETTLED and count > _SHARPENED[0]:
                    break
            value = ValueFunction(self.problem, sweep.spline)
            del sweep  # before the next, larger one is built
            yield name, value
            if (
                earlier
                and self.judge.trials[-1].agrees_with(earlier, on_average=True)
                and not self.problem.training.cells
            ):
                return

    def _calming(self) -> float:
        """Runs that circle for ever are steered by the grid's error: charge the inputs more."""
        factor = 1.0
        for trial in self.judge.trials:
            if trial.name.startswith(_NAME):
                circling = np.mean(trial.outcomes == "cut off") > 1 / 2
                factor = factor * _CALMING if circling else max(factor / _CALMING**0.5, 1)
        return factor

    def _cells(self, level: float, density: grid.Density | None = None) -> list[int]:
        return grid.cells(self.problem, density, level, self._finest)

    def _density(self, trial: CandidateResult, spline: Spline) -> grid.Density:
        """More cells where V bends, as a share of V, and where the last runs spent their time."""
        problem, size = self.problem, np.abs(spline.coefficients)
        safe, centres = np.ones(size.shape, bool), np.ix_(*(a.centres for a in spline.axes))
        for psi in problem.model.psi.compact(centres):
            safe &= psi >= 0
        safe |= not safe.any()
        mass = safe / (size + _RELATIVE * typical(size[safe]) + 1e-30)
        return grid.Density.of(spline, mass).drawn_to(*trial.visits)

    def _round(self, level: float) -> float:
        n, m = len(self.problem.states), len(self.problem.inputs)
        nodes = math.prod(count + 1 for count in self._cells(level))
        rows = len(self.problem.barriers) + 2 * m
        return 2e-3 + nodes * (4e-9 * 2**n * (len(directions(m)) + 10) + 2e-8 * m * rows + 1e-7 * n)


def latest_sweep(judge: Selector) -> CandidateResult | None:
    return next((trial for trial in judge.trials[::-1] if trial.name.startswith(_NAME)), None)
