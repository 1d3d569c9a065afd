"""Candidates are judged by what they do in closed loop, from states the trainer samples itself."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sgsa_ros.evaluation.rollout import Simulator
from sgsa_ros.policy.value import ValueFunction

_TOLERANCE = 1e-5  # of the integrator
_WORTH = 2e-4  # the least share of the cost that counts as a saving


@dataclass(frozen=True, eq=False)
class Trial:
    """One candidate's runs. An outcome is a rollout's, or "unsafe"."""

    name: str
    value: ValueFunction
    outcomes: np.ndarray
    costs: np.ndarray
    feasible: np.ndarray

    @classmethod
    def run(cls, name: str, value: ValueFunction, starts: np.ndarray) -> "Trial":
        runs = Simulator(value).run(starts, _TOLERANCE)
        columns = zip(*((run.result, run.cost, not run.infeasible) for run in runs))
        return cls(name, value, *map(np.array, columns))

    @property
    def good(self) -> np.ndarray:
        return self.outcomes == "arrived"

    def ratios(self, other: "Trial") -> np.ndarray:
        """Cost over the other's, from the starts where both arrive."""
        both = self.good & other.good & (other.costs > 0)
        return self.costs[both] / other.costs[both] if both.any() else np.ones(1)

    def beats(self, other: "Trial") -> bool:
        """It saves cost on average, a failed run costing infinity, and is no less safe."""
        if self._lapses(other) > other._lapses(self):
            return False
        ratios, rescued = self.ratios(other), self.good.sum() - other.good.sum()
        savings = (1 - ratios) / np.maximum(ratios, 1)
        return bool((savings.sum() + rescued) / len(self.costs) > _WORTH)

    def _lapses(self, other: "Trial") -> int:
        """Unsafe runs from starts where the other met every barrier condition all the way."""
        return int(((self.outcomes == "unsafe") & other.feasible).sum())

    def agrees_with(self, other: "Trial") -> bool:
        same = (self.outcomes == other.outcomes).all() and "stalled" not in self.outcomes
        return bool(same and np.abs(self.ratios(other) - 1).max() < 2 * _WORTH)

    def summary(self, baseline: "Trial") -> dict[str, Any]:
        ratio = float(self.ratios(baseline).mean())
        return {"name": self.name, "arrived": int(self.good.sum()), "cost_over_min_norm": ratio}
