"""Writes the lines of the law that project the input, for one or two active constraints inline.

For normals n and gaps γ, the step is d = Σ λᵢ nᵢ, where

    one active constraint:  λ = γ / |n|²,  which is the paper's multiplier for a quadratic cost;
    two:  λ₁ = (γ₁|n₂|² − γ₂ n₁·n₂) / D,  and λ₂ likewise,  with  D = |n₁|²|n₂|² − (n₁·n₂)².

A step is only taken if its multipliers are positive. It is then the optimum if every constraint,
evaluated afresh at the new input, holds. Every other case goes to `checked.nearest_safe`.

The generated lines do this:

    if some constraint fails at ū:
        first = the constraint that fails by the largest distance; step onto it
        while some constraint still fails, for a few rounds:
            entering = the one that fails by the largest distance
            step onto `entering` and one of `first` and `second`; these are now the active pair
        if some constraint still fails:
            call `nearest_safe`, starting again from ū

`first`, `second` and `entering` are the indices of constraints, or −1 for none. Each has a normal,
such as `first0`, `first1`, ..., its squared length `first_square`, and its gap at ū, `first_gap`.
ū is kept in `start0`, `start1`, .... `worst` is the squared distance of the largest violation.
"""

from collections.abc import Iterable
from typing import NamedTuple

import sympy as sp

from sgsa_ros.policy.algebra import Algebra, Constraint
from sgsa_ros.policy.codegen.statements import assign, assign_lists, require_finite
from sgsa_ros.policy.projection.active_set import REACH
from sgsa_ros.policy.projection.checked import ACCURACY, LARGEST
from sgsa_ros.policy.projection.noise import nudge_factor
from sgsa_ros.problem import ControlProblem
from sgsa_ros.problem.symbolic.codegen import indent, spell

# Exchanges of one active constraint for another, after the first pair. This only affects the time:
# more are wasted where three constraints are active, and fewer call the general method more often.
_EXCHANGES = 5
# The share by which a step onto a barrier is lengthened. It is about 50 units in the last place, so
# that rounding leaves the input on the safe side, and the plain test slack ≥ 0 passes.
_OVERSHOOT = 1e-14
# The least squared sine between the normals of a pair. D then loses five of its 16 digits to
# cancellation, which leaves just more than the ten that `ACCURACY` asks for.
_PARALLEL = 1e-5


def largest_input(problem: ControlProblem) -> float:
    """The size, in the inputs' own units, beyond which an input counts as impossible."""
    return REACH * float(problem.input_scales.max())


class _Limit(NamedTuple):
    """An input limit, as source."""

    u: sp.Symbol
    side: str  # ">" for a lower limit, and "<" for an upper one
    bound: str

    @classmethod
    def of(cls, constraint: Constraint, inputs: sp.Matrix) -> "_Limit":
        ((u, sign),) = ((u, sign) for u, sign in zip(inputs, constraint.a) if sign)
        return cls(u, ">" if sign > 0 else "<", spell(-sign * constraint.b))

    @property
    def holds(self) -> str:
        return f"{self.u} {self.side}= {self.bound}"

    @property
    def violated(self) -> str:
        return f"{self.bound} {self.side} {self.u}"


