"""Many small linear programs at once: the input whose least slack is greatest.

    maximise  t    subject to  t ≤ aᵢ·v + bᵢ  for each i,    t ≤ 1,    0 ≤ v ≤ most

This is the simplex method on a condensed tableau, in floating point. It proves nothing: a proof
takes its answers as guesses, and checks them.
"""

from typing import NamedTuple

import numpy as np

_ROUNDING = 1e-11  # a smaller entry of a tableau is taken as zero, so rows should be of size 1
_PIVOTS = 4  # for each row and column at most. A few in all are usual; the cap ends a cycle.


class MaxMin(NamedTuple):
    """For N programs. The `weights` are the dual solution: unless t = 1 they sum to 1, and no v
    gives the weighted mean of the slacks more than t.
    """

    v: np.ndarray  # (N, m)
    t: np.ndarray  # (N,)
    weights: np.ndarray  # (N, k)


def max_min(a: np.ndarray, b: np.ndarray, most: np.ndarray) -> MaxMin:
    """a is (N, k, m), b is (N, k) and `most` is (m,). An entry of v that cannot help is zero."""
    count, k, m = a.shape
    rows, start = k + m + 1, np.minimum(b.min(axis=1), 1.0)
    # Row i says  basicᵢ = last column − Σ others·nonbasic.  The variables are numbered: v, then
    # t − start, and then the slack of each row. The last row is that of the objective.
    tableau = np.zeros((count, rows + 1, m + 2))
    tableau[:, :k, :m], tableau[:, :k, m], tableau[:, :k, -1] = -a, 1, b - start[:, None]
    tableau[:, k:rows, :-1] = np.eye(m + 1)
    tableau[:, k : rows - 1, -1], tableau[:, rows - 1, -1] = most, 1 - start
    tableau[:, -1, m] = -1
    nonbasic = np.tile(np.arange(m + 1), (count, 1))
    basic = np.tile(m + 1 + np.arange(rows), (count, 1))
    for _ in range(_PIVOTS * (rows + m)):
        going = np.flatnonzero(tableau[:, -1, :-1].min(axis=1) < -_ROUNDING)
        if not len(going):
            break
        tableau[going], row, column = _pivoted(tableau[going])
        basic[going, row], nonbasic[going, column] = nonbasic[going, column], basic[going, row]
    primal, dual = np.zeros((2, count, m + 1 + rows))
    np.put_along_axis(primal, basic, tableau[:, :-1, -1], axis=1)
    np.put_along_axis(dual, nonbasic, tableau[:, -1, :-1], axis=1)
    return MaxMin(
        primal[:, :m].clip(0, most), start + primal[:, m], dual[:, m + 1 :][:, :k].clip(0)
    )


def _pivoted(tableau: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each tableau after one step by Dantzig's rule, and the row and the column of its pivot."""
    each, column = np.arange(len(tableau)), tableau[:, -1, :-1].argmin(axis=1)
    entering = tableau[each, :, column]
    blocks = entering[:, :-1] > _ROUNDING
    steps = np.where(blocks, tableau[:, :-1, -1] / np.where(blocks, entering[:, :-1], 1), np.inf)
    row = steps.argmin(axis=1)
    pivot = np.where(blocks[each, row], entering[each, row], 1.0)
    leaving = tableau[each, row] / pivot[:, None]
    tableau -= entering[:, :, None] * leaving[:, None]
    tableau[each, row] = leaving
    tableau[each, :, column] = -entering / pivot[:, None]
    tableau[each, row, column] = 1 / pivot
    return tableau, row, column
