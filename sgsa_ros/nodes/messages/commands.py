"""Command messages: writing them, and reading those that others wrote."""

from __future__ import annotations

import math
from time import monotonic
from typing import TYPE_CHECKING, Any

from geometry_msgs.msg import Twist, TwistStamped
from std_msgs.msg import Float64MultiArray

from sgsa_ros.errors import SgsaError
from sgsa_ros.nodes.messages import frames
from sgsa_ros.nodes.messages.labels import UNLABELLED, Label, fill, read_label
from sgsa_ros.nodes.messages.reader import NothingNew, Reader, check_values
from sgsa_ros.nodes.messages.stamps import StampGate, seconds

if TYPE_CHECKING:
    from sgsa_ros.nodes.base.settings import Settings
    from sgsa_ros.nodes.messages.drives import Values
    from sgsa_ros.nodes.messages.states import StateReader

COMMAND_TYPES = {"array": Float64MultiArray, "twist": Twist, "twist_stamped": TwistStamped}
_OUT_OF_ORDER = 0.5  # seconds; less is usual when one sender takes over from another


class CommandWriter:
    """Fills one message over and over, since making a new one costs more than the law."""

    def __init__(self, settings: Settings, state: StateReader, clock: Any) -> None:
        self.msg_type = COMMAND_TYPES[settings["command_type"]]
        self._message = self.msg_type()
        self._state, self._clock = state, clock
        self._by_state = settings["command_stamp"] == "state"
        if self._by_state and (
            self.msg_type is not TwistStamped or settings["state_type"] == "array"
        ):
            raise SgsaError(
                "'command_stamp' needs a state with a header, and a twist_stamped command"
            )

    def write(self, values: Values, label: Label) -> Any:
        message = twist = self._message
        if self.msg_type is Float64MultiArray:
            return fill(message, values, label)
        if self.msg_type is TwistStamped:
            self._set_stamp(message.header.stamp)
            message.header.frame_id = self._state.body_frame
            twist = message.twist
        twist.linear.x, twist.linear.y, twist.linear.z = values[:3]
        twist.angular.x, twist.angular.y, twist.angular.z = values[3:]
        return message

    def _set_stamp(self, stamp: Any) -> None:
        state = self._state
        if self._by_state and state.stamp is not None:
            nanoseconds = round((state.stamp + (monotonic() - state.received)) * 1e9)
        else:
            nanoseconds = self._clock.now().nanoseconds
        stamp.sec, stamp.nanosec = divmod(nanoseconds, 10**9)


class CommandReader(Reader):
    """Holds the latest good command.

    With `only_new`, a stamped command counts if its stamp advances or its values change. Nav2's
    velocity smoother sends a whole ramp under one stamp, but a hung sender changes neither.
    """

    def __init__(self, kind: str, inputs: tuple[str, ...], only_new: bool = False) -> None:
        super().__init__()
        self.msg_type = COMMAND_TYPES[kind]
        self._names = inputs if kind == "array" else frames.VELOCITY[:6]
        self._gate = StampGate() if only_new else None
        self.values: Values = ()
        self.label = UNLABELLED

    def expire(self) -> None:
        """Count the command that is held as timed out."""
        self.received = -math.inf

    def _read(self, message: Any, now: float) -> None:
        stamp, label = 0.0, UNLABELLED
        if self.msg_type is Float64MultiArray:
            values, label = message.data, read_label(message)
        elif self.msg_type is TwistStamped:
            values, stamp = frames.twist_components(message.twist), seconds(message.header.stamp)
        else:
            values = frames.twist_components(message)
        check_values(values, self._names)
        if self._gate and not self._gate.admits(stamp) and values == self.values:
            raise NothingNew("it repeats one command, with a stamp that does not advance")
        if self._gate and stamp and (back := (self.stamp or stamp) - stamp) > _OUT_OF_ORDER:
            self._warnings["rewind"] = f"a command is stamped {back:.3g} s before the last one"
        self.values, self.label, self.stamp, self.received = values, label, stamp or None, now
