"""How far a barrier's constraint can be broken by a command that is held and late.

A command u is computed at the state x₀, where it meets the constraint, c(x₀, u) ≥ 0. Earlier
commands act for the `delay`, and then u acts for up to one `period`. At any state x on the way,

    c(x, u) = c(x₀, u) + ∫ ∇c·x' dt  ≥  −F,        F = delay·max(−∇c·x') + period·max(−∇c·x'),

where the first maximum is over every input within the limits, and the second has u itself. Each is
over the disturbances, and over a tube that holds every path that leads to x.

Only where the last ψ is at its depth, ψ = −εᵣ₋₁, does that matter. There c = ρ − εᵣ, with ρ the
least rate of ψ. So ψ can only fall, ρ < 0, if  εᵣ ≤ ρ + F.  The *shortfall* is the greatest ρ + F,
over such states and over all u with ρ < 0. The search bounds it from above, by always cutting the
boxes of states and inputs whose bound is greatest.

Before the first command acts, any input may. The same bound covers that, with ψ in place of c: it
was non-negative at most one `delay` ago.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp

from sgsa_ros.evaluation.proof.tube import Tube, swept
from sgsa_ros.problem import ControlProblem
from sgsa_ros.problem.barriers import BarrierFunction
from sgsa_ros.problem.feasibility import Level
from sgsa_ros.problem.symbolic.branch_and_bound import Budget, Examined, Region, search
from sgsa_ros.problem.symbolic.derivatives import Derivatives
from sgsa_ros.problem.symbolic.intervals import between, enclose
from sgsa_ros.problem.symbolic.mean_value import Batch, Function, Known, axes_to_cut, work_in
from sgsa_ros.problem.symbolic.non_smooth import Maximum
from sgsa_ros.problem.symbolic.parts import symbols_in

_ROUNDING = 1 + 1e-12  # of the few sums and products that make F
_FINEST = 1e-3  # of the domain's widths: the search ends when the worst box is this small
# Inputs and angles are cut so many times less finely than other states. An obstacle is small beside
# the domain, but F changes only over the whole range of these. On a map it saves 9/10 of the work.
_COARSER = 10
_SHAPE = 0.5  # see `axes_to_cut`. F has no vote, so the boxes must stay nearly square.


@dataclass(frozen=True)
class Shortfall:
    """A `bound` on it, which is −∞ if it is shown to be less than was allowed."""

    bound: float
    undecided_share: float = 0.0  # of the states and inputs, where it may be more than that


class Fall:
    """Of one `condition`, c(x, u) or ψ(x), where the barrier's last ψ is at its `depth`.

    `whole` is the region of the states and the parameters, which runs are taken to stay within.
    `premises` are what holds there. With `least_violation`, a step may be infeasible, and then
    sends the input that makes c greatest.
    """

    def __init__(
        self,
        problem: ControlProblem,
        barrier: BarrierFunction,
        condition: sp.Expr,
        depth: float,
        premises: Sequence[Level],
        whole: Region,
        least_violation: bool = False,
    ) -> None:
        e, derivatives = problem.parametric.equations, Derivatives()
        self._whole, self._depth, self._u = whole, depth, e.u
        self._flows = dict(zip(e.x, e.disturbed))
        first = symbols_in([condition, barrier.psi[-1]])
        self._states = [x for x in e.moving if x in first]
        symbols = first | symbols_in(self._flows[x] for x in self._states)
        self._states = [x for x in e.moving if x in symbols]

        self._acting = [sp.Dummy() for _ in e.u]
        self._limits = [between(*ends) for ends in problem.input_limits]
        self._condition = Function(condition, self._states, derivatives, barrier.seams)
        slopes = dict(zip(self._states, self._condition.slopes))
        gradient = sp.Matrix([[slopes.get(x, 0) for x in e.x]])
        columns = gradient * e.f.row_join(e.g).row_join(e.disturbance_matrix)
        self._change = columns.dot(sp.Matrix([1, *self._acting, *e.w]))

        cut = (symbols & set(e.x)) | (first & set(e.u))
        ends = np.vstack([whole.ends, problem.input_limits])
        core = np.vstack([whole.core, np.nan_to_num(problem.input_limits, posinf=1, neginf=-1)])
        self._periodic = set(problem.space.turns(e.x))
        coarse = [z in e.u or z in self._periodic for z in (*whole.symbols, *e.u)]
        core[coarse] += (_COARSER - 1) * (core - core.mean(axis=1, keepdims=True))[coarse]
        w = {disturbance: np.array([-1.0, 1.0]) for disturbance in e.w}
        self._region = Region([*whole.symbols, *e.u], ends, core, w).cut_along(cut)

        def function(expression: sp.Expr, seams: Sequence[sp.Expr] = ()) -> Function:
            return Function(expression, self._region.symbols, derivatives, seams)

        self._level = function(barrier.psi[-1], barrier.seams)
        self._rate = function(barrier.least_rate(e.u), barrier.seams) if first & set(e.u) else None
        near = [(psi, own) for psi, own in premises if symbols_in([psi]) <= symbols]
        self._premises = [(function(psi), own) for psi, own in near if psi != barrier.psi[-1]]
        self._best = _greatest_push(problem, barrier) if least_violation else None
        self._b = barrier.b
        self._push = barrier.slack(e.u) - barrier.b

    def shortfall(self, period: float, delay: float, allowed: float, budget: Budget) -> Shortfall:
        """The bound is tightened until it is below what is `allowed`, or the budget is spent."""

        def examine(boxes: np.ndarray) -> Examined:
            batch = Batch(self._region, boxes)
            level = self._level.bound(batch)
            possible = (level.low <= -self._depth) & (level.high >= -self._depth)
            voters, rate = [(level.spreads, possible)], np.zeros(batch.count)
            for function, depth in self._premises:
                premise = function.bound(batch)
                possible &= premise.high >= -depth
                voters.append((premise.spreads, premise.low < -depth))
            if self._rate:
                falling = self._rate.bound(batch)
                possible &= ~falling.at_least()
                voters.append((falling.spreads, possible))
                rate = np.minimum(falling.high, 0)
            bounds = np.full(batch.count, -np.inf)
            knowns: list[Known] = []
            if possible.any():
                fall = self._fall(boxes[possible], period, delay, knowns)
                bounds[possible] = np.where(fall < np.inf, fall + rate[possible] / _ROUNDING, fall)
            work = batch.work() + work_in(knowns, int(possible.sum()))
            return Examined(bounds < allowed, axes_to_cut(batch, voters, _SHAPE), work, bounds)

        boxes, bounds = search(self._region, examine, budget, finest=_FINEST)
        if not len(boxes):
            return Shortfall(-math.inf)
        return Shortfall(float(bounds.max()), self._region.share(boxes))

    def _fall(
        self, boxes: np.ndarray, period: float, delay: float, knowns: list[Known]
    ) -> np.ndarray:
        """F for each box, or infinity where there is no bound. `knowns` gains the enclosures."""
        given, count = self._region.intervals(boxes), len(boxes)
        ends = [np.broadcast_to(end, count) for x in self._states for end in given[x][:2]]
        box = np.reshape(ends, (-1, 2, count)).swapaxes(0, 1)
        fall, bounded = np.zeros(count), np.ones(count, bool)
        for time, acting in (period, [given[u] for u in self._u]), (delay, self._limits):
            if time:
                tube = self._tube(box, given | dict(zip(self._u, acting)), time, knowns)
                box, known = tube.box, given | dict(zip(self._acting, acting))
                knowns.append(known := known | self._within_region(box))
                change = enclose(self._change, known)
                fall = fall + _ROUNDING * time * np.maximum(-change.low, 0)
                bounded &= (
                    tube.valid & change.defined & enclose(self._condition.expression, known).defined
                )
                bounded &= self._condition.is_continuous(known)
        if self._best is not None:  # then the command was either feasible, or not the best one
            feasible = enclose(self._best + self._b, known).low >= 0
            bounded &= feasible | (enclose(self._push - self._best, known).high < 0)
        return np.where(bounded, fall, np.inf)

    def _tube(self, box: np.ndarray, given: Known, time: float, knowns: list[Known]) -> Tube:
        """Every path that leads into `box` within that `time`, under the inputs in `given`."""

        def backward_speeds(guess: np.ndarray) -> np.ndarray:
            knowns.append(known := given | self._within_region(guess))
            speeds = np.empty_like(guess)
            for i, x in enumerate(self._states):
                low, high, defined = enclose(self._flows[x], known)
                speeds[0, i] = np.where(defined, -high, -np.inf)
                speeds[1, i] = np.where(defined, -low, np.inf)
            return speeds

        return swept(box, backward_speeds, time)

    def _within_region(self, box: np.ndarray) -> Known:
        ranges, known = dict(zip(self._whole.symbols, self._whole.ends)), {}
        for x, ends in zip(self._states, box.swapaxes(0, 1)):
            known[x] = between(*(ends if x in self._periodic else ends.clip(*ranges[x])))
        return known


def _greatest_push(problem: ControlProblem, barrier: BarrierFunction) -> sp.Expr:
    """The greatest a·u within the limits."""
    ends = ((barrier.a[j], *map(sp.Rational, problem.input_limits[j])) for j in barrier.inputs)
    return sp.Add(*(Maximum(a * low, a * high) for a, low, high in ends))
