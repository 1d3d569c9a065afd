"""What independent runs from the `start_region` say of all its starts.

If k of N independent runs fail, then with confidence γ the chance of failure is at most the
γ-quantile of Beta(k + 1, N − k). This is Clopper and Pearson's bound. With no failure it is about
3/N at γ = 0.95.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv

from sgsa_ros.problem import ControlProblem

CONFIDENCE = 0.95
_DRAWS = 2**16  # from the region, among which the guaranteed ones are the starts


@dataclass(frozen=True)
class FailureRate:
    """A start fails if any of its runs does, under whichever disturbance."""

    starts: int
    failures: int
    guaranteed_share: float  # of the region. The bound says nothing of the rest.

    @property
    def at_most(self) -> float:
        if self.failures == self.starts:
            return 1.0
        return float(betaincinv(self.failures + 1, self.starts - self.failures, CONFIDENCE))

    def as_dict(self) -> dict[str, float]:
        return {**vars(self), "confidence": CONFIDENCE, "failure_rate_at_most": self.at_most}

    def __str__(self) -> str:
        text = f"{self.failures} of {self.starts} random starts failed, so with {CONFIDENCE:.0%} "
        text += f"confidence at most {self.at_most:.1%} do"
        if self.guaranteed_share < 1:
            rest = 100 * (1 - self.guaranteed_share)
            text += f"; {rest:.3g}% of the region is not guaranteed, and was not run"
        return text


def independent_starts(problem: ControlProblem, count: int, seed: int) -> tuple[np.ndarray, float]:
    """Up to `count` guaranteed states of the domain, (N, n), and the share that is guaranteed.

    They are uniform and independent, as the bound needs; an even spread is not. A state in the goal
    set, or one that a map cuts off from it, is no start.
    """
    low, high = problem.domain.T
    x = np.random.RandomState(seed).uniform(low, high, (_DRAWS, len(low)))
    guaranteed = problem.model.in_safe_set(x.T)
    usable = guaranteed & ~problem.cut_off(x) & ~problem.task.finished(problem.error(x))
    return x[usable][:count], float(guaranteed.mean())
