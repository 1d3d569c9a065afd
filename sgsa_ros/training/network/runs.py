"""Closed-loop runs that JAX can differentiate. The last axis of every array counts the runs.

A step takes the law once, at the predicted midpoint. A loop may be far quicker than a step, so the
input is also charged ½ ΔuᵀM Δu for its change, with M = dt·gᵀP g: what V's own curvature would
charge it by the end of the step. That keeps stiff loops stable, and leaves a steady input as it is.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import sympy as sp
from jax import Array

from sgsa_ros.policy.algebra import Algebra
from sgsa_ros.policy.bases.network import Network, features
from sgsa_ros.problem.input_range import finite_limits
from sgsa_ros.problem.symbolic.codegen import Formula
from sgsa_ros.problem.task import TargetSet
from sgsa_ros.training.network.plan import Plan
from sgsa_ros.training.network.projection import PROJECTED, projection, visiting_order


class Record(NamedTuple):
    """N runs."""

    states: Array  # (steps, n, N)
    slopes: Array  # (steps, n, N): the ∇V that the law was given
    ahead: Array  # (steps, N): the cost from each of those states on
    weights: Array  # (steps, N): how much of the run is left there, after discount and arrival
    penalty: Array  # (N,): for steps that are infeasible, or nearly so, or undefined


class _State(NamedTuple):
    """What one step hands to the next."""

    x: Array  # (n, N)
    u: Array  # (m, N)
    flow: Array  # (n, N): x' in the last step, which predicts the next midpoint
    multipliers: Array  # (constraints, N)
    weight: Array  # (N,), as in `Record.weights`


class Runs:
    """The law and the dynamics of a plan's problem, as functions of JAX's arrays."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.problem, self._settings = plan, plan.problem, plan.settings
        self._has_target = isinstance(plan.problem.task, TargetSet)
        problem, sample = plan.problem, plan.pool[:512].T
        a = self._algebra = Algebra(problem)
        m, k = len(a.u), len(a.h)
        # The law is u = free + T d, with the charge on a change of input in T and `free`. Here a.u
        # stands for the last step's input. The constraints are on A u + b, the barriers' first.
        T = a.inverse_root(a.named(a.R + self._curvature(sample) * plan.steps.mean()))
        wanted = a.named(a.minimiser())
        for j, curve in problem.saturation.items():  # the constraints then move it as if it were ū
            wanted[j] = curve(wanted[j])
        free = a.named(a.u - T * a.named(T.T * a.named(a.R * (a.u - wanted))))
        limited = np.flatnonzero(np.isfinite(problem.input_limits).any(axis=1))
        entries = [entry for barrier in a.barrier_constraints for entry in barrier.a]
        A = sp.Matrix(k, m, entries).col_join(sp.eye(m)[limited.tolist(), :])
        b = sp.Matrix(A.rows, 1, [each.b for each in a.barrier_constraints] + [0] * len(limited))

        self._turns = problem.space.turns(a.x)
        self.features = self._batched([a.x], features(problem))
        self._rates = self._batched([a.x, a.u], [*(a.f + a.g * a.u), a.cost(a.u)])
        self._normals = self._batched([a.x], A * T)
        self._levels = self._batched([a.x, a.u, a.p], A * free + b)
        self._input = self._batched([a.x, a.u, a.p, a.d], free + T * a.d)
        self._pull = self._batched([a.x, a.p], T.T * a.named(a.g.T * a.p))
        if problem.attenuation:
            self._opposition = self._batched([a.x], problem.attenuation.effect(problem.equations))
        self._barrier_constraints = self._batched([a.x], A.row_join(b)[:k, :])

        normals = Formula([a.x], A * T, a.program)(sample).reshape(A.rows, m, sample.shape[1])
        squares = np.nanmedian((normals**2).sum(axis=1), axis=1)
        relaxation_weights = plan.settings.relaxation * squares * (np.arange(A.rows) < k)
        bounds = np.vstack([np.tile([0, np.inf], (k, 1)), problem.input_limits[limited]])
        order = visiting_order(k, np.nanmedian(normals[k:], axis=2))
        self._project, self._count = projection(bounds, relaxation_weights, order), A.rows
        effects = Formula([a.x], entries, a.program)(sample).reshape(k, m, sample.shape[1])
        sizes = np.minimum(problem.input_scales, np.ptp(problem.input_limits, axis=1) / 2)
        self._effects = np.nanmean(sizes @ np.abs(effects), axis=1) + 1e-30

    def __call__(self, network: Network, starts: Array, margin: float | Array) -> Record:
        """The runs from `starts`, (n, N).

        A barrier is penalised for less room than `margin`, in typical effects of the inputs.
        """
        problem, plan, count = self.problem, self.plan, starts.shape[1]
        half, task = problem.space.widths[:, None] / 2, problem.task
        size = self._bowl(network, starts) / plan.typical_cost + 0.1 if task.lqr else 1.0
        steepest = self._settings.steepest / jnp.sqrt(size)
        reach = self._box(2.0)  # a run that diverges is held here, so that it stays finite

        def step(state: _State, dt: Array) -> tuple[_State, tuple]:
            x = _clip_gradient(state.x, half, steepest)
            middle = x + dt / 2 * state.flow
            p = _clip_gradient(self._gradient(network, middle), 0 * half, steepest)
            u, multipliers = self._law(middle, state.u, p, state.multipliers)
            opposed = self._opposed(middle, p)
            # The rates are x', and then the running cost.
            rates = self._rates(x + dt / 2 * (self._rates(middle, u) + opposed)[:-1], u) + opposed
            shortfall = self._shortfall(middle, margin)

            # Where the equations are undefined, a run stays as it is and pays for that.
            defined = jnp.isfinite(sum(rates) + shortfall)
            moved = jnp.clip(x + dt * rates[:-1], *reach), u, rates[:-1], multipliers
            after, u, flow, multipliers = (jnp.where(defined, *pair) for pair in zip(moved, state))
            left = state.weight * jnp.exp(-task.discount * dt)
            if self._has_target:
                left = jnp.minimum(left, self._outside(after))
            span = dt * (state.weight + left) / 2
            cost = span * jnp.where(defined, rates[-1], plan.typical_cost / problem.time_constant)
            lack = span * jnp.where(defined, shortfall, 1)
            return _State(after, u, flow, multipliers, left), (x, p, state.weight, cost, lack)

        u = jnp.zeros((1, count)) + problem.steady_input[:, None]
        flow = jnp.nan_to_num(self._rates(starts, u)[:-1])
        first = _State(starts, u, flow, jnp.zeros((self._count, count)), jnp.ones(count))
        # The derivative keeps the matrix products and the projection, and computes the rest again.
        policies = jax.checkpoint_policies
        kept = policies.save_from_both_policies(
            policies.dots_saveable, policies.save_only_these_names(PROJECTED)
        )
        last, (states, slopes, weights, costs, shortfalls) = jax.lax.scan(
            jax.checkpoint(step, prevent_cse=False, policy=kept), first, plan.steps
        )
        tail = last.weight * jnp.nan_to_num(self._tail(network, last.x, last.u))
        ahead = (jnp.cumsum(costs[::-1], axis=0)[::-1] + tail) / jnp.maximum(weights, 1e-6)
        penalty = shortfalls.sum(axis=0) * self._settings.infeasible_penalty
        return Record(
            states, slopes, ahead, weights, penalty * plan.typical_cost / problem.time_constant
        )

    def disagreement(self, network: Network, x: Array, p: Array) -> Array:
        """The running cost of following the network's ∇V where `p` is true, constraints aside."""
        return (self._pull(x, self._gradient(network, x) - p) ** 2).sum(axis=0) / 2

    def nearest(self, x: Array) -> Array:
        """The nearest point of the domain. An angle is never outside it."""
        return jnp.clip(x, *self._box(0.0))

    def _curvature(self, sample: np.ndarray) -> sp.Matrix:
        """gᵀP g. Its mean is cheaper, and will do unless the loop is quicker than a step."""
        a, task = self._algebra, self.problem.task
        P = self.plan.quadratic[: len(a.x), : len(a.x)] if task.lqr else task.restoring
        if task.lqr and task.fastest * self.plan.steps.mean() > self._settings.stiff:
            return a.g.T * a.named(sp.Matrix(P) * a.g)
        g = Formula([a.x], a.g, a.program)(sample).T.reshape(-1, *a.g.shape)
        return sp.Matrix(np.nanmean(g.transpose(0, 2, 1) @ P @ g, axis=0))

    def _box(self, beyond: float) -> np.ndarray:
        """The domain, (2, n, 1), with this many half-widths more on each side."""
        space = self.problem.space
        box = space.faces + np.outer(space.widths / 2, [-beyond, beyond])
        return box.T[..., None]

    def _batched(self, arguments: Sequence, entries: Iterable[sp.Expr]) -> Callable[..., Array]:
        """A function of one (size, N) array for each argument, that gives (entries, N)."""
        formula = Formula(arguments, entries, self._algebra.program, self._turns).using(jnp)

        def batched(*arrays: Array) -> Array:
            results = formula(*map(jnp.unstack, arrays))  # indexing has a far slower derivative
            return jnp.stack([jnp.broadcast_to(entry, arrays[0].shape[1:]) for entry in results])

        return batched

    def _gradient(self, network: Network, x: Array) -> Array:
        """∇V, continued outside the domain as `ValueFunction` does."""
        y = self.nearest(x)
        inside = jax.grad(lambda y: network.value(self.features(y), jnp).sum())(y)
        return inside + self.problem.task.restoring @ (x - y)

    def _law(self, x: Array, last: Array, p: Array, multipliers: Array) -> tuple[Array, Array]:
        """The input where ∇V is p and the `last` one is given, and the new multipliers."""
        d = jnp.zeros_like(last)
        if self._count:
            normals = self._normals(x).reshape(self._count, *last.shape)
            d, multipliers = self._project(normals, self._levels(x, last, p), multipliers)
        u = self._input(x, last, p, d)
        # Rounding puts an input on either side of its limit; the projection has the derivative.
        excess = u - jnp.clip(u, *self.problem.input_limits.T[..., None])
        return u - jax.lax.stop_gradient(excess), multipliers

    def _opposed(self, x: Array, p: Array) -> Array | float:
        """What the adversary adds to the rates. It is at its best, so it needs no derivative."""
        if not (adversary := self.problem.attenuation):
            return 0.0
        S = self._opposition(x).reshape(len(x), -1, x.shape[1])
        v = jax.lax.stop_gradient(jnp.stack(adversary.best(list((S * p[:, None]).sum(axis=0)))))
        return jnp.concatenate([(S * v).sum(axis=1), -(v * v).sum(axis=0, keepdims=True) / 2])

    def _shortfall(self, x: Array, margin: float | Array) -> Array:
        """By how much the barriers lack room, each with the inputs that suit it best."""
        problem, k = self.problem, len(self._effects)
        if not k:
            return jnp.zeros(x.shape[1])
        constraints = self._barrier_constraints(x).reshape(k, -1, x.shape[1])
        a, b = constraints[:, :-1], constraints[:, -1]
        ends = finite_limits(problem, self._settings.unlimited_inputs).T
        best = jnp.maximum(a * ends[:, :1], a * ends[:, 1:])
        room = (b + best.sum(axis=1)) / self._effects[:, None]
        lack = jax.nn.relu(margin - room)
        return (lack * jnp.minimum(lack / margin, 1)).sum(axis=0)

    def _errors(self, x: Array) -> Array:
        """|x − goal| on the axes that a target set bounds, each angle the short way round."""
        errors = list(x - self.problem.goal[:, None])
        for i in np.flatnonzero(self.problem.space.periodic):
            errors[i] = (errors[i] + np.pi) % (2 * np.pi) - np.pi
        return jnp.abs(jnp.stack(errors))[np.isfinite(self.problem.task.tolerance)]

    def _outside(self, x: Array) -> Array:
        """1 outside the target set, and 0 well within it: arrival, with a derivative."""
        tolerance = self.problem.task.tolerance
        gauge = (self._errors(x) / tolerance[np.isfinite(tolerance), None]).max(axis=0)
        inner = self._settings.target_share
        return jnp.clip((gauge - inner) / (1 - inner), 0, 1)

    def _bowl(self, network: Network, x: Array) -> Array:
        """The network's quadratic part, ½ zᵀP z."""
        z = self.features(x)[: len(network.quadratic)]
        return jnp.asarray(sum(z * (network.quadratic @ z)) / 2)

    def _tail(self, network: Network, x: Array, u: Array) -> Array:
        """The cost after the last step."""
        task = self.problem.task
        if task.lqr:
            return self._bowl(network, x)
        if not self._has_target:
            return self._rates(x, u)[-1] / task.discount
        gaps = self._errors(x) / self.problem.space.widths[np.isfinite(task.tolerance), None]
        return 4 * self.plan.typical_cost * jnp.sqrt(sum(gaps**2) + 1e-12)


@jax.custom_vjp
def _clip_gradient(x: Array, units: np.ndarray, most: Array) -> Array:
    """x, but each run's derivative by it is kept finite, and within `most` in these `units`.

    The derivative has no bound on a ridge of V, or where a constraint's normal vanishes, and one
    such run would drown the rest.
    """
    return x


def _clipped(saved: tuple, cotangent: Array) -> tuple:
    units, most = saved
    cotangent = jnp.where(jnp.isfinite(cotangent), cotangent, 0)
    length = jnp.sqrt(sum((cotangent * units) ** 2))
    return cotangent * jnp.minimum(1, most / (length + 1e-30)), None, None


_clip_gradient.defvjp(lambda x, units, most: (x, (units, most)), _clipped)
