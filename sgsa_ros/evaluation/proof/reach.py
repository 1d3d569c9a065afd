"""A box round everything that any input within the limits can reach.

By Müller's theorem (Math. Z. 26, 1927), a box encloses every solution if each of its faces moves
outwards at least as fast as any state on that face can.
"""

from functools import partial

import numpy as np
import sympy as sp

from sgsa_ros.evaluation.boxes import ranges_over
from sgsa_ros.evaluation.proof.tube import swept
from sgsa_ros.evaluation.simulation.kernel.generated import free_states
from sgsa_ros.evaluation.simulation.kernel.termination import ESCAPE
from sgsa_ros.problem import ControlProblem
from sgsa_ros.problem.symbolic.intervals import between

# These are tuned. Shorter steps give a tighter box, and more of them reach further.
_STEPS = 800
_FIRST = 0.005  # of the quickest time constant: the first step
_GROWTH = 0.01  # of the time so far: the longest step


def doomed(problem: ControlProblem, starts: np.ndarray) -> np.ndarray:
    """Per start (N, n), whether it is proved that every run from it fails, whatever the inputs.

    That is so if the box comes to lie wholly in one barrier's h < 0, or wholly as far off as a run
    that has diverged, before it can have touched the goal. False proves nothing.
    """
    proved, undecided = np.zeros(len(starts), bool), np.arange(len(starts))
    box = np.array([starts.T, starts.T], float)  # (2, n, N)
    first, flow = _FIRST / problem.fastest, list(problem.equations.flow)
    t, dt = np.zeros(len(starts)), np.full(len(starts), first)
    with np.errstate(all="ignore"):
        for _ in range(_STEPS):
            failed = _beyond_saving(problem, box)
            proved[undecided[failed]] = True
            tube, speeds, valid = swept(box, partial(_ranges, problem, flow), dt)
            box = np.where(valid, box + dt * _face_speeds(problem, box, tube, speeds, dt), box)
            t = t + dt * valid
            dt = np.where(valid, np.minimum(2 * dt, first + _GROWTH * t), dt / 4)
            going = ~failed & ~(valid & _touches_goal(problem, tube)) & (dt > 1e-6 * first)
            if not going.any():
                break
            undecided, box, t, dt = undecided[going], box[..., going], t[going], dt[going]
    return proved


def _ranges(problem: ControlProblem, expressions: list[sp.Expr], box: np.ndarray) -> np.ndarray:
    """Over the box and the input limits: (2, expressions, N)."""
    e = problem.equations
    inputs = {u: between(*limits) for u, limits in zip(e.u, problem.input_limits)}
    return ranges_over(box, expressions, e.x, problem.space, inputs)


def _face_speeds(
    problem: ControlProblem, box: np.ndarray, tube: np.ndarray, speeds: np.ndarray, dt: np.ndarray
) -> np.ndarray:
    """The least x' on each lower face and the greatest on each upper one, wherever it gets to."""
    result, e = speeds.copy(), problem.equations
    for i, (x, rate) in enumerate(zip(e.x, e.flow)):
        for side in range(2 if rate.has(x) else 0):
            face = tube.copy()
            face[0, i] = np.fmax(box[side, i] + dt * np.minimum(speeds[0, i], 0), tube[0, i])
            face[1, i] = np.fmin(box[side, i] + dt * np.maximum(speeds[1, i], 0), tube[1, i])
            result[side, i] = _ranges(problem, [rate], face)[side, 0]
    return result


def _beyond_saving(problem: ControlProblem, box: np.ndarray) -> np.ndarray:
    """Whether each box lies wholly in one barrier's h < 0, or has wholly diverged."""
    wider = box + 1e-12 * np.abs(box) * np.array([-1, 1])[:, None, None]  # for rounding
    unsafe = _ranges(problem, [barrier.h for barrier in problem.barrier_functions], wider)[1] < 0
    escaped = (_gaps(problem, box) > ESCAPE * problem.space.widths[:, None])[~free_states(problem)]
    return np.asarray(unsafe.any(axis=0) | escaped.any(axis=0))


def _touches_goal(problem: ControlProblem, box: np.ndarray) -> np.ndarray:
    task = problem.task
    touches = (_gaps(problem, box) <= task.target[:, None]).all(axis=0)
    return np.asarray(touches & task.has_goal)


def _gaps(problem: ControlProblem, box: np.ndarray) -> np.ndarray:
    """From the box to the goal along each axis, (n, N). An angle's is taken as zero."""
    gaps = np.fmax(box[0] - problem.goal[:, None], problem.goal[:, None] - box[1])
    gaps[problem.space.periodic] = 0
    return gaps
