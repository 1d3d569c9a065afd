"""The description of one ROS parameter, and the check of a value against it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from sgsa_ros.errors import SgsaError
from sgsa_ros.nodes.base.settings import Settings

if TYPE_CHECKING:
    from sgsa_ros.problem import Problem

_NOUNS = {float: "number", str: "string", bool: "boolean"}


@dataclass(frozen=True)
class Spec:
    """One parameter. A callable default is given the problem and the settings above it."""

    name: str
    kind: type
    default: object | Callable[[Problem, Settings], object]
    description: str
    bounds: tuple[float, float] | None = None
    choices: tuple[str, ...] = ()
    is_list: bool = False
    read_only: bool = True

    def check(self, value: Any) -> Any:
        """Return the value in this parameter's type. An integer will do for a number."""
        if not self.is_list:
            return self._check_item(value)
        if isinstance(value, str) or not hasattr(value, "__len__") or not len(value):
            noun = _NOUNS[self.kind]
            raise SgsaError(f"parameter '{self.name}' must be a list of {noun}s, not {value!r}")
        return [self._check_item(item) for item in value]

    def _check_item(self, value: Any) -> Any:
        if self.kind is float and type(value) is int:
            value = float(value)
        right_type = type(value) is self.kind
        if not right_type:
            wanted = f"a {_NOUNS[self.kind]}" + (" (put it in quotes)" if self.kind is str else "")
        elif self.kind is float and not math.isfinite(value):
            wanted = "finite"
        elif self.bounds and not self.bounds[0] <= value <= self.bounds[1]:
            wanted = f"between {self.bounds[0]:g} and {self.bounds[1]:g}"
        elif self.choices and value not in self.choices:
            wanted = "one of " + ", ".join(self.choices)
        else:
            return value
        raise SgsaError(f"parameter '{self.name}': {value!r} must be {wanted}")
