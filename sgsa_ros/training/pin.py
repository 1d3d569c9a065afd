"""At an equilibrium the LQR is exact, and a spline is held to it there."""

import functools
import itertools
from collections.abc import Sequence

import numpy as np

from sgsa_ros.policy.bases.spline import Axis
from sgsa_ros.training.grid import join_seams


class Pin:
    """Sets W and ∇W to zero at the goal and ∇²W to `curvature`, by the least change."""

    def __init__(self, axes: Sequence[Axis], goal: np.ndarray, curvature: np.ndarray) -> None:
        cells = [axis.cell(value) for axis, value in zip(axes, goal)]
        self._axes, self._window = axes, tuple(slice(cell, cell + 4) for cell in cells)
        factors = [
            [axis.basis(value, order)[window] for order in range(3)]
            for axis, value, window in zip(axes, goal, self._window)
        ]
        orders = [k for k in itertools.product(range(3), repeat=len(axes)) if sum(k) <= 2]
        rows = np.array(
            [functools.reduce(np.kron, [f[i] for f, i in zip(factors, k)]) for k in orders]
        )
        pairs = (np.repeat(range(len(axes)), k) for k in orders[1:])
        wanted = [curvature[tuple(p)] if len(p) == 2 else 0.0 for p in pairs]
        sizes = np.abs(rows[1:]).max(axis=1)
        self._value, self._rows, self._wanted = rows[0], rows[1:] / sizes[:, None], wanted / sizes
        self._inverse = np.linalg.pinv(self._rows)

    def __call__(self, c: np.ndarray) -> None:
        block = c[self._window]
        step = (self._inverse @ (self._wanted - self._rows @ block.ravel())).reshape(block.shape)
        if any(axis.periodic for axis in self._axes):
            change = np.zeros_like(c)
            change[self._window] = step
            c += join_seams(self._axes, change)
        else:
            block += step
        c -= float(self._value @ block.ravel())
