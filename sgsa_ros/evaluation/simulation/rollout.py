"""Closed-loop runs of the very law that the controller node runs. Each has a budget of steps."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from sgsa_ros.evaluation.simulation.engine import Call, Engine
from sgsa_ros.evaluation.simulation.kernel.disturb import ADVERSARIAL
from sgsa_ros.evaluation.simulation.kernel.watch import ROWS
from sgsa_ros.evaluation.simulation.loop import MOST_TICKS, Loop
from sgsa_ros.evaluation.spikes import SPIKE, usual_inputs
from sgsa_ros.policy.value import ValueFunction
from sgsa_ros.problem import ControlProblem
from sgsa_ros.problem.adversary import random_signal
from sgsa_ros.problem.parameters.definition import WATCHED

OUTCOMES = ("", "arrived", "stalled", "diverged", "ended", "cut off")  # by the kernel's number
_STEPS = 150  # over the cube root of the tolerance: the budget of a run under continuous feedback
_TIGHT = 1e-9  # the tolerance for a second look
_JITTER = 0.05  # of the domain's width: however great the noise, a run must come this near
_FADED = 12  # time constants of the discount: the length of a run that has no end
_IDLE = 20_000  # steps of a held loop that may bring it no nearer to the goal
_DISTURBED = 4  # times the budget, for a run whose disturbances keep it astir
_CONTINUOUS = Loop()
_BATCH = 64  # runs whose traces are in memory at their full size


@dataclass(frozen=True, eq=False)
class Request:
    """What decides one run. `Simulator.run` explains the fields that share its arguments' names."""

    start: np.ndarray  # the state, and then the parameters
    opening: np.ndarray | None
    number: int  # it seeds the noise and a random disturbance
    tolerance: float
    loop: Loop
    duration: float  # 0 if it lasts until its task is done
    disturbance: str | np.ndarray
    # Whether it continues a safe run. Then no goal set stops it, and if an h starts below zero,
    # that much is the integrator's error.
    resumed: bool = False
    longest_step: float = math.inf  # in s


@dataclass(frozen=True, eq=False)
class Rollout:
    """One run. `outcome` is "arrived", "stalled", "diverged", "ended" (it ran for as long as was
    asked, or as its discount calls for) or "cut off" (its budget of steps ran out first).
    """

    problem: ControlProblem
    t: np.ndarray  # (T,)
    x: np.ndarray  # (T, n)
    k: np.ndarray  # (T, parameters)
    u: np.ndarray  # (T, m)
    w: np.ndarray  # (T, disturbances), each in [−1, 1]
    accumulated: np.ndarray  # (T,)
    least_h: np.ndarray  # per barrier, also between the kept samples
    crossed: np.ndarray  # per barrier: whether h < 0 by more than the state's own error explains
    input_range: np.ndarray  # (2, m), also between the kept samples
    infeasible: bool  # at any step
    chattered: bool  # so that some commands were held, as the controller would hold them
    outcome: str
    disturbance: str = "none"  # the kind that was played
    calm: float = 0.0  # the time at which it was to stop; 0 if there was none, or no such time
    too_short: bool = False  # a barrier was still closing in, as far ahead as could be followed

    @property
    def h(self) -> np.ndarray:
        """(T, barriers)."""
        return self.problem.joint_model.h(np.c_[self.x, self.k].T).T

    @property
    def guaranteed(self) -> bool:
        """Whether its start was."""
        return bool(self.problem.joint_model.in_safe_set(np.r_[self.x[0], self.k[0]]))

    @property
    def at_defaults(self) -> bool:
        """Whether every parameter stayed at its default."""
        return bool((self.k == self.problem.defaults).all())

    @property
    def arrived(self) -> bool:
        return self.outcome == "arrived"

    @cached_property
    def held_off(self) -> np.ndarray:
        """(n,): how far from the goal a disturbance kept the run, once it came no nearer."""
        task, since = self.problem.task, self.calm - WATCHED / 2 * self.problem.time_constant
        late = (self.t > since) & (self.t <= self.calm) & (self.t[-1] >= self.calm > 0)
        errors = np.abs(self.problem.error(self.x[late], self.k[late]))
        return np.where((errors > task.tolerance).any(axis=0), errors.max(axis=0, initial=0), 0)

    @property
    def safe(self) -> bool:
        return not self.crossed.any()

    @cached_property
    def spikes(self) -> np.ndarray:
        """Per input: whether, with no limit that way, it rose far past any that this run needs."""
        problem, extremes = self.problem, self.input_range
        unlimited = np.isinf(problem.input_limits.T) & np.isfinite(extremes)
        if not unlimited.any():
            return unlimited[0]
        usual = np.fmax.reduce(usual_inputs(problem, self.x))
        if not self.at_defaults:  # what moved the goal or an obstacle calls for inputs of its own
            usual = np.fmax(usual, problem.task.effort)
        beyond = (extremes - problem.steady_input) * [[-1], [1]] > SPIKE * usual
        return np.asarray((beyond & unlimited).any(axis=0))

    @property
    def result(self) -> str:
        """The outcome, unless the run was "unsafe" or "too short", or an input "spiked"."""
        if not self.safe:
            return "unsafe"
        if self.too_short:
            return "too short"
        return "spiked" if self.outcome != "diverged" and self.spikes.any() else self.outcome

    @property
    def good(self) -> bool:
        """Whether it safely did what its task asks: arrive, or else keep going."""
        return self.result == ("arrived" if self.problem.task.ends else "ended")

    @cached_property
    def cost(self) -> float:
        """The cost of the run, and of the LQR's last stretch from where it arrived."""
        task = self.problem.task
        rest = (
            task.terminal_cost(self.problem.error(self.x[-1], self.k[-1])) if self.arrived else 0.0
        )
        return float(self.accumulated[-1] + math.exp(-task.discount * self.t[-1]) * rest)


