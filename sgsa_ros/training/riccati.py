"""The LQR at the goal, solved again with the input weight R multiplied by a factor c.

With e = x − goal and the inputs scaled to d as in hamiltonian.py, the linearised problem is
e' = A e + G d at a cost of ½ (eᵀQ e + c |d|²). Its V is ½ eᵀP e, where

    AᵀP + P A − P G GᵀP / c + Q = 0.

A larger c asks for less input, so the loop saturates less.
"""

import contextlib

import numpy as np
import scipy.linalg

from sgsa_ros.problem import TrainingProblem
from sgsa_ros.training.hamiltonian import Hamiltonian, HamiltonianSamples


class Riccati:
    """A, G and Q, recovered from the problem's own LQR, with the states in widths of the domain.

    A includes the discount. The states that stand for a parameter's range are left out.
    """

    def __init__(self, hamiltonian: Hamiltonian) -> None:
        """`hamiltonian` has no base. Raises `SgsaError` if the problem has no LQR."""
        self._problem: TrainingProblem = hamiltonian.problem
        problem, widths = self._problem, self._problem.space.widths
        goal = problem.goal[:, None]
        P = problem.lqr.P * np.outer(widths, widths)
        G = np.array([np.hstack(row) for row in HamiltonianSamples(hamiltonian, list(goal)).G])
        G = G / widths[:, None]
        A = problem.lqr.closed_loop * widths / widths[:, None] + G @ G.T @ P
        A -= problem.task.discount / 2 * np.eye(len(A))
        Q = P @ G @ G.T @ P - A.T @ P - P @ A
        own = len(A) - problem.ranged
        self._A, self._G, self._Q = A[:own, :own], G[:own], (Q + Q.T)[:own, :own] / 2
        self._largest_input = hamiltonian.input_ranges(goal).max() / 2

    def factor_that_saturates_at(self, offsets: np.ndarray) -> float:
        """The c for which an input at its limit costs as much as a state `offsets` (n,) from goal.

        The inputs then begin to saturate at about that distance. It is zero without limits.
        """
        scaled = (offsets / self._problem.space.widths)[: len(self._A)]
        return float(np.mean(np.diag(self._Q) * scaled**2) / self._largest_input**2)

    def detuned(self, factor: float) -> tuple[float, np.ndarray]:
        """c and P (n, n). They are the LQR's own, 1 and its P, unless a `factor` over 1 has a P."""
        problem, size = self._problem, np.trace(self._Q)
        if factor > 1 and size > 0:
            R = factor / size * np.eye(self._G.shape[1])
            with contextlib.suppress(np.linalg.LinAlgError, ValueError):
                P = size * scipy.linalg.solve_continuous_are(self._A, self._G, self._Q / size, R)
                widths = problem.space.widths
                return factor, np.pad(P, (0, problem.ranged)) / np.outer(widths, widths)
        return 1.0, problem.lqr.P
