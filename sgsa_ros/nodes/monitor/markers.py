"""RViz markers for a planar problem: the obstacles' outline, the path and the goal."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from geometry_msgs.msg import Point
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from sgsa_ros.problem.task import Setpoint, TargetSet

if TYPE_CHECKING:
    from sgsa_ros.problem import Problem

_CELLS = 150  # along each side of the domain; more give finer outlines, and take longer to draw
_PATH_POINTS = 1000  # it bounds the size of a message, since each carries the whole path


class Scene:
    """The plane of two states. `planar` says whether the barriers depend on no other."""

    def __init__(self, problem: Problem, fields: list[str]) -> None:
        self._problem, self._k = problem, problem.defaults
        self._axes = [fields.index(f) for f in "xy"] if {"x", "y"} <= set(fields) else [0, 1]
        self._path: deque[np.ndarray] = deque(maxlen=_PATH_POINTS)
        self.planar = len(fields) >= 2 and self._others_do_not_matter()
        if self.planar:
            self._size = float(problem.space.widths[self._axes].min()) / 200
            self._outline = _points(self._trace_outline())

    def place(self, k: Sequence[float]) -> None:
        """Move the obstacles and the goal to where these parameters put them."""
        if self.planar and not np.array_equal(k, self._k):
            self._k = np.array(k)
            self._outline = _points(self._trace_outline())

    def extend_path(self, states: np.ndarray) -> None:
        """Add the last of these states, if it is far enough from the path's end to show."""
        if self.planar and len(states):
            point = self._problem.space.wrap(states[-1])[self._axes]
            if not self._path or np.abs(point - self._path[-1]).max() > self._size:
                self._path.append(point)

    def markers(self, frame: str) -> MarkerArray:
        shapes = [
            ("obstacles", Marker.LINE_LIST, self._outline, 2, (0.85, 0.2, 0.2)),
            ("path", *self._line(np.array(self._path).reshape(-1, 2)), 1, (0.1, 0.45, 0.9)),
            ("goal", *self._goal(), (0.1, 0.7, 0.3)),
        ]
        array = MarkerArray()
        for name, kind, points, weight, (r, g, b) in shapes:
            marker = Marker(
                ns=name, type=kind, points=points, color=ColorRGBA(r=r, g=g, b=b, a=1.0)
            )
            fewest = 1 if kind == Marker.SPHERE_LIST else 2
            marker.action = Marker.ADD if len(points) >= fewest else Marker.DELETE
            marker.header.frame_id = frame
            marker.scale.x = marker.scale.y = marker.scale.z = weight * self._size
            array.markers.append(marker)
        return array

    def _line(self, points: np.ndarray) -> tuple[int, list[Point]]:
        """A line through the points, broken where an angle wraps."""
        wraps = self._problem.space.periodic[self._axes]
        if not wraps.any():
            return Marker.LINE_STRIP, _points(points)
        joined = (np.abs(np.diff(points, axis=0))[:, wraps] < np.pi).all(axis=1)
        segments = np.stack([points[:-1], points[1:]], axis=1)[joined]
        return Marker.LINE_LIST, _points(segments.reshape(-1, 2))

    def _goal(self) -> tuple[int, list[Point], int]:
        """The type, points and weight of a dot, of a goal set's outline, or of nothing."""
        problem, axes = self._problem, self._axes
        centre, reach = problem.goal_at(self._k)[axes], problem.task.tolerance[axes]
        if not isinstance(problem.task, TargetSet):
            dots = _points(centre[None]) if isinstance(problem.task, Setpoint) else []
            return Marker.SPHERE_LIST, dots, 6
        corners = centre + reach * [[-1, -1], [1, -1], [1, 1], [-1, 1], [-1, -1]]
        return Marker.LINE_STRIP, _points(np.clip(corners, *self._window())), 2

    def _window(self) -> tuple[np.ndarray, np.ndarray]:
        """The corners of the domain, stretched by as much as the goal has moved."""
        problem, (low, high) = self._problem, self._problem.domain[self._axes].T
        shift = np.nan_to_num(problem.goal_at(self._k) - problem.goal)[self._axes]
        return low + shift.clip(max=0), high + shift.clip(min=0)

    def _h(self, states: np.ndarray) -> np.ndarray:
        k = np.repeat(self._k[:, None], states.shape[1], axis=1)
        return self._problem.joint_model.h(np.r_[states, k])

    def _others_do_not_matter(self) -> bool:
        low, high = self._problem.domain.T
        states = np.random.default_rng(0).uniform(low, high, (32, len(low))).T
        h = self._h
        return np.allclose(h(states), h(self._embed(states[self._axes])), atol=0, equal_nan=True)

    def _embed(self, points: np.ndarray) -> np.ndarray:
        states = np.repeat(self._problem.goal[:, None], points.shape[1], axis=1)
        states[self._axes] = points
        return states

    def _trace_outline(self) -> np.ndarray:
        """The ends of the segments along which the least h is zero, by marching triangles."""
        low, high = self._window()
        pad = (high - low) / 20  # a wall is often the domain's own edge
        sides = np.linspace(low - pad, high + pad, _CELLS + 1).T
        grid = np.array(np.meshgrid(*sides)).reshape(2, -1)
        h = self._h(self._embed(grid))
        h = np.nan_to_num(h.min(axis=0, initial=np.inf), nan=-1.0)
        corner = np.arange(grid.shape[1]).reshape(_CELLS + 1, -1)[:-1, :-1].reshape(-1, 1)
        start = np.vstack([corner + [0, 1, _CELLS + 2], corner + [0, _CELLS + 1, _CELLS + 2]])
        end = np.roll(start, 1, axis=1)
        crossed = (h[start] >= 0) != (h[end] >= 0)  # two edges of a triangle, or none
        a, b = start[crossed], end[crossed]
        return (grid[:, a] + h[a] / (h[a] - h[b]) * (grid[:, b] - grid[:, a])).T


def _points(coordinates: np.ndarray) -> list[Point]:
    return [Point(x=x, y=y) for x, y in coordinates.tolist()]
