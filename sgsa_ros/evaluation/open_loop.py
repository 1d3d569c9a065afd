"""The best open-loop cost from a start, under the same barrier conditions and limits.

It minimises  ∫ exp(−ρt) L(x, u) dt  subject to  x' = f + g u,  each  a·u + b ≥ 0  and the limits.

Hermite–Simpson collocation, solved by IPOPT from several guesses. A run to a goal set ends in it,
at a time that is free. Any other has a fixed horizon, and the LQR's cost, if any, after it. The
problem is not convex, so the result is the best that was found, not a bound.
"""

import math
from collections.abc import Sequence
from types import ModuleType
from typing import Any

import numpy as np
from scipy.interpolate import interp1d

from sgsa_ros.errors import SgsaError
from sgsa_ros.evaluation.simulation.rollout import Rollout
from sgsa_ros.problem import Problem
from sgsa_ros.problem.task import Setpoint, TargetSet

# These are tuned, and trade time against the accuracy of the cost and the chance of a better path.
_INTERVALS = 80  # of the collocation mesh
_DETOURS = 6  # random guesses, in pairs to either side
_STRETCH = 1e-3, 5  # of the guessed time to a goal set: the range of the free one
_SLIP = 1e-3  # of a condition's size: how far the mesh alone lets it fall below zero
_IPOPT = {"print_level": 0, "sb": "yes", "max_iter": 300, "tol": 1e-7, "mu_init": 1e-3}


