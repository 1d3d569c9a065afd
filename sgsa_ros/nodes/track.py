"""Poses on a floor, and the odometry's recent ones by their stamps. It needs no ROS.

A pose is (x, y, yaw), and a point is the complex number x + iy, so that a turn is a product.
"""

from __future__ import annotations

import bisect
import cmath
import math

from sgsa_ros.errors import SgsaError

Pose = tuple[float, float, float]
_KEPT = 10.0  # seconds; longer than any scan or localiser's pose is delayed


def compose(frame: Pose, pose: Pose) -> Pose:
    """Where a pose that is given in `frame` lies."""
    point = complex(*frame[:2]) + cmath.rect(1, frame[2]) * complex(*pose[:2])
    return point.real, point.imag, frame[2] + pose[2]


def inverse(pose: Pose) -> Pose:
    """The origin, as seen from the pose."""
    point = -complex(*pose[:2]) * cmath.rect(1, -pose[2])
    return point.real, point.imag, -pose[2]


class Track:
    """The poses since the odometry last jumped or went back in time. The yaw does not wrap."""

    def __init__(self) -> None:
        self.stamps: list[float] = []
        self.poses: list[Pose] = []
        self.breaks = 0  # what was placed before a break cannot be carried across it
        self._origin: Pose = (0.0, 0.0, 0.0)  # of the odometry's frame, in the continuous one
        self._before_break: Pose | None = None

    def continuous(self, pose: Pose) -> Pose:
        """A pose of this track in a frame with no jumps, where the base stood still in each break.

        That is only an estimate, but it is safer than to forget what a laser can no longer see.
        """
        return compose(self._origin, pose)

    def clear(self) -> None:
        if self.poses:
            self._before_break = self.continuous(self.poses[-1])
        self.stamps, self.poses, self.breaks = [], [], self.breaks + 1

    def add(self, stamp: float, pose: Pose) -> None:
        """A stamp of zero is none, and then only the latest pose is kept."""
        x, y, yaw = pose
        if not math.isfinite(x + y) or (self.stamps and 0 < stamp <= self.stamps[-1]):
            self.clear()
        if not math.isfinite(x + y):
            return
        if self.poses:
            yaw = self.poses[-1][2] + math.remainder(yaw - self.poses[-1][2], math.tau)
        elif self._before_break:
            self._origin = compose(self._before_break, inverse(pose))
        old = bisect.bisect(self.stamps, stamp - _KEPT) - 1 if stamp else len(self.stamps)
        del self.stamps[: max(old, 0)], self.poses[: max(old, 0)]
        self.stamps.append(stamp)
        self.poses.append((x, y, yaw))

    def lag(self, stamp: float) -> float:
        """How far a stamp is behind the latest pose's; zero if either has none."""
        if not self.stamps:
            raise SgsaError("no odometry has come")
        return self.stamps[-1] - stamp if stamp and self.stamps[-1] else 0.0

    def at(self, stamp: float) -> Pose:
        """Interpolated. Before the first pose it is that one; the last step goes on once more."""
        if not self.lag(stamp) or len(self.stamps) == 1:
            return self.poses[-1]
        i = min(max(bisect.bisect(self.stamps, stamp), 1), len(self.stamps) - 1)
        share = (stamp - self.stamps[i - 1]) / (self.stamps[i] - self.stamps[i - 1])
        share = min(max(share, 0.0), 2.0)
        x, y, yaw = (a + share * (b - a) for a, b in zip(self.poses[i - 1], self.poses[i]))
        return x, y, yaw

    def between(self, first: float, last: float) -> list[Pose]:
        """The poses at two stamps, and all that the odometry gave between them."""
        if first == last:
            return [self.at(first)]
        inner = slice(bisect.bisect(self.stamps, first), bisect.bisect_left(self.stamps, last))
        return [self.at(first), *self.poses[inner], self.at(last)]