class Simulator:
    """Runs of one value function's law."""

    def __init__(self, value: ValueFunction) -> None:
        self.problem, self.engine = value.problem, Engine(value)

    def run(
        self,
        starts: ArrayLike,
        tolerance: float = 1e-7,
        loop: Loop = _CONTINUOUS,
        duration: float | None = None,
        tick: Callable[[], object] = lambda: None,
        openings: np.ndarray | None = None,
        parameters: ArrayLike | None = None,
        disturbance: str | Sequence[np.ndarray] = "none",
    ) -> list[Rollout]:
        """One run from each of `starts` (N, n), calling `tick` after each.

        `tolerance` bounds the error of a step, as a share of the run's own extent. With a
        `duration`, only divergence or a goal set ends a run sooner. Under continuous feedback, a
        row of `openings` (N, 1 + m) is a time, and the input that acts until then. The
        `parameters`, (K,) or (N, K), move from those values at their rates. The `disturbance` is a
        kind, or a signal for each start: see `adversary`.
        """
        task, x = self.problem.task, np.array(starts, float).reshape(-1, len(self.problem.states))
        k = self.problem.defaults if parameters is None else np.array(parameters, float)
        x = np.c_[x, np.broadcast_to(k, (len(x), len(self.problem.parameters)))]
        duration = duration or (0.0 if task.ends else _FADED / task.discount)
        requests = []
        for i, start in enumerate(x):
            played = disturbance if isinstance(disturbance, str) else disturbance[i]
            opening = None if openings is None else openings[i]
            requests.append(Request(start, opening, i, tolerance, loop, duration, played))
        return self.follow(requests, tick)

    def follow(
        self, requests: Sequence[Request], tick: Callable[[], object] = lambda: None
    ) -> list[Rollout]:
        """The run of each request. One whose safety is in doubt is run again, more exactly."""
        runs = []
        for run in self._integrate(requests):
            runs.append(run)
            tick()
        closer = {
            i: replace(request, tolerance=max(request.tolerance / 1e3, _TIGHT))
            for i, request in enumerate(requests)
            if request.tolerance > _TIGHT and _doubtful(runs[i], request)
        }
        for run, i in zip(self._integrate(list(closer.values())), closer):
            runs[i] = runs[i] if run.outcome == "cut off" and run.safe else run
        return runs

    def _integrate(self, requests: Sequence[Request]) -> Iterator[Rollout]:
        for done in range(0, len(requests), _BATCH):
            batch = requests[done : done + _BATCH]
            calls = [self._call(request) for request in batch]
            for i, outcome in enumerate(self.engine.run(calls)):
                played = batch[i].disturbance
                yield self._rollout(
                    calls[i], outcome, played if isinstance(played, str) else "given"
                )

    def _call(self, request: Request) -> Call:
        start, number, tolerance = request.start, request.number, request.tolerance
        loop, duration = request.loop, request.duration
        opening = (
            np.r_[0, self.problem.steady_input] if request.opening is None else request.opening
        )
        problem, n, m = self.problem, len(self.problem.states), len(self.problem.inputs)
        k, noise = len(problem.barriers) + 1, np.zeros(n) + loop.noise
        box = problem.task.tolerance.clip(max=1e100)
        if not problem.task.stops:
            jitter = 3 * (noise / problem.space.widths).max() * problem.space.widths
            box = np.minimum(box + jitter, np.maximum(box, _JITTER * problem.space.widths))
        if request.resumed:
            box = np.full(n, -1e100)  # an empty box, which the run can neither enter nor come near
        period, slots, budget = 0.0, 1, round(_STEPS / tolerance ** (1 / 3))
        idle = budget
        if loop.rate is not None:
            period, slots = 1 / loop.rate, math.ceil(loop.delay * loop.rate) + 2
            budget = 2 * MOST_TICKS + (budget if duration else 0)
            idle = max(_IDLE, round(8 * problem.time_constant * loop.rate))
        pieces, signal = self._signal(request.disturbance, number)
        budget *= _DISTURBED if pieces else 1
        moving = len(start) > n and problem.moving(start[n:])
        earliest = WATCHED * problem.time_constant if moving else 0.0
        settings = [
            tolerance,
            period,
            loop.delay,
            duration,
            opening[0],
            idle,
            earliest,
            request.resumed,
            request.longest_step,
        ]
        box, noise = np.r_[box, np.full(len(start) - n, 1e100)], np.r_[noise, 0 * start[n:]]
        u = np.pad(opening[1:], (0, len(problem.disturbances)))
        inputs = [settings, start, u, box, noise]
        inputs += [[1 + (number + 1) * 1_299_709 % 2**30], np.zeros(slots * m), signal.ravel()]
        outputs = [np.zeros(ROWS * (len(start) + len(u) + 2)), np.full(k, np.inf), np.zeros(k)]
        outputs += [np.repeat([np.inf, -np.inf], m), np.zeros(4)]
        return (budget, slots, pieces), [np.array(values, float) for values in inputs] + outputs

    def _signal(self, disturbance: str | np.ndarray, number: int) -> tuple[int, np.ndarray]:
        """The kernel's `pieces` and `signal`."""
        if not isinstance(disturbance, str):
            return len(disturbance), disturbance
        if disturbance == "random":
            return self._signal(random_signal(self.problem, number), number)
        return ADVERSARIAL if disturbance == "worst" else 0, np.zeros(1)

    def _rollout(self, call: Call, outcome: int, disturbance: str) -> Rollout:
        *_, trace, least_h, crossed, peaks, (rows, infeasible, chattered, calm) = call[1]
        table, n = trace.reshape(ROWS, -1)[: int(rows)].copy(), len(self.problem.states)
        sizes = n, len(self.problem.parameters), len(self.problem.inputs)
        x, k, u, w = np.split(table[:, 2:], np.cumsum(sizes), axis=1)
        path = table[:, 0], x, k, u, w, table[:, 1]
        extremes = least_h[:-1], crossed[:-1] > 0, peaks.reshape(2, -1)
        flags = bool(infeasible), bool(chattered)
        return Rollout(self.problem, *path, *extremes, *flags, OUTCOMES[outcome], disturbance, calm)


def _doubtful(run: Rollout, request: Request) -> bool:
    """Whether a dip below zero needs a second look: it was forgiven though the barrier condition
    did not rule it out, or it was counted though the condition did.
    """
    if not (run.least_h < 0).any():
        return False
    ideal = request.loop.rate is None and (request.opening is None or request.opening[0] == 0)
    kept = ideal and not (run.infeasible or run.chattered)
    return run.safe != (kept and (request.resumed or run.guaranteed))
