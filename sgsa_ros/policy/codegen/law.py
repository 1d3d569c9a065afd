"""Writes the law at one state as straight-line source, in the subset of Python that becomes C.

The symbols are those of `algebra.py`. The policy's function does this, in order:

1. It unpacks the state, and finds y, the point of the domain at which V is read.
2. It evaluates p = ∇V(y), by lines that the bases write.
3. It sets u to the unconstrained minimiser ū.
4. Outside the domain, it adds an input that pulls the state back.
5. Under `saturation`, it takes u to the optimum for that cost.
6. It projects u onto the constraints (see `policy.projection`), and returns the status.

The filter's function has the caller's nominal input in place of 2 to 5.
"""

import math
from collections.abc import Iterable, Sequence

import sympy as sp

from sgsa_ros.policy.algebra import Algebra
from sgsa_ros.policy.bases.base import Source
from sgsa_ros.policy.codegen.statements import assign, assign_lists, require_finite
from sgsa_ros.policy.codegen.status import INVALID, NOT_GUARANTEED, OUT_OF_DOMAIN, OUT_OF_RANGE
from sgsa_ros.policy.projection.active_set import REACH
from sgsa_ros.policy.projection.closed_form import ProjectionWriter, largest_input
from sgsa_ros.problem.symbolic.codegen import indent, spell

# The largest nominal input, in typical inputs. It is a tenth of the projection's reach, so that the
# step from it back to an ordinary input is never taken for an impossible one.
_LARGEST_NOMINAL = REACH / 10


