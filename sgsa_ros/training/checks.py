"""What is refused, or warned of, before any solver runs."""

import warnings

from sgsa_ros.errors import CoarseGridWarning, SgsaError, TrainingWarning
from sgsa_ros.evaluation.spikes import spike_warnings
from sgsa_ros.problem import Problem, TrainingProblem
from sgsa_ros.problem.control_problem import METHODS
from sgsa_ros.problem.setpoint.survey import show
from sgsa_ros.training import network
from sgsa_ros.training.grid.levels import MOST_GRID_STATES
from sgsa_ros.training.schedule import prefers_network

_USERS_LINE = 4  # a warning's stack level: here, `train`, `sgsa_ros.train`, and then its caller


def chosen_method(problem: Problem, method: str | None) -> str:
    """The caller's method, or else the file's, or else the default. Raises `SgsaError`."""
    if method is None:
        method = problem.training.method or METHODS[0]
    if not isinstance(method, str) or method not in METHODS:
        raise SgsaError(f"unknown method {method!r}; the methods are {', '.join(METHODS)}")
    return method


def check_problem(problem: Problem, method: str) -> None:
    """Raise `SgsaError` if it has a defect, does not suit the method, or has no way to its goal."""
    if problem.defects:
        raise SgsaError(f"{problem.name}: {problem.defects[0]}")
    if method == "refined":
        _check_grid_states(problem.trained)
    _check_polynomial(problem.trained, method)
    _check_reachable(problem)


def warn_before_training(problem: TrainingProblem, method: str) -> None:
    """Warn if no state is guaranteed, if an input may spike, and if JAX is missed."""
    if problem.no_guarantee:
        message = f"{problem.name}: {problem.no_guarantee}"
        warnings.warn(message, TrainingWarning, stacklevel=_USERS_LINE)
    for sentence in spike_warnings(problem):
        warnings.warn(f"{problem.name}: {sentence}", TrainingWarning, stacklevel=_USERS_LINE)
    if method == "refined" and prefers_network(problem) and not network.installed():
        n = len(problem.states)
        kind: type[Warning] = CoarseGridWarning
        loss = "a coarse grid is used, which may cost several percent more"
        if n > MOST_GRID_STATES:
            kind = TrainingWarning
            loss = "expect a plain filter: it may cost half as much again, and may stall"
        need = f"{n} states call for a network, and so JAX; {network.how_to_install()}"
        warnings.warn(f"{problem.name}: {need}. Without it {loss}", kind, stacklevel=_USERS_LINE)


def _check_grid_states(problem: TrainingProblem) -> None:
    n, training = len(problem.states), problem.training
    if n > MOST_GRID_STATES and (training.cells or training.basis == "spline"):
        key = "cells" if training.cells else "basis"
        cause = (
            f"a grid takes {MOST_GRID_STATES} states at most; with {n} it would not fit in memory"
        )
        raise SgsaError(f"{problem.name}: training.{key}: {cause}")


def _check_polynomial(problem: TrainingProblem, method: str) -> None:
    """If V can only be a polynomial, it needs an LQR. One that is asked for cannot have angles."""
    basis = problem.training.basis
    if method != "refined":
        what, remedy = f"the method '{method}'", "use the method 'refined'"
        fitted = method == "sgsa"
    elif basis == "polynomial":
        what, remedy, fitted = "the basis 'polynomial'", "leave out training.basis", True
    elif len(problem.states) > MOST_GRID_STATES and not basis and not network.installed():
        what = f"above {MOST_GRID_STATES} states and without JAX, training"
        remedy, fitted = network.how_to_install(), False
    else:
        return
    if problem.task.lqr is None:
        cause = "starts from the LQR at an equilibrium, and this problem has none"
        raise SgsaError(f"{problem.name}: {what} {cause}; {remedy}")
    if fitted and problem.space.periodic.any():
        cause = "fits a polynomial, which cannot be periodic in `angles`"
        raise SgsaError(f"{problem.name}: {what} {cause}; {remedy}")


def _check_reachable(problem: Problem) -> None:
    """Refuse a goal that a map leaves no way to, from one of the file's starts or from anywhere."""
    trained = problem.trained
    if trained.free_space and not trained.free_space.goal.any():
        raise SgsaError(f"{problem.name}: goal: is unreachable: the robot barely fits there")
    for start in problem.starts[trained.cut_off(problem.starts)]:
        cause = "no way between them is wide enough for the barrier's radius and margin"
        raise SgsaError(f"{problem.name}: goal: is unreachable from {show(start)}: {cause}")
