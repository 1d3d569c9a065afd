"""Command messages: writing them, and reading those that others wrote."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from geometry_msgs.msg import Twist, TwistStamped
from std_msgs.msg import Float64MultiArray

from sgsa_ros.errors import SgsaError
from sgsa_ros.nodes.messages import frames
from sgsa_ros.nodes.messages.labels import UNLABELLED, Label, fill, read_label
from sgsa_ros.nodes.messages.states import StampGate, StateReader, check_values, seconds

if TYPE_CHECKING:
    from sgsa_ros.nodes.messages.drives import Values

MESSAGES = {"array": Float64MultiArray, "twist": Twist, "twist_stamped": TwistStamped}


class CommandWriter:
    """Fills one message over and over, since making a new one costs more than the law."""

    def __init__(self, kind: str, state: StateReader, clock: Any) -> None:
        self.msg_type = MESSAGES[kind]
        self._message = self.msg_type()
        self._state, self._clock = state, clock

    def write(self, values: Values, label: Label) -> Any:
        message = twist = self._message
        if self.msg_type is Float64MultiArray:
            return fill(message, values, label)
        if self.msg_type is TwistStamped:
            message.header.stamp = self._clock.now().to_msg()
            message.header.frame_id = self._state.body_frame
            twist = message.twist
        twist.linear.x, twist.linear.y, twist.linear.z = values[:3]
        twist.angular.x, twist.angular.y, twist.angular.z = values[3:]
        return message


class CommandReader:
    """Holds the latest good command. A bad message changes nothing but `fault`."""

    def __init__(self, kind: str, inputs: tuple[str, ...], fresh_stamps: bool = False) -> None:
        self.msg_type = MESSAGES[kind]
        self._names = inputs if kind == "array" else frames.VELOCITY[:6]
        self._gate = StampGate() if fresh_stamps else None
        self.values: Values = ()
        self.label = UNLABELLED
        self.received = -math.inf
        self.fault = ""

    def read(self, message: Any, now: float) -> bool:
        """Take in a message, and say whether it was good."""
        try:
            values, label = self._unpack(message)
            check_values(values, self._names)
        except SgsaError as error:
            self.fault = str(error)
            return False
        self.values, self.label, self.received, self.fault = values, label, now, ""
        return True

    def _unpack(self, message: Any) -> tuple[Values, Label]:
        if self.msg_type is Float64MultiArray:
            return message.data, read_label(message)
        if self.msg_type is TwistStamped:
            if self._gate:
                self._gate.require(seconds(message.header.stamp))
            message = message.twist
        return frames.twist_components(message), UNLABELLED
