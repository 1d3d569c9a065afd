"""A barrier's α: whether it is class K, what it is below zero, and its gain."""

from dataclasses import dataclass
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from sgsa_ros.problem.parsing.document import ProblemFileError
from sgsa_ros.problem.symbolic.branch_and_bound import Region
from sgsa_ros.problem.symbolic.calculus import precise
from sgsa_ros.problem.symbolic.codegen import Formula, Sign
from sgsa_ros.problem.symbolic.inequalities import first_failure
from sgsa_ros.problem.symbolic.intervals import between, enclose
from sgsa_ros.problem.symbolic.non_smooth import Signum

LEVEL = sp.Symbol("s")  # the argument of a class-K function
_RULE = "must be a positive gain, or a class-K expression in h: 0 at 0, and increasing"
# The slope of α may be as low as −ε, in 1/s, so that rounding does not fail h − atan(h). Below zero
# ψ' ≥ −ε|ψ| then holds, which still cannot take ψ from zero to below it.
_FLAT = 1e-9
_NEAREST = 1e-100  # to zero that the slope is bounded, since that of √h is infinite at zero itself
_REACH = 10  # times the typical size of its argument: how far α is proved to rise
_BOXES = 200_000  # a second's work or so


@dataclass(frozen=True)
class Alpha:
    written: sp.Expr  # of LEVEL, as the file has it
    function: sp.Expr  # of LEVEL, on the whole real line
    gain: float  # its slope near zero, in 1/s
    defect: str  # why it is not class K after all, or empty
    reach: float  # how far on either side of zero it is proved to rise

    def least(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """A lower bound on α, for an argument from `low` to `high`."""
        rises = (-self.reach <= low) & (high <= self.reach)
        values = enclose(self.function, {LEVEL: between(low, np.where(rises, low, high))})
        least = np.where(values.defined, values.low, -np.inf)
        return np.where(rises & (low >= 0), np.maximum(least, 0), least)


def extend(alpha: sp.Expr, size: float, differentiated: bool, key: str) -> Alpha:
    """α for an argument whose typical size is `size`.

    An α such as h² or √h is class K for h ≥ 0 only. It is mirrored through the origin, so that an
    unsafe state is still pushed back. What fails at a few sampled levels is refused. What passes
    there, but is not proved to be class K, is a defect, because a saved policy may hold it.
    """
    levels = size * np.r_[0, np.geomspace(1e-3, 10, 41)]
    formula = Formula([[LEVEL]], [alpha, alpha.diff(LEVEL)])
    (above, slope), (below, _) = formula([levels]), formula([-levels])
    if not (abs(above[0]) <= 1e-12 * above[-1] and _rises(above)):
        raise ProblemFileError(key, _RULE)
    if differentiated and not np.isfinite(slope[0]):
        raise ProblemFileError(key, "must have a finite slope at 0 at every order but the last")
    if alpha.has(Signum) and not _is_continuous(formula, size):
        raise ProblemFileError(key, f"{_RULE}; but it jumps at 0")
    mirrored = not _rises(-below)
    linear = (alpha / LEVEL).is_number
    fault = "" if linear else _fault(alpha, size, mirrored)
    function = Sign(LEVEL) * alpha.xreplace({LEVEL: Sign(LEVEL) * LEVEL}) if mirrored else alpha
    secant = above[11] / levels[11]  # out to a hundredth of `size`, for an α such as h² or √h
    gain = float(slope[0] if 0 < slope[0] < np.inf else secant)
    reach = 0.0 if fault else np.inf if linear else _REACH * size
    return Alpha(alpha, function, gain, fault and f"{key}: {_RULE}; but {fault}", reach)


def _is_continuous(formula: Formula, size: float) -> bool:
    nearer, near = formula([size * np.array([1e-100, 1e-10])])[0]
    return bool(nearer <= near / 2)


def _rises(values: np.ndarray) -> bool:
    return bool(values[1] > 0 and np.isfinite(values).all() and (np.diff(values) >= 0).all())


def _fault(alpha: sp.Expr, size: float, mirrored: bool) -> str:
    """Why α is not proved to be class K out to `_REACH` times `size`; or empty."""
    jumps = alpha.atoms(Signum, sp.atan2)
    if any(jump.func != Signum or not (jump.args[0] / LEVEL).is_number for jump in jumps):
        return "it may jump away from 0, where it has a sign or an atan2"
    for side in (0, 1, -1):  # its value at zero, and its limits there
        branch = alpha.xreplace({jump: jump.xreplace({LEVEL: sp.S(side)}) for jump in jumps})
        if (origin := _value_at_zero(branch)) is not None:
            return f"it is {mpmath.nstr(origin, 4)} at 0, which lets h fall through zero"
    # α² stands for "α is defined": a slope such as that of log h can exist where α does not.
    claims = [alpha.diff(LEVEL) + _FLAT, alpha**2]
    for side in (1,) if mirrored else (1, -1):
        ends = np.sort([[side * _NEAREST, side * _REACH * size]])
        if failure := first_failure(claims, [], Region([LEVEL], ends, ends), _BOXES):
            verb = "falls or is undefined" if failure.refuted else "could not be proved to rise"
            return f"it {verb} near h = {failure.point[0]:.3g}"
    return ""


def _value_at_zero(alpha: sp.Expr) -> Any:
    """α(0), or None if that is zero."""
    with mpmath.workdps(50):
        known: dict[sp.Expr, Any] = {LEVEL: mpmath.mpf(0)}
        origin = precise(alpha, known)
        # Only terms that cancel, as in sqrt(h + 2) − 1.414213562373095, may leave a remainder.
        terms = alpha.args if alpha.is_Add else ()
        rounding = 1e-15 * sum(abs(known[term]) for term in terms)
        return None if abs(origin) <= max(rounding, 1e-50) else origin
