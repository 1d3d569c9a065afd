"""Runs of `Policy.filter` under a driver and disturbances that try to leave the computed sets."""

import contextlib
import math

import numpy as np
import sympy as sp

from sgsa_ros.errors import SgsaError
from sgsa_ros.evaluation.sampling import candidates
from sgsa_ros.policy import Policy
from sgsa_ros.problem import Problem
from sgsa_ros.problem.symbolic.codegen import Formula

_POOL = 2**14  # points of the edge, among which the weakest are looked for
_HALVINGS = 14  # of the segment from a state inside the set to one outside it
_HOLD = 0.2  # of 1/gain: five times the period at the default rate, or more
_LASTING = 40.0  # of 1/gain
_MOST_STEPS = 400
_WHIM = 0.03  # the chance, at each step, that a driver changes tactics


def edge_states(problem: Problem, count: int, seed: int = 0) -> np.ndarray:
    """Guaranteed states (count, n) on the edge of that set.

    Half are those where a computed row is furthest from feasible, as it is on a ridge between
    two ways round an obstacle.
    """
    random, model = np.random.RandomState(seed), problem.model
    inside, spread = candidates(problem, _POOL, seed), problem.space.scatter(_POOL, seed)
    outside = spread[~model.in_safe_set(spread.T)]
    outside = random.permutation(np.resize(outside if len(outside) else spread, inside.shape))
    for _ in range(_HALVINGS):
        middle = (inside + outside) / 2
        within = model.in_safe_set(middle.T)[:, None]
        inside, outside = np.where(within, middle, inside), np.where(within, outside, middle)
    _, a, b, _ = _Rows(problem)(inside)
    low, high = _extremes(problem)
    best = b + np.maximum(a * low, a * high).sum(axis=2)
    queues = np.argsort(best, axis=1).T.ravel()
    hardest = queues[: count // 2]
    return inside[np.r_[hardest, random.randint(len(inside), size=count - len(hardest))]]


def adversarial_runs(policy: Policy, starts: np.ndarray, seed: int = 0) -> np.ndarray:
    """The least of each h, (N, barriers), in a run from each of `starts`, (N, n).

    The nominal input is at its limits. It pushes against the computed set whose edge is nearest,
    but in every other run it sometimes holds a random corner, to gain speed or slide along the
    edge. The disturbances always push against that set. A run ends where the equations are
    undefined, or where a barrier with an `alpha` has lost its own guarantee.
    """
    problem, random, rows = policy.problem, np.random.RandomState(seed), _Rows(policy.problem)
    e, (low, high), x = problem.equations, _extremes(problem), np.array(starts, float)
    rates = Formula([e.x, e.u, e.w], e.disturbed)
    others = Formula([e.x], [p for b in problem.barriers if not b.computed for p in b.psi])
    dt, slowest = (
        _HOLD / problem.largest_gain,
        min(b.gains[0] for b in problem.barriers if b.computed),
    )
    parts = math.ceil(dt * problem.fastest / _HOLD - 1e-9)
    scales = np.abs(rows(problem.space.scatter(256))[0]).mean(axis=1, keepdims=True)
    least, going = problem.model.h(x.T).T, np.arange(len(x))
    whims = np.zeros((len(x), len(low)))
    for step in range(min(math.ceil(_LASTING / slowest / dt), _MOST_STEPS)):
        changing = (random.rand(len(x)) < (_WHIM if step else 1)) & (going % 2 == 1)
        draws = random.choice([-1, 1], whims.shape) * (random.rand(len(x), 1) < 2 / 3)
        whims[changing] = draws[changing]
        levels, a, _, effects = rows(x)
        nearest = (levels / scales).argmin(axis=0), np.arange(len(x))
        rising = np.where(whims == 0, -a[nearest], whims) > 0
        nominal = high * rising + low * ~rising
        u, w = _filtered(policy, x, nominal).T, np.where(effects[nearest] > 0, -1.0, 1.0).T
        for _ in range(parts):
            middle = x.T + dt / parts / 2 * rates(x.T, u, w)
            x = x + dt / parts * rates(middle, u, w).T
        valid = np.isfinite(x).all(axis=1) & (others(x.T) >= 0).all(axis=0)
        x, whims, going = x[valid], whims[valid], going[valid]
        least[going] = np.fmin(least[going], problem.model.h(x.T).T)
    return least


class _Rows:
    """At the states (N, n), per computed barrier: B, a, b, and each disturbance's effect on B'."""

    def __init__(self, problem: Problem) -> None:
        e, entries = problem.equations, []
        for barrier in problem.barriers:
            if barrier.computed:
                effects = e.disturbance_matrix.T * sp.Matrix([barrier.psi[-1].diff(x) for x in e.x])
                entries += [barrier.psi[-1], barrier.b, *barrier.a, *effects]
        self._formula, self._m, self._width = Formula([e.x], entries), len(e.u), 2 + len(e.u + e.w)

    def __call__(self, x: np.ndarray) -> tuple[np.ndarray, ...]:
        values = self._formula(x.T)
        values = values.reshape(len(values) // self._width, self._width, -1).swapaxes(1, 2)
        return (
            values[..., 0],
            values[..., 2 : 2 + self._m],
            values[..., 1],
            values[..., 2 + self._m :],
        )


def _extremes(problem: Problem) -> np.ndarray:
    """The limits, (2, m), with a typical input in place of an infinite one."""
    usual = problem.steady_input + np.outer([-1, 1], problem.input_scales)
    return np.where(np.isfinite(problem.input_limits.T), problem.input_limits.T, usual)


def _filtered(policy: Policy, x: np.ndarray, nominal: np.ndarray) -> np.ndarray:
    u = np.full(nominal.shape, np.nan)
    for i, pair in enumerate(zip(x, nominal)):
        with contextlib.suppress(SgsaError):
            u[i] = policy.filter(*pair).command
    return u
