"""From `goal`, `tolerance` and `discount` to a `Task`, and the equations that go with it."""

import contextlib
from dataclasses import dataclass, replace

import numpy as np
import sympy as sp

from sgsa_ros.problem.attenuation import HInfinityDisturbance
from sgsa_ros.problem.barriers import Barrier
from sgsa_ros.problem.dynamics import ControlAffineSystem
from sgsa_ros.problem.parsing.document import ProblemFileError
from sgsa_ros.problem.parsing.fields import check_within
from sgsa_ros.problem.setpoint import equilibrium
from sgsa_ros.problem.setpoint.equilibrium import Equilibrium
from sgsa_ros.problem.setpoint.lqr import Overpowered, regulate
from sgsa_ros.problem.setpoint.scales import Scales
from sgsa_ros.problem.setpoint.survey import Survey, negative_cost, show, survey_domain
from sgsa_ros.problem.setpoint.trim import cost_offset, left_out, trim
from sgsa_ros.problem.source import GoalValues, Source, exact
from sgsa_ros.problem.symbolic.calculus import values_at
from sgsa_ros.problem.symbolic.codegen import Formula
from sgsa_ros.problem.task import InfiniteHorizon, TargetSet, Task, about_equilibrium


@dataclass(frozen=True)
class Request:
    """What the file asks for, in numbers."""

    domain: np.ndarray
    input_limits: np.ndarray
    angles: tuple[int, ...]
    goal: np.ndarray  # 0 where it is left out
    given: np.ndarray  # whether the file names the state, under `goal` or `tolerance`
    tolerance: np.ndarray  # inf where there is none
    discount: float
    opponent: HInfinityDisturbance | None

    @property
    def widths(self) -> np.ndarray:
        return self.domain[:, 1] - self.domain[:, 0]

    @property
    def outside(self) -> np.ndarray:
        return (self.goal < self.domain[:, 0]) | (self.goal > self.domain[:, 1])


@dataclass(frozen=True)
class Posed:
    equations: ControlAffineSystem
    barriers: tuple[Barrier, ...]
    task: Task
    goal_values: GoalValues  # what `goal(...)` stands for
    notes: tuple[str, ...] = ()
    defects: tuple[str, ...] = ()
    adjusted: bool = False  # whether the goal or the cost was moved from what is written


def pose(source: Source, request: Request) -> Posed:
    if np.isfinite(request.tolerance).any():
        return _without_lqr(source, request)
    if not request.discount:
        return _at_equilibrium(source, request)
    try:
        return _at_equilibrium(source, request)
    except ProblemFileError as refusal:
        if isinstance(refusal, Overpowered):
            raise
        posed = _without_lqr(source, request)
        note = f"a run does not end, because it cannot settle at `goal` ({refusal.brief})"
        return replace(posed, notes=(note,)) if request.given.any() else posed


def _at_equilibrium(source: Source, request: Request) -> Posed:
    draft = _draft(source, request)
    balance = _balance(draft, request)
    goal = balance.survey.x[0]
    values = dict(enumerate(np.r_[goal, balance.input]))
    scope = source.scope(values)
    equations, notes = draft, _moves(source.states, request, goal)
    if "goal" in source.calls:
        equations = source.equations(request.domain, source.cost(scope))
        balance = Equilibrium(survey_domain(equations, goal))
    barriers = source.barriers(scope, equations)
    cost = _centred(equations, balance, request.widths) if notes or not balance.is_free else None
    if cost is not None:
        centred = source.equations(request.domain, cost)
        if (trial := Equilibrium(survey_domain(centred, goal))).is_free:
            equations, balance = centred, trial
            where = f"the equilibrium, whose steady input is {show(balance.input)}"
            notes.append(f"the cost's zero is taken as rounded, and is moved to {where}")
    steady = equilibrium.steady_input(equations, balance)
    regulator = regulate(
        equations, goal, steady, request.widths, request.discount, request.opponent
    )
    cause = "exclude the steady input that holds the goal"
    check_within(steady, request.input_limits, source.inputs, "input_limits", cause)
    _check_goal_is_safe(equations, barriers, goal, steady)
    if equations.w:
        _check_goal_has_room(equations, barriers, goal, steady)
    weights = np.diag(balance.survey.R[0])
    task, adjusted = (
        about_equilibrium(regulator, goal, weights, request.widths, request.discount),
        bool(notes),
    )
    if isinstance(task, InfiniteHorizon):
        notes.append("a run does not end: at this `discount`, the goal is not worth settling at")
    if request.discount and not _is_definite(regulator.P):
        scales = Scales(balance.survey, request.widths, request.input_limits, request.discount)
        task = replace(task, restoring=scales.restoring(task.time_constant))
    defects = tuple(equilibrium.defects(equations, balance))
    return Posed(equations, barriers, task, values, tuple(notes), defects, adjusted)


