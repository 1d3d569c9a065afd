"""The optimal control problem itself, with nothing of the file that it was read from."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, ClassVar, TypeVar

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from sgsa_ros.errors import SgsaError
from sgsa_ros.problem.attenuation import HInfinityDisturbance
from sgsa_ros.problem.barriers import Barrier, BarrierFunction, grouped
from sgsa_ros.problem.disturbances import Disturbance
from sgsa_ros.problem.dynamics import ControlAffineSystem
from sgsa_ros.problem.maps.barrier import MapBarrier
from sgsa_ros.problem.maps.free_space import FreeSpace
from sgsa_ros.problem.model import Model
from sgsa_ros.problem.parameters.definition import Parameter
from sgsa_ros.problem.parameters.parametric_model import ParametricModel
from sgsa_ros.problem.saturation import TanhSaturation, surcharge
from sgsa_ros.problem.setpoint.lqr import Lqr
from sgsa_ros.problem.state_space import StateSpace
from sgsa_ros.problem.symbolic.codegen import Formula
from sgsa_ros.problem.task import Task

METHODS = ("refined", "sgsa", "min-norm")
BASES = ("spline", "network", "polynomial")  # that the method "refined" can use
OUTSIDE_START_REGION = (
    "is outside `start_region`. The barriers hold there as anywhere, but it was neither trained "
    "for nor sampled, so a run may cost more or stall"
)
_STEP = 0.2  # of the quickest time constant: the longest step of `Model.advance`
# Commands in the quickest time constant, at the default rate. A held command then differs from
# continuous feedback by a few percent.
_COMMANDS = 25

_Same = TypeVar("_Same", bound="ControlProblem")


@dataclass(frozen=True)
class Training:
    """The file's `training` section; None leaves the choice to the trainer."""

    method: str | None = None
    degree: int | None = None
    cells: tuple[int, ...] | None = None
    basis: str | None = None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ControlProblem:
    """Minimise ∫ L(x, u) dt  subject to  x' = f + g u,  the barriers and the input limits.

    This is what the law and the simulator need. `equations`, `barrier_functions` and `task` have
    the `parameters` at rest at their defaults, and `parametric` has them as symbols. A method's `k`
    is their values, (..., K), and by default the defaults.
    """

    name: str
    space: StateSpace
    inputs: tuple[str, ...]
    input_limits: np.ndarray  # (m, 2), infinite where there is none
    equations: ControlAffineSystem
    barrier_functions: tuple[BarrierFunction, ...]  # of all the `barriers`, one after another
    task: Task
    disturbances: tuple[Disturbance, ...]
    attenuation: HInfinityDisturbance | None
    saturation: dict[int, TanhSaturation]  # by input; empty unless the file asks for it
    maps: dict[str, MapBarrier]  # by barrier
    training: Training
    start_region: np.ndarray | None = None  # (n, 2), where runs begin; None for anywhere
    parameters: tuple[Parameter, ...] = ()
    with_parameters: ParametricModel | None = None  # read `parametric`, which is never None
    augmented: "AugmentedProblem | None" = None  # read `trained` and `range_axes` likewise
    ranged: int = 0  # of the last states: those that stand for a parameter's range
    no_guarantee: str = ""  # why no state at all is `guaranteed`, if the constraints are in doubt

    _none_is_safe: ClassVar[str] = "almost none of the domain is safe; make it smaller"

    def __repr__(self) -> str:
        names = f"name={self.name!r}, states={self.states!r}, inputs={self.inputs!r}"
        return f"{type(self).__name__}({names})"

    @property
    def states(self) -> tuple[str, ...]:
        return self.space.names

    @property
    def domain(self) -> np.ndarray:
        return self.space.bounds

    @property
    def goal(self) -> np.ndarray:
        return self.task.point

    @property
    def steady_input(self) -> np.ndarray:
        return self.task.steady_input

    @property
    def input_scales(self) -> np.ndarray:
        """(m,): a typical size of each input."""
        return self.task.effort

    @property
    def lqr(self) -> Lqr:
        if self.task.lqr is None:
            raise SgsaError(f"{self.name}: has no equilibrium to settle at, and so no LQR")
        return self.task.lqr

    @cached_property
    def barriers(self) -> tuple[Barrier, ...]:
        """The file's own, in its order. What a user is told of h has one entry for each."""
        return grouped(self.barrier_functions)

    def least_by_barrier(self, h: np.ndarray) -> np.ndarray:
        """From (..., barrier functions) to (..., barriers). An undefined h stays undefined."""
        firsts = [barrier.indices.start for barrier in self.barriers]
        return np.minimum.reduceat(h, firsts, axis=-1) if firsts else h

    @cached_property
    def acting_inputs(self) -> list[int]:
        """The indices of the inputs that appear in some barrier's constraint."""
        return sorted({j for barrier in self.parametric.barrier_functions for j in barrier.inputs})

    # The equations as functions of numbers.

    @cached_property
    def model(self) -> Model:
        """With the parameters at rest at their defaults."""
        return self._model(self.equations, self.barrier_functions)

    @cached_property
    def joint_model(self) -> Model:
        """Its states are followed by the parameters, which move at their rates."""
        parametric = self.parametric
        return (
            self._model(parametric.equations, parametric.barrier_functions)
            if self.parameters
            else self.model
        )

    def _model(self, equations: ControlAffineSystem, barriers: Sequence[BarrierFunction]) -> Model:
        more = surcharge(self.saturation, equations.u, equations.R)
        return Model(equations, barriers, _STEP / self.fastest, self.space.turns(equations.x), more)

    @cached_property
    def opposition(self) -> Formula:
        """x -> the n·D entries of the H∞ disturbance's effect S; none without `attenuation`."""
        e = self.equations
        return Formula([e.x], self.attenuation.effect(e) if self.attenuation else [])

    # Parameters.

    @cached_property
    def parametric(self) -> ParametricModel:
        """The equations, barriers and goal in terms of the parameters; there may be none."""
        return self.with_parameters or ParametricModel.fixed(
            self.equations, self.barrier_functions, self.goal
        )

    @cached_property
    def defaults(self) -> np.ndarray:
        """(K,)."""
        return np.array([p.default for p in self.parameters])

    def goal_at(self, k: ArrayLike | None = None) -> np.ndarray:
        """The goal, (..., n), which a parameter or its rate may move."""
        if not self.parameters:
            return self.goal
        return self.parametric.goal_at(np.transpose(self.defaults if k is None else k)).T

    def moving(self, k: ArrayLike) -> bool:
        """Whether any parameter changes from these values, (K,)."""
        return bool(self.parameters) and bool(self.parametric.rates(k).any())

    @cached_property
    def steering(self) -> tuple[Parameter, ...]:
        """The parameters that move the goal."""
        goal = sp.Tuple(*self.parametric.goal)
        return tuple(p for p in self.parameters if goal.has(p.symbol))

    @cached_property
    def guarded_parameters(self) -> frozenset[str]:
        """The names of those that some barrier's h or constraint depends on."""
        parts = [part for b in self.parametric.barrier_functions for part in (b.h, b.b, *b.a)]
        used = set().union(*(part.free_symbols for part in parts))
        return frozenset(p.name for p in self.parameters if p.symbol in used)

    # What V is trained on.

    @cached_property
    def trained(self) -> "TrainingProblem":
        """The problem that V solves. Its states are the `coordinates`."""
        return self.augmented.problem if self.augmented else TrainingProblem.of(self)

    @property
    def range_axes(self) -> tuple[sp.Expr, ...]:
        """The further states of `trained`, in terms of the parameters."""
        return self.augmented.axes if self.augmented else ()

    def coordinates(self, x: np.ndarray, k: ArrayLike | None = None) -> np.ndarray:
        """Where V is read for the states x (N, n) and one k: V moves with the goal."""
        z = self.space.wrap(x - (self.goal_at(k) - self.goal))
        ends = self.trained.domain[len(self.states) :].T
        further = self._range_values(self.defaults if k is None else k).clip(*ends)
        return np.c_[z, np.tile(further, (len(z), 1))]

    @cached_property
    def _range_values(self) -> Formula:
        return Formula([[p.symbol for p in self.parameters]], self.range_axes)

    # Time scales.

    @property
    def largest_gain(self) -> float:
        """In 1/s. A loop slower than this can step across a barrier within one period."""
        return max(
            (gain for barrier in self.barrier_functions for gain in barrier.gains), default=0.0
        )

    @property
    def fastest(self) -> float:
        """The largest pole or barrier gain, in 1/s."""
        return max(self.task.fastest, self.largest_gain)

    @property
    def time_constant(self) -> float:
        """The slowest one of the closed loop, in seconds."""
        return self.task.time_constant

    @property
    def rate(self) -> float:
        """A suggested loop rate in Hz, rounded up to 1, 2 or 5 times a power of ten."""
        least = _COMMANDS * self.fastest * (1 - 1e-9)
        decade = 10.0 ** math.floor(math.log10(least))
        return next(step * decade for step in (1, 2, 5, 10) if step * decade >= least)

    # States.

    def error(self, x: ArrayLike, k: ArrayLike | None = None) -> np.ndarray:
        """x − goal for x of shape (..., n), with each angle taken the short way round."""
        return self.space.difference(x, self.goal_at(k))

    def distance(self, x: np.ndarray) -> np.ndarray:
        """From x, (n,) or (N, n), to the task's target: the largest share of the domain's width."""
        gaps = np.maximum(np.abs(self.error(x)) - self.task.target, 0)
        return (gaps / self.space.widths).max(axis=-1)

    def arrived(self, x: ArrayLike, k: ArrayLike | None = None) -> bool:
        return bool(self.task.arrived(self.error(x, k)))

    @cached_property
    def free_space(self) -> FreeSpace | None:
        """Where a robot fits on the problem's maps, if it has any."""
        return FreeSpace.of(
            self.space, self.equations.x, self.barrier_functions, self.task, self.maps
        )

    def cut_off(self, x: np.ndarray) -> np.ndarray:
        """For the states x (N, n), whether a map leaves no way to the goal that is wide enough."""
        return self.free_space.cut_off(x) if self.free_space else np.zeros(len(x), bool)

    @cached_property
    def at_start(self: _Same) -> _Same:
        """The same problem with `start_region` for its domain, from which to draw starts."""
        if self.start_region is None:
            return self
        view, space = copy.copy(self), replace(self.space, bounds=self.start_region)
        vars(view).update(space=space, start_region=None, free_space=self.free_space)
        vars(view)["_none_is_safe"] = "almost none of `start_region` is in the guaranteed set"
        return view

    def in_start_region(self, x: ArrayLike) -> np.ndarray:
        """For x of shape (..., n). With no `start_region`, every state is."""
        x = self.at_start.space.wrap(x)
        low, high = (-np.inf, np.inf) if self.start_region is None else self.start_region.T
        return np.asarray(((low <= x) & (x <= high)).all(axis=-1))

    def sample(self, count: int, seed: int = 0) -> np.ndarray:
        """Up to `count` states, (N, n), spread over the safe set within the domain.

        None is `cut_off` from the goal. Raises `SgsaError` if no such state is found.
        """
        for factor in (4, 64, 1024):
            points = self.space.scatter(min(factor * count, 2**18), seed)
            points = points[self.model.in_safe_set(points.T) & ~self.cut_off(points)]
            if len(points) >= count:
                break
        if len(points) == 0:
            raise SgsaError(f"{self.name}: {self._none_is_safe}")
        return points[:count]


class TrainingProblem(ControlProblem):
    """What a solver gets. It has no parameters: the range of one is a state that never moves."""

    @classmethod
    def of(cls, problem: ControlProblem, **changes: Any) -> "TrainingProblem":
        """`problem` with its parameters at their defaults, and then with `changes`."""
        values = {field.name: getattr(problem, field.name) for field in fields(cls)}
        values.update(parameters=(), with_parameters=None, augmented=None)
        return cls(**values | changes)

    @property
    def trained(self) -> "TrainingProblem":
        return self


@dataclass(frozen=True, eq=False)
class AugmentedProblem:
    """`problem` has one more state for each of `axes`, which give its value from the parameters."""

    problem: TrainingProblem
    axes: tuple[sp.Expr, ...]
