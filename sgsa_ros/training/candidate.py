"""A candidate for V, and what it does in closed loop from a set of starts."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from sgsa_ros.evaluation.simulation.rollout import Rollout, Simulator
from sgsa_ros.policy.value import ValueFunction

# The least share of the cost that counts as a saving. It is twenty times the tolerance of the
# integrator, so that the integrator's error does not choose between candidates.
LEAST_SAVING = 2e-4
_INTEGRATOR_TOLERANCE = 1e-5


@dataclass(frozen=True, eq=False)
class Candidate:
    """A V that a solver offers. Its `name` goes into the policy's record, and nothing parses it."""

    name: str
    value: ValueFunction
    change: float = 0.0  # of V in the solver's last iteration, as a share of V


@dataclass(frozen=True, eq=False)
class CandidateResult(Candidate):
    """A candidate with its closed-loop runs, one from each of N starts.

    Two results can be compared only if their starts are the same.
    """

    runs: tuple[Rollout, ...] = ()
    engine_fault: str = ""  # why the runs were interpreted and not compiled, if they were
    _adversary_costs: dict[ValueFunction, np.ndarray] = field(default_factory=dict)  # a cache

    @classmethod
    def run(
        cls, name: str, value: ValueFunction, starts: np.ndarray, change: float = 0.0
    ) -> "CandidateResult":
        """Simulate the law of `value` under continuous feedback from the starts, (N, n)."""
        simulator = Simulator(value)
        runs = tuple(simulator.run(starts, _INTEGRATOR_TOLERANCE))
        return cls(name, value, change, runs, simulator.engine.fault)

    @cached_property
    def outcomes(self) -> np.ndarray:
        """(N,): each run's `Rollout.result`, such as "arrived", "stalled" or "unsafe"."""
        return np.array([run.result for run in self.runs])

    @cached_property
    def good(self) -> np.ndarray:
        """(N,): whether each run safely did what the task asks."""
        return np.array([run.good for run in self.runs])

    @cached_property
    def costs(self) -> np.ndarray:
        """(N,)."""
        return np.array([run.cost for run in self.runs])

    @property
    def starts(self) -> np.ndarray:
        """(N, n)."""
        return np.array([run.x[0] for run in self.runs])

    @property
    def stuck(self) -> bool:
        """Whether any run came to rest short of the goal, or used up its budget of steps."""
        return bool(np.isin(self.outcomes, ("stalled", "cut off")).any())

    @property
    def visits(self) -> tuple[np.ndarray, np.ndarray]:
        """States (K, n) along the good runs, and the share of its run's time spent at each.

        The goal comes first. It weighs as much as one run if the task is to arrive there.
        """
        problem = self.value.problem
        runs = [run for run in self.runs if run.good and run.t[-1] > 0]
        states = problem.space.wrap(np.vstack([problem.goal, *(run.x for run in runs)]))
        shares = [np.gradient(run.t) / run.t[-1] for run in runs]
        return states, np.concatenate([[float(problem.task.has_goal)], *shares])

    def ratios(self, other: "CandidateResult") -> np.ndarray:
        """Our cost over the other's, from each start where both runs are good; or [1] if none.

        A cost may be negative, so this is 1 + (ours − theirs) / |theirs|: below 1 is cheaper.
        """
        both = self.good & other.good & (other.costs != 0)
        ours, theirs = self._comparable_costs(other)[both], other._comparable_costs(self)[both]
        return 1 + (ours - theirs) / np.abs(theirs) if both.any() else np.ones(1)

    def beats(self, other: "CandidateResult", by: float = LEAST_SAVING) -> bool:
        """Whether it is no less safe, and saves more than the share `by` of the cost on average.

        One more good run counts as much as saving the whole cost of a run.
        """
        if not self.is_as_safe_as(other):
            return False
        ratios, rescued = self.ratios(other), self.good.sum() - other.good.sum()
        savings = np.minimum((1 - ratios) / np.maximum(ratios, 1), 1)  # each from −1 to 1
        return bool((savings.sum() + rescued) / len(self.runs) > by)

    def is_as_safe_as(self, other: "CandidateResult") -> bool:
        """Whether it has no more avoidable unsafe runs than the other has."""
        return self._avoidable_unsafe_runs(other) <= other._avoidable_unsafe_runs(self)

    def agrees_with(self, other: "CandidateResult", on_average: bool = False) -> bool:
        """Whether both have the same outcomes and costs, with some run good and none stuck.

        The costs must match to 0.04% from every start, or to 0.08% `on_average`.
        """
        if self.stuck or not self.good.any() or (self.outcomes != other.outcomes).any():
            return False
        gaps = np.abs(self.ratios(other) - 1)
        if on_average:
            return bool(gaps.mean() < 4 * LEAST_SAVING)
        return bool(gaps.max() < 2 * LEAST_SAVING)

    def summary(self, baseline: "CandidateResult | None") -> dict[str, Any]:
        """Its entry in the policy's record, where `baseline` is min-norm's result."""
        ratio = float(self.ratios(baseline).mean()) if baseline else None
        mean = float(self.costs[self.good].mean()) if self.good.any() else None
        arrived = int(self.good.sum())
        return {"name": self.name, "arrived": arrived, "cost_over_min_norm": ratio, "cost": mean}

    def _avoidable_unsafe_runs(self, other: "CandidateResult") -> int:
        """Our unsafe runs from starts where the other met every constraint all the way."""
        feasible = np.array([not run.infeasible for run in other.runs])
        return int(((self.outcomes == "unsafe") & feasible).sum())

    def _comparable_costs(self, other: "CandidateResult") -> np.ndarray:
        """The costs, plus the adversary's term of the HJB equation under `attenuation`.

        The runs are undisturbed, and the min-max policy is the cheapest only once that term is
        added. It depends on V, so both candidates are charged the mean by their two V.
        """
        if not self.value.problem.attenuation:
            return self.costs
        known = self._adversary_costs
        for value in {self.value, other.value} - known.keys():
            known[value] = np.array([_adversary_cost(run, value) for run in self.runs])
        return self.costs + (known[self.value] + known[other.value]) / 2


def _adversary_cost(run: Rollout, value: ValueFunction) -> float:
    """The discounted integral along a run of what the worst disturbance would gain against V."""
    problem, x = value.problem, value.problem.space.wrap(run.x)
    if not (run.good and problem.attenuation):
        return 0.0
    S = problem.opposition(x.T).reshape(x.shape[1], -1, len(x))
    rate = problem.attenuation.gain(list(np.einsum("ijk,ki->jk", S, value.gradient(x))))
    rate = rate * np.exp(-problem.task.discount * run.t)
    return float(np.diff(run.t) @ (rate[1:] + rate[:-1]) / 2)
