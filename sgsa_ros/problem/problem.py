"""The checked problem, and the scales that follow from it."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from sgsa_ros.errors import SgsaError
from sgsa_ros.problem.equations import Barrier, Equations
from sgsa_ros.problem.model import Model
from sgsa_ros.problem.regulator import Regulator

METHODS = ("refined", "sgsa", "min-norm")
ARRIVAL = 2e-3  # of the domain's width, on every axis


@dataclass(frozen=True)
class Training:
    """The file's `training` section; None leaves the choice to the trainer."""

    method: str | None = None
    degree: int | None = None
    cells: tuple[int, ...] | None = None


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise ∫ L(x, u) dt  subject to  x' = f + g u,  the barriers and the input limits."""

    name: str
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    text: str = field(repr=False)
    equations: Equations = field(repr=False)
    barriers: tuple[Barrier, ...] = field(repr=False)
    regulator: Regulator = field(repr=False)
    goal: np.ndarray = field(repr=False)  # (n,)
    domain: np.ndarray = field(repr=False)  # (n, 2)
    input_limits: np.ndarray = field(repr=False)  # (m, 2), infinite where there is none
    starts: np.ndarray = field(repr=False)  # (k, n)
    training: Training = field(repr=False)

    @cached_property
    def model(self) -> Model:
        return Model(self.equations, self.barriers, max_step=0.2 / self.fastest)

    @cached_property
    def widths(self) -> np.ndarray:
        return self.domain[:, 1] - self.domain[:, 0]

    @cached_property
    def clearances(self) -> np.ndarray:
        """A small but typical size of each h: the lowest decile of |h| over the domain."""
        h = np.nan_to_num(np.abs(self.model.h(self.equations.probes)))
        return np.array([np.quantile(row, 0.1) for row in h])

    @cached_property
    def input_scales(self) -> np.ndarray:
        """A typical size of each input."""
        diagonal = self.model.input_weights(self.goal)[:: len(self.inputs) + 1]
        return self.regulator.effort / np.sqrt(diagonal)

    @property
    def steady_input(self) -> np.ndarray:
        return self.regulator.steady_input

    @property
    def largest_gain(self) -> float:
        """In 1/s. A loop slower than this can step across a barrier within one period."""
        return max((gain for barrier in self.barriers for gain in barrier.gains), default=0.0)

    @property
    def fastest(self) -> float:
        """The largest pole or barrier gain, in 1/s."""
        return max(self.regulator.fastest, self.largest_gain)

    @cached_property
    def settling_time(self) -> float:
        """The slowest time constant of the closed loop at the goal, in seconds."""
        return float(-1 / np.linalg.eigvals(self.regulator.closed_loop).real.max())

    @property
    def rate(self) -> float:
        """A suggested loop rate in Hz: 25 times `fastest`, rounded up to 1, 2 or 5 times 10ᵏ."""
        least = 25 * self.fastest * (1 - 1e-9)
        decade = 10.0 ** math.floor(math.log10(least))
        return next(step * decade for step in (1, 2, 5, 10) if step * decade >= least)

    def distance(self, x: np.ndarray) -> np.ndarray:
        """From x, (n,) or (N, n), to the goal: the largest share of the domain's width."""
        return np.abs((np.asarray(x) - self.goal) / self.widths).max(axis=-1)

    def arrived(self, x: np.ndarray) -> bool:
        return bool(self.distance(x) <= ARRIVAL)

    def scatter(self, count: int, seed: int = 0) -> np.ndarray:
        """At least `count` Sobol points over the whole domain, (N, n), the same on every run."""
        from scipy.stats import qmc  # slow to import, and the controller never needs it

        n = len(self.states)
        points = qmc.Sobol(n, scramble=False).random_base2(math.ceil(math.log2(count)))
        shift = np.random.RandomState(seed).uniform(size=n)
        return self.domain[:, 0] + (points + shift) % 1 * self.widths

    def sample(self, count: int, seed: int = 0) -> np.ndarray:
        """Up to `count` states, (N, n), spread over the guaranteed part of the domain."""
        for factor in (4, 64, 1024):
            points = self.scatter(min(factor * count, 2**18), seed)
            points = points[self.model.guaranteed(points.T)]
            if len(points) >= count:
                break
        if len(points) == 0:
            raise SgsaError(f"{self.name}: almost none of the domain is safe; make it smaller")
        return points[:count]
