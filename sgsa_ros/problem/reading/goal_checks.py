"""Refuses a goal that the barriers or the cost would keep every run from."""

import numpy as np

from sgsa_ros.problem.barriers import BarrierFunction
from sgsa_ros.problem.dynamics import ControlAffineSystem
from sgsa_ros.problem.parsing.document import ProblemFileError
from sgsa_ros.problem.reading.request import Request
from sgsa_ros.problem.setpoint.survey import Survey
from sgsa_ros.problem.symbolic.calculus import exact, values_at
from sgsa_ros.problem.symbolic.codegen import Formula


def check_goal_is_safe(
    e: ControlAffineSystem,
    barriers: tuple[BarrierFunction, ...],
    goal: np.ndarray,
    steady: np.ndarray,
) -> None:
    for barrier in barriers:
        h, condition = values_at([barrier.h, barrier.slack(e.u)], e.x + e.u, np.r_[goal, steady])
        if h < barrier.margin:
            cause = f"h = {h:.4g} there, and it must be at least {barrier.margin:g}"
            cause += ". To come only as near as is safe, give a `discount`"
            raise ProblemFileError("goal", f"is unsafe under the barrier '{barrier.name}': {cause}")
        if not np.isfinite(condition):
            cause = "it or a derivative is undefined at the goal; square a distance, with no sqrt"
            raise ProblemFileError(f"barriers.{barrier.name}.h", cause)


def check_goal_has_room(
    e: ControlAffineSystem,
    barriers: tuple[BarrierFunction, ...],
    goal: np.ndarray,
    steady: np.ndarray,
) -> None:
    """The allowance for the disturbances may forbid resting at a goal that is safe itself."""
    for barrier in barriers:
        if values_at([*barrier.psi, barrier.slack(e.u)], e.x + e.u, np.r_[goal, steady]).min() < 0:
            cause = f"is too near the barrier '{barrier.name}' to rest at under these disturbances"
            remedy = "raise its alpha; or, to come only as near as is safe, give a `discount`"
            raise ProblemFileError("goal", f"{cause}; {remedy}")


def check_goal_set(
    e: ControlAffineSystem, barriers: tuple[BarrierFunction, ...], survey: Survey, request: Request
) -> None:
    if not survey.charged.any():
        cause = "can be zero everywhere, so nothing draws a run to the goal set"
        raise ProblemFileError("cost", f"{cause}; charge for time, as in 1 + u^2")
    low = np.maximum(request.goal - request.tolerance, request.domain[:, 0])
    high = np.minimum(request.goal + request.tolerance, request.domain[:, 1])
    points = low + (e.probes.T - request.domain[:, 0]) / request.widths * (high - low)
    points = np.vstack([points, np.clip(request.goal, low, high)])
    safe = Formula([e.x], [b.h - exact(b.margin) for b in barriers])(points.T) >= 0
    if not safe.all(axis=0).any():
        name = barriers[int(safe.sum(axis=1).argmin())].name
        raise ProblemFileError(
            "goal", f"is unsafe under the barrier '{name}', all over its `tolerance`"
        )
