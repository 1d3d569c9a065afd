"""The LQR of a problem whose inputs are charged more.

A cheap input saturates almost at once, and its LQR then asks for what it cannot have. The V of a
dearer one is calmer, and the law, which knows the true cost, still follows it at full effort.
"""

import contextlib
from collections.abc import Iterator

import numpy as np
import scipy.linalg

from sgsa_ros.policy.bases.polynomial import Polynomial, monomials, scales
from sgsa_ros.policy.value import ValueFunction
from sgsa_ros.training.hamiltonian import Hamiltonian, HamiltonianSamples
from sgsa_ros.training.solver import Solver

_FACTORS = (1e2, 1e3, 1e4)


class DetunedLqr:
    """x' = A e + G d at a cost of ½ (eᵀQ e + |d|²), got back from the LQR's own equation."""

    def __init__(self, terms: Hamiltonian) -> None:
        """`terms` has no base. States are in widths of the domain."""
        self._problem = problem = terms.problem
        regulator, widths = problem.lqr, problem.space.widths
        P = regulator.P * np.outer(widths, widths)
        G = np.array(
            [np.hstack(row) for row in HamiltonianSamples(terms, list(problem.goal[:, None])).G]
        )
        G = G / widths[:, None]
        A = regulator.closed_loop * widths / widths[:, None] + G @ G.T @ P
        A -= problem.task.discount / 2 * np.eye(len(A))
        Q, own = P @ G @ G.T @ P - A.T @ P - P @ A, len(A) - problem.ranged
        self._A, self._G, self._Q = A[:own, :own], G[:own], (Q + Q.T)[:own, :own] / 2

    def saturating_at(self, offsets: np.ndarray) -> float:
        """The factor with which an input at its limit costs what the state does `offsets` out."""
        problem, own = self._problem, len(self._A)
        weights = problem.model.input_weights(problem.goal)[:: len(problem.inputs) + 1]
        room = (np.diff(problem.input_limits)[:, 0] / 2 * np.sqrt(weights)).max()
        return float(
            np.mean(np.diag(self._Q) * (offsets / problem.space.widths)[:own] ** 2) / room**2
        )

    def dearer(self, factor: float) -> tuple[float, np.ndarray]:
        """The factor on the inputs' cost, or 1 if that is less or has no solution, and its ∇²V."""
        problem, size = self._problem, np.trace(self._Q)
        if factor > 1 and size > 0:
            R = factor / size * np.eye(self._G.shape[1])
            with contextlib.suppress(np.linalg.LinAlgError, ValueError):
                P = size * scipy.linalg.solve_continuous_are(self._A, self._G, self._Q / size, R)
                return factor, np.pad(P, (0, problem.ranged)) / np.outer(
                    *[problem.space.widths] * 2
                )
        return 1.0, problem.lqr.P


class DearerRegulators(Solver):
    """For too many states to sweep finely: tried if min-norm loses starts within input limits."""

    @property
    def budget(self) -> float:
        return float(len(_FACTORS))

    def candidates(self) -> Iterator[tuple[str, ValueFunction]]:
        problem, plain = self.problem, self.judge.baseline
        if not plain or np.isinf(problem.input_limits).all() or self.judge.loses_none(plain):
            return
        lqr, exponents = DetunedLqr(Hamiltonian(problem)), monomials(len(problem.states), 2, 2)
        rows, columns = np.triu_indices(len(problem.states))
        for factor in _FACTORS:
            P = lqr.dearer(factor)[1]
            quadratic = Polynomial(exponents, P[rows, columns] * scales(exponents) / 2)
            yield f"LQR with inputs {factor:g} times as dear", ValueFunction(problem, quadratic)
        if problem.training.cells or problem.training.basis:
            return  # the file asks for a solver, so that one has its turn whatever we found
        # The grids would build on min-norm's V, or be too coarse, where it loses this much.
        rescued = (self.judge.best or plain).good.mean() - plain.good.mean()
        self.judge.finished = bool(rescued > 1 / 2)
