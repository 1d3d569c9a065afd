"""LaserScan messages, each placed where the odometry was while it was measured."""

from __future__ import annotations

import math

import numpy as np
from sensor_msgs.msg import LaserScan

from sgsa_ros.errors import SgsaError
from sgsa_ros.nodes.laser.constraints import Laser, View
from sgsa_ros.nodes.laser.dead_laser import DeadLaserCheck
from sgsa_ros.nodes.laser.memory import ScanMemory
from sgsa_ros.nodes.laser.sweep import Sweep
from sgsa_ros.nodes.messages.reader import NothingNew, Reader
from sgsa_ros.nodes.messages.stamps import StampGate, seconds
from sgsa_ros.nodes.track import Track


class ScanReader(Reader):
    """Holds the `view` of the latest good scan."""

    msg_type = LaserScan

    def __init__(self, laser: Laser, track: Track, timeout: float) -> None:
        super().__init__()
        self._laser, self._track, self._timeout = laser, track, timeout
        self._gate, self._breaks, self._frame = StampGate(), -1, ""
        self._memory = ScanMemory(laser.robot_radius, laser.allow_unseen)
        self._dead_laser = DeadLaserCheck()
        self.view: View | None = None

    def age(self, now: float) -> float:
        """By our clock or the odometry's, whichever says more.

        It is infinite, which brings the stop at once, if the odometry jumped or the laser is dead.
        """
        if self._breaks != self._track.breaks or self._dead_laser.is_dead:
            return math.inf
        return max(now - self.received, self._track.lag(self.stamp or 0.0))

    def _read(self, message: LaserScan, now: float) -> None:
        frame, stamp, track = message.header.frame_id, seconds(message.header.stamp), self._track
        if self._frame not in ("", frame):
            raise SgsaError(f"it is in the frame '{frame}', not '{self._frame}': use one laser")
        _check(message)
        if not track.stamps:
            raise NothingNew("no odometry has come to place it by")
        self._gate.require(stamp)
        if abs(lag := track.lag(stamp)) > self._timeout:
            side = "before" if lag > 0 else "after"
            cause = f"it is stamped {abs(lag):.3g} s {side} the odometry"
            raise SgsaError(f"{cause}: check delays and clocks")
        if track.breaks and 0 < stamp < track.stamps[0]:
            raise NothingNew("it is from before the odometry jumped")
        scan = self._laser.scan(
            np.array(message.ranges, float),
            (message.angle_min, message.angle_increment),
            (message.range_min, message.range_max),
            self._sweep(message, stamp),
        )
        self._dead_laser.require_alive(scan)
        self.view = self._laser.view(scan, self._memory.update(scan))
        self.stamp, self.received = stamp or None, now
        self._frame, self._breaks = frame, track.breaks

    def _sweep(self, message: LaserScan, stamp: float) -> Sweep:
        """Drivers stamp either end of a sweep, so a beam's time is within a sweep of the stamp."""
        stated = abs(message.time_increment) * (len(message.ranges) - 1), message.scan_time
        # A sweep that outlasted the timeout would always be stale, so such a figure is an error.
        duration = min(max((time for time in stated if time > 0), default=0.0), self._timeout)
        stamp = stamp or self._track.stamps[-1]
        poses = self._track.between(stamp - duration, stamp + duration)
        return Sweep([self._track.continuous(pose) for pose in poses])


def _check(message: LaserScan) -> None:
    count, step = len(message.ranges), message.angle_increment
    if not count:
        raise SgsaError("it has no ranges")
    if not (step and math.isfinite(message.angle_min + step)):
        raise SgsaError("its angle_min and angle_increment must be finite, and the second not zero")
    if not 0 <= message.range_min < message.range_max:
        raise SgsaError("its range_min must be at least zero, and below its range_max")
    # Drivers disagree on whether angle_max is the last beam's, and some round the count.
    span, stated = step * (count - 1), message.angle_max - message.angle_min
    if abs(span) > 1.1 * math.tau or not abs(span - stated) <= 2 * abs(step) + 0.02 * abs(span):
        raise SgsaError(f"its {count} ranges do not fit its angles, which must be in radians")
