"""Upwind Galerkin on each grid level."""

import math

import numpy as np

from sgsa_ros.policy.bases.polynomial import Polynomial
from sgsa_ros.policy.bases.spline import Axis, Spline
from sgsa_ros.policy.value import ValueFunction
from sgsa_ros.problem import TrainingProblem
from sgsa_ros.problem.task import Setpoint
from sgsa_ros.training import memory
from sgsa_ros.training.grid.levels import GridSolution, GridSolver, Level, LevelReport
from sgsa_ros.training.grid.mesh import Density, refit
from sgsa_ros.training.grid.upwind_galerkin.iteration import UpwindIteration
from sgsa_ros.training.grid.upwind_galerkin.settings import DEFAULTS, Settings
from sgsa_ros.training.hamiltonian import Hamiltonian
from sgsa_ros.training.solver import WarmStart

_DIVERGED = 1e6  # a change of W, as a share of V
_FOLDED_STATES = 2  # up to this many, a grid is fine enough to carry V₀'s higher terms


class UpwindGalerkin(GridSolver):
    """V₀ is the warm start's series. Its latest result, if any, is a spline and a guess at V."""

    label = "march"

    def __init__(self, problem: TrainingProblem, settings: Settings = DEFAULTS) -> None:
        self.settings, n = settings, len(problem.states)
        super().__init__(problem, [Level(cells) for cells in settings.cells[n - 1]])
        memory.require_grid(problem, self.cell_counts(self.levels[-1]))
        self._hamiltonian: Hamiltonian | None = None

    @staticmethod
    def takes(problem: TrainingProblem) -> bool:
        """It needs a setpoint, and has no terms for an angle's seam or for a discount."""
        task = problem.task
        return isinstance(task, Setpoint) and not (problem.space.periodic.any() or task.discount)

    @property
    def budget(self) -> float:
        grids = map(self.cell_counts, self.levels)
        return sum(self._most_iterations(cells) * self._iteration_work(cells) for cells in grids)

    def lay_out(self, level: Level, start: WarmStart, coarser: GridSolution | None) -> list[Axis]:
        density = Density(self.problem.domain)
        if coarser and coarser.mass is not None:
            density = Density.of(coarser.spline, coarser.mass)
        cells = self.cell_counts(level, density)
        if start.from_rest:
            density = density.drawn_to(start.from_rest.states, start.from_rest.weights)
        return density.axes(cells)

    def solve(
        self,
        level: Level,
        axes: list[Axis],
        start: WarmStart,
        coarser: GridSolution | None,
        report: LevelReport,
    ) -> GridSolution | None:
        problem, settings, series = self.problem, self.settings, start.series
        assert series
        if self._hamiltonian is None or self._hamiltonian.base is not series:
            self._hamiltonian = Hamiltonian(problem, series)
        guess = refit(coarser.spline, axes) if coarser else self._first_guess(axes, start)
        iteration = UpwindIteration(self._hamiltonian, guess, settings)

        cells = [axis.cells for axis in axes]
        mean_V = float(problem.task.terminal_cost(problem.space.scatter(256) - problem.goal).mean())
        W, weights = iteration.spline, iteration.mass / iteration.mass.sum()
        for _ in range(self._most_iterations(cells)):
            iteration.advance(settings.steps_per_iteration)
            before, W = W, iteration.spline
            change = float((np.abs(W.coefficients - before.coefficients) * weights).sum()) / mean_V
            if not change < _DIVERGED:  # it may be NaN
                report(_DIVERGED, self._iteration_work(cells))
                return None
            report(change, self._iteration_work(cells))
            if change < settings.settled:
                break
        return GridSolution(self._value(series, iteration), change, W, iteration.mass)

    def _first_guess(self, axes: list[Axis], start: WarmStart) -> Spline:
        """W on the first grid: the warm start's V less V₀, or else zero."""
        V = start.latest.value.basis(Spline) if start.latest else None
        if V is None or start.series is None:
            return Spline(tuple(axes), np.zeros([axis.cells + 3 for axis in axes]))
        minus_series = Polynomial(start.series.exponents, -start.series.coefficients)
        return refit(V, axes).plus(self.problem, minus_series)

    def _value(self, series: Polynomial, iteration: UpwindIteration) -> ValueFunction:
        """V₀ + W. With few states we move V₀'s terms above degree 2 into W, for a faster law."""
        problem, W = self.problem, iteration.spline
        if len(problem.states) > _FOLDED_STATES:
            return ValueFunction(problem, series, W)
        higher = series.exponents.sum(axis=1) > 2
        W = W.plus(problem, Polynomial(series.exponents, series.coefficients * higher))
        iteration.pin(W.coefficients)
        quadratic = Polynomial(series.exponents[~higher], series.coefficients[~higher])
        return ValueFunction(problem, quadratic, W)

    def _most_iterations(self, cells: list[int]) -> int:
        settings = self.settings
        affordable = settings.point_updates * len(cells) / _point_count(cells)
        steps = min(settings.steps_per_cell * sum(cells), affordable)
        return max(settings.least_iterations, round(steps / settings.steps_per_iteration))

    def _iteration_work(self, cells: list[int]) -> float:
        """A rough model, which only the progress bar uses."""
        return self.settings.steps_per_iteration * (2e-4 + 1e-8 * len(cells) * _point_count(cells))


def _point_count(cells: list[int]) -> int:
    """Of the quadrature, which has two points in a cell along each axis."""
    return math.prod(2 * count for count in cells)
