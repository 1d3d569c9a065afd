"""What the law, the policy file, the C export and `sgsa info` ask of a basis."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Protocol

import numpy as np

from sgsa_ros.problem import ControlProblem
from sgsa_ros.problem.symbolic.table import Table


@dataclass(frozen=True)
class Source:
    """Generated code for a gradient: after `lines` have run, `slopes[i]` is the text of ∂/∂xᵢ."""

    lines: list[str]
    slopes: dict[int, str]
    names: dict[str, Any] = field(default_factory=dict)  # in Python, the globals that the lines use
    functions: str = ""  # in C, the definitions that the lines call
    tables: dict[str, np.ndarray] = field(default_factory=dict)  # the arrays that those read
    lookups: Sequence[Table] = ()  # in both languages, the interpolated tables that the lines call


class Stored(Protocol):
    """Gives one finite array of a policy file, of this shape. None stands for any length."""

    def __call__(self, name: str, *shape: int | None) -> np.ndarray: ...


class Basis(ABC):
    """One term Φ(x)ᵀc of V, for basis functions Φ and coefficients c.

    `problem` is always the one that V was trained on, and x is always inside its domain.
    """

    group: ClassVar[str]  # the HDF5 group of the policy file that holds its `arrays`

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
        """This term plus `other` as one, if that is exact and quicker in Python, or else None."""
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
