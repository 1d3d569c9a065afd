"""The LQR at an equilibrium, as far as a grid can resolve it.

A cheap input saturates within a fraction of a cell. V is then all but flat along the input, and
the grid's own error would steer the law. So the inputs are charged more, until one at its limit
costs as much as the state does a few cells out. Farther away that charge counts for little.
"""

import numpy as np
import scipy.linalg

from sgsa_ros.training.quadrature import Points, Terms
from sgsa_ros.training.sweep.nodes import Nodes

_RESOLVED = 2.0  # cells


def resolved_lqr(terms: Terms, nodes: Nodes) -> tuple[float, np.ndarray | None]:
    """The factor on the inputs' cost, and ∇²V at the goal under it; None if runs end otherwise."""
    problem, task = terms.problem, terms.problem.task
    if task.regulator is None or task.stops or not task.ends:
        return 1.0, None
    cells = np.array([np.diff(a.breaks)[a.cell(goal)] for a, goal in zip(nodes.axes, task.point)])
    # In units of cells and of d, the LQR's own equation gives back its A and Q.
    P = task.regulator.P * np.outer(cells, cells)
    G = np.array([np.hstack(row) for row in Points(terms, list(task.point[:, None])).G])
    G = G / cells[:, None]
    A = task.regulator.closed_loop * cells / cells[:, None] + G @ G.T @ P
    A -= task.discount / 2 * np.eye(len(A))
    Q = P @ G @ G.T @ P - A.T @ P - P @ A
    weights = problem.model.input_weights(task.point)[:: len(problem.inputs) + 1]
    room = (np.diff(problem.input_limits)[:, 0] / 2 * np.sqrt(weights)).max()
    own = len(Q) - problem.ranged
    A, G, Q = A[:own, :own], G[:own], Q[:own, :own]
    factor = float(_RESOLVED**2 * np.trace(Q) / len(Q) / room**2)
    if not factor > 1:
        return 1.0, task.regulator.P
    size = np.trace(Q)
    try:
        R = factor / size * np.eye(G.shape[1])
        P = size * scipy.linalg.solve_continuous_are(A, G, (Q + Q.T) / 2 / size, R)
    except (np.linalg.LinAlgError, ValueError):
        return 1.0, task.regulator.P
    return factor, np.pad(P, (0, problem.ranged)) / np.outer(cells, cells)
