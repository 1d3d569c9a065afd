"""Rigid-body fields by name, and the rotation between the odometry frame and the body's."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sgsa_ros.errors import SgsaError

POSE = ("x", "y", "z", "roll", "pitch", "yaw")
_AXES = ("vx", "vy", "vz", "wx", "wy", "wz")
VELOCITY = (*_AXES, *(f"body_{axis}" for axis in _AXES))  # in the odometry frame, then the body's


def field_indices(parameter: str, fields: list[str], known: tuple[str, ...]) -> list[int]:
    """Where each field stands among the known ones."""
    for field in fields:
        if field not in known:
            raise SgsaError(f"parameter '{parameter}': '{field}' is none of {', '.join(known)}")
    return [known.index(field) for field in fields]


def is_prefixed(frame: str, name: str, namespace: str) -> bool:
    """Whether `frame` is `name` behind a part of the namespace, as `robot1/odom` in `/robot1`."""
    prefix = frame.removesuffix(f"/{name}")
    return prefix != frame and f"/{prefix}/" in f"{namespace}/"


def rotation_matrix(quaternion: Any) -> np.ndarray:
    """The matrix that takes a vector from the body frame to the odometry frame."""
    parts = (quaternion.x, quaternion.y, quaternion.z, quaternion.w)
    norm = math.hypot(*parts)
    if not 0.9 < norm < 1.1:
        raise SgsaError("the orientation is not a unit quaternion")
    x, y, z, w = (part / norm for part in parts)
    return np.array(
        [
            [1 - 2 * (y * y + z * z), 2 * (x * y - z * w), 2 * (x * z + y * w)],
            [2 * (x * y + z * w), 1 - 2 * (x * x + z * z), 2 * (y * z - x * w)],
            [2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y)],
        ]
    )


def euler_angles(rotation: np.ndarray) -> tuple[float, float, float]:
    """Roll, pitch and yaw about the fixed axes."""
    pitch = math.atan2(-rotation[2, 0], math.hypot(rotation[0, 0], rotation[1, 0]))
    return math.atan2(rotation[2, 1], rotation[2, 2]), pitch, heading(rotation)


def heading(rotation: np.ndarray) -> float:
    """The yaw, between -pi and pi."""
    return math.atan2(rotation[1, 0], rotation[0, 0])


def angle_between(first: np.ndarray, second: np.ndarray) -> float:
    """The angle of the turn from one rotation to another."""
    return math.acos(max(-1.0, min((float(np.vdot(first, second)) - 1) / 2, 1.0)))


def size(vector: Sequence[float]) -> float:
    """The length of a vector, without any components that its sender left as NaN."""
    return math.hypot(*filter(math.isfinite, vector))


def twist_components(twist: Any) -> list[float]:
    """The six numbers of a Twist, linear first."""
    linear, angular = twist.linear, twist.angular
    return [linear.x, linear.y, linear.z, angular.x, angular.y, angular.z]


def rotate_twist(rotation: np.ndarray, components: Any) -> np.ndarray:
    """Rotate the linear and the angular part alike."""
    return (np.reshape(components, (2, 3)) @ rotation.T).ravel()
