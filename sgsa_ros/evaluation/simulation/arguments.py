"""A `Request` as the flat arrays that the kernel's `run` takes, and those arrays as a `Rollout`."""

import math
from typing import NamedTuple

import numpy as np

from sgsa_ros.evaluation.simulation.kernel import fields
from sgsa_ros.evaluation.simulation.kernel.trace import TRACE_CAPACITY
from sgsa_ros.evaluation.simulation.loop import MOST_TICKS
from sgsa_ros.evaluation.simulation.request import Request
from sgsa_ros.evaluation.simulation.result import Rollout
from sgsa_ros.problem import ControlProblem
from sgsa_ros.problem.adversary import random_signal
from sgsa_ros.problem.parameters.definition import WATCHED
from sgsa_ros.problem.task import TargetSet

_OUTCOMES = {
    fields.ARRIVED: "arrived",
    fields.STALLED: "stalled",
    fields.DIVERGED: "diverged",
    fields.ENDED: "ended",
    fields.CUT_OFF: "cut off",
}
_DEVIATIONS = 3  # of the noise, by which the box about a setpoint grows: it holds 99.7% of draws
_JITTER = 0.05  # of the domain's width: however great the noise, a run must come this near
# These are tuned, and trade the time spent on a run that circles against cutting off a slow one.
_IDLE = 20_000  # steps of a held loop that may bring it no nearer to the goal
_IDLE_TIME = 8  # time constants, if those take more steps
_DISTURBED = 4  # times the budget, for a run whose disturbances keep it moving
_SEED_STRIDE = 1_299_709  # a prime, which keeps the seeds of neighbouring runs far apart


class Arguments(NamedTuple):
    """In the order of `run`, which changes them in place. `kernel/fields.py` has the first six."""

    settings: np.ndarray
    now: np.ndarray
    counts: np.ndarray  # of C's int; all the others are doubles
    x: np.ndarray
    u: np.ndarray  # it acts until the first command does, or until the opening is over
    box: np.ndarray
    noise: np.ndarray  # (n + K,) standard deviations
    queue: np.ndarray  # (slots·m,) the commands that wait for their delay
    signal: np.ndarray  # (pieces·(1 + D),) see `adversary`
    trace: np.ndarray  # see `kernel/trace.py`
    least_h: np.ndarray  # (barriers + 1,)
    crossed: np.ndarray  # (barriers + 1,) 1 or 0
    peaks: np.ndarray  # (2·m,) each input's least value, and then its greatest


def pack(problem: ControlProblem, request: Request, steps: float) -> Arguments:
    """`steps` sets the budget: see `Simulator`."""
    loop, x = request.loop, np.array(request.start, float)
    n, m, barriers = len(problem.states), len(problem.inputs), len(problem.barrier_functions)
    opening = np.r_[0.0, problem.steady_input] if request.opening is None else request.opening
    u = np.r_[opening[1:], np.zeros(len(problem.disturbances))]
    pieces, signal = _signal(problem, request)
    slots = 1 if loop.rate is None else math.ceil(loop.delay * loop.rate) + 2
    tries, idle_tries = _budgets(problem, request, steps)

    settings = np.zeros(fields.SETTINGS_FIELDS)
    settings[fields.STEP_TOLERANCE] = request.tolerance
    settings[fields.HOLD_PERIOD] = 0.0 if loop.rate is None else 1 / loop.rate
    settings[fields.COMMAND_DELAY] = loop.delay
    settings[fields.RUN_DURATION] = request.duration
    settings[fields.OPENING_TIME] = opening[0]
    settings[fields.IDLE_TRIES] = idle_tries
    settings[fields.IS_RESUMED] = request.resumed
    settings[fields.LONGEST_STEP] = request.longest_step
    now = np.zeros(fields.NOW_FIELDS)
    now[fields.NOISE_SEED] = 1 + (request.number + 1) * _SEED_STRIDE % 2**30
    now[fields.EARLIEST_END] = WATCHED * problem.time_constant if problem.moving(x[n:]) else 0.0
    counts = np.zeros(fields.COUNT_FIELDS, np.intc)
    counts[fields.TRIES_LEFT] = tries * _DISTURBED if pieces else tries
    counts[fields.QUEUE_SLOTS] = slots
    counts[fields.SIGNAL_PIECES] = pieces

    noise = np.zeros(len(x))
    noise[:n] = loop.noise
    box = np.full(len(x), fields.BOUNDLESS)
    box[:n] = _arrival_box(problem, request, noise[:n])
    return Arguments(
        settings,
        now,
        counts,
        x,
        u,
        box,
        noise,
        queue=np.zeros(slots * m),
        signal=np.array(signal, float).ravel(),
        trace=np.zeros(TRACE_CAPACITY * (2 + len(x) + len(u))),
        least_h=np.full(barriers + 1, np.inf),
        crossed=np.zeros(barriers + 1),
        peaks=np.repeat([np.inf, -np.inf], m),
    )


