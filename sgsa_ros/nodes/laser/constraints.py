"""From a laser's ranges to constraints on a base's velocity. It needs no ROS.

The robot is a disc. Towards a point at the gap h from its edge, it may move no faster than the
speed s from which it can stop, after the reaction time τ and at the deceleration A:

    s τ + s² / 2A = max(h, 0)

So no constraint asks the robot to move, and standing still meets them all. Points are complex
numbers.
"""

from __future__ import annotations

import cmath
import functools
import math
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from sgsa_ros.errors import SgsaError
from sgsa_ros.nodes.laser.scan import RANGE_ERROR, Scan
from sgsa_ros.nodes.laser.sweep import Segments, Sweep
from sgsa_ros.nodes.track import Pose

_UNNOTICED = 0.05  # metres: the widest thing that may hide in a run of invalid beams
_EDGE = math.radians(2)  # taken off each side of a blind sector, so that 180° sees enough
_STANDING = 0.02  # m/s; a lower speed may be the odometry's noise, which must not forbid a turn
# Some drivers declare a `range_min` of 0 whatever the laser. Without `scan_min_range`, the ring is
# taken to be at least this many metres, the most that any of the drivers in the docs declares.
_USUAL_BLIND_RANGE = 0.15
# The base slows for the ring only over these last metres. It has braked for its own edge by then,
# so the ring costs no speed in the open, and an overshoot is safe because returns are remembered.
_RING_APPROACH = 0.5


class Cause(IntEnum):
    """What a constraint keeps the robot from. Of those that bind, the highest is reported."""

    UNSEEN = 0
    REMEMBERED = 1
    RETURN = 2


@dataclass(frozen=True)
class View:
    """What the robot must keep clear of, until the next scan."""

    points: Segments  # on the floor: remembered returns, measured ones, and where sight ends
    remembered: int  # how many of them are remembered
    returns: int  # how many of them are returns, of either kind
    blind: np.ndarray  # unit vectors in the robot's frame, along which it may not move at all
    blind_range: float  # the radius of the blind ring about the laser

    def cause(self, point: int) -> Cause:
        """What the point with this index is. A blind direction has a negative one."""
        if not 0 <= point < self.returns:
            return Cause.UNSEEN
        return Cause.REMEMBERED if point < self.remembered else Cause.RETURN


class Constraints(NamedTuple):
    """N constraints  a·(forward, leftward, turn rate) + b ≥ 0."""

    a: np.ndarray  # (N, 3)
    b: np.ndarray  # (N,)
    points: np.ndarray  # (N,): the index of each one's point in the view
    gap: float  # from the robot's edge to the nearest return


class _Limits(NamedTuple):
    """A point of the base, at `arm`, may move along each unit normal no faster than its speed."""

    normals: np.ndarray
    arm: complex
    speeds: np.ndarray
    points: np.ndarray  # as in `Constraints`


