"""From the user's expressions to f, g, the cost's parts and each barrier's row."""

from collections.abc import Sequence
from dataclasses import dataclass

import mpmath
import numpy as np
import sympy as sp

from sgsa_ros.problem.codegen import Formula, Sign
from sgsa_ros.problem.reading import limits
from sgsa_ros.problem.reading.document import Refusal
from sgsa_ros.problem.reading.expression import measure

LEVEL = sp.Symbol("s")  # the argument of a class-K function
MUCH_OF_A_MARGIN = 0.25  # a run that uses more of one draws a warning


@dataclass(frozen=True)
class Barrier:
    """One condition  a(x)·u + b(x) ≥ 0  that keeps  h ≥ margin.

    ψ₀ = h − margin and ψₖ = L_f ψₖ₋₁ + αₖ(ψₖ₋₁). With r the relative degree, a = L_g ψᵣ₋₁ and
    b = ψᵣ. The guarantee holds from states where all of `psi` (ψ₀ … ψᵣ₋₁) are non-negative.
    """

    name: str
    h: sp.Expr
    margin: float
    psi: tuple[sp.Expr, ...]
    a: tuple[sp.Expr, ...]
    b: sp.Expr
    gains: tuple[float, ...]  # the slope of each α near zero, in 1/s

    @property
    def degree(self) -> int:
        return len(self.psi)

    def margin_used(self, least_h: float) -> float | None:
        """The share of the margin that a dip to `least_h` took, or None with no margin."""
        return max(1 - least_h / self.margin, 0.0) if self.margin else None


