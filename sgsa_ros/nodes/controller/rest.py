"""When a robot that is told to stand still may do so. It needs no ROS."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from sgsa_ros.problem import Problem


def may_rest(problem: Problem, x: ArrayLike, period: float) -> bool:
    """Whether a zero input is safe for one period, though it leaves the robot within a margin.

    The filter would drive out of the margin, and so move a robot that was told to stand still.
    Within a margin, neither h nor the last ψ may fall, whatever the disturbances do.
    `x`, (n + K,), is the state and then the parameters, and `period` is in seconds.
    """
    model, x, zero = problem.joint_model, np.array(x), np.zeros(len(problem.inputs))
    low, high = problem.input_limits.T
    with np.errstate(all="ignore"):
        h, later = model.h(x), model.h(model.advance(x, zero, period)[0])
        met, steady = model.conditions(x, zero) >= 0, model.least_rates(x, zero) >= 0
    within = h < [barrier.margin for barrier in problem.barrier_functions]
    safe = (h >= 0) & (met | (within & steady & (later >= h)))
    return bool(safe.all() and np.all((low <= 0) & (high >= 0)))
