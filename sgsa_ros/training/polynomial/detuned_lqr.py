"""The detuned LQR: V = ½ eᵀP e, where e = x − goal and P is the LQR's for a multiple of R.

A cheap input saturates almost at once, and the LQR then counts on more than it gets. With a larger
R it asks for less. The law still uses the true R, so it follows this gentler V at full effort.
test/data/planar_quadrotor.yaml crashes under min-norm, and flies under this.
"""

from dataclasses import dataclass

import numpy as np

from sgsa_ros.policy.bases.polynomial import Polynomial, monomials, scales
from sgsa_ros.policy.value import ValueFunction
from sgsa_ros.problem import TrainingProblem
from sgsa_ros.training.candidate import Candidate
from sgsa_ros.training.hamiltonian import Hamiltonian
from sgsa_ros.training.riccati import Riccati
from sgsa_ros.training.solver import Candidates, Report, Solver, WarmStart


@dataclass(frozen=True)
class Settings:
    # On R. Each costs only its closed-loop runs, so we try several and the selector picks.
    factors: tuple[float, ...] = (1e2, 1e3, 1e4)


DEFAULTS = Settings()


class DetunedLqr(Solver):
    """One candidate for each factor. It needs an LQR, and no warm start."""

    def __init__(self, problem: TrainingProblem, settings: Settings = DEFAULTS) -> None:
        super().__init__(problem)
        self.settings = settings

    @property
    def budget(self) -> float:
        return float(len(self.settings.factors))

    def candidates(self, start: WarmStart, report: Report) -> Candidates:
        n, riccati = len(self.problem.states), Riccati(Hamiltonian(self.problem))
        exponents = monomials(n, 2, 2)
        for factor in self.settings.factors:
            _, P = riccati.detuned(factor)
            quadratic = Polynomial(exponents, P[np.triu_indices(n)] * scales(exponents) / 2)
            name = f"LQR with inputs {factor:g} times as dear"
            yield Candidate(name, ValueFunction(self.problem, quadratic))
