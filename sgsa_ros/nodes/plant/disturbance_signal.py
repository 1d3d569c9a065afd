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
    """One of `adversary.KINDS`. If it `ends`, it does so as in `sgsa_ros.simulate`."""

    def __init__(self, problem: Problem, kind: str, ends: bool) -> None:
        adversary.check_kind(problem, kind)
        self._problem, self._kind, self._ends = problem, kind, ends and problem.task.ends
        self._calm, self._closest = 0.0 if kind == "none" else math.inf, math.inf
        if kind == "worst":
            e = problem.parametric.equations
            turns = {e.x[i]: float(problem.domain[i, 0]) for i in problem.space.angles}
            self._worst = Formula([e.x], adversary.worst(problem), turns=turns)
        elif kind == "random":
            self._signal = adversary.random_signal(problem, 0)

    def acting(self, t: float) -> bool:
        return t < self._calm

    def at(self, t: float, x: np.ndarray, k: np.ndarray) -> np.ndarray | None:
        """The w to hold from the time t on, at the state x and the parameters k; None for none."""
        problem = self._problem
        if not self.acting(t):
            return None
        gap = ((np.abs(problem.error(x, k)) - problem.task.tolerance) / problem.space.widths).max()
        if self._ends and max(gap, 0) < adversary.PROGRESS * self._closest:
            self._closest, self._calm = max(gap, 0), t + WATCHED * problem.time_constant
        if self._kind == "worst":
            return np.nan_to_num(self._worst(np.r_[x, k]))
        times = np.cumsum(self._signal[:, 0])
        return self._signal[np.searchsorted(times, t % times[-1], "right"), 1:]
