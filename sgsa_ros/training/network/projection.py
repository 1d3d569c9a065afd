"""The law's shortest step, for a batch of runs and with a derivative.

The law's own active-set method branches, which a batch cannot. Hildreth's method takes the rows in
turn, and from the multipliers of a run's previous step it needs few sweeps.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

_SWEEPS = 2
_MOST_SWEEPS = 60  # more, over the limits alone

Projection = Callable[[Array, Array, Array], tuple[Array, Array]]


def turns(barriers: int, limits: np.ndarray) -> np.ndarray:
    """The order of the rows, of which the last have the normals `limits` (k, m).

    Those are nearly parallel where inputs share a quick loop, and must then be swept more often.
    """
    k = barriers + len(limits)
    units = limits / np.linalg.norm(limits, axis=1, keepdims=True)
    least = np.linalg.svd(units, compute_uv=False)[-1] ** 2 if len(units) else 1.0
    more = round(min(2 / max(least, 1e-9) - 2, _MOST_SWEEPS))
    return np.r_[np.tile(np.arange(k), min(k, _SWEEPS)), np.tile(np.arange(barriers, k), more)]


def projection(bounds: np.ndarray, give: np.ndarray, order: np.ndarray) -> Projection:
    """(normals (k, m, N), levels (k, N), multipliers (k, N)) -> (d (m, N), new multipliers).

    d is the shortest step that brings each level + normal·d within its `bounds` (k, 2). A row
    yields by `give` (k,) times its multiplier, which bounds d where a normal vanishes.
    """

    def sweep(normals: Array, levels: Array, start: tuple, ends: np.ndarray, used: Array) -> tuple:
        inverse = used / (sum((normals**2).swapaxes(0, 1)) + give[:, None] + 1e-30)

        def meet(count: Array, state: tuple) -> tuple:
            (d, multipliers), i = state, jnp.asarray(order)[count]
            normal, own, (low, high) = normals[i], multipliers[i], jnp.asarray(ends)[i]
            level = levels[i] + sum(normal * d) + jnp.asarray(give)[i] * own
            new = jnp.maximum(own + (low - level) * inverse[i], 0)
            new += jnp.minimum(own + (high - level) * inverse[i], 0)
            return d + normal * (new - own), jax.lax.dynamic_update_index_in_dim(
                multipliers, new, i, 0
            )

        # Unrolled, this loop is ten times slower: XLA then computes each row again for the next.
        return jax.lax.fori_loop(0, len(order), meet, start)

    @jax.custom_vjp
    def project(normals: Array, levels: Array, multipliers: Array) -> tuple[Array, Array]:
        start = sum(normals * multipliers[:, None]), multipliers
        return sweep(normals, levels, start, bounds, jnp.ones(()))

    def forward(normals: Array, levels: Array, multipliers: Array) -> tuple:
        result = project(normals, levels, multipliers)
        return result, (normals, *result)

    def backward(saved: tuple, cotangents: tuple) -> tuple:
        """With the active rows as equalities, the derivative is one more projection onto them."""
        normals, d, multipliers = saved
        zero = jnp.zeros_like(multipliers)
        free, by_level = sweep(
            normals, zero, (cotangents[0], zero), np.zeros(bounds.shape), multipliers != 0
        )
        return multipliers[:, None] * free + by_level[:, None] * d, by_level, zero

    project.defvjp(forward, backward)
    return project
