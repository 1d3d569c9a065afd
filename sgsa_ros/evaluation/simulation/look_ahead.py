"""What follows a run that has done its task: whether a barrier is still closing in on it.

A run ends on arrival, or when its discount has faded. The machine goes on, and an obstacle may come
later. So each good run is looked at further, in three stages.

1. The look-ahead continues it under continuous feedback, with steps as long as the motion allows.
2. Where a long step may have passed over a brief event, that part is redone with short steps.
3. Each approach of a barrier is replayed with the run's own loop, disturbance and accuracy.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sgsa_ros.evaluation.simulation.approaches import NEGLIGIBLE, approach_times, typical_h
from sgsa_ros.evaluation.simulation.kernel.step import TRUST
from sgsa_ros.evaluation.simulation.long_steps import LongSteps, Suspect
from sgsa_ros.evaluation.simulation.loop import Loop
from sgsa_ros.evaluation.simulation.request import Request
from sgsa_ros.evaluation.simulation.rollout import Rollout, Simulator
from sgsa_ros.problem.parameters.definition import WATCHED
from sgsa_ros.problem.task import TargetSet

# In time constants of the loop: eleven days for one of a second. A loop at rest gets there in some
# dozens of steps, and one that keeps moving runs out of steps long before.
_HORIZON = 1e6
_TOLERANCE = 1e-5  # of the integrator, as in training; it allows about 7,000 steps
_RIPPLE = 0.01  # of the swing of an h that oscillates: how far its sampled minima may differ
_OVERSHOOT = 1.1  # of h: an h that tends to exactly zero may be extrapolated a little past it

# Brief events. These are tuned, and trade time for the chance of missing a part of one.
_BRIEF_EVENTS = 8  # that are met one by one; each costs a new look-ahead
_ONSETS = 8  # the short steps reach so many times a dip's onset before and after it
_STEPS_PER_ONSET = 4
_REPLAY_STEPS = 10_000  # the most that short steps add to a replay: a third of its usual budget


@dataclass(eq=False)
class _Case:
    """One good run, and what is known of its future."""

    request: Request
    run: Rollout
    onward: Request  # of the look-ahead, whose time starts from zero
    ahead: Rollout
    short_step: float = math.inf  # in s: one that resolves every brief event so far


class LookAheadSimulator(Simulator):
    """A run is good only if it is also safe afterwards, and is `too_short` if that is not known.

    One that crosses a barrier afterwards includes that stretch. Any other keeps its own path and
    cost, and takes only the least h and the infeasibility of what followed.
    """

    def follow(
        self, requests: Sequence[Request], tick: Callable[[], object] = lambda: None
    ) -> list[Rollout]:
        runs = super().follow(requests, tick)
        if not self.problem.barrier_functions:
            return runs
        cases = self._look_ahead(requests, runs)
        self._meet_brief_events(list(cases.values()))
        self._replay_approaches(list(cases.values()))
        typical = typical_h(self.problem)
        for i, case in cases.items():
            run, ahead = case.run, case.ahead
            if run.safe and not ahead.safe:
                run = _with_sequel(run, run, ahead)
            elif case.onward.duration == self._horizon and _closing_in(ahead, typical).any():
                run = replace(run, too_short=True)
            runs[i] = run
        return runs

    @property
    def _horizon(self) -> float:
        return _HORIZON * self.problem.time_constant

    def _look_ahead(self, requests: Sequence[Request], runs: list[Rollout]) -> dict[int, _Case]:
        """A case for each good run that has anything left to show, by its index."""
        onward = {i: _continuation(requests[i], run) for i, run in enumerate(runs) if run.good}
        # In a goal set the policy's job is over, unless something else is still on the move.
        stops = isinstance(self.problem.task, TargetSet)
        over = [i for i in onward if stops and not self.problem.moving(runs[i].k[-1])]
        onward |= self._to_end_of_approach({i: onward[i] for i in over})
        onward = {i: request for i, request in onward.items() if request.duration > 0}
        aheads = zip(onward, super().follow(list(onward.values())))
        return {i: _Case(requests[i], runs[i], onward[i], ahead) for i, ahead in aheads}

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
                    last = turned.argmax(axis=0).max()  # the least h is within a step of this one
                    requests[i] = replace(requests[i], duration=ahead.t[last + 1] if last else 0.0)
                    falling.remove(i)
        return requests

    def _meet_brief_events(self, cases: list[_Case]) -> None:
        """Redo each look-ahead until it has no long step in which an h may dip below zero.

        Where that cannot be shown, or the dips are too many, it goes on with no long step at all,
        as far as its budget of steps allows.
        """
        search = LongSteps(self.problem, TRUST * _TOLERANCE)
        for events_left in reversed(range(_BRIEF_EVENTS)):
            cases = [case for case in cases if case.ahead.safe]
            suspects = search.first_suspects([case.ahead for case in cases])
            found = [(case, suspect) for case, suspect in zip(cases, suspects) if suspect]
            self._pass_slowly(found)
            cases = [case for case, suspect in found if suspect.onset and events_left]
            steps = [math.inf if case in cases else search.long for case, _ in found]
            rests = [
                _Leg(case.onward, case.ahead, case.onward.duration, step)
                for (case, _), step in zip(found, steps)
            ]
            for (case, _), ahead in zip(found, self._extend(rests)):
                case.ahead = ahead

    def _pass_slowly(self, found: list[tuple[_Case, Suspect]]) -> None:
        """Make each look-ahead end just past its suspect time, with short steps through a dip."""
        before = []
        for case, suspect in found:
            start = max(suspect.time - _ONSETS * (suspect.onset or 0), 0)
            before.append(_Leg(case.onward, _head(case.ahead, start), start))
        through = []
        for (case, suspect), path in zip(found, self._extend(before)):
            if suspect.onset:
                case.short_step = min(case.short_step, suspect.onset / _STEPS_PER_ONSET)
            end = min(suspect.time + _ONSETS * (suspect.onset or 0), case.onward.duration)
            step = (suspect.onset or math.inf) / _STEPS_PER_ONSET
            through.append(_Leg(case.onward, path, end, step))
        for (case, _), path in zip(found, self._extend(through)):
            case.ahead = path

    def _replay_approaches(self, cases: list[_Case]) -> None:
        """Give each run the findings of its own loop, from before each approach to as far past."""
        watched = WATCHED * self.problem.time_constant
        owners, legs = [], []
        for case in cases:
            for time in approach_times(case.run, case.ahead):
                start = max(time - watched, 0.0)
                owners.append(case)
                legs.append(_Leg(case.onward, _head(case.ahead, start), start))
        lead_ins = self._extend(legs)
        replays = [
            replace(
                case.request,
                start=_end(lead_in),
                opening=None,
                duration=min(2 * watched, case.onward.duration - lead_in.t[-1]),
                resumed=True,
                longest_step=max(case.short_step, 2 * watched / _REPLAY_STEPS),
            )
            for case, lead_in in zip(owners, lead_ins)
        ]
        for case, lead_in, replay in zip(owners, lead_ins, super().follow(replays)):
            if case.run.safe:
                case.run = _with_sequel(case.run, _joined(case.run, lead_in), replay)
                if replay.outcome != "ended":
                    case.run = replace(case.run, too_short=True)

    def _extend(self, legs: list["_Leg"]) -> list[Rollout]:
        """The path of each leg, followed on to its end, unless it has crossed a barrier."""
        paths = [leg.path for leg in legs]
        requests = {
            i: replace(
                leg.request,
                start=_end(leg.path),
                duration=leg.end - leg.path.t[-1],
                longest_step=leg.longest_step,
            )
            for i, leg in enumerate(legs)
            if leg.path.safe and leg.end > leg.path.t[-1]
        }
        for i, sequel in zip(requests, super().follow(list(requests.values()))):
            paths[i] = _with_findings(_joined(paths[i], sequel), sequel)
        return paths


@dataclass(frozen=True, eq=False)
class _Leg:
    """A `path` that is to be followed on, under the loop of `request`, until the time `end`."""

    request: Request
    path: Rollout
    end: float
    longest_step: float = math.inf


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
    h, ends = run.h, np.searchsorted(run.t, run.t[-1] * np.array([1 / 8, 1 / 4, 1 / 2, 1]))
    windows = [h[first : last + 1] for first, last in zip(ends, ends[1:])]
    early, middle, late = (np.fmin.reduce(window) for window in windows)
    first, second = early - middle, middle - late
    swing = np.fmax.reduce(windows[-1]) - late
    falling = second > NEGLIGIBLE * typical + _RIPPLE * swing
    return np.asarray(falling & (second**2 > _OVERSHOOT * late * (first - second)))


def _end(run: Rollout) -> np.ndarray:
    """The last state and parameters of `run`, from which another can start."""
    return np.r_[run.x[-1], run.k[-1]]


def _head(run: Rollout, t: float) -> Rollout:
    """`run` up to its last sample that is not after t, which is before any crossing."""
    kept = run.t <= t
    series = {name: getattr(run, name)[kept] for name in ("t", "x", "k", "u", "w", "accumulated")}
    return replace(run, **series, crossed=np.zeros_like(run.crossed))


def _with_sequel(run: Rollout, before: Rollout, sequel: Rollout) -> Rollout:
    """`run` with the findings of `sequel`, which starts where the path `before` ends.

    Only a sequel that crosses a barrier becomes part of the path.
    """
    return _with_findings(run if sequel.safe else _joined(before, sequel), sequel)


def _with_findings(run: Rollout, sequel: Rollout) -> Rollout:
    return replace(
        run,
        least_h=np.minimum(run.least_h, sequel.least_h),
        crossed=run.crossed | sequel.crossed,
        infeasible=run.infeasible or sequel.infeasible,
    )


def _joined(run: Rollout, sequel: Rollout) -> Rollout:
    """The path of `run`, and then that of `sequel`. The cost and the findings are the run's."""
    return replace(
        run,
        t=np.r_[run.t, run.t[-1] + sequel.t[1:]],
        x=np.vstack([run.x, sequel.x[1:]]),
        k=np.vstack([run.k, sequel.k[1:]]),
        u=np.vstack([run.u, sequel.u[1:]]),
        w=np.vstack([run.w, sequel.w[1:]]),
        accumulated=np.pad(run.accumulated, (0, len(sequel.t) - 1), "edge"),
    )
