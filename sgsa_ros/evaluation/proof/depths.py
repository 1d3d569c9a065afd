"""How far below zero each ψ of a barrier may go, with h still non-negative.

    ε₀ = h − ψ₀,  which is the margin,        εₖ = −αₖ(−εₖ₋₁).

Since ψₖ₋₁' ≥ ψₖ − αₖ(ψₖ₋₁), while ψₖ ≥ −εₖ the ψ below it cannot fall through −εₖ₋₁. With plain
gains, εₖ = margin·α₁⋯αₖ. The last, εᵣ, is by how much the constraint itself may be broken.
"""

import math

import numpy as np
import sympy as sp

from sgsa_ros.problem.barriers import BarrierFunction
from sgsa_ros.problem.class_k import LEVEL, Alpha
from sgsa_ros.problem.symbolic.intervals import between, enclose

_HALVINGS = 50  # in `margin_for`, of the logarithm: far more than its rounding needs
_SPAN = 1e-30, 1e30  # of the margins that it tries


def depths(barrier: BarrierFunction, margin: float | None = None) -> list[float]:
    """ε₀ … εᵣ, each rounded down. `margin` stands in for the barrier's own.

    The last ψ of a table is in the units of h, so it has the margin for its depth.
    """
    inset = 0.0 if barrier.tabulated else _inset(barrier)
    first = (barrier.margin if margin is None else margin) * (1 - 1e-15) + inset
    alphas = barrier.alphas * (barrier.degree if barrier.tabulated else 1)
    found = [first]
    for order, alpha in enumerate(alphas, 1):
        if barrier.tabulated and order == barrier.degree:
            found[-1] = first
        found[-1] = min(found[-1], alpha.reach)
        found.append(_pull(alpha, found[-1]))
    return found


def margin_for(barrier: BarrierFunction, order: int, depth: float) -> float:
    """About the least margin whose ε of that `order` is more than `depth`; infinite if none is."""
    low, high = _SPAN
    if depths(barrier, 0.0)[order] > depth:
        return 0.0
    if not depths(barrier, high)[order] > depth:
        return math.inf
    for _ in range(_HALVINGS):
        middle = math.sqrt(low * high)
        low, high = (low, middle) if depths(barrier, middle)[order] > depth else (middle, high)
    return high


def _inset(barrier: BarrierFunction) -> float:
    """What a closed-form set adds to the margin."""
    beyond = sp.S(barrier.h - barrier.psi[0])
    return max(float(beyond) - barrier.margin, 0.0) * (1 - 1e-6) if barrier.computed else 0.0


def _pull(alpha: Alpha, depth: float) -> float:
    """A lower bound on −α(−depth)."""
    value = enclose(alpha.function, {LEVEL: between(-depth, -depth)})
    return float(np.where(value.defined, -value.high, 0.0).clip(min=0))