class ProjectionWriter:
    """Its `lines` take the variables `Algebra.u` from ū to the projection.

    They add `INFEASIBLE` to the variable `status` in a conflict. If `marks` names a list, they set
    its entry to 1 for each active barrier function. Throughout, `known` is the set of the algebra's
    terms that earlier lines have computed. A branch gets a copy of it, since what the branch
    computes is not known outside.
    """

    def __init__(self, algebra: Algebra, marks: str) -> None:
        self._algebra, self._marks = algebra, marks
        self._m, self._soft = len(algebra.u), len(algebra.h)
        self._barriers = algebra.barrier_constraints
        self._limits = {
            i: _Limit.of(constraint, algebra.u)
            for i, constraint in enumerate(algebra.constraints)
            if i >= self._soft
        }
        self._slacks = [sp.Symbol(f"slack{i}") for i in range(self._soft)]
        self._evaluate_slacks = assign(self._slacks, map(self._slack, self._barriers))
        tests = [f"{slack} >= 0.0" for slack in self._slacks]
        self._all_hold = " and ".join(tests + [limit.holds for limit in self._limits.values()])
        self._in_reach = f"worst < {(REACH * algebra.problem.task.effort_norm) ** 2!r}"

    def lines(self, known: set[sp.Symbol], finite: Iterable[sp.Expr]) -> list[str]:
        """They return `INVALID` unless the input, the constraints and `finite` are all finite."""
        algebra, barriers = self._algebra, self._barriers
        terms = [term for barrier in barriers for term in (*barrier.a, barrier.b)]
        lines = algebra.program.lines(terms, known) + self._evaluate_slacks
        # A slack is finite only if every input in it is, so only the other inputs need a test.
        others = [u for j, u in enumerate(algebra.u) if all(c.a[j].is_zero for c in barriers)]
        lines += require_finite([*others, *self._slacks, *finite])
        if algebra.constraints:
            lines += [f"if not ({self._all_hold}):", *indent(self._project(set(known)))]
        return lines

    def _vector(self, name: str) -> sp.Matrix:
        return sp.Matrix(sp.symbols(f"{name}:{self._m}"))

    def _slack(self, constraint: Constraint) -> sp.Expr:
        """a·u + b written out. `Constraint.slack` is a named term, which would be computed once."""
        return sp.Matrix(constraint.a).dot(self._algebra.u) + constraint.b

    def _project(self, known: set[sp.Symbol]) -> list[str]:
        """Try one active constraint, then pairs, and then the general method."""
        algebra = self._algebra
        lines = algebra.program.lines(algebra.T, known) + assign(self._vector("start"), algebra.u)
        lines += self._find_most_violated("first", known) + self._take_step("first")
        harder = [
            "entering = first",  # any index, to say that some constraint may still fail
            f"if {self._in_reach}:",
            *indent(self._try_pairs(known)),
            "if entering >= 0:",
            *indent(self._call_general_method()),
        ]
        rest = [f"if not ({self._in_reach} and {self._all_hold}):", *indent(harder)]
        if self._marks and self._soft:
            rest.insert(0, "second = -1")
            for held in "first", "second":
                rest += [f"if 0 <= {held} < {self._soft}:", f"    {self._marks}[{held}] = 1"]
        return lines + rest + require_finite(algebra.u)

    def _find_most_violated(self, name: str, known: set[sp.Symbol]) -> list[str]:
        """Set `name`, which is "first" or "entering", to the most violated constraint.

        For "first", also set d to the step onto it. For "entering", a step has been taken, so a
        barrier that fails only by rounding counts as met.
        """
        algebra, lines = self._algebra, ["worst = -1.0"]
        for i, constraint in enumerate(algebra.constraints):
            normal = sp.Matrix(constraint.normal)
            if i in self._limits:
                violated, gap = self._limits[i].violated, spell(-self._slack(constraint))
            else:
                violated = f"not {self._slacks[i]} >= 0.0"
                gap = f"{self._slacks[i]}*{-1 - _OVERSHOOT!r}"
                if name == "entering":
                    violated += f" and not ({self._within_rounding(i)})"
            square = f"{spell(normal.dot(normal))} + 1e-300"  # a normal may be zero
            measure = algebra.program.lines(normal, set(known))
            measure += [f"gap = {gap}", f"multiplier = gap/({square})"]
            if name == "first":
                choose = [f"first = {i}", *assign(algebra.d, sp.Symbol("multiplier") * normal)]
            else:
                choose = self._remember(name, i, "gap", square, normal)
            choose.append("worst = multiplier*gap")
            if name == "first" and len(algebra.constraints) == 1:
                return measure + choose  # the only constraint is known to fail
            # Written with `not`, so that a NaN is chosen, and then fails the test of reach.
            compare = ["if not multiplier*gap <= worst:", *indent(choose)]
            lines += [f"if {violated}:", *indent(measure + compare)]
        return lines

    def _within_rounding(self, i: int) -> str:
        """The test of `checked.meets`, for barrier i."""
        barrier, slack = self._barriers[i], self._slacks[i]
        terms = [*(entry * u for entry, u in zip(barrier.a, self._algebra.u)), barrier.b]
        size = " + ".join(f"abs({spell(term)})" for term in terms if term != 0)
        return f"{slack} >= {-ACCURACY!r}*({size}) and {slack} > {-ACCURACY * LARGEST!r}"

    def _remember(
        self, name: str, index: int | str, gap: str, square: str, normal: sp.Matrix
    ) -> list[str]:
        lines = [f"{name} = {index}", f"{name}_gap = {gap}", f"{name}_square = {square}"]
        return lines + assign(self._vector(name), normal)

    def _take_step(self, *held: str) -> list[str]:
        """Set u = ū + T d, and evaluate the barriers there.

        If one of the `held` constraints is an input limit, u is not left past it by rounding.
        """
        algebra = self._algebra
        lines = assign(algebra.u, self._vector("start") + algebra.T * algebra.d)
        for i, limit in self._limits.items():
            is_held = " or ".join(f"{name} == {i}" for name in held)
            lines += [f"if ({is_held}) and {limit.violated}:", f"    {limit.u} = {limit.bound}"]
        return lines + self._evaluate_slacks

    def _try_pairs(self, known: set[sp.Symbol]) -> list[str]:
        """These lines end with `entering` at −1 only if every constraint holds."""
        search = ["entering = -1", *self._find_most_violated("entering", known)]
        if min(self._m, len(self._algebra.constraints)) == 1:
            return search  # there is no independent pair
        # The formula multiplies squared lengths, which must neither overflow nor underflow.
        in_range = " and ".join(f"1e-100 < {name}_square < 1e100" for name in ("first", "entering"))
        loop = [
            *search,
            f"if entering < 0 or not ({self._in_reach} and {in_range}):",
            "    break",
            *self._choose_pair(),
            *self._take_step("first", "second"),
        ]
        return [
            # The step d so far is a multiple of `first`'s normal, so it can serve as that normal.
            # Its gap and its squared length are then both |d|².
            "first_gap = first_square = worst",
            *assign(self._vector("first"), self._algebra.d),
            "second = -1",
            "longest = 0.0",
            f"for _step in {tuple(range(_EXCHANGES + 1))}:",
            *indent(loop),
        ]

    def _choose_pair(self) -> list[str]:
        """Set d to the step onto `entering` and an active `partner`, or else leave the loop."""
        normal = self._vector("entering")

        def replace(name: str) -> list[str]:
            return self._remember(name, "entering", "entering_gap", "entering_square", normal)

        return [
            # The gap was measured after the step d, and the formula needs it at ū.
            f"along = {spell(normal.dot(self._algebra.d))}",
            "entering_gap += along",
            f"if entering < {self._soft}:",
            f"    entering_gap += {_OVERSHOOT!r}*abs(along)",
            "partner = -1",
            *self._try_partner("first"),
            "if second >= 0:",
            *indent(self._try_partner("second")),
            "if partner < 0:",
            "    break",
            "if partner == first:",
            *indent(replace("second")),
            "else:",
            *indent(replace("first")),
        ]

    def _try_partner(self, held: str) -> list[str]:
        """Accept `held` if both multipliers are positive, and the step is the longest so far.

        Each step is the optimum under some of the constraints, so the optimum under all of them is
        at least as long. A shorter step therefore cannot be the answer.
        """
        normal, other = self._vector("entering"), self._vector(held)
        own_share, held_share = sp.symbols("own_share held_share")  # the two multipliers
        return [
            f"overlap = {spell(normal.dot(other))}",
            f"product = entering_square*{held}_square",
            "determinant = product - overlap*overlap",
            f"if determinant > {_PARALLEL!r}*product:",
            f"    own_share = (entering_gap*{held}_square - overlap*{held}_gap)/determinant",
            f"    held_share = ({held}_gap*entering_square - overlap*entering_gap)/determinant",
            f"    squared = own_share*entering_gap + held_share*{held}_gap",
            "    if own_share > 0.0 and held_share > 0.0 and squared > longest:",
            "        longest = squared",
            f"        partner = {held}",
            *indent(indent(assign(self._algebra.d, own_share * normal + held_share * other))),
        ]

    def _call_general_method(self) -> list[str]:
        algebra, constraints = self._algebra, self._algebra.constraints
        marks = self._marks or "unreported_active"
        weights = [barrier.relaxation_weight for barrier in algebra.problem.barrier_functions]
        lists = {
            "relaxation_weight": weights or [1.0],  # C has no empty array
            "constraint_a": [entry for constraint in constraints for entry in constraint.a],
            "constraint_b": [constraint.b for constraint in constraints],
            "root": list(algebra.T.T),
            "answer": list(self._vector("start")),
        }
        sizes = f"{self._m}, {len(constraints)}, {self._soft}, {algebra.problem.task.effort_norm!r}"
        return [
            *require_finite(algebra.T),
            *assign_lists(lists),
            *self._drop_noise(),
            *([] if self._marks else [f"{marks} = [0] * {len(constraints)}"]),
            f"status += nearest_safe({sizes}, {', '.join(lists)}, {marks})",  # 1 is INFEASIBLE
            *(f"{u} = answer[{j}]" for j, u in enumerate(algebra.u)),
            "first = second = -1",  # the marks are already set
        ]

    def _drop_noise(self) -> list[str]:
        """Apply `noise.drop_noise`. These lines overwrite the state and the terms made from it."""
        algebra = self._algebra
        entries = [entry for barrier in self._barriers for entry in barrier.a]
        if all(entry.is_number for entry in entries):
            return []
        reach = largest_input(algebra.problem)
        return [
            *(f"{x} *= {nudge_factor(i)!r}" for i, x in enumerate(algebra.x + algebra.k)),
            *algebra.program.lines(entries, set()),
            *assign_lists({"nudged_a": entries}),
            f"drop_noise({self._m}, {self._soft}, {reach!r}, constraint_a, constraint_b, nudged_a)",
        ]
