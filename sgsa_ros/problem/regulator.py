"""The linearisation at the goal, and its LQR."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from sgsa_ros.problem import calculus
from sgsa_ros.problem.codegen import Formula
from sgsa_ros.problem.equations import Equations
from sgsa_ros.problem.reading.document import Refusal, located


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
    equations: Equations, goal: np.ndarray, steady: np.ndarray, widths: np.ndarray
) -> Regulator:
    """Solve the Riccati equation at the equilibrium (`goal`, `steady`)."""
    n = len(goal)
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


def _expand(
    equations: Equations, goal: np.ndarray, steady: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The Jacobian of the dynamics and the Hessian of the cost, in (x, u)."""
    e, both = equations, [*equations.x, *equations.u]
    parts = []
    for key, column in (
        ("dynamics", e.flow),
        ("cost", list(calculus.jacobian([e.cost], both, "cost"))),
    ):
        with located(key):
            formula = Formula([e.x, e.u], calculus.jacobian(column, both, key))
        parts.append(formula(goal, steady).reshape(-1, len(both)))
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
