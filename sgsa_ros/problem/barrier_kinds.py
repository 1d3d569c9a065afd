"""What an entry under `barriers` can be. A kind turns its own keys into h, and nothing else.

The keys `alpha` and `margin`, and all that follows from h, are the same for every kind. To add one,
write a subclass of `BarrierKind`, and name it in `KINDS` in `reading/source.py`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import sympy as sp

from sgsa_ros.problem.parsing.expression import Scope

# (text, key) -> its expression in the states and the parameters. `key` is for an error's message.
ExpressionReader = Callable[[Any, str], sp.Expr]


@dataclass(frozen=True)
class Entry:
    """One entry of the file, whose keys are known to be its kind's, with what it may draw on."""

    name: str
    values: Mapping[str, Any]  # by key, as they were written
    constants: Scope  # for `read_number`
    arrays: Mapping[str, np.ndarray]  # that an earlier reading kept, as a policy file does
    folder: Path  # that a relative path starts from
    earlier: Sequence["BarrierKind"]  # the entries before it

    @property
    def key(self) -> str:
        return f"barriers.{self.name}"


class BarrierKind(ABC):
    """A barrier's h, in one of the forms that a file can give it."""

    keys: ClassVar[tuple[str, ...]]  # that mark an entry as of this kind, and that it must have
    optional: ClassVar[tuple[str, ...]] = ()
    needs_alpha: ClassVar[bool] = False  # whether training cannot compute a safe set for it

    @classmethod
    @abstractmethod
    def read(cls, entry: Entry) -> "BarrierKind":
        """Raises `ProblemFileError` if the entry is faulty."""

    @abstractmethod
    def h(self, expression: ExpressionReader) -> list[sp.Expr]:
        """One or more smooth functions, which are all non-negative where the barrier is kept.

        It is asked twice, with the parameters at their defaults and as symbols, and is refused
        unless it gives as many each time.
        """

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        """What the policy file must keep, since the problem's text does not hold it."""
        return {}

    @property
    def notes(self) -> list[str]:
        """What the problem's author should know."""
        return []


@dataclass(frozen=True)
class WrittenBarrier(BarrierKind):
    """`{h: expression}`."""

    text: Any
    key: str

    keys = ("h",)

    @classmethod
    def read(cls, entry: Entry) -> "WrittenBarrier":
        return cls(entry.values["h"], f"{entry.key}.h")

    def h(self, expression: ExpressionReader) -> list[sp.Expr]:
        return [expression(self.text, self.key)]
