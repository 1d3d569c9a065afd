"""The proof that some input meets every barrier's constraint, at each state of the safe set.

The claim, for the states and parameters z of a region, is

    where every ψ(z) ≥ 0,  some u within the limits has  cᵢ(z, u) = aᵢ(z)·u + bᵢ(z) ≥ 0  for all i.

The constraints already allow for the worst disturbance, and V plays no part. In the branch and
bound, a box is settled if some ψ is negative all over it, or if one input meets every constraint
all over it. That input is found by a linear program, and then checked with intervals.

On the edge of the safe set, the only safe input may be to stand still, with no slack, so that no
enclosure of c could show c ≥ 0. We therefore also bound c as ρ + α(ψ), where ρ is the least rate of
the last ψ, and only ψ ≥ 0 counts.

A counterexample is a state, and weights λ ≥ 0 such that no input within the limits has Σ λᵢcᵢ ≥ 0
(Farkas's lemma). Both that and ψ ≥ 0 are confirmed in 50 digits.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field

import mpmath
import numpy as np
import sympy as sp

from sgsa_ros.problem.barriers import BarrierFunction
from sgsa_ros.problem.control_problem import ControlProblem
from sgsa_ros.problem.input_range import InputRange
from sgsa_ros.problem.safe_set import invariant_levels
from sgsa_ros.problem.symbolic.branch_and_bound import Budget, Examined, Region, search
from sgsa_ros.problem.symbolic.calculus import precise
from sgsa_ros.problem.symbolic.derivatives import Derivatives
from sgsa_ros.problem.symbolic.intervals import add, between
from sgsa_ros.problem.symbolic.mean_value import Batch, Bound, Function, axes_to_cut
from sgsa_ros.problem.symbolic.parts import symbols_in

# Times its typical size. An input with no limit is taken to give at least the first of these, and
# at most the second. The law's own reach lies between them.
_SURELY_GIVEN, _NEVER_GIVEN = 1e6, 1e9
MOST_COUNTEREXAMPLES = 8
_DIGITS = 50
# Of the size of its terms. A counterexample falls short by more than this, so that the law, whose
# tolerance is a tenth of it, finds the state infeasible too.
_SHORTFALL = 1e-9
_PROGRAM = 10  # the work of the linear programs, for each entry of their tableau
_ROUND, _BOX = 2e5, 150  # the work of the search itself, for each batch and for each box
_BREADTH = 0.5  # of the search; the rest follows the boxes with the least slack

Level = tuple[sp.Expr, float]  # ψ, and how far below zero it may be


@dataclass(frozen=True, eq=False)
class Feasibility:
    """The claim is proved unless there are `unproved` barriers. Points are the region's, (N, d)."""

    unproved: tuple[int, ...] = ()  # indices of those whose constraints may not be met
    refuted: bool = False
    # The counterexamples if it is refuted, the worst first; or else points that were left in doubt.
    points: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    undecided_share: float = 0.0  # of the region's volume, at most
    conflicting: tuple[int, ...] = ()  # of `unproved`, those that make the first counterexample

    @property
    def proved(self) -> bool:
        return not self.unproved


def prove_feasible(
    problem: ControlProblem,
    barriers: Sequence[BarrierFunction],
    region: Region,
    budget: Budget,
    depths: Sequence[Sequence[float]] | None = None,
    suspects: np.ndarray | None = None,
    only: tuple[int, ...] | None = None,
) -> Feasibility:
    """Decide the claim for `barriers`, within the limits of `problem`.

    With `depths`, one for each ψ of each barrier, the claim is for the larger set ψ ≥ −depth.
    `suspects` are points that may be counterexamples, and are tried first. `only` limits the claim
    to one of the `coupled` groups.
    """
    levels, groups = levels_of(problem, barriers, depths), [only] if only else coupled(barriers)
    every, doubts = [level for own in levels for level in own], []
    for done, group in enumerate(groups):
        chosen = [barriers[i] for i in group]
        symbols = symbols_in(term for b in chosen for term in (*b.psi, *b.a, b.b))
        # A ψ of further states would multiply the boxes, so it is used only if there is a need.
        near = [level for level in every if symbols_in(level[:1]) <= symbols]
        part = budget.part(budget.left / (len(groups) - done))
        for premises in [near, every] if len(near) < len(every) else [every]:
            claim = _Claim(problem, chosen, [levels[i][-1] for i in group], premises, region)
            found = claim.decide(group, part, suspects)
            if not found.refuted:
                break
        if found.refuted:
            return found
        doubts += [] if found.proved else [found]
    if not doubts:
        return Feasibility()
    return Feasibility(
        unproved=tuple(i for found in doubts for i in found.unproved),
        points=np.vstack([found.points for found in doubts]),
        undecided_share=min(sum(found.undecided_share for found in doubts), 1.0),
    )


