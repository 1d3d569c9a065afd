"""Closed-loop runs of the very law that the controller node runs. Each has a budget of steps."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from sgsa_ros.errors import SgsaError
from sgsa_ros.evaluation.engine import Call, Engine
from sgsa_ros.evaluation.kernel.watch import ROWS
from sgsa_ros.policy.value import ValueFunction
from sgsa_ros.problem import Problem

OUTCOMES = ("", "arrived", "stalled", "diverged", "ended", "cut off")  # by the kernel's number
MOST_TICKS = 200_000
_STEPS = 150  # over the cube root of the tolerance: the budget of a run under continuous feedback
_TIGHT = 1e-9  # the tolerance for a second look
_JITTER = 0.05  # of the domain's width: however great the noise, a run must come this near
_FADED = 12  # time constants of the discount: the length of a run that has no end
_SPIKE = 1e3  # typical inputs
_BATCH = 64  # runs whose traces are in memory at their full size


@dataclass(frozen=True)
class Loop:
    """How the loop is closed. With no `rate`, feedback is continuous and perfect.

    Each command is held for 1/`rate`, and takes effect `delay` seconds late; until the first does,
    the steady input acts. The policy sees the state plus Gaussian `noise`, which is seeded.
    """

    rate: float | None = None
    delay: float = 0.0
    noise: float | tuple[float, ...] = 0.0  # for all states, or for each

    def check(self, problem: Problem) -> None:
        noises = np.atleast_1d(self.noise)
        if len(noises) not in (1, len(problem.states)):
            raise SgsaError(
                f"--noise needs one value, or one for each of {', '.join(problem.states)}"
            )
        for name, value in ("delay", self.delay), *(("noise", noise) for noise in noises):
            if not 0 <= value < math.inf:
                raise SgsaError(f"--{name} must be zero or a positive number, not {value}")
        if self.rate is None:
            return
        if not 0 < self.rate < math.inf:
            raise SgsaError(f"--rate must be a positive number of Hz, not {self.rate}")
        if (1 / self.rate + self.delay) * problem.fastest > 1e3:
            cause = f"a thousand times the problem's quickest response, {1 / problem.fastest:.3g} s"
            raise SgsaError(f"the period plus --delay is over {cause}; use Hz and seconds")
        if self.rate * 20 * problem.settling_time > MOST_TICKS:
            cause = f"a run would take over {MOST_TICKS:,} commands"
            raise SgsaError(f"at --rate {self.rate:g} {cause}; lower it, or leave it out")
        if self.delay > problem.settling_time:
            cause = f"is longer than the loop takes to settle, {problem.settling_time:.3g} s"
            warnings.warn(f"a delay of {self.delay:g} s {cause}; this may take long", stacklevel=2)

    def __str__(self) -> str:
        if self.rate is None:
            return "continuous feedback"
        noise = ", ".join(f"{value:g}" for value in np.atleast_1d(self.noise))
        return f"command held at {self.rate:g} Hz, delay {self.delay:g} s, noise {noise}"


@dataclass(frozen=True, eq=False)
class Rollout:
    """One run. `outcome` is "arrived", "stalled", "diverged", "ended" (it ran for as long as was
    asked, or as its discount calls for) or "cut off" (its budget of steps ran out first).
    """

    problem: Problem
    t: np.ndarray  # (T,)
    x: np.ndarray  # (T, n)
    u: np.ndarray  # (T, m)
    accumulated: np.ndarray  # (T,)
    least_h: np.ndarray  # per barrier, also between the kept samples
    crossed: np.ndarray  # per barrier: whether h < 0 by more than the state's own error explains
    input_range: np.ndarray  # (2, m), also between the kept samples
    infeasible: bool  # at any step
    chattered: bool  # so that some commands were held, as the controller would hold them
    outcome: str

    @property
    def h(self) -> np.ndarray:
        """(T, barriers)."""
        return self.problem.model.h(self.x.T).T

    @property
    def arrived(self) -> bool:
        return self.outcome == "arrived"

    @property
    def safe(self) -> bool:
        return not self.crossed.any()

    @cached_property
    def spikes(self) -> np.ndarray:
        """Per input: whether, with no limit that way, it rose far past any that this run needs."""
        problem = self.problem
        extent = max(float(problem.distance(self.x).max()), 1e-4)
        usual = problem.input_scales * extent * problem.fastest / problem.task.fastest
        far = np.abs(self.input_range - problem.steady_input) > _SPIKE * usual
        return np.asarray(
            (far & np.isinf(problem.input_limits.T) & np.isfinite(self.input_range)).any(axis=0)
        )

    @property
    def result(self) -> str:
        """The outcome, unless the run was "unsafe" or an input "spiked"."""
        if not self.safe:
            return "unsafe"
        return "spiked" if self.outcome != "diverged" and self.spikes.any() else self.outcome

    @property
    def good(self) -> bool:
        """Whether it safely did what its task asks: arrive, or else keep going."""
        return self.result == ("arrived" if self.problem.task.ends else "ended")

    @cached_property
    def cost(self) -> float:
        """The cost of the run, and of the LQR's last stretch from where it arrived."""
        task = self.problem.task
        rest = task.remaining(self.problem.error(self.x[-1])) if self.arrived else 0.0
        return float(self.accumulated[-1] + math.exp(-task.discount * self.t[-1]) * rest)


