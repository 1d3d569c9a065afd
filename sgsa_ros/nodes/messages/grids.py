"""The reader of an `OccupancyGrid`."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from nav_msgs.msg import OccupancyGrid

from sgsa_ros.errors import SgsaError
from sgsa_ros.nodes.messages import frames
from sgsa_ros.nodes.messages.reader import Reader
from sgsa_ros.problem.maps.grid import FREE, Grid, Occupancy

if TYPE_CHECKING:
    from sgsa_ros.problem.maps.barrier import MapBarrier

_LEVEL = 0.01  # radians of tilt, which move a wall that is 100 m away by 5 mm in the plane


class GridReader(Reader):
    """`occupancy` is the latest good map. It is another object only if the map has changed."""

    msg_type = OccupancyGrid

    def __init__(
        self,
        is_ours: Callable[[str], bool],
        free_threshold: float,
        barriers: Callable[[], Iterable[MapBarrier]],
    ) -> None:
        """`barriers` gives those of the policy file, whose maps a message replaces."""
        super().__init__()
        self._is_ours, self._free_threshold, self._barriers = is_ours, free_threshold, barriers
        self.occupancy: Occupancy | None = None

    def _read(self, message: Any, now: float) -> None:
        info, cells = message.info, np.array(message.data, np.int8)
        if not self._is_ours(frame := message.header.frame_id.lstrip("/")):
            raise SgsaError(f"it is in the frame '{frame}', which is not our 'frame'")
        if len(cells) != info.width * info.height:
            raise SgsaError(f"it has {len(cells)} cells, not {info.width} × {info.height}")
        corner, rotation = info.origin.position, frames.rotation_matrix(info.origin.orientation)
        if rotation[2, 2] < math.cos(_LEVEL):
            raise SgsaError("its origin is tilted or upside down, and a map must lie on the floor")
        cells[(cells > FREE) & (cells <= self._free_threshold)] = FREE
        origin = corner.x, corner.y, frames.heading(rotation)
        new = Occupancy(cells.reshape(info.height, info.width), info.resolution, origin)
        for barrier in self._barriers():
            grid = Grid.checked(new.grid(barrier.unknown_is_free).free, new.resolution, origin)
            if barrier.grid.is_misread_as(grid):
                raise SgsaError(
                    "it is the policy's own map, but with unexplored or coloured cells published "
                    "as free: set `free_thresh: 0.196` in the map's file, and draw walls in black"
                )
        if not (self.occupancy and self.occupancy.same(new)):
            self.occupancy = new
        self.received = now
