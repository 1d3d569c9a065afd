"""The local basis: a tensor-product cubic B-spline whose cells may differ in size."""

from sgsa_ros.policy.bases.spline.basis import SLOTS, Axis, Spline, transform

__all__ = ["SLOTS", "Axis", "Spline", "transform"]
