"""Whether a vehicle's problem agrees with the fields that its messages are mapped to."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from sgsa_ros.errors import SgsaError

if TYPE_CHECKING:
    from sgsa_ros.problem import Problem

_PLANAR_POSE = ("x", "y", "yaw")
_MISMATCH = 0.5  # of an input's effect; a model of slip or of an offset differs by less


def check_vehicle(problem: Problem, state_fields: list[str], command_fields: list[str]) -> None:
    """Refuse a mapping under which a twist would not move the robot as the problem says.

    It applies to a problem that has x, y and yaw, with the yaw among its `angles`. Each input is
    raised by one, and so is a state that measures the same velocity. The pose must then move as
    that twist moves a rigid body, and the measured velocity must not be driven any further.
    """
    states, commands = _about_the_vertical(state_fields), _about_the_vertical(command_fields)
    if not set(_PLANAR_POSE) <= set(states) or states.index("yaw") not in problem.angles:
        return
    pose = [states.index(field) for field in _PLANAR_POSE]
    x = problem.equations.probes
    u = np.zeros((len(commands), x.shape[1]))
    for j, field in enumerate(commands):
        measured = np.array([[state == field] for state in states])
        raised = u + np.eye(len(commands))[:, [j]]
        with np.errstate(all="ignore"):
            before = problem.model.flow(x, u)
            at_once = problem.model.flow(x, raised) - before
            followed = problem.model.flow(x + measured, raised) - before
        lead = f"parameter 'command_fields': '{problem.inputs[j]}' is not {command_fields[j]}"
        if _size(followed * measured) > _MISMATCH * _size(at_once * measured) > 0:
            raise SgsaError(f"{lead} but its rate of change, and a twist carries only velocities")
        expected = _pose_rates(field, x[pose[2]])
        if _size(followed[pose]) and _size(followed[pose] - expected) > _MISMATCH:
            raise SgsaError(
                f"{lead}, by the problem's dynamics. A differential drive has the 'state_fields' "
                "x, y and yaw, and the 'command_fields' body_vx and body_wz, in the problem's order"
            )


def _about_the_vertical(fields: list[str]) -> list[str]:
    """On a floor, the turn rate is the same in both frames."""
    return ["wz" if field == "body_wz" else field for field in fields]


def _pose_rates(field: str, yaw: np.ndarray) -> np.ndarray:
    """x', y' and yaw', (3, N), for one unit of a twist's component."""
    cos, sin, zero, one = np.cos(yaw), np.sin(yaw), np.zeros_like(yaw), np.ones_like(yaw)
    rates = {
        "body_vx": [cos, sin, zero],
        "body_vy": [-sin, cos, zero],
        "vx": [one, zero, zero],
        "vy": [zero, one, zero],
        "wz": [zero, zero, one],
    }
    return np.array(rates.get(field, [zero] * 3))


def _size(vectors: np.ndarray) -> float:
    """The median length of the columns; one that is undefined counts as zero."""
    return float(np.median(np.nan_to_num(np.linalg.norm(vectors, axis=0))))
