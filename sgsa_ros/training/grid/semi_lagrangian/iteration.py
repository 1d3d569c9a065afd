"""Policy iteration on one grid: choose each node's input, and then evaluate those choices."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse

from sgsa_ros.policy.bases.spline import Axis, Spline
from sgsa_ros.training.grid.nodes import REAL, Nodes
from sgsa_ros.training.grid.pin import Pin
from sgsa_ros.training.grid.semi_lagrangian.moves import Choices, Move
from sgsa_ros.training.grid.semi_lagrangian.settings import DEFAULTS, Settings
from sgsa_ros.training.hamiltonian import Hamiltonian

_SPAN = 2**15  # nodes, so that their arrays stay in the cache
# Nodes that are updated at once, about. Smaller blocks carry values further in one pass, and spend
# more of the time in Python.
_BLOCK = 2**10
_LEAST_BLOCKS, _MOST_BLOCKS = 8, 256
_MOST_SELF_WEIGHT = REAL(0.9)  # a node that does not move at all would otherwise divide by zero


def typical(sizes: np.ndarray) -> float:
    """Their median, unless most are zero, as V is in a large target set."""
    median, mean = np.median(sizes), sizes.mean()
    return median if median > 1e-3 * mean else mean / 10


class PolicyIteration:
    """V at the nodes of one grid, in single precision."""

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        axes: Sequence[Axis],
        guess: Spline | None,
        input_factor: float = 1.0,
        P: np.ndarray | None = None,
        settings: Settings = DEFAULTS,
    ) -> None:
        """`hamiltonian` has no base. With no `guess`, V rises from zero.

        R is multiplied by `input_factor`. At a setpoint, `P` (n, n) is ∇²V there for that R.
        """
        self._problem, self._nodes = hamiltonian.problem, Nodes(axes)
        self._P, self._settings = P, settings
        count = self._nodes.count
        spans = (slice(i, min(i + _SPAN, count)) for i in range(0, count, _SPAN))
        with np.errstate(all="ignore"):
            self._parts = [
                Choices(hamiltonian, self._nodes, span, input_factor, P, settings) for span in spans
            ]
        self._known = np.concatenate([part.known for part in self._parts])
        self._trust = np.concatenate([part.trust for part in self._parts])
        self._safe = np.concatenate([part.safe for part in self._parts])
        self._V = self._nodes.sample(guess) if guess else np.zeros(count, REAL)
        self._diffusion = np.zeros(count, REAL)

    @property
    def spline(self) -> Spline:
        c, axes = self._nodes.coefficients(self._V), self._nodes.axes
        if self._P is not None:
            Pin(self._problem, axes, self._P)(c)
        return Spline(axes, c)

    def advance(self, estimate_diffusion: bool) -> float:
        """One iteration. Returns the mean relative change of V over the safe nodes.

        Interpolation adds numerical diffusion, an error of the first order in the cell's size. The
        latest estimate of it is taken off each step's cost.
        """
        nodes, V, before = self._nodes, self._V, self._V.copy()
        with np.errstate(all="ignore"):
            slopes = nodes.slopes(V)
            move = Move.joined([part.improve(V, slopes) for part in self._parts])
            if estimate_diffusion:
                self._diffusion = np.nan_to_num(nodes.excess(V, move.corner, move.places))
            most = self._settings.largest_correction * np.abs(move.cost)
            move.cost -= self._diffusion.clip(-most, most)
            # Near the goal, the update is blended with the value that is known there.
            move.cost += self._trust * (self._known - move.cost)
            move.weight *= 1 - self._trust
            self._evaluate(move, self._relative_weights())
            return float(np.abs(V - before) @ self._relative_weights() / max(self._safe.sum(), 1))

    def _relative_weights(self) -> np.ndarray:
        """What makes a change of V a relative one at the safe nodes. It is zero at the others."""
        size = np.abs(self._V)
        return self._safe / (size + typical(size) / 10 + 1e-30)

    def _evaluate(self, move: Move, weights: np.ndarray) -> None:
        """Bring V towards the cost of these moves, by block Gauss–Seidel.

        A move mostly leads to a node of lower V. We update those first, so that one pass carries a
        value back over many steps.
        """
        V, settings, first_change = self._V, self._settings, 0.0
        ceiling = move.value(self._nodes, V) + settings.largest_rise * np.abs(move.cost)
        count = min(max(len(V) // _BLOCK, _LEAST_BLOCKS), _MOST_BLOCKS, len(V))
        blocks = np.array_split(np.argsort(V, kind="stable"), count)
        systems = [(block, *self._system(move, block), ceiling[block]) for block in blocks]
        for _ in range(settings.evaluation_passes):
            earlier = V.copy()
            for block, cost, matrix, top in systems:
                V[block] = np.minimum(cost + matrix @ V, top)
            change = float(np.sum(np.abs(V - earlier) * weights))
            first_change = first_change or change
            if change <= settings.evaluation_tolerance * first_change:
                break

    def _system(self, move: Move, block: np.ndarray) -> tuple[np.ndarray, scipy.sparse.csr_matrix]:
        """The cost and the matrix of  V[block] = cost + matrix·V.

        A slow node stays in its own cell, so its V appears on both sides. We solve for that term.
        """
        matrix = self._nodes.matrix(move.corner[block], move.places[:, block], move.weight[block])
        data = matrix.data.reshape(len(block), -1)
        is_self = matrix.indices.reshape(data.shape) == block[:, None]
        own = np.minimum(data * is_self, _MOST_SELF_WEIGHT)
        gain = 1 / (1 - own.sum(axis=1))
        data -= own
        data *= gain[:, None]
        return gain * move.cost[block], matrix
