"""The law's algebra, stated once, for the scalar, C and batched forms alike.

With R⁻¹ = T Tᵀ, the unconstrained minimiser is  ū = −T Tᵀ(gᵀ∇V + s),  and the law is  u = ū + T d,
where d is the shortest step that meets every row:  (Tᵀa)·d + a·ū + b ≥ 0.  For the active rows
this is the paper's  u = −(R̄ gᵀ∇Φᵀc + u_cbf).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp

from sgsa_ros.problem import ControlProblem
from sgsa_ros.problem.parameters.definition import time_derivative
from sgsa_ros.problem.parameters.parametric_model import ParametricModel
from sgsa_ros.problem.saturation import surcharge
from sgsa_ros.problem.symbolic.calculus import exact
from sgsa_ros.problem.symbolic.codegen import Formula, Program, Wrap

_DAMPING = 0.01  # of the inputs' effect at the goal: it bounds an input where that effect is lost


@dataclass(frozen=True)
class Row:
    """One barrier or input limit at the input u: `slack` = a·u + b, and `normal` = Tᵀa."""

    a: list[sp.Expr]
    b: sp.Expr
    slack: sp.Expr
    normal: list[sp.Expr]


class Algebra:
    """Named terms of one `program`. Generated code takes its variables' names from here.

    `x` is the state, `k` the parameters, `z` where V is read, `y` its nearest point in the domain,
    `p` is ∇V, `u` the input, `d` the step, and `w` the disturbances.
    """

    def __init__(self, problem: ControlProblem) -> None:
        live, n = problem.parametric, len(problem.states)
        e, barriers = live.equations, live.barriers
        self.problem, self.program = problem, Program()
        self.x, self.k, self.u = e.x[:n], e.x[n:], sp.Matrix(e.u)
        self.p, self.d = sp.Matrix(sp.symbols(f"p:{n}")), sp.Matrix(sp.symbols(f"d:{len(e.u)}"))
        self.y = sp.symbols(f"y:{len(problem.trained.states)}")
        psi = [level for barrier in barriers for level in barrier.psi]
        groups = [e.f, e.g[:n, :], e.s, e.R, [e.q], [barrier.h for barrier in barriers], psi]
        groups += [[*barrier.a, barrier.b] for barrier in barriers]
        f, g, s, R, (self.q,), self.h, self.psi, *conditions = self.program.share(groups)
        self.f, self.g, self.s = sp.Matrix(f[:n]), sp.Matrix(n, len(e.u), g), sp.Matrix(s)
        self.rates = f[n:]  # of the parameters
        self.R = sp.Matrix(*e.R.shape, R)
        self.w = sp.Matrix(len(e.w), 1, e.w)
        self.disturbance_matrix = sp.Matrix(
            n, len(e.w), self.program.share([e.disturbance_matrix[:n, :]])[0]
        )
        self.T = self.inverse_root(self.R)
        self.actuated = [i for i in range(n) if any(entry != 0 for entry in self.g.row(i))]
        self.rows = [self._row(condition[:-1], condition[-1]) for condition in conditions]
        self.rows += self._limit_rows()
        own = n - problem.ranged
        self.goal = [*map(exact, problem.goal[:own]), *self.x[own:]]
        self.z, self.goal_rate, self.feedforward = list(self.x), sp.zeros(n, 1), 0 * self.u
        if problem.parameters:
            self._follow(live)

    def unpack(self, vector: str) -> list[str]:
        """Lines that set `x` and `k` from one list of that name, with each angle in its turn."""
        lows = {self.x[i]: float(self.problem.domain[i, 0]) for i in self.problem.space.angles}
        wraps = [f"{angle} = wrap({angle}, {low!r})" for angle, low in lows.items()]
        return [f"{', '.join(map(str, self.x + self.k))}, = {vector}", *wraps]

    def named(self, matrix: sp.Matrix) -> sp.Matrix:
        return sp.Matrix(*matrix.shape, [self.program.let(entry) for entry in matrix])

    def weighted(self, vector: sp.Matrix) -> sp.Matrix:
        """R⁻¹ vector."""
        return self.named(self.T * self.T.T) * self.named(vector)

    def minimiser(self) -> sp.Matrix:
        """ū."""
        return self.feedforward - self.weighted(self.g.T * self.p + self.s)

    def quadratic_cost(self, u: sp.Matrix) -> sp.Expr:
        return self.program.let(self.q + (self.s.T * u + u.T * self.R * u / 2)[0])

    def cost(self, u: sp.Matrix) -> sp.Expr:
        """L, for a u within its limits."""
        return self.program.let(self.quadratic_cost(u) + surcharge(self.problem.curves, u, self.R))

    def _follow(self, live: ParametricModel) -> None:
        """Move V with the goal, and add what makes ū the steady input there, where ∇V is 0."""
        problem, e, push = self.problem, live.equations, []
        shifts = [there - here for there, here in zip(live.goal, self.goal)]
        rates = [time_derivative(entry, problem.parameters) for entry in live.goal]
        if live.steady_input:
            slope = e.s + e.R * sp.Matrix(live.steady_input)
            push = list(slope.xreplace(dict(zip(self.x, live.goal))))
        self.goal, shifts, rates, named = self.program.share([live.goal, shifts, rates, push])
        self.goal_rate = sp.Matrix(rates)
        if any(entry != 0 for entry in push):
            self.feedforward = self.named(self.weighted(sp.Matrix(named)))
        for i, shift in enumerate(shifts):
            if shift != 0:
                z, low = self.x[i] - shift, float(problem.domain[i, 0])
                self.z[i] = self.program.let(Wrap(z, low) if i in problem.space.angles else z)
        if live.steady_input:
            self.feedforward = self.named(self.feedforward - self._cancelling(live, push))

    def _cancelling(self, live: ParametricModel, push: list[sp.Expr]) -> sp.Matrix:
        """The input whose effect is nearest to the drift that V was not trained for.

        Each drift is the one under ū with ∇V = 0, since a cost may already make up for gravity.
        Without it, a V that was trained about a hanging pendulum could not hold one upright.
        """
        problem, e, trained = self.problem, live.equations, self.problem.trained
        further = self.y[len(self.x) :]
        z = [x - there + exact(here) for x, there, here in zip(self.x, live.goal, problem.goal)]
        known = dict(zip(trained.equations.x, [*z, *further]))
        resting = -trained.equations.R.LUsolve(trained.equations.s).xreplace(known)
        known |= dict(zip(e.u, resting))
        ours = dict(zip(e.u, e.R.LUsolve(sp.Matrix(push) - e.s)))
        excess = [
            e.flow[i].xreplace(ours)
            - time_derivative(live.goal[i], problem.parameters)
            - trained.equations.flow[i].xreplace(known)
            for i in self.actuated
        ]
        if not sp.Matrix(excess).has(*further) and e.seems_zero(excess):
            return 0 * self.u
        scale = sp.diag(*(1 / problem.space.widths[self.actuated]).tolist())
        g, drift = self.named(scale * self.g[self.actuated, :]), self.program.share([excess])[0]
        at_goal = Formula([problem.equations.x], scale * problem.equations.g[self.actuated, :])
        there = at_goal(problem.goal).reshape(g.shape)
        floor = _DAMPING * there.T @ there + (1e-12 * np.sum(there**2) + 1e-100) * np.eye(g.cols)
        root = self.inverse_root(self.named(g.T * g + sp.Matrix(floor)))
        return root * self.named(root.T * self.named(g.T * scale * sp.Matrix(drift)))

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

    def inverse_root(self, R: sp.Matrix) -> sp.Matrix:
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
