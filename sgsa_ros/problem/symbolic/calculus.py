"""The degree and the precise values of an expression, each at a bounded cost."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from sgsa_ros.problem.symbolic.codegen import Formula
from sgsa_ros.problem.symbolic.table import Lookup

_HUGE = mpmath.mpf("1e1000")  # mpmath would toil for ever over the exponential of much more
_OPERATIONS = {
    "Add": lambda *terms: mpmath.fsum(terms),
    "Mul": lambda *factors: mpmath.fprod(factors),
    "Pow": mpmath.power,
    "Magnitude": abs,
    "Signum": mpmath.sign,
    "Sign": lambda a: mpmath.mpf(-1 if a.real < 0 else 1),
    "Wrap": lambda a, low: low + (a - low) % (2 * mpmath.pi),
    "Maximum": lambda a, b: a if a.real > b.real or mpmath.isnan(a) else b,
}


def exact(value: float) -> sp.Rational:
    """The fraction that `value` is written as: 0.1 gives 1/10, so that terms can cancel exactly."""
    return sp.Rational(repr(float(value)))


def degree_bound(expression: sp.Expr, variables: Sequence[sp.Symbol]) -> float:
    """At least the degree in `variables`; infinite if it is not written as a polynomial."""
    if not expression.has(*variables):
        return 0
    if expression.is_Symbol:
        return 1
    if expression.is_Pow and expression.exp.is_Integer and expression.exp > 0:
        return degree_bound(expression.base, variables) * int(expression.exp)
    if expression.is_Add or expression.is_Mul:
        degrees = [degree_bound(part, variables) for part in expression.args]
        return max(degrees) if expression.is_Add else sum(degrees)
    return math.inf


def precise(expression: sp.Expr, known: dict[sp.Expr, Any]) -> Any:
    """The value at mpmath's working precision, given its symbols' in `known`, which grows."""
    if expression not in known:
        if expression.is_Atom:
            value = expression._to_mpmath(mpmath.mp.prec)
        elif isinstance(expression, Lookup):
            point = (complex(precise(part, known)).real for part in expression.args)
            value = mpmath.mpf(expression.table.scalar(expression.order, *point))
        else:
            name = type(expression).__name__
            function = _OPERATIONS.get(name) or getattr(mpmath, name)
            try:
                value = function(*(precise(part, known) for part in expression.args))
            except ZeroDivisionError:
                value = mpmath.nan
        known[expression] = value * mpmath.inf if abs(value) > _HUGE else value
    return known[expression]


def vanishes_at(
    expressions: Iterable[sp.Expr], variables: Sequence[sp.Symbol], points: np.ndarray
) -> bool:
    """Whether all are zero at `points`, which has a row for each variable. It is no proof.

    A true value keeps its leading digits when the precision doubles; rounding noise does not.
    That sees through sin² + cos² − 1 at any scale.
    """
    expressions = [expression for expression in expressions if expression != 0]
    if not expressions or any(expression.is_Rational for expression in expressions):
        return not expressions

    def digits_kept(point: np.ndarray) -> np.ndarray:
        """For each expression 1 if it keeps six, 0 if it does not, and NaN if it is undefined."""
        rough, fine = (_values(expressions, variables, point, digits) for digits in (40, 80))
        excess = [1e-6 * abs(b) - abs(a - b) for a, b in zip(rough, fine)]
        return np.array([math.nan if mpmath.isnan(x) else x > 0 for x in excess], float)

    if (digits_kept(points[:, 0]) == 1).any():  # the usual case, which needs no generated code
        return False
    sizes = np.abs(Formula([variables], expressions)(points))
    defined = np.flatnonzero(np.isfinite(sizes).all(axis=0))
    if not len(defined):
        return False
    # A steep tanh is flat to any precision at most points, so look where each is largest too.
    chosen = np.union1d(defined[:6], defined[sizes[:, defined].argmax(axis=1)])
    return all((digits_kept(point) == 0).all() for point in points.T[chosen])


def values_at(
    expressions: Sequence[sp.Expr], variables: Sequence[sp.Symbol], point: np.ndarray
) -> np.ndarray:
    """Their values at one point, or NaN where not real. That is quicker than a `Formula`."""
    values = np.array([complex(value) for value in _values(expressions, variables, point, 30)])
    return np.where(values.imag == 0, values.real, np.nan)


def _values(
    expressions: Sequence[sp.Expr], variables: Sequence[sp.Symbol], point: np.ndarray, digits: int
) -> list[Any]:
    with mpmath.workdps(digits):
        known = dict(zip(variables, map(mpmath.mpf, point.tolist())))
        return [precise(expression, known) for expression in expressions]
