"""The single-state law as straight-line source, in the subset of Python that also becomes C."""

import math
from collections.abc import Iterable, Sequence

import sympy as sp

from sgsa_ros.policy.algebra import Algebra
from sgsa_ros.policy.bases.base import Source
from sgsa_ros.policy.codegen.constraints import ConstraintWriter
from sgsa_ros.policy.codegen.solver import REACH
from sgsa_ros.policy.codegen.status import (
    INFEASIBLE,
    INVALID,
    NOT_GUARANTEED,
    OUT_OF_DOMAIN,
    OUT_OF_RANGE,
)
from sgsa_ros.problem.symbolic.codegen import Wrap, indent, spell

__all__ = ["INFEASIBLE", "INVALID", "NOT_GUARANTEED", "OUT_OF_DOMAIN", "OUT_OF_RANGE", "LawWriter"]


class LawWriter:
    """Writes `def name(x, u[, h, active]) -> int`, which fills its lists and returns a status.

    `x` holds the state, and then the parameters.
    """

    def __init__(self, algebra: Algebra, report: bool) -> None:
        """With `report`, the function also gives h, the active barriers and every status."""
        self.algebra, self.problem, self.report = algebra, algebra.problem, report
        self.known: set[sp.Symbol] = set()

    def control(self, name: str, gradients: Sequence[Source]) -> list[str]:
        """The policy, for the sum of `gradients`, each of them taken at `Algebra.y`."""
        a = self.algebra
        body = self._enter() + [line for source in gradients for line in source.lines]
        body += [f"{a.p[i]} = {' + '.join(g.slopes[i] for g in gradients)}" for i in a.actuated]
        body += self._set(a.u, a.minimiser(), self.known)
        body += ["if status:", *indent(self._pull_back())]
        body += self._saturate() if self.problem.curves else []
        return self._function(name, body + self._constrain())

    def filter(self, name: str) -> list[str]:
        """The nearest safe input, in the metric R, to the one that `u` holds on entry."""
        a = self.algebra
        body = self._enter() + [f"{u} = u[{j}]" for j, u in enumerate(a.u)]
        size = (a.u.T * a.R * a.u)[0]
        body += a.program.lines([size], self.known)
        most = (REACH * self.problem.task.effort_norm / 10) ** 2
        body += [f"if not {spell(size)} <= {most!r}:", f"    return {INVALID}"]
        return self._function(name, body + self._constrain())

    def arrival(self, name: str) -> list[str]:
        """`def name(x) -> int`: `Problem.arrived`."""
        a, task, tests = self.algebra, self.problem.task, []
        for i, (x, goal, reach) in enumerate(zip(a.x, a.goal, task.tolerance.tolist())):
            error = Wrap(x - goal, -math.pi) if i in self.problem.space.angles else x - goal
            if math.isfinite(reach):
                tests.append(f"abs({spell(error)}) <= {reach!r}")
        tests += [f"isfinite({value})" for value in a.x + a.k]
        body = [*a.unpack("x"), *a.program.lines(a.goal, set())]
        body.append(f"return {' and '.join(tests) if task.ends else 0}")
        return [f"def {name}(x: list[float]) -> int:", *indent(body)]

    def _function(self, name: str, body: list[str]) -> list[str]:
        extra = ", h: list[float], active: list[int]" if self.report else ""
        return [f"def {name}(x: list[float], u: list[float]{extra}) -> int:", *indent(body)]

    def _set(self, names: Iterable[object], values: Iterable[sp.Expr], known: set) -> list[str]:
        values = list(values)
        lines = self.algebra.program.lines(values, known)
        return lines + [f"{name} = {spell(value)}" for name, value in zip(names, values)]

    def _enter(self) -> list[str]:
        """Unpack x; set y to the point of the domain nearest to z. NaN fails every comparison."""
        a, lines = self.algebra, self.algebra.unpack("x")
        if a.k:
            lines += [f"if not isfinite({' + '.join(map(str, a.k))}):", f"    return {INVALID}"]
        lines += a.program.lines(a.z, self.known)
        box, xs, ys = self.problem.trained.domain.tolist(), list(map(spell, a.z)), a.y
        axes, n = self.problem.range_axes, len(xs)
        lines += [f"{y} = {_clipped(spell(k), *ends)}" for y, k, ends in zip(ys[n:], axes, box[n:])]
        inside = (f"{x} >= {low!r} and {x} <= {high!r}" for x, (low, high) in zip(xs, box))
        return [
            *lines,
            f"if {' and '.join(inside)}:",
            "    status = 0",
            *(f"    {y} = {x}" for x, y in zip(xs, ys)),
            f"elif isfinite({' + '.join(xs)}):",
            f"    status = {OUT_OF_DOMAIN}",
            *(f"    {y} = {_clipped(x, *ends)}" for x, y, ends in zip(xs, ys, box)),
            "else:",
            f"    return {INVALID}",
        ]

    def _pull_back(self) -> list[str]:
        """Outside the domain: add the LQR's feedback on x − y, then make ½eᵀP e fall.

        The second part matters where the drift outgrows a linear gain. It asks for a fall of half
        the running cost, fades in over one width of the domain, and is capped where the inputs
        have little effect on e.
        """
        a, known, let = self.algebra, set(self.known), self.algebra.program.let
        P, x = sp.Matrix(self.problem.task.restoring), sp.Matrix(a.z)
        beyond = a.named(x - sp.Matrix(a.y[: len(x)]))
        u = a.named(a.u - a.weighted(a.g.T * a.named(P * beyond)))
        uphill = a.named(P * a.named(x - sp.Matrix(self.problem.goal)))
        effect, cost = a.named(a.g.T * uphill), a.quadratic_cost(u)
        direction = a.named(a.weighted(effect))
        excess = let(uphill.dot(a.f - a.goal_rate) + effect.dot(u) + cost / 2)
        terms = [excess, effect.dot(direction), cost / 20 + 1e-300]
        lines = self._set(("excess", "authority", "floor_"), terms, known)
        widths = self.problem.space.widths.tolist()
        far = " + ".join(f"abs({x} - {y})/{width!r}" for x, y, width in zip(a.z, a.y, widths))
        lines.append(f"pull = min({far}, 1.0)*max(excess, 0.0)/max(authority, floor_)")
        return lines + self._set(a.u, u - sp.Symbol("pull") * direction, known)

    def _saturate(self) -> list[str]:
        """Take `Algebra.u` from ū to the optimum under the cost of `saturation`."""
        a, curves = self.algebra, self.problem.curves
        rows, m = a.rows[: len(a.h)], len(a.u)
        lines = [f"if not isfinite({' + '.join(map(str, a.u))}):", f"    return {INVALID}"]
        if not rows:
            return lines + [f"{a.u[j]} = {spell(curve(a.u[j]))}" for j, curve in curves.items()]
        shapes = {j: (c.centre, c.radius, c.offset, c.gain) for j, c in curves.items()}
        arrays = {
            "curves": [sp.S(x) for j in range(m) for x in (*shapes.get(j, [0] * 4), 1 / a.R[j, j])],
            "curved_a": [entry for row in rows for entry in row.a],
            "curved_b": [row.b for row in rows],
            "curved_u": list(a.u),
        }
        lines += a.program.lines([x for values in arrays.values() for x in values], self.known)
        lines += [f"{name} = [{', '.join(map(spell, xs))}]" for name, xs in arrays.items()]
        lines += [] if self.report else [f"pushing = [0] * {len(rows)}"]
        flags = "active" if self.report else "pushing"
        lines.append(f"saturate({m}, {len(rows)}, {', '.join(arrays)}, {flags})")
        return lines + [f"{u} = curved_u[{j}]" for j, u in enumerate(a.u)]

    def _constrain(self) -> list[str]:
        a = self.algebra
        checked = list(dict.fromkeys(a.h + a.psi)) if self.report else self._hidden_levels()
        lines = a.program.lines(checked, self.known)
        if self.report:
            lines += [f"h[{i}] = {spell(h)}" for i, h in enumerate(a.h)]
        if self.report and self.problem.no_guarantee:
            lines.append(f"status += {NOT_GUARANTEED}")
        elif self.report and a.psi:
            # A computed set is proved to lie within h ≥ margin only as far as that proof reaches.
            barriers = zip(a.h, self.problem.barriers)
            levels = [*a.psi, *(h - b.margin for h, b in barriers if b.computed)]
            lines += [f"if not ({_all_hold(levels)}):", f"    status += {NOT_GUARANTEED}"]
        if self.report and a.k:
            spans = ((p.symbol, *(p.range or [p.default] * 2)) for p in self.problem.parameters)
            within = " and ".join(f"{low!r} <= {k} <= {high!r}" for k, low, high in spans)
            lines += [f"if not ({within}):", f"    status += {OUT_OF_RANGE}"]
        lines += ConstraintWriter(a, self.report).lines(self.known, checked)
        return lines + [f"u[{j}] = {u}" for j, u in enumerate(a.u)] + ["return status"]

    def _hidden_levels(self) -> list[sp.Expr]:
        """Each h that can be undefined where its row is not, as when α undoes a logarithm."""
        return [
            h
            for h, barrier in zip(self.algebra.h, self.problem.parametric.barriers)
            if not all(map(barrier.b.has, barrier.h.atoms(sp.Function, sp.Pow)))
        ]


def _all_hold(values: Sequence[sp.Expr]) -> str:
    return " and ".join(f"{spell(value)} >= 0.0" for value in values)


def _clipped(text: str, low: float, high: float) -> str:
    text = f"max({text}, {low!r})" if math.isfinite(low) else text
    return f"min({text}, {high!r})" if math.isfinite(high) else text
