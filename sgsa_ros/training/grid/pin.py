"""At an equilibrium the LQR is exact, and a spline is held to it there."""

import functools
import itertools
from collections.abc import Sequence

import numpy as np

from sgsa_ros.policy.bases.spline import Axis
from sgsa_ros.problem import TrainingProblem
from sgsa_ros.training.grid.mesh import join_seams


class Pin:
    """Sets a spline W to have W = 0, ∇W = 0 and ∇²W = `curvature` at the goal, by the least change.

    It does so at every value of the `ranged` parameters. The LQR may change with those, so the
    curvature is then left free.

    These are linear conditions  C c = d  on the coefficients, where a row of C has one derivative
    of each B-spline at the goal. So the change is  C⁺(d − C c).  The B-splines sum to one, so a
    constant then sets W to zero there.
    """

    def __init__(
        self, problem: TrainingProblem, axes: Sequence[Axis], curvature: np.ndarray
    ) -> None:
        axes, goal = axes[: len(axes) - problem.ranged], problem.goal
        highest = 1 if problem.ranged else 2
        # Only four B-splines of each axis are not zero at the goal.
        cells = [axis.cell(value) for axis, value in zip(axes, goal)]
        self._axes, self._window = axes, tuple(slice(cell, cell + 4) for cell in cells)
        factors = [
            [axis.basis(value, order)[window] for order in range(3)]
            for axis, value, window in zip(axes, goal, self._window)
        ]
        # One linear condition for each derivative, given by its order along each axis. The first is
        # the value, which is met afterwards by adding a constant.
        orders = [k for k in itertools.product(range(3), repeat=len(axes)) if sum(k) <= highest]
        rows = np.array(
            [functools.reduce(np.kron, [f[i] for f, i in zip(factors, k)]) for k in orders]
        )
        pairs = (np.repeat(range(len(axes)), k) for k in orders[1:])
        wanted = [curvature[tuple(p)] if len(p) == 2 else 0.0 for p in pairs]
        sizes = np.abs(rows[1:]).max(axis=1)
        self._value, self._rows, self._wanted = rows[0], rows[1:] / sizes[:, None], wanted / sizes
        self._inverse = np.linalg.pinv(self._rows)

    def __call__(self, c: np.ndarray) -> None:
        """Change the coefficients c in place."""
        block = c[self._window]
        columns = block.reshape(len(self._value), -1)
        step = (self._inverse @ (self._wanted[:, None] - self._rows @ columns)).reshape(block.shape)
        if any(axis.periodic for axis in self._axes):
            change = np.zeros_like(c)
            change[self._window] = step
            c += join_seams(self._axes, change)
        else:
            block += step
        level = self._value @ block.reshape(len(self._value), -1)
        c -= level.reshape(c.shape[len(self._axes) :]).astype(c.dtype)