def check_optimum(problem: Problem, parameters: list[float]) -> None:
    """Refuse now whatever would keep the optimum from being found after the runs."""
    if parameters != problem.defaults.tolist() or problem.moving(parameters):
        raise SgsaError("the optimum is found only for parameters at rest at their defaults")
    for barrier in problem.barrier_functions:
        if barrier.computed or barrier.name in problem.maps:
            kind = "a computed set" if barrier.computed else "a map"
            cause = f"the barrier '{barrier.name}' is {kind}, which is not given to CasADi"
            raise SgsaError(f"the optimum cannot be found: {cause}")
    require_casadi()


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
        self.free_time = isinstance(problem.task, TargetSet)  # and the path ends in the goal set
        self.centre = np.r_[problem.goal, problem.steady_input]
        self.units = np.r_[problem.space.widths, problem.input_scales] / 4
        task = problem.task
        # Finer early on, where the action is; on the way to a goal set it lasts to the end.
        ends = np.linspace(0, 1, _INTERVALS + 1) ** (1 if self.free_time else 1.5)
        self.mesh = np.interp(np.arange(2 * _INTERVALS + 1) / 2, range(_INTERVALS + 1), ends)
        self.cost_unit = self.units[:n] @ np.abs(task.restoring) @ self.units[:n]
        sizes = np.abs(problem.model.conditions(problem.equations.probes, problem.steady_input))
        self.typical = np.array([np.median(b[b > 0]) if (b > 0).any() else 1.0 for b in sizes])

        z, stretch = ca.MX.sym("z", n + m, len(self.mesh)), ca.MX.sym("stretch")
        guessed, target = ca.MX.sym("guessed"), ca.MX.sym("target", n)
        horizon = stretch * guessed
        point = self._point(ca)
        rates, conditions = point.map(len(self.mesh))(z)
        fading = ca.exp(-task.discount * horizon * ca.DM(self.mesh).T)
        rates = ca.vertcat(rates[:n, :], rates[n, :] * fading)
        dt = horizon * ca.DM(np.tile(np.diff(ends), (n + 1, 1)))
        # The even columns are the ends of intervals, and the odd ones their middles. Row n is the
        # cost. With F the rates and Δ an interval's length, Hermite–Simpson asks for
        #     x₁ − x₀ = Δ (F₀ + 4 Fₘ + F₁) / 6    and    xₘ = (x₀ + x₁) / 2 + Δ (F₀ − F₁) / 8.
        early, middle, late = slice(0, -1, 2), slice(1, None, 2), slice(2, None, 2)
        simpson = dt / 6 * (rates[:, early] + 4 * rates[:, middle] + rates[:, late])
        bend = dt / 8 * (rates[:, early] - rates[:, late])
        defects = ca.vertcat(
            z[:n, late] - z[:n, early] - simpson[:n, :],
            z[:n, middle] - (z[:n, early] + z[:n, late]) / 2 - bend[:n, :],
        )
        error = (z[:n, -1] - target) * self.units[:n]
        P = task.lqr.P if isinstance(task, Setpoint) else np.zeros((n, n))
        # After the horizon T, the LQR's cost is ½ exp(−ρT) eᵀP e.
        tail = fading[-1] * ca.bilin(ca.DM(P), error, error) / 2 / self.cost_unit
        # The conditions hold halfway between the points too, or a rough input would gain by it.
        _, between = point.map(len(self.mesh) - 1)((z[:, :-1] + z[:, 1:]) / 2)
        conditions = ca.horzcat(conditions, between)
        g = ca.vertcat(ca.vec(defects), ca.vec(conditions))
        nlp = {"x": ca.vertcat(ca.vec(z), stretch), "p": ca.vertcat(guessed, target), "g": g}
        nlp["f"] = ca.sum2(simpson[n, :]) + tail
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
        constraints = ca.vertcat(ca.SX(0, 1), *problem.model.conditions.using(ca)(x, u))
        scaled = [rates / np.r_[self.units[:n], self.cost_unit], constraints / self.typical]
        return ca.Function("point", [z], scaled)

    def cost(self, runs: Sequence[Rollout]) -> float | None:
        """The least cost from the start of `runs`, or None if IPOPT finds no trajectory.

        The closed-loop `runs` set the horizon and are guesses; so are seeded detours, which may
        pass an obstacle on its other side, and a whole turn more or less of each angle.
        """
        problem, start = self.problem, runs[0].x[0]
        if problem.task.finished(problem.error(start)):
            return 0.0
        durations = [run.t[-1] for run in runs if run.outcome in ("arrived", "ended")]
        horizon = min(durations, default=(2 if self.free_time else 20) * problem.time_constant)
        horizon = horizon if self.free_time else max(horizon, problem.time_constant)
        guesses = [self._guess(run, horizon) for run in runs if len(run.t) > 1]
        if not durations or not guesses:
            guesses.insert(0, self._straight(start))
        random = np.random.RandomState(0)
        arch = self.mesh * np.exp(1 - 6 * self.mesh) * 6  # its top is 1, at a sixth of the horizon
        for _ in range(_DETOURS // 2 if problem.barrier_functions else 0):
            aside = np.outer(arch, random.standard_normal(len(self.units)))
            guesses += [guesses[0] + aside, guesses[0] - aside]
        for i in np.flatnonzero(problem.space.periodic):
            turn = np.zeros_like(guesses[0])
            turn[:, i] = np.minimum(3 * self.mesh, 1) * math.tau / self.units[i]
            guesses += [guesses[0] + turn, guesses[0] - turn]
        costs = (self._solve(start, guess, horizon) for guess in guesses)
        return min((cost for cost in costs if math.isfinite(cost)), default=None)

    def _solve(self, start: np.ndarray, guess: np.ndarray, horizon: float) -> float:
        """The cost of the local optimum, which ends on the same turn of each angle as `guess`."""
        problem, task, n = self.problem, self.problem.task, len(start)
        units, target = self.units[:n], np.zeros(n)
        for i in np.flatnonzero(problem.space.periodic):
            target[i] = round(guess[-1, i] * units[i] / math.tau) * math.tau / units[i]
        limits = np.vstack([np.tile([-np.inf, np.inf], (n, 1)), problem.input_limits]).T
        low, high = (
            np.tile((end - self.centre) / self.units, (len(self.mesh), 1)) for end in limits
        )
        low[0, :n] = high[0, :n] = (start - problem.goal) / units
        if self.free_time:
            low[-1, :n] = target - task.tolerance / units
            high[-1, :n] = target + task.tolerance / units
        shortest, longest = _STRETCH if self.free_time else (1, 1)
        solution = self.solver(
            x0=np.r_[guess.ravel(), 1],
            p=np.r_[horizon, target],
            lbx=np.r_[low.ravel(), shortest],
            ubx=np.r_[high.ravel(), longest],
            lbg=0,
            ubg=self.upper,
        )
        path = np.array(solution["x"])[:-1].reshape(guess.shape) * self.units + self.centre
        sound = self.solver.stats()["success"] and self._feasible_between(path)
        return float(solution["f"]) * self.cost_unit if sound else math.inf

    def _feasible_between(self, path: np.ndarray) -> bool:
        """Whether some input meets each condition between the mesh's points too.

        Where a constraint's a changes sign, a solution may step over states at which none does, and
        come out too cheap. Each a·u + b is affine in u, so its greatest value is that at the steady
        input plus the best gain from each input. We test each alone, which is necessary only.
        """
        problem, steady = self.problem, self.problem.steady_input
        x = interp1d(self.mesh, path.T)(np.linspace(0, 1, 16 * len(path)))[: len(problem.states)]
        best = still = problem.model.conditions(x, steady)
        for axis, limits in zip(np.eye(len(steady)), problem.input_limits.clip(-1e30, 1e30)):
            ends = [problem.model.conditions(x, np.where(axis, end, steady)) for end in limits]
            best = best + (np.maximum(*ends) - still)
        slack = _SLIP * np.maximum(np.abs(still).max(axis=1), self.typical)
        return bool((best.min(axis=1) >= -slack).all())

    def _straight(self, start: np.ndarray) -> np.ndarray:
        """A guess for when no run gets there: to the goal, with no regard for the dynamics."""
        task, error = self.problem.task, self.problem.error(start)
        share = np.minimum(self.mesh * (1 if self.free_time else 3), 1)
        x = start - task.point - np.outer(share, error * np.isfinite(task.tolerance))
        return np.c_[x, np.zeros((len(x), len(task.steady_input)))] / self.units

    def _guess(self, run: Rollout, horizon: float) -> np.ndarray:
        path = interp1d(run.t, np.nan_to_num(np.c_[run.x, run.u]), axis=0)
        return (path(np.minimum(self.mesh * horizon, run.t[-1])) - self.centre) / self.units
