"""Time on a Float64MultiArray, which has no header, as the label of its one dimension.

The simulated plant labels a state `t=0.25`. The controller labels its answer `t=0.25 dt=0.002`:
the state it was computed from, and how long to hold it. A command that answers no state is
labelled `stop`. With these the loop runs in lock-step on simulated time, and the monitor pairs
states with commands in whatever order they arrive. Unlabelled arrays work everywhere.
"""

from __future__ import annotations

import re
from array import array
from collections.abc import Sequence
from typing import NamedTuple

from std_msgs.msg import Float64MultiArray, MultiArrayDimension

_NUMBER = r"(\d{1,16}(?:\.\d+)?(?:e-\d+)?)"
_TIMED = re.compile(f"t={_NUMBER}(?: dt={_NUMBER})?")


class Label(NamedTuple):
    """What a label says. The default is no label at all."""

    t: float | None = None
    dt: float | None = None
    stop: bool = False

    def text(self) -> str:
        if self.t is None:
            return "stop" if self.stop else ""
        return f"t={self.t!r}" + (f" dt={self.dt!r}" if self.dt else "")


UNLABELLED, STOP = Label(), Label(stop=True)


def read_label(message: Float64MultiArray) -> Label:
    """The array's label. Any text that is not ours counts as none."""
    dimensions = message.layout.dim
    if not dimensions:
        return UNLABELLED
    if match := _TIMED.fullmatch(dimensions[0].label):
        return Label(float(match[1]), float(match[2]) if match[2] else None)
    return STOP if dimensions[0].label == STOP.text() else UNLABELLED


def fill(message: Float64MultiArray, values: Sequence[float], label: Label) -> Float64MultiArray:
    """Write the values and the label into a message, which can be used again and again."""
    message.data = array("d", values)
    if label is UNLABELLED:
        message.layout.dim.clear()
    else:
        size = len(values)
        message.layout.dim = [MultiArrayDimension(label=label.text(), size=size, stride=size)]
    return message
