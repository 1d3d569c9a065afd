"""Proves that an expression is identically zero, by exact algebra at a bounded cost.

The expression is written as a ratio of two polynomials with rational coefficients. Their variables
are the symbols, and whatever part cannot be taken further, such as log(x). On the way,

    sin and cos of sums and whole multiples are expanded, and sin² becomes 1 − cos²,
    tan and the hyperbolic functions become sin, cos and exp, and exp of a sum becomes a product,
    and the square of a square root becomes its argument.

If the numerator has no term left, the expression is zero wherever it is defined. If it has, nothing
is proved. SymPy's `simplify` would prove more, but a short expression can keep it busy for hours.
"""

import functools
from collections import defaultdict
from collections.abc import Hashable
from fractions import Fraction

import sympy as sp

_WORK = 200_000  # products of two terms, which take about a second
_MOST_MULTIPLE = 12  # of an angle or an exponent that is expanded; a larger one is left whole

Monomial = tuple[tuple[int, int], ...]  # (variable, power) pairs, in the variables' order
Polynomial = dict[Monomial, Fraction]
Ratio = tuple[Polynomial, Polynomial]

_ONE: Polynomial = {(): Fraction(1)}


def is_zero(expression: sp.Expr) -> bool:
    """True if `expression` is proved to be zero wherever it is defined. False proves nothing."""
    try:
        numerator, denominator = _NormalForm().of(expression)
    except _TooLarge:
        return False
    return not numerator and bool(denominator)


class _TooLarge(Exception):
    pass


class _NormalForm:
    def __init__(self) -> None:
        self._work = 0
        self._ratios: dict[sp.Expr, Ratio] = {}
        self._variables: dict[Hashable, int] = {}
        self._squares: dict[int, Polynomial] = {}  # what the square of a variable is replaced by

    def of(self, expression: sp.Expr) -> Ratio:
        if expression not in self._ratios:
            self._ratios[expression] = self._convert(expression)
        return self._ratios[expression]

    def _convert(self, e: sp.Expr) -> Ratio:
        name = type(e).__name__
        if e.is_Rational:
            return ({(): Fraction(e.p, e.q)} if e else {}), _ONE
        if e.is_Atom:
            return self._variable(e)
        if e.is_Add or e.is_Mul:
            return functools.reduce(self._sum if e.is_Add else self._product, map(self.of, e.args))
        if e.is_Pow and e.exp.is_Integer:
            return self._power(self.of(e.base), int(e.exp))
        if e.is_Pow and e.exp.is_Rational and e.exp.q == 2:
            return self._power(self._root(self.of(e.base)), e.exp.p)
        if name == "exp":
            return self._exponential(e.args[0])
        if name in ("sin", "cos", "tan", "sinh", "cosh", "tanh"):
            pair = self._hyperbolic_pair if name.endswith("h") else self._sine_and_cosine
            sine, cosine = pair(e.args[0])
            if name.startswith("tan"):
                return self._product(sine, self._power(cosine, -1))
            return sine if name.startswith("sin") else cosine
        return self._variable((type(e), *(_frozen(self.of(part)) for part in e.args)))

    def _terms(self, argument: sp.Expr) -> list[tuple[int, Hashable]]:
        """`argument` as a sum of whole multiples k·z. Each z is given by its normal form."""
        terms = []
        for term in sp.Add.make_args(argument):
            factor = term.as_coeff_Mul(rational=True)[0]
            k = factor.p if 0 < abs(factor.p) <= _MOST_MULTIPLE else -1 if factor < 0 else 1
            terms.append((k, _frozen(self.of(term / k))))
        return terms

    def _sine_and_cosine(self, angle: sp.Expr) -> tuple[Ratio, Ratio]:
        """By the addition formulae, one term of the angle at a time."""
        sine, cosine = self.of(sp.S.Zero), self.of(sp.S.One)
        for k, z in self._terms(angle):
            s, c = self._variable(("sin", z)), self._variable(("cos", z))
            minus_c_squared = _negated(self._product(c, c))
            self._squares[self._variables["sin", z]] = self._sum((_ONE, _ONE), minus_c_squared)[0]
            s = s if k > 0 else _negated(s)
            for _ in range(abs(k)):
                sine, cosine = (
                    self._sum(self._product(sine, c), self._product(cosine, s)),
                    self._sum(self._product(cosine, c), _negated(self._product(sine, s))),
                )
        return sine, cosine

    def _exponential(self, argument: sp.Expr) -> Ratio:
        factors = (self._power(self._variable(("exp", z)), k) for k, z in self._terms(argument))
        return functools.reduce(self._product, factors)

    def _hyperbolic_pair(self, argument: sp.Expr) -> tuple[Ratio, Ratio]:
        """sinh and cosh."""
        half, rising = self.of(sp.S.Half), self._exponential(argument)
        up, down = self._product(half, rising), self._product(half, self._power(rising, -1))
        return self._sum(up, _negated(down)), self._sum(up, down)

    def _root(self, square: Ratio) -> Ratio:
        key = "sqrt", _frozen(square)
        root = self._variable(key)
        if square[1] == _ONE:
            self._squares[self._variables[key]] = square[0]
        return root

    def _variable(self, key: Hashable) -> Ratio:
        index = self._variables.setdefault(key, len(self._variables))
        return {((index, 1),): Fraction(1)}, _ONE

    def _sum(self, a: Ratio, b: Ratio) -> Ratio:
        if a[1] == b[1]:
            return _added(a[0], b[0]), a[1]
        return _added(self._times(a[0], b[1]), self._times(b[0], a[1])), self._times(a[1], b[1])

    def _product(self, a: Ratio, b: Ratio) -> Ratio:
        return self._times(a[0], b[0]), self._times(a[1], b[1])

    def _power(self, base: Ratio, exponent: int) -> Ratio:
        result = (_ONE, _ONE)
        for _ in range(abs(exponent)):
            result = self._product(result, base)
        return result if exponent > 0 else (result[1], result[0])

    def _times(self, a: Polynomial, b: Polynomial) -> Polynomial:
        total: Polynomial = defaultdict(Fraction)
        for left, p in a.items():
            for right, q in b.items():
                value = p * q
                # Long fractions are slow to multiply, so they count as more work.
                self._work += 1 + (value.numerator * value.denominator).bit_length() // 512
                if self._work > _WORK:
                    raise _TooLarge
                for monomial, factor in self._reduced(left, right).items():
                    total[monomial] += value * factor
        return {monomial: value for monomial, value in total.items() if value}

    def _reduced(self, left: Monomial, right: Monomial) -> Polynomial:
        """The product of two monomials, with each square that has a replacement replaced."""
        powers = dict(left)
        for variable, power in right:
            powers[variable] = powers.get(variable, 0) + power
        squared = [z for z, power in powers.items() if power == 2 and z in self._squares]
        rest = tuple(sorted(item for item in powers.items() if item[0] not in squared))
        replacements = (self._squares[variable] for variable in squared)
        return functools.reduce(self._times, replacements, {rest: Fraction(1)})


def _added(a: Polynomial, b: Polynomial) -> Polynomial:
    total = a | {monomial: a.get(monomial, 0) + value for monomial, value in b.items()}
    return {monomial: value for monomial, value in total.items() if value}


def _negated(ratio: Ratio) -> Ratio:
    return {monomial: -value for monomial, value in ratio[0].items()}, ratio[1]


def _frozen(ratio: Ratio) -> Hashable:
    return frozenset(ratio[0].items()), frozenset(ratio[1].items())
