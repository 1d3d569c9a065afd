"""SOAP (Vyas and others, 2024): Adam, in the eigenvectors of each layer's recent gradients.

optax does not have it. On layers this small it costs nothing beside the runs.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.linalg import lapack

# What each running mean keeps in one update. They are tuned: nearer 1 is smoother, and lags more.
_MOMENTUM = 0.9  # of the gradient
_SQUARES = 0.99  # of its squares
_MEMORY = 0.98  # of G Gᵀ and Gᵀ G
_REFRESH = 10  # updates between two eigendecompositions, which are slow beside the rest

Matrices = Sequence[Array]


class Soap:
    """The optimiser's state, for a list of matrices.

    With G the gradient of one, its `sides` are the running sums of G Gᵀ and Gᵀ G, and its `axes`
    are their eigenvectors. Its `moments` are Adam's: the mean of G, and of its squares on the axes.
    """

    def __init__(self, layers: Matrices) -> None:
        self._count = 0
        self._sides = [[jnp.zeros((size, size)) for size in layer.shape] for layer in layers]
        self._axes = self._sides
        self._moments = [(jnp.zeros(layer.shape), jnp.zeros(layer.shape)) for layer in layers]

    def step(self, layers: Matrices, gradients: Matrices, rate: float) -> Matrices:
        """The layers after one update."""
        self._count += 1
        self._sides = _with_gradients(self._sides, gradients)
        if self._count < _REFRESH or self._count % _REFRESH == 0:
            self._axes = jax.tree.map(_eigenvectors, self._sides)
        state = self._axes, self._moments, self._count
        layers, self._moments = _adam(layers, gradients, rate, *state)
        return layers


@jax.jit
def _with_gradients(sides: list[Matrices], gradients: Matrices) -> list[Matrices]:
    pairs = zip(sides, gradients)
    return [[_MEMORY * left + g @ g.T, _MEMORY * right + g.T @ g] for (left, right), g in pairs]


@jax.jit
def _adam(
    layers: Matrices, gradients: Matrices, rate: Array, axes: list, moments: list, count: Array
) -> tuple[Matrices, list]:
    moved, kept = [], []
    for layer, g, (left, right), (mean, squares) in zip(layers, gradients, axes, moments):
        mean = _MOMENTUM * mean + (1 - _MOMENTUM) * g
        squares = _SQUARES * squares + (1 - _SQUARES) * (left.T @ g @ right) ** 2
        turned = left.T @ mean @ right / (1 - _MOMENTUM**count)
        turned /= jnp.sqrt(squares / (1 - _SQUARES**count)) + 1e-8
        moved.append(layer - rate * (left @ turned @ right.T))
        kept.append((mean, squares))
    return moved, kept


def _eigenvectors(symmetric: Array) -> Array:
    """Those of a symmetric matrix, as columns, to the same last bit on any number of cores.

    `eigh` shares its sums among a thread for each core, so its rounding depends on how many there
    are, and the descent magnifies that into another policy. LAPACK's routine for banded matrices
    uses plane rotations alone, which are not shared. We give it the whole matrix as its band.
    """
    matrix = np.asarray(symmetric, float)
    rows, columns = np.tril_indices(len(matrix))
    band = np.zeros_like(matrix)
    band[rows - columns, columns] = matrix[rows, columns]
    return jnp.asarray(lapack.dsbev(band, lower=1)[1], symmetric.dtype)
