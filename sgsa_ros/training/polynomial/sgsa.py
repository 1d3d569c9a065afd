"""Safe Galerkin Successive Approximation: the paper's Algorithm 1, with its corrections.

Each iteration fixes the safe law of the current V, and solves  ⟨L + ∇V·F − ρV, φ⟩ = 0  for every φ
of the basis. The active set moves with V, so the system is assembled anew each time.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from sgsa_ros.errors import ResultError
from sgsa_ros.policy.bases.polynomial import Polynomial, powers
from sgsa_ros.policy.value import ValueFunction
from sgsa_ros.problem import TrainingProblem
from sgsa_ros.training import memory
from sgsa_ros.training.hamiltonian import Hamiltonian, HamiltonianSamples
from sgsa_ros.training.polynomial.nlqr import default_degree, truncated
from sgsa_ros.training.polynomial.power_series import Ring
from sgsa_ros.training.selection import Selector
from sgsa_ros.training.solver import Report, Solver

_GAUSS = {1: 600, 2: 150, 3: 36, 4: 15}  # points an axis; with more states, Sobol points
_ITERATIONS = 150
_PATIENCE = 15  # iterations without a new least change
_SETTLED = 1e-7  # the root-mean-square change of V, as a share of V
_SWEEPS = 20
_NAME = "SGSA of degree {}"


class Galerkin(Solver):
    """SGSA of the file's degree, or else the default one; or of `every_degree` up to that."""

    def __init__(self, judge: Selector, report: Report, every_degree: bool) -> None:
        super().__init__(judge, report)
        problem, self._every = self.problem, every_degree
        top = problem.training.degree or default_degree(problem)
        self._degrees = range(2 if every_degree else top, top + 1)
        size = memory.sgsa_bytes(problem, top, _point_count(len(problem.states), top))
        memory.require(problem, size, "training.degree")

    @property
    def budget(self) -> float:
        return _ITERATIONS * sum(map(self._work, self._degrees))

    def candidates(self) -> Iterator[tuple[str, ValueFunction]]:
        judge, base = self.judge, self.judge.base
        assert base
        for degree in self._degrees:
            report = partial(self._tell, self._work(degree))
            try:
                value = sgsa(self.problem, truncated(base, degree), degree, report)
            except ResultError:
                if self._every:
                    continue  # the record shows that it did not converge
                raise
            yield _NAME.format(degree), ValueFunction(self.problem, value)
            earlier, latest = judge.trials[-2:]
            hopeless = judge.hopeless(earlier, latest)
            if len(judge.trials) > 2 and (hopeless or latest.agrees_with(earlier)):
                return

    def _tell(self, work: float, stage: str, change: float) -> None:
        self.report(stage, change, work)

    def _work(self, degree: int) -> float:
        n = len(self.problem.states)
        return 1e-9 * _point_count(n, degree) * math.comb(n + degree, n) * (4 * n + 10)


def _point_count(n: int, degree: int) -> int:
    if n in _GAUSS:
        return _GAUSS[n] ** n
    return 2 ** max(15, math.ceil(math.log2(16 * math.comb(n + degree, n))))


def sgsa(
    problem: TrainingProblem,
    initial: Polynomial,
    degree: int,
    report: Callable[[str, float], None] = lambda stage, change: None,
    whole_box: bool = False,
) -> Polynomial:
    """V of `degree`, from the controller of `initial`, which may be of a lower one.

    The integrals cover the safe part of the domain. With `whole_box` they cover all of it, as the
    paper's appear to; they then depend on the quadrature, for u is singular inside an obstacle.
    """
    x, weights = _quadrature(problem, degree)
    terms = Hamiltonian(problem, initial)
    everywhere = HamiltonianSamples(terms, list(x))
    kept = everywhere.defined if whole_box else everywhere.safe
    system = _System(
        problem, HamiltonianSamples(terms, list(x[:, kept])), x[:, kept], weights[kept], degree
    )
    start = system.ring.from_polynomial(initial, problem.space.widths)
    c, damping, changes = np.zeros_like(start), 1.0, [math.inf]
    while len(changes) - np.argmin(changes) < _PATIENCE and len(changes) < _ITERATIONS:
        step = system.solve(c) - c
        change = system.norm(step) / system.norm(start + c)
        if not change < 1e6:
            break
        report(_NAME.format(degree), change)
        if change < _SETTLED:
            return system.ring.to_polynomial(start + c + step, problem.space.widths)
        if len(changes) > 3 and change > changes[-1]:  # active sets that flip back and forth
            damping = max(damping / 2, 0.25)
        c += damping * step
        changes.append(change)
    raise ResultError(
        f"{problem.name}: SGSA of degree {degree} did not converge: V still changed by "
        f"{change:.2g} of itself in iteration {len(changes)}. Use the method 'refined', or try a "
        "smaller domain or another training.degree"
    )


def _quadrature(problem: TrainingProblem, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Points (n, P) and their weights."""
    n = len(problem.states)
    if n not in _GAUSS:
        x = problem.space.scatter(_point_count(n, degree)).T
        return x, np.ones(x.shape[1])
    nodes, weights = np.polynomial.legendre.leggauss(_GAUSS[n])
    index = np.indices([len(nodes)] * n).reshape(n, -1)
    x = problem.domain[:, :1] + (nodes[index] + 1) / 2 * problem.space.widths[:, None]
    return x, weights[index].prod(axis=0)


class _System:
    """The linear system for a correction to the initial V, as a series in e / widths."""

    def __init__(
        self,
        problem: TrainingProblem,
        points: HamiltonianSamples,
        x: np.ndarray,
        weights: np.ndarray,
        degree: int,
    ) -> None:
        self.ring, self.points, self.weights = Ring(len(x), degree), points, weights
        self.basis, self.discount = self.ring.flat_at_goal(problem.ranged), problem.task.discount
        if len(weights) < 2 * self.basis.sum():
            raise ResultError(f"{problem.name}: too little of the domain is safe; make it smaller")
        self.powers = powers(self.ring.exponents, (problem.error(x.T) / problem.space.widths).T)
        self.slopes = [D / width for D, width in zip(self.ring.derivatives, problem.space.widths)]
        root = np.sqrt(weights)
        self.tests = np.linalg.qr((self.powers[self.basis] * root).T)[0].T * root

    def norm(self, c: np.ndarray) -> float:
        return float(np.sqrt(self.weights @ (c @ self.powers) ** 2))

    def solve(self, c: np.ndarray) -> np.ndarray:
        """The correction whose V is the cost of the law under the correction `c`."""
        with np.errstate(all="ignore"):
            slope = [D @ c @ self.powers for D in self.slopes]
            flow = self.points.flow(d := self.points.step(slope, _SWEEPS))
            paid = self.points.effort(d) + self.points.oppose(slope, flow)
            transport = -self.discount * self.powers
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
