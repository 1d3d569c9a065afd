"""The sweep on one grid: choose each node's input, then follow those choices."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse

from sgsa_ros.policy.bases.spline import Axis, Spline
from sgsa_ros.training.grid.moves import Choices, Move
from sgsa_ros.training.grid.nodes import REAL, Nodes
from sgsa_ros.training.grid.pin import Pin
from sgsa_ros.training.hamiltonian import Hamiltonian
from sgsa_ros.training.polynomial.detuned_lqr import DetunedLqr

_SPAN = 2**15  # nodes, so that their arrays stay in the cache
_BLOCK = 2**10  # nodes that are updated at once, about
_PASSES = 40  # at most, under one choice of inputs
_ENOUGH = 0.05  # of the first pass's change
_RESOLVED = 2.0  # cells from the goal, within which no input should saturate
_RISE = 4  # steps' cost, in one round: inputs that lead into a trap would raise V without end
_SHARPEST = 0.7  # of a step's cost: with less than all of it taken off, no loop is ever free


def typical(sizes: np.ndarray) -> float:
    """Their median, unless most are zero, as V is in a large goal set."""
    median, mean = np.median(sizes), sizes.mean()
    return median if median > 1e-3 * mean else mean / 10


class Sweep:
    def __init__(
        self, terms: Hamiltonian, axes: Sequence[Axis], start: Spline | None, calming: float = 1.0
    ) -> None:
        """With no `start`, V rises from zero.

        Along an input that saturates within a cell, V is flatter than the grid's error, which would
        then steer the law. So near an equilibrium the inputs are charged more, until the grid
        resolves them; and `calming` times that. Farther out the charge counts for little.
        """
        self._problem, self._nodes = terms.problem, Nodes(axes)
        count = self._nodes.count
        spans = (slice(i, min(i + _SPAN, count)) for i in range(0, count, _SPAN))
        charge, self._P, task = 1.0, None, terms.problem.task
        if task.lqr and task.ends and not task.stops:
            cells = np.array([np.diff(a.breaks)[a.cell(goal)] for a, goal in zip(axes, task.point)])
            lqr = DetunedLqr(terms)
            charge, self._P = lqr.dearer(calming * max(lqr.saturating_at(_RESOLVED * cells), 1))
        with np.errstate(all="ignore"):
            self._parts = [Choices(terms, self._nodes, span, charge, self._P) for span in spans]
        self._known, self._trust, self._safe = (
            np.concatenate([getattr(part, name) for part in self._parts])
            for name in ("known", "trust", "safe")
        )
        self._V = self._nodes.sample(start) if start else np.zeros(count, REAL)
        self._excess = np.zeros(count, REAL)

    @property
    def spline(self) -> Spline:
        c, axes = self._nodes.coefficients(self._V), self._nodes.axes
        if self._P is not None:
            Pin(self._problem, axes, self._P)(c)
        return Spline(axes, c)

    def advance(self, sharpen: bool) -> float:
        """One round; returns the mean relative change of V over the safe nodes.

        Reading between nodes smears V, by an error of the first order in the cell. `sharpen`
        estimates it afresh, and the latest estimate is taken off each step's cost.
        """
        nodes, V, before = self._nodes, self._V, self._V.copy()
        with np.errstate(all="ignore"):
            slopes = nodes.slopes(V)
            move = Move.joined([part.improve(V, slopes) for part in self._parts])
            if sharpen:
                self._excess = np.nan_to_num(nodes.excess(V, move.corner, move.places))
            most = _SHARPEST * np.abs(move.cost)
            move.cost -= self._excess.clip(-most, most)
            move.cost += self._trust * (self._known - move.cost)
            move.weight *= 1 - self._trust
            self._follow(move, self._weights())
            return float(np.abs(V - before) @ self._weights() / max(self._safe.sum(), 1))

    def _weights(self) -> np.ndarray:
        """What makes a change of V a relative one, at the safe nodes."""
        size = np.abs(self._V)
        return self._safe / (size + typical(size) / 10 + 1e-30)

    def _follow(self, move: Move, weights: np.ndarray) -> None:
        """Cheap nodes come first (Gauss–Seidel), so that one pass carries news over many steps."""
        V, first = self._V, 0.0
        ceiling = move.value(self._nodes, V) + _RISE * np.abs(move.cost)
        count = min(max(len(V) // _BLOCK, 8), 256, len(V))
        blocks = np.array_split(np.argsort(V, kind="stable"), count)
        systems = [(block, *self._system(move, block), ceiling[block]) for block in blocks]
        for _ in range(_PASSES):
            earlier = V.copy()
            for block, cost, matrix, top in systems:
                V[block] = np.minimum(cost + matrix @ V, top)
            change = float(np.sum(np.abs(V - earlier) * weights))
            first = first or change
            if change <= _ENOUGH * first:
                break

    def _system(self, move: Move, block: np.ndarray) -> tuple[np.ndarray, scipy.sparse.csr_matrix]:
        """V[block] = cost + matrix·V, with most of what a slow node owes to itself solved for."""
        matrix = self._nodes.matrix(move.corner[block], move.places[:, block], move.weight[block])
        data = matrix.data.reshape(len(block), -1)
        own = np.minimum(data * (matrix.indices.reshape(data.shape) == block[:, None]), REAL(0.9))
        gain = 1 / (1 - own.sum(axis=1))
        data -= own
        data *= gain[:, None]
        return gain * move.cost[block], matrix
