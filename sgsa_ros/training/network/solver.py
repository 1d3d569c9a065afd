"""The network as a solver, with a fixed budget of work."""

import re
from collections.abc import Iterator
from importlib import metadata
from importlib.util import find_spec

import numpy as np

from sgsa_ros.errors import SgsaError
from sgsa_ros.policy.value import ValueFunction
from sgsa_ros.training.network.plan import LEAST_STEPS, Plan
from sgsa_ros.training.selection import CandidateResult, Selector
from sgsa_ros.training.solver import Report, Solver

# As in setup.py. `jnp.unstack` came with that JAX, and our tests pass on both of these.
OLDEST = {"jax": "0.4.27", "optax": "0.2.0"}
_OLDEST_NUMPY = "1.22"  # that this JAX accepts
NAME = "network"
_UPDATES = 375  # for each state, of runs with the least steps
_MOST_STATES = 8  # more than these get no more updates
_UPDATE = 0.05  # units of work
_COMPILING = 30.0


def installed() -> bool:
    """Whether JAX and optax are both there. A JAX that is too old to run our code is as none."""
    return all(map(find_spec, OLDEST)) and not _is_too_old("jax")


def how_to_install() -> str:
    """Advice that keeps the NumPy in use.

    Left to itself, pip takes the newest JAX and upgrades NumPy for it. A system's h5py and ROS's
    messages are compiled against the old one, so then no policy loads and no node starts.
    """
    wanted = " ".join(f'"{name}>={version}"' for name, version in OLDEST.items())
    if _release(np.__version__) < _release(_OLDEST_NUMPY):
        return (
            f"JAX needs a newer NumPy than this {np.__version__}, and an upgrade would break ROS, "
            "so train in a separate virtual environment with the extra `learn`; the policy file "
            "then runs here"
        )
    return (
        f"install the extra `learn` with `pip install {wanted} numpy=={np.__version__}`, which "
        "keeps the NumPy that ROS and h5py need"
    )


def _is_too_old(name: str) -> bool:
    try:
        return _release(metadata.version(name)) < _release(OLDEST[name])
    except metadata.PackageNotFoundError:  # it runs from its source, and gives no version
        return False


def _release(version: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", version)[:3]]


class Descent(Solver):
    """No other solver need follow if it had an LQR to start from, won, and left no run stuck."""

    def __init__(self, judge: Selector, report: Report) -> None:
        super().__init__(judge, report)
        if not installed():
            need = f"training a network needs JAX; {how_to_install()}"
            raise SgsaError(f"{self.problem.name}: {need}")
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


def _is_stuck(trial: CandidateResult) -> bool:
    return bool(np.isin(trial.outcomes, ("stalled", "cut off")).any())


def _is_optimal(plain: CandidateResult) -> bool:
    """Whether min-norm's runs cost what its V says, which is the cost with no constraints."""
    promised = plain.value(np.array([run.x[0] for run in plain.runs]))
    return bool(plain.good.all() and np.allclose(plain.costs, promised, rtol=1e-3, atol=0))
