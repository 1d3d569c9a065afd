"""What one closed-loop run did."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sgsa_ros.evaluation.spikes import SPIKE, usual_inputs
from sgsa_ros.problem import ControlProblem
from sgsa_ros.problem.parameters.definition import WATCHED


@dataclass(frozen=True, eq=False)
class Rollout:
    """One run, sampled at T of the integrator's steps.

    `outcome` is "arrived", "stalled", "diverged", "ended" (it ran for as long as was asked, or as
    its discount calls for) or "cut off" (its budget of steps ran out first).
    """

    problem: ControlProblem
    t: np.ndarray  # (T,) in s
    x: np.ndarray  # (T, n)
    k: np.ndarray  # (T, parameters)
    u: np.ndarray  # (T, m)
    w: np.ndarray  # (T, disturbances), each in [−1, 1]
    accumulated: np.ndarray  # (T,) the discounted cost so far
    least_h: np.ndarray  # per barrier function, also between the kept samples
    crossed: np.ndarray  # likewise: whether h < 0 by more than the state's own error explains
    input_range: np.ndarray  # (2, m), also between the kept samples
    infeasible: bool  # at any step
    chattered: bool  # so that some commands were held, as the controller would hold them
    outcome: str
    disturbance: str = "none"  # the kind that was played
    calm: float = 0.0  # the time at which it was to stop; 0 if there was none, or no such time
    too_short: bool = False  # a barrier was still closing in, as far ahead as could be followed

    @property
    def h(self) -> np.ndarray:
        """(T, barrier functions)."""
        return self.problem.joint_model.h(np.c_[self.x, self.k].T).T

    @property
    def guaranteed(self) -> bool:
        """Whether its start was in the safe set."""
        return bool(self.problem.joint_model.in_safe_set(np.r_[self.x[0], self.k[0]]))

    @property
    def at_defaults(self) -> bool:
        """Whether every parameter stayed at its default."""
        return bool((self.k == self.problem.defaults).all())

    @property
    def arrived(self) -> bool:
        return self.outcome == "arrived"

    @cached_property
    def held_off(self) -> np.ndarray:
        """(n,): how far from the goal a disturbance kept the run, once it came no nearer."""
        task, since = self.problem.task, self.calm - WATCHED / 2 * self.problem.time_constant
        late = (self.t > since) & (self.t <= self.calm) & (self.t[-1] >= self.calm > 0)
        errors = np.abs(self.problem.error(self.x[late], self.k[late]))
        return np.where((errors > task.tolerance).any(axis=0), errors.max(axis=0, initial=0), 0)

    @property
    def safe(self) -> bool:
        return not self.crossed.any()

    @cached_property
    def spikes(self) -> np.ndarray:
        """Per input: whether, with no limit that way, it rose far past any that this run needs."""
        problem, extremes = self.problem, self.input_range
        unlimited = np.isinf(problem.input_limits.T) & np.isfinite(extremes)
        if not unlimited.any():
            return unlimited[0]
        usual = np.fmax.reduce(usual_inputs(problem, self.x))
        if not self.at_defaults:  # what moved the goal or an obstacle calls for inputs of its own
            usual = np.fmax(usual, problem.task.effort)
        beyond = (extremes - problem.steady_input) * [[-1], [1]] > SPIKE * usual
        return np.asarray((beyond & unlimited).any(axis=0))

    @property
    def result(self) -> str:
        """The outcome, unless the run was "unsafe" or "too short", or an input "spiked"."""
        if not self.safe:
            return "unsafe"
        if self.too_short:
            return "too short"
        return "spiked" if self.outcome != "diverged" and self.spikes.any() else self.outcome

    @property
    def good(self) -> bool:
        """Whether it safely did what its task asks: arrive, or else keep going."""
        return self.result == self.problem.task.success

    @cached_property
    def cost(self) -> float:
        """The cost of the run, and of the LQR's last stretch from where it arrived."""
        task = self.problem.task
        rest = (
            task.terminal_cost(self.problem.error(self.x[-1], self.k[-1])) if self.arrived else 0.0
        )
        return float(self.accumulated[-1] + math.exp(-task.discount * self.t[-1]) * rest)
