"""From a problem's free space and its kinematics to the eikonal solution, a `Route`."""

import numpy as np
from scipy import ndimage

from sgsa_ros.policy.bases.route import Route
from sgsa_ros.policy.value import ValueFunction
from sgsa_ros.problem import TrainingProblem
from sgsa_ros.problem.maps.free_space import FreeSpace
from sgsa_ros.problem.task import TargetSet
from sgsa_ros.training.candidate import Candidate
from sgsa_ros.training.eikonal.front import FAR, solve_eikonal
from sgsa_ros.training.eikonal.kinematics import Kinematics
from sgsa_ros.training.eikonal.settings import DEFAULTS, Settings
from sgsa_ros.training.solver import Candidates, Report, Solver, WarmStart
from sgsa_ros.training.tilt import tilt

NAME = "route"  # in the policy's record


class EikonalSolver(Solver):
    """One candidate, for a problem that it `takes`. It needs no warm start."""

    def __init__(self, problem: TrainingProblem, settings: Settings = DEFAULTS) -> None:
        super().__init__(problem)
        self.settings = settings

    @property
    def budget(self) -> float:
        assert self.problem.free_space
        return 3e-6 * self.problem.free_space.clearance.size

    def candidates(self, start: WarmStart, report: Report) -> Candidates:
        solution = solve(self.problem, self.settings)
        report(NAME, 0.0, self.budget)
        yield Candidate(NAME, ValueFunction(self.problem, solution))


def takes(problem: TrainingProblem) -> bool:
    """Whether it is a base on a map with a goal in the plane, and no other basis is asked for."""
    free, task, training = problem.free_space, problem.task, problem.training
    if free is None or task.discount or training.basis or training.cells:
        return False
    if problem.attenuation or problem.saturation:
        return False
    any_heading = np.isinf(task.tolerance[problem.space.periodic]).all()
    return bool(any_heading) and Kinematics.of(problem, free.axes) is not None


def solve(problem: TrainingProblem, settings: Settings = DEFAULTS) -> Route:
    """V for a problem that this solver `takes`."""
    free = problem.free_space
    assert free
    base = Kinematics.of(problem, free.axes)
    assert base
    steered, position = base.aside is None, np.ix_(*free.lines)
    slowness = np.broadcast_to(base.slowness(position), free.clearance.shape)
    x = list(problem.goal)
    x[free.axes[0]], x[free.axes[1]] = position
    band = settings.steered_band_cells if steered else settings.sliding_band_cells
    near = np.clip(1 - free.clearance / (band * free.step), 0, 1)
    cost = free.step * slowness * (1 + tilt(problem, x) + settings.band_surcharge * near**2)
    D = _at_the_goal(problem, free, slowness)
    D = solve_eikonal(D, cost, free.joined & (D == FAR), settings.front_width)
    D = _filled(D, cost)
    low = free.lines[0][0], free.lines[1][0]
    if not steered:
        return Route(free.axes, low, free.step, D)
    D = ndimage.gaussian_filter(D, settings.blur_cells, mode="nearest")
    # One W serves the whole map. We take it where a metre has the median cost.
    middle = np.argsort(slowness[free.joined])[free.joined.sum() // 2]
    typical = tuple(line[i[middle]] for line, i in zip(free.lines, np.nonzero(free.joined)))
    return Route(free.axes, low, free.step, D, base.turning(typical, settings))


def _at_the_goal(problem: TrainingProblem, free: FreeSpace, slowness: np.ndarray) -> np.ndarray:
    """D where it is known, and `FAR` elsewhere. It falls on to the middle of a target set."""
    if isinstance(problem.task, TargetSet):
        return np.where(free.goal, slowness * free.beyond, FAR)
    # The LQR gives D at a setpoint and at its eight neighbours.
    D, around = np.full(slowness.shape, FAR), free.beyond < 1.5 * free.step
    around[[0, -1]] = around[:, [0, -1]] = False
    x = np.column_stack([line[i] for line, i in zip(free.lines, np.nonzero(around))])
    D[around] = problem.task.terminal_cost(x - problem.goal)
    return D


def _filled(D: np.ndarray, cost: np.ndarray) -> np.ndarray:
    """With D rising into every obstacle, so that the way down leads out of it."""
    depth, nearest = ndimage.distance_transform_edt(D == FAR, return_indices=True)
    return D[tuple(nearest)] + depth * cost[tuple(nearest)]