def _draft(source: Source, request: Request) -> ControlAffineSystem:
    """The equations; with a plain cost if the file's own waits for the values of `goal(...)`."""
    if "goal" not in source.calls:
        return source.equations(request.domain, source.cost(source.held))
    spans = np.diff(request.input_limits)[:, 0]
    scaled = (u / exact(span) if np.isfinite(span) else u for u, span in zip(source.u, spans))
    return source.equations(request.domain, sp.Add(*(u**2 for u in scaled)))


def _balance(equations: ControlAffineSystem, request: Request) -> Equilibrium:
    """At the goal as written if that is an equilibrium, and otherwise at the one that it means."""
    with contextlib.suppress(ProblemFileError):  # the equations may be undefined at a default of 0
        if not request.outside.any():
            balance = Equilibrium(survey_domain(equations, request.goal))
            if balance.holds:
                return balance
    goal = trim(equations, request.domain, request.goal, request.given)
    if goal is None and request.outside.any():
        name = equations.states[int(request.outside.argmax())]
        raise ProblemFileError("goal", left_out(name, "no value within it makes an equilibrium"))
    balance = Equilibrium(survey_domain(equations, request.goal if goal is None else goal))
    equilibrium.check_holds(equations, balance)
    return balance


def _moves(states: tuple[str, ...], request: Request, goal: np.ndarray) -> list[str]:
    notes, moved = [], goal != request.goal
    for chosen, lead in (
        (moved & request.given, "the goal is taken as rounded; the nearest equilibrium has"),
        (moved & ~request.given, "the states left out of `goal` were solved for:"),
    ):
        if chosen.any():
            values = (f"{states[i]} = {goal[i]:.7g}" for i in np.flatnonzero(chosen))
            notes.append(f"{lead} {', '.join(values)}")
    return notes


def _centred(e: ControlAffineSystem, balance: Equilibrium, widths: np.ndarray) -> sp.Expr | None:
    """The cost, shifted so that its minimum is the equilibrium; None if far or needless."""
    point = np.r_[balance.survey.x[0], balance.input]
    offset = cost_offset(e, point, widths)
    noise = 1e-13 * (np.abs(point) + np.pad(widths, (0, len(e.u))))
    if offset is None or (np.abs(offset) <= noise).all():
        return None
    return e.cost.xreplace({z: z - exact(shift) for z, shift in zip(e.x + e.u, offset)})


def _is_definite(P: np.ndarray) -> bool:
    diagonal = np.sqrt(np.diag(P).clip(1e-300))
    return bool(np.linalg.eigvalsh(P / np.outer(diagonal, diagonal))[0] > 1e-9)


def _check_goal_is_safe(
    e: ControlAffineSystem, barriers: tuple[Barrier, ...], goal: np.ndarray, steady: np.ndarray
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


def _check_goal_has_room(
    e: ControlAffineSystem, barriers: tuple[Barrier, ...], goal: np.ndarray, steady: np.ndarray
) -> None:
    """A row that allows for the disturbances may forbid resting at a goal that is safe itself."""
    for barrier in barriers:
        if values_at([*barrier.psi, barrier.slack(e.u)], e.x + e.u, np.r_[goal, steady]).min() < 0:
            cause = f"is too near the barrier '{barrier.name}' to rest at under these disturbances"
            remedy = "raise its alpha; or, to come only as near as is safe, give a `discount`"
            raise ProblemFileError("goal", f"{cause}; {remedy}")


def _without_lqr(source: Source, request: Request) -> Posed:
    """A goal set, or a discounted task with no end."""
    tolerance, widths, stops = request.tolerance, request.widths, np.isfinite(request.tolerance)
    kept = request.given | (stops.any() & ~request.outside)
    point = np.where(kept, request.goal, request.domain.mean(axis=1))
    values = {int(i): request.goal[i] for i in np.flatnonzero(request.given)}
    if "goal" in source.calls:
        with contextlib.suppress(ProblemFileError):  # then only the written values may be asked for
            balance = _balance(_draft(source, request), request)
            values = dict(enumerate(np.r_[balance.survey.x[0], balance.input])) | values
    scope = source.scope(values)
    equations = source.equations(request.domain, source.cost(scope))
    barriers, survey = source.barriers(scope, equations), survey_domain(equations)
    if fault := negative_cost(survey, 1e-9 * np.abs(survey.q)):
        raise ProblemFileError(fault)
    if stops.any():
        _check_goal_set(equations, barriers, survey, request)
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


def _check_goal_set(
    e: ControlAffineSystem, barriers: tuple[Barrier, ...], survey: Survey, request: Request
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


def _resting_input(
    equations: ControlAffineSystem, survey: Survey, point: np.ndarray, limits: np.ndarray
) -> np.ndarray:
    """The input that holds `point`, or else the cheapest there; within the limits."""
    u = np.median(survey.cheapest, axis=0)
    with contextlib.suppress(ProblemFileError):  # the equations need not be defined there
        balance = Equilibrium(survey_domain(equations, point))
        u = balance.input if balance.holds else balance.survey.cheapest[0]
    return np.clip(u, limits[:, 0], limits[:, 1]) + 0.0
