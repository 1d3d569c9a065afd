"""Candidates are judged by what they do in closed loop, from states the trainer samples itself."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from sgsa_ros.evaluation.proof.reach import doomed
from sgsa_ros.evaluation.sampling import sample_starts
from sgsa_ros.evaluation.simulation.rollout import Rollout, Simulator
from sgsa_ros.policy.bases.polynomial import Polynomial
from sgsa_ros.policy.value import ValueFunction
from sgsa_ros.problem import TrainingProblem
from sgsa_ros.training.from_rest import RunsFromRest
from sgsa_ros.training.hamiltonian import Hamiltonian
from sgsa_ros.training.polynomial.nlqr import best_series

_STARTS = 64
_TOLERANCE = 1e-5  # of the integrator
_WORTH = 2e-4  # the least share of the cost that counts as a saving
_GOOD = ("arrived", "ended")  # only a task with no end has runs that end


@dataclass(frozen=True, eq=False)
class CandidateResult:
    """One candidate's runs. An outcome is a rollout's `result`."""

    name: str
    value: ValueFunction
    outcomes: np.ndarray
    costs: np.ndarray
    feasible: np.ndarray
    runs: tuple[Rollout, ...] = ()
    engine_fault: str = ""  # why the runs were interpreted, if they were
    _tolls: dict[ValueFunction, np.ndarray] = field(default_factory=dict)

    @classmethod
    def run(cls, name: str, value: ValueFunction, starts: np.ndarray) -> "CandidateResult":
        simulator = Simulator(value)
        runs = simulator.run(starts, _TOLERANCE)
        outcomes, costs, feasible = zip(*((r.result, r.cost, not r.infeasible) for r in runs))
        columns = np.array(outcomes), np.array(costs), np.array(feasible)
        return cls(name, value, *columns, tuple(runs), simulator.engine.fault)

    @property
    def good(self) -> np.ndarray:
        return np.isin(self.outcomes, _GOOD)

    @property
    def visits(self) -> tuple[np.ndarray, np.ndarray]:
        """States (N, n) along the good runs, and the share of its run's time spent at each."""
        problem = self.value.problem
        runs = [run for run in self.runs if run.good and run.t[-1] > 0]
        states = problem.space.wrap(np.vstack([problem.goal, *(run.x for run in runs)]))
        shares = [np.gradient(run.t) / run.t[-1] for run in runs]
        return states, np.concatenate([[float(problem.task.ends)], *shares])

    def ratios(self, other: "CandidateResult") -> np.ndarray:
        """Cost over the other's, from the starts where both arrive; of any sign, less is less."""
        both = self.good & other.good & (other.costs != 0)
        ours, theirs = self._charged(other)[both], other._charged(self)[both]
        return 1 + (ours - theirs) / np.abs(theirs) if both.any() else np.ones(1)

    def _charged(self, other: "CandidateResult") -> np.ndarray:
        """Under `attenuation`, the min-max policy is the cheapest once its runs are also charged
        the opponent's term of the HJB equation. That needs V: both trials take the mean of theirs.
        """
        if not self.value.problem.opponent:
            return self.costs
        for value in {self.value, other.value} - self._tolls.keys():
            self._tolls[value] = np.array([_toll(run, value) for run in self.runs])
        return self.costs + (self._tolls[self.value] + self._tolls[other.value]) / 2

    def beats(self, other: "CandidateResult", by: float = _WORTH) -> bool:
        """It saves cost on average, a rescued run counting as all saved, and is no less safe."""
        if not self.is_as_safe_as(other):
            return False
        ratios, rescued = self.ratios(other), self.good.sum() - other.good.sum()
        savings = np.minimum((1 - ratios) / np.maximum(ratios, 1), 1)
        return bool((savings.sum() + rescued) / len(self.costs) > by)

    def is_as_safe_as(self, other: "CandidateResult") -> bool:
        return self._lapses(other) <= other._lapses(self)

    def _lapses(self, other: "CandidateResult") -> int:
        """Unsafe runs from starts where the other met every barrier condition all the way."""
        return int(((self.outcomes == "unsafe") & other.feasible).sum())

    def agrees_with(self, other: "CandidateResult", on_average: bool = False) -> bool:
        """Both do the same from every start, at the same cost, and neither is merely at a loss."""
        same = (self.outcomes == other.outcomes).all() and self.good.any()
        decided = not np.isin(self.outcomes, ("stalled", "cut off")).any()
        gaps = np.abs(self.ratios(other) - 1)
        return bool(
            same and decided and (gaps.mean() / 2 if on_average else gaps.max()) < 2 * _WORTH
        )

    def summary(self, baseline: "CandidateResult | None") -> dict[str, Any]:
        ratio = float(self.ratios(baseline).mean()) if baseline else None
        mean = float(self.costs[self.good].mean()) if self.good.any() else None
        arrived = int(self.good.sum())
        return {"name": self.name, "arrived": arrived, "cost_over_min_norm": ratio, "cost": mean}


