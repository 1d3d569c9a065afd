"""A barrier's α: whether it is class K, what it is below zero, and its gain."""

from dataclasses import dataclass
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from sgsa_ros.problem.calculus import precise
from sgsa_ros.problem.codegen import Formula, Sign
from sgsa_ros.problem.kinks import Signum
from sgsa_ros.problem.reading.document import Refusal

LEVEL = sp.Symbol("s")  # the argument of a class-K function
_RULE = "must be a positive gain, or a class-K expression in h: 0 at 0, and increasing"


@dataclass(frozen=True)
class Alpha:
    function: sp.Expr  # of LEVEL, on the whole real line
    gain: float  # its slope near zero, in 1/s
    defect: str  # why it is not class K after all, or empty


def extend(alpha: sp.Expr, size: float, differentiated: bool, key: str) -> Alpha:
    """α for an argument whose typical size is `size`.

    An α such as h² or √h is class K for h ≥ 0 only. It is mirrored through the origin, so that an
    unsafe state is still pushed back. What fails the coarse test here is refused. What fails only
    the close one is a defect, because a saved policy may hold it.
    """
    levels = size * np.r_[0, np.geomspace(1e-3, 10, 41)]
    formula = Formula([[LEVEL]], [alpha, alpha.diff(LEVEL)])
    (above, slope), (below, _) = formula([levels]), formula([-levels])
    if not (abs(above[0]) <= 1e-12 * above[-1] and _rises(above)):
        raise Refusal(key, _RULE)
    if differentiated and not np.isfinite(slope[0]):
        raise Refusal(key, "must have a finite slope at 0 at every order but the last")
    if alpha.has(Signum) and not _is_continuous(formula, size):
        raise Refusal(key, f"{_RULE}; but it jumps at 0")
    mirrored = not _rises(-below)
    fault = "" if (alpha / LEVEL).is_number else _fault(alpha, formula, size, mirrored)
    if mirrored:
        alpha = Sign(LEVEL) * alpha.xreplace({LEVEL: Sign(LEVEL) * LEVEL})
    gain = float(slope[0] if 0 < slope[0] < np.inf else above[11] / levels[11])
    return Alpha(alpha, gain, fault and f"{key}: {_RULE}; but {fault}")


def _is_continuous(formula: Formula, size: float) -> bool:
    nearer, near = formula([size * np.array([1e-100, 1e-10])])[0]
    return bool(nearer <= near / 2)


def _rises(values: np.ndarray) -> bool:
    return bool(values[1] > 0 and np.isfinite(values).all() and (np.diff(values) >= 0).all())


def _fault(alpha: sp.Expr, formula: Formula, size: float, mirrored: bool) -> str:
    """Where α is not class K, judged at each level by its own digits there."""
    with mpmath.workdps(50):
        known: dict[sp.Expr, Any] = {LEVEL: mpmath.mpf(0)}
        origin = precise(alpha, known)
        # Only terms that cancel, as in sqrt(h + 2) − 1.414213562373095, may leave a remainder.
        terms = alpha.args if alpha.is_Add else ()
        rounding = 1e-15 * sum(abs(known[term]) for term in terms)
        if not abs(origin) <= max(rounding, 1e-50):
            return f"it is {mpmath.nstr(origin, 4)} at 0, which lets h fall through zero"
        levels = np.geomspace(1e-12 * min(size, 1.0), 10 * size, 4000)
        levels = np.r_[[] if mirrored else -levels[::-1], 0, levels]
        values = formula([levels])[0]
        suspects = np.flatnonzero(~(np.diff(values) >= 0))
        # Rounding makes false suspects near zero, so a sample is tried again with more digits.
        for i in suspects[:: -(len(suspects) // 100 + 1)]:
            low, high = (precise(alpha, {LEVEL: mpmath.mpf(level)}) for level in levels[i : i + 2])
            if low.imag or high.imag or not high.real >= low.real - 1e-40 * abs(low):
                return f"it falls or is undefined near h = {levels[i]:.3g}"
    return ""
