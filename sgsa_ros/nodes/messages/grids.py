"""The reader of an `OccupancyGrid`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from nav_msgs.msg import OccupancyGrid

from sgsa_ros.errors import SgsaError
from sgsa_ros.nodes.messages import frames
from sgsa_ros.nodes.messages.reader import Reader
from sgsa_ros.problem.maps.grid import Grid


class GridReader(Reader):
    """`grid` is the latest good one. It is another object only if the map has changed."""

    msg_type = OccupancyGrid

    def __init__(self, is_ours: Callable[[str], bool]) -> None:
        super().__init__()
        self._is_ours = is_ours
        self.grid: Grid | None = None

    def _read(self, message: Any, now: float) -> None:
        info, cells = message.info, np.asarray(message.data)
        if not self._is_ours(frame := message.header.frame_id.lstrip("/")):
            raise SgsaError(f"it is in the frame '{frame}', which is not our 'frame'")
        if len(cells) != info.width * info.height:
            raise SgsaError(f"it has {len(cells)} cells, not {info.width} × {info.height}")
        corner, yaw = (
            info.origin.position,
            frames.heading(frames.rotation_matrix(info.origin.orientation)),
        )
        free = (cells == 0).reshape(info.height, info.width)
        grid = Grid.checked(free, info.resolution, (corner.x, corner.y, yaw))
        self.grid, self.received = self.grid if self.grid and self.grid.same(grid) else grid, now