def _toll(run: Rollout, value: ValueFunction) -> float:
    problem, x = value.problem, value.problem.space.wrap(run.x)
    if not (run.good and problem.opponent):
        return 0.0
    S = problem.opposition(x.T).reshape(x.shape[1], -1, len(x))
    rate = problem.opponent.gain(list(np.einsum("ijk,ki->jk", S, value.gradient(x))))
    rate = rate * np.exp(-problem.task.discount * run.t)
    return float(np.diff(run.t) @ (rate[1:] + rate[:-1]) / 2)


class Selector:
    """Keeps the best candidate; in a near tie, the later one, on the finer basis.

    Where there is an LQR, `base` is min-norm's V. Its trial is the first, and the `baseline` that
    any other must beat. A solver sets `finished` when no other need be tried.
    """

    def __init__(self, problem: TrainingProblem) -> None:
        self.problem, self.finished = problem, False
        self.trials: list[CandidateResult] = []
        self.baseline: CandidateResult | None = None
        self.best: CandidateResult | None = None

    @cached_property
    def base(self) -> Polynomial | None:
        return best_series(self.problem) if self.problem.task.lqr else None

    @cached_property
    def from_rest(self) -> RunsFromRest:
        return RunsFromRest(Hamiltonian(self.problem, self.base))

    @cached_property
    def starts(self) -> np.ndarray:
        hardest = list(self.from_rest.starts[: _STARTS // 4]) if self.base else []
        return np.array([*sample_starts(self.problem, _STARTS - len(hardest), seed=1), *hardest])

    @cached_property
    def doomed(self) -> np.ndarray:
        """Per start, whether it is proved that no controller could save it."""
        return doomed(self.problem, self.starts)

    def loses_none(self, trial: CandidateResult) -> bool:
        return bool(trial.good.all() or (trial.good | self.doomed).all())

    def hopeless(self, *trials: CandidateResult) -> bool:
        """Whether each arrives from fewer than half as many starts as min-norm does."""
        least = self.baseline.good.sum() / 2 if self.baseline else 0
        return all(trial.good.sum() < least for trial in trials)

    def open(self) -> None:
        """Try min-norm, if there is one."""
        if self.base:
            self.baseline = self.consider("min-norm", ValueFunction(self.problem, self.base))

    def consider(self, name: str, value: ValueFunction) -> CandidateResult:
        trial, best = CandidateResult.run(name, value, self.starts), self.best
        self.trials.append(trial)
        # Min-norm's series solves another equation than these, so it has no claim to a tie.
        opponent = self.problem.opponent
        other = self.problem.curves or (opponent and opponent.bounded)
        worthy = self.baseline is None or other or trial.beats(self.baseline)
        if best is None or (
            worthy and trial.is_as_safe_as(best) and not best.beats(trial, 2 * _WORTH)
        ):
            self.best = trial
        return trial
