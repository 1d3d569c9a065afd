"""What follows a run that has done its task: whether a barrier is still closing in on it.

A run ends on arrival, or when its discount has faded. The machine goes on, and an obstacle may come
later. So each good run is continued from its last state, under continuous feedback, whose steps
grow as long as the motion allows. Where that crosses a barrier, or comes nearer to one than the run
did, the stretch is run again with the run's own loop, disturbance and accuracy.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from sgsa_ros.evaluation.simulation.loop import Loop
from sgsa_ros.evaluation.simulation.rollout import Request, Rollout, Simulator
from sgsa_ros.problem.parameters.definition import WATCHED

# In time constants of the loop: eleven days for one of a second. A loop at rest gets there in some
# dozens of steps, and one that keeps moving runs out of steps long before.
_HORIZON = 1e6
_TOLERANCE = 1e-5  # of the integrator, as in training; it allows about 7,000 steps
_NEARER = 0.9  # of the least h so far: above it, there is nothing new to meet
_CLOSE = 0.01  # of the whole fall of h: with this much left, the barrier has arrived
_NEGLIGIBLE = 1e-6  # of a typical h: a smaller fall over half of the look-ahead is the integrator's
_RIPPLE = 0.01  # of the swing of an h that oscillates: how far its sampled minima may differ
_OVERSHOOT = 1.1  # of h: an h that tends to exactly zero may be extrapolated a little past it


class LookAheadSimulator(Simulator):
    """A run is good only if it is also safe afterwards, and is `too_short` if that is not known.

    One that crosses a barrier afterwards includes that stretch. Any other keeps its own path and
    cost, and takes only the least h and the infeasibility of what followed.
    """

    def follow(
        self, requests: Sequence[Request], tick: Callable[[], object] = lambda: None
    ) -> list[Rollout]:
        runs = super().follow(requests, tick)
        if not self.problem.barriers:
            return runs
        good = [i for i, run in enumerate(runs) if run.good]
        onward = {i: _continuation(requests[i], runs[i]) for i in good}
        handed_on = [i for i in good if self._is_handed_on(runs[i])]
        onward |= self._to_end_of_approach({i: onward[i] for i in handed_on})
        onward = {i: request for i, request in onward.items() if request.duration > 0}
        aheads = dict(zip(onward, super().follow(list(onward.values()))))
        replays = [
            (i, row, _replay(requests[i], ahead, row, onward[i].duration))
            for i, ahead in aheads.items()
            for row in _rows_to_replay(runs[i], ahead)
        ]
        for (i, row, _), again in zip(replays, super().follow([last for *_, last in replays])):
            if runs[i].safe:
                runs[i] = _with_sequel(runs[i], _joined(runs[i], aheads[i], row), again)
                runs[i] = runs[i] if again.outcome == "ended" else replace(runs[i], too_short=True)
        typical = np.nanmedian(np.abs(self.problem.model.h(self.problem.equations.probes)), axis=1)
        for i, ahead in aheads.items():
            if runs[i].safe and not ahead.safe:
                runs[i] = _with_sequel(runs[i], runs[i], ahead)
            elif onward[i].duration == self._horizon and _closing_in(ahead, typical).any():
                runs[i] = replace(runs[i], too_short=True)
        return runs

    @property
    def _horizon(self) -> float:
        return _HORIZON * self.problem.time_constant

    def _is_handed_on(self, run: Rollout) -> bool:
        """In a goal set the policy's job is over, unless something else is still on the move."""
        return self.problem.task.stops and not self.problem.moving(run.k[-1])

    def _to_end_of_approach(self, requests: dict[int, Request]) -> dict[int, Request]:
        """Each of `requests`, cut short when every h that was falling at its start has turned.

        The law may wander once it is in a goal set, which is slow to follow. So one time constant
        is tried first, and that is nearly always enough.
        """
        requests, falling = dict(requests), list(requests)
        for duration in self.problem.time_constant, self._horizon:
            tries = [replace(requests[i], duration=duration) for i in falling]
            for i, ahead in zip(list(falling), super().follow(tries)):
                turned = np.diff(ahead.h, axis=0) >= 0
                if turned.any(axis=0).all():
                    last = turned.argmax(axis=0).max()  # the least h is within a step of this row
                    requests[i] = replace(requests[i], duration=ahead.t[last + 1] if last else 0.0)
                    falling.remove(i)
        return requests


