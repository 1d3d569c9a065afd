"""The single-state law as straight-line source, in the subset of Python that also becomes C."""

import math
from collections.abc import Iterable, Sequence

import sympy as sp

from sgsa_ros.policy.algebra import Algebra
from sgsa_ros.policy.polynomial import Polynomial
from sgsa_ros.policy.solver import REACH
from sgsa_ros.problem.codegen import indent, spell

# The bits of a status.
INFEASIBLE, OUT_OF_DOMAIN, NOT_GUARANTEED, INVALID = 1, 2, 4, 8


class LawWriter:
    """Writes `def name(x, u[, h, active]) -> int`, which fills its lists and returns a status."""

    def __init__(self, algebra: Algebra, report: bool) -> None:
        """With `report`, the function also gives h, the active barriers and NOT_GUARANTEED."""
        self.algebra, self.problem, self.report = algebra, algebra.problem, report
        self.n, self.m = len(algebra.x), len(algebra.u)
        self.known: set[sp.Symbol] = set()

    def control(self, name: str, polynomial: Polynomial | None, slopes: Sequence[str]) -> list[str]:
        """The policy. The lines `slopes` set p0, p1, ... from the spline at y0, y1, ..."""
        a = self.algebra
        body = self._enter() + list(slopes)
        if polynomial:
            errors = [f"e{i}" if goal else f"y{i}" for i, goal in enumerate(self.problem.goal)]
            body += [f"e{i} = y{i} - {g!r}" for i, g in enumerate(self.problem.goal.tolist()) if g]
            sign = "+=" if slopes else "="
            body += [f"p{i} {sign} {polynomial.source(errors, i)}" for i in a.actuated]
        body += self._set(a.u, a.minimiser(), self.known)
        body += ["if status:", *indent(self._pull_back())]
        return self._function(name, body + self._constrain())

    def filter(self, name: str) -> list[str]:
        """The nearest safe input, in the metric R, to the one that `u` holds on entry."""
        a = self.algebra
        body = self._enter() + [f"u{j} = u[{j}]" for j in range(self.m)]
        size = (a.u.T * a.R * a.u)[0]
        body += a.program.lines([size], self.known)
        most = (REACH * self.problem.regulator.effort / 10) ** 2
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
        box, xs = self.problem.domain.tolist(), [f"x{i}" for i in range(self.n)]
        inside = (f"x{i} >= {low!r} and x{i} <= {high!r}" for i, (low, high) in enumerate(box))
        return [
            f"{', '.join(xs)}, = x",
            f"if {' and '.join(inside)}:",
            "    status = 0",
            *(f"    y{i} = x{i}" for i in range(self.n)),
            f"elif isfinite({' + '.join(xs)}):",
            f"    status = {OUT_OF_DOMAIN}",
            *(f"    y{i} = {_clipped(f'x{i}', *ends)}" for i, ends in enumerate(box)),
            "else:",
            f"    return {INVALID}",
        ]

    def _pull_back(self) -> list[str]:
        """Outside the domain: add the LQR's feedback on x − y, then make ½eᵀP e fall.

        The second part matters where the drift outgrows a linear gain. It asks for a fall of half
        the running cost, fades in over one width of the domain, and is capped where the inputs
        have little hold on e.
        """
        a, known, let = self.algebra, set(self.known), self.algebra.program.let
        P, x = sp.Matrix(self.problem.regulator.P), sp.Matrix(a.x)
        beyond = a.named(x - sp.Matrix(sp.symbols(f"y:{self.n}")))
        u = a.named(a.u - a.weighted(a.g.T * a.named(P * beyond)))
        uphill = a.named(P * a.named(x - sp.Matrix(self.problem.goal)))
        hold, cost = a.named(a.g.T * uphill), a.cost(u)
        direction = a.named(a.weighted(hold))
        excess = let(uphill.dot(a.f) + hold.dot(u) + cost / 2)
        terms = [excess, hold.dot(direction), cost / 20 + 1e-300]
        lines = self._set(("excess", "grip", "floor_"), terms, known)
        widths = self.problem.widths.tolist()
        far = " + ".join(f"abs(x{i} - y{i})/{width!r}" for i, width in enumerate(widths))
        lines.append(f"pull = min({far}, 1.0)*max(excess, 0.0)/max(grip, floor_)")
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
        return lines + [f"u[{j}] = u{j}" for j in range(self.m)] + ["return status"]

    def _correct(self) -> list[str]:
        """Step onto the most violated row; if that breaks another, call the solver."""
        a, effort, known = self.algebra, self.problem.regulator.effort, set(self.known)
        d, normals = sp.Matrix(sp.symbols(f"d:{self.m}")), [row.normal for row in a.rows]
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
                *(f"        d{j} = step*({spell(entry)})" for j, entry in enumerate(normal)),
            ]
            checks.append(f"(chosen == {i} or {slack} + {spell(normal.dot(d))} >= 0.0)")
        lines += [f"if not ({' and '.join(checks)}):", *indent(self._solve())]
        if self.report and a.h:
            lines += [f"elif 0 <= chosen < {len(a.h)}:", "    active[chosen] = 1"]
        moved = zip(a.u + a.T * d, self.problem.input_limits.tolist())
        lines += [f"u{j} = {_clipped(spell(u), *ends)}" for j, (u, ends) in enumerate(moved)]
        total = " + ".join(map(spell, d))
        return lines + [f"if not isfinite({total}):", f"    return {INVALID}"]

    def _solve(self) -> list[str]:
        rows, soft = self.algebra.rows, len(self.algebra.h)
        sizes = f"{self.m}, {len(rows)}, {soft}, {self.problem.regulator.effort!r}"
        return [
            f"rows = [{', '.join(spell(entry) for row in rows for entry in row.normal)}]",
            f"slack = [{', '.join(spell(row.slack) for row in rows)}]",
            f"d = [0.0] * {self.m}",
            *([] if self.report else [f"active = [0] * {len(rows)}"]),
            f"status += solve({sizes}, rows, slack, d, active)",
            *(f"d{j} = d[{j}]" for j in range(self.m)),
        ]


def _all_hold(values: Sequence[sp.Expr]) -> str:
    return " and ".join(f"{spell(value)} >= 0.0" for value in values)


def _clipped(text: str, low: float, high: float) -> str:
    text = f"max({text}, {low!r})" if math.isfinite(low) else text
    return f"min({text}, {high!r})" if math.isfinite(high) else text
