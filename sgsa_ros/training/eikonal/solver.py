"""From a problem's floor and its kinematics to a `Route`."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from sgsa_ros.policy.bases.route import Route
from sgsa_ros.policy.value import ValueFunction
from sgsa_ros.problem import TrainingProblem
from sgsa_ros.problem.maps.free_space import FreeSpace
from sgsa_ros.training.eikonal.eikonal import FAR, spread
from sgsa_ros.training.eikonal.kinematics import Kinematics
from sgsa_ros.training.grid import mesh as grid
from sgsa_ros.training.solver import Solver

NAME = "route"
_BAND = 0.5, 1.5  # cells from a barrier within which a metre costs more: sliding, and steered
_DEARER = 0.5  # by this share, at the barrier
_BLUR = 1.0  # cells: the bearing of ∇D must be smooth, since a heading follows it


class Routes(Solver):
    """No other solver is tried unless the route loses a start."""

    @property
    def budget(self) -> float:
        assert self.problem.free_space
        return 3e-6 * self.problem.free_space.clearance.size

    def candidates(self) -> Iterator[tuple[str, ValueFunction]]:
        route = find_route(self.problem)
        self.report(NAME, 0.0, self.budget)
        yield NAME, ValueFunction(self.problem, route)
        self.judge.finished = self.judge.loses_none(self.judge.trials[-1])


def takes(problem: TrainingProblem) -> bool:
    """Whether it is a base on a map with a goal in the plane, and no other basis is asked for."""
    floor, task, training = problem.free_space, problem.task, problem.training
    if floor is None or task.discount or training.basis or training.cells:
        return False
    if problem.opponent or problem.curves:
        return False
    free = np.isinf(task.tolerance[list(problem.space.angles)]).all()
    return bool(free) and Kinematics.of(problem, floor.axes) is not None


def find_route(problem: TrainingProblem) -> Route:
    floor = problem.free_space
    assert floor and (base := Kinematics.of(problem, floor.axes))
    steered, position = base.aside is None, np.ix_(*floor.lines)
    slowness = np.broadcast_to(base.slowness(position), floor.clearance.shape)
    middle = np.argsort(slowness[floor.joined])[floor.joined.sum() // 2]
    typical = tuple(line[i[middle]] for line, i in zip(floor.lines, np.nonzero(floor.joined)))
    x = list(problem.goal)
    x[floor.axes[0]], x[floor.axes[1]] = position
    near = np.clip(1 - floor.clearance / (_BAND[steered] * floor.step), 0, 1)
    cost = floor.step * slowness * (1 + grid.tilt(problem, x) + _DEARER * near**2)
    D = _at_the_goal(problem, floor, slowness)
    D = _filled(spread(D, cost, floor.joined & (D == FAR)), cost)
    low = floor.lines[0][0], floor.lines[1][0]
    if not steered:
        return Route(floor.axes, low, floor.step, D)
    D = ndimage.gaussian_filter(D, _BLUR, mode="nearest")
    return Route(floor.axes, low, floor.step, D, base.turning(typical))


def _at_the_goal(problem: TrainingProblem, floor: FreeSpace, slowness: np.ndarray) -> np.ndarray:
    """D where it is known, and `FAR` elsewhere. It goes on falling to the middle of a goal set."""
    if problem.task.stops:
        return np.where(floor.goal, slowness * floor.beyond, FAR)
    D, around = np.full(slowness.shape, FAR), floor.beyond < 1.5 * floor.step
    around[[0, -1]] = around[:, [0, -1]] = False
    x = np.column_stack([line[i] for line, i in zip(floor.lines, np.nonzero(around))])
    D[around] = problem.task.terminal_cost(x - problem.goal)
    return D


def _filled(D: np.ndarray, cost: np.ndarray) -> np.ndarray:
    """With D rising into every obstacle, so that the way down leads out of it."""
    depth, nearest = ndimage.distance_transform_edt(D == FAR, return_indices=True)
    return D[tuple(nearest)] + depth * cost[tuple(nearest)]
