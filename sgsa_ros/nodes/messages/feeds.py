"""Readers that take some of a problem's parameters from a topic."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from geometry_msgs.msg import PointStamped, PoseStamped
from nav_msgs.msg import Odometry
from std_msgs.msg import Float64MultiArray

from sgsa_ros.errors import SgsaError
from sgsa_ros.nodes.base.settings import Settings, require_one_each
from sgsa_ros.nodes.messages import frames
from sgsa_ros.nodes.messages.reader import Reader, check_values
from sgsa_ros.nodes.messages.stamps import StampAge, StampGate, seconds

if TYPE_CHECKING:
    from sgsa_ros.nodes.messages.states import StateReader

# Each type's message, and the names of the fields that it has.
FEED_TYPES = {
    "pose": (PoseStamped, frames.POSE),
    "point": (PointStamped, frames.POSE[:3]),
    "odometry": (Odometry, frames.POSE + frames.VELOCITY),
    "array": (Float64MultiArray, ()),
}
_LONGEST_DELAY = 10.0  # seconds; a stamp that is older from the start comes from another clock


class Feed(Reader):
    """Holds the latest good `values` of the parameters `names`, and their `time` by `clock`."""

    def __init__(
        self, key: str, settings: Settings, state: StateReader, clock: Callable[[], float]
    ) -> None:
        """`key` is such as `feeds.goal`. The `state` knows the problem's frame."""
        super().__init__()
        self.key, self._state, self._clock = key, state, clock
        self.topic, self.timeout = settings[f"{key}.topic"], settings[f"{key}.timeout"]
        self._required: bool = settings[f"{key}.required"]
        self.guarded = False  # whether a barrier depends on it; its owner sets this
        self._shares_clock = False
        self.names = tuple(settings[f"{key}.parameters"])
        self.msg_type, known = FEED_TYPES[settings[f"{key}.type"]]
        self.values: Sequence[float] = ()
        self.time, self.age, self._gate = 0.0, StampAge(), StampGate()
        require_one_each(settings, f"{key}.fields", self.names)
        fields = settings[f"{key}.fields"]
        self._indices = frames.field_indices(f"{key}.fields", fields, known) if known else []
        if not known and tuple(fields) != self.names:
            raise SgsaError(f"'{key}.fields' needs the type pose, point or odometry")
        if known and not settings["frame"]:
            raise SgsaError(f"'{key}' needs 'frame', so that a message in another one is refused")

    def lost(self, now: float) -> bool:
        """Whether it has a timeout, and no fresh values. `now` is a steady time."""
        return bool(self.timeout) and now - self.received > self.timeout

    def awaited(self) -> bool:
        """Whether it has given no values yet, and the ROS parameters' must not stand in.

        That is so if it is required. It is also so after a refusal, since someone then meant the
        robot to use other values than those.
        """
        return not self.values and (self._required or bool(self.refusal))

    def _read(self, message: Any, now: float) -> None:
        values = self._fields(message) if self._indices else list(message.data)
        check_values(values, self.names)
        arrival = self._clock()  # zero until /clock comes
        delay = self._delay(arrival - self.stamp) if self.stamp and arrival else 0.0
        self.values, self.received, self.time = values, now, arrival - delay

    def _delay(self, age: float) -> float:
        """How long a message was on its way, given the age of its stamp on arrival.

        An age beyond the timeout may be a delay or an offset between two clocks. The wrong guess
        would misplace an obstacle by its speed times that age, so a barrier takes neither.
        """
        self.age.observe(age)
        self._shares_clock |= abs(age) <= _LONGEST_DELAY
        if age <= self.timeout:
            return max(age, 0.0)
        if self.guarded and self._shares_clock:
            raise SgsaError(
                f"it is {age:.3g} s old on arrival, which is more than '{self.key}.timeout': "
                "check delays and clocks"
            )
        return self.timeout if self._shares_clock else 0.0

    def _fields(self, message: Any) -> list[float]:
        if not self._state.is_ours(frame := message.header.frame_id.lstrip("/")):
            raise SgsaError(f"it is in the frame '{frame}', not '{self._state.frame}'")
        if self.timeout:
            self.stamp = seconds(message.header.stamp)
            self._gate.require(self.stamp)
        pose = getattr(message, "pose", None)
        pose = getattr(pose, "pose", pose)
        point = message.point if pose is None else pose.position
        fields = [point.x, point.y, point.z]
        if pose is not None and max(self._indices) >= len(fields):
            rotation = frames.rotation_matrix(pose.orientation)
            fields += frames.euler_angles(rotation)
            if self.msg_type is Odometry:
                twist = frames.twist_components(message.twist.twist)
                fields += [*frames.rotate_twist(rotation, twist), *twist]
        return [float(fields[index]) for index in self._indices]
