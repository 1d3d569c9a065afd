"""NLQR: the power series of V at the goal, without the constraints (Al'brekht's method).

    min over u of  ∇V·(f + g u) + L  =  ρV

L is the running cost and ρ the discount. This V behind the safety filter is the method "min-norm".
It is also the warm start of SGSA and of upwind Galerkin.
"""

import math

import numpy as np
import scipy.sparse.linalg

from sgsa_ros.policy import Policy
from sgsa_ros.policy.bases.polynomial import Polynomial
from sgsa_ros.policy.value import ValueFunction
from sgsa_ros.problem import Problem, TrainingProblem
from sgsa_ros.training.hamiltonian import Hamiltonian, HamiltonianSamples
from sgsa_ros.training.polynomial.power_series import Ring

_DEFAULT_TERMS = 500  # tuned: the law evaluates every term at every step
_SAMPLES = 1024  # states at which the residuals of two degrees are compared
_WORTH_A_DEGREE = 0.98  # a higher degree must cut the residual to this share, or it is not kept


def default_degree(problem: TrainingProblem) -> int:
    """The paper's 6, or the highest degree whose basis stays small. The LQR's 2 is the least."""
    n = len(problem.states)
    return next((d for d in range(6, 2, -1) if math.comb(n + d, n) <= _DEFAULT_TERMS), 2)


def nlqr(problem: TrainingProblem, degree: int) -> Polynomial:
    """The series through the terms of `degree`. Raises `SgsaError` if there is no LQR.

    The quadratic part is the Riccati solution. Each later degree k enters the residual's degree k
    only as ∇Vₖ·(A − BK) e − ρVₖ, so one linear solve gives it. The series are in e / widths.
    """
    n, widths = len(problem.states), problem.space.widths
    ring = Ring(n, degree)
    z = np.array([ring.variable(axis) for axis in range(n)])
    value = ring.apply(z[None], problem.lqr.P * np.outer(widths, widths) @ z)[0] / 2
    # `transport` is the matrix of V -> ∇V·(A − BK) e − ρV, with the adversary's feedback if any.
    S = problem.opposition(problem.goal).reshape(n, -1)
    loop = problem.lqr.closed_loop + S @ S.T @ problem.lqr.P
    drift = loop * widths / widths[:, None] @ z
    transport = scipy.sparse.hstack(list(map(ring.multiplier, drift))).tocsr()
    transport = transport @ scipy.sparse.vstack(ring.derivatives)
    transport -= problem.task.discount * scipy.sparse.identity(len(value))
    hamiltonian = _SeriesHamiltonian(problem, ring)
    for order in range(3, degree + 1):
        block = np.flatnonzero((ring.orders == order) & ring.flat_at_goal(problem.ranged))
        operator = transport[block][:, block].tocsc()
        value[block] = scipy.sparse.linalg.spsolve(operator, -hamiltonian(value)[block])
    value[np.abs(value) < 1e-13 * np.abs(value[ring.orders == 2]).max()] = 0  # rounding
    return ring.to_polynomial(value, widths)


def min_norm(problem: Problem) -> Policy:
    """The unconstrained controller behind a safety filter: what other policies are judged by."""
    return Policy(ValueFunction(problem, best_series(problem.trained)), {"method": "min-norm"})


def best_series(problem: TrainingProblem) -> Polynomial:
    """The series of the file's degree, or else cut where it best solves the equation.

    More terms are not always better: a series diverges past its radius of convergence.
    """
    series = nlqr(problem, problem.training.degree or default_degree(problem))
    if problem.training.degree:
        return series
    x = list(problem.space.scatter(_SAMPLES).T)
    best, least = truncated(series, 2), math.inf
    for degree in range(2, series.degree + 1):
        points = HamiltonianSamples(Hamiltonian(problem, truncated(series, degree)), x)
        flow = points.flow([0.0] * len(problem.inputs))
        residual = points.r0 + points.add_adversary([0.0] * len(x), flow)
        error = np.mean(np.abs(residual) / (points.cost + 1e-300), where=points.defined)
        if error < _WORTH_A_DEGREE * least - 1e-9:
            best, least = truncated(series, degree), error
    return best


def truncated(polynomial: Polynomial, degree: int) -> Polynomial:
    """Without its terms above `degree`."""
    kept = polynomial.exponents.sum(axis=1) <= degree
    return Polynomial(polynomial.exponents[kept], polynomial.coefficients[kept])


class _SeriesHamiltonian:
    """V -> q + ∇V·f − ½ wᵀR⁻¹w + ½ |Sᵀ∇V|²,  with  w = gᵀ∇V + s,  all as series.

    The running cost is  L = q + s·u + ½ uᵀR u,  and S is the adversary's effect, if there is one.
    """

    def __init__(self, problem: TrainingProblem, ring: Ring) -> None:
        e, self.ring, self.widths = problem.equations, ring, problem.space.widths
        known = {
            x: ring.constant(problem.goal[i]) + problem.space.widths[i] * ring.variable(i)
            for i, x in enumerate(e.x)
        }
        self.q = ring.expand(e.q, known)
        S = problem.attenuation.effect(e) if problem.attenuation else e.disturbance_matrix[:, :0]
        self.fT, self.gT, self.ST, self.s, self.R = (
            np.array([[ring.expand(entry, known) for entry in row] for row in matrix.tolist()])
            for matrix in (e.f.T, e.g.T, S.T, e.s, e.R)
        )

    def __call__(self, value: np.ndarray) -> np.ndarray:
        ring = self.ring
        gradient = np.array([d @ value for d in ring.derivatives]) / self.widths[:, None]
        w = ring.apply(self.gT, gradient) + self.s[:, 0]
        weighted = np.zeros_like(w)
        for _ in range(ring.degree + 1):  # each pass makes one more degree of R⁻¹w exact
            weighted += np.linalg.solve(self.R[:, :, 0], w - ring.apply(self.R, weighted))
        exposure = ring.apply(self.ST, gradient)
        game = sum(map(ring.times, exposure, exposure)) - sum(map(ring.times, w, weighted))
        return self.q + ring.apply(self.fT, gradient)[0] + game / 2
