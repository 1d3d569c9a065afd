"""The monitor's accounts, free of ROS calls: each h, and the cost under the held commands."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sgsa_ros.nodes.arrival import in_goal_set

if TYPE_CHECKING:
    from sgsa_ros.problem import Problem

_PATIENCE = 0.5  # seconds that a state waits for a command that may still be on its way


class _Sample(NamedTuple):
    t: float  # since the first state; it never runs backwards
    x: Sequence[float]  # the state, and then the parameters
    arrived: float


class CostAccumulator:
    """Pairs states with commands, which come on two topics and so in no fixed order.

    The cost is  ∫ exp(−ρt) L(x, u) dt,  where ρ is the task's discount and u is the held command.
    It is summed by the trapezoidal rule between the states, and stops where the task is finished.
    The work is done in batches, by `check` and `settle`. Every `now` is a steady time in seconds.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.cost = self.unknown = 0.0  # `unknown` is the time spent with no known command
        self.least_h = np.full(len(problem.barriers), math.inf)
        self.latest: _Sample | None = None
        self._entered = math.inf  # when the run, and so its cost, ended in a goal set
        self._in_goal_set = False
        self._origin = 0.0  # the sender's time at t = 0
        self._samples: list[_Sample] = []
        self._unchecked: list[Sequence[float]] = []
        self._commands: deque[tuple[float, Sequence[float]]] = deque(maxlen=100_000)
        self._held: Sequence[float] = [math.nan] * len(problem.inputs)

    def add_state(
        self,
        time: float,
        x: Sequence[float],
        now: float,
        k: Sequence[float] | None = None,
        waiting: bool = False,
    ) -> None:
        """Record a state and the parameters k at `time`. A rewind counts as no time passing.

        While the robot is `waiting` for a feed, k may hold a goal that nobody has sent. Being in
        that goal's set does not end the cost.
        """
        joined = [*x, *(self.problem.defaults if k is None else k)]
        last = self.latest.t if self.latest else 0.0
        if self.latest is None or time - self._origin < last:
            self._origin = time - last
        self.latest = _Sample(max(time - self._origin, last), joined, now)
        self._samples.append(self.latest)
        self._unchecked.append(joined)
        self._in_goal_set = not waiting and in_goal_set(self.problem, x, self._in_goal_set, k)
        if self._in_goal_set:
            self._entered = min(self._entered, self.latest.t)

    def add_command(self, u: Sequence[float] | None, time: float | None = None) -> None:
        """Record the input from `time` on, or else from the latest state on. None is unknown."""
        if self.latest is None:
            return
        t = self.latest.t if time is None else time - self._origin
        while self._commands and self._commands[-1][0] >= t:
            self._commands.pop()
        self._commands.append((t, [math.nan] * len(self._held) if u is None else u))

    def check(self) -> tuple[np.ndarray, np.ndarray]:
        """The states since the last check, (N, n), and their h, (N, barriers)."""
        n = len(self.problem.states)
        x = np.reshape(self._unchecked, (-1, n + len(self.problem.parameters)))
        self._unchecked = []
        h = self._h(x)
        self.least_h = np.minimum(self.least_h, h.min(axis=0, initial=math.inf))
        return x[:, :n], h

    def settle(self, now: float) -> np.ndarray:
        """The log's rows for the states whose successor and command are known."""
        answered = self._commands[-1][0] if self._commands else -math.inf
        count = 0
        for successor in self._samples[1:]:
            if successor.t > answered and now - successor.arrived < _PATIENCE:
                break
            count += 1
        return self._book(count)

    def close(self) -> np.ndarray:
        """All the remaining rows."""
        self._samples += self._samples[-1:]  # the last state ends an interval of no length
        return self._book(max(len(self._samples) - 1, 0))

    def _book(self, count: int) -> np.ndarray:
        if count == 0:
            return np.empty((0, 0))
        samples, self._samples = self._samples[: count + 1], self._samples[count:]
        t, x = np.array([s.t for s in samples]), np.array([s.x for s in samples])
        u = np.array([self._input_at(time) for time in t[:-1]])
        model, dt = self.problem.joint_model, np.diff(t)
        with np.errstate(all="ignore"):
            weights = np.exp(-self.problem.task.discount * t)
            first, last = model.cost(x[:-1].T, u.T), model.cost(x[1:].T, u.T)
            steps = dt * (weights[:-1] * first + weights[1:] * last) / 2
        steps[t[:-1] >= self._entered] = 0.0
        known = ~np.isnan(steps)
        total = self.cost + np.cumsum([0.0, *np.where(known, steps, 0.0)])
        self.cost, self.unknown = float(total[-1]), self.unknown + float(dt[~known].sum())
        return np.column_stack([t[:-1], x[:-1], u, self._h(x[:-1]), total[:-1]])

    def _h(self, x: np.ndarray) -> np.ndarray:
        return self.problem.least_by_barrier(self.problem.joint_model.h(x.T).T)

    def _input_at(self, t: float) -> Sequence[float]:
        while self._commands and self._commands[0][0] <= t:
            self._held = self._commands.popleft()[1]
        return self._held

    def summary(self) -> str:
        """The run in one line."""
        if self.latest is None:
            return "no state was received"
        cost = "discounted cost" if self.problem.task.discount else "cost"
        parts = [f"{self.latest.t:.4g} s", f"{cost} {self.cost:.6g}"]
        if self.unknown:
            parts[-1] += f" (without {self.unknown:.3g} s that had no command)"
        if len(self.least_h):
            worst = int(np.argmin(self.least_h))
            parts.append(f"least h {self.least_h[worst]:.4g} ({self.problem.barriers[worst].name})")
        for name, used in self.margins_used().items():
            parts.append(f"{used:.0%} of the margin of {name} used")
        parts.append("safe" if self.safe() else "UNSAFE")
        if self._entered < math.inf:
            parts.append(f"entered the goal set after {self._entered:.4g} s")
        if self.problem.task.has_goal:
            parts.append("at the goal" if self.arrived() else "not at the goal")
        return ", ".join(parts)

    def arrived(self) -> bool:
        """Whether the latest state is at the goal."""
        if self.latest is None:
            return False
        x, k = np.split(np.array(self.latest.x), [len(self.problem.states)])
        return self._in_goal_set or self.problem.arrived(x, k)

    def margins_used(self) -> dict[str, float]:
        """The largest share of its margin that the run took, for each barrier that has one."""
        least = zip(self.problem.barriers, self.least_h.tolist(), strict=True)
        shares = {barrier.name: barrier.margin_used(h) for barrier, h in least}
        return {name: share for name, share in shares.items() if share is not None}

    def safe(self) -> bool:
        """Whether every h has been non-negative, and none undefined."""
        return bool(np.all(self.least_h >= 0))
