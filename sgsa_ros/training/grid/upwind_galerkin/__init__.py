"""Upwind Galerkin: V = V₀ + W, where V₀ is min-norm's power series and W is a spline.

The coefficients c of W are stepped, with no matrix stored, towards a zero of the HJB residual
r = L + ∇V·F, where L is the running cost and F the closed-loop flow under V's own law:

    c ← c + step · (Tᵀr − smoothing · DᵀD c) / mass

D takes second differences, and a B-spline's mass is its integral over the safe set. The equation
is pure transport, so the test functions T = τ (φ − τ F·∇φ) lean upstream, where φ is a B-spline.
τ = 1 / (‖F/Δ‖ + v₀) is the time to cross a cell of size Δ, so nothing depends on the units.

Where V is smooth this needs far fewer cells than the semi-Lagrangian solver. It is not monotone,
and may not settle where V bends sharply.
"""

from sgsa_ros.training.grid.upwind_galerkin.settings import Settings
from sgsa_ros.training.grid.upwind_galerkin.solver import UpwindGalerkin

__all__ = ["Settings", "UpwindGalerkin"]
