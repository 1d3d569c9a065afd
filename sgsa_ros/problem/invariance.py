"""The proof that a tabulated safe set keeps its barrier.

Let the set be S = {B ≥ 0}, and let ψ₀ … ψᵣ₋₁ be those of the ordinary barrier with the same h,
margin and gain. Two claims are proved at every state of S where ψ₀ … ψᵣ₋₂ ≥ 0:

    containment:  ψᵣ₋₁ ≥ 0, so that h ≥ margin for as long as the state stays in S;
    feasibility:  some input within the limits has B' + gain·B ≥ 0, for every disturbance,
                  so that the law does keep it in S.

That input must also meet the constraint of each other barrier that depends on the set's states
alone, and in return only the states of their safe sets count.
"""

import itertools
from dataclasses import replace

import numpy as np
import sympy as sp

from sgsa_ros.problem.barriers import BarrierFunction
from sgsa_ros.problem.control_problem import ControlProblem
from sgsa_ros.problem.safe_set import TabulatedSet, with_gain
from sgsa_ros.problem.symbolic.branch_and_bound import Failure, Region, Witness, first_failure
from sgsa_ros.problem.symbolic.codegen import Formula

CONTAINMENT = 0  # the index of that claim in a `Failure`
# How far past the domain a proof reaches, in its widths. The filter lets a state leave the domain,
# so the claims must hold out there too; intervals cannot follow most of them to infinity.
REACH = 1e6
_OVERLAP = 0.01  # radians at either end of a turn, whose ends as floats leave a gap at the seam
_BOXES = {1: 200_000, 2: 200_000, 3: 200_000, 4: 30_000}  # by states: each takes tens of seconds
_INPUTS = 256  # tried in each box, on an even grid that holds the corners of the limits


def surroundings(problem: ControlProblem, states: list[int]) -> Region:
    """Those axes of the domain, each continued by `REACH` widths, or an angle's by a little."""
    beyond = np.where(problem.space.periodic, _OVERLAP, REACH * problem.space.widths)[states]
    core, x = problem.domain[states], [problem.equations.x[i] for i in states]
    return Region(x, core + np.outer(beyond, [-1, 1]), core)


def invariance_failure(problem: ControlProblem, b: int, table: TabulatedSet) -> Failure | None:
    """None if both claims are proved for the barrier b, whose set is `table`.

    The table's own box comes first, so a failure past it means that all is well within it.
    """
    e, barrier, wide = (
        problem.equations,
        problem.barrier_functions[b],
        surroundings(problem, [*table.states]),
    )
    others = [other for other in _within(problem, set(wide.symbols)) if other is not barrier]
    constrained = [barrier, *others]
    contained = [with_gain(barrier, e, table.gain).psi[-1]]
    met = [each.slack(e.u) for each in constrained]
    premises = [psi for each in constrained for psi in _kept_levels(problem, each)]
    witness, budget = _best_inputs(problem, constrained, wide), _BOXES[len(table.states)]
    for ends in (np.where(table.periodic[:, None], wide.ends, table.ends), wide.ends):
        region = Region(wide.symbols, ends, wide.core)
        if failure := first_failure(contained, premises, region, budget):
            return failure
        if failure := first_failure(met, premises, region, budget, witness):
            return replace(failure, claim=CONTAINMENT + 1 + failure.claim)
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


def _kept_levels(problem: ControlProblem, barrier: BarrierFunction) -> tuple[sp.Expr, ...]:
    """What stays non-negative. A table's own ψ₀ … ψᵣ₋₂ have its inset, which may be used up."""
    if not barrier.tabulated:
        return barrier.psi
    return (*with_gain(barrier, problem.equations, barrier.gains[0]).psi[:-1], barrier.psi[-1])


def _best_inputs(
    problem: ControlProblem, barriers: list[BarrierFunction], region: Region
) -> Witness:
    """Picks the input whose least slack is greatest. A poor pick can only fail the proof."""
    u = problem.equations.u
    used = [j for j in range(len(u)) if any(barrier.a[j] != 0 for barrier in barriers)]
    limits = problem.input_limits[used]
    count = max(2, int(_INPUTS ** (1 / max(len(used), 1))))
    lines = (np.linspace(low, high, count) for low, high in limits)
    inputs = np.array(list(itertools.product(*lines))).T  # (m, K)
    entries = [[*(barrier.a[j] for j in used), barrier.b] for barrier in barriers]
    formula = Formula([region.symbols], itertools.chain(*entries))

    def witness(points: np.ndarray) -> dict[sp.Symbol, np.ndarray]:
        values = formula(points.T).reshape(len(barriers), len(used) + 1, -1).swapaxes(1, 2)
        a, b = values[..., :-1], values[..., -1:]
        # Each slack is counted in what the inputs can add to it, since the h have different units.
        slacks = (a @ inputs + b) / (np.abs(a) @ np.diff(limits) + 1e-100)
        best = inputs[:, np.nan_to_num(slacks, nan=-np.inf).min(axis=0).argmax(axis=1)]
        return {u[j]: values for j, values in zip(used, best)}

    return witness
