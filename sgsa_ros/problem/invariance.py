"""The proof that a tabulated safe set keeps its barrier.

Let the set be S = {B ≥ 0}, and let ψ₀ … ψᵣ₋₁ be those of the ordinary barrier with the same h,
margin and gain. Two claims are proved at every state of S where ψ₀ … ψᵣ₋₂ ≥ 0:

    containment:  ψᵣ₋₁ ≥ 0, so that h ≥ margin for as long as the state stays in S;
    feasibility:  some input within the limits has B' + gain·B ≥ 0, for every disturbance,
                  so that the law does keep it in S.

That input must also meet the constraint of each other barrier that depends on the set's states
alone, and in return only the states of their safe sets count.
"""

import numpy as np
import sympy as sp

from sgsa_ros.problem.barriers import BarrierFunction
from sgsa_ros.problem.control_problem import ControlProblem
from sgsa_ros.problem.feasibility import prove_feasible
from sgsa_ros.problem.safe_set import TabulatedSet, invariant_levels, with_gain
from sgsa_ros.problem.symbolic.branch_and_bound import Budget, Region
from sgsa_ros.problem.symbolic.inequalities import Failure, first_failure

CONTAINMENT, FEASIBILITY = 0, 1  # the indices of the claims in a `Failure`
# How far past the domain a proof reaches, in its widths. The filter lets a state leave the domain,
# so the claims must hold out there too; intervals cannot follow most of them to infinity.
REACH = 1e6
_OVERLAP = 0.01  # radians at either end of a turn, whose ends as floats leave a gap at the seam
_BOXES = {1: 200_000, 2: 200_000, 3: 200_000, 4: 30_000}  # by states: each takes tens of seconds
SET_WORK = 2e9  # for the proof of feasibility, likewise


def surroundings(problem: ControlProblem, states: list[int]) -> Region:
    """Those axes of the domain, each continued by `REACH` widths, or an angle's by a little."""
    beyond = np.where(problem.space.periodic, _OVERLAP, REACH * problem.space.widths)[states]
    core, x = problem.domain[states], [problem.equations.x[i] for i in states]
    return Region(x, core + np.outer(beyond, [-1, 1]), core)


def invariance_failure(problem: ControlProblem, b: int, table: TabulatedSet) -> Failure | None:
    """None if both claims are proved for the barrier b, whose set is `table`.

    The table's own box comes first, so a failure past it means that all is well within it.
    """
    e, barrier = problem.equations, problem.barrier_functions[b]
    wide = surroundings(problem, [*table.states])
    others = [other for other in _within(problem, set(wide.symbols)) if other is not barrier]
    constrained = [barrier, *others]
    contained = [with_gain(barrier, e, table.gain).psi[-1]]
    premises = [psi for each in constrained for psi in invariant_levels(each, e)]
    for ends in (np.where(table.periodic[:, None], wide.ends, table.ends), wide.ends):
        region = Region(wide.symbols, ends, wide.core)
        if failure := first_failure(contained, premises, region, _BOXES[len(table.states)]):
            return failure
        found = prove_feasible(problem, constrained, region, Budget(SET_WORK))
        if not found.proved:
            return Failure(found.points[0], FEASIBILITY, found.refuted)
    return None


def _within(problem: ControlProblem, symbols: set[sp.Symbol]) -> list[BarrierFunction]:
    """The barriers that have their constraint, and depend on no other state or parameter."""
    pairs = zip(problem.barrier_functions, problem.parametric.barrier_functions)
    return [
        barrier
        for barrier, parametric in pairs
        if barrier.gains
        and sp.Tuple(*parametric.psi, *parametric.a, parametric.b).free_symbols <= symbols
    ]
