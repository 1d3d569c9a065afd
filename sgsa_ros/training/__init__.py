"""NLQR, SGSA and the spline refinement."""

from sgsa_ros.training.trainer import train

__all__ = ["train"]
