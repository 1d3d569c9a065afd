"""From the user's expressions to f, g, the cost's parts and each barrier's row."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp

from sgsa_ros.problem.class_k import LEVEL, extend
from sgsa_ros.problem.parsing import limits
from sgsa_ros.problem.parsing.document import ProblemFileError, located
from sgsa_ros.problem.parsing.expression import measure
from sgsa_ros.problem.parsing.syntax import INPUT_AS_STATE
from sgsa_ros.problem.symbolic.calculus import degree_bound, jacobian, vanishes_at
from sgsa_ros.problem.symbolic.codegen import Formula, Sign
from sgsa_ros.problem.symbolic.identities import is_zero
from sgsa_ros.problem.symbolic.non_smooth import Magnitude, NonSmooth
from sgsa_ros.problem.symbolic.table import Lookup

SMOOTH_FORMS = "use a smooth stand-in, such as sqrt(x^2 + 1e-6) for abs(x) or tanh(100*x) for sign"
MUCH_OF_A_MARGIN = 0.25  # a run that uses more of one draws a warning
_ROUNDED = 1 / 8  # of a disturbance's effect near a barrier: the most that smoothing adds to it


@dataclass(frozen=True)
class Barrier:
    """One condition  a(x)·u + b(x) ≥ 0  that keeps  h ≥ margin.

    ψ₀ = h − margin and ψₖ = L_f ψₖ₋₁ + αₖ(ψₖ₋₁). With r the relative degree, a = L_g ψᵣ₋₁ and
    b = ψᵣ. The guarantee holds from states where all of `psi` (ψ₀ … ψᵣ₋₁) are non-negative.
    Each ψₖ is less by the most that the disturbances can take from the rate of ψₖ₋₁.
    """

    name: str
    h: sp.Expr
    margin: float
    psi: tuple[sp.Expr, ...]
    a: tuple[sp.Expr, ...]
    b: sp.Expr
    gains: tuple[float, ...]  # the slope of each α near zero, in 1/s
    defects: tuple[str, ...] = ()  # why an α is not class K
    computed: bool = False  # it has no α, so training computes its safe set
    tabulated: bool = False  # its last ψ is a `TabulatedSet`'s
    relaxation_weight: float = 1.0  # its share of the violation, when rows conflict

    @property
    def degree(self) -> int:
        return len(self.psi)

    def margin_used(self, least_h: float) -> float | None:
        """The share of the margin that a dip to `least_h` took, or None with no margin."""
        return max(1 - least_h / self.margin, 0.0) if self.margin else None


class ControlAffineSystem:
    """x' = f + g u + spread·w  and  L = q + s·u + ½ uᵀR u,  over the symbols `x`, `u` and `w`.

    Each disturbance w lies in [−1, 1]. `flow` is f + g u, at the middle of their ranges.
    """

    def __init__(
        self,
        x: Sequence[sp.Symbol],
        u: Sequence[sp.Symbol],
        dynamics: dict[str, sp.Expr],
        cost: sp.Expr,
        probes: np.ndarray,
        w: Sequence[sp.Symbol] = (),
        trusts_samples: bool = False,
    ) -> None:
        """`probes` (n, N) are states spread over the domain. `vanishes` explains the last flag."""
        self.trusts_samples = trusts_samples
        self.unproved: list[str] = []  # what holds at the probes, but may not hold elsewhere
        self.x, self.u, self.cost, self.probes = tuple(x), tuple(u), cost, probes
        self.w, calm = tuple(w), dict.fromkeys(w, sp.S.Zero)
        self.states = tuple(dynamics)
        effects = [effect for entry in dynamics.items() for effect in self._spread(*entry)]
        self.disturbance_matrix = sp.Matrix(len(self.x), len(self.w), effects)
        self.flow = tuple(rate.xreplace(calm) for rate in dynamics.values())
        for name, rate in zip(self.states, self.flow):
            if not self._is_affine_in_u(rate, f"dynamics.{name}"):
                cause = "is not affine in the inputs: it must have the form f(x) + g(x)*u"
                raise ProblemFileError(f"dynamics.{name}", f"{cause}; {INPUT_AS_STATE}")
        if not self._seems_polynomial_in_u(cost, 2, "cost"):
            cause = "must be quadratic and strictly convex in the inputs"
            raise ProblemFileError("cost", f"{cause}; for any other cost, {INPUT_AS_STATE}")
        rest = dict.fromkeys(u, sp.S.Zero)
        self.f = sp.Matrix(self.flow).xreplace(rest)
        self.g = sp.Matrix(self.flow).jacobian(self.u).xreplace(rest)
        self.q = cost.xreplace(rest)
        self.s = sp.Matrix([cost]).jacobian(self.u).T.xreplace(rest)
        self.R = sp.hessian(cost, self.u).xreplace(rest)
        if any(part.has(sp.nan, sp.zoo) for part in (self.f, self.g, self.s, self.R)):
            raise ProblemFileError("inputs", "the dynamics or the cost divide by an input")

    @property
    def disturbed(self) -> list[sp.Expr]:
        """f + g u + spread·w."""
        return list(
            sp.Matrix(self.flow) + self.disturbance_matrix * sp.Matrix(len(self.w), 1, self.w)
        )

    @cached_property
    def terms(self) -> Formula:
        """x -> the entries of f, g, s, R and q."""
        with located("dynamics or cost"):
            return Formula([self.x], [*self.f, *self.g, *self.s, *self.R, self.q])

    @cached_property
    def moving(self) -> list[sp.Symbol]:
        return [x for x, rate in zip(self.x, self.disturbed) if rate != 0]

    def barrier(self, name: str, h: sp.Expr, margin: float, alphas: list[sp.Expr]) -> Barrier:
        """Differentiate h along the flow until an input appears."""
        key = f"barriers.{name}"
        if h.has(*self.u):
            raise ProblemFileError(
                f"{key}.h", "cannot depend on an input; use input_limits for that"
            )
        if h.has(NonSmooth):
            cause = "abs, min, max and sign are not smooth, and the law needs the slope of h"
            raise ProblemFileError(f"{key}.h", f"{cause}; write two barriers, or {SMOOTH_FORMS}")
        degree = self._relative_degree(h, f"{key}.h")
        if len(alphas) not in (1, degree):
            cause = f"has {len(alphas)} values, but the relative degree is {degree}"
            raise ProblemFileError(f"{key}.alpha", f"{cause}; give one value or {degree}")
        psi, orders = [h - sp.Rational(repr(margin))], []
        for order, alpha in enumerate(alphas * (degree // len(alphas)), 1):
            orders.append(extend(alpha, self._typical(psi[-1]), order < degree, f"{key}.alpha"))
            push = orders[-1].function.xreplace({LEVEL: psi[-1]})
            if self.w:
                push -= self._worst_effect(psi, order < degree, key)
            psi.append(self._lie(psi[-1], self.f, key)[0] + push)
        a = tuple(self._lie(psi[-2], self.g, key))
        gains = tuple(alpha.gain for alpha in orders)
        defects = tuple(dict.fromkeys(alpha.defect for alpha in orders if alpha.defect))
        return Barrier(name, h, margin, tuple(psi[:-1]), a, psi[-1], gains, defects)

    def _spread(self, name: str, rate: sp.Expr) -> list[sp.Expr]:
        affine = not self.w or degree_bound(rate, self.w) <= 1
        row = [rate.diff(w) for w in self.w] if affine else []
        if not affine or any(entry.has(*self.u) for entry in row):
            cause = (
                "is not affine in the disturbances: it must have the form f(x) + g(x)*u + e(x)*d"
            )
            raise ProblemFileError(
                f"dynamics.{name}", f"{cause}; let one disturbance bound the whole term"
            )
        return row

    def _worst_effect(self, psi: list[sp.Expr], early: bool, key: str) -> sp.Expr:
        """The most that the disturbances take from the rate of the last of `psi`.

        If they come `early`, before the input, this is differentiated, so it is a smooth bound.
        """
        claim = f"{key}: a disturbance has no effect on it"
        effects = [
            c
            for c in self._lie(psi[-1], self.disturbance_matrix, key)
            if not self.vanishes([c], claim)
        ]
        if not early:
            return sp.Add(*map(Magnitude, effects))
        claim = f"{key}: the inputs do not change how much of a disturbance reaches it"
        if len(psi) > 1 and not self.vanishes(self._lie(psi[-1], self.g, key), claim):
            cause = "a disturbance reaches it before the inputs do, by an amount that they change"
            raise ProblemFileError(
                key, f"{cause}; bound that term of the dynamics by a disturbance alone"
            )
        bounds = []
        for c in effects:
            if c.has(*self.moving):
                levels, sizes = np.abs(Formula([self.x], [psi[0], c])(self.probes))
                size = float(np.nanmedian(sizes[np.argsort(levels)[:16]]))
                size = size if 0 < size < math.inf else self._typical(c)
                bounds.append(sp.sqrt(c**2 + sp.Integer(4) ** round(math.log2(_ROUNDED * size))))
            else:
                bounds.append(Magnitude(c) if c.is_number else c * Sign(c))
        return sp.Add(*bounds)

    def _lie(self, function: sp.Expr, field: sp.Matrix, key: str) -> sp.Matrix:
        if any(kink.has(*self.moving) for kink in function.atoms(NonSmooth)):
            cause = "needs a derivative of an abs, min, max or sign in the dynamics or in alpha"
            raise ProblemFileError(key, f"{cause}; {SMOOTH_FORMS}")
        nodes = measure(function, {})[0]
        if nodes * len(function.free_symbols) > limits.DERIVED_NODES:
            raise ProblemFileError(
                key, f"its derivatives pass the limit of {limits.DERIVED_NODES:,} terms"
            )
        return jacobian([function], self.x, key) * field

    def _relative_degree(self, h: sp.Expr, key: str) -> int:
        if self.is_driven(h):
            for degree in range(1, min(len(self.x), limits.RELATIVE_DEGREE) + 1):
                gains = self._lie(h, self.g, key)
                claim = f"{key}: no input appears in its derivative of order {degree}"
                if gains.has(NonSmooth) or not self.vanishes(gains, claim):
                    return degree
                h = self._lie(h, self.f, key)[0]
        cause = f"no input ever reaches it (within {limits.RELATIVE_DEGREE} derivatives)"
        raise ProblemFileError(key, f"{cause}, so no controller can keep it")

    def is_driven(self, h: sp.Expr) -> bool:
        """Whether an input appears in some derivative of h, going by the symbols alone."""
        reached = set(h.free_symbols)
        for _ in self.x:
            reached.update(*(f.free_symbols for x, f in zip(self.x, self.flow) if x in reached))
        return not reached.isdisjoint(self.u)

    def _typical(self, expression: sp.Expr) -> float:
        values = np.abs(Formula([self.x], [expression])(self.probes)[0])
        values = values[np.isfinite(values)]
        return float(np.median(values) or 1.0) if len(values) else 1.0

    def _is_affine_in_u(self, rate: sp.Expr, key: str) -> bool:
        if degree_bound(rate, self.u) <= 1:
            return True
        if not self._seems_polynomial_in_u(rate, 1, key):
            return False
        rest = dict.fromkeys(self.u, sp.S.Zero)
        line = rate.xreplace(rest) + sum(rate.diff(u).xreplace(rest) * u for u in self.u)
        return self._is_proved([rate - line], f"{key}: it is affine in the inputs")

    def _seems_polynomial_in_u(self, expression: sp.Expr, degree: int, key: str) -> bool:
        if degree_bound(expression, self.u) <= degree:
            return True
        if any(kink.has(*self.u) for kink in expression.atoms(NonSmooth)):
            return False
        # A zigzag such as asin(sin(u)) is straight between its corners, so take long steps too.
        values = [expression.xreplace({u: k * u for u in self.u}) for k in (-1, 1, 3, 5)]
        if not self.seems_zero([np.diff(values, degree + 1)[0]]):
            return False
        derivatives = [expression]
        for _ in range(degree + 1):
            derivatives = list(set(jacobian(derivatives, self.u, key)))
        return self.seems_zero(derivatives)

    def vanishes(self, expressions: Iterable[sp.Expr], claim: str) -> bool:
        """Whether all are proved to be identically zero. Safety may rest on this.

        If they are zero at the probes and there is no proof, `claim` is added to `unproved`, and
        the answer is no. The exception is a policy in format 1 or 2, which was trained as if the
        answer were yes: `trusts_samples` reads its problem that way, so that it runs as it did.
        """
        expressions = list(expressions)
        if any(expression.has(Lookup) for expression in expressions):
            return all(map(is_zero, expressions))  # a table is often flat at every probe
        return self.seems_zero(expressions) and self._is_proved(expressions, claim)

    def seems_zero(self, expressions: Iterable[sp.Expr]) -> bool:
        """Whether all are zero at the probes, for inputs of any size. Only cost may rest on it."""
        random, shape = np.random.RandomState(0), (len(self.u), self.probes.shape[1])
        inputs = random.choice([-1, 1], shape) * 10 ** random.uniform(-9, 3, shape)
        return vanishes_at(expressions, self.x + self.u, np.vstack([self.probes, inputs]))

    def _is_proved(self, zeros: Sequence[sp.Expr], claim: str) -> bool:
        if all(map(is_zero, zeros)):
            return True
        self.unproved.append(claim)
        return self.trusts_samples
