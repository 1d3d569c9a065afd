"""Finds a dip of h below zero that lies wholly within one long step of a run.

The integrator sees a barrier only at the points that it tries, and a loop at rest takes steps of
hours. So we bound h along the chord  z(s) = z₀ + s·Δ,  0 ≤ s ≤ 1,  of each long step, where z is
the state and the parameters. With Z the box round the chord, interval arithmetic gives two bounds:

    h(z(s)) ∈ h(Z)    and    h(z(s)) ∈ h(z(½)) + (s − ½) ∇h(Z)·Δ.

The second is the mean-value form. It stays tight where the state moves along with an obstacle. A
chord that neither bound clears is cut into pieces, the earliest first.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp

from sgsa_ros.evaluation.boxes import ranges_over
from sgsa_ros.evaluation.simulation.rollout import Rollout
from sgsa_ros.problem import ControlProblem

_BOXES = 8192  # bounded in one call, which keeps that many numbers for every part of h
# The search of one barrier along one run. These are tuned, and trade its reach for time. Seven
# rounds find a dip that lasts a millionth of its step.
_ROUNDS = 16
_CHORDS = 64  # that are cut in each round
_PIECES = 8  # into which each is cut


@dataclass(frozen=True)
class Suspect:
    """A time near which some h is not known to stay above zero."""

    time: float
    # If h is below zero then, for how long it has been falling, in s. If instead the search ran
    # out of rounds there, None.
    onset: float | None = None


class LongSteps:
    """The search, for runs of `problem` whose integrator had this `tolerance`."""

    def __init__(self, problem: ControlProblem, tolerance: float) -> None:
        self._problem, self._tolerance = problem, tolerance
        self._symbols = problem.parametric.equations.x
        self._h = [barrier.h for barrier in problem.parametric.barrier_functions]
        self.long = 1 / problem.fastest  # a step of more seconds than this is examined

    def first_suspects(self, runs: Sequence[Rollout]) -> list[Suspect | None]:
        """For each of `runs`, its earliest dip, or else its earliest suspect, if any."""
        paths = [_Path(run, self._tolerance) for run in runs]
        steps = [path.long_steps(self.long) for path in paths]
        suspects = []
        for path, rows, unclear in zip(paths, steps, self._unclear(paths, steps)):
            found = (self._search(path, b, rows[flags]) for b, flags in enumerate(unclear))
            ranked = sorted(filter(None, found), key=lambda s: (s.onset is None, s.time))
            suspects.append(ranked[0] if ranked else None)
        return suspects

    def _unclear(self, paths: list["_Path"], steps: list[np.ndarray]) -> list[np.ndarray]:
        """For each path, whether h(Z) reaches below zero, (barriers, steps). It seldom does."""
        if not paths:
            return []
        ends = np.hstack([[path.z[rows], path.z[rows + 1]] for path, rows in zip(paths, steps)])
        batches = np.array_split(ends, 1 + ends.shape[1] // _BOXES, axis=1)
        low = np.hstack([self._ranges(self._h, *batch)[0] for batch in batches])
        return np.split(low < 0, np.cumsum([len(rows) for rows in steps])[:-1], axis=1)

    def _search(self, path: "_Path", b: int, rows: np.ndarray) -> Suspect | None:
        """Cut up the steps that begin at `rows`, until barrier b is cleared or found crossed."""
        pending = np.c_[path.t[rows], path.t[rows + 1]]  # the times between which each chord lies
        dip = None
        for _ in range(_ROUNDS):
            if len(pending) == 0:
                break
            cuts = np.linspace(pending[:_CHORDS, 0], pending[:_CHORDS, 1], _PIECES + 1, axis=1)
            pieces = np.c_[cuts[:, :-1].ravel(), cuts[:, 1:].ravel()]
            least, middle = self._clearances(path, b, pieces)
            pending = np.vstack([pieces[~(least >= 0)], pending[_CHORDS:]])
            if (middle < 0).any():
                dip = self._dip(path, b, float(pieces[middle < 0][0].mean()))
                pending = pending[pending[:, 0] < dip.time - (dip.onset or 0)]  # for an earlier one
        return dip or (Suspect(float(pending[0].mean())) if len(pending) else None)

    def _dip(self, path: "_Path", b: int, time: float) -> Suspect:
        """Its onset reaches back to where barrier b had half of the h with which the step began."""
        start = path.t[path.t < time][-1]
        lags = (time - start) * 0.5 ** np.arange(52)  # down to the rounding of a time
        h = self._problem.joint_model.h(path.at(time - lags).T)[b]
        return Suspect(time, float(lags[h >= min(h[0], h[0] / 2)].min(initial=lags[0])))

    def _clearances(
        self, path: "_Path", b: int, pieces: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """A lower bound of barrier b's h over each of `pieces`, (N, 2), and h at its middle.

        Both are raised by what the path's own error explains, or else a run that slides along a
        barrier could never be cleared.
        """
        times = pieces.mean(axis=1)
        start, end = path.at(pieces[:, 0]), path.at(pieces[:, 1])
        low, high = self._ranges([self._h[b], *self._gradients[b]], start, end)
        slopes, error = np.array([low[1:].T, high[1:].T]), path.error(times)
        with np.errstate(all="ignore"):
            middle = self._problem.joint_model.h(path.at(times).T)[b]
            changes = np.where(end == start, 0, slopes * (end - start))
            steepest = np.maximum(-changes.min(axis=0).sum(axis=1), changes.max(axis=0).sum(axis=1))
            least = np.fmax(low[0], middle - steepest / 2)
            gentlest = np.maximum(np.maximum(slopes[0], -slopes[1]), 0)
            steepest_forgiven = (np.abs(slopes).max(axis=0) * error).sum(axis=1)
            forgiven = (gentlest * error).sum(axis=1) + path.inherited[b]
            # While the slopes are in doubt, a dip that they might explain is cut up further.
            explained = middle + steepest_forgiven + path.inherited[b] >= 0
            return least + forgiven, np.where(explained, 0, middle)

    @cached_property
    def _gradients(self) -> list[list[sp.Expr]]:
        return [[h.diff(z) for z in self._symbols] for h in self._h]

    def _ranges(self, expressions: list[sp.Expr], start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """(2, expressions, N), over the box round each chord from `start` to `end`, (N, n + K)."""
        boxes = np.sort([start.T, end.T], axis=0)
        return ranges_over(boxes, expressions, self._symbols, self._problem.space)


class _Path:
    """A run's samples z, (T, n + K), at the times t, joined by chords."""

    def __init__(self, run: Rollout, tolerance: float) -> None:
        self._run, self._tolerance = run, tolerance
        self.t, self.z = run.t, np.c_[run.x, run.k]

    @cached_property
    def inherited(self) -> np.ndarray:
        """(barriers,): the depth of any dip that the run has seen and forgiven."""
        return np.maximum(-self._run.least_h, 0)

    def long_steps(self, long: float) -> np.ndarray:
        """The rows at which a step of more than `long` seconds begins."""
        return np.flatnonzero(np.diff(self.t) > long)

    def at(self, times: np.ndarray) -> np.ndarray:
        return np.transpose([np.interp(times, self.t, column) for column in self.z.T])

    def error(self, times: np.ndarray) -> np.ndarray:
        """How far the true path may be from the chords at these times, (N, n + K)."""
        rows = np.searchsorted(self.t, times, "right") - 1
        return self._errors[rows.clip(0, len(self._errors) - 1)]

    @cached_property
    def _errors(self) -> np.ndarray:
        """For each step, the integrator's tolerance plus twice the chord's sag, |z''|·Δt²/8."""
        dt = np.diff(self.t)[:, None]
        with np.errstate(all="ignore"):
            velocity = np.diff(self.z, axis=0) / dt
            bend = np.nan_to_num(np.abs(np.diff(velocity, axis=0)) / ((dt[1:] + dt[:-1]) / 2))
        bend = np.pad(bend, [(1, 1), (0, 0)])
        sag = np.maximum(bend[1:], bend[:-1]) * dt**2 / 8
        from_goal = np.abs(self._run.problem.error(self._run.x, self._run.k)).max(axis=0)
        return 2 * sag + self._tolerance * np.pad(from_goal, (0, self._run.k.shape[1]))
