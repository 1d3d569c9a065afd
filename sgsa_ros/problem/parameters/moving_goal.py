"""The state and the input that stay on the goal, as expressions in the parameters.

They solve the regulator equation  d/dt x(k) = f(x(k), k) + g(x(k), k) u(k),  where the parameters k
move at their rates. So a goal that moves gets its velocity, and a heavier load its steady force.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import scipy.linalg
import sympy as sp

from sgsa_ros.problem.dynamics import ControlAffineSystem
from sgsa_ros.problem.parameters.definition import Parameter, time_derivative
from sgsa_ros.problem.parsing.document import ProblemFileError
from sgsa_ros.problem.symbolic.calculus import degree_bound
from sgsa_ros.problem.symbolic.codegen import Formula

_SLACK = 1e-5  # of a state's typical speed: a smaller residual is taken for a rounded constant


def follow(
    e: ControlAffineSystem,
    parameters: Sequence[Parameter],
    written: Mapping[int, sp.Expr],
    held: Sequence[sp.Expr],
) -> list[sp.Expr]:
    """x(k) and then u(k). The states of `e` end with the parameters.

    `written` has the states that the file gives, and `held` the answer at the defaults.

    1. Take a known state whose equation is linear in one unknown state, and solve it for that. So
       p' = v gives the velocity of a goal for p. If there is no such equation, the first unknown
       state keeps its `held` value. Repeat until every state is known.
    2. Add to the held input the least change that removes what is left of the residual.

    Raises `ProblemFileError` if no input can remove it.
    """
    n, k = len(e.x) - len(parameters), [p.symbol for p in parameters]
    known = {e.x[i]: value for i, value in written.items()}

    def residual(i: int) -> sp.Expr:
        return e.flow[i].xreplace(known) - time_derivative(known[e.x[i]], parameters)

    def at_probes(entries: Sequence[sp.Expr]) -> np.ndarray:
        return Formula([k], entries)(e.probes[n:])

    while unknown := [x for x in e.x[:n] if x not in known]:
        for rest in (residual(i) for i in range(n) if e.x[i] in known):
            x, *others = rest.free_symbols - set(k) or [None]
            if x in unknown and not others and degree_bound(rest, [x]) == 1 and rest.diff(x) != 0:
                known[x] = -rest.xreplace({x: sp.S.Zero}) / rest.diff(x)
                break
        else:
            known[unknown[0]] = held[e.x.index(unknown[0])]
    u, g = sp.Matrix(held[n:]), e.g[:n, :].xreplace(known)
    missing = -sp.Matrix([residual(i) for i in range(n)]).xreplace(dict(zip(e.u, u)))
    typical = Formula([e.x, e.u], e.flow[:n])(e.probes, np.array(u, float)[:, 0] + 1)
    slack = _SLACK * np.median(np.nan_to_num(np.abs(typical)), axis=1)[:, None] + 1e-12
    if (np.abs(at_probes(missing)) > slack).any():
        gains = Formula([k], g)([p.default for p in parameters]).reshape(n, -1)
        change = _least_change(g, missing, gains)
        u, missing = u + change, missing - g * change
    for i in np.flatnonzero((np.abs(at_probes(missing)) > slack).any(axis=1)):
        names = ", ".join(p.name for p in parameters if missing[i].has(p.symbol))
        cause = f"no input keeps {e.states[i]} on it at other values of {names or 'the parameters'}"
        remedy = "Write each state's value in terms of the parameters, leave out a speed that must "
        raise ProblemFileError(
            "goal", f"{cause}. {remedy}follow it, or give a `tolerance` or a `discount`"
        )
    return [*(known[x] for x in e.x[:n]), *u]


def _least_change(g: sp.Matrix, wanted: sp.Matrix, gains: np.ndarray) -> sp.Matrix:
    """The shortest d with  g d = wanted  in those rows that are independent in `gains`."""
    units = gains / np.linalg.norm(gains, axis=1).clip(1e-300)[:, None]
    order = scipy.linalg.qr(units.T, mode="r", pivoting=True)[1]
    rows = sorted(order[: np.linalg.matrix_rank(units)].tolist())
    if not rows:
        return sp.zeros(g.cols, 1)
    g, wanted = g[rows, :], wanted[rows, :]
    # A Gram matrix needs no pivoting, so no divisor vanishes unless the rows become dependent.
    return g.T * (g * g.T).LUsolve(wanted)
