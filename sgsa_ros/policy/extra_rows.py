"""The law with further rows, which are known only while it runs, such as a laser's."""

from collections.abc import Sequence

import numpy as np

from sgsa_ros.errors import SgsaError
from sgsa_ros.policy.codegen.law import LawWriter
from sgsa_ros.policy.codegen.solver import solve
from sgsa_ros.policy.codegen.targets import python_laws
from sgsa_ros.policy.value import ValueFunction
from sgsa_ros.problem.codegen import spell

TOLERANCE = 1e-6  # in the units of an extra row
_ROUNDS = 40  # each takes in one more row


class _TermWriter(LawWriter):
    """Its function stops short of the rows, and returns ū, Tᵀ, and each row's a and b."""

    def _constrain(self) -> list[str]:
        a = self.algebra
        terms = [*a.u, *a.T.T, *(term for row in a.rows for term in (*row.a, row.b))]
        return [*a.program.lines(terms, self.known), f"return [{', '.join(map(spell, terms))}]"]


class ExtraRows:
    """Solves the policy's own problem, with any number of rows  a·u + b ≥ 0  added to it.

    Zero must meet the extra rows and the input limits. Those always hold: in a conflict, it is the
    problem's barriers that give way. Few rows bind, so the solver is given only those that an
    earlier answer broke, and its answer is the optimum once it breaks none.
    """

    def __init__(self, value: ValueFunction) -> None:
        problem = value.problem
        (self._terms,) = python_laws(value, _TermWriter)
        self._m, self._limits = len(problem.inputs), problem.input_limits.T
        self._limit_rows = int(np.isfinite(self._limits).sum())
        self._scale, self._give = problem.task.effort_norm, [b.give for b in problem.barriers]

    def solve(
        self, x: Sequence[float], nominal: Sequence[float] | None, a: np.ndarray, b: np.ndarray
    ) -> tuple[np.ndarray, bool, list[int]]:
        """The input, whether it meets the problem's barriers, and the extra rows that bind.

        `x` is the state and then the parameters, `a` is (N, m), and `b` is (N,). With no `nominal`
        it is the policy's input, and with one the filter's.
        """
        m, terms = self._m, self._evaluate(x)
        start = terms[:m] if nominal is None else np.array(nominal)
        root, own = terms[m : m + m * m].reshape(m, m).T, terms[m + m * m :].reshape(-1, m + 1)
        soft, first = len(own) - self._limit_rows, len(own)
        columns, b = np.hstack([own[:, :m].T, a.T]), np.concatenate([own[:, m], b])
        held, u, failed = list(range(soft)), start, 0
        for attempt in range(_ROUNDS):
            left = u @ columns + b
            worst = soft + int(left[soft:].argmin())
            if left[worst] < -TOLERANCE:
                held.append(worst)
            elif attempt:
                binding = [i - first for i in held if i >= first and left[i] < TOLERANCE]
                return u.clip(*self._limits), not failed, binding
            rows, d, k = columns[:, held].T, [0.0] * m, len(held)
            normals, slacks = (rows @ root).ravel().tolist(), (rows @ start + b[held]).tolist()
            failed = solve(m, k, soft, self._scale, self._give, normals, slacks, d, [0] * k)
            u = start + root @ d
        return np.zeros(m), bool((b[:soft] >= 0).all()), [i - first for i in held if i >= first]

    def _evaluate(self, x: Sequence[float]) -> np.ndarray:
        try:
            terms = np.array(self._terms(list(x), []), float)
        except (ValueError, ArithmeticError):
            terms = np.array(np.nan)
        if terms.ndim != 1 or not np.isfinite(terms).all():
            raise SgsaError(f"the problem's equations are undefined or overflow at {list(x)}")
        return terms