class Simulator:
    """Runs of one value function's law."""

    def __init__(self, value: ValueFunction) -> None:
        self.problem, self.engine = value.problem, Engine(value)

    def run(
        self,
        starts: ArrayLike,
        tolerance: float = 1e-7,
        loop: Loop = Loop(),
        duration: float | None = None,
        tick: Callable[[], object] = lambda: None,
    ) -> list[Rollout]:
        """One run from each of `starts` (N, n), calling `tick` after each.

        `tolerance` bounds the error of a step, as a share of the run's own extent. With a
        `duration`, only divergence ends a run sooner.
        """
        task, x = self.problem.task, np.array(starts, float).reshape(-1, len(self.problem.states))
        duration = duration or (0.0 if task.ends else _FADED / task.discount)
        runs: list[Rollout] = []
        for first in range(0, len(x), _BATCH):
            numbers = range(first, min(first + _BATCH, len(x)))
            calls = [self._call(x[i], i, tolerance, loop, duration) for i in numbers]
            for i, outcome in enumerate(self.engine.run(calls)):
                runs.append(self._rollout(calls[i], outcome))
                tick()
        # Look again at a crossing by feasible steps, and at a dip forgiven after infeasible ones.
        odd = [
            i
            for i, run in enumerate(runs)
            if (run.least_h < 0).any() and run.safe == run.infeasible
        ]
        if odd and loop.rate is None and tolerance > _TIGHT:
            for i, run in zip(odd, self.run(x[odd], max(tolerance / 1e3, _TIGHT), loop, duration)):
                runs[i] = runs[i] if run.outcome == "cut off" and run.safe else run
        return runs

    def _call(
        self, start: np.ndarray, number: int, tolerance: float, loop: Loop, duration: float
    ) -> Call:
        problem, n, m = self.problem, len(start), len(self.problem.inputs)
        k, noise = len(problem.barriers) + 1, np.zeros(n) + loop.noise
        box = problem.task.tolerance.clip(max=1e100)
        if not problem.task.stops:
            jitter = 3 * (noise / problem.widths).max() * problem.widths
            box = np.minimum(box + jitter, np.maximum(box, _JITTER * problem.widths))
        period, slots, budget = 0.0, 1, round(_STEPS / tolerance ** (1 / 3))
        if loop.rate is not None:
            period, slots = 1 / loop.rate, math.ceil(loop.delay * loop.rate) + 2
            budget = 2 * MOST_TICKS
        inputs = [
            [tolerance, period, loop.delay, duration],
            start,
            problem.steady_input,
            box,
            noise,
        ]
        inputs += [[1 + (number + 1) * 1_299_709 % 2**30], np.zeros(slots * m)]
        outputs = [np.zeros(ROWS * (n + m + 2)), np.full(k, np.inf), np.zeros(k)]
        outputs += [np.repeat([np.inf, -np.inf], m), np.zeros(3)]
        return budget, slots, [np.array(values, float) for values in inputs] + outputs

    def _rollout(self, call: Call, outcome: int) -> Rollout:
        *_, trace, least_h, crossed, peaks, (rows, infeasible, chattered) = call[2]
        table, n = trace.reshape(ROWS, -1)[: int(rows)].copy(), len(self.problem.states)
        path = table[:, 0], table[:, 2 : 2 + n], table[:, 2 + n :], table[:, 1]
        extremes = least_h[:-1], crossed[:-1] > 0, peaks.reshape(2, -1)
        flags = bool(infeasible), bool(chattered)
        return Rollout(self.problem, *path, *extremes, *flags, OUTCOMES[outcome])
