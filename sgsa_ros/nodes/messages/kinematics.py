"""Whether a vehicle's problem agrees with the fields that its messages are mapped to.

The meaning of a command rests on this, so it is decided from the equations, with the parameters at
their defaults, and never from sampled states. What cannot be shown is refused.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import sympy as sp

from sgsa_ros.errors import SgsaError
from sgsa_ros.nodes.messages import frames
from sgsa_ros.problem.symbolic.branch_and_bound import Region
from sgsa_ros.problem.symbolic.identities import is_zero
from sgsa_ros.problem.symbolic.inequalities import first_failure

if TYPE_CHECKING:
    from sgsa_ros.problem import Problem

_PLANAR_POSE = ("x", "y", "yaw")
# The share of an input's effect by which a model may differ from a rigid body. Wheel slip or an
# offset from the axle differs by less, and a wrong field by 1 or more.
_MISMATCH = 0.5
_SLOWEST = 1e-9  # 1/s: a velocity that decays more slowly than this does not settle
_BOXES = 50_000  # for one proof over the domain: a fraction of a second


def check_point(problem: Problem) -> None:
    """Refuse a problem whose inputs are not the velocity of a point."""
    equations = problem.equations
    if not all(is_zero(rate - u) for rate, u in zip(equations.flow, equations.u, strict=True)):
        raise SgsaError("'look_ahead' needs a problem whose dynamics are x' = vx, y' = vy")


def check_vehicle(problem: Problem, state_fields: list[str], command_fields: list[str]) -> None:
    """Refuse a mapping under which a twist would not move the robot as the problem says.

    It applies to a problem with a yaw. The inputs are checked if it also has x and y, and the yaw
    is among its `angles`.
    """
    states, commands = _about_the_vertical(state_fields), _about_the_vertical(command_fields)
    if "yaw" not in states:
        return
    if set(_PLANAR_POSE) <= set(states) and problem.space.periodic[states.index("yaw")]:
        for j, field in enumerate(commands):
            if fault := _input_fault(problem, states, j, field):
                lead = f"'{problem.inputs[j]}' is not {command_fields[j]}"
                raise SgsaError(f"parameter 'command_fields': {lead}{fault}")
    if motion := _uncommanded_motion(problem, states, commands):
        raise SgsaError(
            f"parameter 'command_fields': by the problem's dynamics the vehicle {motion} while "
            "every input is zero, but a twist carries only the inputs, and would stop it. Make "
            "that velocity an input, or send an array to a driver that holds it"
        )


def commands_velocity(problem: Problem, state_fields: list[str]) -> bool:
    """Whether each measured velocity settles under a held input, as one that lags does.

    That is so if, all over the domain, its rate is lower when it is higher by one.
    """
    e = problem.equations
    changes = [
        rate - rate.xreplace({x: x + 1})
        for x, rate, field in zip(e.x, e.f, state_fields, strict=True)
        if field in frames.VELOCITY
    ]
    return all(_is_non_negative(problem, change - _SLOWEST) for change in changes)


def _input_fault(problem: Problem, states: list[str], j: int, field: str) -> str:
    """Why input j is not the velocity `field`, as the end of a sentence; or the empty string.

    The input is raised by one, and so is any state that measures the same velocity. The pose must
    then move as that twist moves a rigid body, and the measured velocity must be driven no further.
    """
    e = problem.equations
    raised = {x: x + 1 for x, state in zip(e.x, states, strict=True) if state == field}
    effect = (e.f + e.g[:, j]).xreplace(raised) - e.f
    for i, state in enumerate(states):
        if state not in frames.VELOCITY or is_zero(e.g[i, j]):
            continue
        if state == field:
            settles = _is_small(problem, [effect[i] / e.g[i, j]])
        else:  # the same motion, measured in the other frame
            settles = not is_zero(e.f[i].diff(e.x[i]))
        if not settles:
            return " but its rate of change, and a twist carries only velocities"
    x_rate, y_rate, yaw_rate = (effect[states.index(name)] for name in _PLANAR_POSE)
    if all(map(is_zero, (x_rate, y_rate, yaw_rate))):  # such as a climb
        return ""
    if field not in ("vx", "vy"):  # in the body's frame, slip and offsets are constants
        x_rate, y_rate = _in_body_frame(x_rate, y_rate, e.x[states.index("yaw")])
    rigid = [int(field.removeprefix("body_") == axis) for axis in ("vx", "vy", "wz")]
    if _is_small(problem, [x_rate - rigid[0], y_rate - rigid[1], yaw_rate - rigid[2]]):
        return ""
    return (
        " everywhere in the domain, by the problem's dynamics. A differential drive has the "
        "'state_fields' x, y and yaw, and the 'command_fields' body_vx and body_wz, in the "
        "problem's order"
    )


def _uncommanded_motion(problem: Problem, states: list[str], commands: list[str]) -> str:
    """What the model does by its own power under a zero twist; or the empty string.

    A drift that reverses when the vehicle is turned round is its own, as a Dubins car's speed is.
    One that does not, such as a current, needs no command.
    """
    e = problem.equations
    yaw = e.x[states.index("yaw")]
    # A measured velocity dies away under a zero twist. The forward speed is left in if no input
    # carries it, since the model then counts on a speed that nothing sends.
    kept = "" if {"body_vx", "vx", "vy"} & set(commands) else "body_vx"
    resting = (x for x, state in zip(e.x, states) if state in frames.VELOCITY and state != kept)
    drift = e.f.xreplace(dict.fromkeys(resting, sp.S.Zero))
    own = drift - drift.xreplace({yaw: yaw + sp.pi})
    if not all(is_zero(own[i]) for i, state in enumerate(states) if state in ("x", "y")):
        return "has a speed"
    return "" if "wz" in commands or is_zero(drift[states.index("yaw")]) else "turns"


def _is_small(problem: Problem, vector: list[sp.Expr]) -> bool:
    return _is_non_negative(
        problem, _MISMATCH**2 - sp.Add(*(z**2 for z in vector if not is_zero(z)))
    )


def _is_non_negative(problem: Problem, expression: sp.Expr) -> bool:
    """Whether that is proved over the whole domain."""
    region = Region(problem.equations.x, problem.domain, problem.domain)
    return first_failure([expression], [], region, _BOXES) is None


def _about_the_vertical(fields: list[str]) -> list[str]:
    """On a floor, the turn rate is the same in both frames."""
    return ["wz" if field == "body_wz" else field for field in fields]


def _in_body_frame(x: sp.Expr, y: sp.Expr, yaw: sp.Symbol) -> tuple[sp.Expr, sp.Expr]:
    cos, sin = sp.cos(yaw), sp.sin(yaw)
    return cos * x + sin * y, cos * y - sin * x
