"""V = V₀ + W, with W marched on ever finer grids, each laid out from the one before."""

import math
from collections.abc import Iterator

import numpy as np

from sgsa_ros.policy.bases.polynomial import Polynomial
from sgsa_ros.policy.bases.spline import Spline
from sgsa_ros.policy.value import ValueFunction
from sgsa_ros.problem import TrainingProblem
from sgsa_ros.training import memory
from sgsa_ros.training.grid import mesh as grid
from sgsa_ros.training.grid.semi_lagrangian_levels import latest_sweep
from sgsa_ros.training.grid.upwind_galerkin import March
from sgsa_ros.training.hamiltonian import Hamiltonian
from sgsa_ros.training.polynomial.nlqr import truncated
from sgsa_ros.training.selection import CandidateResult, Selector
from sgsa_ros.training.solver import Report, Solver

# Per number of states: the mean number of cells an axis on each grid.
LADDERS = {
    1: (16, 64, 128),
    2: (16, 32, 64, 100),
    3: (8, 14, 24, 38),
    4: (5, 8, 11, 15),
    5: (4, 6, 8.5),
    6: (3, 4.2, 5.4),
}
NAME = "march on "
UNSETTLED = 3e-2  # a last change above this means that no solution was found
_CLOSE = 0.05  # of the best cost: a march this near shows that a sweep would not do better
_EVEN = 4  # with more states than this, cells are too few to serve the whole box alike
_WORK = 6e7  # point updates on one grid, at most, for each state
_STRIDE = 20  # steps between two looks at the change
_SETTLED = 2e-4  # the mean change of W over a stride, as a share of the mean V
_PATIENCE = 25  # steps, at most, for each cell along each axis


class Marches(Solver):
    """Of higher order than the sweep where V is smooth. It starts from a good sweep, if any."""

    def __init__(self, judge: Selector, report: Report) -> None:
        super().__init__(judge, report)
        self._levels = LADDERS[len(self.problem.states)]
        memory.require_grid(self.problem, self._cells(self._levels[-1]))

    @staticmethod
    def takes(problem: TrainingProblem) -> bool:
        """It adds to the series about an LQR, which knows of no seam, goal set or discount."""
        task = problem.task
        return bool(task.lqr) and not (problem.space.angles or task.stops or task.discount)

    @property
    def budget(self) -> float:
        return sum(
            _strides(cells) * _stride_work(cells) for cells in map(self._cells, self._levels)
        )

    def candidates(self) -> Iterator[tuple[str, ValueFunction]]:
        problem, judge, base = self.problem, self.judge, self.judge.base
        assert base and judge.baseline
        if judge.finished:
            return
        n, terms, density = (
            len(problem.states),
            Hamiltonian(problem, base),
            grid.Density(problem.domain),
        )
        swept, spline, earlier = latest_sweep(judge), None, None
        for level in self._levels:
            cells = self._cells(level, density)
            if n > _EVEN:
                density = density.drawn_to(judge.from_rest.states, judge.from_rest.weights)
            start = Spline(tuple(density.axes(cells)), np.zeros([count + 3 for count in cells]))
            if spline:
                start = grid.refit(spline, start.axes)
            elif swept and swept.beats(judge.baseline) and (guess := swept.value.basis(Spline)):
                minus_base = Polynomial(base.exponents, -base.coefficients)
                start = grid.refit(guess, start.axes).plus(problem, minus_base)
            march, name = March(terms, start), NAME + grid.describe(cells)
            spline, change = self._settle(march, name)
            if not change < 1e6:
                return
            yield (
                name,
                _folded(problem, base, march) if n <= 2 else ValueFunction(problem, base, spline),
            )
            latest = judge.trials[-1]
            if earlier and not problem.training.cells:
                if latest.agrees_with(earlier):
                    break
                lost = judge.hopeless(earlier, latest)
                if lost or (swept and self._sweep_is_better(swept, latest, change)):
                    return
            density, earlier = grid.Density.of(spline, march.mass), latest
            del march  # before the next, larger one is built
        best = judge.best or latest
        close = best is not swept and latest.ratios(best).mean() < 1 + _CLOSE
        judge.finished = change < UNSETTLED and close and judge.loses_none(latest)

    def _sweep_is_better(
        self, swept: CandidateResult, latest: CandidateResult, change: float
    ) -> bool:
        """It is ahead of a march that does not settle; or runs need to be steered clear of
        infeasible states, which only the sweep does.
        """
        unsafe = latest.outcomes == "unsafe"
        avoidable = unsafe.any() and (unsafe & ~self.judge.doomed).any()
        return bool(
            avoidable or (change >= _SETTLED and swept.beats(latest) and swept is self.judge.best)
        )

    def _cells(self, level: float, density: grid.Density | None = None) -> list[int]:
        return grid.cells(self.problem, density, level, self._levels[-1])

    def _settle(self, march: March, name: str) -> tuple[Spline, float]:
        """March until W stops changing, blows up, or the work is spent; give its last change."""
        cells, task = [axis.cells for axis in march.axes], self.problem.task
        size = float(task.terminal_cost(self.problem.space.scatter(256) - task.point).mean())
        spline, weights = march.spline, march.mass / march.mass.sum()
        for _ in range(_strides(cells)):
            march.advance(_STRIDE)
            before, spline = spline, march.spline
            change = (
                float((np.abs(spline.coefficients - before.coefficients) * weights).sum()) / size
            )
            self.report(name, change if change < 1e6 else 1e6, _stride_work(cells))
            if not _SETTLED <= change < 1e6:
                break
        return spline, change


def _strides(cells: list[int]) -> int:
    affordable = _WORK * len(cells) / math.prod(2 * count for count in cells)
    return max(3, round(min(_PATIENCE * sum(cells), affordable) / _STRIDE))


def _stride_work(cells: list[int]) -> float:
    return _STRIDE * (2e-4 + 1e-8 * len(cells) * math.prod(2 * count for count in cells))


def _folded(problem: TrainingProblem, base: Polynomial, march: March) -> ValueFunction:
    """With V₀'s higher terms moved into W, which a fine grid can carry. The law is then faster."""
    higher = base.exponents.sum(axis=1) > 2
    spline = march.spline.plus(problem, Polynomial(base.exponents, base.coefficients * higher))
    march.pin(spline.coefficients)
    return ValueFunction(problem, truncated(base, 2), spline)
