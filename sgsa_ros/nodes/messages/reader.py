"""What the readers of states and of commands share: the last good message, and what was wrong."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from sgsa_ros.errors import SgsaError

UNUSABLE = "unusable"  # the kind of warning that a refused message leaves


class NothingNew(SgsaError):
    """A message that repeats the last, or is about something else. Healthy topics carry these."""


class Reader:
    """Holds the latest good message's contents. A bad message changes only what is reported."""

    msg_type: type

    def __init__(self) -> None:
        self.received = -math.inf  # when the oldest part of the contents arrived
        self.stamp: float | None = None  # from the header
        self.fault = ""  # why the last message was not used
        self.refusal = ""  # why one was refused, until a good one comes; a repeat is no refusal
        self._warnings: dict[str, str] = {}

    def read(self, message: Any, now: float) -> bool:
        """Take in a message, and say whether it was used."""
        try:
            self._read(message, now)
        except SgsaError as error:
            self._refuse(error)
            return False
        self.fault = self.refusal = ""
        return True

    def take_warnings(self) -> dict[str, str]:
        """What went wrong since the last call, by kind. A good message in between hides nothing."""
        warnings, self._warnings = self._warnings, {}
        return warnings

    def _read(self, message: Any, now: float) -> None:
        raise NotImplementedError

    def _refuse(self, error: SgsaError) -> None:
        self.fault = str(error)
        if not isinstance(error, NothingNew):
            self.refusal = self.fault
            self._warnings[UNUSABLE] = f"refused a message: {error}"


def check_values(values: Sequence[float], names: Sequence[str]) -> None:
    """Refuse anything but one finite number for each name."""
    if len(values) != len(names):
        raise SgsaError(f"it has {len(values)} values, not one for each of {', '.join(names)}")
    if not all(map(math.isfinite, values)):
        bad = [name for name, value in zip(names, values, strict=True) if not math.isfinite(value)]
        raise SgsaError(f"{', '.join(bad)} is not finite")
