"""Why the controller refuses a policy, or warns of it. A refusal raises `SgsaError`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from sgsa_ros.errors import SgsaError
from sgsa_ros.nodes.controller.law_report import UNGUARANTEED
from sgsa_ros.policy.proved_loop import ProvedLoop

if TYPE_CHECKING:
    from sgsa_ros.nodes.messages.drives import Values
    from sgsa_ros.policy import Policy, Step
    from sgsa_ros.problem import Problem


def require_rate(problem: Problem, rate: float) -> None:
    """The loop's rate, in Hz, must be at least the largest barrier gain.

    Under h' ≥ −αh, a command that is held for T seconds may take h down to (1 − αT) h.
    """
    if rate < problem.largest_gain:
        raise SgsaError(
            f"a rate of {rate:g} Hz is below the largest barrier gain, "
            f"{problem.largest_gain:g} 1/s, so a held command could cross the barrier: "
            f"raise 'rate' ({problem.rate:g} Hz suits this problem) or lower 'alpha'"
        )


def require_stop_within(stop_command: list[float], limits: np.ndarray) -> None:
    """Each value of the stop, (m,), must be zero or within its `limits`, (m, 2)."""
    stop, (low, high) = np.array(stop_command), limits.T
    if np.any((stop != 0) & ((stop < low) | (stop > high))):
        raise SgsaError(f"'stop_command' {stop.tolist()} is outside the limits on the inputs")


def require_partial_stop(problem: Problem) -> None:
    """Each input that acts on a barrier must be allowed to be zero."""
    for j in problem.acting_inputs:
        if not problem.input_limits[j, 0] <= 0 <= problem.input_limits[j, 1]:
            cause = f"its input_limits do not let '{problem.inputs[j]}' be zero"
            raise SgsaError(f"'on_infeasible' cannot be partial_stop for this problem: {cause}")


def unproved_settings(policy: Policy, rate: float, on_infeasible: str) -> list[str]:
    """A warning for each way in which the loop is not one that training proved the margins for."""
    if (proved := ProvedLoop.in_record(policy.record)) is None:
        return []
    warnings = []
    if rate < proved.rate:
        warnings.append(
            f"a rate of {rate:g} Hz is below the {proved.rate:g} Hz that the margins were proved "
            f"for, with one period of delay. `sgsa verify --rate {rate:g} --delay SECONDS` gives "
            "the margins that this loop needs"
        )
    if proved.on_infeasible not in ("", on_infeasible):
        warnings.append(
            f"the margins were proved for 'on_infeasible' {proved.on_infeasible}, "
            f"and not for {on_infeasible}"
        )
    return warnings


def require_safe_under(policy: Policy, x: Values, k: Values) -> None:
    """The state x, (n,), must be safe and have a feasible input, at the parameters k, (K,)."""
    step = policy.step(x, k)
    # Not `step.guaranteed`: a policy that guarantees no state can be started with, so it may be
    # swapped in as well.
    in_safe_set = bool(policy.problem.joint_model.in_safe_set(np.r_[x, k]))
    if not (in_safe_set and step.feasible and min(step.clearances, default=0.0) >= 0):
        raise SgsaError(f"the robot is unsafe under it: {_danger(policy, step, in_safe_set)}")


def _danger(policy: Policy, step: Step, in_safe_set: bool) -> str:
    for barrier, h in zip(policy.problem.barriers, step.clearances, strict=True):
        if h < 0:
            return f"h = {h:.3g} for the barrier '{barrier.name}'"
    return "no input meets every barrier" if in_safe_set else UNGUARANTEED
