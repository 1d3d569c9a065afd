"""What a policy answers at one state."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sgsa_ros.policy.codegen.status import INFEASIBLE, NOT_GUARANTEED, OUT_OF_DOMAIN, OUT_OF_RANGE


class Step:
    """The law's answer at one state, for m inputs and k barriers.

    Attributes
    ----------
    u : (m,) array
        The input. `command` is the same as a tuple.
    h : (k,) array
        Each barrier's value. `clearances` is the same as a tuple.
    active : (k,) array of bool
        Which barriers changed the input.
    feasible, in_domain, guaranteed : bool
        The status. All three are true in normal running.
    in_range : bool
        Whether V was trained for these parameters.
    arrived : bool
        Whether the state is at the goal.
    """

    __slots__ = ("command", "clearances", "_active", "_status", "_x", "_at_goal")

    def __init__(
        self,
        u: list[float],
        h: list[float],
        active: list[int],
        status: int,
        x: Any = None,
        at_goal: Callable[[Any], bool] = bool,
    ) -> None:
        """`arrived` is `at_goal(x)`. It is worked out only on demand, to keep a step quick."""
        self.command, self.clearances = tuple(u), tuple(h)
        self._active, self._status = active, status
        self._x, self._at_goal = x, at_goal

    @property
    def u(self) -> np.ndarray:
        """The input, always finite and within its limits."""
        return np.array(self.command)

    @property
    def h(self) -> np.ndarray:
        """Each barrier's h as the file writes it: the law keeps it at or above its margin."""
        return np.array(self.clearances)

    @property
    def active(self) -> np.ndarray:
        """Per barrier, whether it changed the input."""
        return np.array(self._active, bool)

    @property
    def feasible(self) -> bool:
        """Whether `u` meets every barrier:  a·u + b ≥ −10⁻¹⁰ (Σ|aⱼuⱼ| + |b|).

        If not, no such input was found, and `u` violates them least.
        """
        return not self._status & INFEASIBLE

    @property
    def in_domain(self) -> bool:
        """Whether x is inside the training domain. If not, the policy pulls back towards it."""
        return not self._status & OUT_OF_DOMAIN

    @property
    def in_range(self) -> bool:
        """Whether each parameter is within its `range`, or at its default if it has none.

        If not, the barriers, the dynamics and the goal still use the true values, but the cost may
        be above the best, and an obstacle that V does not know of may hold the run up.
        """
        return not self._status & OUT_OF_RANGE

    @property
    def guaranteed(self) -> bool:
        """Whether h is sure to stay at or above its margin for as long as each step is feasible.

        That is so where every ψ ≥ 0. It is so nowhere if a computed safe set could not be proved
        invariant, or if the policy was saved with a faulty constraint; `sgsa info` then says why.
        """
        return not self._status & NOT_GUARANTEED

    @property
    def arrived(self) -> bool:
        """Whether x is in the goal set, or within 0.2% of the domain's width of an equilibrium.

        It is never true in a task with no end. At an equilibrium, `u` holds the state there. In a
        goal set the task is over: `u` still meets the barriers and the limits, but it need not be
        zero or keep the state in the set, so stop the machine or hand it on.
        """
        return self._at_goal(self._x)

    def __reduce__(self) -> tuple[type, tuple]:
        """A pickle cannot hold the problem, so `arrived` itself stands for x, under `bool`."""
        return Step, (self.command, self.clearances, self._active, self._status, self.arrived)

    def __repr__(self) -> str:
        names = ("u", "h", "active", "feasible", "in_domain", "in_range", "guaranteed", "arrived")
        return f"Step({', '.join(f'{name}={getattr(self, name)}' for name in names)})"
