"""The law with further constraints, which are known only while it runs, such as a laser's."""

from collections.abc import Sequence

import numpy as np

from sgsa_ros.errors import SgsaError
from sgsa_ros.policy.codegen.law import LawWriter
from sgsa_ros.policy.codegen.refinement import equilibrate, meets, nearest_safe
from sgsa_ros.policy.codegen.targets import python_laws
from sgsa_ros.policy.value import ValueFunction
from sgsa_ros.problem.symbolic.codegen import spell

# An extra constraint reaches the solver once it is violated by this much, in its own units. For a
# laser that is 1 µm/s: far above rounding, and far below any speed that a base can follow.
TOLERANCE = 1e-6
# Each round takes in one more constraint, and a few suffice. The cap bounds the time of a step.
_ROUNDS = 40


class _TermWriter(LawWriter):
    """Its function stops short of the solver, and returns ū, Tᵀ, and each constraint's a and b."""

    def _constrain(self) -> list[str]:
        a = self.algebra
        terms = [*a.u, *a.T.T, *(term for row in a.rows for term in (*row.a, row.b))]
        return [*a.program.lines(terms, self.known), f"return [{', '.join(map(spell, terms))}]"]


class ExtraRows:
    """Solves the policy's own problem, with any number of constraints  a·u + b ≥ 0  added to it.

    Zero must meet the extra constraints and the input limits. Those always hold: in a conflict, it
    is the problem's barriers that give way. Few constraints bind, so the solver is given only those
    that an earlier answer violated, and its answer is the optimum once it violates none. The solver
    is the law's own `nearest_safe`, with its scaling and its final check.
    """

    def __init__(self, value: ValueFunction) -> None:
        problem = value.problem
        (self._terms,) = python_laws(value, _TermWriter)
        self._m, self._barriers = len(problem.inputs), len(problem.barriers)
        self._scale, self._give = (
            problem.task.effort_norm,
            [b.relaxation_weight for b in problem.barriers],
        )

    def solve(
        self, x: Sequence[float], nominal: Sequence[float] | None, a: np.ndarray, b: np.ndarray
    ) -> tuple[np.ndarray, bool, list[int]]:
        """The input, whether it meets the problem's barriers, and the extra constraints that bind.

        `x` is the state and then the parameters, `a` is (N, m), and `b` is (N,). With no `nominal`
        it is the policy's input, and with one the filter's.
        """
        m, soft, terms = self._m, self._barriers, self._evaluate(x)
        start = terms[:m].tolist() if nominal is None else list(map(float, nominal))
        root, own = terms[m : m + m * m].tolist(), terms[m + m * m :].reshape(-1, m + 1)
        normals, offsets = own[:, :m].ravel().tolist(), own[:, m].tolist()
        equilibrate(m, len(own), normals, offsets)
        u, taken = start, list[int]()
        for attempt in range(_ROUNDS):
            slack = a.dot(u) + b
            if len(b) and slack[worst := int(slack.argmin())] < -TOLERANCE:
                taken.append(worst)
                normals += a[worst].tolist()
                offsets.append(float(b[worst]))
            elif attempt:
                taken = [i for i in taken if slack[i] < TOLERANCE]
                break
            u = self._nearest(start, normals, offsets, root)
        else:
            u = [0.0] * m
        return np.array(u), all(meets(m, normals, offsets, i, u) for i in range(soft)), taken

    def _nearest(
        self, start: list[float], a: list[float], b: list[float], root: list[float]
    ) -> list[float]:
        """The input nearest to `start`. It has passed the check on every hard constraint."""
        m, k, soft, u = self._m, len(b), self._barriers, list(start)
        if not nearest_safe(m, k, soft, self._scale, self._give, a, b, root, u, [0] * k):
            return u
        # The solver leaves its answer to a conflict unchecked, so the hard constraints go again.
        hard_a, hard_b = a[soft * m :], b[soft:]
        if not nearest_safe(m, k - soft, 0, self._scale, [], hard_a, hard_b, root, u, [0] * k):
            return u
        return [0.0] * m

    def _evaluate(self, x: Sequence[float]) -> np.ndarray:
        try:
            terms = np.array(self._terms(list(x), []), float)
        except (ValueError, ArithmeticError):
            terms = np.array(np.nan)
        if terms.ndim != 1 or not np.isfinite(terms).all():
            raise SgsaError(f"the problem's equations are undefined or overflow at {list(x)}")
        return terms
