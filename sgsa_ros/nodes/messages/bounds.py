"""Facts about an expression that hold at every state: that it is zero, or how large it can be."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import sympy as sp
from mpmath import iv

Box = Mapping[sp.Symbol, Sequence[float]]  # each symbol's low and high end

_ANYTHING = iv.mpf([-math.inf, math.inf])
_ENCLOSURES: dict[str, Callable[..., Any]] = {
    "Add": lambda *terms: sum(terms),
    "Mul": lambda *factors: math.prod(factors),
    "Pow": lambda base, power: base**power if base.a >= 0 or iv.isint(power) else _ANYTHING,
    "sin": iv.sin,
    "cos": iv.cos,
    "exp": iv.exp,
    "atan": lambda a: iv.atan2(a, 1),
    "tanh": lambda a: 1 - 2 / (iv.exp(2 * a) + 1),
    "Magnitude": abs,
    "Signum": lambda _: iv.mpf([-1, 1]),
    "Maximum": lambda a, b: iv.mpf([max(a.a, b.a), max(a.b, b.b)]),
}


def is_zero(expression: sp.Expr) -> bool:
    """Whether it simplifies to exactly zero."""
    return bool(_simplified(expression) == 0)


def norm_bound(vector: Iterable[sp.Expr], box: Box) -> float:
    """An upper bound on the vector's length over the box, by interval arithmetic."""
    return math.hypot(*(float(abs(_enclosure(_simplified(entry), box)).b) for entry in vector))


def _simplified(expression: sp.Expr) -> sp.Expr:
    expanded = sp.expand(expression)
    return expanded if expanded.is_number else sp.simplify(expanded)


def _enclosure(expression: sp.Expr, box: Box) -> Any:
    if expression in box:
        return iv.mpf(list(box[expression]))
    if expression.is_number and expression.is_real:
        return iv.mpf(float(expression))
    if not (rule := _ENCLOSURES.get(type(expression).__name__)):
        return _ANYTHING
    return rule(*(_enclosure(part, box) for part in expression.args))
