"""The proof that h stays non-negative when each command is held, and acts late.

A run starts where every ψ ≥ 0. The claim is that it never leaves the larger set W, where every
ψ ≥ −ε, with the ε of `depths.py`. On W, h ≥ 0. A run could only leave W by a barrier's last ψ
falling through its depth, and `shortfall.py` rules that out for every command that met the
constraint when it was computed. So the claim holds for the policy and for the filter alike.

Within a margin a step may be infeasible, though none is in the guaranteed set. One of these must
then be proved, and the statement says which:

1. Every step in W is feasible.
2. The least violation will do, because each barrier that may be infeasible has its inputs to
   itself, and so gets the input that pushes hardest.
3. With zero for every input that acts on a barrier, no last ψ can fall at its depth.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import sympy as sp

from sgsa_ros.evaluation.proof.depths import depths, margin_for
from sgsa_ros.evaluation.proof.scope import Extent, Scope, influences
from sgsa_ros.evaluation.proof.shortfall import Fall, Shortfall
from sgsa_ros.problem import ControlProblem
from sgsa_ros.problem.feasibility import coupled, levels_of, prove_feasible
from sgsa_ros.problem.jumps import possible_jumps
from sgsa_ros.problem.safe_set import with_gain
from sgsa_ros.problem.symbolic.branch_and_bound import Budget, Region
from sgsa_ros.problem.symbolic.inequalities import first_failure
from sgsa_ros.problem.symbolic.parts import symbols_in

# Of the domain's widths: how far a face is moved to find the edge of W. A margin that reaches past
# the domain would otherwise be proved by the assumption that no run goes there.
_RIMS = (1e-6, 0.03, 0.3)
_BOXES = 100_000  # for each inequality: a second or so
_SIDE_SHARE = 0.2  # of the budget, for each proof that is only the first of several alternatives

# Why it is not proved.
NO_LIMITS, JUMP, MARGIN = "no limits", "jump", "margin"
INFEASIBLE_STEPS, CONTAINMENT = "infeasible steps", "containment"


@dataclass(frozen=True)
class Timing:
    """In seconds. Each is an upper bound, so jitter within it is covered."""

    period: float
    delay: float


@dataclass(frozen=True, eq=False)
class Held:
    """What was found. It is proved unless there is a `cause`.

    Attributes
    ----------
    barriers : tuple of int
        The barrier functions that the cause concerns.
    on_infeasible : str
        The value of the controller's parameter that the proof needs, or empty if any will do.
    margins : dict
        For the cause `MARGIN`, about what each of `barriers` would need.
    excess : float
        Likewise, the greatest ratio of a shortfall to what its margin allows.
    """

    scope: Scope
    cause: str = ""
    barriers: tuple[int, ...] = ()
    on_infeasible: str = ""
    margins: dict[int, float] = field(default_factory=dict)
    excess: float = math.inf
    undecided_share: float = 1.0

    @property
    def proved(self) -> bool:
        return not self.cause


def prove_held(problem: ControlProblem, extent: Extent, timing: Timing, budget: Budget) -> Held:
    """Decide the module's claim. Feasibility in the guaranteed set is no part of it."""
    loop = _HeldLoop(problem, timing)
    scope, every = extent.scope(problem, loop.levels, _RIMS), range(len(problem.barrier_functions))
    if unlimited_inputs(problem):
        return Held(scope, NO_LIMITS, tuple(every))
    if any(possible_jumps(problem, extent.values(problem), [loop.premises(i) for i in every])):
        return Held(scope, JUMP, tuple(every))
    return loop.prove(scope, budget)


def without_assumption(
    problem: ControlProblem, extent: Extent, timing: Timing, held: Held, budget: Budget
) -> Held:
    """`held`, which is proved; or the same for runs that leave the domain, if that can be too."""
    if not held.scope.assumed:
        return held
    wide = _HeldLoop(problem, timing).prove(extent.everywhere, budget)
    return wide if wide.proved and wide.on_infeasible == held.on_infeasible else held


def unlimited_inputs(problem: ControlProblem) -> list[str]:
    """The names of those that lack a limit, and can reach a barrier."""
    reaching = influences(problem)
    inputs = zip(problem.inputs, problem.equations.u, problem.input_limits)
    return [name for name, u, ends in inputs if u in reaching and not np.isfinite(ends).all()]


