"""Finds obstacles that are too small for an even spread over the domain to meet.

Only the order of h's values is used, so the scale and the steepness of h make no difference.
"""

import numpy as np

from sgsa_ros.problem import ControlProblem
from sgsa_ros.problem.symbolic.codegen import Formula

_SMALL = 0.01  # of the domain's volume: about one of 128 even starts would lie in such an obstacle
# These counts are tuned, and trade time against the chance of missing an obstacle.
_SURVEY = 4096  # states over the domain, by which an obstacle's volume is judged
_SEARCHES = 32  # descents into each small obstacle
_PASSES = 40  # of a descent over all the axes, at most
_NEAR = 4096  # states drawn round each, of which the safe ones are kept
# Of the domain's width, both ways: from all of it down to 10⁻¹³, which is still above rounding.
_STRIDES = np.outer(0.5 ** np.arange(44), [1, -1]).ravel()


def around_small_obstacles(problem: ControlProblem, seed: int) -> dict[int, np.ndarray]:
    """By barrier function, safe states (N, n) within one to ten times its obstacle's size."""
    random, found = np.random.RandomState(seed), {}
    spread = problem.space.scatter(_SURVEY, seed)
    # An h that is flat far away gives no lead, so look more closely towards the goal as well.
    closer = _shrunk(problem, spread, 10 ** random.uniform(-6, 0, len(spread)))
    for b, (barrier, h) in enumerate(zip(problem.barrier_functions, problem.model.h(spread.T))):
        if (h < barrier.margin).mean() >= _SMALL:
            continue
        level = Formula([problem.equations.x], [barrier.psi[0]])
        axes = [i for i, x in enumerate(problem.equations.x) if barrier.h.has(x)]
        lowest = (x[np.argsort(level(x.T)[0])[: _SEARCHES // 2]] for x in (spread, closer))
        inside = _descend(problem, level, axes, np.vstack(list(lowest)))
        if len(inside) == 0:
            continue
        picks = random.randint(len(inside), size=_NEAR)
        reach = _sizes(problem, level, axes, inside)[picks] * 10 ** random.rand(_NEAR, 1)
        # Near a small obstacle only low speeds are safe. So the other states are shrunk towards the
        # goal: half keep over a sixth of their offset, and a few are all but at rest.
        x = _shrunk(problem, spread[:_NEAR], 10 ** (-6 * random.rand(_NEAR) ** 3))
        x[:, axes] = inside[picks][:, axes] + reach * random.uniform(-1, 1, reach.shape)
        within = (x == np.clip(x, *problem.domain.T)).all(axis=1)
        found[b] = x[within & problem.model.in_safe_set(x.T)]
    return found


def _shrunk(problem: ControlProblem, x: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Each state, with its offset from the goal multiplied by its factor."""
    return np.clip(problem.goal + factors[:, None] * (x - problem.goal), *problem.domain.T)


def _along(problem: ControlProblem, x: np.ndarray, axis: int) -> np.ndarray:
    """Each state moved by every stride along one axis, within the domain: (N, strides, n)."""
    moved = np.repeat(x[:, None], len(_STRIDES), axis=1)
    places = moved[..., axis] + _STRIDES * problem.space.widths[axis]
    moved[..., axis] = places.clip(*problem.domain[axis])
    return moved


def _descend(problem: ControlProblem, level: Formula, axes: list[int], x: np.ndarray) -> np.ndarray:
    """Coordinate descent at every scale at once. Returns the states that got below zero."""
    for _ in range(_PASSES):
        before = x
        for axis in axes:
            moved = np.concatenate([x[:, None], _along(problem, x, axis)], axis=1)
            values = level(moved.T)[0].T
            x = moved[np.arange(len(x)), np.where(np.isnan(values), np.inf, values).argmin(axis=1)]
        if (level(x.T)[0] < 0).mean() > 0.5 or (x == before).all():
            break
    return x[level(x.T)[0] < 0]


def _sizes(
    problem: ControlProblem, level: Formula, axes: list[int], inside: np.ndarray
) -> np.ndarray:
    """How far the obstacle reaches from each of `inside` along each of `axes`: (N, axes)."""
    sizes = []
    for axis in axes:
        moved = _along(problem, inside, axis)
        lengths = np.abs(moved[..., axis] - inside[:, None, axis])
        sizes.append(np.where(level(moved.T)[0].T < 0, lengths, 0).max(axis=1))
    return np.array(sizes).T
