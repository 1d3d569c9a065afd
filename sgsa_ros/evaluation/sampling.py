"""Starts for judging a policy. The file's own `starts` play no part."""

import contextlib
import itertools
from collections.abc import Mapping

import numpy as np

from sgsa_ros.errors import SgsaError
from sgsa_ros.evaluation.obstacles import around_small_obstacles
from sgsa_ros.policy import Policy
from sgsa_ros.problem import ControlProblem
from sgsa_ros.problem.parameters.definition import Values, values_of

# Both are tuned, and trade time against finding starts in a small safe set.
_POOL = 8192  # states, from which the starts are chosen
_DRAWS = 32  # of the parameters, at most, for each state


def sample_starts(
    subject: ControlProblem | Policy, count: int, seed: int, every_barrier: bool = False
) -> np.ndarray:
    """Up to `count` guaranteed states outside any goal set, (N, n). Only the problem counts.

    Half are spread evenly. The rest head for a barrier, each barrier in turn, and are close to it
    if an even spread would miss it. With `every_barrier`, one more is added for each barrier whose
    turn did not come. Raises `SgsaError` if no safe state is found outside the goal set.
    """
    problem = subject.problem if isinstance(subject, Policy) else subject
    pool = _unfinished(problem, problem.sample(max(_POOL, count), seed))
    if len(pool) == 0:
        raise SgsaError(f"{problem.name}: every safe state is in the goal set; lower `tolerance`")
    even, rest = np.split(pool, [count - count // 2])
    queues = [rest[pressing][:count] for pressing in _heading(problem, rest)[0]]
    for b, near in around_small_obstacles(problem, seed).items():
        near = _unfinished(problem, near)
        pressing, closing = (flags[b] for flags in _heading(problem, near))
        if len(near):
            queues[b] = near[np.lexsort([~closing, ~pressing])][:count]
    # Take one from each barrier's queue in turn. A dict drops repeats and keeps the order.
    turns = (x for turn in itertools.zip_longest(*queues) for x in turn if x is not None)
    chosen = dict.fromkeys(map(tuple, itertools.chain(even, turns, rest[: 2 * count])))
    firsts = [tuple(queue[0]) for queue in queues if every_barrier and len(queue)]
    starts = dict.fromkeys([*list(chosen)[:count], *firsts])
    return np.array(list(starts)).reshape(-1, len(problem.states))


def candidates(problem: ControlProblem, count: int, seed: int = 0) -> np.ndarray:
    """Guaranteed states: up to `count` over the domain, and as many round each small obstacle."""
    near = (x[:count] for x in around_small_obstacles(problem, seed).values())
    return np.vstack([problem.sample(count, seed), *near])


def with_parameters(
    problem: ControlProblem, x: np.ndarray, given: Values, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Those of the states x for which parameters were found, and these: (N, n) and (N, K).

    What is not `given` is drawn from its range, until the state is guaranteed and, if it is an
    equilibrium, the goal is safe. Raises `SgsaError` if that succeeds for no state.
    """
    if not problem.parameters:
        return x, np.zeros((len(x), 0))
    model, ends = problem.joint_model, parameter_ranges(problem, given)
    random, k = np.random.RandomState(seed), np.zeros((len(x), len(ends)))
    lows, highs = np.transpose(ends)
    found, spread = np.zeros(len(x), bool), (lows < highs).any()
    for _ in range(_DRAWS if spread else 1):
        k[~found] = random.uniform(lows, highs, k.shape)[~found]
        found = model.in_safe_set(np.c_[x, k].T)
        if spread and problem.task.lqr:
            found &= model.in_safe_set(np.c_[problem.goal_at(k), k].T)
    if not found.any():
        cause = "no sampled state is safe, with a safe goal, at these values of the parameters"
        raise SgsaError(f"{problem.name}: {cause}")
    return x[found], k[found]


def parameter_ranges(problem: ControlProblem, given: Values) -> np.ndarray:
    """The ends (K, 2) between which each is drawn. They meet if it is `given` or has no range."""
    values = values_of(problem.parameters, given)
    free = [
        given is None or (isinstance(given, Mapping) and p.name not in given)
        for p in problem.parameters
    ]
    ends = [
        p.range if p.range and drawn else (value, value)
        for p, value, drawn in zip(problem.parameters, values, free)
    ]
    return np.array(ends, float).reshape(-1, 2)


def _unfinished(problem: ControlProblem, x: np.ndarray) -> np.ndarray:
    return x[~problem.task.finished(problem.error(x))]


def _heading(problem: ControlProblem, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Per barrier and state, for a controller that makes straight for the goal: whether it breaks
    the barrier's condition, and whether h falls. With an LQR, that controller is much like it.
    """
    task, model, (n, m) = problem.task, problem.model, problem.equations.g.shape
    terms = np.nan_to_num(problem.equations.terms(x.T).T, posinf=0, neginf=0)
    # With V = ½ eᵀP e and P the task's `restoring`, the input is u = −R⁻¹(gᵀP e + s).
    _, g, s, R, _ = np.split(terms, np.cumsum([n, n * m, m, m * m]), axis=1)
    with np.errstate(all="ignore"):
        pull = np.einsum("ki,kij->kj", problem.error(x) @ task.restoring, g.reshape(-1, n, m)) + s
        u = -(np.linalg.pinv(R.reshape(-1, m, m)) @ pull[..., None])[..., 0]
        u = np.clip(u, *problem.input_limits.T).T
        ahead = x.T + 1e-4 / problem.fastest * model.flow(x.T, u)
        return model.conditions(x.T, u) < 0, model.h(ahead) < model.h(x.T)


def infeasible(policy: Policy, states: np.ndarray, k: np.ndarray | None = None) -> np.ndarray:
    """Per state, whether no input meets every barrier there, or the law is undefined."""
    flags = np.ones(len(states), bool)
    for i, state in enumerate(states):
        with contextlib.suppress(SgsaError):
            flags[i] = not policy.step(state, None if k is None else k[i]).feasible
    return flags
