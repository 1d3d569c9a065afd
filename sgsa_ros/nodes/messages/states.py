"""Readers that turn state messages into the problem's state, and know how far to trust it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from nav_msgs.msg import Odometry
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from sgsa_ros.errors import SgsaError
from sgsa_ros.nodes.base.settings import Settings, require_one_each
from sgsa_ros.nodes.messages import frames
from sgsa_ros.nodes.messages.continuity import JUMP, JointSources, Motion, change
from sgsa_ros.nodes.messages.labels import read_label
from sgsa_ros.nodes.messages.localiser import Localiser
from sgsa_ros.nodes.messages.reader import NothingNew, Reader, check_values
from sgsa_ros.nodes.messages.stamps import StampGate, seconds
from sgsa_ros.nodes.track import Track

if TYPE_CHECKING:
    from sgsa_ros.problem import Problem

_BRAKING = 0.5  # seconds that a robot may move on after its state has timed out


class StateReader(Reader):
    """Holds the latest good state."""

    depth = 1
    localiser: Localiser | None = None

    def __init__(self, problem: Problem, settings: Settings, namespace: str) -> None:
        super().__init__()
        require_one_each(settings, "state_fields", problem.states)
        self.fields: list[str] = settings["state_fields"]
        self._namespace = namespace  # the node's, with which a frame's name may begin
        self._max_jump: float = settings.get("max_jump") or math.inf
        self._horizon: float = (settings.get("state_timeout") or settings["timeout"]) + _BRAKING
        self.x: Sequence[float] | None = None
        self.parameters: Sequence[float] = ()  # the problem's, if they came with the state
        self.plant_time: float | None = None  # from the simulated plant's label
        self.rotation = np.eye(3)  # from the body to the problem's frame
        self.frame: str = settings["frame"].lstrip("/")
        self.body_frame = ""
        self.large_jump = ""  # the first jump past `max_jump`, until its owner clears it

    def source_time(self) -> float | None:
        """When the state was true, by its sender's clock, if the message says."""
        return self.stamp if self.plant_time is None else self.plant_time

    def is_ours(self, frame: str) -> bool:
        """Whether that is the problem's frame."""
        return frame == self.frame

    def take_contested(self, publishers: int) -> list[str]:
        """What more than one of the topic's publishers has been sending since the last call."""
        return ["the state"] if publishers > 1 else []

    def _accept(self, x: Sequence[float], received: float) -> None:
        check_values(x, self.fields)
        self.x, self.received = x, received

    def _check_step(self, name: str, step: float, unit: str, unexplained: float) -> bool:
        """Report a jump, and say whether there was one."""
        if jumped := unexplained > min(JUMP, self._max_jump):
            text = f"{name} jumped by {step:.3g}{unit}, which its velocity does not explain"
            self._warnings[f"jump of {name}"] = text
            if unexplained > self._max_jump:
                self.large_jump = self.large_jump or text
        return jumped


class ArrayReader(StateReader):
    """A Float64MultiArray in the problem's order. All of its parameters may follow the state."""

    msg_type = Float64MultiArray

    def __init__(self, problem: Problem, settings: Settings, namespace: str) -> None:
        super().__init__(problem, settings, namespace)
        self._all = [*problem.states, *(p.name for p in problem.parameters)]
        if tuple(self.fields) != problem.states:
            raise SgsaError("'state_fields' needs the state_type joint_state or odometry")
        if settings.get("max_jump"):
            raise SgsaError("'max_jump' needs the state_type joint_state or odometry")

    def _read(self, message: Float64MultiArray, now: float) -> None:
        values, n = message.data, len(self.fields)
        if self.parameters or n < len(values) == len(self._all):
            check_values(values, self._all)
            values, self.parameters = values[:n], values[n:]
        self._accept(values, now)
        self.plant_time = read_label(message).t


class JointStateReader(StateReader):
    """Fields such as `elbow/velocity`, matched by name across any number of messages."""

    msg_type = JointState
    depth = 10  # at depth 1, the second half of a split state would push out the first

    def __init__(self, problem: Problem, settings: Settings, namespace: str) -> None:
        super().__init__(problem, settings, namespace)
        self._parts = [field.rpartition("/")[::2] for field in self.fields]
        for field, (joint, array) in zip(self.fields, self._parts, strict=True):
            if not joint or array not in ("position", "velocity", "effort"):
                raise SgsaError(
                    f"parameter 'state_fields': '{field}' must be JOINT/position, "
                    "JOINT/velocity or JOINT/effort"
                )
        self._wraps: list[bool] = problem.space.periodic.tolist()
        self._values = [0.0] * len(self.fields)
        self._times = [-math.inf] * len(self.fields)
        self._gates = [StampGate() for _ in self.fields]
        self._motions = [Motion(self._horizon) for _ in self.fields]
        self._flaws = [""] * len(self.fields)
        self._sources = JointSources(
            [joint for joint, _ in self._parts], problem.space.widths.tolist()
        )

    def take_contested(self, publishers: int) -> list[str]:
        return self._sources.take_contested(publishers)

    def _read(self, message: JointState, now: float) -> None:
        stamp = seconds(message.header.stamp)
        places = {name: place for place, name in enumerate(message.name)}
        self._sources.observe_names(message.name)
        for index, (joint, array) in enumerate(self._parts):
            if joint in places and len(getattr(message, array)):
                try:
                    self._update(index, message, places[joint], stamp, now)
                    self._flaws[index] = ""
                except SgsaError as error:  # the message's other fields may be good
                    self._refuse(error)
                    self._flaws[index] = str(error)
        oldest = min(self._times)
        if oldest <= self.received:
            behind = (index for index, time in enumerate(self._times) if time <= self.received)
            flaws = (self._flaws[index] or f"{self.fields[index]} is missing" for index in behind)
            raise NothingNew(", ".join(flaws))
        self._accept(list(self._values), oldest)
        self.stamp = stamp or None

    def _update(
        self, index: int, message: JointState, place: int, stamp: float, now: float
    ) -> None:
        field, array, count = self.fields[index], self._parts[index][1], len(message.name)
        values = getattr(message, array)
        if len(values) != count:
            raise SgsaError(f"{field} is missing: {len(values)} values came for {count} names")
        value, wraps = values[place], self._wraps[index]
        if not math.isfinite(value):
            raise SgsaError(f"{field} is not finite")
        self._sources.observe(index, value, wraps)
        self._gates[index].require(stamp, field)
        if array == "position":
            step = abs(change(value, self._values[index], wraps))
            speed = abs(message.velocity[place]) if len(message.velocity) == count else 0.0
            unexplained = self._motions[index].unexplained(step, speed, stamp, now)
            self._check_step(field, step, "", unexplained)
        self._values[index], self._times[index] = value, now


