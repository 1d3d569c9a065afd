"""The `disturbances` section: unknown signals, each within a range."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import sympy as sp

from sgsa_ros.problem.parsing import fields
from sgsa_ros.problem.parsing.expression import Scope
from sgsa_ros.problem.symbolic.calculus import exact


@dataclass(frozen=True)
class Disturbance:
    """d = middle + radius·w, where the `symbol` w lies in [−1, 1]."""

    name: str
    symbol: sp.Symbol
    low: float
    high: float

    @property
    def radius(self) -> float:
        return (self.high - self.low) / 2

    @property
    def middle(self) -> float:
        return (self.low + self.high) / 2

    @property
    def expression(self) -> sp.Expr:
        low, high = exact(self.low), exact(self.high)
        return (low + high) / 2 + (high - low) / 2 * self.symbol


def read_disturbances(entries: Mapping[str, Any], scope: Scope) -> tuple[Disturbance, ...]:
    """`scope` has a symbol for each of them."""
    return tuple(
        Disturbance(name, scope[name], *fields.interval(ends, scope, f"disturbances.{name}", False))
        for name, ends in entries.items()
    )