def coupled(barriers: Sequence[BarrierFunction]) -> list[tuple[int, ...]]:
    """Their indices, in groups that share no input, so that each group can be met by itself."""
    groups: list[tuple[set[int], list[int]]] = []
    for i, barrier in enumerate(barriers):
        inputs, members = set(barrier.inputs), [i]
        for other in [group for group in groups if group[0] & inputs]:
            groups.remove(other)
            inputs, members = inputs | other[0], members + other[1]
        groups.append((inputs, members))
    return sorted(tuple(sorted(members)) for _, members in groups)


def levels_of(
    problem: ControlProblem,
    barriers: Sequence[BarrierFunction],
    depths: Sequence[Sequence[float]] | None = None,
) -> list[list[Level]]:
    """For each barrier, the ψ that a run keeps, each with its depth, which is zero by default."""
    depths = depths or [[0.0] * barrier.degree for barrier in barriers]
    return [
        list(zip(invariant_levels(barrier, problem.equations), own, strict=True))
        for barrier, own in zip(barriers, depths, strict=True)
    ]


class _Claim:
    """That the constraints of `barriers` can be met wherever the `premises` hold.

    `last` has each barrier's last ψ, which is one of those.
    """

    def __init__(
        self,
        problem: ControlProblem,
        barriers: Sequence[BarrierFunction],
        last: Sequence[Level],
        premises: Sequence[Level],
        whole: Region,
    ) -> None:
        self._barriers, self._premises, self._whole = barriers, premises, whole
        self._last = [premises.index(level) for level in last]
        self._used = sorted({j for barrier in barriers for j in barrier.inputs})
        self._inputs, u = InputRange.of(problem, _SURELY_GIVEN, self._used), problem.equations.u
        self._utmost = InputRange.of(problem, _NEVER_GIVEN, self._used)
        self._u = [u[j] for j in self._used]
        self._terms = [[*(barrier.a[j] for j in self._used), barrier.b] for barrier in barriers]
        expressions = [psi for psi, _ in premises] + [term for row in self._terms for term in row]
        self._region = whole.cut_along(symbols_in(expressions))
        derivatives = Derivatives()

        def function(expression: sp.Expr, owner: BarrierFunction | None = None) -> Function:
            seams = owner.seams if owner else ()
            return Function(expression, self._region.symbols, derivatives, seams)

        self._levels = [function(psi) for psi, _ in premises]
        self._a = [[function(b.a[j], b) for j in self._used] for b in barriers]
        self._b = [function(b.b, b) for b in barriers]
        self._drifts = [function(b.least_rate([0] * len(u)), b) for b in barriers]
        self._slacks = [function(b.slack(u), b) for b in barriers]
        self._rates = [function(b.least_rate(u), b) for b in barriers]
        self._counterexamples = whole.ends.T[:0]

    def decide(
        self, group: tuple[int, ...], budget: Budget, suspects: np.ndarray | None
    ) -> Feasibility:
        if suspects is not None and len(found := self._confirmed(suspects)):
            return self._refuted(group, found)
        boxes, urgency = search(self._region, self._examine, budget, _BREADTH)
        if len(self._counterexamples):
            return self._refuted(group, self._counterexamples)
        if not len(boxes):
            return Feasibility()
        tightest = self._region.middle(boxes[[urgency.argmax()]])
        return Feasibility(
            group, False, self._whole.completed(self._region, tightest), self._region.share(boxes)
        )

    def _refuted(self, group: tuple[int, ...], points: np.ndarray) -> Feasibility:
        conflicting = itertools.compress(group, self._certificate(points[0]))
        return Feasibility(group, True, points, conflicting=tuple(conflicting))

    def _examine(self, boxes: np.ndarray) -> Examined:
        batch = Batch(self._region, boxes)
        levels = [level.bound(batch) for level in self._levels]
        floors = np.array([[-depth] for _, depth in self._premises])
        outside = (np.array([level.high for level in levels]) < floors).any(axis=0)
        a = [[entry.bound(batch) for entry in row] for row in self._a]
        b = [each.bound(batch) for each in self._b]
        allowances = [
            barrier.alphas[-1].least(np.maximum(levels[i].low, floors[i]), levels[i].high)
            for barrier, i in zip(self._barriers, self._last)
        ]

        def least(whole: list[Bound], rates: list[Bound]) -> np.ndarray:
            """(constraints, N): the better of the bounds on c, and on ρ + α(ψ)."""
            sums = [
                add(between(r.low, np.inf), between(k, np.inf)) for r, k in zip(rates, allowances)
            ]
            return np.maximum([each.low for each in whole], [each.low for each in sums])

        ends = np.transpose([[entry.low, entry.high] for row in a for entry in row], (1, 2, 0))
        a_low, a_high = ends.reshape(2, batch.count, len(a), -1)
        b_low = least(b, [drift.bound(batch) for drift in self._drifts]).T
        batch.assign(dict(zip(self._u, self._inputs.best(a_low, a_high, b_low).u.T)))
        slacks = [slack.bound(batch) for slack in self._slacks]
        met = least(slacks, [rate.bound(batch) for rate in self._rates]) >= 0
        met &= [slack.defined for slack in slacks]
        settled = np.asarray(outside | met.all(axis=0))

        # The middles of the other boxes are looked at for a counterexample.
        at_middle = [
            [*(entry.middle.low for entry in row), each.middle.low] for row, each in zip(a, b)
        ]
        terms, slack = np.transpose(at_middle, (2, 0, 1))[~settled], np.ones(batch.count)
        slack[~settled] = self._utmost.best_at(terms).least_slack
        inside = (np.array([level.middle.low for level in levels]) >= floors).all(axis=0)
        order = np.argsort(slack, kind="stable")
        worst = order[(inside & (slack < -_SHORTFALL))[order]]
        self._counterexamples = self._confirmed(
            self._whole.completed(self._region, batch.middle[worst])
        )

        voters = [(level.spreads, level.low < floor) for level, floor in zip(levels, floors)]
        for row, own, failed in zip(a, slacks, ~met):
            # An input whose effect has no certain sign was left at rest, so c does not show it.
            doubtful = (
                entry.spreads * size * ((entry.low < 0) & (entry.high > 0))[:, None]
                for entry, size in zip(row, self._inputs.typical)
            )
            voters.append((own.spreads + np.nan_to_num(sum(doubtful)), failed))
        axes, final = axes_to_cut(batch, voters), bool(len(self._counterexamples))
        programs = _PROGRAM * batch.count * (len(a) + len(self._u)) * (1 + len(self._u))
        return Examined(
            settled,
            axes,
            batch.work() + programs + _ROUND + _BOX * batch.count,
            -np.abs(slack),
            final,
        )

    def _confirmed(self, points: np.ndarray) -> np.ndarray:
        """Of the first few `points`, those that are counterexamples in high precision."""
        points = points[:MOST_COUNTEREXAMPLES]
        return points[[any(self._certificate(point)) for point in points]]

    @mpmath.workdps(_DIGITS)
    def _certificate(self, point: np.ndarray) -> list[float]:
        """The weights λ that show `point` to be a counterexample; or none, if it is not one."""
        known = dict(zip(self._whole.symbols, map(mpmath.mpf, point.tolist())))
        levels = [precise(psi, known) + depth for psi, depth in self._premises]
        rows = [[precise(sp.S(term), known) for term in row] for row in self._terms]
        numbers = [*levels, *(term for row in rows for term in row)]
        if not all(z.imag == 0 and mpmath.isfinite(z) for z in numbers):
            return []
        levels, rows = [z.real for z in levels], [[z.real for z in row] for row in rows]
        terms = np.array([rows], float)
        limits = list(zip(self._utmost.low.tolist(), self._utmost.high.tolist()))
        # A constraint that cannot be met by itself is the clearest answer, so each is tried first.
        for weights in (*np.eye(len(rows)), *self._utmost.best_at(terms).weights):
            *a, b = (mpmath.fdot(weights.tolist(), column) for column in zip(*rows))
            gains = [max(slope * low, slope * high) for slope, (low, high) in zip(a, limits)]
            size = weights @ np.abs(terms[0, :, -1]) + sum(map(abs, gains))
            if min(levels) >= 0 and b + sum(gains) < -_SHORTFALL * size:
                return weights.tolist()
        return []
