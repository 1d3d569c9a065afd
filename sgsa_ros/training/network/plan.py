"""Where the training runs start, and the steps that they take."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from sgsa_ros.problem import TrainingProblem
from sgsa_ros.training.from_rest import resting
from sgsa_ros.training.selection import CandidateResult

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
    problem: TrainingProblem
    pool: np.ndarray  # (N, n) guaranteed starts
    calm: np.ndarray  # (N,) whether each is nearly at rest
    steps: np.ndarray  # in seconds; they lengthen as a run calms down
    quadratic: np.ndarray  # the network's P
    level: float  # a typical cost of a run

    @classmethod
    def of(cls, problem: TrainingProblem, known: CandidateResult | None) -> "Plan":
        """The runs of a `known` candidate show how long a run takes, and may give P."""
        pool, calm = _pool(problem)
        horizon = max(_HORIZON * problem.time_constant, _duration(known))
        rate = max(problem.largest_gain, _drift_rate(problem, pool[:256]))
        loop = problem.fastest
        if problem.task.lqr:  # a stiff loop need not be followed closely, but it saturates
            loop = math.sqrt(loop / problem.time_constant)
        rate = max(rate, _STRIDE * loop)
        count = min(max(math.ceil(horizon * rate / _STRIDE), LEAST_STEPS), _MOST_STEPS)
        steps = np.linspace(0.6, 1.4, count) * horizon / count
        P = _curvature(problem, known)
        return cls(problem, pool, calm, steps, _widened(problem, P), _level(problem, P, pool))


def _pool(problem: TrainingProblem) -> tuple[np.ndarray, np.ndarray]:
    """Much of a box in many dimensions holds speeds that a run has for a moment at most."""
    random, starts = np.random.RandomState(0), problem.sample(_POOL, seed=4)
    still = resting(problem, starts[:_RESTING])
    few = min(len(still), 8)
    if (np.abs(still[:few] - starts[:few]) > 1e-3 * problem.space.widths).any():
        still = still[random.randint(len(still), size=len(starts))]
        calm = random.rand(len(starts)) < 3 / 4
        shares = random.rand(len(starts), 1)
        stirred = still + (starts - still) * np.where(calm[:, None], _CALM * shares, shares**0.5)
        safe = problem.model.in_safe_set(stirred.T)
        starts, calm = np.where(safe[:, None], stirred, starts), calm & safe
    else:  # every state is at rest, or none is, so the starts have every dimension to fill
        starts = problem.sample(3 * _POOL, seed=4)
        calm = np.ones(len(starts), bool)
    usable = np.isfinite(problem.model.rates(starts.T, problem.steady_input)).all(axis=0)
    if problem.task.stops:
        usable &= problem.distance(starts) > 0
    return starts[usable], calm[usable]


def _duration(known: CandidateResult | None) -> float:
    """By when most of its runs that arrive have spent nearly all of their cost."""
    runs = [run for run in known.runs if run.arrived] if known else []
    times = [run.t[np.argmax(run.accumulated >= _SPENT * run.accumulated[-1])] for run in runs]
    return float(np.quantile(times, 0.75)) if times else 0.0


def _drift_rate(problem: TrainingProblem, states: np.ndarray) -> float:
    """The typical size of the quickest pole with no feedback, in 1/s."""
    offsets = np.vstack([0 * problem.space.widths, _NUDGE * np.diag(problem.space.widths)])
    flows = problem.model.flow((states[:, None] + offsets).T, problem.steady_input).T
    jacobians = np.nan_to_num((flows[:, 1:] - flows[:, :1]) / problem.space.widths / _NUDGE)
    return float(np.median(np.abs(np.linalg.eigvals(jacobians)).max(axis=1)))


def _curvature(problem: TrainingProblem, known: CandidateResult | None) -> np.ndarray:
    """The LQR's P, or a bowl about a goal set.

    If another quadratic has done better than the LQR, it is that one, scaled to what its runs cost.
    """
    task = problem.task
    if not task.lqr:
        bounded = np.isfinite(task.tolerance) * task.stops
        return task.restoring * np.outer(bounded, bounded)
    if known and known.good.any():
        nudges = _NUDGE * problem.space.widths
        P = known.value.gradient(problem.goal + np.diag(nudges)) / nudges[:, None]
        own = slice(len(P) - problem.ranged)
        if not np.allclose(np.diag(P)[own], np.diag(task.lqr.P)[own], rtol=0.01, atol=0):
            starts = np.array([run.x[0] for run in known.runs])
            return P * np.median((known.costs / known.value(starts))[known.good])
    return task.lqr.P


def _widened(problem: TrainingProblem, P: np.ndarray) -> np.ndarray:
    """For the network's features: an angle's 1 − cos e weighs as its sin e does."""
    wide = scipy.linalg.block_diag(P, np.diag(np.diag(P)[list(problem.space.angles)]))
    return (wide + wide.T) / 2


def _level(problem: TrainingProblem, P: np.ndarray, pool: np.ndarray) -> float:
    if problem.task.lqr:
        errors = problem.error(pool)
        return float((errors @ P * errors).sum(axis=1).mean() / 2)
    running = np.abs(problem.model.cost(pool.T, problem.steady_input)).mean()
    return float(running + problem.task.effort_norm**2 / 4) * problem.time_constant
