"""The disturbances that the simulated plant plays, free of ROS calls."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from sgsa_ros.problem import adversary
from sgsa_ros.problem.parameters.definition import WATCHED
from sgsa_ros.problem.symbolic.codegen import Formula

if TYPE_CHECKING:
    from sgsa_ros.problem import Problem


class DisturbanceSignal:
    """The disturbance w(t), of shape (D,) and within [−1, 1], for one of `adversary.KINDS`.

    A run cannot settle while it is disturbed. So a signal that `dies_down` stops once the run has
    made no progress towards its goal for `WATCHED` time constants, as in `sgsa_ros.simulate`. It
    never stops in a task that has no goal to reach.
    """

    def __init__(self, problem: Problem, kind: str, dies_down: bool) -> None:
        adversary.check_kind(problem, kind)
        self._problem, self._kind = problem, kind
        self._dies_down = dies_down and problem.task.has_goal
        self._stops_at = 0.0 if kind == "none" else math.inf
        self._least_distance = math.inf
        if kind == "worst":
            x = problem.parametric.equations.x
            self._worst = Formula([x], adversary.worst(problem), turns=problem.space.turns(x))
        elif kind == "random":
            signal = adversary.random_signal(problem, 0)
            self._switch_times, self._values = np.cumsum(signal[:, 0]), signal[:, 1:]

    def acting(self, t: float) -> bool:
        """Whether there is a disturbance at the time t, in seconds."""
        return t < self._stops_at

    def at(self, t: float, x: np.ndarray, k: np.ndarray) -> np.ndarray | None:
        """The w to hold from the time t on, at the state x and the parameters k; None for none."""
        if not self.acting(t):
            return None
        if self._dies_down:
            self._watch_progress(t, x, k)
        if self._kind == "worst":
            return np.nan_to_num(self._worst(np.r_[x, k]))
        phase = t % self._switch_times[-1]  # the signal repeats
        return self._values[np.searchsorted(self._switch_times, phase, "right")]

    def _watch_progress(self, t: float, x: np.ndarray, k: np.ndarray) -> None:
        problem = self._problem
        gaps = np.abs(problem.error(x, k)) - problem.task.tolerance
        distance = max((gaps / problem.space.widths).max(), 0)
        if distance < adversary.PROGRESS * self._least_distance:
            self._least_distance = distance
            self._stops_at = t + WATCHED * problem.time_constant
