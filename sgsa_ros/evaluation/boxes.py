"""Interval bounds of a problem's expressions over boxes of states."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import sympy as sp

from sgsa_ros.problem.state_space import StateSpace
from sgsa_ros.problem.symbolic.intervals import Interval, between, enclose


def ranges_over(
    boxes: np.ndarray,
    expressions: Sequence[sp.Expr],
    symbols: Sequence[sp.Symbol],
    space: StateSpace,
    others: Mapping[sp.Expr, Interval] | None = None,
) -> np.ndarray:
    """The low and high ends, (2, expressions, N), over `boxes`, (2, symbols, N).

    The `symbols` begin with the states of `space`. `others` gives the range of any further symbol.
    The ends are infinite where an expression may be undefined.
    """
    known = {z: between(*boxes[:, i]) for i, z in enumerate(symbols)} | dict(others or {})
    for i in np.flatnonzero(space.periodic).tolist():
        start, end = space.bounds[i]
        low, high = boxes[:, i] - math.tau * np.floor((boxes[0, i] - start) / math.tau)
        across_seam = ~(high < end)
        known[symbols[i]] = between(*np.where(across_seam, [[start], [end]], [low, high]))
    ranges = np.empty((2, len(expressions), boxes.shape[2]))
    for i, expression in enumerate(expressions):
        low, high, defined = enclose(expression, known)
        ranges[0, i] = np.where(defined, low, -np.inf)
        ranges[1, i] = np.where(defined, high, np.inf)
    return ranges
