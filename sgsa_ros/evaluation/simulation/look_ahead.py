"""What follows a run that has done its task: whether a barrier is still closing in on it.

A run ends on arrival, or when its discount has faded. The machine goes on, and an obstacle may come
later. So each good run is continued from its last state, under continuous feedback, whose steps
grow as long as the motion allows. Wherever a barrier closes in on that look-ahead, the stretch is
replayed with the run's own loop, disturbance and accuracy.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from sgsa_ros.evaluation.simulation.approaches import NEGLIGIBLE, approach_times, typical_h
from sgsa_ros.evaluation.simulation.loop import Loop
from sgsa_ros.evaluation.simulation.rollout import Request, Rollout, Simulator
from sgsa_ros.problem.parameters.definition import WATCHED

# In time constants of the loop: eleven days for one of a second. A loop at rest gets there in some
# dozens of steps, and one that keeps moving runs out of steps long before.
_HORIZON = 1e6
_TOLERANCE = 1e-5  # of the integrator, as in training; it allows about 7,000 steps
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
        approaches = [
            (i, max(t - WATCHED * self.problem.time_constant, 0.0))
            for i, ahead in aheads.items()
            for t in approach_times(runs[i], ahead)
        ]
        lead_ins = self._up_to([(onward[i], aheads[i], t) for i, t in approaches])
        replays = [
            _replay(requests[i], lead_in, onward[i].duration)
            for (i, _), lead_in in zip(approaches, lead_ins)
        ]
        for (i, _), lead_in, again in zip(approaches, lead_ins, super().follow(replays)):
            if runs[i].safe:
                runs[i] = _with_sequel(runs[i], _joined(runs[i], lead_in), again)
                runs[i] = runs[i] if again.outcome == "ended" else replace(runs[i], too_short=True)
        typical = typical_h(self.problem)
        for i, ahead in aheads.items():
            if runs[i].safe and not ahead.safe:
                runs[i] = _with_sequel(runs[i], runs[i], ahead)
            elif onward[i].duration == self._horizon and _closing_in(ahead, typical).any():
                runs[i] = replace(runs[i], too_short=True)
        return runs

    def _up_to(self, stops: Sequence[tuple[Request, Rollout, float]]) -> list[Rollout]:
        """For each request, its run and a time: that run, made to end at just that time."""
        paths = [_head(run, t) for _, run, t in stops]
        rests = {
            i: replace(request, start=_end(path), duration=t - path.t[-1])
            for i, ((request, _, t), path) in enumerate(zip(stops, paths))
            if t > path.t[-1]
        }
        for i, rest in zip(rests, super().follow(list(rests.values()))):
            paths[i] = _extended(paths[i], rest)
        return paths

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
        start=_end(run),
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
    falling = second > NEGLIGIBLE * typical + _RIPPLE * swing
    return np.asarray(falling & (second**2 > _OVERSHOOT * late * (first - second)))


def _replay(request: Request, lead_in: Rollout, longest: float) -> Request:
    """The loop of `request` from the end of `lead_in`, to as far past the approach as before it."""
    duration = min(2 * WATCHED * lead_in.problem.time_constant, longest - lead_in.t[-1])
    return replace(request, start=_end(lead_in), opening=None, duration=duration, resumed=True)


def _end(run: Rollout) -> np.ndarray:
    """The last state and parameters of `run`, from which another can start."""
    return np.r_[run.x[-1], run.k[-1]]


def _head(run: Rollout, t: float) -> Rollout:
    """`run` up to its last sample that is not after the time t."""
    kept = run.t <= t
    series = ("t", "x", "k", "u", "w", "accumulated")
    return replace(run, **{name: getattr(run, name)[kept] for name in series})


def _extended(run: Rollout, sequel: Rollout) -> Rollout:
    """The path and the findings of `run`, and then those of `sequel`."""
    return replace(
        _joined(run, sequel),
        least_h=np.minimum(run.least_h, sequel.least_h),
        crossed=run.crossed | sequel.crossed,
        infeasible=run.infeasible or sequel.infeasible,
    )


def _with_sequel(run: Rollout, before: Rollout, sequel: Rollout) -> Rollout:
    """`run` with the findings of `sequel`, which starts where the path `before` ends."""
    return replace(
        run if sequel.safe else _joined(before, sequel),
        least_h=np.minimum(run.least_h, sequel.least_h),
        crossed=sequel.crossed,
        infeasible=run.infeasible or sequel.infeasible,
    )


def _joined(run: Rollout, sequel: Rollout) -> Rollout:
    """The path of `run`, and then that of `sequel`. The cost is the run's."""
    return replace(
        run,
        t=np.r_[run.t, run.t[-1] + sequel.t[1:]],
        x=np.vstack([run.x, sequel.x[1:]]),
        k=np.vstack([run.k, sequel.k[1:]]),
        u=np.vstack([run.u, sequel.u[1:]]),
        w=np.vstack([run.w, sequel.w[1:]]),
        accumulated=np.pad(run.accumulated, (0, len(sequel.t) - 1), "edge"),
    )
