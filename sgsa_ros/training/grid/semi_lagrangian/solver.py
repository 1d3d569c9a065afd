"""Semi-Lagrangian policy iteration on each grid level."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from sgsa_ros.policy.bases.spline import Axis, Spline
from sgsa_ros.policy.value import ValueFunction
from sgsa_ros.problem import TrainingProblem
from sgsa_ros.problem.task import Setpoint
from sgsa_ros.training import memory
from sgsa_ros.training.candidate import CandidateResult
from sgsa_ros.training.grid.levels import GridSolution, GridSolver, Level, LevelReport
from sgsa_ros.training.grid.mesh import Density
from sgsa_ros.training.grid.semi_lagrangian.iteration import PolicyIteration, typical
from sgsa_ros.training.grid.semi_lagrangian.moves import directions
from sgsa_ros.training.grid.semi_lagrangian.settings import DEFAULTS, Settings
from sgsa_ros.training.hamiltonian import Hamiltonian
from sgsa_ros.training.riccati import Riccati
from sgsa_ros.training.solver import WarmStart

_SET_UP = 2  # the work of setting up a grid, in iterations


class SemiLagrangian(GridSolver):
    """It goes on from the warm start's results, if any, which are splines on coarser grids."""

    label = "sweep"

    def __init__(
        self, problem: TrainingProblem, settings: Settings = DEFAULTS, part: slice = slice(None)
    ) -> None:
        super().__init__(problem, settings.levels[len(problem.states) - 1], part)
        self.settings = settings
        moves = len(directions(len(problem.inputs)))
        size = memory.semi_lagrangian_bytes(problem, self._node_count(self.levels[-1]), moves)
        memory.require(problem, size, "training.cells")

    @property
    def budget(self) -> float:
        return sum(
            self._iteration_work(level) * (level.most_iterations + _SET_UP) for level in self.levels
        )

    def lay_out(self, level: Level, start: WarmStart, coarser: GridSolution | None) -> list[Axis]:
        problem = self.problem
        density = self._density(start.latest) if start.latest else Density(problem.domain)
        density = density.closing_on(problem.goal, problem.task.target)
        return density.axes(self.cell_counts(level, density), problem.space.angles)

    def solve(
        self,
        level: Level,
        axes: list[Axis],
        start: WarmStart,
        coarser: GridSolution | None,
        report: LevelReport,
    ) -> GridSolution | None:
        settings, work = self.settings, self._iteration_work(level)
        guess = start.latest.value.basis(Spline) if start.latest else None
        input_factor, P = self._lqr(axes, start.results)
        iteration = PolicyIteration(self._hamiltonian, axes, guess, input_factor, P, settings)
        for count in range(level.most_iterations):
            # Without a guess, V is still far from smooth when its diffusion would be estimated.
            change = iteration.advance(guess is not None and count in settings.diffusion_iterations)
            if not math.isfinite(change):
                return None
            report(change, work if count else work * (1 + _SET_UP))
            if change < settings.settled and count > settings.diffusion_iterations[0]:
                break
        spline = iteration.spline
        return GridSolution(ValueFunction(self.problem, spline), change, spline)

    @cached_property
    def _hamiltonian(self) -> Hamiltonian:
        return Hamiltonian(self.problem)

    @cached_property
    def _riccati(self) -> Riccati:
        return Riccati(self._hamiltonian)

    def _lqr(
        self, axes: Sequence[Axis], results: Sequence[CandidateResult]
    ) -> tuple[float, np.ndarray | None]:
        """The factor on R with which this grid resolves the inputs, and ∇²V at a setpoint."""
        if not isinstance(self.problem.task, Setpoint):
            return 1.0, None
        # Runs that circle until they are cut off are steered by the grid's error. The factor rises
        # after each grid where most do, and falls back half as fast after each where they do not.
        detuning, further = self.settings.detuning, 1.0
        for result in results:
            circling = np.mean(result.outcomes == "cut off") > 1 / 2
            further = further * detuning if circling else max(further / detuning**0.5, 1)
        sizes = np.array([np.diff(a.breaks)[a.cell(x)] for a, x in zip(axes, self.problem.goal)])
        needed = self._riccati.factor_that_saturates_at(self.settings.unsaturated_cells * sizes)
        return self._riccati.detuned(further * max(needed, 1))

    def _density(self, result: CandidateResult) -> Density:
        """More cells where the result's V bends, as a share of V, and where its runs spent time."""
        spline = result.value.basis(Spline)
        assert spline
        size = np.abs(spline.coefficients)
        safe, centres = np.ones(size.shape, bool), np.ix_(*(axis.centres for axis in spline.axes))
        for psi in self.problem.model.psi.compact(centres):
            safe &= psi >= 0
        if not safe.any():
            safe[...] = True
        mass = safe / (size + self.settings.relative_floor * typical(size[safe]) + 1e-30)
        return Density.of(spline, mass).drawn_to(*result.visits)

    def _node_count(self, level: Level) -> int:
        return math.prod(count + 1 for count in self.cell_counts(level))

    def _iteration_work(self, level: Level) -> float:
        """A rough model, which only the progress bar uses."""
        n, m = len(self.problem.states), len(self.problem.inputs)
        interpolation = 4e-9 * 2**n * (len(directions(m)) + 10)
        projection = 2e-8 * m * (len(self.problem.barrier_functions) + 2 * m)
        return 2e-3 + self._node_count(level) * (interpolation + projection + 1e-7 * n)
