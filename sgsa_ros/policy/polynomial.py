"""The paper's basis: scaled monomials of the error e = x − goal."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

Terms = dict[tuple[int, ...], float]


def monomials(n: int, low: int, high: int) -> np.ndarray:
    """Exponents (N, n) of degree `low` to `high`, in the paper's order: e₁², e₁e₂, e₂², e₁³, ..."""
    rows = [
        [factors.count(axis) for axis in range(n)]
        for degree in range(low, high + 1)
        for factors in itertools.combinations_with_replacement(range(n), degree)
    ]
    return np.array(rows, int).reshape(-1, n)


def scales(exponents: np.ndarray) -> np.ndarray:
    """The root of each multinomial coefficient: the √2 in √2 e₁e₂."""
    factorial = np.array([math.factorial(k) for k in range(exponents.sum(axis=1).max() + 1)], float)
    return np.sqrt(factorial[exponents.sum(axis=1)] / factorial[exponents].prod(axis=1))


def powers(exponents: np.ndarray, e: np.ndarray) -> np.ndarray:
    """Unscaled monomials at the points e (n, P), as (N, P)."""
    result = np.ones((len(exponents), e.shape[1]))
    for column, values in zip(exponents.T, e):
        used = np.flatnonzero(column)
        result[used] *= np.vander(values, column.max() + 1, increasing=True).T[column[used]]
    return result


@dataclass(frozen=True, eq=False)
class Polynomial:
    """Φ(e)ᵀc  with  φ = √(|k|! / k!) eᵏ  for each row k of `exponents`."""

    exponents: np.ndarray  # (N, n)
    coefficients: np.ndarray  # (N,)

    @property
    def degree(self) -> int:
        return int(self.exponents.sum(axis=1).max())

    def source(self, names: Sequence[str], axis: int | None = None) -> str:
        """Horner's form as Python text: of the polynomial, or of its derivative along `axis`."""
        exponents, weights = self.exponents.copy(), self.coefficients * scales(self.exponents)
        if axis is not None:
            weights = weights * exponents[:, axis]
            exponents[:, axis] -= 1
        terms = {tuple(k): w for k, w in zip(exponents.tolist(), weights.tolist()) if w}
        return _horner(terms, names)

    def evaluate(self, e: Sequence[np.ndarray], axis: int | None = None) -> np.ndarray:
        """The same on arrays, one per state, which broadcast against each other."""
        names = {f"e{i}": values for i, values in enumerate(e)}
        return eval(self.source(list(names), axis), names)  # text of our own: numbers and e0, e1...


def _horner(terms: Terms, names: Sequence[str]) -> str:
    """Factor out each variable in turn; the nesting is no deeper than the degree."""
    parts = []
    for axis, name in enumerate(names):
        inner = {k[:axis] + (k[axis] - 1,) + k[axis + 1 :]: w for k, w in terms.items() if k[axis]}
        if inner:
            parts.append(f"{name}*({_horner(inner, names)})")
            terms = {k: w for k, w in terms.items() if not k[axis]}
    return " + ".join([*map(repr, terms.values()), *parts]) or "0.0"
