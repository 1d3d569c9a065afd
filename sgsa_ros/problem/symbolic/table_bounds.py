"""Bounds on a `Table`, or on one of its derivatives, over boxes.

Both rules rest on the convex-hull property. A B-spline lies between the least and the greatest of
the coefficients that act on a box, which serves for a box of many cells. Within one cell it is a
polynomial, which lies between its Bernstein coefficients over the box; that bound closes in on the
true range as the box shrinks.
"""

import math
from collections.abc import Sequence

import numpy as np

from sgsa_ros.problem.symbolic.table import _PAD, _WEIGHTS, Table

_PLACE_ERROR = 1e-13  # relative, of a place in cells: it covers the rounding of (x − low)/step
_SUM_ERROR = 1e-11  # of the spread of the coefficients: it covers the rounding of their sums
_MOST_CELLS = 2  # along any axis, for the Bernstein bound
_GATHERED = 2**22  # coefficients at once, which bounds the memory
# [i, k]: the share that the coefficient of tᵏ has in the i-th Bernstein coefficient over [0, 1].
_BERNSTEIN = np.array([[math.comb(i, k) / math.comb(3, k) for k in range(4)] for i in range(4)])
_BINOMIALS = np.array([[math.comb(p, k) for p in range(4)] for k in range(4)])


def table_bounds(
    table: Table, order: int, lows: Sequence[np.ndarray], highs: Sequence[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """A lower and an upper bound for each box. `lows` and `highs` have an entry for each axis."""
    every = np.array(np.broadcast_arrays(*lows, *highs))
    d, shape = len(lows), every.shape[1:]
    # Boxes that differ only in states that the table does not read are worked out once.
    ends, repeats = _distinct(every.reshape(2 * d, -1).T)
    orders = [int(digit) for digit in np.unravel_index(order, [4] * d)]
    places = [_in_cells(table, i, ends[:, i], ends[:, d + i]) for i in range(d)]
    start, stop = np.transpose(places, (1, 2, 0))  # each (boxes, d)
    first, last = np.floor(start).astype(int), np.floor(stop).astype(int)
    narrow = (last - first < _MOST_CELLS).all(axis=1)
    bounds = np.empty((2, len(start)))
    bounds[:, narrow] = _piece_by_piece(table, orders, start[narrow], stop[narrow])
    sizes, size_of = _distinct((last - first)[~narrow])
    for i, size in enumerate(sizes):
        alike = np.flatnonzero(~narrow)[size_of == i]
        for some in np.array_split(alike, 1 + len(alike) * int(np.prod(size + 4)) // _GATHERED):
            bounds[:, some] = _hull(table, orders, first[some], size)
    bounds /= math.prod(step**k for step, k in zip(table.step, orders))
    bounds += _SUM_ERROR * np.abs(bounds) * [[-1], [1]]
    return bounds[0, repeats].reshape(shape), bounds[1, repeats].reshape(shape)


def _distinct(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each different row once, and for every row its index among those."""
    order = np.lexsort(rows.T)
    new = np.r_[True, (rows[order[1:]] != rows[order[:-1]]).any(axis=1)][: len(rows)]
    index = np.empty(len(rows), int)
    index[order] = np.cumsum(new) - 1
    return rows[order[new]], index


def _in_cells(table: Table, axis: int, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The ends of each box along one axis, (2, boxes), counted in cells from the first node."""
    nodes = table.coefficients.shape[axis]
    s = (np.array([low, high]) - table.low[axis]) / table.step[axis]
    s = s + _PLACE_ERROR * (1 + np.abs(s).clip(max=1e100)) * [[-1], [1]]
    if not table.periodic[axis]:
        return s.clip(-2, nodes)  # the table is constant beyond these
    s = s - nodes * np.floor(s[0] / nodes)
    whole = ~((s[0] >= 0) & (s[1] < nodes + 1))  # the padding holds one cell of the next period
    return np.where(whole, [[0.0], [nodes]], s)


def _hull(table: Table, orders: list[int], first: np.ndarray, size: np.ndarray) -> np.ndarray:
    """(2, boxes), for boxes that reach `size` cells past their `first`.

    The k-th derivative is a B-spline whose coefficients are the table's k-th differences.
    """
    windows = np.lib.stride_tricks.sliding_window_view(table._padded, size + 4)
    block, axes = windows[tuple((first + _PAD - 1).T)], tuple(range(1, 1 + len(orders)))
    error = _SUM_ERROR * np.ptp(block, axis=axes)
    for axis, k in zip(axes, orders):
        block = np.diff(block, k, axis)
    return np.array([block.min(axis=axes) - error, block.max(axis=axes) + error])


def _piece_by_piece(
    table: Table, orders: list[int], start: np.ndarray, stop: np.ndarray
) -> np.ndarray:
    """Cut each box at the knot that it straddles on each axis, and join the pieces' bounds."""
    bounds = np.tile([[np.inf], [-np.inf]], len(start))
    owner, cell = np.arange(len(start)), np.floor(start).astype(int)
    for axis in range(len(orders)):
        straddling = stop[owner, axis] >= cell[:, axis] + 1
        following = cell[straddling] + np.eye(len(orders), dtype=int)[axis]
        owner, cell = np.r_[owner, owner[straddling]], np.r_[cell, following]
    t0, t1 = (start[owner] - cell).clip(0, 1), (stop[owner] - cell).clip(0, 1)
    low, high = _bernstein(table, orders, cell, t0, t1)
    np.minimum.at(bounds[0], owner, low)
    np.maximum.at(bounds[1], owner, high)
    return bounds


def _bernstein(
    table: Table, orders: list[int], cell: np.ndarray, t0: np.ndarray, t1: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Bounds over the part of each cell (pieces, d) from t0 to t1, which lie in [0, 1]."""
    count, d = cell.shape
    windows = np.lib.stride_tricks.sliding_window_view(table._padded, [4] * d)
    block = windows[tuple((cell + _PAD - 1).T)].reshape(count, 4**d)
    # Measured from one of its own coefficients, a constant block has exactly zero derivatives.
    base = block[:, 0]
    block = block - base[:, None]
    error, powers = _SUM_ERROR * np.abs(block).max(axis=1), np.arange(4)
    for axis, k in enumerate(orders):
        origin, width = t0[:, axis, None, None], (t1 - t0)[:, axis, None, None]
        # [j, p]: the coefficient of τʲ in tᵖ, for t = origin + width·τ.
        shift = _BINOMIALS * origin ** (powers - powers[:, None]).clip(0) * width ** powers[:, None]
        weights = _BERNSTEIN @ shift @ _WEIGHTS[k].T
        block = (weights @ block.reshape(count, 4, 4 ** (d - 1))).swapaxes(1, 2)
    block = block.reshape(count, 4**d) + (0 if any(orders) else base[:, None])
    return block.min(axis=1) - error, block.max(axis=1) + error
