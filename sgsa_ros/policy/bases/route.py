"""The basis for a map: a table over the plane, and the cost of not facing down its slope."""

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

_LEVEL = 1e-100  # added to a slope, so that the way down has a bearing even where there is none


@dataclass(frozen=True, eq=False)
class Route(Basis):
    """V = D(x, y) + W(θ − φ),  where φ is the bearing of −∇D.

    D is the cost of `travel` from a position, and W that of `turning` onto the way, over one turn.
    A robot that can move sideways has no W.
    """

    group = "route"

    axes: tuple[int, int]
    low: tuple[float, float]
    step: float
    travel: np.ndarray
    turning: np.ndarray | None = None

    def at(self, problem: ControlProblem, x: np.ndarray, along: int | None = None) -> np.ndarray:
        if along not in self._formulas:
            states = problem.equations.x
            V = self._expression(problem, states)
            self._formulas[along] = Formula(
                [states], [V if along is None else V.diff(states[along])]
            )
        return self._formulas[along](x.T)[0]

    def python(self, problem: ControlProblem, x: Sequence[str], wanted: Sequence[int]) -> Source:
        lines, slopes, tables = self._gradient(problem, x, wanted)
        return Source(lines, slopes, {table.name: table.scalar for table in tables})

    def c(self, problem: ControlProblem, x: Sequence[str], wanted: Sequence[int]) -> Source:
        lines, slopes, tables = self._gradient(problem, x, wanted)
        pieces = [table.c() for table in tables]
        arrays = {name: array for _, held in pieces for name, array in held.items()}
        return Source(lines, slopes, functions="\n".join(text for text, _ in pieces), tables=arrays)

    def arrays(self) -> dict[str, np.ndarray]:
        arrays = {"lattice": np.array([*self.axes, *self.low, self.step]), "travel": self.travel}
        return arrays | {"turning": np.zeros(1) if self.turning is None else self.turning}

    @classmethod
    def read(cls, problem: ControlProblem, stored: Stored) -> "Route":
        i, j, x, y, step = stored("lattice", 5).tolist()
        turning, states = stored("turning", None), range(len(problem.states))
        if not (problem.maps and i in states and j in states and step > 0):
            raise ValueError("the route's lattice does not fit its problem")
        turns = problem.space.angles and turning.any()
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
        return D + W(x[problem.space.angles[0]] - bearing)

    def _gradient(
        self, problem: ControlProblem, x: Sequence[str], wanted: Sequence[int]
    ) -> tuple[list[str], dict[int, str], list[Table]]:
        states, program = list(map(sp.Symbol, x)), Program("route")
        V = self._expression(problem, states)
        (slopes,) = program.share([[V.diff(states[i]) for i in wanted]])
        return program.lines(slopes, set()), dict(zip(wanted, map(spell, slopes))), program.tables

    @cached_property
    def _travel(self) -> Table:
        return Table("travel", self.travel, self.low, (self.step, self.step), (False, False))

    @cached_property
    def _formulas(self) -> dict[int | None, Formula]:
        return {}
