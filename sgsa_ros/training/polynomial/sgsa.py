"""Safe Galerkin Successive Approximation (SGSA): policy iteration on a polynomial V.

Each iteration fixes the safe law of the current V, and finds the next V from

    ⟨L + ∇V·F − ρV, φ⟩ = 0   for every monomial φ of the basis.

L is the running cost under that law, F its closed-loop flow, ρ the discount, and ⟨·,·⟩ an integral
over the safe part of the domain. The active constraints move with V, so the linear system is
assembled anew each time.

This is Algorithm 1 of Almubarak, Theodorou and Sadegh, "HJB Based Optimal Safe Control Using
Control Barrier Functions" (2021), with the corrections that docs/method.md lists.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from sgsa_ros.errors import ResultError
from sgsa_ros.policy.bases.polynomial import Polynomial, powers
from sgsa_ros.policy.value import ValueFunction
from sgsa_ros.problem import TrainingProblem
from sgsa_ros.training import memory
from sgsa_ros.training.candidate import Candidate
from sgsa_ros.training.hamiltonian import Hamiltonian, HamiltonianSamples
from sgsa_ros.training.polynomial.nlqr import default_degree, truncated
from sgsa_ros.training.polynomial.power_series import Ring
from sgsa_ros.training.solver import Candidates, Report, Solver, WarmStart


@dataclass(frozen=True)
class Settings:
    """All are tuned. More points, iterations or passes are more accurate, and take longer."""

    # Gauss points on each axis, for one to four states. The integrand has a kink wherever a
    # constraint becomes active, so it needs far more than a polynomial would.
    gauss_points: tuple[int, ...] = (600, 150, 36, 15)
    # With more states we take Sobol points: this many for each monomial, and no fewer in all.
    sobol_points_per_term: int = 16
    least_sobol_points: int = 2**15
    most_iterations: int = 150
    patience: int = 15  # iterations in which the change of V sets no new low, before we give up
    settled: float = 1e-7  # the root-mean-square change of V, as a share of V
    least_damping: float = 0.25  # the step is halved, down to this, whenever the change grows
    projection_passes: int = 20

    def point_count(self, n: int, degree: int) -> int:
        """Of the quadrature over n states."""
        if n <= len(self.gauss_points):
            return self.gauss_points[n - 1] ** n
        wanted = self.sobol_points_per_term * math.comb(n + degree, n)
        return max(self.least_sobol_points, 2 ** math.ceil(math.log2(wanted)))


DEFAULTS = Settings()


class Sgsa(Solver):
    """SGSA from the warm start's series, at the file's degree or else the default one.

    With `every_degree` it tries each degree from 2 up to that, and skips any that do not converge.
    Otherwise it raises `ResultError` for one that does not.
    """

    def __init__(
        self, problem: TrainingProblem, settings: Settings = DEFAULTS, every_degree: bool = False
    ) -> None:
        super().__init__(problem)
        self.settings, self._every_degree = settings, every_degree
        top = problem.training.degree or default_degree(problem)
        self._degrees = range(2 if every_degree else top, top + 1)
        size = memory.sgsa_bytes(problem, top, settings.point_count(len(problem.states), top))
        memory.require(problem, size, "training.degree")

    @property
    def budget(self) -> float:
        return self.settings.most_iterations * sum(map(self._iteration_work, self._degrees))

    def candidates(self, start: WarmStart, report: Report) -> Candidates:
        assert start.series

        def report_change(name: str, work: float, change: float) -> None:
            report(name, change, work)

        for degree in self._degrees:
            name, initial = f"SGSA of degree {degree}", truncated(start.series, degree)
            listener = partial(report_change, name, self._iteration_work(degree))
            try:
                polynomial = sgsa(self.problem, initial, degree, self.settings, listener)
            except ResultError:
                if self._every_degree:
                    continue  # the record shows that it did not converge
                raise
            yield Candidate(name, ValueFunction(self.problem, polynomial))

    def _iteration_work(self, degree: int) -> float:
        n = len(self.problem.states)
        return 1e-9 * self.settings.point_count(n, degree) * math.comb(n + degree, n) * (4 * n + 10)


def sgsa(
    problem: TrainingProblem,
    initial: Polynomial,
    degree: int,
    settings: Settings = DEFAULTS,
    report: Callable[[float], None] = lambda change: None,
    whole_box: bool = False,
) -> Polynomial:
    """V of `degree`, from the controller of `initial`, which may be of a lower one.

    The integrals cover the safe part of the domain. With `whole_box` they cover all of it, as the
    paper's appear to; they then depend on the quadrature, for u is singular inside an obstacle.
    `report` hears of each iteration's change. Raises `ResultError` if V does not converge.
    """
    x, weights = _quadrature(problem, degree, settings)
    hamiltonian = Hamiltonian(problem, initial)
    everywhere = HamiltonianSamples(hamiltonian, list(x))
    kept = everywhere.defined if whole_box else everywhere.safe
    system = _System(hamiltonian, x[:, kept], weights[kept], degree)
    start = system.ring.from_polynomial(initial, problem.space.widths)
    c, damping, changes = np.zeros_like(start), 1.0, [math.inf]
    while len(changes) < settings.most_iterations:
        if len(changes) - np.argmin(changes) >= settings.patience:
            break
        step = system.solve(c, settings.projection_passes) - c
        change = system.norm(step) / system.norm(start + c)
        if not change < 1e6:  # it has diverged, perhaps to NaN
            break
        report(change)
        if change < settings.settled:
            return system.ring.to_polynomial(start + c + step, problem.space.widths)
        if len(changes) > 3 and change > changes[-1]:  # active sets that flip back and forth
            damping = max(damping / 2, settings.least_damping)
        c += damping * step
        changes.append(change)
    raise ResultError(
        f"{problem.name}: SGSA of degree {degree} did not converge: V still changed by "
        f"{change:.2g} of itself in iteration {len(changes)}. Use the method 'refined', or try a "
        "smaller domain or another training.degree"
    )


def _quadrature(
    problem: TrainingProblem, degree: int, settings: Settings
) -> tuple[np.ndarray, np.ndarray]:
    """Points (n, P) and their weights."""
    n = len(problem.states)
    if n > len(settings.gauss_points):
        x = problem.space.scatter(settings.point_count(n, degree)).T
        return x, np.ones(x.shape[1])
    nodes, weights = np.polynomial.legendre.leggauss(settings.gauss_points[n - 1])
    index = np.indices([len(nodes)] * n).reshape(n, -1)
    x = problem.domain[:, :1] + (nodes[index] + 1) / 2 * problem.space.widths[:, None]
    return x, weights[index].prod(axis=0)


class _System:
    """The linear system for a correction to the initial V, as a series in e / widths."""

    def __init__(
        self, hamiltonian: Hamiltonian, x: np.ndarray, weights: np.ndarray, degree: int
    ) -> None:
        problem, self.points = hamiltonian.problem, HamiltonianSamples(hamiltonian, list(x))
        self.ring, self.weights = Ring(len(x), degree), weights
        self.basis, self.discount = self.ring.flat_at_goal(problem.ranged), problem.task.discount
        if len(weights) < 2 * self.basis.sum():
            raise ResultError(f"{problem.name}: too little of the domain is safe; make it smaller")
        self.powers = powers(self.ring.exponents, (problem.error(x.T) / problem.space.widths).T)
        self.slopes = [D / width for D, width in zip(self.ring.derivatives, problem.space.widths)]
        # Monomials are nearly dependent, so we test with an orthonormal basis of their span.
        root = np.sqrt(weights)
        self.tests = np.linalg.qr((self.powers[self.basis] * root).T)[0].T * root

    def norm(self, c: np.ndarray) -> float:
        return float(np.sqrt(self.weights @ (c @ self.powers) ** 2))

    def solve(self, c: np.ndarray, passes: int) -> np.ndarray:
        """The correction whose V is the cost of the law under the correction `c`."""
        with np.errstate(all="ignore"):
            slope = [D @ c @ self.powers for D in self.slopes]
            d = self.points.step(slope, passes)
            flow = self.points.flow(d)
            paid = self.points.effort(d) + self.points.add_adversary(slope, flow)
            transport = -self.discount * self.powers  # ∇φ·F − ρφ, for each monomial φ
            for D, F in zip(self.slopes, flow):
                lowered, raised = D.nonzero()
                transport[raised] += D.data[:, None] * self.powers[lowered] * F
            A = self.tests @ transport[self.basis].T
            b = self.tests @ (self.points.r0 + paid)
        result = np.zeros_like(c)
        try:
            result[self.basis] = np.linalg.solve(A, -b)
        except np.linalg.LinAlgError:
            result[:] = np.nan
        return result
