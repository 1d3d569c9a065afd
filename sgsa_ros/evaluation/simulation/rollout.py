"""Rolls out the very law that the controller node runs, on the problem's own model."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from sgsa_ros.evaluation.simulation.arguments import pack, unpack
from sgsa_ros.evaluation.simulation.engine import Engine
from sgsa_ros.evaluation.simulation.loop import Loop
from sgsa_ros.evaluation.simulation.request import Request
from sgsa_ros.evaluation.simulation.result import Rollout
from sgsa_ros.policy.value import ValueFunction

__all__ = ["STEPS", "Rollout", "Simulator"]

STEPS = 150.0  # tuned: it trades time spent on a run that circles against cutting off a slow one
_CLOSER = 1e3  # times less error for a second look, which then takes ten times the steps
_TIGHTEST = 1e-9  # the least tolerance of a second look
_CONTINUOUS = Loop()
_BATCH = 64  # runs whose traces are in memory at their full size


class Simulator:
    """Runs of one value function's law.

    A run under continuous feedback may try `steps`/∛tolerance steps, since the method is of third
    order. That is about 32,000 by default.
    """

    def __init__(self, value: ValueFunction, steps: float = STEPS) -> None:
        self.problem, self.engine, self._steps = value.problem, Engine(value), steps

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
        duration = duration or (0.0 if task.has_goal else task.horizon)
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
            i: replace(request, tolerance=max(request.tolerance / _CLOSER, _TIGHTEST))
            for i, request in enumerate(requests)
            if request.tolerance > _TIGHTEST and _needs_second_look(runs[i], request)
        }
        for run, i in zip(self._integrate(list(closer.values())), closer):
            if run.outcome != "cut off" or not run.safe:  # or else it has shown nothing
                runs[i] = run
        return runs

    def _integrate(self, requests: Sequence[Request]) -> Iterator[Rollout]:
        for done in range(0, len(requests), _BATCH):
            batch = requests[done : done + _BATCH]
            calls = [pack(self.problem, request, self._steps) for request in batch]
            for i, outcome in enumerate(self.engine.run(calls)):
                yield unpack(self.problem, batch[i], calls[i], outcome)


def _needs_second_look(run: Rollout, request: Request) -> bool:
    """Whether the verdict on a dip below zero disagrees with the theory.

    An ideal loop that starts in the safe set and meets every constraint cannot cross a barrier. So
    a crossing by such a run is suspect, and so is a dip that was forgiven in any other.
    """
    if not (run.least_h < 0).any():
        return False
    ideal = request.loop.rate is None and (request.opening is None or request.opening[0] == 0)
    kept = ideal and not (run.infeasible or run.chattered)
    return run.safe != (kept and (request.resumed or run.guaranteed))
