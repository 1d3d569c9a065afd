"""The key `attenuation`: V is the min-max one, against disturbances that pay γ²|d|²."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import sympy as sp

from sgsa_ros.problem.disturbances import Disturbance
from sgsa_ros.problem.dynamics import ControlAffineSystem
from sgsa_ros.problem.parsing.document import ProblemFileError
from sgsa_ros.problem.parsing.expression import Scope, read_number


@dataclass(frozen=True)
class HInfinityDisturbance:
    """It adds S v to the dynamics and −½|v|² to the cost, where v = √2 γ (d − middle).

    Its best v is Sᵀ∇V. So the HJB equation gains the term  max over v of  ∇V·S v − ½|v|².
    """

    gamma: float
    ends: tuple[float, ...]  # each v at the end of its disturbance's range
    bounded: bool = True  # whether it keeps to those; classical H∞ control does not ask it to

    def effect(self, equations: ControlAffineSystem) -> sp.Matrix:
        """S, (n, D)."""
        return equations.disturbance_matrix * sp.diag(*(1 / end for end in self.ends))

    def best(self, slopes: Sequence[Any]) -> list[Any]:
        """v, from the arrays Sᵀ∇V."""
        return [s.clip(-end, end) if self.bounded else s for s, end in zip(slopes, self.ends)]

    def gain(self, slopes: Sequence[Any]) -> Any:
        """Its term of the HJB equation, from the same."""
        return sum(v * (slope - v / 2) for v, slope in zip(self.best(slopes), slopes))


def read_attenuation(
    text: Any, scope: Scope, disturbances: Sequence[Disturbance]
) -> HInfinityDisturbance:
    if not (gamma := read_number(text, scope, "attenuation")) > 0:
        raise ProblemFileError("attenuation", "must be above zero: it is the γ in L - γ²|d|²")
    if not disturbances:
        raise ProblemFileError("attenuation", "needs `disturbances`, which it is to attenuate")
    return HInfinityDisturbance(gamma, tuple(math.sqrt(2) * gamma * d.radius for d in disturbances))
