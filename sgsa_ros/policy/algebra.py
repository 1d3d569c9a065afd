"""The law's algebra, stated once, for the scalar, C and batched forms alike.

With R⁻¹ = T Tᵀ, the unconstrained minimiser is  ū = −T Tᵀ(gᵀ∇V + s),  and the law is  u = ū + T d,
where d is the shortest step that meets every row:  (Tᵀa)·d + a·ū + b ≥ 0.  For the active rows
this is the paper's  u = −(R̄ gᵀ∇Φᵀc + u_cbf).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import sympy as sp

from sgsa_ros.problem import Problem
from sgsa_ros.problem.codegen import Program


@dataclass(frozen=True)
class Row:
    """One barrier or input limit at the input u: `slack` = a·u + b, and `normal` = Tᵀa."""

    a: list[sp.Expr]
    b: sp.Expr
    slack: sp.Expr
    normal: list[sp.Expr]


class Algebra:
    """Named terms of one `program`. Generated code takes its variables' names from here.

    `x` is the state, `y` its nearest point in the domain, `p` is ∇V, `u` the input, `d` the step.
    """

    def __init__(self, problem: Problem) -> None:
        e, barriers = problem.equations, problem.barriers
        self.problem, self.program = problem, Program()
        self.x, self.u, self.p = e.x, sp.Matrix(e.u), sp.Matrix(sp.symbols(f"p:{len(e.x)}"))
        self.y, self.d = sp.symbols(f"y:{len(e.x)}"), sp.Matrix(sp.symbols(f"d:{len(e.u)}"))
        psi = [level for barrier in barriers for level in barrier.psi]
        groups = [e.f, e.g, e.s, e.R, [e.q], [barrier.h for barrier in barriers], psi]
        groups += [[*barrier.a, barrier.b] for barrier in barriers]
        f, g, s, R, (self.q,), self.h, self.psi, *conditions = self.program.share(groups)
        self.f, self.g, self.s = sp.Matrix(f), sp.Matrix(*e.g.shape, g), sp.Matrix(s)
        self.R = sp.Matrix(*e.R.shape, R)
        self.T = self._inverse_root(self.R)
        self.actuated = [i for i in range(len(e.x)) if any(entry != 0 for entry in self.g.row(i))]
        self.rows = [self._row(condition[:-1], condition[-1]) for condition in conditions]
        self.rows += self._limit_rows()

    def unpack(self, vector: str) -> list[str]:
        """Lines that set `x` from a list of that name, with each angle in its turn."""
        lows = {self.x[i]: float(self.problem.domain[i, 0]) for i in self.problem.angles}
        wraps = [f"{angle} = wrap({angle}, {low!r})" for angle, low in lows.items()]
        return [f"{', '.join(map(str, self.x))}, = {vector}", *wraps]

    def named(self, matrix: sp.Matrix) -> sp.Matrix:
        return sp.Matrix(*matrix.shape, [self.program.let(entry) for entry in matrix])

    def weighted(self, vector: sp.Matrix) -> sp.Matrix:
        """R⁻¹ vector."""
        return self.named(self.T * self.T.T) * self.named(vector)

    def minimiser(self) -> sp.Matrix:
        """ū."""
        return -self.weighted(self.g.T * self.p + self.s)

    def cost(self, u: sp.Matrix) -> sp.Expr:
        return self.program.let(self.q + (self.s.T * u + u.T * self.R * u / 2)[0])

    def _row(self, a: Sequence[sp.Expr], b: sp.Expr) -> Row:
        column = sp.Matrix(a)
        slack = self.program.let(column.dot(self.u) + b)
        return Row(list(a), b, slack, list(self.named(self.T.T * column)))

    def _limit_rows(self) -> list[Row]:
        units = sp.eye(len(self.u))
        return [
            self._row(list(sign * units.row(j)), -sign * sp.Rational(bound))
            for j, bounds in enumerate(self.problem.input_limits.tolist())
            for sign, bound in zip((1, -1), bounds)
            if math.isfinite(bound)
        ]

    def _inverse_root(self, R: sp.Matrix) -> sp.Matrix:
        """T = L⁻ᵀ for the Cholesky factor L. Each entry is named, or the terms would swell."""
        m = R.rows
        L, inverse = sp.zeros(m), sp.zeros(m)

        def let(value: sp.Expr) -> sp.Expr:
            exact = value.is_Rational or not value.is_number
            return self.program.let(value if exact else value.evalf(30))

        for i in range(m):
            for j in range(i + 1):
                rest = R[i, j] - sum(L[i, c] * L[j, c] for c in range(j))
                L[i, j] = let(
                    sp.sqrt(rest.evalf(30) if rest.is_number else rest)
                    if i == j
                    else rest / L[j, j]
                )
            inverse[i, i] = let(1 / L[i, i])
            for j in range(i):
                inverse[i, j] = let(-sum(L[i, c] * inverse[c, j] for c in range(j, i)) / L[i, i])
        return inverse.T
