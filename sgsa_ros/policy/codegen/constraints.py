"""The lines of the law that take `Algebra.u` to the nearest input that meets every row.

One or two active rows are solved in closed form, inline. Any such step has non-negative
multipliers, so it is the optimum once every row, evaluated afresh at the new input, holds. Whatever
else happens goes to `refinement.nearest_safe`, which applies the same test to its own answer.
"""

from collections.abc import Iterable

import sympy as sp

from sgsa_ros.policy.algebra import Algebra, Row
from sgsa_ros.policy.codegen.refinement import ACCURACY, LARGEST
from sgsa_ros.policy.codegen.solver import REACH
from sgsa_ros.policy.codegen.status import INVALID
from sgsa_ros.problem.codegen import indent, spell

_STEPS = 6  # in closed form: a row, a pair, and then exchanges of one of the pair
_OVERSHOOT = 1e-14  # of a step onto a barrier, so that rounding leaves it on the safe side
_PARALLEL = 1e-5  # the squared sine below which the closed form of a pair loses too many digits
_HELD = ("first", "second")


class ConstraintWriter:
    """In its lines, `first` and `second` are the active rows, and `entering` is a violated one.

    Each of these has a unit normal, such as `first0`, `first1`, ..., and a gap, such as
    `first_gap`: how far along that normal the row lies from the unconstrained input `start`.
    """

    def __init__(self, algebra: Algebra, report: bool) -> None:
        self.algebra, self.report = algebra, report
        self.m, self.soft = len(algebra.u), len(algebra.h)
        self.barriers = algebra.rows[: self.soft]
        self.limits = dict(enumerate(algebra.rows[self.soft :], self.soft))
        self.slacks = [f"slack{i}" for i in range(self.soft)]

    def lines(self, known: set[sp.Symbol], finite: Iterable[sp.Expr]) -> list[str]:
        """They return INVALID unless the input, the rows and the values `finite` are finite."""
        a = self.algebra
        lines = a.program.lines([term for row in self.barriers for term in (*row.a, row.b)], known)
        lines += self._evaluate() + _require_finite([*a.u, *map(sp.Symbol, self.slacks), *finite])
        holds = [f"{slack} >= 0.0" for slack in self.slacks]
        holds += [f"{u} {side}= {bound}" for u, side, bound in map(self._limit, self.limits)]
        if holds:
            lines += [f"if not ({' and '.join(holds)}):", *indent(self._correct(set(known)))]
        return lines

    def _vector(self, name: str) -> sp.Matrix:
        return sp.Matrix(sp.symbols(f"{name}:{self.m}"))

    def _limit(self, i: int) -> tuple[sp.Symbol, str, str]:
        """Row i as its input, the side of the bound that is allowed, and the bound."""
        row = self.limits[i]
        ((u, sign),) = ((u, sign) for u, sign in zip(self.algebra.u, row.a) if sign)
        return u, ">" if sign > 0 else "<", spell(-sign * row.b)

    def _value(self, row: Row) -> sp.Expr:
        return sp.Matrix(row.a).dot(self.algebra.u) + row.b

    def _evaluate(self) -> list[str]:
        return _assign(self.slacks, map(self._value, self.barriers))

    def _correct(self, known: set[sp.Symbol]) -> list[str]:
        a, start = self.algebra, self._vector("start")
        lines = a.program.lines([*a.T, *(entry for row in a.rows for entry in row.normal)], known)
        lines += [*_assign(start, a.u), "first = -1", "second = -1", "longest = 0.0"]
        loop = self._most_violated() + self._step() + _assign(a.u, start + a.T * a.d)
        for i in self.limits:
            u, side, bound = self._limit(i)
            loop += [f"if {bound} {side} {u} and (first == {i} or second == {i}):"]
            loop += [f"    {u} = {bound}"]
        lines += [f"for _step in {tuple(range(_STEPS + 1))}:", *indent(loop + self._evaluate())]
        lines += ["if entering >= 0:", *indent(self._solve())]
        if self.report and self.soft:
            lines.append("else:")
            for held in _HELD:
                lines += indent([f"if 0 <= {held} < {self.soft}:", f"    active[{held}] = 1"])
        return lines + _require_finite(a.u)

    def _most_violated(self) -> list[str]:
        """Set `entering`, its normal and `length`, and its distance `worst`; or leave the loop."""
        a, lines = self.algebra, ["entering = -1", "worst = -1.0"]
        for i, row in enumerate(a.rows):
            if i in self.limits:
                u, side, bound = self._limit(i)
                slack, violated = f"({spell(self._value(row))})", f"{bound} {side} {u}"
                excuses = "distance <= worst"
            else:
                terms = [*(entry * u for entry, u in zip(row.a, a.u)), row.b]
                size = " + ".join(f"abs({spell(term)})" for term in terms if term != 0)
                slack, violated = self.slacks[i], f"not {self.slacks[i]} >= 0.0"
                rounding = (
                    f"{slack} >= {-ACCURACY!r}*({size}) and {slack} > {-ACCURACY * LARGEST!r}"
                )
                excuses = f"distance <= worst or (first >= 0 and {rounding})"
            normal = sp.Matrix(row.normal)
            lines += [
                f"if {violated}:",
                f"    norm = {_norm(normal)}",
                f"    distance = -{slack}/norm",
                f"    if not ({excuses}):",
                f"        entering = {i}",
                "        worst = distance",
                "        length = norm",
                *indent(indent(_assign(self._vector("entering"), normal))),
            ]
        reach = REACH * a.problem.task.effort_norm
        in_range = f"worst < {reach!r} and length > 1e-140 and length < 1e140"
        return [*lines, f"if entering < 0 or not ({in_range}):", "    break"]

    def _step(self) -> list[str]:
        """Set d to the step onto `entering`, and with it onto one active row if there is any."""
        d, normal = self.algebra.d, self._vector("entering")
        lines = [f"{entry} /= length" for entry in normal]
        lines += [f"if entering < {self.soft}:", f"    worst *= {1 + _OVERSHOOT!r}"]
        alone = ["entering_gap = worst", *_assign(d, sp.Symbol("worst") * normal)]
        lines += ["if first < 0:", *indent(alone + self._hold("first")), "else:"]
        if self.m == 1:
            return [*lines, "    break"]
        pair = [
            f"along = {spell(normal.dot(d))}",
            "entering_gap = worst + along",
            f"if entering < {self.soft}:",
            f"    entering_gap += {_OVERSHOOT!r}*abs(along)",
            "partner = -1",
            *self._pair("first"),
            "if second >= 0:",
            *indent(self._pair("second")),
            "if partner < 0:",
            "    break",
            "if partner == first:",
            *indent(self._hold("second")),
            "else:",
            *indent(self._hold("first")),
        ]
        return lines + indent(pair)

    def _pair(self, held: str) -> list[str]:
        """Step onto `entering` and `held`, if both push and no step so far was longer.

        Each step solves a part of the rows, so the optimum is at least as long as any of them.
        """
        normal, other = self._vector("entering"), self._vector(held)
        own_share, held_share = sp.symbols("own_share held_share")
        return [
            f"cosine = {spell(normal.dot(other))}",
            "room = 1.0 - cosine*cosine",
            f"if room > {_PARALLEL!r}:",
            f"    own_share = (entering_gap - cosine*{held}_gap)/room",
            f"    held_share = ({held}_gap - cosine*entering_gap)/room",
            f"    squared = own_share*entering_gap + held_share*{held}_gap",
            "    if own_share > 0.0 and held_share > 0.0 and squared > longest:",
            "        longest = squared",
            f"        partner = {held}",
            *indent(indent(_assign(self.algebra.d, own_share * normal + held_share * other))),
        ]

    def _hold(self, held: str) -> list[str]:
        normal = _assign(self._vector(held), self._vector("entering"))
        return [f"{held} = entering", f"{held}_gap = entering_gap", *normal]

    def _solve(self) -> list[str]:
        a = self.algebra
        arrays = {
            "row_a": [entry for row in a.rows for entry in row.a],
            "row_b": [row.b for row in a.rows],
            "root": list(a.T.T),
            "answer": list(self._vector("start")),
        }
        sizes = f"{self.m}, {len(a.rows)}, {self.soft}, {a.problem.task.effort_norm!r}"
        return [
            *_require_finite(a.T),
            *(f"{name} = [{', '.join(map(spell, values))}]" for name, values in arrays.items()),
            *([] if self.report else [f"active = [0] * {len(a.rows)}"]),
            f"status += nearest_safe({sizes}, {', '.join(arrays)}, active)",
            *(f"{u} = answer[{j}]" for j, u in enumerate(a.u)),
        ]


def _assign(names: Iterable[object], values: Iterable[sp.Expr]) -> list[str]:
    return [f"{name} = {spell(value)}" for name, value in zip(names, values)]


def _norm(vector: sp.Matrix) -> str:
    """Never zero, so that it can divide."""
    square = vector.dot(vector)
    if square.is_number:
        return repr(float(sp.sqrt(square)) + 1e-300)
    return f"sqrt({spell(square)}) + 1e-300"


def _require_finite(values: Iterable[sp.Expr]) -> list[str]:
    total = " + ".join(spell(value) for value in values if not value.is_number)
    return [f"if not isfinite({total}):", f"    return {INVALID}"] if total else []
