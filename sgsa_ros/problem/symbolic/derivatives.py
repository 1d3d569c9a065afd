"""Derivatives in which a shared term stays shared.

A name from `define` stands for one SymPy object wherever it is used, so an expression is a graph.
SymPy walks it as a tree. For the kinematics of an arm, where each link's pose is used three times
by the next, that work grows exponentially with the links. Here each distinct part is
differentiated once, and is remembered for every later expression that holds it.
"""

from collections.abc import Sequence

import sympy as sp

from sgsa_ros.problem.parsing import limits
from sgsa_ros.problem.parsing.document import ProblemFileError
from sgsa_ros.problem.symbolic.parts import parts

Gradient = dict[sp.Symbol, sp.Expr]  # by symbol, with no entry for one that does not appear


class Derivatives:
    """Keep one of these for as long as its expressions are in use, such as those of one problem."""

    def __init__(self) -> None:
        self._gradients: dict[sp.Expr, Gradient] = {}

    def jacobian(
        self, column: Sequence[sp.Expr], variables: Sequence[sp.Symbol], key: str
    ) -> sp.Matrix:
        """∂column/∂variables. Raises `ProblemFileError`, for `key`, if that would be too large."""
        products = (part.args for part in parts(column) if part.is_Mul)
        if sum(len(factors) ** 2 for factors in products) > limits.DERIVED_FACTORS:
            cause = f"its derivatives pass the limit of {limits.DERIVED_FACTORS:,} factors"
            raise ProblemFileError(key, cause)
        entries = [self._gradient(entry).get(z, sp.S.Zero) for entry in column for z in variables]
        return sp.Matrix(len(column), len(variables), entries)

    def _gradient(self, expression: sp.Expr) -> Gradient:
        """By the chain rule, from the gradients of the expression's arguments."""
        if expression.is_Atom:
            return {expression: sp.S.One} if expression.is_Symbol else {}
        if expression not in self._gradients:
            terms: dict[sp.Symbol, list[sp.Expr]] = {}
            for i, argument in enumerate(expression.args):
                if inner := self._gradient(argument):
                    factors = _outer_factors(expression, i)
                    for z, slope in inner.items():
                        terms.setdefault(z, []).append(sp.Mul(*factors, slope))
            self._gradients[expression] = {z: sp.Add(*each) for z, each in terms.items()}
        return self._gradients[expression]


def jacobian(column: Sequence[sp.Expr], variables: Sequence[sp.Symbol], key: str) -> sp.Matrix:
    """`Derivatives.jacobian`, for expressions that share nothing with later ones."""
    return Derivatives().jacobian(column, variables, key)


def _outer_factors(expression: sp.Expr, i: int) -> tuple[sp.Expr, ...]:
    """The factors of the derivative of `expression` by its argument i."""
    if expression.is_Add:
        return ()
    if expression.is_Mul:
        return expression.args[:i] + expression.args[i + 1 :]
    if expression.is_Pow:
        base, exponent = expression.args
        return (expression, sp.log(base)) if i else (expression, exponent, 1 / base)
    return (expression.fdiff(i + 1),)