def unpack(problem: ControlProblem, request: Request, arrays: Arguments, outcome: int) -> Rollout:
    """The run of `request`, once the kernel has filled in `arrays` and returned `outcome`."""
    samples = arrays.trace.reshape(TRACE_CAPACITY, -1)[: arrays.counts[fields.TRACE_LENGTH]].copy()
    sizes = len(problem.states), len(problem.parameters), len(problem.inputs)
    x, k, u, w = np.split(samples[:, 2:], np.cumsum(sizes), axis=1)
    calm = arrays.now[fields.CALM_FROM]
    return Rollout(
        problem,
        t=samples[:, 0],
        x=x,
        k=k,
        u=u,
        w=w,
        accumulated=samples[:, 1],
        least_h=arrays.least_h[:-1],
        crossed=arrays.crossed[:-1] > 0,
        input_range=arrays.peaks.reshape(2, -1),
        infeasible=bool(arrays.counts[fields.WAS_INFEASIBLE]),
        chattered=bool(arrays.counts[fields.HAS_CHATTERED]),
        outcome=_OUTCOMES[outcome],
        disturbance=request.disturbance if isinstance(request.disturbance, str) else "given",
        calm=calm if calm < fields.NEVER else 0.0,
    )


def _budgets(problem: ControlProblem, request: Request, steps: float) -> tuple[int, int]:
    """The tries of a step that the run has in all, and that may bring it no nearer to the goal."""
    continuous, rate = round(steps / request.tolerance ** (1 / 3)), request.loop.rate
    if rate is None:
        return continuous, continuous
    # A late command ends two steps: one when it is computed, and one when it acts.
    tries = 2 * MOST_TICKS + (continuous if request.duration else 0)
    return tries, max(_IDLE, round(_IDLE_TIME * problem.time_constant * rate))


def _arrival_box(problem: ControlProblem, request: Request, noise: np.ndarray) -> np.ndarray:
    """Its half-widths, (n,). Noise widens the box about a setpoint, but never a goal set."""
    widths, box = problem.space.widths, problem.task.tolerance.clip(max=fields.BOUNDLESS)
    if request.resumed:
        return np.full(len(box), -fields.BOUNDLESS)  # it can neither be entered nor come near
    if isinstance(problem.task, TargetSet):
        return box
    jitter = _DEVIATIONS * (noise / widths).max() * widths
    return np.minimum(box + jitter, np.maximum(box, _JITTER * widths))


def _signal(problem: ControlProblem, request: Request) -> tuple[int, np.ndarray]:
    """The kernel's `SIGNAL_PIECES` and `signal`."""
    played = request.disturbance
    if isinstance(played, str) and played != "random":
        return fields.ADVERSARIAL if played == "worst" else 0, np.zeros(1)
    signal = random_signal(problem, request.number) if isinstance(played, str) else played
    return len(signal), signal