def _continuation(request: Request, run: Rollout) -> Request:
    """From the end of `run`. The worst disturbance holds its last value, since one that switches
    would keep the steps short.
    """
    horizon, pushes = _HORIZON * run.problem.time_constant, run.w[run.w.any(axis=1)]
    lasting = run.disturbance == "worst" and len(pushes)
    return replace(
        request,
        start=np.r_[run.x[-1], run.k[-1]],
        opening=None,
        tolerance=_TOLERANCE,
        loop=Loop(),
        duration=horizon,
        disturbance=np.r_[horizon, pushes[-1]][None] if lasting else "none",
        resumed=True,
    )


def _closing_in(run: Rollout, typical: np.ndarray) -> np.ndarray:
    """Per barrier, whether h is still on its way to zero when `run` stops, at the time T.

    Take its least values over [T/8, T/4], [T/4, T/2] and [T/2, T], which fall by d₁ and then d₂.
    If the falls go on in that ratio, d₂²/(d₁ − d₂) is still to come (Aitken's extrapolation), or no
    end of it if d₂ ≥ d₁. So an h that settles at zero or above is not closing in.
    """
    h, rows = run.h, np.searchsorted(run.t, run.t[-1] * np.array([1 / 8, 1 / 4, 1 / 2, 1]))
    windows = [h[first : last + 1] for first, last in zip(rows, rows[1:])]
    early, middle, late = (np.fmin.reduce(window) for window in windows)
    first, second = early - middle, middle - late
    swing = np.fmax.reduce(windows[-1]) - late
    falling = second > _NEGLIGIBLE * typical + _RIPPLE * swing
    return np.asarray(falling & (second**2 > _OVERSHOOT * late * (first - second)))


def _rows_to_replay(run: Rollout, ahead: Rollout) -> list[int]:
    """The rows of `ahead` that lie `WATCHED` time constants before it first crosses a barrier, or
    else before it comes nearer to one than `run` did.
    """
    h = ahead.h
    if not ahead.safe:
        there = np.flatnonzero((h[:, ahead.crossed] < 0).any(axis=1))[:1]
    else:
        least = np.fmin.reduce(h).clip(0)  # in a safe run, less than zero is the integrator's error
        there = (h <= least + _CLOSE * (h[0] - least)).argmax(axis=0)[least < _NEARER * run.least_h]
    times = ahead.t[there] - WATCHED * run.problem.time_constant
    return np.unique((np.searchsorted(ahead.t, times, "right") - 1).clip(0)).tolist()


def _replay(request: Request, ahead: Rollout, row: int, longest: float) -> Request:
    """The loop of `request` from one row of `ahead`, to as far past the approach as before it."""
    duration = min(2 * WATCHED * ahead.problem.time_constant, longest - ahead.t[row])
    start = np.r_[ahead.x[row], ahead.k[row]]
    return replace(request, start=start, opening=None, duration=duration, resumed=True)


def _with_sequel(run: Rollout, before: Rollout, sequel: Rollout) -> Rollout:
    """`run` with the findings of `sequel`, which starts where the path `before` ends."""
    return replace(
        run if sequel.safe else _joined(before, sequel, len(sequel.t) - 1),
        least_h=np.minimum(run.least_h, sequel.least_h),
        crossed=sequel.crossed,
        infeasible=run.infeasible or sequel.infeasible,
    )


def _joined(run: Rollout, sequel: Rollout, last: int) -> Rollout:
    """The path of `run`, and then that of `sequel` up to its row `last`. The cost is the run's."""
    rows = slice(1, last + 1)
    return replace(
        run,
        t=np.r_[run.t, run.t[-1] + sequel.t[rows]],
        x=np.vstack([run.x, sequel.x[rows]]),
        k=np.vstack([run.k, sequel.k[rows]]),
        u=np.vstack([run.u, sequel.u[rows]]),
        w=np.vstack([run.w, sequel.w[rows]]),
        accumulated=np.pad(run.accumulated, (0, last), "edge"),
    )
