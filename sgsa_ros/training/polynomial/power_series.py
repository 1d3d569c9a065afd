"""Truncated multivariate power series, and the Taylor expansion of an expression."""

from collections.abc import Mapping

import numpy as np
import scipy.sparse
import sympy as sp

from sgsa_ros.policy.bases.polynomial import Polynomial, monomials, scales


class Ring:
    """Series in n variables up to `degree`: each is a vector over `exponents`."""

    def __init__(self, n: int, degree: int) -> None:
        self.degree, self.exponents = degree, monomials(n, 0, degree)
        self.orders = self.exponents.sum(axis=1)
        self._places = {k: i for i, k in enumerate(map(tuple, self.exponents.tolist()))}
        # Every pair of terms whose product is within the degree, and the place of that product.
        self._left, self._right = np.nonzero(self.orders[:, None] + self.orders <= degree)
        self._product = self.find(self.exponents[self._left] + self.exponents[self._right])
        self.derivatives = [self._derivative(axis) for axis in range(n)]

    def find(self, exponents: np.ndarray) -> np.ndarray:
        """The place in a series of each row of `exponents`."""
        return np.array([self._places[k] for k in map(tuple, exponents.tolist())], int)

    def flat_at_goal(self, ranged: int) -> np.ndarray:
        """Which terms vanish with their slopes at e = 0, whatever the last `ranged` variables."""
        return self.exponents[:, : self.exponents.shape[1] - ranged].sum(axis=1) >= 2

    def constant(self, value: float) -> np.ndarray:
        return np.where(self.orders == 0, value, 0.0)

    def variable(self, axis: int) -> np.ndarray:
        return np.where(self.orders == 1, self.exponents[:, axis], 0.0)

    def to_polynomial(self, series: np.ndarray, widths: np.ndarray) -> Polynomial:
        """A series in e / widths, from its second degree up, on the paper's basis."""
        exponents = self.exponents[self.orders >= 2]
        return Polynomial(exponents, series[self.orders >= 2] / _units(exponents, widths))

    def from_polynomial(self, polynomial: Polynomial, widths: np.ndarray) -> np.ndarray:
        """The inverse of `to_polynomial`."""
        series, exponents = self.constant(0.0), polynomial.exponents
        series[self.find(exponents)] = polynomial.coefficients * _units(exponents, widths)
        return series

    def times(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """The product of two series, less its terms above the degree."""
        return np.bincount(self._product, a[self._left] * b[self._right], len(self.orders))

    def multiplier(self, a: np.ndarray) -> scipy.sparse.csr_matrix:
        """The matrix of b -> a b."""
        entries = a[self._left], (self._product, self._right)
        return scipy.sparse.csr_matrix(entries, shape=(len(a), len(a)))

    def apply(self, matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
        """A matrix of series times a vector of series."""
        return np.array([sum(map(self.times, row, vector)) for row in matrix])

    def expand(self, expression: sp.Expr, known: dict[sp.Expr, np.ndarray]) -> np.ndarray:
        """The series of `expression`, given those of its symbols in `known`, which grows."""
        if expression not in known:
            known[expression] = self._expand(expression, known)
        return known[expression]

    def _expand(self, expression: sp.Expr, known: dict[sp.Expr, np.ndarray]) -> np.ndarray:
        if expression.is_number:
            return self.constant(float(expression))
        parts = [self.expand(part, known) for part in expression.args]
        if expression.is_Add:
            return np.sum(parts, axis=0)
        if expression.is_Mul:
            while len(parts) > 1:
                parts.append(self.times(parts.pop(), parts.pop()))
            return parts[0]
        arguments = [part if part.is_number else sp.Dummy() for part in expression.args]
        inner = {name: part for name, part in zip(arguments, parts) if name.is_Dummy}
        return self._compose(expression.func(*arguments), inner)

    def _compose(self, outer: sp.Expr, inner: Mapping[sp.Dummy, np.ndarray]) -> np.ndarray:
        """Taylor's formula for `outer`, one argument at a time."""
        centre = {name: sp.Float(series[0]) for name, series in inner.items()}
        # Each term is a derivative of `outer`, the series that multiplies it, and its order.
        terms = [(outer, self.constant(1.0), 0)]
        for name, series in inner.items():
            offset = series - self.constant(series[0])
            for derivative, power, used in list(terms):
                for k in range(1, self.degree - used + 1):
                    derivative, power = derivative.diff(name), self.times(power, offset) / k
                    terms.append((derivative, power, used + k))
        values = [derivative.xreplace(centre).evalf() for derivative, _, _ in terms]
        # A derivative that does not exist, as the third of x^2.5 at 0, ends the series there.
        usable = [float(value) if value.is_real else 0.0 for value in values]
        return np.array(usable) @ np.array([power for _, power, _ in terms])

    def _derivative(self, axis: int) -> scipy.sparse.csr_matrix:
        source = np.flatnonzero(self.exponents[:, axis])
        lowered = self.exponents[source] - np.eye(self.exponents.shape[1], dtype=int)[axis]
        entries = self.exponents[source, axis], (self.find(lowered), source)
        return scipy.sparse.csr_matrix(entries, shape=(len(self.orders),) * 2, dtype=float)


def _units(exponents: np.ndarray, widths: np.ndarray) -> np.ndarray:
    return scales(exponents) * (widths**exponents).prod(axis=1)
