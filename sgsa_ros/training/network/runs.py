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
from sgsa_ros.problem.symbolic.codegen import Formula
from sgsa_ros.training.network.plan import Plan
from sgsa_ros.training.network.projection import PROJECTED, projection, turns

_GIVE = 1e-3  # of a barrier's row, over its typical squared normal
_PENALTY = 5.0  # typical costs per settling time, for lacking all of that effect
_UNLIMITED = 10.0  # typical inputs: the room that an input has where it has no limit
_STEEPEST = 12.0  # the most that a run's log-cost may change over half the domain
_STIFF = 2.0  # time constants in a step
_INNER = 0.6  # of a goal set: a run fades out between its edge and this


class Record(NamedTuple):
    states: Array  # (steps, n, N)
    slopes: Array  # (steps, n, N): the ∇V that the law was given
    ahead: Array  # (steps, N): the cost from each of those states on
    weights: Array  # (steps, N): how much of the run is left there, after discount and arrival
    penalty: Array  # (N,): for steps that are infeasible, or nearly so, or undefined


class Runs:
    def __init__(self, plan: Plan) -> None:
        self.plan, self.problem = plan, plan.problem
        problem, sample = plan.problem, plan.pool[:512].T
        a = self._algebra = Algebra(problem)
        m, k = len(a.u), len(a.h)
        T = a.inverse_root(a.named(a.R + self._curvature(sample) * plan.steps.mean()))
        wanted = a.named(a.minimiser())
        for j, curve in problem.curves.items():  # the rows then move it as if it were ū
            wanted[j] = curve(wanted[j])
        free = a.named(a.u - T * a.named(T.T * a.named(a.R * (a.u - wanted))))
        limited = np.flatnonzero(np.isfinite(problem.input_limits).any(axis=1))
        entries = [entry for row in a.rows[:k] for entry in row.a]
        A = sp.Matrix(k, m, entries).col_join(sp.eye(m)[limited.tolist(), :])
        b = sp.Matrix(A.rows, 1, [row.b for row in a.rows[:k]] + [0] * len(limited))

        self._turns = {a.x[i]: float(problem.domain[i, 0]) for i in problem.space.angles}
        self.features = self._batched([a.x], features(problem))
        self._rates = self._batched([a.x, a.u], [*(a.f + a.g * a.u), a.cost(a.u)])
        self._normals = self._batched([a.x], A * T)
        self._levels = self._batched([a.x, a.u, a.p], A * free + b)
        self._input = self._batched([a.x, a.u, a.p, a.d], free + T * a.d)
        self._pull = self._batched([a.x, a.p], T.T * a.named(a.g.T * a.p))
        if problem.opponent:
            self._opposition = self._batched([a.x], problem.opponent.effect(problem.equations))
        self._rows = self._batched([a.x], A.row_join(b)[:k, :])

        normals = Formula([a.x], A * T, a.program)(sample).reshape(A.rows, m, sample.shape[1])
        give = _GIVE * np.nanmedian((normals**2).sum(axis=1), axis=1) * (np.arange(A.rows) < k)
        bounds = np.vstack([np.tile([0, np.inf], (k, 1)), problem.input_limits[limited]])
        order = turns(k, np.nanmedian(normals[k:], axis=2))
        self._project, self._count = projection(bounds, give, order), A.rows
        effects = Formula([a.x], entries, a.program)(sample).reshape(k, m, sample.shape[1])
        sizes = np.minimum(problem.input_scales, np.ptp(problem.input_limits, axis=1) / 2)
        self._effects = np.nanmean(sizes @ np.abs(effects), axis=1) + 1e-30

    def __call__(self, network: Network, starts: Array, spare: float | Array) -> Record:
        """A barrier is penalised for less room than `spare`, in typical effects of the inputs."""
        problem, plan, count = self.problem, self.plan, starts.shape[1]
        half, task = problem.space.widths[:, None] / 2, problem.task
        size = self._bowl(network, starts) / plan.level + 0.1 if task.lqr else 1.0
        steepest = _STEEPEST / jnp.sqrt(size)
        reach = self._box(2.0)

        def step(state: tuple, dt: Array) -> tuple:
            x, u, flow, multipliers, weight = state
            x = _tamed(x, half, steepest)
            middle = x + dt / 2 * flow
            p = _tamed(self._gradient(network, middle), 0 * half, steepest)
            u, multipliers = self._law(middle, u, p, multipliers)
            opposed = self._opposed(middle, p)
            rates = self._rates(x + dt / 2 * (self._rates(middle, u) + opposed)[:-1], u) + opposed
            shortfall = self._shortfall(middle, spare)
            defined = jnp.isfinite(sum(rates) + shortfall)
            new: tuple = jnp.clip(x + dt * rates[:-1], *reach), u, rates[:-1], multipliers
            new = tuple(jnp.where(defined, *pair) for pair in zip(new, state))
            left = weight * jnp.exp(-task.discount * dt)
            if task.stops:
                left = jnp.minimum(left, self._outside(new[0]))
            span = dt * (weight + left) / 2
            cost = jnp.where(defined, rates[-1], plan.level / problem.time_constant)
            return (*new, left), (
                x,
                p,
                weight,
                span * cost,
                span * jnp.where(defined, shortfall, 1),
            )

        u = jnp.zeros((1, count)) + problem.steady_input[:, None]
        flow = jnp.nan_to_num(self._rates(starts, u)[:-1])
        first = starts, u, flow, jnp.zeros((self._count, count)), jnp.ones(count)
        policies = jax.checkpoint_policies
        kept = policies.save_from_both_policies(
            policies.dots_saveable, policies.save_only_these_names(PROJECTED)
        )
        last, (states, slopes, weights, costs, shortfalls) = jax.lax.scan(
            jax.checkpoint(step, prevent_cse=False, policy=kept), first, plan.steps
        )
        tail = last[-1] * jnp.nan_to_num(self._tail(network, *last[:2]))
        ahead = (jnp.cumsum(costs[::-1], axis=0)[::-1] + tail) / jnp.maximum(weights, 1e-6)
        penalty = shortfalls.sum(axis=0) * _PENALTY * plan.level / problem.time_constant
        return Record(states, slopes, ahead, weights, penalty)

    def disagreement(self, network: Network, x: Array, p: Array) -> Array:
        """The running cost of following the network's ∇V where `p` is the true one, rows aside."""
        return (self._pull(x, self._gradient(network, x) - p) ** 2).sum(axis=0) / 2

    def nearest(self, x: Array) -> Array:
        """The nearest point of the domain. An angle is never outside it."""
        return jnp.clip(x, *self._box(0.0))

    def _curvature(self, sample: np.ndarray) -> sp.Matrix:
        """gᵀP g. Its mean is cheaper, and will do unless the loop is quicker than a step."""
        a, task = self._algebra, self.problem.task
        P = self.plan.quadratic[: len(a.x), : len(a.x)] if task.lqr else task.restoring
        if task.lqr and task.fastest * self.plan.steps.mean() > _STIFF:
            return a.g.T * a.named(sp.Matrix(P) * a.g)
        g = Formula([a.x], a.g, a.program)(sample).T.reshape(-1, *a.g.shape)
        return sp.Matrix(np.nanmean(g.transpose(0, 2, 1) @ P @ g, axis=0))

    def _box(self, beyond: float) -> np.ndarray:
        """The domain, (2, n, 1), with this many half-widths more on each side."""
        box = self.problem.domain + np.outer(self.problem.space.widths / 2, [-beyond, beyond])
        box[list(self.problem.space.angles)] = -np.inf, np.inf
        return box.T[..., None]

    def _batched(self, arguments: Sequence, entries: Iterable[sp.Expr]) -> Callable[..., Array]:
        formula = Formula(arguments, entries, self._algebra.program, self._turns).using(jnp)

        def batched(*arrays: Array) -> Array:
            results = formula(*map(jnp.unstack, arrays))  # indexing has a far slower derivative
            return jnp.stack([jnp.broadcast_to(entry, arrays[0].shape[1:]) for entry in results])

        return batched

    def _gradient(self, network: Network, x: Array) -> Array:
        y = self.nearest(x)
        inside = jax.grad(lambda y: network.value(self.features(y), jnp).sum())(y)
        return inside + self.problem.task.restoring @ (x - y)

    def _law(self, x: Array, last: Array, p: Array, multipliers: Array) -> tuple[Array, Array]:
        d = jnp.zeros_like(last)
        if self._count:
            normals = self._normals(x).reshape(self._count, *last.shape)
            d, multipliers = self._project(normals, self._levels(x, last, p), multipliers)
        u = self._input(x, last, p, d)
        # Rounding puts an input on either side of its limit; the projection has the derivative.
        excess = u - jnp.clip(u, *self.problem.input_limits.T[..., None])
        return u - jax.lax.stop_gradient(excess), multipliers

    def _opposed(self, x: Array, p: Array) -> Array | float:
        """What the opponent adds to the rates. It is at its best, so its own change is no gain."""
        if not (opponent := self.problem.opponent):
            return 0.0
        S = self._opposition(x).reshape(len(x), -1, x.shape[1])
        v = jax.lax.stop_gradient(jnp.stack(opponent.best(list((S * p[:, None]).sum(axis=0)))))
        return jnp.concatenate([(S * v).sum(axis=1), -(v * v).sum(axis=0, keepdims=True) / 2])

    def _shortfall(self, x: Array, spare: float | Array) -> Array:
        """By how much the barriers lack room, each with the inputs that suit it best."""
        problem, k = self.problem, len(self._effects)
        if not k:
            return jnp.zeros(x.shape[1])
        rows = self._rows(x).reshape(k, -1, x.shape[1])
        far = problem.steady_input[:, None] + np.outer(problem.input_scales, [-1, 1]) * _UNLIMITED
        ends = np.where(np.isfinite(problem.input_limits), problem.input_limits, far)
        best = jnp.maximum(rows[:, :-1] * ends[:, :1], rows[:, :-1] * ends[:, 1:])
        room = (rows[:, -1] + best.sum(axis=1)) / self._effects[:, None]
        lack = jax.nn.relu(spare - room)
        return (lack * jnp.minimum(lack / spare, 1)).sum(axis=0)

    def _errors(self, x: Array) -> Array:
        """|x − goal| on the axes that a goal set bounds, each angle the short way round."""
        errors = list(x - self.problem.goal[:, None])
        for i in self.problem.space.angles:
            errors[i] = (errors[i] + np.pi) % (2 * np.pi) - np.pi
        return jnp.abs(jnp.stack(errors))[np.isfinite(self.problem.task.tolerance)]

    def _outside(self, x: Array) -> Array:
        """1 outside the goal set, and 0 well within it: arrival, with a derivative."""
        tolerance = self.problem.task.tolerance
        gauge = (self._errors(x) / tolerance[np.isfinite(tolerance), None]).max(axis=0)
        return jnp.clip((gauge - _INNER) / (1 - _INNER), 0, 1)

    def _bowl(self, network: Network, x: Array) -> Array:
        z = self.features(x)[: len(network.quadratic)]
        return jnp.asarray(sum(z * (network.quadratic @ z)) / 2)

    def _tail(self, network: Network, x: Array, u: Array) -> Array:
        """The cost after the last step."""
        task = self.problem.task
        if task.lqr:
            return self._bowl(network, x)
        if not task.stops:
            return self._rates(x, u)[-1] / task.discount
        gaps = self._errors(x) / self.problem.space.widths[np.isfinite(task.tolerance), None]
        return 4 * self.plan.level * jnp.sqrt(sum(gaps**2) + 1e-12)


@jax.custom_vjp
def _tamed(x: Array, units: np.ndarray, most: Array) -> Array:
    """x, but each run's derivative by it is kept finite, and within `most` in these `units`.

    It has no bound on a ridge of V, or where a row vanishes, and one such run would drown the rest.
    """
    return x


def _limit(saved: tuple, cotangent: Array) -> tuple:
    units, most = saved
    cotangent = jnp.where(jnp.isfinite(cotangent), cotangent, 0)
    length = jnp.sqrt(sum((cotangent * units) ** 2))
    return cotangent * jnp.minimum(1, most / (length + 1e-30)), None, None


_tamed.defvjp(lambda x, units, most: (x, (units, most)), _limit)
