"""Runs of `Policy.filter` under a driver and disturbances that try to leave the computed sets."""

import contextlib
import math
from typing import NamedTuple

import numpy as np
import sympy as sp

from sgsa_ros.errors import SgsaError
from sgsa_ros.evaluation.sampling import candidates
from sgsa_ros.policy import Policy
from sgsa_ros.problem import Problem
from sgsa_ros.problem.input_range import finite_limits
from sgsa_ros.problem.symbolic.codegen import Formula

# These are tuned, and trade time against the chance of missing a way out of a set.
_POOL = 2**14  # points of the edge, among which the weakest are looked for
_HALVINGS = 14  # of the segment from a state inside the set to one outside it
_HOLD = 0.2  # of 1/gain: five times the period at the default rate, or more
_LASTING = 40.0  # of 1/gain: the length of a run
_MOST_STEPS = 400  # of a run, whatever the spread of the gains
_CHANGE = 0.03  # the chance, at each step, that a driver changes tactics


def edge_states(problem: Problem, count: int, seed: int = 0) -> np.ndarray:
    """States (count, n) just inside the edge of the safe set, given a computed barrier.

    Half are those where a computed constraint is furthest from feasible, as it is on a ridge
    between two ways round an obstacle.
    """
    random, model = np.random.RandomState(seed), problem.model
    inside, spread = candidates(problem, _POOL, seed), problem.space.scatter(_POOL, seed)
    outside = spread[~model.in_safe_set(spread.T)]
    outside = random.permutation(np.resize(outside if len(outside) else spread, inside.shape))
    inside = towards_the_edge(problem, inside, outside, _HALVINGS)
    terms = _Constraints(problem)(inside)
    low, high = finite_limits(problem, 1.0)
    best = terms.b + np.maximum(terms.a * low, terms.a * high).sum(axis=2)
    queues = np.argsort(best, axis=1).T.ravel()
    hardest = queues[: count // 2]
    return inside[np.r_[hardest, random.randint(len(inside), size=count - len(hardest))]]


def towards_the_edge(
    problem: Problem, inside: np.ndarray, outside: np.ndarray, halvings: int
) -> np.ndarray:
    """Bisect from each state in the safe set to one outside it, (N, n), and keep the inner end."""
    for _ in range(halvings):
        middle = (inside + outside) / 2
        within = problem.model.in_safe_set(middle.T)[:, None]
        inside, outside = np.where(within, middle, inside), np.where(within, outside, middle)
    return inside


def adversarial_runs(policy: Policy, starts: np.ndarray, seed: int = 0) -> np.ndarray:
    """The least of each h, (N, barrier functions), in a run from each of `starts`, (N, n).

    The nominal input is at its limits. It pushes against the computed set whose edge is nearest,
    but in every other run it sometimes holds a random corner, to gain speed or slide along the
    edge. The disturbances always push against that set. A run ends where the equations are
    undefined, or where a barrier with an `alpha` has lost its own guarantee.
    """
    problem, random = policy.problem, np.random.RandomState(seed)
    constraints = _Constraints(problem)
    e, (low, high), x = problem.equations, finite_limits(problem, 1.0), np.array(starts, float)
    rates = Formula([e.x, e.u, e.w], e.disturbed)
    others = Formula([e.x], [p for b in problem.barrier_functions if not b.computed for p in b.psi])
    dt = _HOLD / problem.largest_gain
    slowest = min(b.gains[0] for b in problem.barrier_functions if b.computed)
    parts = math.ceil(dt * problem.fastest / _HOLD - 1e-9)
    scales = np.abs(constraints(problem.space.scatter(256)).psi).mean(axis=1, keepdims=True)
    # `going` has the numbers of the runs that have not ended. Only the odd ones change tactics: two
    # times in three to a random corner of the limits, and otherwise back to pushing at the edge.
    least, going = problem.model.h(x.T).T, np.arange(len(x))
    corners = np.zeros((len(x), len(low)))  # ±1 for the limit held, or 0 to push at the edge
    for step in range(min(math.ceil(_LASTING / slowest / dt), _MOST_STEPS)):
        changing = (random.rand(len(x)) < (_CHANGE if step else 1)) & (going % 2 == 1)
        draws = random.choice([-1, 1], corners.shape) * (random.rand(len(x), 1) < 2 / 3)
        corners[changing] = draws[changing]
        terms = constraints(x)
        nearest = (terms.psi / scales).argmin(axis=0), np.arange(len(x))
        rising = np.where(corners == 0, -terms.a[nearest], corners) > 0
        nominal = high * rising + low * ~rising
        u = _filtered(policy, x, nominal).T
        w = np.where(terms.effects[nearest] > 0, -1.0, 1.0).T
        for _ in range(parts):  # the midpoint rule
            middle = x.T + dt / parts / 2 * rates(x.T, u, w)
            x = x + dt / parts * rates(middle, u, w).T
        valid = np.isfinite(x).all(axis=1) & (others(x.T) >= 0).all(axis=0)
        x, corners, going = x[valid], corners[valid], going[valid]
        least[going] = np.fmin(least[going], problem.model.h(x.T).T)
    return least


class _Terms(NamedTuple):
    """For each computed barrier, with its last ψ and its constraint  a·u + b ≥ 0,  at N states."""

    psi: np.ndarray  # (barriers, N)
    a: np.ndarray  # (barriers, N, m)
    b: np.ndarray  # (barriers, N)
    effects: np.ndarray  # (barriers, N, D) of each disturbance on ψ'


class _Constraints:
    """The states (N, n) -> their `_Terms`."""

    def __init__(self, problem: Problem) -> None:
        e, entries = problem.equations, []
        for barrier in problem.barrier_functions:
            if barrier.computed:
                effects = e.disturbance_matrix.T * sp.Matrix([barrier.psi[-1].diff(x) for x in e.x])
                entries += [barrier.psi[-1], barrier.b, *barrier.a, *effects]
        self._formula, self._m, self._width = Formula([e.x], entries), len(e.u), 2 + len(e.u + e.w)

    def __call__(self, x: np.ndarray) -> _Terms:
        values = self._formula(x.T)
        values = values.reshape(len(values) // self._width, self._width, -1).swapaxes(1, 2)
        a, effects = np.split(values[..., 2:], [self._m], axis=2)
        return _Terms(psi=values[..., 0], a=a, b=values[..., 1], effects=effects)


def _filtered(policy: Policy, x: np.ndarray, nominal: np.ndarray) -> np.ndarray:
    u = np.full(nominal.shape, np.nan)
    for i, pair in enumerate(zip(x, nominal)):
        with contextlib.suppress(SgsaError):
            u[i] = policy.filter(*pair).command
    return u
