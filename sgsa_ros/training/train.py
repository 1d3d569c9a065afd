"""Runs a method's solvers, has what comes of them judged, and keeps the record."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from sgsa_ros.errors import (
    CoarseGridWarning,
    DoomedStartsWarning,
    ResultError,
    SgsaError,
    TrainingWarning,
)
from sgsa_ros.evaluation.progress import Progress, progress
from sgsa_ros.evaluation.spikes import vanishing_rows
from sgsa_ros.policy import Policy
from sgsa_ros.policy.value import ValueFunction
from sgsa_ros.problem import Problem, TrainingProblem
from sgsa_ros.problem.control_problem import METHODS
from sgsa_ros.problem.setpoint.survey import show
from sgsa_ros.training import eikonal as route
from sgsa_ros.training import network
from sgsa_ros.training.grid import upwind_levels as refine
from sgsa_ros.training.grid.semi_lagrangian_levels import COARSE, LADDERS, Sweeps
from sgsa_ros.training.grid.upwind_levels import Marches
from sgsa_ros.training.polynomial.detuned_lqr import DearerRegulators
from sgsa_ros.training.polynomial.sgsa import Galerkin
from sgsa_ros.training.safe_set import with_safe_sets
from sgsa_ros.training.selection import CandidateResult, Selector
from sgsa_ros.training.solver import Report, Solver

_JUDGING = 1.0  # units of work: to set up the judge, and for each solver's trials
_GUESSED = 4  # states, at most, for which a coarse sweep is a useful first guess
_GRIDDED = 4  # states, at most, for which a grid is better than a network


def train(problem: Problem, method: str | None = None, shown: bool = False) -> Policy:
    if not isinstance(problem, Problem):
        raise SgsaError(f"train needs a Problem, as load_problem returns, not {problem!r:.80}")
    method = problem.training.method or METHODS[0] if method is None else method
    if not isinstance(method, str) or method not in METHODS:
        raise SgsaError(f"unknown method {method!r}; the methods are {', '.join(METHODS)}")
    check_problem(problem, method)
    check_reachable(problem)
    return _train(with_safe_sets(problem, shown), method, shown)


def _train(asked: Problem, method: str, shown: bool) -> Policy:
    problem = asked.trained
    for sentence in vanishing_rows(problem):
        warnings.warn(f"{problem.name}: {sentence}", TrainingWarning, stacklevel=4)
    _check_extra(problem, method)
    judge, log = Selector(problem), _Log()
    solvers = list(_solvers(judge, method, log))
    total = _JUDGING + sum(solver.budget + _JUDGING for solver in solvers)
    with progress(f"Training {problem.name}", total, shown) as log.bar:
        log.bar.stage("the first runs")
        judge.open()
        log.bar.advance(_JUDGING)
        for solver in solvers:
            log.left = solver.budget
            for name, value in solver.candidates():
                log.bar.stage(f"judging the {name}{_pace(judge)}")
                judge.consider(name, value)
            log.bar.advance(log.left + _JUDGING)
        if judge.best is None:
            raise ResultError(f"{problem.name}: V overflowed; make the domain smaller")
        kept = _stable(judge) if method == "sgsa" else judge.best
        log.bar.stage(f"kept {kept.name}{_pace(judge)}")
    _check_outcomes(judge, kept)  # after the bar, or a warning would share its line
    if method == "refined":
        _check_settled(kept, log.history)
    record = {"method": method, **_record(judge, kept), "convergence": log.history}
    return Policy(ValueFunction(asked, *kept.value.bases), record)


def check_reachable(problem: Problem) -> None:
    """Refuse a goal that a map leaves no way to, from one of the file's starts or from anywhere."""
    trained = problem.trained
    if trained.free_space and not trained.free_space.goal.any():
        raise SgsaError(f"{problem.name}: goal: is unreachable: the robot barely fits there")
    for start in problem.starts[trained.cut_off(problem.starts)]:
        cause = "no way between them is wide enough for the barrier's radius and margin"
        raise SgsaError(f"{problem.name}: goal: is unreachable from {show(start)}: {cause}")


class _Log:
    """What the solvers report: each stage's changes, and the work `left` to the current one."""

    bar: Progress

    def __init__(self) -> None:
        self.history: dict[str, list[float]] = {}
        self.left = 0.0

    def __call__(self, stage: str, change: float, work: float) -> None:
        self.history.setdefault(stage, []).append(change)
        self.bar.stage(f"{stage}, change {change:.1e}")
        self.bar.advance(min(work, self.left))
        self.left = max(self.left - work, 0.0)


def _pace(judge: Selector) -> str:
    faults = (trial.engine_fault for trial in judge.trials if trial.engine_fault)
    return next((f"; runs are slow, since {fault}" for fault in faults), "")


def _solvers(judge: Selector, method: str, report: Report) -> Iterator[Solver]:
    problem, n = judge.problem, len(judge.problem.states)
    if method == "refined" and route.takes(problem):
        yield route.Routes(judge, report)
    if method == "refined" and n > _GUESSED:
        yield DearerRegulators(judge, report)
    if method == "min-norm":
        return
    if _wants_network(problem, method) and (problem.training.basis or network.installed()):
        yield network.Descent(judge, report)
        if problem.training.basis or n not in LADDERS:
            return
    if method == "sgsa" or n not in LADDERS or problem.training.basis == "polynomial":
        yield Galerkin(judge, report, every_degree=method != "sgsa")
    elif not Marches.takes(problem):
        yield Sweeps(judge, report)
    else:
        first = COARSE if n <= _GUESSED else 0
        if first:
            yield Sweeps(judge, report, slice(first))
        yield Marches(judge, report)
        yield Sweeps(judge, report, slice(first, None))


