"""The single-state law as straight-line source, in the subset of Python that also becomes C."""

import math
from collections.abc import Iterable, Sequence

import sympy as sp

from sgsa_ros.policy.algebra import Algebra
from sgsa_ros.policy.bases.base import Source
from sgsa_ros.policy.codegen.solver import REACH
from sgsa_ros.problem.codegen import indent, spell

# The bits of a status.
INFEASIBLE, OUT_OF_DOMAIN, NOT_GUARANTEED, INVALID = 1, 2, 4, 8


class LawWriter:
    """Writes `def name(x, u[, h, active]) -> int`, which fills its lists and returns a status."""

    def __init__(self, algebra: Algebra, report: bool) -> None:
        """With `report`, the function also gives h, the active barriers and NOT_GUARANTEED."""
        self.algebra, self.problem, self.report = algebra, algebra.problem, report
        self.m = len(algebra.u)
        self.known: set[sp.Symbol] = set()

    def control(self, name: str, gradients: Sequence[Source]) -> list[str]:
        """The policy, for the sum of `gradients`, each of them taken at `Algebra.y`."""
        a = self.algebra
        body = self._enter() + [line for source in gradients for line in source.lines]
        body += [f"{a.p[i]} = {' + '.join(g.slopes[i] for g in gradients)}" for i in a.actuated]
        body += self._set(a.u, a.minimiser(), self.known)
        body += ["if status:", *indent(self._pull_back())]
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

    def _function(self, name: str, body: list[str]) -> list[str]:
        extra = ", h: list[float], active: list[int]" if self.report else ""
        return [f"def {name}(x: list[float], u: list[float]{extra}) -> int:", *indent(body)]

    def _set(self, names: Iterable[object], values: Iterable[sp.Expr], known: set) -> list[str]:
        values = list(values)
        lines = self.algebra.program.lines(values, known)
        return lines + [f"{name} = {spell(value)}" for name, value in zip(names, values)]

    def _enter(self) -> list[str]:
        """Unpack x, and set y to its nearest point in the domain. NaN fails every comparison."""
        box, xs, ys = self.problem.domain.tolist(), list(map(str, self.algebra.x)), self.algebra.y
        inside = (f"{x} >= {low!r} and {x} <= {high!r}" for x, (low, high) in zip(xs, box))
        return [
            f"{', '.join(xs)}, = x",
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
        P, x = sp.Matrix(self.problem.task.restoring), sp.Matrix(a.x)
        beyond = a.named(x - sp.Matrix(a.y))
        u = a.named(a.u - a.weighted(a.g.T * a.named(P * beyond)))
        uphill = a.named(P * a.named(x - sp.Matrix(self.problem.goal)))
        effect, cost = a.named(a.g.T * uphill), a.cost(u)
        direction = a.named(a.weighted(effect))
        excess = let(uphill.dot(a.f) + effect.dot(u) + cost / 2)
        terms = [excess, effect.dot(direction), cost / 20 + 1e-300]
        lines = self._set(("excess", "authority", "floor_"), terms, known)
        widths = self.problem.widths.tolist()
        far = " + ".join(f"abs({x} - {y})/{width!r}" for x, y, width in zip(a.x, a.y, widths))
        lines.append(f"pull = min({far}, 1.0)*max(excess, 0.0)/max(authority, floor_)")
        return lines + self._set(a.u, u - sp.Symbol("pull") * direction, known)

    def _constrain(self) -> list[str]:
        a = self.algebra
        slacks = [row.slack for row in a.rows]
        lines = a.program.lines(slacks + (a.h + a.psi) * self.report, self.known)
        if self.report:
            lines += [f"h[{i}] = {spell(h)}" for i, h in enumerate(a.h)]
        if self.report and a.psi:
            lines += [f"if not ({_all_hold(a.psi)}):", f"    status += {NOT_GUARANTEED}"]
        total = " + ".join(map(spell, [*a.u, *slacks[: len(a.h)]]))
        lines += [f"if not isfinite({total}):", f"    return {INVALID}"]
        if slacks:
            lines += [f"if not ({_all_hold(slacks)}):", *indent(self._correct())]
        return lines + [f"u[{j}] = {u}" for j, u in enumerate(a.u)] + ["return status"]

    def _correct(self) -> list[str]:
        """Step onto the most violated row; if that breaks another, call the solver."""
        a, effort, known = self.algebra, self.problem.task.effort_norm, set(self.known)
        d, normals = a.d, [row.normal for row in a.rows]
        lines = a.program.lines([*a.T, *(entry for normal in normals for entry in normal)], known)
        lines += ["worst = 0.0", "chosen = -1", *(f"{entry} = 0.0" for entry in d)]
        checks = [f"worst < {(REACH * effort) ** 2!r}"]
        for i, row in enumerate(a.rows):
            slack, normal = f"({spell(row.slack)})", sp.Matrix(row.normal)
            lines += [
                f"if {slack} < 0.0:",
                f"    step = -{slack}/({spell(normal.dot(normal))} + 1e-300)",
                f"    if -step*{slack} > worst:",
                f"        worst = -step*{slack}",
                f"        chosen = {i}",
                *(f"        {dj} = step*({spell(entry)})" for dj, entry in zip(d, normal)),
            ]
            checks.append(f"(chosen == {i} or {slack} + {spell(normal.dot(d))} >= 0.0)")
        lines += [f"if not ({' and '.join(checks)}):", *indent(self._solve())]
        if self.report and a.h:
            lines += [f"elif 0 <= chosen < {len(a.h)}:", "    active[chosen] = 1"]
        moved = zip(a.u, a.u + a.T * d, self.problem.input_limits.tolist())
        lines += [f"{u} = {_clipped(spell(value), *ends)}" for u, value, ends in moved]
        total = " + ".join(map(spell, d))
        return lines + [f"if not isfinite({total}):", f"    return {INVALID}"]

    def _solve(self) -> list[str]:
        rows, soft = self.algebra.rows, len(self.algebra.h)
        sizes = f"{self.m}, {len(rows)}, {soft}, {self.problem.task.effort_norm!r}"
        return [
            f"rows = [{', '.join(spell(entry) for row in rows for entry in row.normal)}]",
            f"slack = [{', '.join(spell(row.slack) for row in rows)}]",
            f"d = [0.0] * {self.m}",
            *([] if self.report else [f"active = [0] * {len(rows)}"]),
            f"status += solve({sizes}, rows, slack, d, active)",
            *(f"{name} = d[{j}]" for j, name in enumerate(self.algebra.d)),
        ]


def _all_hold(values: Sequence[sp.Expr]) -> str:
    return " and ".join(f"{spell(value)} >= 0.0" for value in values)


def _clipped(text: str, low: float, high: float) -> str:
    text = f"max({text}, {low!r})" if math.isfinite(low) else text
    return f"min({text}, {high!r})" if math.isfinite(high) else text
