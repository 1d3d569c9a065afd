"""When a robot counts as being in a goal set. It needs no ROS."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sgsa_ros.problem import Problem

# It was chosen, not derived: a wider set rides out more noise, and lets the robot be pushed further
# before control resumes.
_WIDENING = 1.5


def in_goal_set(
    problem: Problem, x: Sequence[float], was_inside: bool, k: Sequence[float] | None = None
) -> bool:
    """Whether the task is finished at the state x, (n,), and the parameters k, (K,).

    A robot stops on the very edge of the set, where noise would take it in and out. So the set is
    wider for a robot that `was_inside`.
    """
    return bool(problem.task.finished(problem.error(x, k), _WIDENING if was_inside else 1.0))
