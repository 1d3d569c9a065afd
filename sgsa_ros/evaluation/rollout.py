"""Closed-loop runs of the very law that the controller node runs."""

import math
from collections import deque
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.integrate import BDF, RK45

from sgsa_ros.errors import SgsaError
from sgsa_ros.policy import Policy
from sgsa_ros.problem import Problem
from sgsa_ros.problem.problem import ARRIVAL

_SLACK = 30  # how far h may seem to dip, in tolerances of the integrator times a typical h
_WINDOW = 5  # settling times over which a run must move, or be called stalled
_HORIZON = 400  # settling times
_ESCAPE = 100  # widths of the domain
_EXPLICIT_STEPS = 600  # a run that needs more is taken to be stiff
_MOST_STEPS = 3_000  # which a chattering loop would exceed
_JITTER = 0.05  # of the domain's width: however great the noise, a run must come this near
MOST_TICKS = 200_000
_KEPT_TICKS = 1_000


@dataclass(frozen=True, eq=False)
class Rollout:
    """One run. `outcome` is "arrived", "stalled", "diverged" or "ended" (its time ran out)."""

    problem: Problem
    t: np.ndarray  # (T,)
    x: np.ndarray  # (T, n)
    u: np.ndarray  # (T, m)
    accumulated: np.ndarray  # (T,)
    least_h: np.ndarray  # per barrier, also between the kept samples
    infeasible: bool  # at any step
    outcome: str
    tolerance: float = 1e-9

    @property
    def arrived(self) -> bool:
        return self.outcome == "arrived"

    @property
    def safe(self) -> bool:
        """Whether every h stayed non-negative, to within the integrator's error."""
        return bool((self.least_h >= -_SLACK * self.tolerance * self.problem.clearances).all())

    @property
    def result(self) -> str:
        return self.outcome if self.safe else "unsafe"

    @cached_property
    def cost(self) -> float:
        """The cost of the run, and of the LQR's last stretch from where it arrived."""
        error = (self.x[-1] - self.problem.goal) * self.arrived
        return float(self.accumulated[-1] + error @ self.problem.regulator.P @ error / 2)


class _Watch:
    """Decides how each run ends: a run arrives once it has stayed near the goal for `dwell`."""

    def __init__(self, problem: Problem, x: np.ndarray, radius: float, dwell: float) -> None:
        self.problem, self.radius, self.dwell = problem, radius, dwell
        self.window = _WINDOW * (problem.settling_time + dwell)
        self.anchor, self.moved, self.away = x.copy(), np.zeros(len(x)), np.zeros(len(x))

    def outcomes(self, t: float, x: np.ndarray, runs: np.ndarray) -> np.ndarray:
        """0 to go on, or an index into `OUTCOMES`, for the states x (N, n) of `runs`."""
        distance = self.problem.distance(x)
        travel = np.abs((x - self.anchor[runs]) / self.problem.widths).max(axis=1)
        moving = travel > self.radius / 4
        self.anchor[runs[moving]], self.moved[runs[moving]] = x[moving], t
        self.away[runs[distance > self.radius]] = t
        near = distance <= self.radius
        arrived = near & (t - self.away[runs] >= self.dwell)
        stuck = (t - self.moved[runs] > self.window) | (t > _HORIZON * self.problem.settling_time)
        return np.where(arrived, 1, np.where(distance < _ESCAPE, 2 * (stuck & ~near), 3))


OUTCOMES = ("ended", "arrived", "stalled", "diverged")


def flow(policy: Policy, start: np.ndarray, tolerance: float = 1e-6, fine: int = 1) -> Rollout:
    """A run under continuous feedback, sampled `fine` times per step of the integrator."""
    run = _integrate(policy, np.asarray(start, float), tolerance, fine)
    if not run.safe and not run.infeasible:  # most likely the integrator's own error
        closer = _integrate(policy, run.x[0], tolerance / 1000, fine)
        return replace(closer, tolerance=tolerance)
    return run


