"""Returns that the laser has had, and can no longer see. It needs no ROS.

A return is lost when it passes behind another, into a blind sector, or into the blind ring about
the laser. Most drivers report a thing in the ring as they report open space, and some report what
is behind it. So a near return is kept until the laser has looked at its place again. Time alone
forgets nothing, since a table leg stays for as long as the base waits.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sgsa_ros.nodes.laser.scan import RANGE_ERROR, STRIDE, Scan, Sectors

# Returns are kept to this many metres beyond the base and the ring: the default base stops in
# that from 1.2 m/s. One is kept in each square cell, so the area bounds their number.
_REACH = 1.0
_CELL = 0.015  # metres; its diagonal is less than half of the default `scan_margin`
_SPACING = 0.04  # metres between the places along a return's path; each is within 2 cm of one
# A beam with no return may be a dropout, so a place must look empty in this many scans in a row.
_EMPTY_SCANS = 3
_UNMOVED = 1e-4  # metres: less than a tick of a wheel's encoder, and more than rounding


class _Returns(NamedTuple):
    points: np.ndarray  # on the floor
    ranges: np.ndarray  # at which each was measured; zero if it was too close to measure
    misses: np.ndarray  # how many scans in a row have looked at its place

    def where(self, chosen: np.ndarray) -> _Returns:
        return _Returns(self.points[chosen], self.ranges[chosen], self.misses[chosen])


class ScanMemory:
    """Is given each scan in turn, and answers with the earlier returns that still count."""

    def __init__(self, robot_radius: float, allow_unseen: bool) -> None:
        self._robot_radius, self._allow_unseen = robot_radius, allow_unseen
        self._returns = _Returns(np.zeros(0, complex), np.zeros(0), np.zeros(0, int))
        self._previous: Scan | None = None
        self._has_returned = np.zeros(360, bool)  # whether each degree of bearing ever has

    def update(self, scan: Scan) -> np.ndarray:
        """The remembered points on the floor. The scan's own returns are not among them."""
        reach = _REACH + max(self._robot_radius, abs(scan.mount) + scan.blind_range)
        known = self._with_previous(scan, reach)
        sighting = scan.sighting(known.points)
        directions = sighting.bearings, sighting.spread
        no_return = Sectors.without(scan.bearings[scan.returned], scan.step).overlap(*directions)

        looked_at = sighting.ranges > scan.blind_range + RANGE_ERROR
        # The laser can see a place in the ring from as far away as it once measured it. What was
        # there has then moved, but perhaps inwards, so it must also be seen to come out.
        (retraced,) = (~looked_at & (sighting.ranges >= known.ranges - _UNMOVED)).nonzero()
        if len(retraced):
            looked_at[retraced] = ~no_return[retraced] | _has_left(known.where(retraced), scan)
        looked_at &= ~(self._blind_sectors(scan).overlap(*directions) | scan.hides(sighting))

        misses = (known.misses + 1) * looked_at
        kept = ~looked_at | (no_return & (misses < _EMPTY_SCANS))
        kept &= np.abs(scan.sweep.on_base(known.points)) < reach
        chosen = _one_in_each_cell(known.points, kept)
        self._returns = _Returns(known.points, known.ranges, misses).where(chosen)
        self._previous = scan
        return self._returns.points

    def _with_previous(self, scan: Scan, reach: float) -> _Returns:
        """The near returns of the previous scan, wherever they may be, and then the older ones."""
        if (previous := self._previous) is None:
            return self._returns
        distances = np.abs(scan.sweep.on_base(previous.sweep.on_floor(previous.ends)))
        near = previous.returned & (distances < reach + previous.sweep.displacement(reach))
        if previous.sweep.displacement(reach):  # each return has many places, so thin them first
            near = _one_in_each_cell(previous.ends, near)
        places = previous.sweep.places(previous.ends[near], _SPACING)
        ranges = np.concatenate([previous.ranges[near]] * len(places))
        newer = places.ravel(), ranges, np.zeros(places.size, int)
        return _Returns(*map(np.concatenate, zip(newer, self._returns)))

    def _blind_sectors(self, scan: Scan) -> Sectors:
        """Where the scan says nothing, not even that a remembered place is empty.

        With `allow_unseen`, a driver that calls no beam clear reads 0 or NaN for open space. So
        does a beam that the robot's own body hides. We take a beam to be open if it has ever had a
        return, or if it looks into the front half, which a base must see to drive at all.
        """
        if not self._allow_unseen or scan.clear.any():
            return scan.unmeasured[0]
        degrees = np.rint(np.degrees(scan.bearings)).astype(int) % 360
        self._has_returned[degrees[scan.returned]] = True
        return scan.gaps_between(self._has_returned[degrees] | (np.cos(scan.bearings) > 0))[0]


def _has_left(returns: _Returns, scan: Scan) -> np.ndarray:
    """Whether each has shown itself again within a stride, in this scan or in the last ones.

    A driver that said "too close to measure" would still say so if the thing were there.
    """
    near = scan.returned & (scan.ranges < scan.blind_range + RANGE_ERROR + STRIDE)
    distances = np.abs(scan.sweep.on_base(returns.points)[:, None] - scan.ends[near])
    return (distances < STRIDE).any(axis=1) | (returns.misses > 0) | (returns.ranges == 0)


def _one_in_each_cell(points: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """The index of the first chosen point in each cell."""
    (indices,) = chosen.nonzero()
    cells = np.rint(points[indices] / _CELL)
    return indices[np.unique(cells, return_index=True)[1]]
