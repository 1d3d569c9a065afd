"""The problem with its parameters as symbols: what the law and the simulator evaluate."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp

from sgsa_ros.problem.barriers import BarrierFunction
from sgsa_ros.problem.dynamics import ControlAffineSystem
from sgsa_ros.problem.symbolic.codegen import Formula


@dataclass(frozen=True, eq=False)
class ParametricModel:
    """The states of `equations` end with the parameters k, whose dynamics are their rates.

    So every derivative that a barrier takes along the flow has the rates in it.
    """

    equations: ControlAffineSystem
    barrier_functions: tuple[BarrierFunction, ...]
    goal: tuple[sp.Expr, ...]  # (n,) in k
    steady_input: tuple[sp.Expr, ...] | None  # (m,) in k; None unless the goal is an equilibrium

    @classmethod
    def fixed(
        cls, equations: ControlAffineSystem, barriers: tuple[BarrierFunction, ...], goal: np.ndarray
    ) -> "ParametricModel":
        """Of a problem that has no parameter."""
        return cls(equations, barriers, tuple(map(sp.Float, goal.tolist())), None)

    @cached_property
    def rates(self) -> Formula:
        """k -> its time derivative."""
        e, n = self.equations, len(self.goal)
        return Formula([e.x[n:]], e.flow[n:])

    @cached_property
    def goal_at(self) -> Formula:
        """k -> the goal."""
        return Formula([self.equations.x[len(self.goal) :]], self.goal)
