"""What the law, the policy file, the C export and `sgsa info` ask of a basis."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Protocol

import numpy as np

from sgsa_ros.problem import ControlProblem


@dataclass(frozen=True)
class Source:
    """Generated code for a gradient: after `lines`, `slopes[i]` is the text of ∂/∂xᵢ.

    In Python the lines use the globals `names`. In C they call `functions`, which read `tables`.
    """

    lines: list[str]
    slopes: dict[int, str]
    names: dict[str, Any] = field(default_factory=dict)
    functions: str = ""
    tables: dict[str, np.ndarray] = field(default_factory=dict)


class Stored(Protocol):
    """Gives one finite array of a policy file, of this shape. None stands for any length."""

    def __call__(self, name: str, *shape: int | None) -> np.ndarray: ...


class Basis(ABC):
    """One term Φ(x)ᵀc of V. It is only ever evaluated inside the problem's domain."""

    group: ClassVar[str]  # of the policy file

    @abstractmethod
    def at(self, problem: ControlProblem, x: np.ndarray, along: int | None = None) -> np.ndarray:
        """The term at the states x (N, n), or its derivative along one axis, as (N,)."""

    @abstractmethod
    def python(self, problem: ControlProblem, x: Sequence[str], wanted: Sequence[int]) -> Source:
        """The derivatives along the `wanted` axes, at the state held in the variables `x`."""

    def c(self, problem: ControlProblem, x: Sequence[str], wanted: Sequence[int]) -> Source:
        """The same, in lines that `translate` can turn into C."""
        return self.python(problem, x, wanted)

    def absorbing(self, problem: ControlProblem, other: "Basis") -> "Basis | None":
        """This term plus `other` as one, where that is exact and quicker in Python."""
        return None

    @abstractmethod
    def arrays(self) -> dict[str, np.ndarray]:
        """What the policy file keeps."""

    @classmethod
    @abstractmethod
    def read(cls, problem: ControlProblem, stored: Stored) -> "Basis":
        """The term that saved those arrays. Raises ValueError if they make no sense."""

    @abstractmethod
    def describe(self) -> str:
        """A few words for `sgsa info`."""
