"""One barrier's safe set on a grid, shrunk until it is proved invariant if that can be done."""

from dataclasses import replace

import numpy as np

from sgsa_ros.errors import ResultError
from sgsa_ros.problem import Problem
from sgsa_ros.problem.invariance import CONTAINMENT, invariance_failure
from sgsa_ros.problem.safe_set import SafeSet, TabulatedSet
from sgsa_ros.training.safe_set.game import Game, samples
from sgsa_ros.training.safe_set.plan import Plan

NO_ROOM = (
    "Check that the input_limits can outdo the drift and the disturbances, and that the domain "
    "holds the obstacle and the room to avoid it, and little more, since the grid may be too "
    "coarse; or give an alpha"
)


def holding(problem: Problem, b: int, found: SafeSet) -> Problem:
    """`problem`, with the constraint that holds `found` for its barrier b."""
    barriers = list(problem.barrier_functions)
    barriers[b] = found.holding(barriers[b], problem.equations, b)
    return replace(problem, barrier_functions=tuple(barriers))


def tabulated_set(problem: Problem, plan: Plan, sharing: int) -> tuple[TabulatedSet, bool]:
    """The set, and whether it is proved. `sharing` counts the tables of its dimension.

    Raises
    ------
    ResultError
        If there is no set, or if it holds unsafe states, as when an obstacle lies between nodes.
    """
    d, m, settings = len(plan.states), len(plan.inputs), plan.settings
    nodes = settings.moves / sharing / samples(m) ** m / 2 ** len(plan.disturbances)
    cells, closed = min(settings.cells[d - 1], int(nodes ** (1 / d))), np.zeros((d, 2), bool)
    closed, unproved = _with_unsafe_faces(problem, plan, cells, closed), []
    cautions = [each for each in settings.cautions if each <= settings.most_caution * cells]
    while cautions:
        try:
            table = _solve(problem, plan, cells, closed, cautions[0])
        except ResultError:
            if not cautions[0]:
                raise
            break
        failure = invariance_failure(holding(problem, plan.barrier, table), plan.barrier, table)
        if failure is None:
            return table, True
        past = _distances_past(table, failure.point) * ~closed
        if past.max() > 0:
            # The table says nothing of what lies past an open face. If the proof fails there, the
            # face is closed, and the set then keeps the state within it.
            closed = _with_unsafe_faces(problem, plan, cells, closed | (past == past.max()))
            continue
        if failure.refuted and failure.claim == CONTAINMENT:
            unsafe = zip((problem.states[i] for i in plan.states), failure.point)
        else:
            unproved.append(table)
        cautions = cautions[1:] if failure.refuted else []
    if unproved:
        return unproved[0], False
    place = ", ".join(f"{name} = {value:.4g}" for name, value in unsafe)
    cause = f"a grid of {cells} cells a side cannot resolve it near {place}"
    raise _error(problem, plan, cause, "Make the domain smaller, or give an alpha")


def _with_unsafe_faces(problem: Problem, plan: Plan, cells: int, closed: np.ndarray) -> np.ndarray:
    while True:
        coarse = Game(problem, plan, max(cells // plan.settings.coarsening, 4), cells, closed)
        coarse.solve()
        before, closed = closed, coarse.unsafe_faces()
        if (before == closed).all():
            return closed


def _solve(
    problem: Problem, plan: Plan, cells: int, closed: np.ndarray, caution: int
) -> TabulatedSet:
    game = Game(problem, plan, cells, cells, closed, caution)
    if not game.solve():
        raise _error(problem, plan, "the set that can be kept safe did not stop shrinking")
    found = game.result()
    if found.coefficients.max() <= found.inset:
        raise _error(problem, plan, "no state was found from which it can be kept for ever")
    return found


def _distances_past(table: TabulatedSet, point: np.ndarray) -> np.ndarray:
    """How far `point` lies past each low and high face, (d, 2), in cells; zero for an angle."""
    return (point[:, None] - table.ends) * [-1, 1] * (~table.periodic / table.step)[:, None]


def _error(problem: Problem, plan: Plan, cause: str, remedy: str = NO_ROOM) -> ResultError:
    name = problem.barrier_functions[plan.barrier].name
    return ResultError(f"{problem.name}: barriers.{name}: {cause}. {remedy}")
