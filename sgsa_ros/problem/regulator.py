"""What holds at the goal: the steady input, the linearisation, and its LQR."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
import sympy as sp

from sgsa_ros.problem.codegen import Formula
from sgsa_ros.problem.equations import Equations
from sgsa_ros.problem.reading.document import Refusal


@dataclass(frozen=True)
class Regulator:
    """Near the goal, V = ½ eᵀP e  and  u = steady_input − K e,  with e = x − goal."""

    steady_input: np.ndarray
    P: np.ndarray
    K: np.ndarray
    closed_loop: np.ndarray  # A − B K
    fastest: float  # the largest pole, open or closed loop, in 1/s
    effort: float  # the size of a typical input over the domain, as √(uᵀR u)


def regulate(
    equations: Equations, names: tuple[str, ...], goal: np.ndarray, widths: np.ndarray
) -> Regulator:
    """Check the cost and the goal, and solve the Riccati equation there."""
    n = len(goal)
    steady = _steady_input(equations, names, goal)
    jacobian, hessian = _expand(equations, goal, steady)
    # In units of the domain's widths and of equal effort, tolerances mean the same for any problem.
    units = np.r_[widths, np.diag(hessian)[n:] ** -0.5]
    jacobian, hessian = jacobian * units / widths[:, None], hessian * np.outer(units, units)
    effort = float(np.sqrt(abs(np.trace(hessian[:n, :n])))) or 1.0
    A, B = jacobian[:, :n], jacobian[:, n:] * effort
    Q, N, R = hessian[:n, :n] / effort**2, hessian[:n, n:] / effort, hessian[n:, n:]
    _check_stabilisable(A, B)
    P, K = _riccati(A, B, Q, N, R)
    return Regulator(
        steady_input=steady,
        P=P * effort**2 / np.outer(widths, widths),
        K=K * effort * units[n:, None] / widths,
        closed_loop=(A - B @ K) * widths[:, None] / widths,
        fastest=float(np.abs([np.linalg.eigvals(A), np.linalg.eigvals(A - B @ K)]).max()),
        effort=effort * float(np.sqrt(1 + np.trace(K.T @ R @ K))),
    )


def _steady_input(equations: Equations, names: tuple[str, ...], goal: np.ndarray) -> np.ndarray:
    """The cheapest u with f + g u = 0 at the goal, where it must cost nothing."""
    e, n, m = equations, len(goal), len(equations.u)
    points = np.c_[goal, e.probes]
    values = Formula([e.x], [*e.f, *e.g, *e.s, *e.R, e.q])(points)
    defined = np.isfinite(values).all(axis=0)
    if not defined[0] or defined.mean() < 0.5:
        broken = int(np.isfinite(values).sum(axis=1).argmin())
        row = broken if broken < n else (broken - n) // m
        place = "over most of the domain" if defined[0] else "at the goal"
        raise Refusal(f"dynamics.{names[row]}" if row < n else "cost", f"is undefined {place}")
    f, g, s, R, q = np.split(values[:, defined].T, np.cumsum([n, n * m, m, m * m]), axis=1)
    g, R, q = g.reshape(-1, n, m), R.reshape(-1, m, m), q[:, 0]
    free = _cheapest_inputs(R, s, q, points[:, defined])
    root = np.linalg.inv(np.linalg.cholesky(R[0])).T
    push = np.einsum("kij,kj->ki", g, free)
    speeds = np.median(np.abs(f) + np.abs(push), axis=0) + np.abs(g[0] @ root).sum(axis=1) * 1e-3
    speeds[speeds == 0] = 1.0
    rows, drift = g[0] @ root / speeds[:, None], (f[0] + push[0]) / speeds
    steady = free[0] - root @ np.linalg.lstsq(rows, drift, rcond=None)[0] + 0.0
    rates = f[0] + g[0] @ steady
    worst = int(np.abs(rates / speeds).argmax())
    if abs(rates[worst]) > 1e-6 * speeds[worst]:
        cause = f"is no equilibrium: at best d{names[worst]}/dt = {rates[worst]:.4g} there"
        raise Refusal("goal", cause + _equilibria(e, names, np.r_[goal, steady], speeds))
    cost = q[0] + s[0] @ steady + steady @ R[0] @ steady / 2
    if abs(cost) > 1e-9 * np.median(np.abs(q)):
        raise Refusal(
            "cost",
            f"is {cost:.4g} at the goal, not zero. Charge each state as (x - its goal)^2 and each "
            f"input as (u - its steady value)^2; the steady input is {_show(steady)}",
        )
    return steady


def _equilibria(e: Equations, names: tuple[str, ...], z: np.ndarray, speeds: np.ndarray) -> str:
    """The end of a message: each change to one state of z = (goal, input) that would mend it."""
    from scipy.optimize import least_squares

    flow, found = Formula([e.x + e.u], e.flow), []

    def drift(values: np.ndarray, free: list[int]) -> np.ndarray:
        moved = z.copy()
        moved[free] = values
        return np.nan_to_num(flow(moved) / speeds, nan=1e9).clip(-1e9, 1e9)

    for i, name in enumerate(names):
        free = [i, *range(len(names), len(z))]
        fit = least_squares(drift, z[free], args=(free,), x_scale="jac", xtol=1e-14, gtol=1e-14)
        if np.abs(fit.fun).max() < 1e-8 and e.probes[i].min() <= fit.x[0] <= e.probes[i].max():
            found.append(f"{name} = {round(fit.x[0], 14):.10g}")
    return f"; it would be one with {' or '.join(found)}" if found else ""


def _cheapest_inputs(R: np.ndarray, s: np.ndarray, q: np.ndarray, points: np.ndarray) -> np.ndarray:
    """argmin of the cost over u at each point, where it must be convex and non-negative."""
    diagonal = np.sqrt(np.abs(np.diagonal(R, axis1=1, axis2=2))).clip(1e-150)
    least = np.linalg.eigvalsh(R / diagonal[:, :, None] / diagonal[:, None, :])[:, 0]
    if least.min() < 1e-10:
        place = _show(points[:, least.argmin()])
        cause = f"is not strictly convex in the inputs at {place}; charge each one, as in u^2"
        raise Refusal("cost", cause)
    free = -np.linalg.solve(R, s[:, :, None])[:, :, 0]
    lowest = q + (s * free).sum(axis=1) / 2
    if lowest.min() < -1e-9 * np.median(np.abs(q)):
        place = _show(points[:, lowest.argmin()])
        raise Refusal("cost", f"can be negative (at {place}); it must be least, 0, at the goal")
    return free


def _expand(
    equations: Equations, goal: np.ndarray, steady: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The Jacobian of the dynamics and the Hessian of the cost, in (x, u)."""
    e, both = equations, [*equations.x, *equations.u]
    parts = []
    for key, column in ("dynamics", e.flow), ("cost", [e.cost.diff(v) for v in both]):
        entries = sp.Matrix(column).jacobian(both)
        parts.append(Formula([e.x, e.u], entries)(goal, steady).reshape(-1, len(both)))
        if not (np.abs(parts[-1]) < 1e100).all():
            raise Refusal(key, "must be smooth at the goal, but a derivative is undefined there")
    return parts[0], (parts[1] + parts[1].T) / 2


