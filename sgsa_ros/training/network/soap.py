"""SOAP (Vyas and others, 2024): Adam, in the eigenvectors of each layer's recent gradients.

optax does not have it. On layers this small it costs nothing beside the runs.
"""

from typing import Any

import jax
import jax.numpy as jnp
import optax
from jax import Array

_MOMENTUM, _SQUARES, _MEMORY = 0.9, 0.99, 0.98  # what each running mean keeps in one update
_REFRESH = 10  # updates between two looks for the eigenvectors


def scale_by_soap() -> optax.GradientTransformation:
    """For a list of matrices."""

    def init(layers: Any) -> tuple:
        def one(w: Array) -> tuple:
            sides = [jnp.zeros((size, size)) for size in w.shape]
            return jnp.zeros_like(w), jnp.zeros_like(w), sides, sides

        return jnp.zeros((), int), [one(w) for w in layers]

    def update(gradients: Any, state: Any, params: Any = None) -> tuple:
        count = state[0] + 1
        steps, memories = zip(*(_step(count, g, *kept) for g, kept in zip(gradients, state[1])))
        return list(steps), (count, list(memories))

    return optax.GradientTransformation(init, update)


def _step(count: Array, g: Array, mean: Array, squares: Array, sides: list, axes: list) -> tuple:
    sides = [_MEMORY * side + new for side, new in zip(sides, (g @ g.T, g.T @ g))]
    due = (count < _REFRESH) | (count % _REFRESH == 0)
    left, right = jax.lax.cond(due, lambda: [jnp.linalg.eigh(s)[1] for s in sides], lambda: axes)
    mean = _MOMENTUM * mean + (1 - _MOMENTUM) * g
    squares = _SQUARES * squares + (1 - _SQUARES) * (left.T @ g @ right) ** 2
    turned = left.T @ mean @ right / (1 - _MOMENTUM**count)
    turned /= jnp.sqrt(squares / (1 - _SQUARES**count)) + 1e-8
    return left @ turned @ right.T, (mean, squares, sides, [left, right])
