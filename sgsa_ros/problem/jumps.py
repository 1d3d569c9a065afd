"""Places where a ψ can jump below zero, which no bound on its rate can prevent.

A quotient can jump where its denominator is zero: 1/x does, and so does x/√(x²), the slope of |x|.
So can a tan. An atan2(y, x) jumps by a whole turn on its cut, where y = 0 and x < 0, and by any
angle at the origin. Such a place is harmless if it is outside the safe set, or if the ψ that jump
are non-negative on every side of it.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import sympy as sp

from sgsa_ros.problem.control_problem import ControlProblem
from sgsa_ros.problem.invariance import REACH, surroundings
from sgsa_ros.problem.symbolic.branch_and_bound import Region
from sgsa_ros.problem.symbolic.identities import is_zero
from sgsa_ros.problem.symbolic.inequalities import FALSE, first_failure
from sgsa_ros.problem.symbolic.parts import parts

_BOXES = 20_000  # for each proof: a fraction of a second
_NEARLY_ZERO = (1e-100, 1e-30)  # the values that stand for a denominator on one side of its zero


def possible_jumps(
    problem: ControlProblem,
    values: np.ndarray | None = None,
    levels: Sequence[Sequence[sp.Expr]] | None = None,
) -> Iterator[str]:
    """A sentence for each barrier that is not proved free of harmful jumps.

    Each parameter starts between its `values`, (K, 2), or else in its range or at its default.
    `levels` stand in for the ψ of each barrier function.
    """
    e, barriers = problem.parametric.equations, problem.parametric.barrier_functions
    in_dynamics, levels = _singular_factors(e.disturbed), levels or [b.psi for b in barriers]
    every = [level for own in levels for level in own]
    for barrier, psi in zip(barriers, levels, strict=True):
        factors = _singular_factors(psi)
        for factor in sorted(factors, key=sp.default_sort_key):
            if not factor.has(*e.moving):
                continue
            # Where the dynamics are singular the model is no longer right, so the domain will do.
            check = _Check(psi, every, factor, _ranges(problem, values, factor not in in_dynamics))
            if cause := check.at_atan2() if factor.func == sp.atan2 else check.at_zero():
                yield f"barriers.{barrier.name}: it may jump below zero where {cause}"
                break


def _singular_factors(expressions: Sequence[sp.Expr]) -> set[sp.Expr]:
    """Each denominator in them, and each atan2."""
    factors, denominators = set(), {sp.tan: sp.cos, sp.cot: sp.sin}
    for part in parts(expressions):
        if part.is_Pow and not (part.exp.is_number and part.exp > 0):
            factors.add(part.base)
        elif part.func in denominators:
            factors.add(denominators[part.func](*part.args))
        elif part.func == sp.atan2:
            factors.add(part)
    return factors


class _Check:
    """Of one `factor` in one barrier's ψ. Each test gives the cause of its failure, or ""."""

    def __init__(
        self,
        psi: Sequence[sp.Expr],
        every: Sequence[sp.Expr],
        factor: sp.Expr,
        ranges: dict[sp.Symbol, list],
    ) -> None:
        """`every` has the ψ of all the barriers, and the proofs cover the `ranges`."""
        self._factor, self._ranges = factor, ranges
        self._affected = [level for level in psi if factor in _singular_factors([level])]
        # More ψ could only help the proof, but each further state slows it.
        symbols = psi[0].free_symbols | factor.free_symbols
        self._premises = [level for level in every if level.free_symbols <= symbols]

    def at_zero(self) -> str:
        if self._is_harmless_as_a_variable():
            return ""
        if self._implies([self._factor, -self._factor, *self._premises], [*FALSE]):
            return ""
        return (
            "a denominator of h or of its derivatives is zero; square a distance in place of its "
            "sqrt, multiply through, or keep that place out with another barrier"
        )

    def at_atan2(self) -> str:
        angle, (y, x) = self._factor, self._factor.args
        changes = (level.xreplace({angle: angle + 2 * sp.pi}) - level for level in self._affected)
        if not all(map(is_zero, changes)):
            for side in sp.pi, -sp.pi:
                before = _replaced(self._premises, angle, side)
                if not self._implies([y, -y, -x, *before], _replaced(self._affected, angle, -side)):
                    return "an atan2 passes ±π; take its cos, or bound the angle on both sides"
        if not self._implies([y, -y, x, -x, *self._premises], self._affected):
            return "both arguments of an atan2 are zero; keep that place out with another barrier"
        return ""

    def _is_harmless_as_a_variable(self) -> bool:
        """With a variable near zero in place of the denominator, wherever that may be.

        This settles the distance between two moving bodies at once, though it is zero all along a
        surface that no budget of boxes could cover.
        """
        if any(level.has(sp.tan, sp.cot) for level in self._affected):
            return False
        before, after = sp.Dummy(), sp.Dummy()
        signs = (1,) if self._implies([], [self._factor]) else (1, -1)
        sides = [np.sort(sign * np.array(_NEARLY_ZERO)) for sign in signs]
        premises = _replaced(self._premises, self._factor, before)
        claims = _replaced(self._affected, self._factor, after)
        return all(
            self._implies(premises, claims, {before: [first, first], after: [second, second]})
            for first in sides
            for second in sides
        )

    def _implies(
        self, premises: list[sp.Expr], claims: list[sp.Expr], more: Mapping | None = None
    ) -> bool:
        used = sp.Tuple(*premises, *claims).free_symbols
        ranges = {z: ends for z, ends in {**self._ranges, **(more or {})}.items() if z in used}
        if not ranges:  # nothing varies, so any one axis will do
            ranges = {sp.Dummy(): [[0.0, 1.0]] * 2}
        ends, core = np.transpose(list(ranges.values()), (1, 0, 2))
        return first_failure(claims, premises, Region(list(ranges), ends, core), _BOXES) is None


def _replaced(expressions: Sequence[sp.Expr], old: sp.Expr, new: sp.Expr) -> list[sp.Expr]:
    return [expression.xreplace({old: new}) for expression in expressions]


def _ranges(problem: ControlProblem, values: np.ndarray | None, far: bool) -> dict[sp.Symbol, list]:
    """The `ends` and the `core` of a `Region`, for each state and parameter.

    They are the `surroundings` of the domain if `far`, and otherwise the domain.
    """
    wide = surroundings(problem, list(range(len(problem.states))))
    ends = np.where(far | problem.space.periodic[:, None], wide.ends, wide.core)
    ranges = {x: [*pair] for x, *pair in zip(wide.symbols, ends, wide.core)}
    for i, p in enumerate(problem.parameters):
        given = np.array(p.range or [p.default] * 2) if values is None else values[i]
        core = given + np.array([-1, 1]) * (0 if np.ptp(given) else max(abs(given[0]), 1))
        reach = REACH * np.ptp(core) if far and p.rate != 0 else 0.0
        ranges[p.symbol] = [given + np.array([-reach, reach]), core]
    return ranges
