"""Interval arithmetic on SymPy expressions, for many boxes at once.

An enclosure of f over a box X is a pair of numbers with  low ≤ f(x) ≤ high  at every x in X where f
is defined. Each operation rounds outwards, so this holds for the exact, real-valued f. This is
Moore's natural interval extension. It assumes that NumPy's elementary functions are right to twelve
digits.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from sgsa_ros.problem.symbolic.codegen import Sign
from sgsa_ros.problem.symbolic.table import Lookup
from sgsa_ros.problem.symbolic.table_bounds import table_bounds

_ARITHMETIC_ERROR = 2.0**-51  # relative: that of one sum or product, and of widening it
_LIBRARY_ERROR = 1e-12  # relative: thousands of times what libm's functions are known to have
# An end that is not zero is kept at least this large, so that no product of two underflows.
_TINY = 1e-150
_HUGE = 1e300  # a lower end that overflows is still at least this
_CONSTANTS_KEPT = 4096  # each round of a search meets the same ones, and their digits are costly


class Interval(NamedTuple):
    """Arrays with one entry for each box. They may be scalars, which stand for every box."""

    low: np.ndarray
    high: np.ndarray
    defined: np.ndarray = np.array(True)  # False where the value may be undefined in the box


_UNKNOWN = Interval(np.array(-np.inf), np.array(np.inf), np.array(False))


def enclose(expression: sp.Expr, known: dict[sp.Expr, Interval]) -> Interval:
    """The enclosure of `expression`, given its symbols' in `known`, which gains every part's."""
    if expression not in known:
        with np.errstate(all="ignore"):
            if expression.is_number:
                known[expression] = _constant(expression)
            else:
                parts = [enclose(part, known) for part in expression.args]
                low, high, defined = _apply(expression, parts)
                for part in parts:
                    defined = defined & part.defined
                known[expression] = Interval(low, high, defined)
    return known[expression]


def between(low: ArrayLike, high: ArrayLike) -> Interval:
    """The interval of a variable, given its exact ends."""
    return _outwards(low, high, 0.0)


def add(a: Interval, b: Interval) -> Interval:
    return _outwards(a.low + b.low, a.high + b.high, _ARITHMETIC_ERROR)


def multiply(a: Interval, b: Interval) -> Interval:
    corners = [p * q for p in _distinct_ends(a) for q in _distinct_ends(b)]
    low, high = (functools.reduce(extreme, corners) for extreme in (np.minimum, np.maximum))
    if np.isnan(low).any():  # zero times an infinite end, which is never reached
        every = np.array(np.broadcast_arrays(*corners))
        every[np.isnan(every)] = 0
        low, high = every.min(axis=0), every.max(axis=0)
    return _outwards(low, high, _ARITHMETIC_ERROR)


def negative(x: Interval) -> Interval:
    return Interval(-x.high, -x.low, x.defined)


def _distinct_ends(x: Interval) -> tuple[np.ndarray, ...]:
    return (x.low,) if x.low.ndim == x.high.ndim == 0 and x.low == x.high else x[:2]


def _outwards(low: ArrayLike, high: ArrayLike, error: float) -> Interval:
    """Widen each end by a relative `error`. A zero stays zero, and a NaN becomes infinite."""
    return Interval(_down(np.asarray(low, float), error), -_down(-np.asarray(high, float), error))


def _down(end: np.ndarray, error: float) -> np.ndarray:
    if not end.max(initial=0.0) <= _HUGE:
        end = np.minimum(np.where(np.isnan(end), -np.inf, end), _HUGE)
    if error:
        end = end - error * np.abs(end)
    if np.abs(end).min(initial=1.0) < _TINY:
        end = np.where(np.abs(end) < _TINY, np.where(end < 0, -_TINY, 0.0), end)
    return np.asarray(end)


@functools.lru_cache(_CONSTANTS_KEPT)
def _constant(number: sp.Expr) -> Interval:
    value = complex(number.evalf(30))
    if value.imag or not math.isfinite(value.real):
        return _UNKNOWN
    if number.is_Rational and sp.Rational(value.real) == number:
        return between(value.real, value.real)
    if value.real == 0:  # too small for a float
        return between(-_TINY, _TINY)
    return _outwards(value.real, value.real, _ARITHMETIC_ERROR)


def _apply(expression: sp.Expr, parts: list[Interval]) -> Interval:
    if isinstance(expression, Lookup):
        lows, highs = [part.low for part in parts], [part.high for part in parts]
        return between(*table_bounds(expression.table, expression.order, lows, highs))
    if expression.is_Pow and expression.exp.is_even and isinstance(expression.base, Sign):
        return between(1.0, 1.0)
    if expression.is_Mul and (argument := _magnitude_of(expression)) is not None:
        return _magnitude(functools.reduce(multiply, (parts[i] for i in argument)))
    if expression.is_Pow and expression.exp.is_Rational:
        return _power(parts[0], expression.exp)
    rule = _RULES.get(type(expression).__name__)
    return rule(*parts) if rule else _UNKNOWN


@functools.lru_cache(_CONSTANTS_KEPT)
def _magnitude_of(product: sp.Expr) -> tuple[int, ...] | None:
    """If it is z·Sign(z), as in an α that is mirrored through zero, the places of z's factors."""
    for i, sign in enumerate(product.args):
        others = tuple(j for j in range(len(product.args)) if j != i)
        if isinstance(sign, Sign) and sp.Mul(*(product.args[j] for j in others)) == sign.args[0]:
            return others
    return None


