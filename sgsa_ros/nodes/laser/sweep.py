"""Where a base was while its laser measured one scan. It needs no ROS.

A LaserScan does not say reliably when each beam was measured. Some drivers stamp the start of the
sweep and some its end, and some reverse or rotate the array and leave `time_increment` positive.
So no order is assumed: each beam may have been measured from any pose of the sweep.

Points are complex numbers. A point p on the base lies on the floor at z + e p, where z is the
base's position and e = exp(i yaw).
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sgsa_ros.nodes.track import Pose


class Segments(NamedTuple):
    """Uncertain points. Each is within `error` of  middle + λ half,  for some λ in [−1, 1].

    Points that are exact have neither, which saves time.
    """

    middle: np.ndarray
    half: np.ndarray | None = None
    error: np.ndarray | float = 0.0

    def after(self, exact: np.ndarray) -> Segments:
        """Some exact points, and then these."""
        middle = np.concatenate([exact, self.middle])
        if self.half is None:
            return Segments(middle)
        zeros = np.zeros(len(exact))
        return Segments(middle, np.append(zeros, self.half), np.append(zeros, self.error))

    def seen_from(self, pose: Pose) -> Segments:
        """The same points, in the frame of a base at this pose."""
        turn = cmath.rect(1, -pose[2])
        half = None if self.half is None else self.half * turn
        return Segments((self.middle - complex(*pose[:2])) * turn, half, self.error)

    def nearest(self, point: complex) -> np.ndarray:
        """From `point` to the nearest point of each segment."""
        offsets = self.middle - point
        if self.half is None:
            return offsets
        along = (offsets * self.half.conj()).real / (np.abs(self.half) ** 2 + 1e-300)
        return offsets - along.clip(-1, 1) * self.half


class Sweep:
    """The poses from which a scan's beams may have been measured, in order of time."""

    def __init__(self, poses: Sequence[Pose]) -> None:
        self._is_instant = len(set(poses)) == 1
        # The middle pose, and how far in metres and in radians the others are from it.
        self._position, self._yaw = complex(*poses[0][:2]), poses[0][2]
        self._travel = self.turn = 0.0
        if not self._is_instant:
            x, y, self._yaws = np.array(poses).T
            self._positions = x + 1j * y
            self._position = (self._positions[0] + self._positions[-1]) / 2
            self._yaw = (self._yaws.min() + self._yaws.max()) / 2
            self._travel = float(np.abs(self._positions - self._position).max())
            self.turn = float(self._yaws.max() - self._yaw)
        self._heading = cmath.rect(1, self._yaw)

    def on_floor(self, local: np.ndarray) -> np.ndarray:
        """Where points on the base lie, at the middle pose."""
        return self._position + self._heading * local

    def on_base(self, points: np.ndarray) -> np.ndarray:
        """The inverse of `on_floor`."""
        return (points - self._position) * self._heading.conjugate()

    def displacement(self, radius: float) -> float:
        """How far a point within `radius` of the base's origin gets from its middle place."""
        return self._travel + self.turn * radius

    def segments(self, local: np.ndarray) -> Segments:
        """The path of each point on the base, as its chord and a bound on the distance from that.

        If a pose (z, e) differs by (δz, δe) from some point of the chord between the first pose
        and the last, then z + e p is within |δz| + |δe| |p| of the chord of p.
        """
        if self._is_instant:
            return Segments(self.on_floor(local))
        path = np.array([self._positions, np.exp(1j * self._yaws)])
        middle, half = (path[:, -1] + path[:, 0]) / 2, (path[:, -1] - path[:, 0]) / 2
        offsets = path - middle[:, None]
        along = (half.conj() @ offsets).real / (np.vdot(half, half).real + 1e-300)
        shift, turn = np.abs(offsets - np.outer(half, along.clip(-1, 1))).max(axis=1)
        error = shift + turn * np.abs(local)
        return Segments(middle[0] + middle[1] * local, half[0] + half[1] * local, error)

    def places(self, local: np.ndarray, spacing: float) -> np.ndarray:
        """Places, (K, N), along the path of each of N points on the base, `spacing` apart."""
        if self._is_instant:
            return self.on_floor(local)[None]
        radius = np.abs(local).max(initial=0.0)
        steps = np.abs(np.diff(self._positions)) + radius * np.abs(np.diff(self._yaws))
        lengths = np.append(0.0, steps.cumsum())
        at = np.linspace(0, lengths[-1], math.ceil(lengths[-1] / spacing) + 1)[:, None]
        yaws = np.interp(at, lengths, self._yaws)
        return np.interp(at, lengths, self._positions) + np.exp(1j * yaws) * local
