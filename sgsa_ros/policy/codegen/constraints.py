"""The lines of the law that take `Algebra.u` to the nearest input that meets every row.

One or two active rows are solved in closed form, inline. Any such step has non-negative
multipliers, so it is the optimum once every row, evaluated afresh at the new input, holds. Whatever
else happens goes to `refinement.nearest_safe`, which applies the same test to its own answer.
"""

from collections.abc import Iterable

import numpy as np
import sympy as sp

from sgsa_ros.policy.algebra import Algebra, Row
from sgsa_ros.policy.codegen.refinement import ACCURACY, LARGEST
from sgsa_ros.policy.codegen.solver import REACH
from sgsa_ros.policy.codegen.status import INVALID
from sgsa_ros.problem.symbolic.codegen import indent, spell

_PAIRS = 5  # tried in closed form: each after the first exchanges one row
_OVERSHOOT = 1e-14  # of a step onto a barrier, so that rounding leaves it on the safe side
_PARALLEL = 1e-5  # the squared sine below which the closed form of a pair loses too many digits
_HELD = ("first", "second")
# The share of itself by which a state is moved to see what its rounding can do. This is 16 units in
# the last place, which covers the rounding of the few operations between a state and a row.
_NUDGE = 2.0**-48


class ConstraintWriter:
    """In its lines, `first` and `second` are the active rows, and `entering` is a violated one.

    Each of these has a normal, such as `first0`, `first1`, ..., its squared length `first_square`,
    and `first_gap`: by how much the row fails at the unconstrained input `start`.
    """

    def __init__(self, algebra: Algebra, report: bool) -> None:
        self.algebra, self.report = algebra, report
        self.m, self.soft = len(algebra.u), len(algebra.h)
        self.barriers = algebra.rows[: self.soft]
        self.limits = {i: self._limit(row) for i, row in enumerate(algebra.rows) if i >= self.soft}
        self.slacks = [f"slack{i}" for i in range(self.soft)]
        self.evaluate = _assign(self.slacks, map(self._value, self.barriers))
        holds = [f"{slack} >= 0.0" for slack in self.slacks]
        holds += [f"{u} {side}= {bound}" for u, side, bound in self.limits.values()]
        self.holds = " and ".join(holds)
        self.in_reach = f"worst < {(REACH * algebra.problem.task.effort_norm) ** 2!r}"

    def lines(self, known: set[sp.Symbol], finite: Iterable[sp.Expr]) -> list[str]:
        """They return INVALID unless the input, the rows and the values `finite` are finite."""
        a = self.algebra
        lines = a.program.lines([term for row in self.barriers for term in (*row.a, row.b)], known)
        # A slack is finite only if every input in it is.
        free = [u for j, u in enumerate(a.u) if all(row.a[j].is_zero for row in self.barriers)]
        lines += self.evaluate + _require_finite([*free, *map(sp.Symbol, self.slacks), *finite])
        if a.rows:
            lines += [f"if not ({self.holds}):", *indent(self._correct(set(known)))]
        return lines

    def _vector(self, name: str) -> sp.Matrix:
        return sp.Matrix(sp.symbols(f"{name}:{self.m}"))

    def _limit(self, row: Row) -> tuple[sp.Symbol, str, str]:
        """The row as its input, the side of the bound that is allowed, and the bound."""
        ((u, sign),) = ((u, sign) for u, sign in zip(self.algebra.u, row.a) if sign)
        return u, ">" if sign > 0 else "<", spell(-sign * row.b)

    def _value(self, row: Row) -> sp.Expr:
        return sp.Matrix(row.a).dot(self.algebra.u) + row.b

    def _correct(self, known: set[sp.Symbol]) -> list[str]:
        """Step onto the most violated row. If one then fails, try pairs, and then the solver."""
        a = self.algebra
        lines = a.program.lines(a.T, known) + _assign(self._vector("start"), a.u)
        lines += self._most_violated("first", known) + self._move("first")
        further = ["entering = first", f"if {self.in_reach}:", *indent(self._pairs(known))]
        further += ["if entering >= 0:", *indent(self._solve())]
        checked = [f"if not ({self.in_reach} and {self.holds}):", *indent(further)]
        if self.report and self.soft:
            checked = ["second = -1", *checked]
            for held in _HELD:
                checked += [f"if 0 <= {held} < {self.soft}:", f"    active[{held}] = 1"]
        return lines + checked + _require_finite(a.u)

    def _most_violated(self, name: str, known: set[sp.Symbol]) -> list[str]:
        """Give `name` to the row that fails by the largest distance, whose square is `worst`.

        For `first`, set d to the step onto it. After that, to fail by rounding alone is to hold.
        """
        a, lines = self.algebra, []
        for i, row in enumerate(a.rows):
            normal = sp.Matrix(row.normal)
            if i in self.limits:
                u, side, bound = self.limits[i]
                violated, gap = f"{bound} {side} {u}", spell(-self._value(row))
            else:
                violated = f"not {self.slacks[i]} >= 0.0"
                gap = f"{self.slacks[i]}*{-1 - _OVERSHOOT!r}"
                if name != "first":
                    violated += f" and not ({self._within_rounding(i)})"
            measure = a.program.lines(normal, set(known))
            square = f"{spell(normal.dot(normal))} + 1e-300"
            measure += [f"gap = {gap}", f"share = gap/({square})"]
            if name == "first":
                keep = [f"first = {i}", *_assign(a.d, sp.Symbol("share") * normal)]
            else:
                keep = self._name(name, i, "gap", square, normal)
            keep.append("worst = share*gap")
            if name == "first" and len(a.rows) == 1:
                return measure + keep
            lines += [f"if {violated}:", *indent(measure), "    if not share*gap <= worst:"]
            lines += indent(indent(keep))
        return ["worst = -1.0", *lines]

    def _within_rounding(self, i: int) -> str:
        row, slack = self.barriers[i], self.slacks[i]
        terms = [*(entry * u for entry, u in zip(row.a, self.algebra.u)), row.b]
        size = " + ".join(f"abs({spell(term)})" for term in terms if term != 0)
        return f"{slack} >= {-ACCURACY!r}*({size}) and {slack} > {-ACCURACY * LARGEST!r}"

    def _name(self, name: str, row: object, gap: str, square: str, normal: sp.Matrix) -> list[str]:
        lines = [f"{name} = {row}", f"{name}_gap = {gap}", f"{name}_square = {square}"]
        return lines + _assign(self._vector(name), normal)

    def _pairs(self, known: set[sp.Symbol]) -> list[str]:
        """End with `entering` at -1 if every row holds. The step so far is `first`'s normal."""
        search = ["entering = -1", *self._most_violated("entering", known)]
        if min(self.m, len(self.algebra.rows)) == 1:
            return search
        sized = (f"1e-100 < {name}_square < 1e100" for name in ("first", "entering"))
        loop = [*search, f"if entering < 0 or not ({self.in_reach} and {' and '.join(sized)}):"]
        loop += ["    break", *self._best_pair(), *self._move(*_HELD)]
        lines = [
            "first_gap = first_square = worst",
            *_assign(self._vector("first"), self.algebra.d),
        ]
        lines += ["second = -1", "longest = 0.0"]
        return [*lines, f"for _step in {tuple(range(_PAIRS + 1))}:", *indent(loop)]

    def _move(self, *held: str) -> list[str]:
        """Take the step d, with no rounding past a limit that it is onto, and evaluate the rows."""
        a = self.algebra
        lines = _assign(a.u, self._vector("start") + a.T * a.d)
        for i, (u, side, bound) in self.limits.items():
            onto = " or ".join(f"{name} == {i}" for name in held)
            lines += [f"if ({onto}) and {bound} {side} {u}:", f"    {u} = {bound}"]
        return lines + self.evaluate

    def _best_pair(self) -> list[str]:
        """Set d to the step onto `entering` and one active row, or leave the loop."""
        normal = self._vector("entering")
        entering = "entering", "entering_gap", "entering_square", normal
        return [
            f"along = {spell(normal.dot(self.algebra.d))}",
            "entering_gap += along",
            f"if entering < {self.soft}:",
            f"    entering_gap += {_OVERSHOOT!r}*abs(along)",
            "partner = -1",
            *self._pair("first"),
            "if second >= 0:",
            *indent(self._pair("second")),
            "if partner < 0:",
            "    break",
            "if partner == first:",
            *indent(self._name("second", *entering)),
            "else:",
            *indent(self._name("first", *entering)),
        ]

    def _pair(self, held: str) -> list[str]:
        """Step onto `entering` and `held`, if both push and no step so far was longer.

        Each step solves a part of the rows, so the optimum is at least as long as any of them.
        """
        normal, other = self._vector("entering"), self._vector(held)
        own_share, held_share = sp.symbols("own_share held_share")
        return [
            f"overlap = {spell(normal.dot(other))}",
            f"product = entering_square*{held}_square",
            "room = product - overlap*overlap",
            f"if room > {_PARALLEL!r}*product:",
            f"    own_share = (entering_gap*{held}_square - overlap*{held}_gap)/room",
            f"    held_share = ({held}_gap*entering_square - overlap*entering_gap)/room",
            f"    squared = own_share*entering_gap + held_share*{held}_gap",
            "    if own_share > 0.0 and held_share > 0.0 and squared > longest:",
            "        longest = squared",
            f"        partner = {held}",
            *indent(indent(_assign(self.algebra.d, own_share * normal + held_share * other))),
        ]

    def _solve(self) -> list[str]:
        a = self.algebra
        arrays = {
            "give": [barrier.relaxation_weight for barrier in a.problem.barriers] or [1.0],
            "row_a": [entry for row in a.rows for entry in row.a],
            "row_b": [row.b for row in a.rows],
            "root": list(a.T.T),
            "answer": list(self._vector("start")),
        }
        sizes = f"{self.m}, {len(a.rows)}, {self.soft}, {a.problem.task.effort_norm!r}"
        return [
            *_require_finite(a.T),
            *(f"{name} = [{', '.join(map(spell, values))}]" for name, values in arrays.items()),
            *self._drop_noise(),
            *([] if self.report else [f"active = [0] * {len(a.rows)}"]),
            f"status += nearest_safe({sizes}, {', '.join(arrays)}, active)",
            *(f"{u} = answer[{j}]" for j, u in enumerate(a.u)),
            "first = second = -1",
        ]

    def _drop_noise(self) -> list[str]:
        """Set to zero each entry of `row_a` that is only rounding noise, such as cos(π/2).

        The solver scales a row to unit length, so it would give full input in the direction of
        that noise. Smallness alone does not tell noise from the true slope of a nearly flat h. An
        entry is noise if it is too small to meet its row, and also changes by more than its own
        size when the state moves in its last digits. These lines overwrite the state and its terms.
        """
        a = self.algebra
        entries = [entry for row in self.barriers for entry in row.a]
        if all(entry.is_number for entry in entries):
            return []
        # The shares differ, or the nudge would cancel in the difference of two equal states.
        shares = 1 + _NUDGE * np.arange(1, len(a.x + a.k) + 1)
        reach = REACH * float(a.problem.input_scales.max())
        return [
            *(f"{x} *= {share!r}" for x, share in zip(a.x + a.k, shares.tolist())),
            *a.program.lines(entries, set()),
            f"nudged_a = [{', '.join(map(spell, entries))}]",
            f"for _row in range({self.soft}):",
            f"    for _entry in range(_row*{self.m}, (_row + 1)*{self.m}):",
            "        entry_size = abs(row_a[_entry])",
            f"        if entry_size*{reach!r} < -row_b[_row]:",
            "            if abs(nudged_a[_entry] - row_a[_entry]) > entry_size:",
            "                row_a[_entry] = 0.0",
        ]


def _assign(names: Iterable[object], values: Iterable[sp.Expr]) -> list[str]:
    return [f"{name} = {spell(value)}" for name, value in zip(names, values)]


def _require_finite(values: Iterable[sp.Expr]) -> list[str]:
    total = " + ".join(spell(value) for value in values if not value.is_number)
    return [f"if not isfinite({total}):", f"    return {INVALID}"] if total else []