def _wants_network(problem: TrainingProblem, method: str) -> bool:
    training = problem.training
    suits = len(problem.states) > _GRIDDED and not training.basis and not training.cells
    return method == "refined" and (suits or training.basis == "network")


def _check_extra(problem: TrainingProblem, method: str) -> None:
    if _wants_network(problem, method) and not problem.training.basis and not network.installed():
        n = len(problem.states)
        loss = "a coarse grid is used, which may cost several percent more"
        if n not in LADDERS:
            loss = "expect a plain filter: it may cost half as much again, and may stall"
        need = f"{n} states call for a network, and so JAX; {network.how_to_install()}"
        kind = CoarseGridWarning if n in LADDERS else TrainingWarning
        warnings.warn(f"{problem.name}: {need}. Without it {loss}", kind, stacklevel=5)


def check_problem(asked: Problem, method: str) -> None:
    """Refuse a problem that has a defect, or that the method or its settings cannot take."""
    if asked.defects:
        raise SgsaError(f"{asked.name}: {asked.defects[0]}")
    problem = asked.trained
    n, most, basis = len(problem.states), max(LADDERS), problem.training.basis
    refined = method == "refined"
    if refined and n > most and (problem.training.cells or basis == "spline"):
        key = "cells" if problem.training.cells else "basis"
        cause = f"a grid takes {most} states at most; with {n} it would not fit in memory"
        raise SgsaError(f"{problem.name}: training.{key}: {cause}")
    what, remedy = f"the method '{method}'", "use the method 'refined'"
    if refined and basis == "polynomial":
        what, remedy = "the basis 'polynomial'", "leave out training.basis"
    elif refined and n > most and not basis and not network.installed():
        what, remedy = f"above {most} states and without JAX, training", network.how_to_install()
    elif refined:
        return
    if problem.task.lqr is None:
        cause = "starts from the LQR at an equilibrium, and this problem has none"
        raise SgsaError(f"{problem.name}: {what} {cause}; {remedy}")
    if problem.space.angles and (method == "sgsa" or (refined and basis)):
        cause = "fits a polynomial, which cannot be periodic in `angles`"
        raise SgsaError(f"{problem.name}: {what} {cause}; {remedy}")


def _record(judge: Selector, kept: CandidateResult) -> dict[str, Any]:
    failures = zip(judge.starts[~kept.good].tolist(), kept.outcomes[~kept.good].tolist())
    return {
        "kept": kept.name,
        "starts": len(judge.starts),
        "candidates": [trial.summary(judge.baseline) for trial in judge.trials],
        "failures": [{"start": start, "outcome": outcome} for start, outcome in failures],
    }


def _stable(judge: Selector) -> CandidateResult:
    """The paper's result as it is, even where min-norm is cheaper."""
    plain, trial = judge.trials
    lost = (trial.outcomes == "diverged") | (plain.good & ~trial.good)
    if "diverged" in trial.outcomes or lost.mean() > 1 / 4:
        raise ResultError(
            f"{judge.problem.name}: SGSA converged, but its closed loop is unstable: "
            f"{lost.sum()} of {len(lost)} sampled starts diverge or stall. Use the method "
            "'refined', or try a smaller domain, wider input limits or another training.degree"
        )
    return trial


def _check_outcomes(judge: Selector, kept: CandidateResult) -> None:
    if kept.good.all():
        return
    problem, failed = judge.problem, judge.starts[~kept.good]
    kinds, counts = np.unique(kept.outcomes[~kept.good], return_counts=True)
    hopeless = judge.doomed[~kept.good]
    example = ", ".join(f"{value:.4g}" for value in failed[hopeless.argmin()])
    message = (
        f"{problem.name}: {len(failed)} of {len(judge.starts)} sampled starts do not "
        f"{'arrive' if problem.task.ends else 'run'} safely "
        f"({', '.join(f'{count} {kind}' for count, kind in zip(counts, kinds))}), "
        f"such as [{example}]"
    )
    if hopeless.any():
        message += f"; no controller could save {hopeless.sum()} of them"
    if not kept.good.any() or (kept.outcomes == "diverged").mean() > 1 / 2:
        advice = "Make the domain smaller, or check the input limits and the barrier gains"
        raise ResultError(f"{message}. {advice}")
    kind = DoomedStartsWarning if hopeless.all() else TrainingWarning
    warnings.warn(f"{message}; `sgsa verify` says more", kind, stacklevel=5)


def _check_settled(kept: CandidateResult, history: dict[str, list[float]]) -> None:
    """Where min-norm is kept, the finest march speaks for the attempt, or else the last stage."""
    stages = [name for name in history if name.startswith(refine.NAME)] or list(history)
    gridded = len(kept.value.problem.states) in LADDERS and kept.name != network.NAME
    if not gridded or not stages:
        return
    if history.get(kept.name, history[stages[-1]])[-1] > refine.UNSETTLED:
        message = (
            f"{kept.value.problem.name}: the refinement did not settle, so the cost may be far "
            "above the best; `sgsa verify --optimum` measures it. Usual causes are a barrier "
            "that acts right up to the goal, and time scales that are far apart: raise alpha, "
            "charge the inputs more, or make the domain smaller"
        )
        warnings.warn(message, TrainingWarning, stacklevel=5)
