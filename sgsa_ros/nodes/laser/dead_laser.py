"""Tells a dead laser from an empty hall. It needs no ROS.

Both give scans with no return. But a hall empties only as things leave the laser's view, so the
laser is dead if what it last saw should still be in plain view.
"""

from __future__ import annotations

import numpy as np

from sgsa_ros.errors import SgsaError
from sgsa_ros.nodes.laser.scan import RANGE_ERROR, STRIDE, Scan, Sectors

_LEAST_RETURNS = 2  # a lone return may be dust, or a thing that is about to fade with distance
# A return may fade well short of `range_max` as the base leaves it, but not within this many
# metres, which is little more than half of the shortest range among the drivers in the docs.
_SURE_RANGE = 2.0


class DeadLaserCheck:
    """Is given each scan in turn. A laser that `is_dead` stays so until it has a return."""

    def __init__(self) -> None:
        self.is_dead = False
        self._last: Scan | None = None  # the latest scan that had a return

    def require_alive(self, scan: Scan) -> None:
        """Refuse a scan that lacks the returns that it should have."""
        if scan.returned.any():
            self._last, self.is_dead = scan, False
        elif self._last and not self.is_dead:
            self.is_dead = _missing(self._last, scan) >= _LEAST_RETURNS
        if self.is_dead:
            raise SgsaError(
                "every return has vanished at once, so the laser is taken to be dead or covered "
                "until it has a return again"
            )


def _missing(last: Scan, scan: Scan) -> int:
    """How many returns of `last` could not have walked out of view, and are in that of `scan`."""
    outside = Sectors.without(scan.bearings, scan.step)
    least = scan.blind_range + RANGE_ERROR  # what is nearer is remembered instead
    plain = last.returned & (last.ranges > least) & (last.ranges < scan.range_max - STRIDE)
    plain[plain] = ~outside.overlap(last.bearings[plain], STRIDE / last.ranges[plain])
    now = scan.sighting(last.sweep.on_floor(last.ends[plain]))
    # A micrometre is added so that rounding does not decide for a base that stands still.
    in_range = now.ranges <= np.maximum(last.ranges[plain] + 1e-6, _SURE_RANGE)
    in_range &= now.ranges > least
    return int((in_range & ~outside.overlap(now.bearings, 0.0)).sum())