def _check_stabilisable(A: np.ndarray, B: np.ndarray) -> None:
    """The Popov–Belevitch–Hautus test."""
    size = np.linalg.norm(A) or 1.0
    reach = B / np.linalg.norm(B, axis=0).clip(1e-300)
    for pole in np.linalg.eigvals(A) / size:
        pencil = np.c_[A / size - pole * np.eye(len(A)), reach]
        if pole.real > -1e-10 and scipy.linalg.svdvals(pencil)[-1] < 1e-10:
            raise Refusal(
                "dynamics",
                "the linearisation at the goal cannot be stabilised: the inputs do not move some "
                "state there. For a unicycle or differential drive, write the problem for a "
                "look-ahead point (x' = vx, y' = vy) and use the controller's look-ahead adapter",
            )


def _riccati(
    A: np.ndarray, B: np.ndarray, Q: np.ndarray, N: np.ndarray, R: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    unit = max(np.abs(A).max(), np.abs(B).max())  # of time, to keep the pencil balanced
    try:
        P = scipy.linalg.solve_continuous_are(A / unit, B / unit, Q, R, s=N) / unit
        K = np.linalg.solve(R, B.T @ P + N.T)
        poles = np.linalg.eigvals(A - B @ K)
        if poles.real.max() < -1e-7 * np.abs(poles).max():
            return P, K
    except (np.linalg.LinAlgError, ValueError):
        pass
    cause = "does not pull every state to the goal; give each state a term such as (x - goal)^2"
    raise Refusal("cost", cause)


def _show(vector: np.ndarray) -> str:
    return "[" + ", ".join(f"{value:.6g}" for value in vector) + "]"
