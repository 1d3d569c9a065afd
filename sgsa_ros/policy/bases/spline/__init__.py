"""The local basis: a tensor-product cubic B-spline whose cells may differ in size.

    W(x) = Σ c[i, j, ...] Bᵢ(x₁) Bⱼ(x₂) ...

W is the spline's term of V, and c holds its coefficients. The B are the cubic B-splines of each
state's `Axis`. Only four of them on each axis are not zero at a point, so for n states W(x) is a
sum over one block of 4ⁿ coefficients, however fine the grid is.

`basis.py` evaluates that sum for many states at once. `python_source.py` and `c_source.py` write
its gradient at one state, each in the form that is quickest in its language.
"""

from sgsa_ros.policy.bases.spline.axis import SLOTS, Axis
from sgsa_ros.policy.bases.spline.basis import Spline, transform

__all__ = ["SLOTS", "Axis", "Spline", "transform"]
