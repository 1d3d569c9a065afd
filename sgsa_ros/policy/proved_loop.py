"""The loop that training proved a policy's margins for, as its record keeps it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

KEY = "proved_loop"


class ProvedLoop(NamedTuple):
    rate: float  # in Hz: about the least, with each command late by up to one period
    on_infeasible: str  # the value of the controller's parameter that it needs; empty for any

    @classmethod
    def in_record(cls, record: Mapping[str, Any]) -> "ProvedLoop | None":
        """None if no rate was proved, as with no margin, or if an earlier release trained it."""
        entry = record.get(KEY)
        return cls(float(entry["rate"]), str(entry["on_infeasible"])) if entry else None
