"""The network as a solver, with a fixed budget of work."""

from collections.abc import Iterator
from importlib.util import find_spec

import numpy as np

from sgsa_ros.errors import SgsaError
from sgsa_ros.policy.value import ValueFunction
from sgsa_ros.training.judge import Judge, Trial
from sgsa_ros.training.network.plan import LEAST_STEPS, Plan
from sgsa_ros.training.solver import Report, Solver

INSTALL = "install the extra `learn`, with `pip install jax optax`"
NAME = "network"
_UPDATES = 375  # for each state, of runs with the least steps
_MOST_STATES = 8  # more than these get no more updates
_UPDATE = 0.05  # units of work
_COMPILING = 30.0


def installed() -> bool:
    return all(find_spec(name) for name in ("jax", "optax"))


class Descent(Solver):
    """No other solver need follow if it had an LQR to start from, won, and left no run stuck."""

    def __init__(self, judge: Judge, report: Report) -> None:
        super().__init__(judge, report)
        if not installed():
            raise SgsaError(f"{self.problem.name}: training a network needs JAX; {INSTALL}")
        size = len(self.problem.states) + self.problem.ranged  # a range moves V's ridges about
        self._updates = _UPDATES * min(size, _MOST_STATES)

    @property
    def budget(self) -> float:
        return _COMPILING + _UPDATE * self._updates

    def candidates(self) -> Iterator[tuple[str, ValueFunction]]:
        if self.judge.baseline and _is_optimal(self.judge.baseline):
            return
        # A dearer LQR has rescued most starts, so the loop is far quicker than our steps. A network
        # then tends to chatter, and is worth that only to get round an obstacle.
        settled = self.judge.finished and self.judge.best and not _is_stuck(self.judge.best)
        if settled and not self.problem.training.basis:
            return
        from sgsa_ros.training.network.fit import Fit  # imports JAX

        self.report(NAME, 1.0, 0.0)
        plan = Plan.of(self.problem, self.judge.best)
        length = len(plan.steps) / LEAST_STEPS

        def report(change: float, updates: int) -> None:
            self.report(NAME, change, _UPDATE * updates * length)

        network = Fit(plan).descend(round(self._updates / length), report)
        yield NAME, ValueFunction(self.problem, network)
        trial = self.judge.trials[-1]
        won = self.judge.baseline and trial is self.judge.best
        self.judge.finished |= bool(won and not _is_stuck(trial))


def _is_stuck(trial: Trial) -> bool:
    return bool(np.isin(trial.outcomes, ("stalled", "cut off")).any())


def _is_optimal(plain: Trial) -> bool:
    """Whether min-norm's runs cost what its V says, which is the cost with no constraints."""
    promised = plain.value(np.array([run.x[0] for run in plain.runs]))
    return bool(plain.good.all() and np.allclose(plain.costs, promised, rtol=1e-3, atol=0))
