"""The law's shortest step, for a batch of runs and with a derivative.

The law's own active-set method branches, which a batch cannot. Hildreth's method takes the rows in
turn, and from the multipliers of a run's previous step it needs few sweeps.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.ad_checkpoint import checkpoint_name

PROJECTED = "projected"  # names the result, so that a derivative can keep it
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

    def sweep(normals: Array, levels: Array, start: Array, ends: np.ndarray, used: Array) -> Array:
        """The multipliers. XLA is quickest with a loop that carries nothing else, not unrolled."""
        k = len(bounds)
        products = sum(a[:, None] * a for a in jnp.unstack(normals, axis=1))
        inverse = used / ((normals**2).sum(axis=1) + give[:, None] + 1e-30)
        couplings = products * inverse[:, None] * (1 - np.eye(k))[..., None]
        low, high = ((end[:, None] - levels) * inverse for end in ends.T)

        def meet(count: Array, multipliers: Array) -> Array:
            i = jnp.asarray(order)[count]
            others = (couplings[i] * multipliers).sum(axis=0)
            new = jnp.maximum(low[i] - others, 0) + jnp.minimum(high[i] - others, 0)
            return jax.lax.dynamic_update_index_in_dim(multipliers, new, i, 0)

        return jax.lax.fori_loop(0, len(order), meet, start)

    @jax.custom_vjp
    def project(normals: Array, levels: Array, multipliers: Array) -> tuple[Array, Array]:
        multipliers = sweep(normals, levels, multipliers, bounds, jnp.ones(()))
        return (normals * multipliers[:, None]).sum(axis=0), multipliers

    def forward(normals: Array, levels: Array, multipliers: Array) -> tuple:
        # One array at a time: the JAX that fits NumPy 1.26 cannot name a tuple.
        result = tuple(checkpoint_name(x, PROJECTED) for x in project(normals, levels, multipliers))
        return result, (normals, *result)

    def backward(saved: tuple, cotangents: tuple) -> tuple:
        """With the active rows as equalities, the derivative is one more projection onto them."""
        normals, d, multipliers = saved
        zero = jnp.zeros_like(multipliers)
        levels = (normals * cotangents[0]).sum(axis=1)
        by_level = sweep(normals, levels, zero, np.zeros(bounds.shape), multipliers != 0)
        free = cotangents[0] + (normals * by_level[:, None]).sum(axis=0)
        return multipliers[:, None] * free + by_level[:, None] * d, by_level, zero

    project.defvjp(forward, backward)
    return project
