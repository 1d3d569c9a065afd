"""Where the training runs start, and the steps that they take."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from sgsa_ros.problem import TrainingProblem
from sgsa_ros.training.candidate import CandidateResult
from sgsa_ros.training.from_rest import resting
from sgsa_ros.training.network.settings import DEFAULTS, Settings

_NUDGE = 1e-6  # of the domain's width, for finite differences


@dataclass(frozen=True, eq=False)
class Plan:
    """What is fixed before the descent begins. It needs no JAX."""

    problem: TrainingProblem
    settings: Settings
    pool: np.ndarray  # (N, n) guaranteed starts
    calm: np.ndarray  # (N,) whether each is favoured: in the `start_region`, or else nearly at rest
    steps: np.ndarray  # in seconds; they lengthen as a run calms down
    quadratic: np.ndarray  # the network's P
    typical_cost: float  # of a run

    @classmethod
    def of(
        cls, problem: TrainingProblem, known: CandidateResult | None, settings: Settings = DEFAULTS
    ) -> "Plan":
        """The runs of a `known` candidate show how long a run takes, and may give P."""
        pool, calm = _pool(problem, settings)
        shortest = settings.time_constants * problem.time_constant
        horizon = max(shortest, _duration(known, settings.spent_share))
        rate = max(problem.largest_gain, _drift_rate(problem, pool[:256]))
        loop = problem.fastest
        if problem.task.lqr:  # a stiff loop need not be followed closely, but it saturates
            loop = math.sqrt(loop / problem.time_constant)
        rate = max(rate, settings.step_length * loop)
        count = math.ceil(horizon * rate / settings.step_length)
        count = min(max(count, settings.least_steps), settings.most_steps)
        steps = np.linspace(0.6, 1.4, count) * horizon / count
        P = _curvature(problem, known)
        typical_cost = _typical_cost(problem, P, pool)
        return cls(problem, settings, pool, calm, steps, _widened(problem, P), typical_cost)


def _pool(problem: TrainingProblem, settings: Settings) -> tuple[np.ndarray, np.ndarray]:
    """The starts, and which of them are nearly at rest, or else are in the `start_region`.

    Much of a box in many dimensions holds speeds that a run has for a moment at most. So each start
    lies part of the way from a state at rest to a state anywhere in the domain.
    """
    random, starts = np.random.RandomState(0), problem.sample(settings.pool, seed=4)
    still = resting(problem, starts[: settings.resting_pool])
    few = min(len(still), 8)
    if (np.abs(still[:few] - starts[:few]) > 1e-3 * problem.space.widths).any():
        still = still[random.randint(len(still), size=len(starts))]
        calm = random.rand(len(starts)) < settings.calm_share
        shares = random.rand(len(starts), 1)
        shares = np.where(calm[:, None], settings.calm_reach * shares, shares**0.5)
        stirred = still + (starts - still) * shares
        safe = problem.model.in_safe_set(stirred.T)
        starts, calm = np.where(safe[:, None], stirred, starts), calm & safe
    else:  # every state is at rest, or none is, so the starts have every dimension to fill
        starts = problem.sample(3 * settings.pool, seed=4)
        calm = np.ones(len(starts), bool)
    if problem.start_region is not None:  # the others are then drawn only now and then
        favoured = problem.at_start.sample(len(starts), seed=4)
        calm = np.r_[np.ones(len(favoured), bool), np.zeros(len(starts), bool)]
        starts = np.r_[favoured, starts]
    usable = np.isfinite(problem.model.rates(starts.T, problem.steady_input)).all(axis=0)
    usable &= ~problem.task.finished(problem.error(starts))
    return starts[usable], calm[usable]


def _duration(known: CandidateResult | None, share: float) -> float:
    """In seconds, by when three in four of its runs that arrive have spent that share of cost."""
    runs = [run for run in known.runs if run.arrived] if known else []
    times = [run.t[np.argmax(run.accumulated >= share * run.accumulated[-1])] for run in runs]
    return float(np.quantile(times, 0.75)) if times else 0.0


def _drift_rate(problem: TrainingProblem, states: np.ndarray) -> float:
    """The typical size of the quickest pole with no feedback, in 1/s."""
    jacobians = problem.model.jacobian(states.T, problem.steady_input)
    jacobians = np.nan_to_num(jacobians, posinf=0.0, neginf=0.0)
    return float(np.median(np.abs(np.linalg.eigvals(jacobians)).max(axis=1)))


def _curvature(problem: TrainingProblem, known: CandidateResult | None) -> np.ndarray:
    """The LQR's P, or a bowl about a target set.

    If another quadratic has done better than the LQR, it is that one, scaled to what its runs cost.
    """
    task = problem.task
    if not task.lqr:
        bounded = (task.target > 0) & np.isfinite(task.target)
        return task.restoring * np.outer(bounded, bounded)
    if known and known.good.any():
        nudges = _NUDGE * problem.space.widths
        P = known.value.gradient(problem.goal + np.diag(nudges)) / nudges[:, None]
        own = slice(len(P) - problem.ranged)
        if not np.allclose(np.diag(P)[own], np.diag(task.lqr.P)[own], rtol=0.01, atol=0):
            return P * np.median((known.costs / known.value(known.starts))[known.good])
    return task.lqr.P


def _widened(problem: TrainingProblem, P: np.ndarray) -> np.ndarray:
    """For the network's features: an angle's 1 − cos e weighs as its sin e does."""
    wide = scipy.linalg.block_diag(P, np.diag(np.diag(P)[list(problem.space.angles)]))
    return (wide + wide.T) / 2


def _typical_cost(problem: TrainingProblem, P: np.ndarray, pool: np.ndarray) -> float:
    if problem.task.lqr:
        errors = problem.error(pool)
        return float((errors @ P * errors).sum(axis=1).mean() / 2)
    running = np.abs(problem.model.cost(pool.T, problem.steady_input)).mean()
    return float(running + problem.task.effort_norm**2 / 4) * problem.time_constant
