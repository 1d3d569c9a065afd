"""Candidates are judged by what they do in closed loop, from states the trainer samples itself."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sgsa_ros.evaluation.rollout import flow
from sgsa_ros.policy import Policy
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

    @classmethod
    def run(cls, name: str, value: ValueFunction, starts: np.ndarray) -> "Trial":
        policy = Policy(value, {"method": name})
        runs = [flow(policy, start, _TOLERANCE) for start in starts]
        outcomes = [run.outcome if run.safe else "unsafe" for run in runs]
        return cls(name, value, np.array(outcomes), np.array([run.cost for run in runs]))

    @property
    def good(self) -> np.ndarray:
        return self.outcomes == "arrived"

    def ratios(self, other: "Trial") -> np.ndarray:
        """Cost over the other's, from the starts where both arrive."""
        both = self.good & other.good & (other.costs > 0)
        return self.costs[both] / other.costs[both] if both.any() else np.ones(1)

    def beats(self, other: "Trial") -> bool:
        """Fewer unsafe runs; or else more arrivals; or else a lower cost."""
        mine, theirs = (((t.outcomes == "unsafe").sum(), (~t.good).sum()) for t in (self, other))
        return mine < theirs or (mine == theirs and self.ratios(other).mean() < 1 - _WORTH)

    def agrees_with(self, other: "Trial") -> bool:
        same = (self.outcomes == other.outcomes).all() and "stalled" not in self.outcomes
        return bool(same and np.abs(self.ratios(other) - 1).max() < 2 * _WORTH)

    def summary(self, baseline: "Trial") -> dict[str, Any]:
        ratio = float(self.ratios(baseline).mean())
        return {"name": self.name, "arrived": int(self.good.sum()), "cost_over_min_norm": ratio}
