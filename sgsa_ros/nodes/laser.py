"""From a laser's ranges to barrier rows on a base's velocity. It needs no ROS.

The robot is a disc. Towards a point at the gap h from its edge, it may move no faster than the
speed s from which it can stop, after the reaction time τ and at the deceleration A:

    s τ + s² / 2A = max(h, 0)

So no row asks the robot to move, and standing still meets them all. Points are complex numbers.
"""

from __future__ import annotations

import cmath
import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sgsa_ros.errors import SgsaError
from sgsa_ros.nodes.track import Pose

_UNNOTICED = 0.05  # metres: the widest thing that may hide in a run of invalid beams
_EDGE = math.radians(2)  # taken off each side of a blind sector, so that 180° sees enough
_REMEMBERED = 360  # returns, at most
_STANDING = 0.02  # m/s; a lower speed may be the odometry's noise, which must not forbid a turn


@dataclass(frozen=True)
class View:
    """One scan. The points are in the odometry's frame."""

    points: np.ndarray  # the returns, and then the points where sight ends
    returns: int  # how many of them are returns
    blind: np.ndarray  # unit vectors in the robot's frame, along which it may not move at all


class Rows(NamedTuple):
    """N conditions  a·(forward, leftward, turn rate) + b ≥ 0."""

    a: np.ndarray  # (N, 3)
    b: np.ndarray  # (N,)
    is_return: np.ndarray  # (N,); the other rows keep the robot out of what is unseen
    gap: float  # from the robot's edge to the nearest return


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

    def view(
        self,
        ranges: np.ndarray,
        angles: tuple[float, float],
        limits: tuple[float, float],
        poses: tuple[Pose, Pose],
        earlier: View | None = None,
    ) -> View:
        """Read the ranges by REP 117.

        `angles` are the first beam's and the step, `limits` the least and the greatest range, and
        `poses` the robot's at the first beam and at the last. Those of the `earlier` returns that
        are near and can no longer be seen are kept.
        """
        sign = -1 if self.scan_upside_down else 1
        first = self.scan_mount[2] + sign * angles[0]
        bearings, directions = _beams(first, sign * angles[1], len(ranges))
        hit = (ranges >= limits[0]) & (ranges <= limits[1]) & (ranges < math.inf)
        close, clear = ranges == -math.inf, ranges == math.inf
        seen = bearings[hit | close | clear][:: 1 if sign * angles[1] > 0 else -1]
        if not len(seen):
            raise SgsaError("none of its ranges is valid")
        begins, widths = _gaps(seen, abs(angles[1]))
        wide = widths * (self.robot_radius + self.scan_margin) > _UNNOTICED

        mount, distances = complex(*self.scan_mount[:2]), np.where(clear, limits[1], ranges)
        if close.any():
            distances[close] = self._rim(directions[close])
        used = np.flatnonzero(hit | close)
        returns = len(used)
        if not self.allow_unseen and math.isfinite(limits[1]):
            used = np.concatenate([used, np.flatnonzero(clear)])
        local = mount + distances[used] * directions[used]
        points = _placed(local, poses, used / max(len(ranges) - 1, 1))
        kept = self._hidden(earlier, poses[1], begins[wide], widths[wide])
        points, returns = np.concatenate([kept, points]), len(kept) + returns
        if self.allow_unseen:
            return View(points, returns, np.zeros(0, complex))
        middles = begins + widths / 2
        if not wide.all():  # sight ends where a slit has grown wide enough to hide something
            slits = mount + _UNNOTICED / widths[~wide] * np.exp(1j * middles[~wide])
            points = np.concatenate([points, _placed(slits, poses, 0.5)])
        spread = np.maximum(widths[wide, None] - 2 * _EDGE, 0) * [-0.5, -0.25, 0, 0.25, 0.5]
        return View(points, returns, np.exp(1j * (middles[wide, None] + spread)).ravel())

    def rows(self, view: View, pose: Pose, velocity: complex, lead: float) -> Rows:
        """One row for each blind direction, and one for each point. A point may have two more:

        - A base that has the `velocity` cannot shed it at once, so a turn would swing it into what
          it was passing. The velocity, as turned by the time it could stop, has the same bound.
        - A differential drive is steered round a point by a second disc, `lead` ahead. Its radius
          is such that the first, which trails it and cuts the corner, just passes.
        """
        points = (view.points - complex(*pose[:2])) * cmath.rect(1, -pose[2])
        radius = self.robot_radius + self.scan_margin
        distances, towards = _polar(points)
        speeds = self._speed(distances - radius)
        sets = [(view.blind, 0j, np.zeros(len(view.blind))), (towards, 0j, speeds)]
        if abs(velocity) > _STANDING:
            time = self.reaction_time + abs(velocity) / (2 * self.deceleration)
            sets.append((towards, velocity * time, speeds))
        if lead:
            ahead, directions = _polar(points - lead)
            sets.append((directions, lead, self._speed(ahead - math.hypot(radius, lead))))
        normals = np.concatenate([normal for normal, _, _ in sets])
        turning = np.concatenate([(normal * np.conj(arm)).imag for normal, arm, _ in sets])
        gap = distances[: view.returns].min(initial=math.inf) - self.robot_radius
        a = -np.array([normals.real, normals.imag, turning]).T
        is_return = np.zeros(len(a), bool)
        is_return[len(view.blind) :].reshape(len(sets) - 1, -1)[:, : view.returns] = True
        return Rows(a, np.concatenate([speed for _, _, speed in sets]), is_return, float(gap))

    def _speed(self, gaps: np.ndarray) -> np.ndarray:
        lag = self.deceleration * self.reaction_time
        return np.sqrt(lag * lag + 2 * self.deceleration * np.maximum(gaps, 0.0)) - lag

    def _rim(self, directions: np.ndarray) -> np.ndarray:
        """Where each beam leaves the robot: the nearest that a thing too close to measure is."""
        mount = complex(*self.scan_mount[:2]) * directions.conj()
        return (np.sqrt((self.robot_radius**2 - mount.imag**2).clip(0)) - mount.real).clip(0)

    def _hidden(
        self, earlier: View | None, pose: Pose, begins: np.ndarray, widths: np.ndarray
    ) -> np.ndarray:
        """A post that a laser on the front has passed may still be in the way of the shoulder."""
        if earlier is None or not len(begins):
            return np.zeros(0, complex)
        points = earlier.points[: earlier.returns]
        local = (points - complex(*pose[:2])) * cmath.rect(1, -pose[2])
        near = np.abs(local) < 2 * (self.robot_radius + self.scan_margin)
        bearings = np.angle(local[near] - complex(*self.scan_mount[:2]))
        hidden = ((bearings[:, None] - begins) % math.tau < widths).any(axis=1)
        points = points[near][hidden]
        return points[np.argsort(np.abs(local[near][hidden]))[:_REMEMBERED]]


@functools.lru_cache(maxsize=1)
def _beams(first: float, step: float, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Each beam's bearing on the base, and its unit vector."""
    bearings = first + step * np.arange(count)
    return bearings, np.exp(1j * bearings)


def _gaps(seen: np.ndarray, step: float) -> tuple[np.ndarray, np.ndarray]:
    """Where each sector with no valid beam begins, and its width. `seen` is sorted."""
    widths = np.append(seen[1:], seen[0] + math.tau) - seen - step
    missing = widths > step / 2
    return seen[missing] + step / 2, widths[missing]


def _placed(local: np.ndarray, poses: tuple[Pose, Pose], shares: np.ndarray | float) -> np.ndarray:
    """Points on the base, in the odometry's frame, each at its share of the way between poses."""
    if poses[0] == poses[1]:
        shares = 0.0
    x, y, yaw = (first + shares * (last - first) for first, last in zip(*poses))
    return x + 1j * y + local * np.exp(1j * yaw)


def _polar(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    distances = np.abs(points)
    return distances, points * (1 / np.maximum(distances, 1e-9))
