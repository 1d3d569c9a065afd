"""Which starts to train on. This matters more than anything else about the descent."""

import numpy as np

from sgsa_ros.training.network.plan import Plan

_SHARES = 0.25, 0.4, 0.35  # drawn evenly, by excess, and by surprise
_CAP = 0.995  # the quantile past which a start is no more likely


class Draws:
    """Most starts are nearly at rest, and are drawn by what their latest run showed.

    Its excess is how far its cost was above the LQR's V: the barriers matter there. Its surprise is
    how far that was above the network's V, which finds the narrow ridges behind obstacles.
    """

    def __init__(self, plan: Plan, random: np.random.RandomState) -> None:
        self._plan, self._random, problem = plan, random, plan.problem
        self._unconstrained = problem.task.terminal_cost(problem.error(plan.pool))
        self._scores = np.full((2, len(plan.pool)), np.nan)

    def take(self, *shape: int) -> np.ndarray:
        """Indices into the pool."""
        weights = [np.ones(len(self._plan.pool)), *map(self._weights, self._scores)]
        chances = sum(share * part / part.sum() for share, part in zip(_SHARES, weights))
        return self._random.choice(len(self._plan.pool), shape, p=chances)

    def note(self, draw: np.ndarray, costs: np.ndarray, surprises: np.ndarray) -> None:
        excess = costs - self._unconstrained[draw] if self._plan.problem.task.lqr else 1.0
        self._scores[0, draw], self._scores[1, draw] = excess, surprises

    def _weights(self, scores: np.ndarray) -> np.ndarray:
        """A start that has not been run yet is as likely as any."""
        seen = scores[np.isfinite(scores) & self._plan.calm]
        cap = max(np.quantile(seen, _CAP), 1e-100) if len(seen) else 1.0
        return (np.nan_to_num(scores, nan=cap).clip(0, cap) / cap) ** 2 * self._plan.calm + 1e-12
