"""The paper's basis: scaled monomials of the error e = x − goal.

    V = Σ c φ(e),    φ(e) = √(|k|! / (k₁! ⋯ kₙ!)) · e₁^k₁ ⋯ eₙ^kₙ

The sum has one coefficient c for each vector of exponents k, whose degree is |k| = k₁ + ⋯ + kₙ.
With this scale, the squares of all the φ of degree d sum to |e|²ᵈ. An angle's error is taken the
short way round.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from types import CodeType

import numpy as np

from sgsa_ros.policy.bases.base import Basis, Source, Stored
from sgsa_ros.problem import ControlProblem
from sgsa_ros.problem.parsing import limits

_Terms = dict[tuple[int, ...], float]  # the coefficient of each unscaled monomial, by exponents


def monomials(n: int, low: int, high: int) -> np.ndarray:
    """Exponents (N, n) of degree `low` to `high`, in the paper's order: e₁², e₁e₂, e₂², e₁³, ..."""
    rows = [
        [factors.count(axis) for axis in range(n)]
        for degree in range(low, high + 1)
        for factors in itertools.combinations_with_replacement(range(n), degree)
    ]
    return np.array(rows, int).reshape(-1, n)


def scales(exponents: np.ndarray) -> np.ndarray:
    """The scale of each monomial, (N,), such as the √2 in √2 e₁e₂."""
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
class Polynomial(Basis):
    """N monomials in n states."""

    group = "polynomial"

    exponents: np.ndarray  # (N, n): each row is one k
    coefficients: np.ndarray  # (N,): c

    @property
    def degree(self) -> int:
        return int(self.exponents.sum(axis=1).max())

    def at(self, problem: ControlProblem, x: np.ndarray, along: int | None = None) -> np.ndarray:
        return np.zeros(len(x)) + self.evaluate(list(problem.error(x).T), along)

    def python(self, problem: ControlProblem, x: Sequence[str], wanted: Sequence[int]) -> Source:
        errors, lines = list(x), []
        for i, goal in enumerate(problem.goal.tolist()):
            error = f"{x[i]} - {goal!r}"
            if problem.space.periodic[i]:
                error = f"wrap({error}, {-math.pi!r})"
            elif goal == 0:
                continue  # the state is its own error
            errors[i] = f"error{i}"
            lines.append(f"{errors[i]} = {error}")
        return Source(lines, {i: self.horner(errors, i) for i in wanted})

    def arrays(self) -> dict[str, np.ndarray]:
        return {"exponents": self.exponents.astype(np.int32), "coefficients": self.coefficients}

    @classmethod
    def read(cls, problem: ControlProblem, stored: Stored) -> "Polynomial":
        exponents = stored("exponents", None, len(problem.states)).astype(int)
        if exponents.min() < 0 or exponents.sum(axis=1).max() > limits.POLYNOMIAL_DEGREE:
            raise ValueError("polynomial/exponents is out of range")
        return cls(exponents, stored("coefficients", len(exponents)))

    def describe(self) -> str:
        return f"{len(self.exponents)} monomials up to degree {self.degree}"

    def horner(self, names: Sequence[str], axis: int | None = None) -> str:
        """Horner's form as Python text: of the polynomial, or of its derivative along `axis`."""
        exponents, weights = self.exponents.copy(), self.coefficients * scales(self.exponents)
        if axis is not None:
            weights = weights * exponents[:, axis]
            exponents[:, axis] -= 1
        terms = {tuple(k): w for k, w in zip(exponents.tolist(), weights.tolist()) if w}
        return _horner(terms, names)

    def evaluate(self, e: Sequence[np.ndarray], axis: int | None = None) -> np.ndarray:
        """The polynomial, or its derivative along `axis`, at n arrays of errors.

        The arrays broadcast against each other, so an open grid costs less than a full one.
        """
        return eval(_compiled(self, axis), {f"e{i}": values for i, values in enumerate(e)})


@lru_cache(maxsize=64)  # room for the value and every derivative of a few polynomials at once
def _compiled(polynomial: Polynomial, axis: int | None) -> CodeType:
    """Horner's form in e0, e1, .... The text is our own: it holds only those names and numbers."""
    names = [f"e{i}" for i in range(polynomial.exponents.shape[1])]
    return compile(polynomial.horner(names, axis), "<polynomial>", "eval")


def _horner(terms: _Terms, names: Sequence[str]) -> str:
    """Factor out each variable in turn; the nesting is no deeper than the degree."""
    parts = []
    for axis, name in enumerate(names):
        quotient = {
            k[:axis] + (k[axis] - 1,) + k[axis + 1 :]: weight
            for k, weight in terms.items()
            if k[axis] > 0
        }
        if quotient:
            parts.append(f"{name}*({_horner(quotient, names)})")
            terms = {k: weight for k, weight in terms.items() if k[axis] == 0}
    constant = map(repr, terms.values())  # all that can be left
    return " + ".join([*constant, *parts]) or "0.0"
