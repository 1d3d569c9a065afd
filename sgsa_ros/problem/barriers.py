"""From a barrier's h to the constraint on the input that keeps h ≥ margin.

This is the high-order control barrier function. With r the relative degree, L the Lie derivative,
αₖ a class-K function and E the disturbance matrix,

    ψ₀ = h − margin,        ψₖ = L_f ψₖ₋₁ + αₖ(ψₖ₋₁) − Σⱼ |L_Eⱼ ψₖ₋₁|,        k = 1 … r,

and the constraint is  a·u + b ≥ 0  with  a = L_g ψᵣ₋₁  and  b = ψᵣ.  Then  ψₖ₋₁' ≥ ψₖ − αₖ(ψₖ₋₁)
whatever the disturbances do, so each ψ that starts non-negative stays so while the next one does.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp

from sgsa_ros.problem.class_k import LEVEL, Alpha, extend
from sgsa_ros.problem.dynamics import SMOOTH_FORMS, ControlAffineSystem
from sgsa_ros.problem.parsing import limits
from sgsa_ros.problem.parsing.document import ProblemFileError, located
from sgsa_ros.problem.symbolic.calculus import exact
from sgsa_ros.problem.symbolic.codegen import Formula, Sign, check_constants
from sgsa_ros.problem.symbolic.non_smooth import Magnitude, NonSmooth
from sgsa_ros.problem.symbolic.parts import parts_of_type, symbols_in

# A run that uses more of a margin than this draws a warning, well before it uses all of it.
MUCH_OF_A_MARGIN = 0.25
_ROUNDED = 1 / 8  # of a disturbance's effect near a barrier: the most that smoothing adds to it
_NEAREST_PROBES = 16  # to the barrier's edge, at which the typical size of that effect is taken


@dataclass(frozen=True)
class BarrierFunction:
    """The constraint  a(x)·u + b(x) ≥ 0.  It keeps h ≥ margin from where all of `psi` are ≥ 0."""

    name: str  # of the `Barrier` that it belongs to
    h: sp.Expr
    margin: float
    psi: tuple[sp.Expr, ...]  # ψ₀ … ψᵣ₋₁
    a: tuple[sp.Expr, ...]
    b: sp.Expr
    alphas: tuple[Alpha, ...]  # α₁ … αᵣ. A table has only the last, and an untrained set has none.
    computed: bool = False  # it has no α, so training computes its safe set
    tabulated: bool = False  # its last ψ is a `TabulatedSet`'s
    relaxation_weight: float = 1.0  # its share of the violation, when constraints conflict

    @property
    def degree(self) -> int:
        """The relative degree: how often h is differentiated before an input appears."""
        return len(self.psi)

    @cached_property
    def gains(self) -> tuple[float, ...]:
        """The slope of each α near zero, in 1/s."""
        return tuple(alpha.gain for alpha in self.alphas)

    @property
    def defects(self) -> tuple[str, ...]:
        """Why an α is not class K."""
        return tuple(dict.fromkeys(alpha.defect for alpha in self.alphas if alpha.defect))

    @property
    def inputs(self) -> list[int]:
        """The indices of those that appear in its constraint."""
        return [j for j, entry in enumerate(self.a) if entry != 0]

    @property
    def seams(self) -> tuple[sp.Expr, ...]:
        """The ψ whose signs may appear in a and b, which are continuous where those change.

        An α that is mirrored through zero is continuous there, and so is its slope, but not its
        second derivative. Only the last two α appear with no more than their slopes.
        """
        return self.psi[-min(len(self.alphas), 2) :]

    def least_rate(self, u: Sequence[sp.Expr | int]) -> sp.Expr:
        """ρ = a·u + b − αᵣ(ψᵣ₋₁): the rate of the last ψ under the worst disturbance."""
        return self.slack(u) - self.alphas[-1].function.xreplace({LEVEL: self.psi[-1]})

    def slack(self, u: Sequence[sp.Expr | int]) -> sp.Expr:
        """a·u + b."""
        return sum(a * value for a, value in zip(self.a, u)) + self.b


@dataclass(frozen=True)
class Barrier:
    """One entry under `barriers`: a vector of functions, which share its name and its margin.

    Its h is the least of theirs. That is not smooth where two are equal, so each function has a
    constraint of its own. A body of several spheres is one barrier, with a function for each.
    """

    functions: tuple[BarrierFunction, ...]
    indices: range  # of those, in the problem's `barrier_functions`

    @property
    def name(self) -> str:
        return self.functions[0].name

    @property
    def margin(self) -> float:
        return self.functions[0].margin

    @property
    def computed(self) -> bool:
        """Whether it has no α, so that training computes a safe set for each function."""
        return self.functions[0].computed

    @property
    def degree(self) -> int:
        """The highest relative degree of its functions."""
        return max(function.degree for function in self.functions)

    def margin_used(self, least_h: float) -> float | None:
        """The share of the margin that a dip to `least_h` took, or None with no margin."""
        return max(1 - least_h / self.margin, 0.0) if self.margin else None


def grouped(functions: Sequence[BarrierFunction]) -> tuple[Barrier, ...]:
    """One barrier for each run of functions with the same name."""
    barriers, first = [], 0
    for _, run in itertools.groupby(functions, lambda function: function.name):
        own = tuple(run)
        barriers.append(Barrier(own, range(first, first + len(own))))
        first += len(own)
    return tuple(barriers)


def derive_barrier(
    e: ControlAffineSystem, name: str, h: sp.Expr, margin: float, alphas: Sequence[sp.Expr]
) -> BarrierFunction:
    """`alphas` are expressions in `LEVEL`: one for each order, or one that serves them all.

    Raises
    ------
    ProblemFileError
        If h is not smooth or holds an input, if no input reaches it, or if an α is not class K.
    """
    key = f"barriers.{name}"
    _check_form(e, h, f"{key}.h")
    degree = _relative_degree(e, h, f"{key}.h")
    if len(alphas) not in (1, degree):
        cause = f"has {len(alphas)} values, but the relative degree is {degree}"
        raise ProblemFileError(f"{key}.alpha", f"{cause}; give one value or {degree}")
    psi, class_k = [h - exact(margin)], []
    for order, written in enumerate(list(alphas) * (degree // len(alphas)), 1):
        differentiated = order < degree
        size = 1.0 if (written / LEVEL).is_number else _typical(e, psi[-1])
        class_k.append(extend(written, size, differentiated, f"{key}.alpha"))
        allowance = class_k[-1].function.xreplace({LEVEL: psi[-1]})
        if e.w:
            allowance -= _worst_effect(e, psi, differentiated, key)
        psi.append(e.lie_derivative(psi[-1], e.f, key)[0] + allowance)
    a = tuple(e.lie_derivative(psi[-2], e.g, key))
    with located(key):
        check_constants([*psi, *a])
    return BarrierFunction(
        name=name,
        h=h,
        margin=margin,
        psi=tuple(psi[:-1]),
        a=a,
        b=psi[-1],
        alphas=tuple(class_k),
    )


def _check_form(e: ControlAffineSystem, h: sp.Expr, key: str) -> None:
    if symbols_in([h]).intersection(e.u):
        raise ProblemFileError(key, "cannot depend on an input; use input_limits for that")
    if parts_of_type([h], NonSmooth):
        cause = "abs, min, max and sign are not smooth, and the law needs the slope of h"
        raise ProblemFileError(key, f"{cause}; write two barriers, or {SMOOTH_FORMS}")


def _relative_degree(e: ControlAffineSystem, h: sp.Expr, key: str) -> int:
    if e.influences(h).intersection(e.u):
        for degree in range(1, min(len(e.x), limits.RELATIVE_DEGREE) + 1):
            effects = e.lie_derivative(h, e.g, key)
            claim = f"{key}: no input appears in its derivative of order {degree}"
            if parts_of_type(effects, NonSmooth) or not e.vanishes(effects, claim):
                return degree
            h = e.lie_derivative(h, e.f, key)[0]
    cause = f"no input ever reaches it (within {limits.RELATIVE_DEGREE} derivatives)"
    raise ProblemFileError(key, f"{cause}, so no controller can keep it")


def _worst_effect(
    e: ControlAffineSystem, psi: list[sp.Expr], differentiated: bool, key: str
) -> sp.Expr:
    """Σⱼ |L_Eⱼ ψ| for the last of `psi`, or a smooth bound on it if it will be `differentiated`."""
    claim = f"{key}: a disturbance has no effect on it"
    every = e.lie_derivative(psi[-1], e.disturbance_matrix, key)
    effects = [effect for effect in every if not e.vanishes([effect], claim)]
    if not differentiated:
        return sp.Add(*map(Magnitude, effects))
    claim = f"{key}: the inputs do not change how much of a disturbance reaches it"
    if len(psi) > 1 and not e.vanishes(e.lie_derivative(psi[-1], e.g, key), claim):
        cause = "a disturbance reaches it before the inputs do, by an amount that they change"
        remedy = "bound that term of the dynamics by a disturbance alone"
        raise ProblemFileError(key, f"{cause}; {remedy}")
    return sp.Add(*(_smooth_magnitude(e, effect, psi[0]) for effect in effects))


def _smooth_magnitude(e: ControlAffineSystem, c: sp.Expr, level: sp.Expr) -> sp.Expr:
    """√(c² + ε²) ≥ |c|, where ε is small beside the c that is typical where `level` is near zero.

    Any ε is safe. It is a power of two, so that rounding cannot change it between two readings.
    """
    if not c.has(*e.moving):
        return Magnitude(c) if c.is_number else c * Sign(c)
    levels, sizes = np.abs(Formula([e.x], [level, c])(e.probes))
    size = float(np.nanmedian(sizes[np.argsort(levels)[:_NEAREST_PROBES]]))
    size = size if 0 < size < math.inf else _typical(e, c)
    return sp.sqrt(c**2 + sp.Integer(4) ** round(math.log2(_ROUNDED * size)))


def _typical(e: ControlAffineSystem, expression: sp.Expr) -> float:
    """Its median size over the probes, or 1 if that is zero or undefined."""
    values = np.abs(Formula([e.x], [expression])(e.probes)[0])
    values = values[np.isfinite(values)]
    return float(np.median(values) or 1.0) if len(values) else 1.0