class OdometryReader(StateReader):
    """The pose, moved to the look-ahead point, and the twist in either frame.

    With a localiser the pose is on its map. Jumps are found, and `track` is kept, before that.
    """

    msg_type = Odometry

    def __init__(self, problem: Problem, settings: Settings, namespace: str) -> None:
        super().__init__(problem, settings, namespace)
        known = frames.POSE + frames.VELOCITY
        self._indices = frames.field_indices("state_fields", self.fields, known)
        self._look_ahead = settings["look_ahead"]
        self._gate = StampGate()
        self._position, self._rotation, self._own_frame = [0.0, 0.0, 0.0], np.eye(3), ""
        self._travel, self._turning = Motion(self._horizon), Motion(self._horizon)
        self.track, self.twist = Track(), [0.0] * 6
        if settings["pose_topic"]:
            self.localiser = Localiser(self.track, self._claim_frame)

    def _read(self, message: Odometry, now: float) -> None:
        frame, stamp = message.header.frame_id.lstrip("/"), seconds(message.header.stamp)
        if self.localiser and self._own_frame not in ("", frame):
            raise SgsaError(f"it is in the frame '{frame}', not '{self._own_frame}'")
        if not self.localiser:
            self._require_ours(frame)
        self._gate.require(stamp)
        point = message.pose.pose.position
        position = [point.x, point.y, point.z]
        rotation = frames.rotation_matrix(message.pose.pose.orientation)
        twist = frames.twist_components(message.twist.twist)
        x = self._state(position, rotation, twist)
        check_values(x, self.fields)
        if self._jumped(position, rotation, twist, stamp, now):
            self.track.clear()
        self.track.add(stamp, (point.x, point.y, frames.heading(rotation)))
        self.stamp, self.twist, self._own_frame = stamp or None, twist, frame
        self.body_frame = message.child_frame_id
        if self.localiser:
            position, rotation = self.localiser.on_map(position, rotation)
            x = self._state(position, rotation, twist)
        else:
            self.frame = frame
        self._accept(x, now)
        self.rotation = rotation

    def _state(self, point: list[float], rotation: np.ndarray, twist: list[float]) -> list[float]:
        roll, pitch, yaw = frames.euler_angles(rotation)
        x = point[0] + self._look_ahead * math.cos(yaw)
        y = point[1] + self._look_ahead * math.sin(yaw)
        fields = [x, y, point[2], roll, pitch, yaw, *frames.rotate_twist(rotation, twist), *twist]
        return [float(fields[index]) for index in self._indices]

    def _jumped(
        self, point: list[float], rotation: np.ndarray, twist: list[float], stamp: float, now: float
    ) -> bool:
        # A coordinate that is no state may be NaN, and must not hide a jump in the others.
        position = [part if math.isfinite(part) else 0.0 for part in point]
        distance = math.dist(position, self._position)
        unexplained = self._travel.unexplained(distance, frames.size(twist[:3]), stamp, now)
        moved = self._check_step("the position", distance, " m", unexplained)
        angle = frames.angle_between(rotation, self._rotation)
        unexplained = self._turning.unexplained(angle, frames.size(twist[3:]), stamp, now)
        self._position, self._rotation = position, rotation
        return self._check_step("the orientation", angle, " rad", unexplained) or moved

    def is_ours(self, frame: str) -> bool:
        """The first pose may add our namespace to `frame`. The rest must be as the first."""
        first = self.x is None and frames.is_prefixed(frame, self.frame, self._namespace)
        return frame == self.frame or first

    def _require_ours(self, frame: str) -> None:
        if self.frame and not self.is_ours(frame):
            raise SgsaError(f"it is in the frame '{frame}', not '{self.frame}'")

    def _claim_frame(self, frame: str) -> None:
        self._require_ours(frame)
        self.frame = frame


STATE_TYPES: dict[str, type[StateReader]] = {
    "array": ArrayReader,
    "joint_state": JointStateReader,
    "odometry": OdometryReader,
}


def state_reader(problem: Problem, settings: Settings, namespace: str = "/") -> StateReader:
    """The reader that the parameters ask for. Raises `SgsaError` if they do not suit it."""
    if settings["pose_topic"] and settings["state_type"] != "odometry":
        raise SgsaError("'pose_topic' needs the state_type odometry")
    return STATE_TYPES[settings["state_type"]](problem, settings, namespace)