def _rising(
    function: Callable[[np.ndarray], np.ndarray],
    start: float = -math.inf,
    end: float = math.inf,
    with_ends: bool = True,
) -> Callable[[Interval], Interval]:
    """The rule of a function that increases over the range from `start` to `end`."""

    def rule(x: Interval) -> Interval:
        ends = function(x.low.clip(start, end)), function(x.high.clip(start, end))
        if with_ends:
            defined = (x.low >= start) & (x.high <= end)
        else:
            defined = (x.low > start) & ((x.high < end) | (end == math.inf))
        return _outwards(*ends, _LIBRARY_ERROR)._replace(defined=defined)

    return rule


def _magnitude(x: Interval) -> Interval:
    return Interval(np.maximum(np.maximum(x.low, -x.high), 0), np.maximum(-x.low, x.high))


def _clipped(x: Interval, low: float, high: float) -> Interval:
    """x, cut down to the range that its function is known to have."""
    return Interval(x.low.clip(low, high), x.high.clip(low, high), x.defined)


def _reciprocal(x: Interval) -> Interval:
    low = np.where((x.low >= 0) | (x.high < 0), 1 / x.high, -np.inf)
    high = np.where((x.low > 0) | (x.high <= 0), 1 / x.low, np.inf)
    zero = (x.low == 0) & (x.high == 0)
    low, high = np.where(zero, -np.inf, low), np.where(zero, np.inf, high)
    result = _outwards(low, high, _ARITHMETIC_ERROR)
    return result._replace(defined=x.defined & ((x.low > 0) | (x.high < 0)))


def _power(x: Interval, exponent: sp.Rational) -> Interval:
    if exponent < 0:
        return _reciprocal(_power(x, -exponent))
    defined = (x.low >= 0) | bool(exponent.is_Integer)
    if not exponent.is_Integer:
        x = _clipped(x, 0, math.inf)
    elif exponent % 2 == 0:
        x = _magnitude(x)
    # The smallest normal float keeps the sign of a power that would underflow.
    low, high = (np.sign(end) * np.maximum(np.abs(end) ** float(exponent), 1e-300) for end in x[:2])
    return _outwards(low, high, _LIBRARY_ERROR)._replace(defined=defined)


def _exp(x: Interval) -> Interval:
    return _outwards(np.exp(x.low), np.maximum(np.exp(x.high), _TINY), _LIBRARY_ERROR)


def _variable_power(base: Interval, exponent: Interval) -> Interval:
    """exp(exponent·log base). A base below zero may still have a power, which is not bounded."""
    low, high, _ = _exp(multiply(exponent, _RULES["log"](base)))
    positive = base.low > 0
    return Interval(np.where(positive, low, -np.inf), np.where(positive, high, np.inf), positive)


