"""When a barrier closes in on a run: the times at which a held or late command may do harm.

Continuous feedback answers a sudden shove as well as a gentle push, and h shows little difference
between them. So an approach is told by how fast ψ would fall if the input did not answer. Here ψ is
a barrier's last one, on whose rate the input acts.
"""

import numpy as np

from sgsa_ros.evaluation.simulation.rollout import Rollout
from sgsa_ros.problem import ControlProblem
from sgsa_ros.problem.parameters.definition import WATCHED

NEGLIGIBLE = 1e-6  # of a typical h: a smaller fall is taken for the integrator's error
_NEARER = 0.9  # of a run's least h: a later h above this is no nearer than the run came. Tuned.
_CLOSE = 0.01  # of the whole fall of h: with this much left, the barrier has arrived. Tuned.
_MOST = 6  # approaches for each barrier and run. Each costs a replay or two.
INSTANT = 1e-6  # of the quickest time constant: the step of a finite difference in time


def typical_h(problem: ControlProblem) -> np.ndarray:
    """(barriers,): the median size of each h over the domain."""
    return np.nanmedian(np.abs(problem.model.h(problem.equations.probes)), axis=1)


def approach_times(run: Rollout, ahead: Rollout) -> list[float]:
    """The times of `ahead`, which continues `run`, that deserve a replay, in rising order.

    If it crosses a barrier, that is the only one. Otherwise they are where it comes nearer to a
    barrier than `run` did, and where each separate approach is fastest and is nearest.
    """
    h = ahead.h
    if not ahead.safe:
        return ahead.t[(h[:, ahead.crossed] < 0).any(axis=1)][:1].tolist()
    problem, rows = ahead.problem, []
    span = WATCHED * problem.time_constant
    psi, fall = _unanswered_fall(ahead)
    closing = fall * span > np.maximum(psi, NEGLIGIBLE * typical_h(problem)[:, None])
    for b in range(h.shape[1]):
        if max(np.fmin.reduce(h[:, b]), 0) < _NEARER * run.least_h[b]:
            rows.append(_arrival(h[:, b]))
        approaches = sorted(_stretches(closing[b]), key=lambda rows: -fall[b, rows].max())
        for approach in approaches[:_MOST]:
            rows += [approach[fall[b, approach].argmax()], approach[_arrival(h[approach, b])]]
    times: list[float] = []
    for t in np.sort(ahead.t[np.array(rows, int)]):
        if not times or t > times[-1] + span / 2:  # or else the earlier replay covers it
            times.append(float(t))
    return times


def _unanswered_fall(run: Rollout) -> tuple[np.ndarray, np.ndarray]:
    """Each barrier's last ψ, and how fast it falls under the steady input: (barriers, T)."""
    problem, z = run.problem, np.c_[run.x, run.k].T
    model, dt = problem.joint_model, INSTANT / problem.fastest
    last = np.cumsum([barrier.degree for barrier in problem.parametric.barrier_functions]) - 1
    with np.errstate(all="ignore"):
        now = model.psi(z)[last]
        later = model.psi(z + dt * model.flow(z, problem.steady_input))[last]
        return now, (now - later) / dt


def _stretches(flags: np.ndarray) -> list[np.ndarray]:
    """The indices of each unbroken stretch of true `flags`."""
    rows = np.flatnonzero(flags)
    return np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1) if len(rows) else []


def _arrival(h: np.ndarray) -> int:
    """The first index at which h has all but reached its least value."""
    least = max(np.fmin.reduce(h), 0)  # in a safe run, less than zero is the integrator's error
    return int((h <= least + _CLOSE * (h[0] - least)).argmax())
