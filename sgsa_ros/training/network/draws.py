"""Which starts to train on. This matters more than anything else about the descent."""

import numpy as np

from sgsa_ros.training.network.plan import Plan


class Draws:
    """Most starts are among the plan's `calm` ones, and are drawn by what their latest run showed.

    Its excess is how far its cost was above the LQR's V: the barriers matter there. Its surprise is
    how far that was above the network's V, which finds the narrow ridges behind obstacles.
    """

    def __init__(self, plan: Plan, random: np.random.RandomState) -> None:
        self._plan, self._random, problem = plan, random, plan.problem
        self._unconstrained = problem.task.terminal_cost(problem.error(plan.pool))
        self._excess = np.full(len(plan.pool), np.nan)
        self._surprise = np.full(len(plan.pool), np.nan)

    def take(self, *shape: int) -> np.ndarray:
        """Indices into the pool."""
        settings = self._plan.settings
        parts = [
            (settings.even_share, np.ones(len(self._plan.pool))),
            (settings.excess_share, self._weights(self._excess)),
            (settings.surprise_share, self._weights(self._surprise)),
        ]
        chances = sum(share * weights / weights.sum() for share, weights in parts)
        return self._random.choice(len(self._plan.pool), shape, p=chances)

    def note(self, draw: np.ndarray, costs: np.ndarray, surprises: np.ndarray) -> None:
        """Keep what the runs from the starts with the indices `draw` showed."""
        excess = costs - self._unconstrained[draw] if self._plan.problem.task.lqr else 1.0
        self._excess[draw], self._surprise[draw] = excess, surprises

    def _weights(self, scores: np.ndarray) -> np.ndarray:
        """A start that has not been run yet is as likely as any."""
        seen = scores[np.isfinite(scores) & self._plan.calm]
        cap = (
            max(np.quantile(seen, self._plan.settings.score_quantile), 1e-100) if len(seen) else 1.0
        )
        return (np.nan_to_num(scores, nan=cap).clip(0, cap) / cap) ** 2 * self._plan.calm + 1e-12
