"""Whether a failed start is the policy's fault, or one that no controller could save."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from sgsa_ros.evaluation.proof.reach import doomed
from sgsa_ros.evaluation.simulation.rollout import Rollout, Simulator

CAUSES = ("doomed", "lost", "unknown")
_TOLERANCE = 1e-5  # of the integrator, as in training: only the outcome matters here
# How long to brake, as shares of the time at which the failed run was deepest in an obstacle.
# These are guesses, and each costs a run.
_BRAKING = (1.0, 0.5, 2.0)


def causes(
    simulators: Sequence[Simulator],
    starts: ArrayLike,
    parameters: ArrayLike | None = None,
    disturbance: str = "none",
) -> np.ndarray:
    """For each of `starts` (N, n), from which some policy failed, one of `CAUSES`.

    "doomed": it is proved that every input within the limits fails. "lost": one of `simulators`
    does the task from it under continuous feedback and the `disturbance`, at once or after
    braking. Otherwise "unknown". The proof is for `parameters`, (N, K), at rest at the defaults.
    """
    problem = simulators[0].problem
    x = np.array(starts, float).reshape(-1, len(problem.states))
    k = np.zeros((len(x), len(problem.parameters)))
    if k.size:
        k += problem.defaults if parameters is None else np.array(parameters, float)
    at_rest = (k == problem.defaults).all(axis=1) & (not problem.moving(problem.defaults))
    verdicts = np.where(doomed(problem, x) & at_rest, "doomed", "unknown")
    for simulator in simulators:
        follow = partial(simulator.run, tolerance=_TOLERANCE, disturbance=disturbance)
        undecided = np.flatnonzero(verdicts == "unknown")
        runs = dict(zip(undecided, follow(x[undecided], parameters=k[undecided])))
        verdicts[[i for i, run in runs.items() if run.good]] = "lost"
        for share in _BRAKING:
            late = [i for i, run in runs.items() if verdicts[i] == "unknown" and _too_late(run)]
            openings = np.array([_braking(runs[i], share) for i in late]) if late else None
            again = follow(x[late], openings=openings, parameters=k[late])
            verdicts[[i for i, run in zip(late, again) if run.good]] = "lost"
    return verdicts


def _too_late(run: Rollout) -> bool:
    """Whether the run's samples show it inside an obstacle."""
    return not run.safe and bool((run.h[:, run.crossed] < 0).any())


def _braking(run: Rollout, share: float) -> np.ndarray:
    """A time, and the input with which the run met its first obstacle, to give from the start."""
    h = run.h[:, run.crossed]
    met = int((h < 0).any(axis=1).argmax())
    depth = h[met:, int((h[met] < 0).argmax())]
    stopped_falling = np.r_[~(np.diff(depth) < 0), True]
    deepest = met + int(stopped_falling.argmax())
    return np.r_[share * run.t[deepest], run.u[met]]