class LawWriter:
    """Writes one function, `def name(x, u[, h, active]) -> int`, as a list of lines.

    `x` holds the state and then the parameters. The function fills u, (m,), and returns a status.
    With `report` it also fills h and `active`, which have an entry for each barrier, and its status
    has every bit. Without, it leaves out `NOT_GUARANTEED` and `OUT_OF_RANGE`, and is quicker.

    `known` holds the algebra's terms that the lines so far have computed, so a writer serves for
    only one call of `control` or `filter`.
    """

    def __init__(self, algebra: Algebra, report: bool) -> None:
        self.algebra, self.problem, self.report = algebra, algebra.problem, report
        self.known: set[sp.Symbol] = set()
        # The list in which the projection marks each barrier function that is active. It is the
        # caller's own, unless there is none or a barrier has several functions.
        one_each = len(self.problem.barriers) == len(algebra.h)
        self._marks = "active" if one_each or not report else "active_functions"

    def control(self, name: str, gradients: Sequence[Source]) -> list[str]:
        """The policy, where ∇V is the sum of `gradients`, each of them taken at `Algebra.y`."""
        algebra, body = self.algebra, self._locate()
        for gradient in gradients:
            body += gradient.lines
        for i in algebra.actuated:
            slopes = (gradient.slopes[i] for gradient in gradients)
            body.append(f"{algebra.p[i]} = {' + '.join(slopes)}")
        body += self._compute(algebra.u, algebra.minimiser(), self.known)
        body += ["if status:", *indent(self._pull_back())]  # only OUT_OF_DOMAIN can be set yet
        if self.problem.saturation:
            body += self._saturate()
        return self._function(name, body + self._project_and_return())

    def filter(self, name: str) -> list[str]:
        """The nearest safe input, in the metric R, to the one that `u` holds on entry."""
        algebra = self.algebra
        body = self._locate() + [f"{u} = u[{j}]" for j, u in enumerate(algebra.u)]
        square = (algebra.u.T * algebra.R * algebra.u)[0]
        largest = (_LARGEST_NOMINAL * self.problem.task.effort_norm) ** 2
        body += algebra.program.lines([square], self.known)
        body += [f"if not {spell(square)} <= {largest!r}:", f"    return {INVALID}"]
        return self._function(name, body + self._project_and_return())

    def arrival(self, name: str) -> list[str]:
        """`def name(x) -> int`, which is `Task.arrived`, and 0 for an x that is not finite."""
        algebra, task = self.algebra, self.problem.task
        errors = self.problem.space.symbolic_difference(algebra.x, algebra.goal)
        tests = [
            f"abs({spell(error)}) <= {tolerance!r}"
            for error, tolerance in zip(errors, task.tolerance.tolist())
            if math.isfinite(tolerance)
        ]
        tests += [f"isfinite({value})" for value in algebra.x + algebra.k]
        body = [*algebra.unpack("x"), *algebra.program.lines(algebra.goal, set())]
        body.append(f"return {' and '.join(tests) if task.has_goal else 0}")
        return [f"def {name}(x: list[float]) -> int:", *indent(body)]

    def _function(self, name: str, body: list[str]) -> list[str]:
        extra = ", h: list[float], active: list[int]" if self.report else ""
        if self._marks != "active":
            body = [f"{self._marks} = [0] * {len(self.algebra.h)}", *body]
        return [f"def {name}(x: list[float], u: list[float]{extra}) -> int:", *indent(body)]

    def _compute(
        self, names: Iterable[object], values: Iterable[sp.Expr], known: set[sp.Symbol]
    ) -> list[str]:
        """Assign the values, after the terms that they need."""
        values = list(values)
        return self.algebra.program.lines(values, known) + assign(names, values)

    def _locate(self) -> list[str]:
        """Unpack x, set y to the point of the domain that is nearest to z, and begin `status`."""
        algebra, n = self.algebra, len(self.algebra.z)
        lines = algebra.unpack("x") + require_finite(algebra.k)
        lines += algebra.program.lines(algebra.z, self.known)
        bounds = self.problem.trained.domain.tolist()
        for y, value, ends in zip(algebra.y[n:], self.problem.range_axes, bounds[n:]):
            lines.append(f"{y} = {_clipped(spell(value), *ends)}")
        zs = list(map(spell, algebra.z))
        inside = (f"{z} >= {low!r} and {z} <= {high!r}" for z, (low, high) in zip(zs, bounds))
        # A NaN fails every comparison, so a state inside the domain needs no other test.
        return [
            *lines,
            f"if {' and '.join(inside)}:",
            "    status = 0",
            *(f"    {y} = {z}" for z, y in zip(zs, algebra.y)),
            f"elif isfinite({' + '.join(zs)}):",
            f"    status = {OUT_OF_DOMAIN}",
            *(f"    {y} = {_clipped(z, *ends)}" for z, y, ends in zip(zs, algebra.y, bounds)),
            "else:",
            f"    return {INVALID}",
        ]

    def _pull_back(self) -> list[str]:
        """Outside the domain, where V is not known, add two terms to u that lead back into it.

        P is the task's `restoring` matrix. The first term is the linear feedback −R⁻¹gᵀP (z − y).

        The second matters where the drift outgrows a linear gain. With e = z − goal and
        W = ½ eᵀP e, it is the least change of u that gives  W' ≤ −L/2:

            −R⁻¹gᵀP e · excess / authority,   excess = W' + L/2,   authority = eᵀP g R⁻¹gᵀP e.

        It fades in over one width of the domain, so that u is continuous at the domain's edge.
        """
        algebra, known = self.algebra, set(self.known)
        named, g = algebra.named, algebra.g
        P, z = sp.Matrix(self.problem.task.restoring), sp.Matrix(algebra.z)
        beyond = named(z - sp.Matrix(algebra.y[: len(z)]))
        u = named(algebra.u - algebra.weighted(g.T * named(P * beyond)))

        slope = named(P * named(z - sp.Matrix(self.problem.goal)))  # ∇W
        effect, cost = named(g.T * slope), algebra.quadratic_cost(u)
        direction = named(algebra.weighted(effect))
        drift = slope.dot(algebra.f - algebra.goal_rate)
        terms = {
            "excess": algebra.program.let(drift + effect.dot(u) + cost / 2),
            "authority": effect.dot(direction),
            # This bounds the input where it has little effect on W. The 20 is tuned: with more, W
            # falls in more places, by larger inputs.
            "least_authority": cost / 20 + 1e-300,
        }
        lines = self._compute(terms, terms.values(), known)
        axes = zip(algebra.z, algebra.y, self.problem.space.widths.tolist())
        distance = " + ".join(f"abs({at} - {edge})/{width!r}" for at, edge, width in axes)
        fade = f"min({distance}, 1.0)"
        lines.append(f"pull = {fade}*max(excess, 0.0)/max(authority, least_authority)")
        return lines + self._compute(algebra.u, u - sp.Symbol("pull") * direction, known)

    def _saturate(self) -> list[str]:
        """Take `Algebra.u` from ū to the optimum under the cost of `saturation`."""
        algebra, curves = self.algebra, self.problem.saturation
        u, barriers = algebra.u, algebra.barrier_constraints
        lines = require_finite(u)  # a tanh would hide an infinity
        if not barriers:
            return lines + [f"{u[j]} = {spell(curve(u[j]))}" for j, curve in curves.items()]
        table = []  # in the order of the columns in `projection/saturation.py`
        for j in range(len(u)):
            curve = curves.get(j)
            shape = [curve.centre, curve.radius, curve.offset, curve.gain] if curve else [0] * 4
            table += [*map(sp.S, shape), 1 / algebra.R[j, j]]
        lists = {
            "curves": table,
            "curved_a": [entry for barrier in barriers for entry in barrier.a],
            "curved_b": [barrier.b for barrier in barriers],
            "curved_u": list(u),
        }
        terms = [term for values in lists.values() for term in values]
        lines += algebra.program.lines(terms, self.known) + assign_lists(lists)
        active = self._marks if self.report else "unreported"
        if not self.report:
            lines.append(f"{active} = [0] * {len(barriers)}")
        sizes = f"{len(u)}, {len(barriers)}, {largest_input(self.problem)!r}"
        lines.append(f"saturate({sizes}, {', '.join(lists)}, {active})")
        return lines + [f"{name} = curved_u[{j}]" for j, name in enumerate(u)]

    def _project_and_return(self) -> list[str]:
        algebra = self.algebra
        if self.report:
            must_be_finite = list(dict.fromkeys(algebra.h + algebra.psi))
        else:
            must_be_finite = self._h_hidden_by_its_constraint()
        lines = algebra.program.lines(must_be_finite, self.known)
        if self.report:
            lines += self._report_h() + self._report_guarantee() + self._report_range()
        marks = self._marks if self.report else ""
        lines += ProjectionWriter(algebra, marks).lines(self.known, must_be_finite)
        lines += self._report_active()
        return lines + [f"u[{j}] = {u}" for j, u in enumerate(algebra.u)] + ["return status"]

    def _report_h(self) -> list[str]:
        """Each barrier's h is the least of its functions'."""
        lines = []
        for b, barrier in enumerate(self.problem.barriers):
            first, *others = (spell(self.algebra.h[i]) for i in barrier.indices)
            lines += [f"h[{b}] = {first}", *(f"h[{b}] = min(h[{b}], {h})" for h in others)]
        return lines

    def _report_active(self) -> list[str]:
        """A barrier is active if any of its functions is."""
        lines = []
        for b, barrier in enumerate(self.problem.barriers if self._marks != "active" else ()):
            lines.append(f"for function in range({barrier.indices.start}, {barrier.indices.stop}):")
            lines += [f"    if {self._marks}[function]:", f"        active[{b}] = 1"]
        return lines

    def _report_guarantee(self) -> list[str]:
        """Add `NOT_GUARANTEED` to the status unless every ψ ≥ 0."""
        if self.problem.no_guarantee:
            return [f"status += {NOT_GUARANTEED}"]
        if not self.algebra.psi:
            return []
        # A computed safe set is proved to lie within h ≥ margin only as far as that proof reaches.
        barriers = zip(self.algebra.h, self.problem.barrier_functions)
        levels = [*self.algebra.psi, *(h - b.margin for h, b in barriers if b.computed)]
        all_hold = " and ".join(f"{spell(level)} >= 0.0" for level in levels)
        return [f"if not ({all_hold}):", f"    status += {NOT_GUARANTEED}"]

    def _report_range(self) -> list[str]:
        """Add `OUT_OF_RANGE` to the status unless V was trained for these parameters."""
        tests = []
        for parameter in self.problem.parameters:
            low, high = parameter.range or (parameter.default, parameter.default)
            tests.append(f"{low!r} <= {parameter.symbol} <= {high!r}")
        if not tests:
            return []
        return [f"if not ({' and '.join(tests)}):", f"    status += {OUT_OF_RANGE}"]

    def _h_hidden_by_its_constraint(self) -> list[sp.Expr]:
        """Each h that can be undefined where its constraint is not, as when α undoes a logarithm.

        Any other h need not be evaluated, since b holds every function and power that it does.
        """
        return [
            h
            for h, barrier in zip(self.algebra.h, self.problem.parametric.barrier_functions)
            if not all(map(barrier.b.has, barrier.h.atoms(sp.Function, sp.Pow)))
        ]


def _clipped(text: str, low: float, high: float) -> str:
    text = f"max({text}, {low!r})" if math.isfinite(low) else text
    return f"min({text}, {high!r})" if math.isfinite(high) else text
