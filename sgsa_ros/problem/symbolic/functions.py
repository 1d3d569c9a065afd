"""The functions that generated source calls, for `math`, NumPy, CasADi and C.

A NaN that goes into `maximum`, `signum` or `wrap` comes out again, except under CasADi. Python's
`max` and C's `fmax` would drop it, and the law would then act on a state that it could not read.
"""

import math
import sys
from collections.abc import Iterable
from types import ModuleType
from typing import Any

import numpy as np

from sgsa_ros.problem.parsing.expression import FUNCTION_NAMES
from sgsa_ros.problem.symbolic.table import Table

# What libm lacks.
C_FUNCTIONS = f"""\
static inline double maximum(double a, double b) {{ return a > b || isnan(a) ? a : b; }}
static inline double signum(double a) {{ return a > 0.0 ? 1.0 : a < 0.0 ? -1.0 : a; }}
static inline double wrap(double angle, double low)
{{
    const double turn = {math.tau!r};
    double rest;
    if (angle >= low && angle < low + turn) return angle;
    rest = fmod(angle - low, turn);
    return low + (rest < 0.0 ? rest + turn : rest);
}}
"""
_LARGEST_POWER = math.log(sys.float_info.max)
_SCALAR = {
    # Where `math` would raise, C and NumPy give infinity, which a steep sigmoid turns into zero.
    "exp": lambda x: math.inf if x > _LARGEST_POWER else math.exp(x),
    "cosh": lambda x: math.inf if abs(x) > _LARGEST_POWER else math.cosh(x),
    "sinh": lambda x: x * math.inf if abs(x) > _LARGEST_POWER else math.sinh(x),
    "maximum": lambda a, b: a if a > b or a != a else b,
    "signum": lambda a: 1.0 if a > 0 else -1.0 if a < 0 else a,
    "wrap": lambda a, low: a if low <= a < low + math.tau else low + (a - low) % math.tau,
}


def into_turn(angle: np.ndarray, low: float) -> np.ndarray:
    """`angle` plus the whole turns that bring it between `low` and `low` + 2π."""
    with np.errstate(invalid="ignore"):
        inside = (low <= angle) & (angle < low + math.tau)
        return np.where(inside, angle, low + np.mod(angle - low, math.tau))


def functions_of(library: ModuleType, tables: Iterable[Table] = ()) -> dict[str, Any]:
    """The names that generated code calls, as `library` implements them."""
    aliases = {name: "arc" + name[1:] for name in FUNCTION_NAMES if name.startswith("a")}
    aliases["pow"] = "power"
    functions = {
        name: getattr(library, name, None) or getattr(library, aliases[name])
        for name in (*FUNCTION_NAMES, "pow", "copysign", "fabs")
    }
    functions |= {table.name: table.using(library) for table in tables}
    if library is math:
        return functions | _SCALAR
    if library is np:
        return functions | {"maximum": np.maximum, "signum": np.sign, "wrap": into_turn}
    return functions | {
        "maximum": library.fmax,
        "signum": library.sign,
        "wrap": lambda a, low: a - math.tau * library.floor((a - low) / math.tau),
    }