def _integrate(policy: Policy, start: np.ndarray, tolerance: float, fine: int) -> Rollout:
    problem = policy.problem
    rates, step, goal = problem.model.rates.scalar, policy.step, problem.goal
    otherwise = 2  # the outcome if the integrator gives up

    def slope(_: float, y: np.ndarray) -> list[float]:
        nonlocal otherwise
        x = y[:-1] + goal
        try:
            return rates(x.tolist(), step(x).command)
        except (SgsaError, ArithmeticError, ValueError):
            otherwise = 3
            return [math.nan] * len(y)  # the integrator then tries a shorter step

    times, points, outcome = [0.0], [np.r_[start - goal, 0.0]], 0
    watch, only = _Watch(problem, start[None], ARRIVAL, 0.0), np.zeros(1, int)
    floor = tolerance * np.r_[problem.widths / 10, problem.regulator.effort**2 / problem.fastest]
    first = 0.01 / problem.fastest
    solver = RK45(slope, 0, points[0], np.inf, rtol=tolerance, atol=floor, first_step=first)
    for count in range(_MOST_STEPS):
        if count == _EXPLICIT_STEPS:
            solver = BDF(slope, solver.t, solver.y, np.inf, rtol=tolerance, atol=floor)
        try:
            # The cost acts on nothing, so BDF widens its difference step there until it overflows.
            with np.errstate(over="ignore", invalid="ignore"):
                if solver.step():  # a message: the step size has collapsed
                    break
        except ValueError:  # the Jacobian is undefined
            break
        if fine > 1:
            between = np.linspace(solver.t_old, solver.t, fine + 1)[1:-1]
            times.extend(between)
            points.extend(solver.dense_output()(between).T)
        times.append(solver.t)
        points.append(solver.y)
        if outcome := watch.outcomes(solver.t, solver.y[None, :-1] + goal, only)[0]:
            break
    x, accumulated = np.array(points)[:, :-1] + goal, np.array(points)[:, -1]
    x[0] = start
    u, infeasible = commands(policy, x)
    least_h = np.fmin.reduce(problem.model.h(x.T), axis=1)
    t, name = np.array(times), OUTCOMES[outcome or otherwise]
    return Rollout(problem, t, x, u, accumulated, least_h, bool(infeasible.any()), name, tolerance)


def hold(
    policy: Policy,
    starts: np.ndarray,
    rate: float,
    duration: float | None = None,
    delay: float = 0.0,
    noise: float | tuple[float, ...] = 0.0,
) -> list[Rollout]:
    """Runs in which each command is held for 1/`rate` and takes effect `delay` seconds late.

    The policy sees the state plus Gaussian `noise`, seeded. Until the first command takes effect
    the steady input acts. With a `duration`, only divergence ends a run before that.
    """
    problem, period, random = policy.problem, 1 / rate, np.random.RandomState(0)
    x, model = np.array(starts, float).reshape(-1, len(problem.states)), problem.model
    late, fraction = divmod(round(delay * rate, 9), 1)
    u = np.tile(problem.steady_input, (len(x), 1))
    pending = deque([u.copy()] * (int(late) + 1), maxlen=int(late) + 2)
    radius = min(ARRIVAL + 3 * (noise / problem.widths).max(), _JITTER)
    watch = _Watch(problem, x, radius, problem.settling_time + 4 * (delay + period))
    runs, outcome, cost = np.arange(len(x)), np.zeros(len(x), int), np.zeros(len(x))
    least_h, infeasible, ends = model.h(x.T).T, np.zeros(len(x), bool), np.zeros(len(x))
    pieces = [(0, fraction * period), (1, (1 - fraction) * period)]
    trace, stride = [], 1
    for tick in range(round(duration * rate) if duration else MOST_TICKS):
        seen = x[runs] + noise * random.standard_normal(x[runs].shape)
        u[runs], failed = commands(policy, seen)
        infeasible[runs] |= failed
        pending.append(u.copy())
        if tick % stride == 0:
            trace.append((tick * period, x.copy(), pending[1], cost.copy()))
            if len(trace) > 2 * _KEPT_TICKS and not duration:
                trace, stride = trace[::2], 2 * stride
        for which, span in pieces[fraction == 0 :]:
            count = math.ceil(span * problem.fastest * 10)  # h can dip between two commands
            for _ in range(count):
                moved, spent = model.advance(x[runs].T, pending[which][runs].T, span / count)
                x[runs], cost[runs] = moved.T, cost[runs] + spent
                least_h[runs] = np.fmin(least_h[runs], model.h(moved).T)
        ends[runs] = (tick + 1) * period
        outcome[runs] = watch.outcomes(ends[runs[0]], x[runs], runs)
        runs = runs[outcome[runs] != 3] if duration else runs[outcome[runs] == 0]
        if not len(runs):
            break
    times, states, inputs, costs = map(np.array, zip(*trace))
    return [
        Rollout(
            problem,
            np.r_[times[times < end], end],
            np.vstack([states[times < end, i], x[i]]),
            np.vstack([inputs[times < end, i], u[i]]),
            np.r_[costs[times < end, i], cost[i]],
            least_h[i],
            bool(infeasible[i]),
            OUTCOMES[outcome[i]],
        )
        for i, end in enumerate(ends)
    ]


def commands(policy: Policy, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The input at each state, NaN where the law is undefined, and whether it was infeasible."""
    rows = []
    for state in states:
        try:
            step = policy.step(state)
            rows.append((*step.command, not step.feasible))
        except SgsaError:
            rows.append((*[math.nan] * len(policy.problem.inputs), True))
    table = np.array(rows)
    return table[:, :-1], table[:, -1] > 0
