"""The user's dynamics and cost, split into the terms that the law needs.

    x' = f(x) + g(x) u + E(x) w,        L = q(x) + s(x)·u + ½ uᵀR(x) u

x is the state, u the input and E the disturbance matrix. Each disturbance is scaled, so that w lies
in [−1, 1] and is zero at the middle of its range.
"""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property

import numpy as np
import sympy as sp

from sgsa_ros.problem.parsing import limits
from sgsa_ros.problem.parsing.document import ProblemFileError, located
from sgsa_ros.problem.parsing.expression import measure
from sgsa_ros.problem.parsing.syntax import input_as_state
from sgsa_ros.problem.symbolic.calculus import degree_bound, vanishes_at
from sgsa_ros.problem.symbolic.codegen import Formula
from sgsa_ros.problem.symbolic.derivatives import Derivatives
from sgsa_ros.problem.symbolic.identities import is_zero
from sgsa_ros.problem.symbolic.non_smooth import NonSmooth
from sgsa_ros.problem.symbolic.parts import parts_of_type, symbols_in
from sgsa_ros.problem.symbolic.table import Lookup

SMOOTH_FORMS = "use a smooth stand-in, such as sqrt(x^2 + 1e-6) for abs(x) or tanh(100*x) for sign"


class ControlAffineSystem:
    """The terms of the module's equations, as SymPy expressions in the symbols `x`, `u` and `w`.

    Attributes
    ----------
    states : tuple of str
        The user's names for `x`.
    flow : tuple of n expressions
        f + g u: the dynamics with no disturbance.
    f, g, disturbance_matrix, s, R : matrices
        (n, 1), (n, m), (n, D), (m, 1) and (m, m).
    cost, q : expressions
    probes : (n, N) array
        States that are spread over the domain. They give typical sizes, and can show that an
        identity is false, but never that it is true.
    unproved : list of str
        What holds at every probe, but could not be proved.
    """

    def __init__(
        self,
        x: Sequence[sp.Symbol],
        u: Sequence[sp.Symbol],
        dynamics: Mapping[str, sp.Expr],
        cost: sp.Expr,
        probes: np.ndarray,
        w: Sequence[sp.Symbol] = (),
        trusts_samples: bool = False,
        inputs: Sequence[str] = (),
    ) -> None:
        """`dynamics` gives each state's rate, by its name. `vanishes` explains `trusts_samples`.
        `inputs` are the user's names for `u`, for a message.

        Raises `ProblemFileError` unless the dynamics and the cost have the module's form.
        """
        self.x, self.u, self.w = tuple(x), tuple(u), tuple(w)
        self.states, self.cost, self.probes = tuple(dynamics), cost, probes
        self.trusts_samples, self._inputs = trusts_samples, dict(zip(u, inputs))
        self.unproved: list[str] = []
        self._derivatives = Derivatives()
        effects = [c for name, rate in dynamics.items() for c in self._effects_of_w(name, rate)]
        self.disturbance_matrix = sp.Matrix(len(self.x), len(self.w), effects)
        no_disturbance, no_input = dict.fromkeys(w, sp.S.Zero), dict.fromkeys(u, sp.S.Zero)
        self.flow = tuple(rate.xreplace(no_disturbance) for rate in dynamics.values())
        self._check_form()
        self.f = sp.Matrix(self.flow).xreplace(no_input)
        self.g = sp.Matrix(self.flow).jacobian(self.u).xreplace(no_input)
        self.q = cost.xreplace(no_input)
        self.s = sp.Matrix([cost]).jacobian(self.u).T.xreplace(no_input)
        self.R = sp.hessian(cost, self.u).xreplace(no_input)
        if any(part.has(sp.nan, sp.zoo) for part in (self.f, self.g, self.s, self.R)):
            raise ProblemFileError("inputs", "the dynamics or the cost divide by an input")

    @property
    def disturbed(self) -> list[sp.Expr]:
        """f + g u + E w."""
        w = sp.Matrix(len(self.w), 1, self.w)
        return list(sp.Matrix(self.flow) + self.disturbance_matrix * w)

    @cached_property
    def terms(self) -> Formula:
        """x -> the entries of f, g, s, R and q."""
        with located("dynamics or cost"):
            return Formula([self.x], [*self.f, *self.g, *self.s, *self.R, self.q])

    @cached_property
    def moving(self) -> list[sp.Symbol]:
        """Those of `x` that can change. A parameter with no rate cannot."""
        return [x for x, rate in zip(self.x, self.disturbed) if rate != 0]

    def influences(self, expression: sp.Expr) -> set[sp.Symbol]:
        """The states, inputs and disturbances on which the future of `expression` may depend."""
        reached = symbols_in([expression])
        direct = {x: symbols_in([rate]) for x, rate in zip(self.x, self.disturbed)}
        for _ in self.x:  # each pass follows the dynamics back by one more integration
            reached.update(*(direct[x] for x in reached & direct.keys()))
        return reached

    def lie_derivative(self, function: sp.Expr, fields: sp.Matrix, key: str) -> sp.Matrix:
        """∇function · fields: the rate of `function` along each column of `fields`, (1, columns).

        Raises `ProblemFileError`, for `key`, if `function` has a corner or is too large.
        """
        if symbols_in(parts_of_type([function], NonSmooth)).intersection(self.moving):
            cause = "needs a derivative of an abs, min, max or sign in the dynamics or in alpha"
            raise ProblemFileError(key, f"{cause}; {SMOOTH_FORMS}")
        if measure(function, {})[0] * len(symbols_in([function])) > limits.DERIVED_NODES:
            cause = f"its derivatives pass the limit of {limits.DERIVED_NODES:,} terms"
            raise ProblemFileError(key, cause)
        return self._derivatives.jacobian([function], self.x, key) * fields

    def vanishes(self, expressions: Iterable[sp.Expr], claim: str) -> bool:
        """Whether all are proved to be identically zero. Safety may rest on this.

        If they are zero at the probes and there is no proof, `claim` is added to `unproved`, and
        the answer is no. The exception is a policy in format 1 or 2, which was trained as if the
        answer were yes: `trusts_samples` reads its problem that way, so that it runs as it did.
        """
        expressions = list(expressions)
        if parts_of_type(expressions, Lookup):
            return all(map(is_zero, expressions))  # a table is often flat at every probe
        return self.seems_zero(expressions) and self._is_proved(expressions, claim)

    def seems_zero(self, expressions: Iterable[sp.Expr]) -> bool:
        """Whether all are zero at the probes, for inputs of any size.

        This is sampling, so a policy's optimality may rest on it, and never its safety.
        """
        random, shape = np.random.RandomState(0), (len(self.u), self.probes.shape[1])
        inputs = random.choice([-1, 1], shape) * 10 ** random.uniform(-9, 3, shape)
        return vanishes_at(expressions, self.x + self.u, np.vstack([self.probes, inputs]))

    def _is_proved(self, zeros: Sequence[sp.Expr], claim: str) -> bool:
        if all(map(is_zero, zeros)):
            return True
        self.unproved.append(claim)
        return self.trusts_samples

    def _effects_of_w(self, name: str, rate: sp.Expr) -> list[sp.Expr]:
        """One state's row of the disturbance matrix."""
        if not self.w or degree_bound(rate, self.w) <= 1:
            effects = [rate.diff(w) for w in self.w]
            if not any(effect.has(*self.u) for effect in effects):
                return effects
        cause = "is not affine in the disturbances: it must have the form f(x) + g(x)*u + e(x)*d"
        remedy = "let one disturbance bound the whole term"
        raise ProblemFileError(f"dynamics.{name}", f"{cause}; {remedy}")

    def _check_form(self) -> None:
        for name, rate in zip(self.states, self.flow):
            if not self._is_affine_in_u(rate, f"dynamics.{name}"):
                cause = "is not affine in the inputs: it must have the form f(x) + g(x)*u"
                raise ProblemFileError(f"dynamics.{name}", f"{cause}; {self._advice(rate, 1)}")
        if not self._seems_polynomial_in_u(self.cost, 2, "cost"):
            cause = "must be quadratic and strictly convex in the inputs"
            raise ProblemFileError(
                "cost", f"{cause}; for any other cost, {self._advice(self.cost, 2)}"
            )

    def _advice(self, expression: sp.Expr, degree: int) -> str:
        """It names an input whose own degree is too high, or else the last of a product."""
        used = [u for u in self.u if u in symbols_in([expression])]
        culprit = next((u for u in used if degree_bound(expression, [u]) > degree), used[-1])
        return input_as_state(self._inputs.get(culprit, "u"))

    def _is_affine_in_u(self, rate: sp.Expr, key: str) -> bool:
        if degree_bound(rate, self.u) <= 1:
            return True
        if not self._seems_polynomial_in_u(rate, 1, key):
            return False
        rest = dict.fromkeys(self.u, sp.S.Zero)
        line = rate.xreplace(rest) + sum(rate.diff(u).xreplace(rest) * u for u in self.u)
        return self._is_proved([rate - line], f"{key}: it is affine in the inputs")

    def _seems_polynomial_in_u(self, expression: sp.Expr, degree: int, key: str) -> bool:
        """Whether its derivatives and its finite differences of the next order seem to be zero."""
        if degree_bound(expression, self.u) <= degree:
            return True
        if any(corner.has(*self.u) for corner in expression.atoms(NonSmooth)):
            return False
        # A zigzag such as asin(sin(u)) is straight between its corners, so take long steps too.
        values = [expression.xreplace({u: k * u for u in self.u}) for k in (-1, 1, 3, 5)]
        if not self.seems_zero([np.diff(values, degree + 1)[0]]):
            return False
        derivatives = [expression]
        for _ in range(degree + 1):
            derivatives = list(set(self._derivatives.jacobian(derivatives, self.u, key)))
        return self.seems_zero(derivatives)
