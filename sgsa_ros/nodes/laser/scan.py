"""What one scan measured, and where it could not look. It needs no ROS."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sgsa_ros.nodes.laser.sweep import Sweep

RANGE_ERROR = 0.03  # metres: three standard deviations of a laser with 1 cm of noise
STRIDE = 0.25  # metres: how far a person walks between two scans, at 1.25 m/s and 5 Hz


class Sectors(NamedTuple):
    """Disjoint ranges of bearing on the base, in radians. `begins` ascends, within [0, 2π)."""

    begins: np.ndarray
    widths: np.ndarray

    @classmethod
    def without(cls, bearings: np.ndarray, step: float) -> Sectors:
        """Those that hold none of these beams, each of which is `step` wide."""
        if not len(bearings):
            return cls(np.zeros(1), np.full(1, math.tau))
        bearings = bearings if bearings[0] <= bearings[-1] else bearings[::-1]
        apart = np.concatenate([bearings[1:], bearings[:1] + math.tau]) - bearings
        (before,) = (apart > 1.5 * step).nonzero()
        begins = (bearings[before] + step / 2) % math.tau
        order = begins.argsort()
        return cls(begins[order], apart[before[order]] - step)

    def where(self, chosen: np.ndarray) -> Sectors:
        return Sectors(self.begins[chosen], self.widths[chosen])

    def overlap(self, bearings: np.ndarray, spread: np.ndarray | float) -> np.ndarray:
        """Whether some sector comes within `spread` of each bearing."""
        if not len(self.begins):
            return np.zeros(len(bearings), bool)
        last = (bearings + spread) % math.tau
        before = self.begins.searchsorted(last) - 1  # −1 wraps round to the last sector
        return (last - self.begins[before]) % math.tau <= self.widths[before] + 2 * spread


class Sighting(NamedTuple):
    """Where points on the floor lay from the laser, during a sweep."""

    ranges: np.ndarray  # the least that each may have had
    bearings: np.ndarray  # on the base
    spread: np.ndarray | float  # how far each bearing may be off


@dataclass(frozen=True)
class Scan:
    """The arrays have an entry for each beam. Points are complex numbers."""

    sweep: Sweep
    mount: complex  # the laser's place on the base
    bearings: np.ndarray  # on the base
    step: float  # the angle between two beams
    ends: np.ndarray  # on the base: a return, or where a clear beam ends
    ranges: np.ndarray  # of the returns; zero for one that is too close to measure
    returned: np.ndarray  # whether the beam met something
    clear: np.ndarray  # whether it says that nothing is within range
    blind_range: float  # the radius of the blind ring about the laser, where a return may be lost
    range_max: float
    widest_slit: float  # radians; a wider run of beams with no measurement is a blind sector

    @functools.cached_property
    def unmeasured(self) -> tuple[Sectors, Sectors]:
        """The blind sectors and the slits, where no beam has a measurement."""
        return self.gaps_between(self.returned | self.clear)

    def gaps_between(self, beams: np.ndarray) -> tuple[Sectors, Sectors]:
        """The blind sectors and the slits that these beams leave."""
        gaps = Sectors.without(self.bearings[beams], self.step)
        wide = gaps.widths > self.widest_slit
        return gaps.where(wide), gaps.where(~wide)

    def hides(self, sighting: Sighting) -> np.ndarray:
        """Whether the beam towards each point has a return that is clearly in front of it."""
        sign = 1 if self.bearings[0] <= self.bearings[-1] else -1
        angles = (sign * (sighting.bearings - self.bearings[0]) + self.step / 2) % math.tau
        ranges = self.ranges.take((angles / self.step).astype(int), mode="clip")
        return (ranges > 0) & (ranges < sighting.ranges - 2 * RANGE_ERROR)

    def sighting(self, points: np.ndarray) -> Sighting:
        """A laser that moves by d sees a point at the range r turn by at most asin(d / r)."""
        offsets = self.sweep.on_base(points) - self.mount
        ranges, moved = np.abs(offsets), self.sweep.displacement(abs(self.mount))
        spread: np.ndarray | float = self.sweep.turn
        if moved:
            parallax = np.arcsin(moved / np.maximum(ranges, moved))
            spread = spread + np.where(ranges > moved, parallax, math.pi)
        return Sighting(ranges - moved, np.angle(offsets), spread)
