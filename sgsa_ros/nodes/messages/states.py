"""Readers that turn state messages into the problem's state, and know how fresh it is."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from nav_msgs.msg import Odometry
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from sgsa_ros.errors import SgsaError
from sgsa_ros.nodes.messages import frames
from sgsa_ros.nodes.messages.labels import read_label
from sgsa_ros.nodes.shell.parameters import Settings, require_one_each

if TYPE_CHECKING:
    from sgsa_ros.problem import Problem


def seconds(stamp: Any) -> float:
    """A message's time in seconds."""
    return stamp.sec + stamp.nanosec / 1e9


def check_values(values: Sequence[float], names: Sequence[str]) -> None:
    """Refuse anything but one finite number for each name."""
    if len(values) != len(names):
        raise SgsaError(f"it has {len(values)} values, not one for each of {', '.join(names)}")
    if not all(map(math.isfinite, values)):
        bad = [name for name, value in zip(names, values, strict=True) if not math.isfinite(value)]
        raise SgsaError(f"{', '.join(bad)} is not finite")


class StampGate:
    """Admits a stamp only if time moved on. After a rewind, the second message gets through."""

    def __init__(self) -> None:
        self._previous = self._admitted = -math.inf

    def admits(self, stamp: float) -> bool:
        if stamp == 0:  # the publisher does not stamp its messages
            return True
        previous, self._previous = self._previous, stamp
        if stamp <= previous or stamp == self._admitted:
            return False
        self._admitted = stamp
        return True

    def require(self, stamp: float) -> None:
        if not self.admits(stamp):
            raise SgsaError("its stamp does not advance")


class StateReader:
    """Holds the latest good state. A bad message changes nothing but `fault`."""

    msg_type: type
    depth = 1

    def __init__(self, problem: Problem, settings: Settings) -> None:
        require_one_each(settings, "state_fields", problem.states)
        self._fields: list[str] = settings["state_fields"]
        self.x: Sequence[float] | None = None
        self.received = -math.inf  # when the oldest part of x arrived
        self.stamp: float | None = None  # from the header
        self.plant_time: float | None = None  # from the simulated plant's label
        self.rotation = np.eye(3)  # from the body to the problem's frame
        self.frame: str = settings["frame"]
        self.body_frame = ""
        self.fault = ""

    def read(self, message: Any, now: float) -> bool:
        """Take in a message, and say whether it made the state fresher."""
        before = self.received
        try:
            self._read(message, now)
        except SgsaError as error:
            self.fault = str(error)
            return False
        return self.received > before

    def source_time(self) -> float | None:
        """When the state was true, by its sender's clock, if the message says."""
        return self.stamp if self.plant_time is None else self.plant_time

    def _read(self, message: Any, now: float) -> None:
        raise NotImplementedError

    def _accept(self, x: Sequence[float], received: float) -> None:
        check_values(x, self._fields)
        self.x, self.received, self.fault = x, received, ""


class ArrayReader(StateReader):
    """A Float64MultiArray in the problem's order."""

    msg_type = Float64MultiArray

    def __init__(self, problem: Problem, settings: Settings) -> None:
        super().__init__(problem, settings)
        if tuple(self._fields) != problem.states:
            raise SgsaError("'state_fields' needs the state_type joint_state or odometry")

    def _read(self, message: Float64MultiArray, now: float) -> None:
        self._accept(message.data, now)
        self.plant_time = read_label(message).t


class JointStateReader(StateReader):
    """Fields such as `elbow/velocity`, matched by name across any number of messages."""

    msg_type = JointState
    depth = 10  # at depth 1, the second half of a split state would push out the first

    def __init__(self, problem: Problem, settings: Settings) -> None:
        super().__init__(problem, settings)
        self._sources = [field.rpartition("/")[::2] for field in self._fields]
        for field, (joint, array) in zip(self._fields, self._sources, strict=True):
            if not joint or array not in ("position", "velocity", "effort"):
                raise SgsaError(
                    f"parameter 'state_fields': '{field}' must be JOINT/position, "
                    "JOINT/velocity or JOINT/effort"
                )
        self._values = [0.0] * len(self._fields)
        self._times = [-math.inf] * len(self._fields)
        self._gates = [StampGate() for _ in self._fields]
        self._flaws = ["is missing"] * len(self._fields)

    def _read(self, message: JointState, now: float) -> None:
        stamp = seconds(message.header.stamp)
        places = {name: place for place, name in enumerate(message.name)}
        for index, (joint, array) in enumerate(self._sources):
            values = getattr(message, array)
            if joint in places and len(values) == len(message.name):
                self._update(index, values[places[joint]], stamp, now)
        oldest = min(self._times)
        if oldest <= self.received:
            behind = zip(self._fields, self._times, self._flaws, strict=True)
            raise SgsaError(
                ", ".join(f"{field} {flaw}" for field, at, flaw in behind if at <= self.received)
            )
        self._accept(list(self._values), oldest)
        self.stamp = stamp or None

    def _update(self, index: int, value: float, stamp: float, now: float) -> None:
        if not math.isfinite(value):
            self._flaws[index] = "is not finite"
        elif not self._gates[index].admits(stamp):
            self._flaws[index] = "has a stamp that does not advance"
        else:
            self._values[index], self._times[index], self._flaws[index] = value, now, "is missing"


class OdometryReader(StateReader):
    """The pose, moved to the look-ahead point, and the twist in either frame."""

    msg_type = Odometry

    def __init__(self, problem: Problem, settings: Settings) -> None:
        super().__init__(problem, settings)
        known = frames.POSE + frames.VELOCITY
        self._indices = frames.field_indices("state_fields", self._fields, known)
        self._look_ahead = settings["look_ahead"]
        self._gate = StampGate()

    def _read(self, message: Odometry, now: float) -> None:
        frame, stamp = message.header.frame_id, seconds(message.header.stamp)
        if self.frame and frame != self.frame:
            raise SgsaError(f"it is in the frame '{frame}', not '{self.frame}'")
        self._gate.require(stamp)
        point = message.pose.pose.position
        rotation = frames.rotation_matrix(message.pose.pose.orientation)
        roll, pitch, yaw = frames.euler_angles(rotation)
        x = point.x + self._look_ahead * math.cos(yaw)
        y = point.y + self._look_ahead * math.sin(yaw)
        twist = frames.twist_components(message.twist.twist)
        fields = [x, y, point.z, roll, pitch, yaw, *frames.rotate_twist(rotation, twist), *twist]
        self._accept([float(fields[index]) for index in self._indices], now)
        self.stamp, self.rotation = stamp or None, rotation
        self.frame, self.body_frame = frame, message.child_frame_id


def state_reader(problem: Problem, settings: Settings) -> StateReader:
    """The reader that the parameters ask for."""
    readers = {"array": ArrayReader, "joint_state": JointStateReader, "odometry": OdometryReader}
    return readers[settings["state_type"]](problem, settings)
