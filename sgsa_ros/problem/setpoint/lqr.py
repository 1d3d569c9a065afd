"""The linearisation at the goal, and its LQR."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.linalg

from sgsa_ros.problem.attenuation import HInfinityDisturbance
from sgsa_ros.problem.dynamics import SMOOTH_FORMS, ControlAffineSystem
from sgsa_ros.problem.parsing.document import ProblemFileError, located
from sgsa_ros.problem.setpoint.equilibrium import OTHER_TASKS
from sgsa_ros.problem.symbolic import derivatives
from sgsa_ros.problem.symbolic.codegen import Formula
from sgsa_ros.problem.symbolic.non_smooth import NonSmooth

Solution = tuple[np.ndarray, np.ndarray]  # P and K


class AttenuationTooLow(ProblemFileError):
    """The Riccati equation of `attenuation` has no solution."""


@dataclass(frozen=True)
class Lqr:
    """Near the goal, V = ½ eᵀP e  and  u = steady_input − K e,  with e = x − goal."""

    steady_input: np.ndarray
    P: np.ndarray
    K: np.ndarray
    closed_loop: np.ndarray  # A − B K
    fastest: float  # the largest pole, open or closed loop, in 1/s
    effort: float  # the size of a typical input over the domain, as √(uᵀR u)


def solve_lqr(
    equations: ControlAffineSystem,
    goal: np.ndarray,
    steady: np.ndarray,
    widths: np.ndarray,
    discount: float,
    attenuation: HInfinityDisturbance | None,
) -> Lqr:
    """Solve the Riccati equation at the equilibrium (`goal`, `steady`).

    A discount ρ is the same as damping every mode by ρ/2. With `attenuation`, it is that of H∞.
    """
    n = len(goal)
    jacobian, hessian = _expand(equations, goal, steady, widths)
    # We scale x by the widths, the cost by c² = tr Q, and uⱼ by c/√Rⱼⱼ. Then Q has the trace 1 and
    # R a unit diagonal, so a tolerance means the same for any problem.
    units = np.r_[widths, np.diag(hessian)[n:] ** -0.5]
    jacobian, hessian = jacobian * units / widths[:, None], hessian * np.outer(units, units)
    c = float(np.sqrt(abs(np.trace(hessian[:n, :n])))) or 1.0
    A, B = jacobian[:, :n], jacobian[:, n:] * c
    Q, N, R = hessian[:n, :n] / c**2, hessian[:n, n:] / c, hessian[n:, n:]
    damped = A - discount / 2 * np.eye(n)
    _check_stabilisable(equations, damped, B)
    solve = partial(_riccati, damped, B, Q, N, R)
    if not (solution := solve(np.zeros((n, 0)))):
        cause = "does not pull every state to the goal; give each state a term such as"
        raise ProblemFileError("cost", f"{cause} (x - goal(x))^2{OTHER_TASKS}")
    if attenuation:
        S = Formula([equations.x], attenuation.effect(equations))(goal).reshape(n, -1)
        solution = _h_infinity(solve, S * c / widths[:, None], attenuation.gamma)
    P, K = solution
    poles = np.abs([np.linalg.eigvals(A), np.linalg.eigvals(A - B @ K)])
    return Lqr(
        steady_input=steady,
        P=P * c**2 / np.outer(widths, widths),
        K=K * c * units[n:, None] / widths,
        closed_loop=(A - B @ K) * widths[:, None] / widths,
        fastest=max(float(poles.max()), discount),
        effort=c * float(np.sqrt(1 + np.trace(K.T @ R @ K))),
    )


def _expand(
    equations: ControlAffineSystem, goal: np.ndarray, steady: np.ndarray, widths: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The Jacobian of the dynamics and the Hessian of the cost, in (x, u)."""
    e, both = equations, [*equations.x, *equations.u]
    parts = []
    for key, column in (
        ("dynamics", e.flow),
        ("cost", list(derivatives.jacobian([e.cost], both, "cost"))),
    ):
        with located(key):
            slopes = derivatives.jacobian(column, both, key)
            formula = Formula([e.x, e.u], slopes)
        parts.append(formula(goal, steady).reshape(-1, len(both)))
        if not (np.abs(parts[-1]) < 1e100).all():
            raise ProblemFileError(
                key, "must be smooth at the goal, but a derivative is undefined there"
            )
        if non_smooth := [part for part in (*column, *slopes) if part.has(NonSmooth)]:
            _check_continuous(Formula([e.x, e.u], non_smooth), goal, steady, widths, key)
    return parts[0], (parts[1] + parts[1].T) / 2


def _check_continuous(
    formula: Formula, goal: np.ndarray, steady: np.ndarray, widths: np.ndarray, key: str
) -> None:
    """A change that does not shrink with the step away from the goal is a jump.

    It must be three times smaller over a step of 10⁻¹² widths than over one of 10⁻⁸. The two other
    terms allow for rounding.
    """
    steps = np.random.RandomState(0).uniform(-1, 1, (len(goal), 16)) * widths[:, None]
    at_goal = formula(goal, steady)[:, None]
    tiny, small, large = (
        np.abs(formula(goal[:, None] + share * steps, steady) - at_goal).max(axis=1)
        for share in (1e-12, 1e-8, 1e-3)
    )
    if not (tiny <= small / 3 + 1e-7 * np.nan_to_num(large) + 1e-12 * np.abs(at_goal[:, 0])).all():
        cause = "must be smooth at the goal, but abs, min, max or sign has its corner there"
        raise ProblemFileError(key, f"{cause}; {SMOOTH_FORMS}{OTHER_TASKS}")


