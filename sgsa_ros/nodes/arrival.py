"""When a robot counts as being in a goal set. It needs no ROS."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from sgsa_ros.problem import Problem

RELEASE = 1.5  # tolerances from the goal, at which a robot that had arrived has left


def in_goal_set(
    problem: Problem, x: Sequence[float], was_inside: bool, k: Sequence[float] | None = None
) -> bool:
    """Whether x is in the goal set, with hysteresis: a robot stops on the edge, in its noise."""
    if not problem.task.stops:
        return False
    reach = problem.task.tolerance * (RELEASE if was_inside else 1.0)
    return bool((np.abs(problem.error(np.asarray(x), k)) <= reach).all())