def _may_hold(x: Interval, angle: float, period: float) -> np.ndarray:
    """Whether x may hold `angle` plus a whole number of periods."""
    low, high = (x.low - angle) / period, (x.high - angle) / period
    doubt = _LIBRARY_ERROR * (1 + np.maximum(np.abs(low), np.abs(high)))
    return np.asarray(~(np.ceil(low - doubt) > high + doubt))


def _sinusoid(
    function: Callable[[np.ndarray], np.ndarray], peak: float
) -> Callable[[Interval], Interval]:
    def rule(x: Interval) -> Interval:
        ends = function(x.low), function(x.high)
        low = np.where(_may_hold(x, peak + math.pi, math.tau), -1, np.minimum(*ends))
        high = np.where(_may_hold(x, peak, math.tau), 1, np.maximum(*ends))
        return _clipped(_outwards(low, high, _LIBRARY_ERROR), -1, 1)

    return rule


def _tan(x: Interval) -> Interval:
    pole = _may_hold(x, math.pi / 2, math.pi)
    low, high = np.where(pole, -np.inf, np.tan(x.low)), np.where(pole, np.inf, np.tan(x.high))
    return _outwards(low, high, _LIBRARY_ERROR)._replace(defined=~pole)


def _atan2(y: Interval, x: Interval) -> Interval:
    """Away from the origin and the cut along x < 0, the angle is extreme at a corner of the box."""
    corners = np.array(np.broadcast_arrays(*(np.arctan2(p, q) for p in y[:2] for q in x[:2])))
    cut = (x.low <= 0) & (y.low <= 0) & (y.high >= 0)
    low = np.where(cut, -math.pi, corners.min(axis=0))
    high = np.where(cut, math.pi, corners.max(axis=0))
    return _outwards(low - _TINY, high + _TINY, _LIBRARY_ERROR)


def _wrap(angle: Interval, start: Interval) -> Interval:
    """The angle less its whole turns past `start`; or the whole turn, if it may hold the seam."""
    turn = _constant(2 * sp.pi)
    past = add(angle, negative(start))
    turns = np.floor(past.low / math.tau)
    within = add(angle, multiply(between(-turns, -turns), turn))
    seam = _may_hold(past, 0.0, math.tau)
    low = np.where(seam, start.low, within.low)
    return Interval(low, np.where(seam, add(start, turn).high, within.high))


_RULES: dict[str, Callable[..., Interval]] = {
    "Add": lambda *terms: functools.reduce(add, terms),
    "Mul": lambda *factors: functools.reduce(multiply, factors),
    "Pow": _variable_power,
    "exp": _exp,
    "log": _rising(np.log, 0, with_ends=False),
    "sin": _sinusoid(np.sin, math.pi / 2),
    "cos": _sinusoid(np.cos, 0.0),
    "tan": _tan,
    "cot": lambda x: _reciprocal(_tan(x)),
    "asin": _rising(np.arcsin, -1, 1),
    "acos": lambda x: negative(_rising(lambda z: -np.arccos(z), -1, 1)(x)),
    "atan": _rising(np.arctan),
    "atan2": _atan2,
    "sinh": _rising(np.sinh),
    "cosh": lambda x: _clipped(_rising(np.cosh)(_magnitude(x)), 1, math.inf),
    "tanh": lambda x: _clipped(_rising(np.tanh)(x), -1, 1),
    "asinh": _rising(np.arcsinh),
    "acosh": _rising(np.arccosh, 1),
    "atanh": _rising(np.arctanh, -1, 1, with_ends=False),
    "Wrap": _wrap,
    "Magnitude": _magnitude,
    "Maximum": lambda a, b: Interval(np.maximum(a.low, b.low), np.maximum(a.high, b.high)),
    "Signum": lambda x: Interval(np.sign(x.low), np.sign(x.high)),
    # Generated code gives `Sign` either value at zero, by the sign bit.
    "Sign": lambda x: Interval(np.where(x.low > 0, 1.0, -1.0), np.where(x.high < 0, -1.0, 1.0)),
}
