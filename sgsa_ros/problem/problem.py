"""The checked problem, and the scales that follow from it."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from sgsa_ros.errors import SgsaError
from sgsa_ros.problem.attenuation import Opponent
from sgsa_ros.problem.codegen import Formula
from sgsa_ros.problem.disturbances import Disturbance
from sgsa_ros.problem.equations import Barrier, Equations
from sgsa_ros.problem.goal import ARRIVAL, Goal
from sgsa_ros.problem.live import Live
from sgsa_ros.problem.maps.barrier import MapBarrier
from sgsa_ros.problem.maps.floor import Floor
from sgsa_ros.problem.model import Model
from sgsa_ros.problem.parameters import Parameter
from sgsa_ros.problem.regulator import Regulator
from sgsa_ros.problem.runtime import into_turn
from sgsa_ros.problem.saturation import Curve, surcharge

if TYPE_CHECKING:
    from sgsa_ros.problem.lift import Lift

__all__ = ["ARRIVAL", "BASES", "METHODS", "Problem", "Training"]

METHODS = ("refined", "sgsa", "min-norm")
BASES = ("spline", "network", "polynomial")  # that the method "refined" can use


@dataclass(frozen=True)
class Training:
    """The file's `training` section; None leaves the choice to the trainer."""

    method: str | None = None
    degree: int | None = None
    cells: tuple[int, ...] | None = None
    basis: str | None = None


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise ∫ L(x, u) dt  subject to  x' = f + g u,  the barriers and the input limits.

    Its equations, barriers and task have the `parameters` at rest at their defaults; `live` has
    them as symbols. A method's `k` is their values, (..., K), and by default the defaults.

    Attributes
    ----------
    name : str
    states, inputs : tuple of str
        The n and m names, in the order of every array.
    goal : (n,) array
    domain : (n, 2) array
        Each state's low and high end, between which V is trained.
    input_limits : (m, 2) array
        Infinite where there is none.
    starts : (N, n) array
        The file's initial states.
    """

    name: str
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    text: str = field(repr=False)
    equations: Equations = field(repr=False)
    barriers: tuple[Barrier, ...] = field(repr=False)
    task: Goal = field(repr=False)
    domain: np.ndarray = field(repr=False)  # (n, 2)
    input_limits: np.ndarray = field(repr=False)  # (m, 2), infinite where there is none
    starts: np.ndarray = field(repr=False)  # (k, n)
    training: Training = field(repr=False)
    angles: tuple[int, ...] = field(default=(), repr=False)  # the states that wrap
    notes: tuple[str, ...] = field(default=(), repr=False)  # hints for whoever wrote the file
    # Why it must not be trained. The reader lets these through so that a saved policy still loads.
    defects: tuple[str, ...] = field(default=(), repr=False)
    # Why no state at all is `guaranteed`. It is empty unless the constraints are in doubt.
    no_guarantee: str = field(default="", repr=False)
    parameters: tuple[Parameter, ...] = field(default=(), repr=False)
    disturbances: tuple[Disturbance, ...] = field(default=(), repr=False)
    opponent: Opponent | None = field(default=None, repr=False)  # under `attenuation`
    curves: dict[int, Curve] = field(default_factory=dict, repr=False)  # under `saturation`
    live: Live | None = field(default=None, repr=False)  # None if there is no parameter
    lift: "Lift | None" = field(default=None, repr=False)  # likewise
    ranged: int = field(default=0, repr=False)  # of the last states: parameters of a `Lift`
    format_needed: int = field(default=1, repr=False)  # the oldest policy format that can hold it
    # What the text alone does not give, such as a map. The policy file keeps them beside it.
    arrays: dict[str, np.ndarray] = field(default_factory=dict, repr=False)
    maps: dict[str, MapBarrier] = field(default_factory=dict, repr=False)  # by barrier

    @property
    def goal(self) -> np.ndarray:
        return self.task.point

    @property
    def regulator(self) -> Regulator:
        if self.task.regulator is None:
            raise SgsaError(f"{self.name}: has no equilibrium to settle at, and so no LQR")
        return self.task.regulator

    @cached_property
    def model(self) -> Model:
        return self._model(self.equations, self.barriers)

    @cached_property
    def live_model(self) -> Model:
        """Its states end with the parameters, which move at their rates."""
        return self._model(self.live.equations, self.live.barriers) if self.live else self.model

    def _model(self, equations: Equations, barriers: tuple[Barrier, ...]) -> Model:
        turns = {equations.x[i]: float(self.domain[i, 0]) for i in self.angles}
        more = surcharge(self.curves, equations.u, equations.R)
        return Model(equations, barriers, 0.2 / self.fastest, turns, more)

    @cached_property
    def opposition(self) -> Formula:
        """x -> the n·D entries of the opponent's S; none without `attenuation`."""
        e = self.equations
        return Formula([e.x], self.opponent.effect(e) if self.opponent else [])

    @property
    def trained(self) -> "Problem":
        """The problem that V solves. It has no parameters, and its states are `coordinates`."""
        return self.lift.problem if self.lift else self

    @cached_property
    def defaults(self) -> np.ndarray:
        return np.array([p.default for p in self.parameters])

    def goal_at(self, k: ArrayLike | None = None) -> np.ndarray:
        """The goal, (..., n), which a parameter or its rate may move."""
        if self.live is None:
            return self.goal
        return self.live.goal_at(np.transpose(self.defaults if k is None else k)).T

    def coordinates(self, x: np.ndarray, k: ArrayLike | None = None) -> np.ndarray:
        """Where V is read for the states x (N, n) and one k: V moves with the goal."""
        z = self.wrap(x - (self.goal_at(k) - self.goal))
        ends = self.trained.domain[len(self.states) :].T
        further = self._axes(self.defaults if k is None else k).clip(*ends)
        return np.c_[z, np.tile(further, (len(z), 1))]

    @cached_property
    def _axes(self) -> Formula:
        return Formula([[p.symbol for p in self.parameters]], self.lift.axes if self.lift else ())

    def moving(self, k: ArrayLike) -> bool:
        """Whether any parameter changes from these values, (K,)."""
        return self.live is not None and bool(self.live.rates(k).any())

    @cached_property
    def steering(self) -> tuple[Parameter, ...]:
        """The parameters that move the goal."""
        goal = self.live.goal if self.live else ()
        return tuple(p for p in self.parameters if any(entry.has(p.symbol) for entry in goal))

    @property
    def settled(self) -> bool:
        """Whether each barrier has its row. One without `alpha` gets it in training."""
        return all(barrier.gains for barrier in self.barriers)

    @cached_property
    def guarded_parameters(self) -> frozenset[str]:
        """The names of those that some barrier's h or condition depends on."""
        parts = [part for b in (self.live or self).barriers for part in (b.h, b.b, *b.a)]
        used = set().union(*(part.free_symbols for part in parts))
        return frozenset(p.name for p in self.parameters if p.symbol in used)

    @cached_property
    def widths(self) -> np.ndarray:
        return self.domain[:, 1] - self.domain[:, 0]

    @property
    def input_scales(self) -> np.ndarray:
        """A typical size of each input."""
        return self.task.effort

    @property
    def steady_input(self) -> np.ndarray:
        return self.task.steady_input

    @property
    def largest_gain(self) -> float:
        """In 1/s. A loop slower than this can step across a barrier within one period."""
        return max((gain for barrier in self.barriers for gain in barrier.gains), default=0.0)

    @property
    def fastest(self) -> float:
        """The largest pole or barrier gain, in 1/s."""
        return max(self.task.fastest, self.largest_gain)

    @property
    def settling_time(self) -> float:
        """The slowest time constant of the closed loop, in seconds."""
        return self.task.settling_time

    @property
    def rate(self) -> float:
        """A suggested loop rate in Hz: 25 times `fastest`, rounded up to 1, 2 or 5 times 10ᵏ."""
        least = 25 * self.fastest * (1 - 1e-9)
        decade = 10.0 ** math.floor(math.log10(least))
        return next(step * decade for step in (1, 2, 5, 10) if step * decade >= least)

    def wrap(self, x: np.ndarray) -> np.ndarray:
        """A copy of x, (..., n), with each angle brought into its turn of the domain."""
        x = np.array(x, float)
        for i in self.angles:
            x[..., i] = into_turn(x[..., i], self.domain[i, 0])
        return x

    def error(self, x: np.ndarray, k: ArrayLike | None = None) -> np.ndarray:
        """x − goal for x of shape (..., n), with each angle taken the short way round."""
        error = np.asarray(x, float) - self.goal_at(k)
        for i in self.angles:
            error[..., i] = into_turn(error[..., i], -math.pi)
        return error

    def distance(self, x: np.ndarray) -> np.ndarray:
        """From x, (n,) or (N, n), to the goal: the largest share of the domain's width.

        It is zero within a goal set.
        """
        gaps = np.abs(self.error(x))
        if self.task.stops:
            gaps = np.maximum(gaps - self.task.tolerance, 0)
        return (gaps / self.widths).max(axis=-1)

    def arrived(self, x: np.ndarray, k: ArrayLike | None = None) -> bool:
        return self.task.ends and bool((np.abs(self.error(x, k)) <= self.task.tolerance).all())

    @cached_property
    def floor(self) -> Floor | None:
        return Floor.of(self) if self.maps else None

    def cut_off(self, x: np.ndarray) -> np.ndarray:
        """For the states x (N, n), whether a map leaves no way to the goal that is wide enough."""
        return self.floor.cut_off(x) if self.floor else np.zeros(len(x), bool)

    def scatter(self, count: int, seed: int = 0) -> np.ndarray:
        """At least `count` Sobol points over the whole domain, (N, n), the same on every run."""
        from scipy.stats import qmc  # slow to import, and the controller never needs it

        n = len(self.states)
        points = qmc.Sobol(n, scramble=False).random_base2(math.ceil(math.log2(count)))
        shift = np.random.RandomState(seed).uniform(size=n)
        return self.domain[:, 0] + (points + shift) % 1 * self.widths

    def sample(self, count: int, seed: int = 0) -> np.ndarray:
        """Up to `count` states, (N, n), spread over the safe set within the domain.

        None is `cut_off` from the goal.
        """
        for factor in (4, 64, 1024):
            points = self.scatter(min(factor * count, 2**18), seed)
            points = points[self.model.in_safe_set(points.T) & ~self.cut_off(points)]
            if len(points) >= count:
                break
        if len(points) == 0:
            raise SgsaError(f"{self.name}: almost none of the domain is safe; make it smaller")
        return points[:count]