class _HeldLoop:
    def __init__(self, problem: ControlProblem, timing: Timing) -> None:
        self._problem, self._timing = problem, timing
        self._barriers = problem.parametric.barrier_functions
        self._depths = [depths(barrier) for barrier in self._barriers]
        self._within = [own[:-1] for own in self._depths]
        self._levels = levels_of(problem, self._barriers, self._within)
        self.levels = [level for own in self._levels for level in own]

    def prove(self, scope: Scope, budget: Budget) -> Held:
        every, region = tuple(range(len(self._barriers))), scope.region
        if escaping := tuple(i for i in every if not self._is_contained(i, region)):
            return Held(scope, CONTAINMENT, escaping)
        side = _SIDE_SHARE * budget.left
        held = self._within_margins(every, scope, budget.part(budget.left - 2 * side))
        if not held.proved:
            return held
        infeasible = self._possibly_infeasible(region, budget.part(side))
        if not infeasible:
            return held
        doubtful = tuple(i for group in infeasible for i in group)
        alone = all(len(group) == 1 for group in infeasible)
        if alone and self._within_margins(doubtful, scope, budget.part(side), True).proved:
            return replace(held, on_infeasible="least_violation")
        if self._can_stand_still(region):
            return replace(held, on_infeasible="partial_stop")
        return Held(scope, INFEASIBLE_STEPS, doubtful)

    def _within_margins(
        self, chosen: tuple[int, ...], scope: Scope, budget: Budget, least_violation: bool = False
    ) -> Held:
        """Whether no shortfall of the `chosen` barriers is more than its margin allows."""
        margins: dict[int, float] = {}
        excess = share = 0.0
        for done, i in enumerate(chosen):
            part = budget.part(budget.left / (len(chosen) - done))
            for order, found in self._shortfalls(i, scope.region, part, least_violation):
                if not found.bound < (allowed := self._depths[i][order]):
                    needed = margin_for(self._barriers[i], order, found.bound)
                    margins[i] = max(margins.get(i, 0.0), needed)
                    excess = max(excess, found.bound / allowed if allowed else math.inf)
                    share += found.undecided_share
        cause = MARGIN if margins else ""
        return Held(scope, cause, tuple(margins), "", margins, excess, min(share, 1.0))

    def _shortfalls(
        self, i: int, region: Region, budget: Budget, least_violation: bool
    ) -> Iterator[tuple[int, Shortfall]]:
        """Before the first command acts, and after; each with the order of the ε that covers it."""
        problem, timing = self._problem, self._timing
        barrier, own = self._barriers[i], self._depths[i]
        r, slack = barrier.degree, barrier.slack(problem.equations.u)
        if timing.delay and not least_violation:
            fall = Fall(problem, barrier, barrier.psi[-1], own[r - 1], self.levels, region)
            part = budget.part(_SIDE_SHARE * budget.left)
            yield r - 1, fall.shortfall(0.0, timing.delay, own[r - 1], part)
        fall = Fall(problem, barrier, slack, own[r - 1], self.levels, region, least_violation)
        yield r, fall.shortfall(timing.period, timing.delay, own[r], budget)

    def _possibly_infeasible(self, region: Region, budget: Budget) -> list[tuple[int, ...]]:
        """The groups of coupled barriers whose constraints are not proved feasible all over W."""
        groups, doubtful = coupled(self._barriers), []
        for done, group in enumerate(groups):
            part = budget.part(budget.left / (len(groups) - done))
            found = prove_feasible(
                self._problem, self._barriers, region, part, self._within, only=group
            )
            doubtful += [] if found.proved else [group]
        return doubtful

    def _is_contained(self, i: int, region: Region) -> bool:
        """A table stands in for the ordinary last ψ, which must not be below its own depth."""
        barrier = self._barriers[i]
        if not barrier.tabulated:
            return True
        ordinary = with_gain(barrier, self._problem.equations, barrier.gains[0])
        return self._follows(ordinary.psi[-1] + depths(ordinary)[-2], self.premises(i), region)

    def _can_stand_still(self, region: Region) -> bool:
        """The third case. An input that acts on no barrier does not appear in any rate."""
        low, high = self._problem.input_limits[self._problem.acting_inputs].T
        if (low > 0).any() or (high < 0).any():
            return False
        zeros = [0] * len(self._problem.inputs)
        for i, barrier in enumerate(self._barriers):
            *others, above = self.premises(i)
            if not self._follows(barrier.least_rate(zeros), [*others, above, -above], region):
                return False
        return True

    def premises(self, i: int) -> list[sp.Expr]:
        """What is non-negative in W, for the barrier function i."""
        return [psi + sp.Rational(depth) for psi, depth in self._levels[i]]

    @staticmethod
    def _follows(claim: sp.Expr, premises: list[sp.Expr], region: Region) -> bool:
        part = region.cut_along(symbols_in([claim, *premises]))
        return first_failure([claim], premises, part, _BOXES) is None
