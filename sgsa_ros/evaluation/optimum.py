"""The best open-loop cost from a start, under the same barrier conditions and limits.

Hermite–Simpson collocation, solved by IPOPT from several guesses, with the LQR's cost after the
horizon. The problem is not convex, so the result is the best that was found, not a bound.
"""

from collections.abc import Sequence
from types import ModuleType
from typing import Any

import numpy as np
from scipy.interpolate import interp1d

from sgsa_ros.errors import SgsaError
from sgsa_ros.evaluation.rollout import Rollout
from sgsa_ros.problem import Problem

_INTERVALS = 80
_DETOURS = 6
_IPOPT = {"print_level": 0, "sb": "yes", "max_iter": 300, "tol": 1e-7, "mu_init": 1e-3}


def require_casadi() -> ModuleType:
    try:
        import casadi
    except ImportError:
        raise SgsaError("the open-loop optimum needs CasADi: pip install casadi") from None
    return casadi


class Optimum:
    """One collocation problem for every start. Its variables are scaled to about one."""

    def __init__(self, problem: Problem) -> None:
        ca, n, m = require_casadi(), len(problem.states), len(problem.inputs)
        self.problem = problem
        self.centre = np.r_[problem.goal, problem.steady_input]
        self.units = np.r_[problem.widths, problem.input_scales] / 4
        ends = np.linspace(0, 1, _INTERVALS + 1) ** 1.5  # finer early on, where the action is
        self.mesh = np.interp(np.arange(2 * _INTERVALS + 1) / 2, range(_INTERVALS + 1), ends)
        self.cost_unit = self.units[:n] @ np.abs(problem.regulator.P) @ self.units[:n]

        z, horizon = ca.MX.sym("z", n + m, len(self.mesh)), ca.MX.sym("horizon")
        rates, conditions = self._point(ca).map(len(self.mesh))(z)
        dt = horizon * ca.DM(np.tile(np.diff(ends), (n + 1, 1)))
        early, middle, late = slice(0, -1, 2), slice(1, None, 2), slice(2, None, 2)
        simpson = dt / 6 * (rates[:, early] + 4 * rates[:, middle] + rates[:, late])
        bend = dt / 8 * (rates[:, early] - rates[:, late])
        defects = ca.vertcat(
            z[:n, late] - z[:n, early] - simpson[:n, :],
            z[:n, middle] - (z[:n, early] + z[:n, late]) / 2 - bend[:n, :],
        )
        error = z[:n, -1] * self.units[:n]
        tail = ca.bilin(ca.DM(problem.regulator.P), error, error) / 2 / self.cost_unit
        g = ca.vertcat(ca.vec(defects), ca.vec(conditions))
        nlp = {"x": ca.vec(z), "p": horizon, "f": ca.sum2(simpson[n, :]) + tail, "g": g}
        options = {"ipopt": _IPOPT, "print_time": False, "show_eval_warnings": False}
        self.solver = ca.nlpsol(
            "optimum", "ipopt", nlp, options | {"expand": True, "calc_lam_p": False}
        )
        self.upper = np.r_[np.zeros(defects.numel()), np.full(conditions.numel(), np.inf)]

    def _point(self, ca: ModuleType) -> Any:
        """Scaled (x, u) -> the scaled rates of x and of the cost, and the barrier conditions."""
        problem, n = self.problem, len(self.problem.states)
        z = ca.SX.sym("z", len(self.units))
        x, u = ca.vertsplit(z * self.units + self.centre, [0, n, len(self.units)])
        rates = ca.vertcat(*problem.model.rates.using(ca)(x, u))
        rows = ca.vertcat(ca.SX(0, 1), *problem.model.conditions.using(ca)(x, u))
        sizes = np.abs(problem.model.conditions(problem.equations.probes, problem.steady_input))
        scaled = [rates / np.r_[self.units[:n], self.cost_unit], rows / np.nanmedian(sizes, axis=1)]
        return ca.Function("point", [z], scaled)

    def cost(self, runs: Sequence[Rollout]) -> float | None:
        """The least cost from the start of `runs`, or None if IPOPT finds no trajectory.

        The closed-loop `runs` set the horizon and are guesses; so are seeded detours, which may
        pass an obstacle on its other side.
        """
        problem, n = self.problem, len(self.problem.states)
        durations = [run.t[-1] for run in runs if run.arrived]
        horizon = max(min(durations, default=20 * problem.settling_time), problem.settling_time)
        guesses = [self._guess(run, horizon) for run in runs if len(run.t) > 1]
        random, arch = np.random.RandomState(0), self.mesh * np.exp(1 - 6 * self.mesh) * 6
        for _ in range(_DETOURS // 2 if problem.barriers and guesses else 0):
            aside = np.outer(arch, random.standard_normal(len(self.units)))
            guesses += [guesses[0] + aside, guesses[0] - aside]
        limits = np.vstack([np.tile([-np.inf, np.inf], (n, 1)), problem.input_limits]).T
        low, high = (
            np.tile((end - self.centre) / self.units, (len(self.mesh), 1)) for end in limits
        )
        low[0, :n] = high[0, :n] = (runs[0].x[0] - problem.goal) / self.units[:n]
        bounds = {"lbx": low.ravel(), "ubx": high.ravel(), "lbg": 0, "ubg": self.upper}
        costs = []
        for guess in guesses:
            solution = self.solver(x0=guess.ravel(), p=horizon, **bounds)
            if self.solver.stats()["success"]:
                costs.append(float(solution["f"]) * self.cost_unit)
        return min(costs, default=None)

    def _guess(self, run: Rollout, horizon: float) -> np.ndarray:
        path = interp1d(run.t, np.nan_to_num(np.c_[run.x, run.u]), axis=0)
        return (path(np.minimum(self.mesh * horizon, run.t[-1])) - self.centre) / self.units
