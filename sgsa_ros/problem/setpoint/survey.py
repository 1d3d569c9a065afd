"""The dynamics and the cost as numbers at a spread of states, and what must hold at them all."""

from dataclasses import dataclass

import numpy as np

from sgsa_ros.problem.dynamics import ControlAffineSystem
from sgsa_ros.problem.parsing.document import ProblemFileError


@dataclass(frozen=True)
class Survey:
    """x' = f + g u  and  L = q + s·u + ½ uᵀR u  at N states, which are the first axis of each."""

    x: np.ndarray
    f: np.ndarray
    g: np.ndarray
    s: np.ndarray
    R: np.ndarray
    q: np.ndarray

    @classmethod
    def at(cls, equations: ControlAffineSystem, points: np.ndarray) -> "Survey":
        """At those of `points`, (n, N), where every term is defined."""
        n, m, values = len(equations.x), len(equations.u), equations.terms(points)
        defined = np.isfinite(values).all(axis=0)
        f, g, s, R, q = np.split(values[:, defined].T, np.cumsum([n, n * m, m, m * m]), axis=1)
        return cls(points.T[defined], f, g.reshape(-1, n, m), s, R.reshape(-1, m, m), q[:, 0])

    @property
    def cheapest(self) -> np.ndarray:
        """The input that costs least at each state, limits aside."""
        return -np.linalg.solve(self.R, self.s[:, :, None])[:, :, 0]

    @property
    def least_cost(self) -> np.ndarray:
        return self.q + (self.s * self.cheapest).sum(axis=1) / 2

    @property
    def charged(self) -> np.ndarray:
        """Whether no input makes the cost zero."""
        return self.least_cost > 1e-9 * np.abs(self.q)

    @property
    def speeds(self) -> np.ndarray:
        """A typical size of each entry of x' under the cheapest input."""
        push = np.einsum("kij,kj->ki", self.g, self.cheapest)
        return np.median(np.abs(self.f) + np.abs(push), axis=0)


def survey_domain(equations: ControlAffineSystem, goal: np.ndarray | None = None) -> Survey:
    """At any `goal` first, then over the domain. The cost must be convex and not negative."""
    points = equations.probes if goal is None else np.c_[goal, equations.probes]
    _check_defined(equations, points, goal is not None)
    survey = Survey.at(equations, points)
    diagonal = np.sqrt(np.abs(np.diagonal(survey.R, axis1=1, axis2=2))).clip(1e-150)
    least = np.linalg.eigvalsh(survey.R / diagonal[:, :, None] / diagonal[:, None, :])[:, 0]
    if not least.min() >= 1e-10:
        place = show(survey.x[least.argmin()])
        cause = f"is not strictly convex in the inputs at {place}; charge each one, as in u^2"
        raise ProblemFileError("cost", cause)
    if fault := negative_cost(survey, 1e-9 * np.median(np.abs(survey.q))):
        raise ProblemFileError(fault)
    return survey


def negative_cost(survey: Survey, slack: np.ndarray | float) -> str:
    """A message if the cost is below −`slack` at some state; otherwise empty."""
    negative = ~(survey.least_cost >= -slack)
    if not negative.any():
        return ""
    place = show(survey.x[negative][survey.least_cost[negative].argmin()])
    return f"cost: can be negative (at {place}); charge by squares, so that it never is"


def _check_defined(equations: ControlAffineSystem, points: np.ndarray, goal_first: bool) -> None:
    n, m, finite = len(equations.x), len(equations.u), np.isfinite(equations.terms(points))
    defined = finite.all(axis=0)
    at_goal = goal_first and not defined[0]
    if at_goal or defined.mean() < 0.5:
        broken = int(finite.sum(axis=1).argmin())
        row = broken if broken < n else (broken - n) // m
        place = "at the goal" if at_goal else "over most of the domain"
        key = f"dynamics.{equations.states[row]}" if row < n else "cost"
        raise ProblemFileError(key, f"is undefined {place}")


def show(vector: np.ndarray) -> str:
    return "[" + ", ".join(f"{value:.6g}" for value in vector) + "]"
