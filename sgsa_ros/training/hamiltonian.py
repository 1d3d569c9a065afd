"""The constrained Hamiltonian at many states at once: the batched form of the law.

A solver looks for V = V₀ + W, where the base V₀ is a fixed polynomial, or zero. Let ū be the
unconstrained input of V₀, and write u = ū + T d with T Tᵀ = R⁻¹. Then

    F = F₀ + G d                        the closed-loop flow f + g u, so that G = g T
    r = r₀ + ∇W·F + ½ |d|² − ρW         the residual L + ∇V·F − ρV of the HJB equation

F₀, G, r₀ and the constraints on d do not depend on W, so they are computed once. The law's d is the
projection of −Gᵀ∇W onto the constraints. `saturation` adds a surcharge to ½ |d|², and
`attenuation` adds the adversary's terms to F and r.
"""

from collections.abc import Sequence

import numpy as np

from sgsa_ros.policy.algebra import Algebra
from sgsa_ros.policy.bases.polynomial import Polynomial
from sgsa_ros.problem import TrainingProblem
from sgsa_ros.problem.symbolic.codegen import Formula
from sgsa_ros.problem.symbolic.functions import into_turn
from sgsa_ros.training.fields import Field, dot, finite, subtract_along
from sgsa_ros.training.projection import BatchedProjection, Constraint, SaturatedInput

# In typical inputs. A slack is divided by the length of its normal, which may vanish.
_LARGEST_SLACK = 1e3


