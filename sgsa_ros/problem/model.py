"""The problem's equations as NumPy functions: x is (n,) or (n, N), and u likewise."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property, partial

import numpy as np
import sympy as sp

from sgsa_ros.problem.barriers import BarrierFunction
from sgsa_ros.problem.dynamics import ControlAffineSystem
from sgsa_ros.problem.symbolic.codegen import Formula
from sgsa_ros.problem.symbolic.derivatives import jacobian


class Model:
    """Each formula is generated on first use, and wraps the angles before anything else."""

    def __init__(
        self,
        equations: ControlAffineSystem,
        barriers: Sequence[BarrierFunction],
        max_step: float,
        turns: Mapping[sp.Symbol, float] | None = None,
        surcharge: sp.Expr = sp.S.Zero,
    ) -> None:
        """`turns` gives the low end of each angle's turn. `surcharge` is added to the cost."""
        self._cost = equations.cost + surcharge
        self._equations, self._barriers, self._max_step = equations, barriers, max_step
        self._formula = partial(Formula, turns=turns)

    @cached_property
    def rates(self) -> Formula:
        """(x, u) -> the n entries of x', then the running cost."""
        e = self._equations
        return self._formula([e.x, e.u], [*e.flow, self._cost])

    @cached_property
    def _disturbed_rates(self) -> Formula:
        e = self._equations
        return self._formula([e.x, e.u, e.w], [*e.disturbed, self._cost])

    @cached_property
    def input_weights(self) -> Formula:
        """x -> the m² entries of R."""
        return self._formula([self._equations.x], self._equations.R)

    @cached_property
    def h(self) -> Formula:
        """x -> each barrier function's h, with no margin taken off."""
        return self._formula([self._equations.x], [barrier.h for barrier in self._barriers])

    @cached_property
    def psi(self) -> Formula:
        """x -> every ψ of every barrier."""
        return self._formula(
            [self._equations.x], [p for barrier in self._barriers for p in barrier.psi]
        )

    @cached_property
    def conditions(self) -> Formula:
        """(x, u) -> each barrier function's a·u + b."""
        e = self._equations
        return self._formula([e.x, e.u], [barrier.slack(e.u) for barrier in self._barriers])

    @cached_property
    def least_rates(self) -> Formula:
        """(x, u) -> the rate of each barrier function's last ψ, under the worst disturbance."""
        e = self._equations
        return self._formula([e.x, e.u], [barrier.least_rate(e.u) for barrier in self._barriers])

    @cached_property
    def _slopes(self) -> Formula:
        e = self._equations
        return self._formula([e.x, e.u], jacobian(e.flow, e.x, "dynamics"))

    def jacobian(self, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        """∂x'/∂x under a held u: (n, n) for one state, and (N, n, n) for N."""
        slopes = np.moveaxis(self._slopes(x, u), 0, -1)
        return slopes.reshape(*slopes.shape[:-1], len(x), len(x))

    @cached_property
    def _input_entries(self) -> Formula:
        return self._formula([self._equations.x], self._equations.g)

    def input_matrix(self, x: np.ndarray) -> np.ndarray:
        """g = ∂x'/∂u: (n, m) for one state, and (N, n, m) for N."""
        entries = np.moveaxis(self._input_entries(x), 0, -1)
        return entries.reshape(*entries.shape[:-1], *self._equations.g.shape)

    def flow(self, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        """x' = f + g u, with no disturbance."""
        return self.rates(x, u)[:-1]

    def cost(self, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        """The running cost L."""
        return self.rates(x, u)[-1]

    def in_safe_set(self, x: np.ndarray) -> np.ndarray:
        """Whether every ψ ≥ 0. Such a state is `guaranteed`, unless `Problem.no_guarantee`."""
        return np.asarray((self.psi(x) >= 0).all(axis=0))

    def advance(
        self, x: np.ndarray, u: np.ndarray, dt: float, w: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The state after `dt` seconds under a held u and w, and the cost, by classical RK4."""
        count = max(1, math.ceil(dt / self._max_step))
        step, x = dt / count, np.asarray(x, float)
        cost = np.zeros(x.shape[1:])
        rates, held = (self.rates, [u]) if w is None else (self._disturbed_rates, [u, w])
        with np.errstate(all="ignore"):
            for _ in range(count):
                k1 = rates(x, *held)
                k2 = rates(x + step / 2 * k1[:-1], *held)
                k3 = rates(x + step / 2 * k2[:-1], *held)
                k4 = rates(x + step * k3[:-1], *held)
                change = step / 6 * (k1 + 2 * (k2 + k3) + k4)
                x, cost = x + change[:-1], cost + change[-1]
        return x, cost
