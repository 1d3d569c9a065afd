"""The simulated plant, free of ROS calls: the dynamics, and when time may move on."""

from __future__ import annotations

import math
from collections import deque
from typing import TYPE_CHECKING

import numpy as np

from sgsa_ros.errors import ResultError
from sgsa_ros.nodes.base.settings import VALUES, Settings, require_one_each, rest_input
from sgsa_ros.nodes.plant.disturbance_signal import DisturbanceSignal
from sgsa_ros.problem.parameters.definition import WATCHED
from sgsa_ros.problem.task import Setpoint

if TYPE_CHECKING:
    from sgsa_ros.nodes.messages.drives import Values
    from sgsa_ros.nodes.messages.labels import Label
    from sgsa_ros.problem import Problem

_ROUNDING = 1e-9  # seconds: the resolution of ROS's clock
# The share of the domain's width that a plant at rest moves in one time constant. One that is just
# arriving at a setpoint moves 200 times as far, so it is not taken to have stalled.
_STALL = 1e-5
_GIVE_UP = 200  # time constants; chosen so that only a run that will never arrive takes as long
_DISCOUNTED = 10  # time constants of the discount, after which 5e-5 of a steady cost is left
_LONGEST_TICK = 5  # periods; a longer gap is taken for a stall of this process


class Plant:
    """The problem's dynamics under a held and delayed input, seen through noise.

    Its parameters `k` move at their rates. Once any has moved, they follow the state in `measured`.
    """

    def __init__(self, problem: Problem, settings: Settings) -> None:
        require_one_each(settings, "start", problem.states)
        self._problem, self._delay, self._noise = problem, settings["delay"], settings["noise"]
        self._random = np.random.default_rng(0)
        self._disturbance = DisturbanceSignal(
            problem, settings["disturbance"], dies_down=settings["until_settled"]
        )
        self._queue: deque[tuple[float, np.ndarray]] = deque()
        self._u = np.array(problem.steady_input)
        self.t, self.x = 0.0, np.array(settings["start"])
        self.k = np.array([settings[VALUES + p.name] for p in problem.parameters])
        self._moved = problem.moving(self.k)
        self.measured = self._measure()

    def move(self, name: str, value: float) -> None:
        """Give a parameter a new value, from the next step on."""
        self.k[[p.name for p in self._problem.parameters].index(name)] = value
        self._moved = True

    def hold(self, u: Values) -> None:
        """Apply u once the delay has passed."""
        self._queue.append((self.t + self._delay, np.array(u)))

    def advance(self, dt: float) -> None:
        """Move on by dt seconds. Raises `ResultError` if the state diverges."""
        end = self.t + dt
        while self._queue and self._queue[0][0] < end - _ROUNDING:
            due, u = self._queue.popleft()
            self._integrate(due)
            self._u = u
        self._integrate(end)
        self.t, self.measured = end, self._measure()

    def settled(self) -> bool:
        """Whether it has arrived, has come to rest elsewhere, or has had time enough."""
        problem, task = self._problem, self._problem.task
        if self.t <= self._delay + _ROUNDING:
            return False
        # A goal set is entered when the other nodes see it so, noise included.
        measured_error = problem.error(self.measured[: len(self.x)], self.k)
        if task.finished(measured_error) or self.t > self._time_limit():
            return True
        if self._disturbance.acting(self.t):
            return False
        at_setpoint = isinstance(task, Setpoint) and problem.arrived(self.x, self.k)
        if problem.moving(self.k):  # something that moves may yet drive it away
            return at_setpoint and self.t > WATCHED * problem.time_constant
        return at_setpoint or self._at_rest()

    def _time_limit(self) -> float:
        if self._problem.task.has_goal:
            return _GIVE_UP * self._problem.time_constant
        return _DISCOUNTED / self._problem.task.discount

    def _at_rest(self) -> bool:
        problem = self._problem
        velocity = problem.joint_model.flow(np.r_[self.x, self.k], self._u)[: len(self.x)]
        travel = np.abs(velocity) * problem.time_constant
        return bool(np.all(travel < _STALL * problem.space.widths))

    def _integrate(self, end: float) -> None:
        if end - self.t > _ROUNDING:
            model, w = self._problem.joint_model, self._disturbance.at(self.t, self.x, self.k)
            both, _ = model.advance(np.r_[self.x, self.k], self._u, end - self.t, w)
            self.x, self.k = both[: len(self.x)], both[len(self.x) :]
            self.t = end
        if not np.all(np.isfinite(np.r_[self.x, self.k])):
            raise ResultError(f"the simulated state diverged at t = {end:.4g} s")

    def _measure(self) -> list[float]:
        seen = self.x + self._noise * self._random.standard_normal(len(self.x))
        return seen.tolist() + (self.k.tolist() if self._moved else [])


class Simulation:
    """Holds the plant at its start until the loop is closed, then moves it. `now` is steady time.

    In lock-step, each answer to the current state moves time on by one control period, however
    long it took to come. Otherwise, and once the commands have timed out, `tick` moves it.
    """

    def __init__(self, problem: Problem, settings: Settings, lock_step: bool, now: float) -> None:
        self.plant = Plant(problem, settings)
        self.period = 1 / settings["rate"]
        self.started = self.timed_out = False
        self._settings, self._lock_step = settings, lock_step
        self._rest = rest_input(problem)
        self._ticked = now
        self._monitor_wait = settings["monitor_wait"]
        self._silence = 0.0
        self._first: tuple[Values, Label] | None = None

    def monitor_is_listening(self) -> None:
        """End the wait for a monitor."""
        self._monitor_wait = 0.0

    def command(self, u: Values, label: Label) -> None:
        """Take the input u, (m,). In lock-step, an answer to the current state moves time on."""
        if not self.started:
            if not label.stop:
                self._first = u, label
            return
        outdated = label.t not in (None, self.plant.t) and not self.timed_out
        if self._lock_step and (label.stop or outdated):
            return
        self._silence, self.timed_out = 0.0, False
        self.plant.hold(u)
        if self._lock_step:
            self.plant.advance(label.dt or self.period)

    def tick(self, now: float) -> None:
        """Call this every `period`. It starts the run, times commands out, and keeps real time."""
        # A stall of this process is neither motion of the plant nor silence of the controller.
        elapsed, self._ticked = min(now - self._ticked, _LONGEST_TICK * self.period), now
        if not self.started:
            self._monitor_wait -= elapsed
            if self._first and self._monitor_wait <= 0:
                self.started = True
                self.command(*self._first)
            return
        self._silence += elapsed
        if self._silence > self._settings["command_timeout"] and not self.timed_out:
            self.timed_out = True
            self.plant.hold(self._rest)
        if self.timed_out or not self._lock_step:
            left = (self._settings["duration"] or math.inf) - self.plant.t
            self.plant.advance(min(elapsed, left))

    def finished(self) -> bool:
        """Whether the run has lasted its `duration`, or has settled if that was asked for."""
        duration = self._settings["duration"]
        if duration and self.plant.t >= duration - _ROUNDING:
            return True
        return self._settings["until_settled"] and self.plant.settled()
