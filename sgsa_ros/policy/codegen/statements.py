"""Statements that the generated law is made of, as lines of source."""

from collections.abc import Iterable, Mapping

import sympy as sp

from sgsa_ros.policy.codegen.status import INVALID
from sgsa_ros.problem.symbolic.codegen import spell


def assign(names: Iterable[object], values: Iterable[sp.Expr]) -> list[str]:
    """`name = value` for each pair, in order."""
    return [f"{name} = {spell(value)}" for name, value in zip(names, values)]


def assign_lists(lists: Mapping[str, Iterable[sp.Expr | float]]) -> list[str]:
    """`name = [values]` for each name."""
    return [f"{name} = [{', '.join(map(spell, values))}]" for name, values in lists.items()]


def require_finite(values: Iterable[sp.Expr]) -> list[str]:
    """Return `INVALID` unless the values are finite. One test of their sum serves for them all."""
    total = " + ".join(spell(value) for value in values if not value.is_number)
    return [f"if not isfinite({total}):", f"    return {INVALID}"] if total else []