class Equations:
    """x' = f + g u  and  L = q + s·u + ½ uᵀR u,  over the symbols `x` and `u`."""

    def __init__(
        self,
        x: Sequence[sp.Symbol],
        u: Sequence[sp.Symbol],
        dynamics: dict[str, sp.Expr],
        cost: sp.Expr,
        probes: np.ndarray,
    ) -> None:
        """`probes` (n, N) are states spread over the domain, at which identities are tested."""
        self.x, self.u, self.cost, self.probes = tuple(x), tuple(u), cost, probes
        self.flow = tuple(dynamics.values())
        for name, rate in dynamics.items():
            if not self._is_polynomial_in_u(rate, 1):
                cause = "is not affine in the inputs: it must have the form f(x) + g(x)*u"
                raise Refusal(f"dynamics.{name}", cause + "; make such an input a state")
        if not self._is_polynomial_in_u(cost, 2):
            raise Refusal("cost", "must be quadratic and strictly convex in the inputs")
        rest = dict.fromkeys(u, sp.S.Zero)
        self.f = sp.Matrix(self.flow).xreplace(rest)
        self.g = sp.Matrix(self.flow).jacobian(self.u).xreplace(rest)
        self.q = cost.xreplace(rest)
        self.s = sp.Matrix([cost]).jacobian(self.u).T.xreplace(rest)
        self.R = sp.hessian(cost, self.u).xreplace(rest)
        if any(part.has(sp.nan, sp.zoo) for part in (self.f, self.g, self.s, self.R)):
            raise Refusal("inputs", "the dynamics or the cost divide by an input")

    def barrier(self, name: str, h: sp.Expr, margin: float, alphas: list[sp.Expr]) -> Barrier:
        """Differentiate h along the flow until an input appears."""
        key = f"barriers.{name}"
        if h.has(*self.u):
            raise Refusal(f"{key}.h", "cannot depend on an input; use input_limits for that")
        degree = self._relative_degree(h, f"{key}.h")
        if len(alphas) not in (1, degree):
            cause = f"has {len(alphas)} values, but the relative degree is {degree}"
            raise Refusal(f"{key}.alpha", f"{cause}; give one value or {degree}")
        psi, gains = [h - sp.Rational(repr(margin))], []
        for order, alpha in enumerate(alphas * (degree // len(alphas)), 1):
            extended, gain = self._class_k(alpha, psi[-1], order < degree, f"{key}.alpha")
            psi.append(self._lie(psi[-1], self.f, key)[0] + extended.xreplace({LEVEL: psi[-1]}))
            gains.append(gain)
        a = tuple(self._lie(psi[-2], self.g, key))
        return Barrier(name, h, margin, tuple(psi[:-1]), a, psi[-1], tuple(gains))

    def _lie(self, function: sp.Expr, field: sp.Matrix, key: str) -> sp.Matrix:
        nodes = measure(function, {})[0]
        if nodes * len(function.free_symbols) > limits.DERIVED_NODES:
            raise Refusal(key, f"its derivatives pass the limit of {limits.DERIVED_NODES:,} terms")
        return sp.Matrix([function]).jacobian(self.x) * field

    def _relative_degree(self, h: sp.Expr, key: str) -> int:
        if self._depends_on_an_input(h):
            for degree in range(1, min(len(self.x), limits.RELATIVE_DEGREE) + 1):
                if not self._vanishes(list(self._lie(h, self.g, key))):
                    return degree
                h = self._lie(h, self.f, key)[0]
        cause = f"no input ever reaches it (within {limits.RELATIVE_DEGREE} derivatives)"
        raise Refusal(key, f"{cause}, so no controller can keep it")

    def _depends_on_an_input(self, h: sp.Expr) -> bool:
        reached = set(h.free_symbols)
        for _ in self.x:
            reached.update(*(f.free_symbols for x, f in zip(self.x, self.flow) if x in reached))
        return not reached.isdisjoint(self.u)

    def _class_k(
        self, alpha: sp.Expr, psi: sp.Expr, differentiated: bool, key: str
    ) -> tuple[sp.Expr, float]:
        """α on the whole real line, and its slope near zero.

        An α such as h² or √h is class K for h ≥ 0 only. It is mirrored through the origin, so
        that an unsafe state is still pushed back.
        """
        values = np.abs(Formula([self.x], [psi])(self.probes)[0])
        size = float(np.median(values[np.isfinite(values)])) if np.isfinite(values).any() else 1.0
        levels = (size or 1.0) * np.r_[0, np.geomspace(1e-3, 10, 41)]
        formula = Formula([[LEVEL]], [alpha, alpha.diff(LEVEL)])
        (above, slope), (below, _) = formula([levels]), formula([-levels])
        if not (abs(above[0]) <= 1e-12 * above[-1] and _rises(above)):
            cause = "must be a positive gain, or a class-K expression in h: 0 at 0, and increasing"
            raise Refusal(key, cause)
        if differentiated and not np.isfinite(slope[0]):
            raise Refusal(key, "must have a finite slope at 0 at every order but the last")
        if not _rises(-below):
            alpha = Sign(LEVEL) * alpha.xreplace({LEVEL: Sign(LEVEL) * LEVEL})
        has_slope = 0 < slope[0] < np.inf
        return alpha, float(slope[0] if has_slope else above[11] / levels[11])

    def _is_polynomial_in_u(self, expression: sp.Expr, degree: int) -> bool:
        derivatives = {expression}
        for _ in range(degree + 1):
            derivatives = {d.diff(u) for d in derivatives for u in self.u if d.has(u)}
        if not self._vanishes(list(derivatives)):
            return False
        if expression.is_polynomial(*self.u):
            return True
        # A zigzag such as asin(sin(u)) is straight between its corners, so take long steps too.
        values = [expression.xreplace({u: k * u for u in self.u}) for k in (-1, 1, 3, 5)]
        return self._vanishes([np.diff(values, degree + 1)[0]])

    def _vanishes(self, expressions: list[sp.Expr]) -> bool:
        """Whether all are identically zero, judged at scattered points.

        A true value keeps its leading digits when the precision doubles; rounding noise does not.
        That sees through sin² + cos² − 1 at any scale, without the unbounded cost of `simplify`.
        """
        expressions = [expression for expression in expressions if expression != 0]
        if not expressions or any(expression.is_Rational for expression in expressions):
            return not expressions
        function = sp.lambdify([*self.x, *self.u], expressions, "mpmath")
        random, shape = np.random.RandomState(0), (len(self.u), self.probes.shape[1])
        inputs = random.choice([-1, 1], shape) * 10 ** random.uniform(-9, 3, shape)
        points = np.vstack([self.probes, inputs])
        sizes = np.abs(Formula([self.x + self.u], expressions)(points))
        # Only where doubles cope: mpmath would toil for ever over a tower such as x^x^x^x.
        defined = np.flatnonzero(np.isfinite(sizes).all(axis=0))
        if not len(defined):
            return False
        # A steep tanh is flat to any precision at most points, so look where each is largest too.
        for point in points.T[np.union1d(defined[:6], defined[sizes[:, defined].argmax(axis=1)])]:
            with mpmath.workdps(40):
                rough = function(*map(mpmath.mpf, point.tolist()))
            with mpmath.workdps(80):
                fine = function(*map(mpmath.mpf, point.tolist()))
                if any(abs(a - b) < 1e-6 * abs(b) for a, b in zip(rough, fine)):
                    return False
        return True


def _rises(values: np.ndarray) -> bool:
    return bool(values[1] > 0 and np.isfinite(values).all() and (np.diff(values) >= 0).all())