@dataclass(frozen=True)
class Laser:
    """A laser on a base, and what the base may do. The fields are the controller's parameters."""

    robot_radius: float
    scan_mount: Pose
    scan_upside_down: bool
    scan_margin: float
    allow_unseen: bool
    deceleration: float
    reaction_time: float
    scan_min_range: float = 0.0

    def scan(
        self,
        ranges: np.ndarray,
        angles: tuple[float, float],
        limits: tuple[float, float],
        sweep: Sweep,
    ) -> Scan:
        """Read the ranges by REP 117, and as drivers depart from it.

        `angles` are the first beam's and the step, and `limits` the least and the greatest range.
        Zero is no measurement even if the least range is zero, and any range above the greatest
        means what +∞ does.
        """
        sign, mount = -1 if self.scan_upside_down else 1, complex(*self.scan_mount[:2])
        first = self.scan_mount[2] + sign * angles[0]
        bearings, directions = _beams(first, sign * angles[1], len(ranges))
        close, clear = ranges == -math.inf, (ranges > limits[1]) | (ranges == math.inf)
        hit = (ranges > 0) & (ranges >= limits[0]) & ~clear
        returned = hit | close
        if not (self.allow_unseen or returned.any() or clear.any()):
            raise SgsaError("none of its ranges is valid")
        ranges = np.where(hit, ranges, 0.0)
        distances = np.where(clear, limits[1] if math.isfinite(limits[1]) else 0.0, ranges)
        if close.any():
            distances[close] = self._rim(directions[close])
        return Scan(
            sweep=sweep,
            mount=mount,
            bearings=bearings,
            step=abs(angles[1]),
            ends=mount + distances * directions,
            ranges=ranges,
            returned=returned,
            clear=clear,
            blind_range=max(limits[0], self.scan_min_range or _USUAL_BLIND_RANGE),
            range_max=limits[1],
            widest_slit=_UNNOTICED / (self.robot_radius + self.scan_margin),
        )

    def view(self, scan: Scan, remembered: np.ndarray) -> View:
        """The `remembered` points on the floor, the scan's returns, and where its sight ends."""
        returns = scan.ends[scan.returned]
        unseen, blind = self._unseen(scan)
        points = scan.sweep.segments(np.concatenate([returns, unseen])).after(remembered)
        return View(
            points, len(remembered), len(remembered) + len(returns), blind, scan.blind_range
        )

    def constraints(
        self, view: View, pose: Pose, velocity: complex, lead: float, course: complex
    ) -> Constraints:
        """One constraint for each blind direction, and one for each point. A point may have more:

        - A base that has the `velocity` cannot shed it at once, so a turn would swing it into what
          it was passing. The velocity, as turned by the time it could stop, has the same bound.
        - A differential drive is steered round a point by a second disc, `lead` ahead. Its radius
          is such that the first, which trails it and cuts the corner, just passes.
        - A return in the way of the `course`, the velocity that is asked for, is kept in sight.
        """
        points, radius = view.points.seen_from(pose), self.robot_radius + self.scan_margin
        distances, towards = _polar(points, 0j)
        speeds, indices = self._speed(distances - radius), np.arange(len(distances))
        sets = [_Limits(view.blind, 0j, np.zeros(len(view.blind)), np.arange(-len(view.blind), 0))]
        sets.append(_Limits(towards, 0j, speeds, indices))
        if abs(velocity) > _STANDING:
            time = self.reaction_time + abs(velocity) / (2 * self.deceleration)
            sets.append(_Limits(towards, velocity * time, speeds, indices))
        if lead:
            ahead, normals = _polar(points, lead)
            steering = self._speed(ahead - math.hypot(radius, lead))
            sets.append(_Limits(normals, lead, steering, indices))
        sets += self._keep_in_sight(view, points, course)
        normals = np.concatenate([each.normals for each in sets])
        turning = np.concatenate([(each.normals * each.arm.conjugate()).imag for each in sets])
        return Constraints(
            a=-np.array([normals.real, normals.imag, turning]).T,
            b=np.concatenate([each.speeds for each in sets]),
            points=np.concatenate([each.points for each in sets]),
            gap=float(distances[: view.returns].min(initial=math.inf)) - self.robot_radius,
        )

    def _keep_in_sight(self, view: View, points: Segments, course: complex) -> list[_Limits]:
        """Stop before a return that is in the way enters the blind ring.

        The base could not see a person leave the ring, and would wait for good. Only returns in
        the lane that the base is about to cover count, so no doorway becomes too narrow. Turning
        is left free. A return is remembered within one range error of the ring, and noise moves it
        by another, so the base keeps it two away.
        """
        mount, radius = complex(*self.scan_mount[:2]), self.robot_radius + self.scan_margin
        ring = view.blind_range + 2 * RANGE_ERROR
        if not course or abs(mount) + ring <= radius:
            return []
        distances, normals = _polar(points, mount)
        lane = points.nearest(0j) * cmath.rect(1, -cmath.phase(course))
        in_lane = (lane.real > 0) & (np.abs(lane.imag) < radius)
        (chosen,) = (in_lane & (distances < ring + _RING_APPROACH))[: view.returns].nonzero()
        speeds = self._speed(distances[chosen] - ring)
        return [_Limits(normals[chosen], 0j, speeds, chosen)]

    def _unseen(self, scan: Scan) -> tuple[np.ndarray, np.ndarray]:
        """The points on the base where sight ends, and the directions in which it never begins."""
        if self.allow_unseen:
            return np.zeros(0, complex), np.zeros(0, complex)
        blind, slits = scan.unmeasured
        ends = [scan.ends[scan.clear & math.isfinite(scan.range_max)]]
        if len(slits.widths):  # sight ends where a slit has grown wide enough to hide something
            middles = np.exp(1j * (slits.begins + slits.widths / 2))
            ends.append(scan.mount + _UNNOTICED / slits.widths * middles)
        begins, widths = blind.begins[:, None], blind.widths[:, None]
        spread = np.maximum(widths - 2 * _EDGE, 0) * [-0.5, -0.25, 0, 0.25, 0.5]
        return np.concatenate(ends), np.exp(1j * (begins + widths / 2 + spread)).ravel()

    def _speed(self, gaps: np.ndarray) -> np.ndarray:
        lag = self.deceleration * self.reaction_time
        return np.sqrt(lag * lag + 2 * self.deceleration * np.maximum(gaps, 0.0)) - lag

    def _rim(self, directions: np.ndarray) -> np.ndarray:
        """Where each beam leaves the robot: the nearest that a thing too close to measure is."""
        mount = complex(*self.scan_mount[:2]) * directions.conj()
        return (np.sqrt((self.robot_radius**2 - mount.imag**2).clip(0)) - mount.real).clip(0)


@functools.lru_cache(maxsize=1)
def _beams(first: float, step: float, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Each beam's bearing on the base, and its unit vector."""
    bearings = first + step * np.arange(count)
    return bearings, np.exp(1j * bearings)


def _polar(points: Segments, origin: complex) -> tuple[np.ndarray, np.ndarray]:
    """The least distance that each point may have from `origin`, and the unit vector towards it."""
    offsets = points.nearest(origin)
    distances = np.abs(offsets)
    return distances - points.error, offsets * (1 / np.maximum(distances, 1e-9))
