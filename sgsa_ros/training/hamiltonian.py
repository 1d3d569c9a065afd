"""The constrained Hamiltonian at many states at once: the batched form of the law.

Everything that does not depend on the coefficients is cached, measured from the unconstrained
input ū of a base V₀. For V = V₀ + W and u = ū + T d,

    F = F₀ + G d,      r = r₀ + ∇W·F + ½ |d|² − ρW,      normalₖ·d + slackₖ ≥ 0,

where F is the closed-loop flow and r = L + ∇V·F − ρV is the residual of the HJB equation.
`saturation` adds a surcharge to ½ |d|², and `attenuation` the opponent's terms to F and r.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sgsa_ros.policy.algebra import Algebra
from sgsa_ros.policy.bases.polynomial import Polynomial
from sgsa_ros.problem import TrainingProblem
from sgsa_ros.problem.symbolic.codegen import Formula
from sgsa_ros.problem.symbolic.functions import into_turn

Field = Any  # an array that broadcasts over the points, or a float
_ROUNDING = 1e-5  # of a slack, in single precision


class Hamiltonian:
    """The cached quantities as formulas of x and ∇V₀. With no `base`, V₀ is zero."""

    def __init__(self, problem: TrainingProblem, base: Polynomial | None = None) -> None:
        self.problem, self.base = problem, base
        a = Algebra(problem)
        F = a.named(a.f + a.g * a.u)
        cost = a.quadratic_cost(a.u)
        rows = [entry for row in a.rows for entry in (row.slack, *row.normal)]
        entries = [cost, cost + a.p.dot(F), *F, *(a.g * a.T), *rows]
        self.minimiser = Formula([a.x, list(a.p)], a.minimiser(), a.program)
        self.fields = Formula([a.x, list(a.p), list(a.u)], entries, a.program)
        self.inputs = Formula([a.x, list(a.u), list(a.d)], a.u + a.T * a.d, a.program)
        self.roots = Formula([a.x], a.T.diagonal(), a.program)
        self.barriers = len(a.h)

    def value(self, x: Sequence[np.ndarray], along: int | None = None) -> Field:
        """V₀, or its derivative along one axis."""
        if self.base is None:
            return 0.0
        errors = [values - goal for values, goal in zip(x, self.problem.goal)]
        for i in self.problem.space.angles:
            errors[i] = into_turn(errors[i], -np.pi)
        return self.base.evaluate(errors, along)

    def unconstrained(self, x: Sequence[np.ndarray]) -> tuple[list[Field], list[Field]]:
        """∇V₀ and ū."""
        p = [self.value(x, axis) for axis in range(len(x))]
        return p, self.minimiser.compact(x, p)

    def excess(self, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        """½ |d|²: the rate at which the inputs u (m, N) cost more than ū at the states x (n, N)."""
        change = np.array([given - best for given, best in zip(u, self.unconstrained(list(x))[1])])
        R = self.problem.model.input_weights(x).reshape(len(u), len(u), -1)
        return np.einsum("ik,ijk,jk->k", change, R, change) / 2


class HamiltonianSamples:
    """The cache at the states `x`: one array per state, which broadcast against each other."""

    def __init__(
        self, terms: Hamiltonian, x: Sequence[np.ndarray], dtype: type = np.float64
    ) -> None:
        problem, n, m = terms.problem, len(x), len(terms.problem.inputs)
        self.shape = np.broadcast_shapes(*(values.shape for values in x))
        p, u = terms.unconstrained(x)
        fields = terms.fields.compact(x, p, u)
        self.defined = np.broadcast_to(np.isfinite(sum(fields)), self.shape)
        self.safe = self.defined.copy()
        for psi in problem.model.psi.compact(x):
            self.safe &= psi >= 0

        def cast(field: Field) -> Field:
            field = np.nan_to_num(field, nan=0.0, posinf=0.0, neginf=0.0)
            return field.astype(dtype) if field.ndim else float(field)

        self.cost, self.r0, *rest = fields
        if problem.task.discount:
            self.r0 = self.r0 - problem.task.discount * terms.value(x)
        self.cost, self.r0 = cast(self.cost), cast(self.r0)
        self.F0 = list(map(cast, rest[:n]))
        self.G = [list(map(cast, rest[n + i * m : n + (i + 1) * m])) for i in range(n)]
        self.rows = []
        for start in range(n + n * m, len(rest), m + 1):
            slack, *normal = rest[start : start + m + 1]
            length = np.sqrt(sum(entry * entry for entry in normal)) + 1e-300
            reach = 1e3 * problem.task.effort_norm
            unit = [cast(entry / length) for entry in normal]
            with np.errstate(over="ignore"):
                self.rows.append((cast(np.clip(slack / length, -reach, reach)), unit))
        self._curves, self._barriers = problem.curves, terms.barriers
        if problem.curves:
            self._u, self._roots = list(map(cast, u)), list(map(cast, terms.roots.compact(x)))
        self.opponent, S = problem.opponent, problem.opposition.compact(x)
        self._S = [list(map(cast, S[j :: len(S) // n])) for j in range(len(S) // n)]
        self._felt = [cast(dot(column, p)) for column in self._S]
        self.multipliers: list[np.ndarray] = [np.zeros(self.shape, dtype) for _ in self.rows]
        self.push: list[np.ndarray] = [np.zeros(self.shape, dtype) for _ in range(m)]

    def step(self, slope: Sequence[np.ndarray], sweeps: int = 1) -> list[np.ndarray]:
        """d for the gradient `slope` of W, by Hildreth's sweeps over the rows.

        One sweep is exact for one active row. The multipliers carry over between calls, so with
        more rows they converge along with the coefficients. The limits come last, and so hold.
        """
        free = [dot(column, slope) for column in zip(*self.G)]
        if self._curves:
            return self._curved_step(free, sweeps)
        d = [push - down for push, down in zip(self.push, free)]
        for _ in range(sweeps):
            for (slack, normal), multiplier in zip(self.rows, self.multipliers):
                change = np.minimum(dot(normal, d) + slack, multiplier)
                multiplier -= change
                _shift(d, normal, change)
        self.push = [component + down for component, down in zip(d, free)]
        return d

    def effort(self, d: Sequence[np.ndarray]) -> Field:
        """What the step d adds to the residual."""
        total = dot(d, d) / 2
        for j, curve in self._curves.items():
            u = self._u[j] + self._roots[j] * d[j]
            total = total + curve.surcharge(u, np.log, np.abs) / self._roots[j] ** 2
        return total

    def oppose(self, slope: Sequence[Field], F: Sequence[np.ndarray]) -> Field:
        """Add the opponent's flow to F, and return the rest of its term in the residual."""
        if not self.opponent:
            return 0.0
        felt = (own + dot(column, slope) for own, column in zip(self._felt, self._S))
        moves = self.opponent.best([np.broadcast_to(field, self.shape) for field in felt])
        for column, v in zip(self._S, moves):
            _shift(F, column, -v)
        return sum(v * (own - v / 2) for v, own in zip(moves, self._felt))

    def _curved_step(self, free: Sequence[Field], sweeps: int) -> list[np.ndarray]:
        """Each barrier's multiplier takes one of Newton's steps, of a length that cannot cycle."""

        def bent() -> tuple[list[np.ndarray], list[Field], list[Field]]:
            """d, its slope, and the rate of each tanh's argument, by the quadratic cost's d."""
            d = [push - down for push, down in zip(self.push, free)]
            rises: list[Field] = [1.0] * len(d)
            paces: list[Field] = [0.0] * len(d)
            for j, curve in self._curves.items():
                u, root = self._u[j], self._roots[j]
                t = np.tanh(curve.offset + curve.gain * (u + root * d[j]))
                d[j] = (curve.centre + curve.radius * t - u) / root
                rises[j], paces[j] = curve.radius * curve.gain * (1 - t * t), curve.gain * root
            return d, rises, paces

        rows = list(zip(self.rows[: self._barriers], self.multipliers))
        for (slack, normal), multiplier in rows * sweeps:
            d, rises, paces = bent()
            slope = sum(rise * entry * entry for rise, entry in zip(rises, normal)) + 1e-12
            most = 1 / (sum(pace * np.abs(entry) for pace, entry in zip(paces, normal)) + 1e-30)
            change = np.minimum(np.clip((dot(normal, d) + slack) / slope, -most, most), multiplier)
            multiplier -= change
            _shift(self.push, normal, change)
        d = bent()[0]
        for slack, normal in self.rows[self._barriers :]:  # an input with one limit has no curve
            _shift(d, normal, np.minimum(dot(normal, d) + slack, 0))
        return d

    def violation(self, d: Sequence[np.ndarray]) -> np.ndarray:
        """How far d lies beyond the row that it breaks most."""
        worst = np.zeros_like(d[0])
        for slack, normal in self.rows:
            np.minimum(worst, dot(normal, d) + slack, out=worst)
        return -worst

    def admit(
        self, d: Sequence[np.ndarray], sweeps: int, inner: Sequence[np.ndarray] | None = None
    ) -> None:
        """Move the flat arrays d towards the rows by plain projections.

        Those close in slowly on a corner. So d is then drawn towards `inner`, until it breaks no
        row by more than that does.
        """
        at = np.flatnonzero(self.violation(d) > 0)
        rows = [(_take(s, at), [_take(entry, at) for entry in normal]) for s, normal in self.rows]
        moved = [component[at] for component in d]
        for slack, normal in rows * sweeps + rows[::-1]:
            _shift(moved, normal, np.minimum(dot(normal, moved) + slack, 0))
        if inner is not None:
            centre, share = [component[at] for component in inner], np.ones_like(moved[0])
            for slack, normal in rows:
                there, here = dot(normal, centre) + slack, dot(normal, moved) + slack
                room = np.maximum(there, 0) + _ROUNDING * np.abs(slack) + 1e-30
                np.minimum(share, room / np.maximum(there - here, room), out=share)
            moved = [a + share * (b - a) for a, b in zip(centre, moved)]
        for component, values in zip(d, moved):
            component[at] = values

    def flow(self, d: Sequence[np.ndarray]) -> list[np.ndarray]:
        """F, as new arrays."""
        dtype = self.push[0].dtype
        return [np.add(f, dot(g, d), np.empty(self.shape, dtype)) for f, g in zip(self.F0, self.G)]


def _shift(d: Sequence[np.ndarray], normal: Sequence[Field], length: np.ndarray) -> None:
    for entry, component in zip(normal, d):
        if not _is(entry, 0.0):
            component -= entry * length


def _take(field: Field, at: np.ndarray) -> Field:
    return field if isinstance(field, float) else field[at]


def _is(field: Field, value: float) -> bool:
    return isinstance(field, float) and field == value


def dot(fields: Sequence[Field], arrays: Sequence[np.ndarray]) -> Field:
    """Σ field·array, skipping the zeros and ones that most systems are made of."""
    terms = [a if _is(f, 1.0) else f * a for f, a in zip(fields, arrays) if not _is(f, 0.0)]
    return sum(terms[1:], terms[0]) if terms else 0.0
