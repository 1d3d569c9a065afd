"""Interval arithmetic on SymPy expressions, for many boxes at once.

A result encloses every value over its box, to within rounding. What is undefined somewhere in the
box, or has no rule here, gives the whole real line.
"""

import functools
import math
from collections.abc import Callable

import numpy as np
import sympy as sp

Interval = tuple[np.ndarray, np.ndarray]  # the lower ends and the upper ends

_RISING: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    **{"exp": np.exp, "log": np.log, "sinh": np.sinh, "tanh": np.tanh, "Signum": np.sign},
    **{"asin": np.arcsin, "atan": np.arctan, "asinh": np.arcsinh, "atanh": np.arctanh},
}
_EVERYTHING = np.array(-np.inf), np.array(np.inf)


def enclose(expression: sp.Expr, known: dict[sp.Expr, Interval]) -> Interval:
    """The range of `expression`, given its symbols' ranges in `known`, which grows."""
    if expression not in known:
        if expression.is_number:
            known[expression] = np.array(float(expression)), np.array(float(expression))
        else:
            with np.errstate(all="ignore"):
                low, high = _apply(expression, [enclose(part, known) for part in expression.args])
            defined = low <= high
            known[expression] = np.where(defined, low, -np.inf), np.where(defined, high, np.inf)
    return known[expression]


def _apply(expression: sp.Expr, parts: list[Interval]) -> Interval:
    name, (low, high) = type(expression).__name__, parts[0]
    if name == "Add":
        return functools.reduce(lambda a, b: (a[0] + b[0], a[1] + b[1]), parts)
    if name == "Mul":
        return functools.reduce(_product, parts)
    if name == "Pow" and expression.exp.is_number:
        return _power(low, high, float(expression.exp))
    if name in _RISING:
        return _RISING[name](low), _RISING[name](high)
    if name in ("sin", "cos"):
        shift = math.pi / 2 if name == "sin" else 0.0
        return _cosine(low - shift, high - shift)
    if name == "Magnitude":
        return _magnitude(low, high)
    if name == "Maximum":
        return np.maximum(low, parts[1][0]), np.maximum(high, parts[1][1])
    return _EVERYTHING


def _product(a: Interval, b: Interval) -> Interval:
    corners = np.array(np.broadcast_arrays(*(p * q for p in a for q in b)))
    corners[np.isnan(corners)] = 0  # zero times an end that is never reached
    return corners.min(axis=0), corners.max(axis=0)


def _magnitude(low: np.ndarray, high: np.ndarray) -> Interval:
    return np.maximum(np.maximum(low, -high), 0), np.maximum(-low, high)


def _power(low: np.ndarray, high: np.ndarray, exponent: float) -> Interval:
    if exponent % 2 == 0:
        low, high = _magnitude(low, high)
    if exponent > 0:
        return low**exponent, high**exponent
    return np.where((low > 0) | (high < 0), high**exponent, np.nan), low**exponent


def _cosine(low: np.ndarray, high: np.ndarray) -> Interval:
    ends = np.cos(low), np.cos(high)
    top, bottom = (np.ceil((low - at) / math.tau) * math.tau + at <= high for at in (0, math.pi))
    return np.where(bottom, -1, np.minimum(*ends)), np.where(top, 1, np.maximum(*ends))
