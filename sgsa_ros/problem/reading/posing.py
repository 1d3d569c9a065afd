"""From `goal`, `tolerance` and `discount` to a `Task`, and the equations that go with it."""

import contextlib
from dataclasses import dataclass, replace

import numpy as np
import sympy as sp

from sgsa_ros.problem.barriers import BarrierFunction
from sgsa_ros.problem.dynamics import ControlAffineSystem
from sgsa_ros.problem.parsing.document import ProblemFileError
from sgsa_ros.problem.parsing.fields import check_within
from sgsa_ros.problem.reading.goal_checks import (
    check_goal_has_room,
    check_goal_is_safe,
    check_goal_set,
)
from sgsa_ros.problem.reading.request import Request
from sgsa_ros.problem.reading.source import GoalValues, Source
from sgsa_ros.problem.setpoint.equilibrium import (
    Equilibrium,
    check_holds,
    near_goal_defects,
    steady_input,
)
from sgsa_ros.problem.setpoint.lqr import AttenuationTooLow, solve_lqr
from sgsa_ros.problem.setpoint.scales import Scales
from sgsa_ros.problem.setpoint.survey import Survey, negative_cost, show, survey_domain
from sgsa_ros.problem.setpoint.trim import cost_offset, left_out, trim
from sgsa_ros.problem.symbolic.calculus import exact
from sgsa_ros.problem.task import InfiniteHorizon, TargetSet, Task, about_equilibrium


@dataclass(frozen=True)
class Posed:
    """The problem with its parameters at their defaults."""

    equations: ControlAffineSystem
    barriers: tuple[BarrierFunction, ...]
    task: Task
    goal_values: GoalValues  # what `goal(...)` stands for
    notes: tuple[str, ...] = ()
    defects: tuple[str, ...] = ()
    adjusted: bool = False  # whether the goal or the cost was moved from what is written


def pose(source: Source, request: Request) -> Posed:
    """With a `tolerance`, a target set. Otherwise a setpoint, unless the goal cannot be one and
    there is a `discount`: then the task has no end. Raises `ProblemFileError` for anything else.
    """
    if np.isfinite(request.tolerance).any():
        return _without_lqr(source, request)
    if not request.discount:
        return _at_equilibrium(source, request)
    try:
        return _at_equilibrium(source, request)
    except ProblemFileError as error:
        if isinstance(error, AttenuationTooLow):
            raise
        posed = _without_lqr(source, request)
        note = f"a run does not end, because it cannot settle at `goal` ({error.brief})"
        return replace(posed, notes=(note,)) if request.given.any() else posed


def _at_equilibrium(source: Source, request: Request) -> Posed:
    draft = _draft(source, request)
    equilibrium = _equilibrium(draft, request)
    goal = equilibrium.survey.x[0]
    values = dict(enumerate(np.r_[goal, equilibrium.input]))
    scope = source.scope(values)
    equations, notes = draft, _moves(source.states, request, goal)
    if "goal" in source.calls:
        equations = source.equations(request.domain, source.cost(scope))
        equilibrium = Equilibrium(survey_domain(equations, goal))
    barriers = source.barriers(scope, equations)
    # A rounded goal leaves the cost's zero a little off the equilibrium, and V would be infinite.
    in_doubt = notes or not equilibrium.is_free
    if in_doubt and (cost := _centred(equations, equilibrium, request.widths)) is not None:
        centred = source.equations(request.domain, cost)
        if (recentred := Equilibrium(survey_domain(centred, goal))).is_free:
            equations, equilibrium = centred, recentred
            where = f"the equilibrium, whose steady input is {show(equilibrium.input)}"
            notes.append(f"the cost's zero is taken as rounded, and is moved to {where}")
    adjusted = bool(notes)
    steady = steady_input(equations, equilibrium)
    lqr = solve_lqr(equations, goal, steady, request.widths, request.discount, request.attenuation)
    cause = "exclude the steady input that holds the goal"
    check_within(steady, request.input_limits, source.inputs, "input_limits", cause)
    check_goal_is_safe(equations, barriers, goal, steady)
    if equations.w:
        check_goal_has_room(equations, barriers, goal, steady)
    weights = np.diag(equilibrium.survey.R[0])
    task = about_equilibrium(lqr, goal, weights, request.widths, request.discount)
    if isinstance(task, InfiniteHorizon):
        notes.append("a run does not end: at this `discount`, the goal is not worth settling at")
    if request.discount and not _is_definite(lqr.P):
        scales = Scales(equilibrium.survey, request.widths, request.input_limits, request.discount)
        task = replace(task, restoring=scales.restoring(task.time_constant))
    defects = tuple(near_goal_defects(equations, equilibrium))
    return Posed(equations, barriers, task, values, tuple(notes), defects, adjusted)


def _draft(source: Source, request: Request) -> ControlAffineSystem:
    """The equations; with a plain cost if the file's own waits for the values of `goal(...)`."""
    if "goal" not in source.calls:
        return source.equations(request.domain, source.cost(source.at_defaults))
    spans = np.diff(request.input_limits)[:, 0]
    scaled = (u / exact(span) if np.isfinite(span) else u for u, span in zip(source.u, spans))
    return source.equations(request.domain, sp.Add(*(u**2 for u in scaled)))


