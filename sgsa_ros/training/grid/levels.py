"""The coarse-to-fine driver: solve on one grid, and lay out a finer one from that solution."""

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from sgsa_ros.policy.bases.spline import Axis, Spline
from sgsa_ros.policy.value import ValueFunction
from sgsa_ros.problem import TrainingProblem
from sgsa_ros.training.candidate import Candidate
from sgsa_ros.training.grid.mesh import LEAST_CELLS, Density
from sgsa_ros.training.solver import Candidates, Report, Solver, WarmStart

MOST_GRID_STATES = 6  # with seven, even 8 cells an axis are 19 million coefficients

LevelReport = Callable[[float, float], None]  # the change of V in an iteration, and the work spent


class Level(NamedTuple):
    """One grid of a solver's sequence."""

    cells: float  # on an axis, as the geometric mean over the axes
    most_iterations: int = 0  # for a solver that does not work that out from the cells


@dataclass(frozen=True, eq=False)
class GridSolution:
    """What a solver found on one grid."""

    value: ValueFunction
    change: float  # of V in the last iteration, as a share of V
    spline: Spline  # the unknown that was solved for, which may be only a part of V
    mass: np.ndarray | None = None  # for each B-spline, how much of it lies in the safe set


class GridSolver(Solver):
    """One candidate for each of its `levels`. A subclass says where cells go, and solves a grid.

    Both steps get the warm start with the results of this solver's own candidates added, and the
    solution on the `coarser` grid, which is None on the first.
    """

    label: str  # how each candidate's name begins. Policy files hold it, so it cannot change.

    def __init__(
        self, problem: TrainingProblem, levels: Sequence[Level], part: slice = slice(None)
    ) -> None:
        """It solves only that `part` of the levels. The file's `cells` are for the last of all."""
        super().__init__(problem)
        self.levels, self._finest = levels[part], levels[-1]

    @abstractmethod
    def lay_out(self, level: Level, start: WarmStart, coarser: GridSolution | None) -> list[Axis]:
        """The grid of this level."""

    @abstractmethod
    def solve(
        self,
        level: Level,
        axes: list[Axis],
        start: WarmStart,
        coarser: GridSolution | None,
        report: LevelReport,
    ) -> GridSolution | None:
        """The solution on that grid, or None if the iteration diverged."""

    def candidates(self, start: WarmStart, report: Report) -> Candidates:
        solution = None
        for level in self.levels:
            axes = self.lay_out(level, start, solution)
            name = f"{self.label} on {'×'.join(str(axis.cells) for axis in axes)} cells"
            solution = self.solve(level, axes, start, solution, partial(report, name))
            if solution is None:
                return
            result = yield Candidate(name, solution.value, solution.change)
            start = replace(start, results=(*start.results, result))

    def cell_counts(self, level: Level, density: Density | None = None) -> list[int]:
        """By axis: in proportion to the file's `training.cells`, or else to the `density`."""
        problem = self.problem
        if not problem.training.cells:
            return (density or Density(problem.domain)).share(level.cells ** len(problem.states))
        counts = []
        for given, periodic in zip(problem.training.cells, problem.space.periodic):
            scaled = min(given, math.ceil(given * level.cells / self._finest.cells))
            counts.append(max(scaled, LEAST_CELLS if periodic else min(LEAST_CELLS, given)))
        return counts
