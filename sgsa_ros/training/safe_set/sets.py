"""From a problem as it is read to one whose barriers without `alpha` have their constraints."""

import contextlib
from dataclasses import replace

import numpy as np

from sgsa_ros.errors import ResultError
from sgsa_ros.evaluation.adversarial import adversarial_runs, edge_states
from sgsa_ros.evaluation.progress import Progress, progress
from sgsa_ros.policy import Policy
from sgsa_ros.policy.bases.polynomial import Polynomial, monomials
from sgsa_ros.policy.value import ValueFunction
from sgsa_ros.problem import Problem, parse_problem
from sgsa_ros.problem.invariance import invariance_failure
from sgsa_ros.problem.safe_set import SafeSet, TabulatedSet, set_arrays
from sgsa_ros.problem.task import Setpoint
from sgsa_ros.training.safe_set.closed_form import closed_form_set
from sgsa_ros.training.safe_set.plan import Plan, plans
from sgsa_ros.training.safe_set.settings import DEFAULTS, Settings
from sgsa_ros.training.safe_set.tabulated import NO_ROOM, holding, tabulated_set

_SURVEY = 2**14  # states, at which the size of a set is measured to about 1%


def with_safe_sets(problem: Problem, shown: bool = False, settings: Settings = DEFAULTS) -> Problem:
    """`problem` read again with its computed sets; or itself, if it lacks none."""
    if problem.settled:
        return problem
    every, staged, sets, proved = plans(problem, settings), problem, {}, {}
    title = f"Computing the safe set of {problem.name}"
    with progress(title, len(every) + 2, shown) as bar, np.errstate(all="ignore"):
        for plan in every:
            b, sharing = plan.barrier, sum(len(p.states) == len(plan.states) for p in every)
            bar.stage(problem.barrier_functions[b].name)
            sets[b], proved[b] = _best_set(staged, plan, sharing)
            staged = holding(staged, b, sets[b])
            bar.advance()
        inner = _drawn_inwards(problem, sets, settings, bar)
        if any(inner[b] is not sets[b] for b in sets):  # a table's proof is for one inset only
            staged = _read_with(problem, inner, proved)
            for b, found in inner.items():
                if proved[b] and isinstance(found, TabulatedSet):
                    proved[b] = invariance_failure(staged, b, found) is None
        return _read_with(problem, inner, proved)


def _best_set(problem: Problem, plan: Plan, sharing: int) -> tuple[SafeSet, bool]:
    """The largest set that is proved invariant, or else an unproved table; and which of the two."""
    closed_form = closed_form_set(problem, plan)
    if closed_form is None:
        return tabulated_set(problem, plan, sharing)
    x = problem.space.scatter(_SURVEY).T
    kept = holding(problem, plan.barrier, closed_form).model.in_safe_set(x)
    if kept.sum() < plan.settings.nearly_all * problem.model.in_safe_set(x).sum():
        with contextlib.suppress(ResultError):
            table, proved = tabulated_set(problem, plan, sharing)
            if proved:
                return table, True
    return closed_form, True


def _read_with(bare: Problem, sets: dict[int, SafeSet], proved: dict[int, bool]) -> Problem:
    arrays = dict(bare.arrays)
    for b, found in sets.items():
        arrays |= set_arrays(found, b, proved.get(b, False))
    return parse_problem(bare.text, bare.name, bare.name, arrays)


def _drawn_inwards(
    bare: Problem, sets: dict[int, SafeSet], settings: Settings, bar: Progress
) -> dict[int, SafeSet]:
    """Each inset is raised until adversarial runs of the law use no more than half of it.

    The proof is for continuous feedback. These runs hold each command, as a real loop does, and
    they are the only test of a set that has no proof.
    """
    for _ in range(settings.checks):
        bar.stage("adversarial runs")
        problem = _read_with(bare, sets, {})
        _check_goal(problem)
        starts = edge_states(problem, settings.adversarial_runs)
        least = adversarial_runs(_filter_only(problem), starts).min(axis=0)
        used = {
            b: found.inset + bare.barrier_functions[b].margin - least[b]
            for b, found in sets.items()
        }
        failed = [b for b, found in sets.items() if used[b] > found.inset / 2]
        if not failed:
            return sets
        # Where the plant is unstable, a run that leaves the set by a hair ends far outside it.
        insets = {b: settings.inset_growth * min(used[b], sets[b].inset) for b in failed}
        sets = sets | {b: replace(sets[b], inset=inset) for b, inset in insets.items()}
        bar.advance()
    cause = f"held commands took h down to {least[failed[0]]:.3g} from within its computed set"
    raise ResultError(
        f"{bare.name}: barriers.{bare.barrier_functions[failed[0]].name}: {cause}. {NO_ROOM}"
    )


def _check_goal(problem: Problem) -> None:
    if not isinstance(problem.task, Setpoint):
        return
    conditions = problem.model.conditions(problem.goal, problem.steady_input)
    for barrier, condition in zip(problem.barrier_functions, conditions):
        if barrier.computed and condition < 0:
            cause = f"is too near the edge of the set computed for '{barrier.name}' to rest at"
            remedy = "move it away, make the domain smaller for a finer grid, or give an alpha"
            raise ResultError(f"{problem.name}: goal: {cause}; {remedy}")


def _filter_only(problem: Problem) -> Policy:
    """`Policy.filter` does not read V, so zero will do."""
    exponents = monomials(len(problem.trained.states), 2, 2)
    return Policy(ValueFunction(problem, Polynomial(exponents, np.zeros(len(exponents)))), {})
