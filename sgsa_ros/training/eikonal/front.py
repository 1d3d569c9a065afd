"""|∇D| = s on a square lattice, by a front that moves out from the known nodes."""

import numpy as np

FAR = 1e30  # D at a node that the front has not reached


def solve_eikonal(D: np.ndarray, cost: np.ndarray, unknown: np.ndarray, width: float) -> np.ndarray:
    """D with its `unknown` nodes solved for. `cost` is s times the lattice's step.

    The three arrays have the lattice's shape. Nodes within `width` steps' cost of the cheapest on
    the front are expanded together.

    A node's value is the least, over the points of the square through its eight neighbours, of D
    there plus the cost of going there. It is above that of a neighbour, so D has no local minimum.
    No node on the lattice's rim may be `unknown` or below `FAR`.
    """
    shape, row = D.shape, D.shape[1]
    D, cost, unknown = D.flatten(), cost.ravel(), unknown.ravel()
    # Offsets in the flat arrays, to the four sides and the four corners.
    sides = np.array([[row], [1], [-row], [-1]])
    corners = sides + np.roll(sides, 1)
    around, order = np.r_[sides, corners], np.zeros(len(D), int)

    def distinct(nodes: np.ndarray) -> np.ndarray:
        """Each node once, without the sort that `np.unique` would take."""
        order[nodes] = places = np.arange(len(nodes))
        return nodes[order[nodes] == places]

    front = np.flatnonzero(D < FAR)
    while len(front):
        moving = D[front] <= D[front].min() + width * cost[front]
        nodes = (front[moving] + around).ravel()
        nodes = distinct(nodes[unknown[nodes]])
        side, corner, s = D[nodes + sides], D[nodes + corners], cost[nodes]
        drop = np.maximum(side - np.minimum(corner, np.roll(corner, -1, axis=0)), 0)
        # Going to a share t of the way from a side to its lower corner costs side − t·drop +
        # s√(1 + t²). The least of that is side + √(s² − drop²), and has t < 1 if drop < s/√2.
        # A side that is `FAR` leaves only the corner itself, which the last term is for.
        across = np.where(drop < s / 2**0.5, side + np.sqrt(np.abs(s * s - drop * drop)), FAR)
        values = np.minimum(across.min(axis=0), corner.min(axis=0) + 2**0.5 * s)
        better = values < D[nodes] - 1e-4 * s
        D[nodes[better]] = values[better]
        front = distinct(np.r_[front[~moving], nodes[better]])
    return D.reshape(shape)
