"""The network as a solver, with a fixed budget of work."""

import re
from importlib import metadata
from importlib.util import find_spec

import numpy as np

from sgsa_ros.errors import SgsaError
from sgsa_ros.policy.value import ValueFunction
from sgsa_ros.problem import TrainingProblem
from sgsa_ros.training.candidate import Candidate
from sgsa_ros.training.network.plan import Plan
from sgsa_ros.training.network.settings import DEFAULTS, Settings
from sgsa_ros.training.solver import Candidates, Report, Solver, WarmStart

# As in setup.py. `jnp.unstack` came with that JAX, and our tests pass on both of these.
OLDEST = {"jax": "0.4.27", "optax": "0.2.0"}
_OLDEST_NUMPY = "1.22"  # that this JAX accepts
_NAME = "network"  # in the policy's record
_UPDATE_WORK = 0.05  # these two are rough, and only the progress bar uses them
_COMPILING_WORK = 30.0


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


class NetworkDescent(Solver):
    """One candidate. The warm start's latest result, if any, shows how long a run takes.

    Raises `SgsaError` without JAX.
    """

    def __init__(self, problem: TrainingProblem, settings: Settings = DEFAULTS) -> None:
        super().__init__(problem)
        if not installed():
            raise SgsaError(f"{problem.name}: training a network needs JAX; {how_to_install()}")
        self.settings = settings
        size = len(problem.states) + problem.ranged  # a range counts twice: it moves V's ridges
        self._updates = settings.updates_per_state * min(size, settings.most_states)

    @property
    def budget(self) -> float:
        return _COMPILING_WORK + _UPDATE_WORK * self._updates

    def candidates(self, start: WarmStart, report: Report) -> Candidates:
        from sgsa_ros.training.network.fit import Fit  # imports JAX

        report(_NAME, 1.0, 0.0)
        plan = Plan.of(self.problem, start.latest, self.settings)
        length = len(plan.steps) / self.settings.least_steps

        def report_updates(change: float, updates: int) -> None:
            report(_NAME, change, _UPDATE_WORK * updates * length)

        network = Fit(plan).descend(round(self._updates / length), report_updates)
        yield Candidate(_NAME, ValueFunction(self.problem, network))
