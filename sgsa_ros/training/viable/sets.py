"""From a problem as it is read to one whose barriers without `alpha` have their rows."""

from dataclasses import replace

import numpy as np

from sgsa_ros.errors import ResultError
from sgsa_ros.evaluation.hostile import edge_states, hostile_runs
from sgsa_ros.evaluation.progress import Progress, progress
from sgsa_ros.policy import Policy
from sgsa_ros.policy.bases.polynomial import Polynomial, monomials
from sgsa_ros.policy.value import ValueFunction
from sgsa_ros.problem import Problem, parse_problem
from sgsa_ros.problem.viable import ViableSet
from sgsa_ros.training.viable.game import Game, samples
from sgsa_ros.training.viable.plan import Plan, plans

_CELLS = {1: 400, 2: 200, 3: 64, 4: 28}  # on each axis, at most
_MOVES = 6.4e6  # nodes times inputs times disturbances, shared by the tables of one dimension
_COARSE = 3  # times fewer cells, to find the faces that must be closed
_RUNS = 128
_CHECKS = 8
_GROWTH = 2.5  # the most by which one check multiplies an inset
_NO_ROOM = (
    "Check that the input_limits can outdo the drift and the disturbances, and that the domain "
    "holds the obstacle and the room to avoid it, and little more, since the grid may be too "
    "coarse; or give an alpha"
)


def with_viable_sets(problem: Problem, shown: bool = False) -> Problem:
    """`problem` read again with its computed sets; or itself, if it lacks none."""
    if problem.settled:
        return problem
    every, staged, sets = plans(problem), problem, {}
    title = f"Computing the safe set of {problem.name}"
    with progress(title, len(every) + 2, shown) as bar, np.errstate(all="ignore"):
        for plan in every:
            b, barriers = plan.barrier, list(staged.barriers)
            bar.stage(barriers[b].name)
            sets[b] = _solve(staged, plan, sum(len(p.states) == len(plan.states) for p in every))
            barriers[b] = sets[b].holding(barriers[b], problem.equations, b)
            staged = replace(staged, barriers=tuple(barriers))
            bar.advance()
        return _checked(problem, sets, bar)


def _solve(problem: Problem, plan: Plan, sharing: int) -> ViableSet:
    d, m = len(plan.states), len(plan.inputs)
    nodes = _MOVES / sharing / samples(m) ** m / 2 ** len(plan.disturbances)
    cells = min(_CELLS[d], int(nodes ** (1 / d)))
    closed = np.zeros((d, 2), bool)
    while True:
        coarse = Game(problem, plan, max(cells // _COARSE, 4), cells, closed)
        coarse.solve()
        before, closed = closed, coarse.unsafe_faces()
        if (before == closed).all():
            break
    game, name = Game(problem, plan, cells, cells, closed), problem.barriers[plan.barrier].name
    if not game.solve():
        cause = "the set that can be kept safe did not stop shrinking"
        raise ResultError(f"{problem.name}: barriers.{name}: {cause}. {_NO_ROOM}")
    found = game.result()
    if found.coefficients.max() <= found.inset:
        cause = "no state was found from which it can be kept for ever"
        raise ResultError(f"{problem.name}: barriers.{name}: {cause}. {_NO_ROOM}")
    return found


def _checked(bare: Problem, sets: dict[int, ViableSet], bar: Progress) -> Problem:
    """Each inset is raised until hostile runs of the law use no more than half of it."""
    for _ in range(_CHECKS):
        bar.stage("hostile runs")
        arrays = {key: a for b, found in sets.items() for key, a in found.arrays(b).items()}
        problem = parse_problem(bare.text, bare.name, bare.name, bare.arrays | arrays)
        _check_goal(problem)
        least = hostile_runs(_filter_only(problem), edge_states(problem, _RUNS)).min(axis=0)
        used = {b: found.inset + bare.barriers[b].margin - least[b] for b, found in sets.items()}
        failed = [b for b, found in sets.items() if used[b] > found.inset / 2]
        if not failed:
            return problem
        # Where the plant is unstable, a run that leaves the set by a hair ends far outside it.
        insets = {b: _GROWTH * min(used[b], sets[b].inset) for b in failed}
        sets = sets | {b: replace(sets[b], inset=inset) for b, inset in insets.items()}
        bar.advance()
    cause = f"hostile inputs took h down to {least[failed[0]]:.3g} from within its computed set"
    raise ResultError(f"{bare.name}: barriers.{bare.barriers[failed[0]].name}: {cause}. {_NO_ROOM}")


def _check_goal(problem: Problem) -> None:
    if problem.task.regulator is None or not problem.task.ends:
        return
    conditions = problem.model.conditions(problem.goal, problem.steady_input)
    for barrier, condition in zip(problem.barriers, conditions):
        if barrier.computed and condition < 0:
            cause = f"is too near the edge of the set computed for '{barrier.name}' to rest at"
            remedy = "move it away, make the domain smaller for a finer grid, or give an alpha"
            raise ResultError(f"{problem.name}: goal: {cause}; {remedy}")


def _filter_only(problem: Problem) -> Policy:
    """`Policy.filter` does not read V, so zero will do."""
    exponents = monomials(len(problem.trained.states), 2, 2)
    return Policy(ValueFunction(problem, Polynomial(exponents, np.zeros(len(exponents)))), {})