def _check_stabilisable(equations: ControlAffineSystem, A: np.ndarray, B: np.ndarray) -> None:
    """The Popov–Belevitch–Hautus test."""
    size = np.linalg.norm(A) or 1.0
    reach = B / np.linalg.norm(B, axis=0).clip(1e-300)
    for pole in np.linalg.eigvals(A) / size:
        pencil = np.c_[A / size - pole * np.eye(len(A)), reach]
        if pole.real > -1e-10 and scipy.linalg.svdvals(pencil)[-1] < 1e-10:
            mode = np.abs(scipy.linalg.svd(pencil)[0][:, -1])
            cause = "the linearisation at the goal cannot be stabilised"
            raise ProblemFileError("dynamics", f"{cause}: {_unmoved(equations, mode)}")


def _unmoved(e: ControlAffineSystem, mode: np.ndarray) -> str:
    """Names the state behind a mode that the inputs miss, and the key that takes such a problem."""
    for i in np.argsort(-mode):
        if mode[i] > 1e-6 and e.influences(e.x[i]).isdisjoint(e.u):
            return (
                f"no input reaches {e.states[i]}, and it does not settle by itself. If it is a "
                f"setting or a measured value, list it in `parameters`, not `states`{OTHER_TASKS}"
            )
    if conserved := _conserved_norm(e):
        return (
            f"the norm of ({', '.join(conserved)}) is conserved, so no input can change it. Use "
            "one state fewer: for an attitude, three Euler angles or Rodrigues parameters in place "
            "of a quaternion; and for a cosine and a sine, the angle itself under `angles`"
        )
    return (
        f"the inputs do not move {e.states[int(mode.argmax())]} there. For a unicycle or a car, "
        "give a `tolerance` to make the goal a set, and list the heading in `angles`; or write the "
        "problem for a look-ahead point (x' = vx, y' = vy)"
    )


def _riccati(
    A: np.ndarray, B: np.ndarray, Q: np.ndarray, N: np.ndarray, R: np.ndarray, S: np.ndarray
) -> Solution | None:
    """Solve  AᵀP + P A + Q − KᵀR K + P S SᵀP = 0,  with  K = R⁻¹(BᵀP + Nᵀ).

    S is the effect of the H∞ disturbance, and already holds 1/γ. It is an input of weight −I.
    The result is None unless the loop is stable both alone and against that disturbance.
    """
    unit = max(np.abs(A).max(), np.abs(B).max())  # of time, to keep the pencil balanced
    weights, cross = scipy.linalg.block_diag(R, -np.eye(S.shape[1])), np.c_[N, 0 * S]
    try:
        P = scipy.linalg.solve_continuous_are(A / unit, np.c_[B, S] / unit, Q, weights, s=cross)
        P = P / unit
        K = np.linalg.solve(R, B.T @ P + N.T)
        poles = np.linalg.eigvals([A - B @ K, A - B @ K + S @ S.T @ P])
    except (np.linalg.LinAlgError, ValueError):
        return None
    stable = (poles.real.max(axis=1) < -1e-7 * np.abs(poles).max(axis=1)).all()
    # Past the least γ, SciPy may return a matrix that solves nothing.
    terms = np.array([A.T @ P, P @ A, Q, -K.T @ R @ K, P @ S @ S.T @ P])
    solved = not S.size or np.abs(terms.sum(axis=0)).max() <= 1e-6 * np.abs(terms).max()
    return (P, K) if stable and solved else None


def _h_infinity(
    solve: Callable[[np.ndarray], Solution | None], S: np.ndarray, gamma: float
) -> Solution:
    """The H∞ solution. If there is none, bisection finds the least γ that has, for the error."""
    if solution := solve(S):
        return solution
    low, high = 1.0, 1e12
    while high > 1.0001 * low:
        middle = (low * high) ** 0.5
        low, high = (low, middle) if solve(S / middle) else (middle, high)
    cause = f"{gamma:g} is too small: near the goal, no controller has a gain from the disturbances"
    raise AttenuationTooLow(
        "attenuation", f"{cause} to √cost below {gamma * high:.4g}; go above that"
    )


def _conserved_norm(e: ControlAffineSystem) -> list[str]:
    """Two or more states for which  Σ xᵢxᵢ' = 0  at the probes, if any; for a message."""
    inputs = np.random.RandomState(0).randn(len(e.u), e.probes.shape[1])
    terms = np.nan_to_num(Formula([e.x, e.u], e.flow)(e.probes, inputs) * e.probes)
    sizes = np.abs(terms).max(axis=1).clip(1e-300)
    weights = np.abs(scipy.linalg.svd((terms / sizes[:, None]).T, full_matrices=False)[2][-1])
    among = np.flatnonzero(weights > 1e-6)
    vanishes = np.abs(terms[among].sum(axis=0)).max() <= 1e-9 * sizes[among].max()
    return [e.states[i] for i in among] if vanishes and len(among) > 1 else []
