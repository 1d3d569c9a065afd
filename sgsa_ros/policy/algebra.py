"""The terms of the control law as symbols, shared by the law, the simulator and the solvers.

For the dynamics  x' = f + g u  and the running cost  L = q + sᵀu + ½ uᵀR u,  the input that
minimises the Hamiltonian  ∇V·(f + g u) + L  is

    ū = −R⁻¹(gᵀ∇V + s).

With R⁻¹ = T Tᵀ, the law is  u = ū + T d,  where d is the shortest step that meets every constraint
a·u + b ≥ 0. For the active constraints this is the paper's  u = −(R̄ gᵀ∇Φᵀc + u_cbf).
`policy.projection` finds d.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp

from sgsa_ros.problem import ControlProblem
from sgsa_ros.problem.parameters.definition import time_derivative
from sgsa_ros.problem.saturation import surcharge
from sgsa_ros.problem.symbolic.calculus import exact
from sgsa_ros.problem.symbolic.codegen import Formula, Program, Wrap

# The damping of the least squares in `_cancelling_input`, as a share of gᵀg at the goal. It leaves
# 1% of the drift uncancelled there, and in return bounds the input wherever g vanishes.
_DAMPING = 0.01
_DIGITS = 30  # of a constant in T, so that it is rounded to a double only once, when it is printed


@dataclass(frozen=True)
class Constraint:
    """a·u + b ≥ 0, for one barrier or input limit. `slack` is a·u + b, and `normal` is Tᵀa."""

    a: list[sp.Expr]
    b: sp.Expr
    slack: sp.Expr
    normal: list[sp.Expr]


class Algebra:
    """The terms for n states, K parameters, m inputs and D disturbances.

    Each entry of a term is a number, a variable, or a name that `program` defines. So a product of
    terms stays short, and `program.lines` gives the assignments that generated code needs for it.

    Attributes
    ----------
    x, k : (n,) and (K,) symbols
        The state and the parameters.
    u, d : (m, 1) symbols
        The input, and the step of the projection.
    w : (D, 1) symbols
        The disturbances, each scaled to [−1, 1].
    p : (n, 1) symbols
        ∇V.
    z : (n,)
        x less the goal's shift from its default. V is read there, so that it moves with the goal.
    y : symbols, one for each state of `problem.trained`
        The point of the domain that is nearest to z, and then the value of each ranged parameter.
    f, g, disturbance_matrix : (n, 1), (n, m) and (n, D)
        x' = f + g u + disturbance_matrix w.
    rates : (K,)
        k'.
    q, s, R, T : a scalar, (m, 1), (m, m) and (m, m)
        The running cost, and R⁻¹ = T Tᵀ.
    h, psi : lists
        Each barrier function's h, and the ψ of them all, one after another.
    constraints : list of Constraint
        The `barrier_constraints`, and then one for each finite input limit.
    goal, goal_rate : (n,) and (n, 1)
        The goal at these parameters, and its time derivative.
    feedforward : (m, 1)
        What ū gains where the parameters are not those that V was trained for.
    actuated : list of int
        The states whose row of g is not zero. The law needs ∇V along these alone.
    """

    def __init__(self, problem: ControlProblem) -> None:
        self.problem, self.program = problem, Program()
        equations, barriers = problem.parametric.equations, problem.parametric.barrier_functions
        n, m = len(problem.states), len(problem.inputs)

        self.x, self.k = equations.x[:n], equations.x[n:]
        self.u = sp.Matrix(equations.u)
        self.w = sp.Matrix(len(equations.w), 1, equations.w)
        self.p = sp.Matrix(sp.symbols(f"p:{n}"))
        self.d = sp.Matrix(sp.symbols(f"d:{m}"))
        self.y = sp.symbols(f"y:{len(problem.trained.states)}")

        # These are shared in one call, so that what they have in common is computed once.
        f, g, s, R, (self.q,), self.h, self.psi, *conditions = self.program.share(
            [
                equations.f,
                equations.g[:n, :],
                equations.s,
                equations.R,
                [equations.q],
                [barrier.h for barrier in barriers],
                [level for barrier in barriers for level in barrier.psi],
                *([*barrier.a, barrier.b] for barrier in barriers),
            ]
        )
        self.f, self.rates = sp.Matrix(f[:n]), f[n:]
        self.g, self.s, self.R = sp.Matrix(n, m, g), sp.Matrix(s), sp.Matrix(m, m, R)
        (entries,) = self.program.share([equations.disturbance_matrix[:n, :]])
        self.disturbance_matrix = sp.Matrix(n, len(self.w), entries)
        self.T = self.inverse_root(self.R)
        self.actuated = [i for i in range(n) if any(entry != 0 for entry in self.g.row(i))]
        self.barrier_constraints = [self._constraint(a, b) for *a, b in conditions]
        self.constraints = self.barrier_constraints + self._limit_constraints()

        # A state that stands for a parameter's range never moves, so it is always at its goal.
        moving = n - problem.ranged
        self.goal = [*map(exact, problem.goal[:moving]), *self.x[moving:]]
        self.z = list(self.x)
        self.goal_rate, self.feedforward = sp.zeros(n, 1), sp.zeros(m, 1)
        if problem.parameters:
            self._follow_goal()

    def unpack(self, vector: str) -> list[str]:
        """Lines that set `x` and `k` from one list of that name, with each angle in its turn."""
        turns = self.problem.space.turns(self.x)
        wraps = [f"{angle} = wrap({angle}, {low!r})" for angle, low in turns.items()]
        return [f"{', '.join(map(str, self.x + self.k))}, = {vector}", *wraps]

    def named(self, matrix: sp.Matrix) -> sp.Matrix:
        """`matrix` with each entry replaced by a name, so that generated code computes it once."""
        return sp.Matrix(*matrix.shape, [self.program.let(entry) for entry in matrix])

    def weighted(self, vector: sp.Matrix) -> sp.Matrix:
        """R⁻¹ vector, (m, 1)."""
        return self.named(self.T * self.T.T) * self.named(vector)

    def minimiser(self) -> sp.Matrix:
        """ū, (m, 1), in terms of `p`."""
        return self.feedforward - self.weighted(self.g.T * self.p + self.s)

    def quadratic_cost(self, u: sp.Matrix) -> sp.Expr:
        """q + sᵀu + ½ uᵀR u."""
        return self.program.let(self.q + (self.s.T * u + u.T * self.R * u / 2)[0])

    def cost(self, u: sp.Matrix) -> sp.Expr:
        """L with what `saturation` adds to it, for a u within its limits."""
        return self.program.let(
            self.quadratic_cost(u) + surcharge(self.problem.saturation, u, self.R)
        )

    def inverse_root(self, R: sp.Matrix) -> sp.Matrix:
        """The upper triangular T with T Tᵀ = R⁻¹, for any symmetric positive definite R.

        T = L⁻ᵀ, where L is the Cholesky factor. SymPy's own factorisation would repeat each entry
        inside all the later ones, so we name them as we go.
        """
        m = R.rows
        L, inverse = sp.zeros(m), sp.zeros(m)

        def let(value: sp.Expr) -> sp.Expr:
            irrational = value.is_number and not value.is_Rational
            return self.program.let(value.evalf(_DIGITS) if irrational else value)

        for i in range(m):
            for j in range(i):
                L[i, j] = let((R[i, j] - sum(L[i, c] * L[j, c] for c in range(j))) / L[j, j])
            pivot = R[i, i] - sum(L[i, c] * L[i, c] for c in range(i))
            L[i, i] = let(sp.sqrt(pivot.evalf(_DIGITS) if pivot.is_number else pivot))
            inverse[i, i] = let(1 / L[i, i])
            for j in range(i):
                inverse[i, j] = let(-sum(L[i, c] * inverse[c, j] for c in range(j, i)) / L[i, i])
        return inverse.T

    def _constraint(self, a: Sequence[sp.Expr], b: sp.Expr) -> Constraint:
        column = sp.Matrix(a)
        slack = self.program.let(column.dot(self.u) + b)
        return Constraint(list(a), b, slack, list(self.named(self.T.T * column)))

    def _limit_constraints(self) -> list[Constraint]:
        """uⱼ − low ≥ 0 and high − uⱼ ≥ 0, wherever the limit is finite."""
        identity = sp.eye(len(self.u))
        return [
            self._constraint(list(sign * identity.row(j)), -sign * sp.Rational(bound))
            for j, (low, high) in enumerate(self.problem.input_limits.tolist())
            for sign, bound in ((1, low), (-1, high))
            if math.isfinite(bound)
        ]

    def _follow_goal(self) -> None:
        """Set `goal`, `goal_rate`, `z` and `feedforward` for a goal that parameters may move.

        At the goal ∇V = 0, so ū = feedforward − R⁻¹s there. For that to be the steady input u*,
        the feedforward must be R⁻¹(s + R u*), where s + R u* is ∂L/∂u at the goal.
        """
        problem, model = self.problem, self.problem.parametric
        shifts = [goal - default for goal, default in zip(model.goal, self.goal)]
        rates = [time_derivative(entry, problem.parameters) for entry in model.goal]
        cost_slope = []
        if model.steady_input:
            slope = model.equations.s + model.equations.R * sp.Matrix(model.steady_input)
            cost_slope = list(slope.xreplace(dict(zip(self.x, model.goal))))
        groups = [model.goal, shifts, rates, cost_slope]
        self.goal, shifts, rates, named_slope = self.program.share(groups)
        self.goal_rate = sp.Matrix(rates)
        if any(entry != 0 for entry in cost_slope):
            self.feedforward = self.named(self.weighted(sp.Matrix(named_slope)))
        turns = problem.space.turns(self.x)
        for i, (x, shift) in enumerate(zip(self.x, shifts)):
            if shift != 0:
                self.z[i] = self.program.let(Wrap(x - shift, turns[x]) if x in turns else x - shift)
        if model.steady_input:
            cancelling = self._cancelling_input(self._untrained_drift(cost_slope))
            self.feedforward = self.named(self.feedforward - cancelling)

    def _untrained_drift(self, cost_slope: list[sp.Expr]) -> list[sp.Expr]:
        """For each actuated state, the true drift of x − goal less the one that V was trained for.

        Each drift is taken under ū with ∇V = 0, and not under u = 0, because the cost may already
        make up for a force such as gravity.
        """
        problem, model = self.problem, self.problem.parametric
        true, trained = model.equations, problem.trained.equations
        z = [x - goal + exact(home) for x, goal, home in zip(self.x, model.goal, problem.goal)]
        as_trained = dict(zip(trained.x, [*z, *self.y[len(self.x) :]]))
        trained_input = -trained.R.LUsolve(trained.s).xreplace(as_trained)
        as_trained |= dict(zip(true.u, trained_input))
        as_true = dict(zip(true.u, true.R.LUsolve(sp.Matrix(cost_slope) - true.s)))
        return [
            true.flow[i].xreplace(as_true)
            - time_derivative(model.goal[i], problem.parameters)
            - trained.flow[i].xreplace(as_trained)
            for i in self.actuated
        ]

    def _cancelling_input(self, drift: list[sp.Expr]) -> sp.Matrix:
        """The input v whose effect g v is nearest to `drift`, by damped least squares.

            v = (gᵀg + damping)⁻¹ gᵀ drift,  with each state measured in widths of the domain.

        Without it, a V that was trained about a hanging pendulum could not hold one upright.
        """
        problem = self.problem
        has_ranges = sp.Matrix(drift).has(*self.y[len(self.x) :])
        if not has_ranges and problem.parametric.equations.seems_zero(drift):
            return sp.zeros(len(self.u), 1)
        scale = sp.diag(*(1 / problem.space.widths[self.actuated]).tolist())
        g = self.named(scale * self.g[self.actuated, :])
        (drift,) = self.program.share([drift])
        default_g = Formula([problem.equations.x], scale * problem.equations.g[self.actuated, :])
        at_goal = default_g(problem.goal).reshape(g.shape)
        # This keeps the matrix positive definite even where inputs are redundant, or g is zero.
        ridge = (1e-12 * np.sum(at_goal**2) + 1e-100) * np.eye(g.cols)
        damping = _DAMPING * at_goal.T @ at_goal + ridge
        root = self.inverse_root(self.named(g.T * g + sp.Matrix(damping)))
        return root * self.named(root.T * self.named(g.T * scale * sp.Matrix(drift)))
