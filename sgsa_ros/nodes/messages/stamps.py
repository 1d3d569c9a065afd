"""Header stamps: whether they advance, and how far they are from our clock."""

from __future__ import annotations

import math
from typing import Any

from sgsa_ros.errors import SgsaError
from sgsa_ros.nodes.messages.reader import NothingNew


def seconds(stamp: Any) -> float:
    """A message's time in seconds."""
    return stamp.sec + stamp.nanosec / 1e9


def describe_age(age: float) -> str:
    """A stamp's age on arrival in words, with the remedy."""
    if age > 0:
        return f"{age:.3g} s old on arrival: check delays and clocks"
    return f"stamped {-age:.3g} s ahead of our clock: synchronise the clocks"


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

    def require(self, stamp: float, subject: str = "it") -> None:
        back = self._previous - stamp
        if not self.admits(stamp):
            text = f"{subject} has a stamp that does not advance"
            raise SgsaError(f"{text}, but goes back {back:.3g} s") if back > 0 else NothingNew(text)


class StampAge:
    """How old a topic's stamps are on arrival, by our clock. A stamp in the future is negative.

    It keeps the age nearest to zero, which a clock's offset or a standing delay moves and a late
    callback does not.
    """

    def __init__(self) -> None:
        self._least = math.inf

    def observe(self, age: float) -> None:
        self._least = min(self._least, age, key=abs)

    def take(self) -> float:
        """The age since the last call, or zero if no stamp came."""
        least, self._least = self._least, math.inf
        return least if least < math.inf else 0.0