class Hamiltonian:
    """The quantities that do not depend on W, as formulas. With no `base`, V₀ is zero.

    Unless a method says otherwise, x is one array per state, and those broadcast together.
    """

    def __init__(self, problem: TrainingProblem, base: Polynomial | None = None) -> None:
        self.problem, self.base = problem, base
        a = Algebra(problem)
        F = a.named(a.f + a.g * a.u)
        cost = a.quadratic_cost(a.u)
        constraints = [entry for each in a.constraints for entry in (each.slack, *each.normal)]
        entries = [cost, cost + a.p.dot(F), *F, *(a.g * a.T), *constraints]
        # (x, ∇V₀) -> ū
        self.minimiser = Formula([a.x, list(a.p)], a.minimiser(), a.program)
        # (x, ∇V₀, ū) -> L, L + ∇V₀·F₀, F₀, G by rows, and each constraint's slack and normal
        self.fields = Formula([a.x, list(a.p), list(a.u)], entries, a.program)
        # (x, ū, d) -> u
        self.inputs = Formula([a.x, list(a.u), list(a.d)], a.u + a.T * a.d, a.program)
        # x -> the diagonal of T
        self.input_scales = Formula([a.x], a.T.diagonal(), a.program)
        self.barrier_count = len(a.h)  # their constraints come before those of the input limits

    def base_value(self, x: Sequence[np.ndarray], along: int | None = None) -> Field:
        """V₀, or its derivative along one axis."""
        if self.base is None:
            return 0.0
        errors = [
            into_turn(values - goal, -np.pi) if periodic else values - goal
            for values, goal, periodic in zip(x, self.problem.goal, self.problem.space.periodic)
        ]
        return self.base.evaluate(errors, along)

    def unconstrained(self, x: Sequence[np.ndarray]) -> tuple[list[Field], list[Field]]:
        """∇V₀ and ū."""
        p = [self.base_value(x, axis) for axis in range(len(x))]
        return p, self.minimiser.compact(x, p)

    def excess_cost(self, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        """½ |d|², (N,): the rate at which inputs u (m, N) cost more than ū at states x (n, N)."""
        change = np.array([given - best for given, best in zip(u, self.unconstrained(list(x))[1])])
        R = self.problem.model.input_weights(x).reshape(len(u), len(u), -1)
        return np.einsum("ik,ijk,jk->k", change, R, change) / 2

    def input_ranges(self, x: np.ndarray) -> np.ndarray:
        """(m, N): the length in d of each input's range at the states x (n, N). It may be inf."""
        diagonal = self.problem.model.input_weights(x)[:: len(self.problem.inputs) + 1]
        return np.diff(self.problem.input_limits) * np.sqrt(np.abs(diagonal))


class HamiltonianSamples:
    """A `Hamiltonian` at the states x. What is undefined there is stored as zero.

    Attributes
    ----------
    defined, safe : bool arrays of `shape`
        Where every term is finite, and where the state is also in the safe set.
    cost, r0 : Field
        L under ū, and r₀.
    F0, G : lists of n Fields, and of n lists of m
    projection : BatchedProjection
        It is made with `limits_first`.
    """

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        x: Sequence[np.ndarray],
        dtype: type = np.float64,
        limits_first: bool = False,
    ) -> None:
        problem, n, m = hamiltonian.problem, len(x), len(hamiltonian.problem.inputs)
        self.shape, self._dtype = np.broadcast_shapes(*(values.shape for values in x)), dtype
        p, u = hamiltonian.unconstrained(x)
        fields = hamiltonian.fields.compact(x, p, u)
        self.defined = np.broadcast_to(np.isfinite(sum(fields)), self.shape)
        self.safe = self.defined.copy()
        for psi in problem.model.psi.compact(x):
            self.safe &= psi >= 0

        cost, r0, *rest = fields
        F0, G, conditions = rest[:n], rest[n : n + n * m], rest[n + n * m :]
        if problem.task.discount:
            r0 = r0 - problem.task.discount * hamiltonian.base_value(x)
        self.cost, self.r0 = self._stored([cost, r0])
        self.F0 = self._stored(F0)
        self.G = [self._stored(G[i * m : (i + 1) * m]) for i in range(n)]

        largest = _LARGEST_SLACK * problem.task.effort_norm
        constraints = [
            self._normalised(conditions[i], conditions[i + 1 : i + 1 + m], largest)
            for i in range(0, len(conditions), m + 1)
        ]
        count = hamiltonian.barrier_count
        scales = hamiltonian.input_scales.compact(x) if problem.saturation else []
        self._saturated = {
            j: SaturatedInput(curve, *self._stored([u[j], scales[j]]))
            for j, curve in problem.saturation.items()
        }
        zero: list[np.ndarray] = [np.zeros(self.shape, dtype)] * m
        self.projection = BatchedProjection(
            constraints[:count], constraints[count:], self._saturated, zero, limits_first
        )

        # The adversary adds S v to the flow. We keep the columns of S, and Sᵀ∇V₀.
        self._adversary, S = problem.attenuation, problem.opposition.compact(x)
        columns = len(S) // n
        self._S = [self._stored(S[j::columns]) for j in range(columns)]
        self._base_exposure = self._stored([dot(column, p) for column in self._S])

    def step(self, slope: Sequence[np.ndarray], passes: int = 1) -> list[np.ndarray]:
        """The law's d where ∇W is `slope`, by this many passes of the projection."""
        return self.projection.project([-dot(column, slope) for column in zip(*self.G)], passes)

    def flow(self, d: Sequence[Field]) -> list[np.ndarray]:
        """F, as new arrays."""
        return [
            np.add(f, dot(g, d), np.empty(self.shape, self._dtype)) for f, g in zip(self.F0, self.G)
        ]

    def effort(self, d: Sequence[np.ndarray]) -> Field:
        """What the step d adds to the residual: ½ |d|², and the surcharge of `saturation`."""
        total = dot(d, d) / 2
        for j, (curve, u, scale) in self._saturated.items():
            total = total + curve.surcharge(u + scale * d[j], np.log, np.abs) / scale**2
        return total

    def add_adversary(self, slope: Sequence[Field], F: Sequence[np.ndarray]) -> Field:
        """Add the worst disturbance's flow to F, in place. Return the rest of its term in r."""
        if not self._adversary:
            return 0.0
        exposures = [
            base + dot(column, slope) for base, column in zip(self._base_exposure, self._S)
        ]
        worst = self._adversary.best([np.broadcast_to(field, self.shape) for field in exposures])
        for column, v in zip(self._S, worst):
            subtract_along(F, column, -v)
        return sum(v * (base - v / 2) for v, base in zip(worst, self._base_exposure))

    def _stored(self, fields: Sequence[Field]) -> list[Field]:
        return [finite(field, self._dtype) for field in fields]

    def _normalised(self, slack: Field, normal: Sequence[Field], largest: float) -> Constraint:
        length = np.sqrt(sum(entry * entry for entry in normal)) + 1e-300
        unit = self._stored([entry / length for entry in normal])
        with np.errstate(over="ignore"):
            return Constraint(finite(np.clip(slack / length, -largest, largest), self._dtype), unit)
