"""Two states of a problem, as a drawing shows them."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from sgsa_ros.problem import Problem

_SHADOW_SAMPLES = 128  # of the hidden states. Tuned: it trades time for a smoother outline.


@dataclass(frozen=True)
class Plane:
    problem: Problem
    axes: tuple[int, int]

    def grid(self, count: int, beyond: float = 0.0) -> np.ndarray:
        """States (n, count, count) across the domain, with the other states at the goal.

        They reach `beyond` of its width past each edge that is no angle's.
        """
        x = np.tile(self.problem.goal[:, None, None], (1, count, count))
        rim = beyond * self.problem.space.widths
        rim[self.problem.space.periodic] = 0
        low, high = (self.problem.domain + np.outer(rim, [-1, 1]))[list(self.axes)].T
        x[list(self.axes)] = np.meshgrid(*np.linspace(low, high, count).T)
        return x

    def shadows(self, x: np.ndarray) -> list[np.ndarray]:
        """Each barrier's least h over the other states, on a `grid`.

        A barrier that would shade everything, as a floor seen from above, is left out.
        """
        problem = self.problem
        hidden = [i for i in _barrier_states(problem) if i not in self.axes]
        least, x = problem.model.h(x), x.copy()
        for sample in problem.space.scatter(_SHADOW_SAMPLES) if hidden else []:
            x[hidden] = sample[hidden, None, None]
            least = np.fmin(least, problem.model.h(x))
        return [h for h in least if (h < 0).any() and (h > 0).any()]

    def computed_sets(self, x: np.ndarray) -> list[np.ndarray]:
        """On a `grid`, for each barrier without `alpha`, what is non-negative within its set."""
        problem, levels, sets = self.problem, iter(self.problem.model.psi(x)), []
        for barrier in problem.barrier_functions:
            least = np.min([next(levels) for _ in barrier.psi], axis=0)
            if barrier.computed and (least < 0).any() and (least > 0).any():
                sets.append(least)
        return sets


def goal_spans(problem: Problem, axis: int) -> list[np.ndarray]:
    """The goal set's ends along one axis, within the domain.

    An angle's seam may cut it in two. A task with no goal set has none.
    """
    reach, turns = problem.task.target[axis], [0.0]
    if problem.space.periodic[axis] and reach < math.pi:
        turns += [-math.tau, math.tau]
    ends = problem.goal[axis] + np.array([-reach, reach])
    spans = (np.clip(ends + turn, *problem.domain[axis]) for turn in turns)
    return [span for span in spans if span[0] < span[1]]


def unbroken(problem: Problem, t: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A path with its angles wrapped, and NaN where one would streak across a drawing."""
    x = problem.space.wrap(x)
    jumps = (np.abs(np.diff(x, axis=0)) > math.pi) & problem.space.periodic
    rows = np.flatnonzero(jumps.any(axis=1))
    gaps = np.where(jumps[rows], np.nan, x[rows])
    return np.insert(t, rows + 1, t[rows]), np.insert(x, rows + 1, gaps, axis=0)


def planes(problem: Problem) -> list[Plane]:
    """Up to three, of the states that a goal set or the barriers depend on. None for one state."""
    target = problem.task.target
    bounded = np.flatnonzero((target > 0) & np.isfinite(target)).tolist()
    telling = list(dict.fromkeys(_barrier_states(problem) + bounded))[:3]
    others = [i for i in range(len(problem.states)) if i not in telling]
    states = sorted([*telling, *others][: max(2, len(telling))])
    return [Plane(problem, pair) for pair in itertools.combinations(states, 2)]


def _barrier_states(problem: Problem) -> list[int]:
    return [
        i
        for i, x in enumerate(problem.equations.x)
        if any(b.h.has(x) for b in problem.barrier_functions)
    ]
