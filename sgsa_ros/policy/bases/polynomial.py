"""The paper's basis: scaled monomials of the error e = x − goal."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sgsa_ros.policy.bases.base import Basis, Source, Stored
from sgsa_ros.problem import ControlProblem
from sgsa_ros.problem.parsing import limits

Hamiltonian = dict[tuple[int, ...], float]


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
class Polynomial(Basis):
    """Φ(e)ᵀc  with  φ = √(|k|! / k!) eᵏ  for each row k of `exponents`."""

    group = "polynomial"

    exponents: np.ndarray  # (N, n)
    coefficients: np.ndarray  # (N,)

    @property
    def degree(self) -> int:
        return int(self.exponents.sum(axis=1).max())

    def at(self, problem: ControlProblem, x: np.ndarray, along: int | None = None) -> np.ndarray:
        return np.zeros(len(x)) + self.evaluate(list(problem.error(x).T), along)

    def python(self, problem: ControlProblem, x: Sequence[str], wanted: Sequence[int]) -> Source:
        errors, lines = list(x), []
        for i, goal in enumerate(problem.goal.tolist()):
            if goal or i in problem.space.angles:
                errors[i], error = f"error{i}", f"{x[i]} - {goal!r}"
                short = f"wrap({error}, {-math.pi!r})" if i in problem.space.angles else error
                lines.append(f"error{i} = {short}")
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
        """The same on arrays of errors, one per state, which broadcast against each other."""
        names = {f"e{i}": values for i, values in enumerate(e)}
        return eval(self.horner(list(names), axis), names)  # text of our own: numbers and e0, e1...


def _horner(terms: Hamiltonian, names: Sequence[str]) -> str:
    """Factor out each variable in turn; the nesting is no deeper than the degree."""
    parts = []
    for axis, name in enumerate(names):
        inner = {k[:axis] + (k[axis] - 1,) + k[axis + 1 :]: w for k, w in terms.items() if k[axis]}
        if inner:
            parts.append(f"{name}*({_horner(inner, names)})")
            terms = {k: w for k, w in terms.items() if not k[axis]}
    return " + ".join([*map(repr, terms.values()), *parts]) or "0.0"
