"""Where the training runs start, and the steps that they take."""

import math
from dataclasses import dataclass

import numpy as np

from sgsa_ros.problem import Problem
from sgsa_ros.training.from_rest import resting
from sgsa_ros.training.judge import Trial

LEAST_STEPS, _MOST_STEPS = 32, 192
_POOL = 2**14
_CALM = 0.25  # of the way from rest to a state anywhere in the domain
_RESTING = 2**12  # fewer, since each takes a solve
_HORIZON = 3.0  # settling times, at least
_STRIDE = 0.4  # the mean step, times the quickest rate that a step must follow
_SPENT = 0.95  # of a run's cost, by the horizon
_NUDGE = 1e-6


@dataclass(frozen=True, eq=False)
class Plan:
    problem: Problem
    pool: np.ndarray  # (N, n) guaranteed starts
    calm: np.ndarray  # (N,) whether each is nearly at rest
    steps: np.ndarray  # in seconds; they lengthen as a run calms down
    quadratic: np.ndarray  # the network's P
    level: float  # a typical cost of a run

    @classmethod
    def of(cls, problem: Problem, known: Trial | None) -> "Plan":
        """The runs of a `known` candidate show how long a run takes."""
        pool, calm = _pool(problem)
        horizon = max(_HORIZON * problem.settling_time, _duration(known))
        rate = max(problem.largest_gain, _drift_rate(problem, pool[:256]))
        if not problem.task.regulator:
            rate = max(rate, _STRIDE * problem.fastest)
        count = min(max(math.ceil(horizon * rate / _STRIDE), LEAST_STEPS), _MOST_STEPS)
        steps = np.linspace(0.6, 1.4, count) * horizon / count
        return cls(problem, pool, calm, steps, _quadratic(problem), _level(problem, pool))


def _pool(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """Much of a box in many dimensions holds speeds that a run has for a moment at most."""
    random, starts = np.random.RandomState(0), problem.sample(_POOL, seed=4)
    calm = np.ones(len(starts), bool)
    still = resting(problem, starts[:_RESTING])
    if len(still) and not np.allclose(
        still[:8], starts[:8][: len(still)], 0, 1e-3 * problem.widths
    ):
        still = still[random.randint(len(still), size=len(starts))]
        calm = random.rand(len(starts)) < 3 / 4
        shares = random.rand(len(starts), 1)
        stirred = still + (starts - still) * np.where(calm[:, None], _CALM * shares, shares**0.5)
        safe = problem.model.guaranteed(stirred.T)
        starts, calm = np.where(safe[:, None], stirred, starts), calm & safe
    usable = np.isfinite(problem.model.rates(starts.T, problem.steady_input)).all(axis=0)
    if problem.task.stops:
        usable &= problem.distance(starts) > 0
    return starts[usable], calm[usable]


def _duration(known: Trial | None) -> float:
    """By when most of its runs that arrive have spent nearly all of their cost."""
    runs = [run for run in known.runs if run.arrived] if known else []
    times = [run.t[np.argmax(run.accumulated >= _SPENT * run.accumulated[-1])] for run in runs]
    return float(np.quantile(times, 0.75)) if times else 0.0


def _drift_rate(problem: Problem, states: np.ndarray) -> float:
    """The typical size of the quickest pole with no feedback, in 1/s."""
    offsets = np.vstack([0 * problem.widths, _NUDGE * np.diag(problem.widths)])
    flows = problem.model.flow((states[:, None] + offsets).T, problem.steady_input).T
    jacobians = np.nan_to_num((flows[:, 1:] - flows[:, :1]) / problem.widths / _NUDGE)
    return float(np.median(np.abs(np.linalg.eigvals(jacobians)).max(axis=1)))


def _quadratic(problem: Problem) -> np.ndarray:
    """The LQR's P, or a bowl about a goal set. An angle's 1 − cos e weighs as its sin e does."""
    task, n, angles = problem.task, len(problem.states), list(problem.angles)
    P = np.zeros((n + len(angles),) * 2)
    bounded = np.isfinite(task.tolerance) * task.stops
    P[:n, :n] = task.regulator.P if task.regulator else task.restoring * np.outer(bounded, bounded)
    P[n:, n:] = np.diag(P[angles, angles])
    return (P + P.T) / 2


def _level(problem: Problem, pool: np.ndarray) -> float:
    task = problem.task
    if task.regulator:
        return float(task.remaining(problem.error(pool)).mean())
    running = np.abs(problem.model.cost(pool.T, problem.steady_input)).mean()
    return float(running + task.effort_norm**2 / 4) * problem.settling_time
