"""The basis for a map: the eikonal solution over the plane, and the cost of turning to follow it.

    V = D(x, y) + W(θ − φ)

D is the cost of travel from the position (x, y) to the goal, and `training/eikonal` computes it.
φ is the bearing of −∇D, which is the way to go, and θ is the robot's heading. W is the cost of
turning through that angle. A robot that can move sideways has no W. Both are cubic `Table`s.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp

from sgsa_ros.policy.bases.base import Basis, Source, Stored
from sgsa_ros.problem import ControlProblem
from sgsa_ros.problem.symbolic.codegen import Formula, Program, spell
from sgsa_ros.problem.symbolic.table import Table

_LEVEL = 1e-100  # added to a slope, so that φ is defined even where D is flat


@dataclass(frozen=True, eq=False)
class Route(Basis):
    """The values of D on a square lattice, and of W over one turn."""

    group = "route"

    axes: tuple[int, int]  # the indices of the states x and y
    low: tuple[float, float]  # the position of the first node, in m
    step: float  # between nodes, in m
    travel: np.ndarray  # D, (nodes along x, nodes along y)
    turning: np.ndarray | None = None  # W, at evenly spaced angles from 0

    def at(self, problem: ControlProblem, x: np.ndarray, along: int | None = None) -> np.ndarray:
        if along not in self._formulas:
            states = problem.equations.x
            V = self._expression(problem, states)
            wanted = V if along is None else V.diff(states[along])
            self._formulas[along] = Formula([states], [wanted])
        return self._formulas[along](x.T)[0]

    def python(self, problem: ControlProblem, x: Sequence[str], wanted: Sequence[int]) -> Source:
        states, program = list(map(sp.Symbol, x)), Program("route")
        V = self._expression(problem, states)
        (slopes,) = program.share([[V.diff(states[i]) for i in wanted]])
        texts = dict(zip(wanted, map(spell, slopes)))
        return Source(program.lines(slopes, set()), texts, lookups=program.tables)

    def arrays(self) -> dict[str, np.ndarray]:
        arrays = {"lattice": np.array([*self.axes, *self.low, self.step]), "travel": self.travel}
        return arrays | {"turning": np.zeros(1) if self.turning is None else self.turning}

    @classmethod
    def read(cls, problem: ControlProblem, stored: Stored) -> "Route":
        i, j, x, y, step = stored("lattice", 5).tolist()
        turning, states = stored("turning", None), range(len(problem.states))
        if not (problem.maps and i in states and j in states and step > 0):
            raise ValueError("the route's lattice does not fit its problem")
        turns = problem.space.periodic.any() and turning.any()  # a lone zero stands for no W
        travel = stored("travel", None, None)
        return cls((int(i), int(j)), (x, y), step, travel, turning if turns else None)

    def describe(self) -> str:
        return "a route over {} × {} nodes".format(*self.travel.shape)

    def _expression(self, problem: ControlProblem, x: Sequence[sp.Symbol]) -> sp.Expr:
        position = [x[i] for i in self.axes]
        D = self._travel(*position)
        if self.turning is None:
            return D
        W = Table("turning", self.turning, (0.0,), (math.tau / len(self.turning),), (True,))
        bearing = sp.atan2(-D.diff(position[1]), _LEVEL - D.diff(position[0]))
        heading, *_ = problem.space.turns(x)
        return D + W(heading - bearing)

    @cached_property
    def _travel(self) -> Table:
        return Table("travel", self.travel, self.low, (self.step, self.step), (False, False))

    @cached_property
    def _formulas(self) -> dict[int | None, Formula]:
        """Those that `at` has made, by its `along`."""
        return {}
