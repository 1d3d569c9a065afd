"""A safe set that needs no grid, for a barrier that shares its inputs with no earlier one.

Let r be the relative degree, and let the authority A(x) be the most that the inputs can make the
r-th derivative of h, against the worst disturbance. `ClosedFormSet` is invariant if, wherever
h ≥ margin,

    A ≥ 0  for r = 1,    or    A + κ h' ≥ deceleration  for r = 2 and some κ in [0, gain].

That is proved here. The term in κ is for viscous friction, which helps whenever h falls.
"""

from collections.abc import Sequence

import numpy as np
import sympy as sp

from sgsa_ros.problem import Problem
from sgsa_ros.problem.invariance import surroundings
from sgsa_ros.problem.parsing.expression import measure
from sgsa_ros.problem.safe_set import ClosedFormSet, with_gain
from sgsa_ros.problem.symbolic.calculus import degree_bound, exact
from sgsa_ros.problem.symbolic.codegen import Formula
from sgsa_ros.problem.symbolic.derivatives import jacobian
from sgsa_ros.problem.symbolic.inequalities import Failure, first_failure
from sgsa_ros.problem.symbolic.non_smooth import Magnitude
from sgsa_ros.training.safe_set.plan import Plan

_SURVEY = 4096  # states, for the first guess at the deceleration
# SymPy's `factor` is given only a polynomial within these, since it can take hours over others.
_FACTORED_TERMS, _FACTORED_DEGREE = 400, 8


def closed_form_set(problem: Problem, plan: Plan) -> ClosedFormSet | None:
    """None if the barrier has no such set, or if there is no proof of it."""
    e, settings = problem.equations, plan.settings
    barrier = with_gain(problem.barrier_functions[plan.barrier], e, plan.gain)
    if plan.under or barrier.degree > 2:
        return None
    rate = barrier.h  # the derivative of h of order r − 1
    if barrier.degree == 2:
        gradient = jacobian([rate], e.x, "barriers")
        if not e.vanishes(gradient * e.disturbance_matrix, "h' is free of the disturbances"):
            return None
        rate = (gradient * e.f)[0]
    drift, push = _authority(problem, rate)

    def failure_of(claim: sp.Expr) -> tuple[Failure | None, Formula]:
        used = claim.free_symbols | barrier.h.free_symbols
        region = surroundings(problem, [i for i, x in enumerate(e.x) if x in used])
        failure = first_failure([claim], barrier.psi[:1], region, settings.boxes)
        return failure, Formula([region.symbols], [claim])

    # A drift that never hinders, as the centrifugal one round a disc, is left out. The rest then
    # depends on fewer states, and is far quicker to bound.
    frictions = _frictions(problem, plan) if barrier.degree == 2 else set()
    drifts = (_factored(drift + friction * rate, e.x) for friction in (*frictions, 0))
    authority = push if any(failure_of(each)[0] is None for each in drifts) else drift + push
    if barrier.degree == 1:
        return None if failure_of(authority)[0] else ClosedFormSet(0.0, plan.gain, _inset(plan))
    level, values = Formula([e.x], [barrier.psi[0], authority])(problem.space.scatter(_SURVEY).T)
    least = float(values[level >= 0].min(initial=np.inf))
    for _ in range(settings.guesses):
        if not 0 < least < np.inf:
            break
        deceleration = float(f"{settings.authority_used * least:.3g}")
        failure, claim = failure_of(authority - exact(deceleration))
        if failure is None:
            return ClosedFormSet(deceleration, plan.gain, _inset(plan))
        least = deceleration + float(claim(failure.point)[0]) if failure.refuted else 0.0
    return None


def _inset(plan: Plan) -> float:
    return plan.settings.closed_form_inset * plan.size


def _authority(problem: Problem, rate: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """The greatest derivative of `rate`, in two parts: the drift's, and that of u against w."""
    e, gradient = problem.equations, jacobian([rate], problem.equations.x, "barriers")
    push = -sp.Add(*map(Magnitude, gradient * e.disturbance_matrix))
    for effect, (low, high) in zip(gradient * e.g, problem.input_limits):
        if effect != 0:
            low, high = sp.Rational(low), sp.Rational(high)
            push += effect * (low + high) / 2 + Magnitude(effect) * (high - low) / 2
    return (gradient * e.f)[0], push


def _frictions(problem: Problem, plan: Plan) -> set[sp.Expr]:
    """The values of κ worth trying: the constant rates at which the set's states decay."""
    e = problem.equations
    rates = {-e.f[i].diff(e.x[i]) for i in plan.states}
    return {rate for rate in rates if rate.is_number and 0 < rate <= plan.gain}


def _factored(expression: sp.Expr, x: Sequence[sp.Symbol]) -> sp.Expr:
    """Intervals see that a square is non-negative only if it is written as one."""
    if measure(expression, {})[0] > _FACTORED_TERMS:
        return expression
    numerator, denominator = sp.fraction(sp.together(expression))
    if degree_bound(numerator, x) > _FACTORED_DEGREE:
        return expression
    return sp.factor(numerator) / denominator
