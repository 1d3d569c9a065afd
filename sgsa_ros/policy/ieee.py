"""Running generated Python as its C would run, where Python's arithmetic raises."""

from collections.abc import Callable
from types import FunctionType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sgsa_ros.policy.codegen.status import INVALID
from sgsa_ros.problem.symbolic.functions import functions_of

BAD_INPUT = (TypeError, ValueError, ArithmeticError)  # what generated code raises


def in_ieee_arithmetic(function: Callable[..., int], x: ArrayLike, u: Any, *more: list) -> int:
    """Run `function(x, u, *more)` again as C would, and return its status, or else `INVALID`.

    Python raises on 1/0 or a power that overflows. C goes on with an infinity, and the answer may
    still be finite, as that of 1/(1 + x⁸) is. NumPy's scalars do the same. They are slow, so they
    are only for a second try, and the lists hold Python's own numbers again afterwards.
    """
    twin = FunctionType(function.__code__, function.__globals__ | functions_of(np))
    try:
        state = np.asarray(x, float)
        u[:] = list(map(np.float64, u))
        with np.errstate(all="ignore"):
            return int(twin(list(state), u, *more)) if state.ndim == 1 else INVALID
    except BAD_INPUT:
        return INVALID
    finally:
        for values in (u, *more):
            values[:] = [np.asarray(value).item() for value in values]
