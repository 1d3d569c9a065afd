"""Starts for judging a policy. The file's own `starts` play no part."""

import contextlib
import itertools

import numpy as np

from sgsa_ros.errors import SgsaError
from sgsa_ros.policy import Policy

_POOL = 8192


def sample_starts(policy: Policy, count: int, seed: int) -> np.ndarray:
    """Up to `count` guaranteed states, (N, n).

    Half are spread evenly. The rest are where a barrier changes the input, each barrier in turn,
    since an even spread can miss a small obstacle altogether.
    """
    pool, even = policy.problem.sample(max(_POOL, count), seed), count - count // 2
    pressing: list[list[int]] = [[] for _ in policy.problem.barriers]
    for index in range(even, len(pool) if pressing else 0):
        with contextlib.suppress(SgsaError):  # the equations may be undefined here
            for barrier in np.flatnonzero(policy.step(pool[index]).active):
                pressing[barrier].append(index)
    turns = (i for turn in itertools.zip_longest(*pressing) for i in turn if i is not None)
    order = dict.fromkeys(itertools.chain(range(min(even, len(pool))), turns, range(len(pool))))
    return pool[list(order)[:count]]


def infeasible(policy: Policy, states: np.ndarray) -> np.ndarray:
    """Per state, whether no input meets every barrier there, or the law is undefined."""
    flags = np.ones(len(states), bool)
    for i, state in enumerate(states):
        with contextlib.suppress(SgsaError):
            flags[i] = not policy.step(state).feasible
    return flags
