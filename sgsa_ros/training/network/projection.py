"""The projection onto the constraints, for a batch of runs and with a derivative.

    minimise ½ |d|²   subject to   lowₖ ≤ levelₖ + normalₖ·d ≤ highₖ

As in training/projection.py we use Hildreth's method, which corrects each constraint's multiplier
in turn. It starts from the multipliers of a run's previous step, and so needs few passes. Where no
input meets every constraint, the barriers are relaxed and the input limits hold, as in the scalar
law. But this shares the violation by least squares, where that law makes the largest least.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.ad_checkpoint import checkpoint_name

PROJECTED = "projected"  # names the result, so that a derivative can keep it
# These two are tuned: more passes are more exact, and slow every step of every run.
_PASSES = 2
_MOST_EXTRA_PASSES = 60  # over the limits alone

Projection = Callable[[Array, Array, Array], tuple[Array, Array]]


def visiting_order(barriers: int, limits: np.ndarray) -> np.ndarray:
    """The constraints' indices, in the order of their corrections. The barriers' come first.

    `limits` (k, m) are the normals of the input limits. They are nearly parallel where inputs share
    a quick loop, and then need more passes.
    """
    k = barriers + len(limits)
    units = limits / np.linalg.norm(limits, axis=1, keepdims=True)
    least = np.linalg.svd(units, compute_uv=False)[-1] ** 2 if len(units) else 1.0
    more = round(min(2 / max(least, 1e-9) - 2, _MOST_EXTRA_PASSES))
    return np.r_[np.tile(np.arange(k), min(k, _PASSES)), np.tile(np.arange(barriers, k), more)]


def projection(bounds: np.ndarray, relaxation_weights: np.ndarray, order: np.ndarray) -> Projection:
    """(normals (k, m, N), levels (k, N), multipliers (k, N)) -> (d (m, N), new multipliers).

    `bounds` (k, 2) has each low and high. A constraint is relaxed by its weight, (k,), times its
    multiplier. That bounds d where a normal vanishes.
    """

    def hildreth(
        normals: Array, levels: Array, start: Array, ends: np.ndarray, used: Array
    ) -> Array:
        """The multipliers. XLA is quickest with a loop that carries nothing else, not unrolled."""
        k = len(bounds)
        products = sum(a[:, None] * a for a in jnp.unstack(normals, axis=1))
        inverse = used / ((normals**2).sum(axis=1) + relaxation_weights[:, None] + 1e-30)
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
        multipliers = hildreth(normals, levels, multipliers, bounds, jnp.ones(()))
        return (normals * multipliers[:, None]).sum(axis=0), multipliers

    def forward(normals: Array, levels: Array, multipliers: Array) -> tuple:
        # One array at a time: the JAX that fits NumPy 1.26 cannot name a tuple.
        result = tuple(checkpoint_name(x, PROJECTED) for x in project(normals, levels, multipliers))
        return result, (normals, *result)

    def backward(saved: tuple, cotangents: tuple) -> tuple:
        """With the active constraints as equalities, the derivative is one more projection."""
        normals, d, multipliers = saved
        zero = jnp.zeros_like(multipliers)
        levels = (normals * cotangents[0]).sum(axis=1)
        by_level = hildreth(normals, levels, zero, np.zeros(bounds.shape), multipliers != 0)
        free = cotangents[0] + (normals * by_level[:, None]).sum(axis=0)
        return multipliers[:, None] * free + by_level[:, None] * d, by_level, zero

    project.defvjp(forward, backward)
    return project
