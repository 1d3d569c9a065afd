"""The law with further constraints that are known only while it runs, such as a laser's."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sgsa_ros.errors import SgsaError
from sgsa_ros.policy.codegen.law import LawWriter
from sgsa_ros.policy.codegen.status import INVALID
from sgsa_ros.policy.codegen.targets import python_laws
from sgsa_ros.policy.projection.checked import equilibrate, meets, nearest_safe
from sgsa_ros.policy.projection.closed_form import largest_input
from sgsa_ros.policy.projection.noise import drop_noise, nudge_factor
from sgsa_ros.policy.value import ValueFunction
from sgsa_ros.problem.symbolic.codegen import spell

# An extra constraint reaches the solver once it is violated by this much, in its own units. For a
# laser that is 1 µm/s: far above rounding, and far below any speed that a base can follow.
TOLERANCE = 1e-6
# Each round takes in one more constraint, and a few suffice. The cap bounds the time of a step.
_ROUNDS = 40


class _Program(NamedTuple):
    """The policy's own quadratic program at one state, as `nearest_safe` takes it."""

    unconstrained: list[float]  # ū
    root: list[float]  # Tᵀ
    a: list[float]
    b: list[float]


class _ProgramWriter(LawWriter):
    """Its law stops before the projection, and returns the fields of a `_Program`."""

    def _project_and_return(self) -> list[str]:
        algebra, constraints = self.algebra, self.algebra.constraints
        a = [entry for constraint in constraints for entry in constraint.a]
        fields = [list(algebra.u), list(algebra.T.T), a, [c.b for c in constraints]]
        lines = algebra.program.lines([term for field in fields for term in field], self.known)
        lists = (f"[{', '.join(map(spell, field))}]" for field in fields)
        return [*lines, f"return {', '.join(lists)}"]


class ExtraRows:
    """Solves the program of `policy.projection`, with more hard constraints  a·u + b ≥ 0.

    There may be hundreds of them, and few are active. So the solver is given only those that an
    earlier answer violated, and its answer is the optimum once it violates none.

    u = 0 must meet the extra constraints and the input limits. It is the answer of last resort.
    """

    def __init__(self, value: ValueFunction) -> None:
        problem = value.problem
        (self._law,) = python_laws(value, _ProgramWriter)
        self._m, self._soft = len(problem.inputs), len(problem.barrier_functions)
        self._scale, self._reach = problem.task.effort_norm, largest_input(problem)
        self._weights = [barrier.relaxation_weight for barrier in problem.barrier_functions]

    def solve(
        self, x: Sequence[float], nominal: Sequence[float] | None, a: np.ndarray, b: np.ndarray
    ) -> tuple[np.ndarray, bool, list[int]]:
        """The input, (m,), whether it meets the barriers, and the extra constraints that bind.

        `x` is the state and then the parameters, `a` is (N, m), and `b` is (N,). With no `nominal`
        it is the policy's input, and with one the filter's. Raises `SgsaError` if the problem's
        equations are undefined at x.
        """
        m, program = self._m, self._program(x)
        if program is None:
            raise SgsaError(f"the problem's equations are undefined or overflow at {list(x)}")
        self._drop_noise(x, program)
        equilibrate(m, len(program.b), program.a, program.b)
        start = program.unconstrained if nominal is None else list(map(float, nominal))
        u, taken = start, list[int]()
        for attempt in range(_ROUNDS):
            slack = a.dot(u) + b
            if len(b) and slack[worst := int(slack.argmin())] < -TOLERANCE:
                taken.append(worst)
                program.a.extend(a[worst].tolist())
                program.b.append(float(b[worst]))
            elif attempt > 0:  # at first, u has not been projected onto the policy's own
                taken = [i for i in taken if slack[i] < TOLERANCE]
                break
            u = self._nearest(start, program)
        else:
            u = [0.0] * m
        feasible = all(meets(m, program.a, program.b, i, u) for i in range(self._soft))
        return np.array(u), feasible, taken

    def _nearest(self, start: list[float], program: _Program) -> list[float]:
        """The projection of `start`. It has passed the check on every hard constraint."""
        m, soft, u = self._m, self._soft, list(start)
        a, b, root, k = program.a, program.b, program.root, len(program.b)
        if not nearest_safe(m, k, soft, self._scale, self._weights, a, b, root, u, [0] * k):
            return u
        # The answer to a conflict is not checked, so project it onto the hard constraints alone.
        hard_a, hard_b = a[soft * m :], b[soft:]
        if not nearest_safe(m, k - soft, 0, self._scale, [], hard_a, hard_b, root, u, [0] * k):
            return u
        return [0.0] * m

    def _drop_noise(self, x: Sequence[float], program: _Program) -> None:
        if min(program.b[: self._soft], default=0.0) >= 0:
            return  # no barrier asks for any input, so the second evaluation can be spared
        nudged = self._program([value * nudge_factor(i) for i, value in enumerate(x)])
        if nudged is not None:
            drop_noise(self._m, self._soft, self._reach, program.a, program.b, nudged.a)

    def _program(self, x: Sequence[float]) -> _Program | None:
        """The program at x, or None where the equations are undefined."""
        try:
            fields = self._law(list(map(float, x)), [])
        except (ValueError, ArithmeticError):
            return None
        if fields == INVALID or not all(math.isfinite(term) for field in fields for term in field):
            return None
        return _Program(*fields)