def _equilibrium(equations: ControlAffineSystem, request: Request) -> Equilibrium:
    """At the goal as written if that is an equilibrium, and otherwise at the one that it means."""
    with contextlib.suppress(ProblemFileError):  # the equations may be undefined at a default of 0
        if not request.outside.any():
            equilibrium = Equilibrium(survey_domain(equations, request.goal))
            if equilibrium.holds:
                return equilibrium
    goal = trim(equations, request.domain, request.goal, request.given)
    if goal is None and request.outside.any():
        name = equations.states[int(request.outside.argmax())]
        raise ProblemFileError("goal", left_out(name, "no value within it makes an equilibrium"))
    equilibrium = Equilibrium(survey_domain(equations, request.goal if goal is None else goal))
    check_holds(equations, equilibrium)
    return equilibrium


def _moves(states: tuple[str, ...], request: Request, goal: np.ndarray) -> list[str]:
    """Notes on how the equilibrium `goal` differs from what is written."""
    notes, moved = [], goal != request.goal
    for chosen, lead in (
        (moved & request.given, "the goal is taken as rounded; the nearest equilibrium has"),
        (moved & ~request.given, "the states left out of `goal` were solved for:"),
    ):
        if chosen.any():
            values = (f"{states[i]} = {goal[i]:.7g}" for i in np.flatnonzero(chosen))
            notes.append(f"{lead} {', '.join(values)}")
    return notes


def _centred(
    e: ControlAffineSystem, equilibrium: Equilibrium, widths: np.ndarray
) -> sp.Expr | None:
    """The cost, shifted so that its minimum is the equilibrium; None if far or needless."""
    point = np.r_[equilibrium.survey.x[0], equilibrium.input]
    offset = cost_offset(e, point, widths)
    noise = 1e-13 * (np.abs(point) + np.pad(widths, (0, len(e.u))))
    if offset is None or (np.abs(offset) <= noise).all():
        return None
    return e.cost.xreplace({z: z - exact(shift) for z, shift in zip(e.x + e.u, offset)})


def _is_definite(P: np.ndarray) -> bool:
    diagonal = np.sqrt(np.diag(P).clip(1e-300))
    return bool(np.linalg.eigvalsh(P / np.outer(diagonal, diagonal))[0] > 1e-9)


def _without_lqr(source: Source, request: Request) -> Posed:
    """A goal set, or a discounted task with no end."""
    tolerance, widths, stops = request.tolerance, request.widths, np.isfinite(request.tolerance)
    kept = request.given | (stops.any() & ~request.outside)
    point = np.where(kept, request.goal, request.domain.mean(axis=1))
    values = {int(i): request.goal[i] for i in np.flatnonzero(request.given)}
    if "goal" in source.calls:
        with contextlib.suppress(ProblemFileError):  # then only the written values may be asked for
            equilibrium = _equilibrium(_draft(source, request), request)
            values = dict(enumerate(np.r_[equilibrium.survey.x[0], equilibrium.input])) | values
    scope = source.scope(values)
    equations = source.equations(request.domain, source.cost(scope))
    barriers, survey = source.barriers(scope, equations), survey_domain(equations)
    if fault := negative_cost(survey, 1e-9 * np.abs(survey.q)):
        raise ProblemFileError(fault)
    if stops.any():
        check_goal_set(equations, barriers, survey, request)
    scales = Scales(survey, widths, request.input_limits, request.discount)
    if stops.any() and not scales.speeds[stops].all():
        name = source.states[int((stops & (scales.speeds == 0)).argmax())]
        cause = "that state never changes; if it is set or measured, list it in `parameters`"
        raise ProblemFileError(f"tolerance.{name}", cause)
    # A held command must not carry a state across the goal set, nor an angle far round.
    lengths = np.minimum(widths / 4, 5 * tolerance)
    lengths[list(request.angles)] = np.minimum(lengths[list(request.angles)], 1.0)
    fastest = scales.fastest(equations, lengths)
    time_constant = scales.time_constant(tolerance)
    task = (TargetSet if stops.any() else InfiniteHorizon)(
        point=point,
        steady_input=_resting_input(equations, survey, point, request.input_limits),
        lqr=None,
        tolerance=tolerance,
        effort=scales.effort,
        effort_norm=scales.effort_norm,
        fastest=fastest,
        time_constant=time_constant,
        restoring=scales.restoring(time_constant),
        discount=request.discount,
    )
    return Posed(equations, barriers, task, values)


def _resting_input(
    equations: ControlAffineSystem, survey: Survey, point: np.ndarray, limits: np.ndarray
) -> np.ndarray:
    """The input that holds `point`, or else the cheapest there; within the limits."""
    u = np.median(survey.cheapest, axis=0)
    with contextlib.suppress(ProblemFileError):  # the equations need not be defined there
        equilibrium = Equilibrium(survey_domain(equations, point))
        u = equilibrium.input if equilibrium.holds else equilibrium.survey.cheapest[0]
    return np.clip(u, limits[:, 0], limits[:, 1]) + 0.0
