"""A localiser's pose, as the place of the odometry's frame on the map."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped

from sgsa_ros.errors import SgsaError
from sgsa_ros.nodes.messages import frames
from sgsa_ros.nodes.messages.reader import NothingNew, Reader, check_values
from sgsa_ros.nodes.messages.stamps import seconds
from sgsa_ros.nodes.track import Pose, Track, compose, inverse

# Seconds by which a pose may lie outside the odometry that we have. It was chosen: more tolerates
# worse clocks, and pairs a pose with odometry from further away.
_SKEW = 0.5
_UNCORRECTED = 1.0  # metres; AMCL publishes after 0.25, by default
NO_FIRST_POSE = (
    "This node does not read tf. AMCL needs its initial pose, and slam_toolbox sends a pose only "
    "after about 0.45 m of travel, so drive the robot that far by other means"
)


class Localiser(Reader):
    """Each pose is paired with the odometry at its stamp, which then carries it forward.

    AMCL publishes only after the robot has moved, so a pose has no timeout. It latches the last
    one, which may therefore be older than all our odometry.
    """

    msg_type = PoseWithCovarianceStamped

    def __init__(self, track: Track, claim_frame: Callable[[str], None]) -> None:
        """`claim_frame` refuses a frame that is not the problem's."""
        super().__init__()
        self._track, self._claim_frame = track, claim_frame
        self._latest: tuple[float, Pose] | None = None
        self._pending = False
        self._origin: Pose | None = None  # of the odometry's frame, on the map
        self._paired: Pose = (0.0, 0.0, 0.0)  # the odometry at the last pose
        self._stale = ""  # a warning that stands while the pose in use is older than our odometry

    def on_map(self, point: list[float], rotation: np.ndarray) -> tuple[list[float], np.ndarray]:
        """The track's latest position and rotation, moved on to the map."""
        if self._pending and self._latest and self._track.stamps:
            self._pending = False
            try:
                self._pair(*self._latest)
            except SgsaError as error:
                self._refuse(error)
        if self._origin is None:
            raise NothingNew("the localiser has not yet put it on the map")
        x, y, yaw = compose(self._origin, (point[0], point[1], 0.0))
        cos, sin = math.cos(yaw), math.sin(yaw)
        return [x, y, point[2]], np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]]) @ rotation

    @property
    def lacks_pose(self) -> bool:
        """Whether it has had no usable pose, and none is waiting for its odometry."""
        return self._origin is None and bool(self.fault or not self._pending)

    def doubts(self, topic: str) -> dict[str, str]:
        """By kind, the reasons for which the pose in use may be off."""
        doubts, poses = {}, self._track.poses
        moved = math.dist(poses[-1][:2], self._paired[:2]) if poses and self._origin else 0.0
        if moved > _UNCORRECTED:
            text = f"the robot has moved {moved:.3g} m since the last pose on {topic}"
            doubts["uncorrected"] = f"{text}: going by odometry alone"
        if self._stale:
            doubts["stale pose"] = f"{topic}: {self._stale}"
        return doubts

    def _read(self, message: PoseWithCovarianceStamped, now: float) -> None:
        point, stamp = message.pose.pose.position, seconds(message.header.stamp)
        yaw = frames.heading(frames.rotation_matrix(message.pose.pose.orientation))
        pose = point.x, point.y, yaw
        check_values(pose, ("x", "y", "yaw"))
        self._claim_frame(message.header.frame_id.lstrip("/"))
        if (stamp, pose) == self._latest:
            raise NothingNew(self.fault or "it repeats the last")
        self._latest, self._pending, self.received = (stamp, pose), True, now

    def _pair(self, stamp: float, pose: Pose) -> None:
        track, stale = self._track, ""
        if (lag := track.lag(stamp)) < -_SKEW:
            self._pending = True  # the odometry may only be waiting in a queue
            raise SgsaError(f"it is stamped {-lag:.3g} s after the odometry: check the clocks")
        # After a jump, a pose from just before it would be paired with the wrong odometry.
        if lag > track.lag(track.stamps[0]) + (0.0 if track.breaks else _SKEW):
            if self._origin is not None:
                raise SgsaError(f"it is stamped {lag:.3g} s ago, before the odometry that we have")
            stale = (
                f"the first pose is {lag:.3g} s old: taking it that the robot has not moved. This "
                "node does not read tf, and AMCL's last pose can be 0.25 m and 0.2 rad behind"
            )
        self._paired, self._stale = track.at(stamp), stale
        self.fault = self.refusal = ""
        self._origin = compose(pose, inverse(self._paired))
