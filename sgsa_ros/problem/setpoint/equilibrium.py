"""The input that holds the goal, and whether the goal is an equilibrium that costs nothing."""

import numpy as np

from sgsa_ros.problem.dynamics import ControlAffineSystem
from sgsa_ros.problem.parsing.document import ProblemFileError
from sgsa_ros.problem.setpoint.survey import Survey, negative_cost, show
from sgsa_ros.problem.setpoint.trim import Search

OTHER_TASKS = ". To reach a set, give a `tolerance`; for a task with no end, a `discount`"
_NEAR = 1e-2  # the share of the domain, round the goal, whose scales the close tests use


class Equilibrium:
    """The cheapest input that comes nearest to f + g u = 0 at the first state of a survey.

    With u₀ = −R⁻¹s the cheapest of all, and R⁻¹ = T Tᵀ, it is  u₀ + T z,  where z is the shortest
    least-squares solution of  g T z = −(f + g u₀).  Each equation is divided by its state's typical
    speed. A state with no drift takes that from a thousandth of its inputs' effect.
    """

    def __init__(self, survey: Survey) -> None:
        self.survey = survey
        f, g, free = survey.f[0], survey.g[0], survey.cheapest[0]
        root = np.linalg.inv(np.linalg.cholesky(survey.R[0])).T
        self.speeds = survey.speeds + np.abs(g @ root).sum(axis=1) * 1e-3
        self.speeds[self.speeds == 0] = 1.0
        rows = g @ root / self.speeds[:, None]
        drift = (f + np.einsum("kij,kj->ki", survey.g, survey.cheapest)[0]) / self.speeds
        self.input = u = free - root @ np.linalg.lstsq(rows, drift, rcond=None)[0] + 0.0
        self.rates = f + g @ u
        self.cost = survey.q[0] + survey.s[0] @ u + u @ survey.R[0] @ u / 2

    @property
    def holds(self) -> bool:
        return bool((np.abs(self.rates) <= 1e-6 * self.speeds).all())

    @property
    def is_free(self) -> bool:
        return bool(abs(self.cost) <= 1e-9 * np.median(np.abs(self.survey.q)))

    def drifts(self, names: tuple[str, ...], speeds: np.ndarray) -> str:
        worst = int(np.abs(self.rates / speeds).argmax())
        return (
            f"goal: is no equilibrium: at best d{names[worst]}/dt = {self.rates[worst]:.4g} there"
        )

    def charges(self) -> str:
        return (
            f"cost: is {self.cost:.4g} at the goal, not zero. Charge each state as "
            "(x - goal(x))^2 and each input as (u - goal(u))^2; "
            f"the steady input is {show(self.input)}"
        )


def check_holds(equations: ControlAffineSystem, equilibrium: Equilibrium) -> None:
    if not equilibrium.holds:
        cause = equilibrium.drifts(equations.states, equilibrium.speeds)
        raise ProblemFileError(cause + _equilibria(equations, equilibrium) + OTHER_TASKS)


def steady_input(equations: ControlAffineSystem, equilibrium: Equilibrium) -> np.ndarray:
    """The cheapest u with f + g u = 0 at the goal, where it must cost nothing."""
    check_holds(equations, equilibrium)
    if not equilibrium.is_free:
        raise ProblemFileError(equilibrium.charges() + OTHER_TASKS)
    return equilibrium.input


def near_goal_defects(equations: ControlAffineSystem, equilibrium: Equilibrium) -> list[str]:
    """The same tests by the scales near the goal, where steep terms far away can hide nothing."""
    goal, wide = equilibrium.survey.x[0][:, None], equilibrium.survey
    near, middle = (
        Survey.at(equations, np.c_[goal, goal + share * (equations.probes - goal)])
        for share in (_NEAR, _NEAR**0.5)
    )
    found, speeds = [], Equilibrium(near).speeds
    if not (np.abs(equilibrium.rates) <= 1e-2 * speeds).all():
        found.append(equilibrium.drifts(equations.states, speeds))
    slack = 1e-3 * np.median(np.abs(near.q))
    if not abs(equilibrium.cost) <= slack:
        found.append(equilibrium.charges())
    negatives = (negative_cost(s, slack + 1e-9 * np.abs(s.q)) for s in (wide, middle, near))
    return found + list(filter(None, negatives))[:1]


def _equilibria(e: ControlAffineSystem, equilibrium: Equilibrium) -> str:
    """The end of a message: each change to one state of the goal that would mend it."""
    goal, found = equilibrium.survey.x[0], []
    box = np.c_[np.minimum(e.probes.min(axis=1), goal), np.maximum(e.probes.max(axis=1), goal)]
    search = Search(e, box)
    for i, name in enumerate(e.states):
        x = search.run(goal, goal, given=np.arange(len(goal)) != i)
        if x is not None:
            found.append(f"{name} = {x[i]:.10g}")
    return f"; it would be one with {' or '.join(found)}" if found else ""
