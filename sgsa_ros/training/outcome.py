"""What is refused, or warned of, once the solvers have run."""

import warnings

import numpy as np

from sgsa_ros.errors import DoomedStartsWarning, ResultError, TrainingWarning
from sgsa_ros.problem import TrainingProblem
from sgsa_ros.training.candidate import CandidateResult
from sgsa_ros.training.selection import Selector

_USERS_LINE = 4  # a warning's stack level: here, `train`, `sgsa_ros.train`, and then its caller


def kept_result(selector: Selector, method: str) -> CandidateResult:
    """The best candidate. The method "sgsa" keeps the paper's, even where min-norm is cheaper.

    Raises `ResultError` if there is none, or if SGSA's closed loop is unstable.
    """
    name = selector.problem.name
    if selector.best is None:
        raise ResultError(f"{name}: V overflowed; make the domain smaller")
    if method != "sgsa":
        return selector.best
    min_norm, sgsa = selector.results
    diverged = sgsa.outcomes == "diverged"
    lost = diverged | (min_norm.good & ~sgsa.good)
    if diverged.any() or lost.mean() > 1 / 4:
        raise ResultError(
            f"{name}: SGSA converged, but its closed loop is unstable: "
            f"{lost.sum()} of {len(lost)} sampled starts diverge or stall. Use the method "
            "'refined', or try a smaller domain, wider input limits or another training.degree"
        )
    return sgsa


def report_failures(selector: Selector, kept: CandidateResult) -> None:
    """Warn if any run is not good. Raise `ResultError` if none is, or if most diverge."""
    failed = ~kept.good
    if not failed.any():
        return
    problem, doomed = selector.problem, selector.doomed[failed]
    verb = "arrive" if problem.task.has_goal else "run"
    outcomes, counts = np.unique(kept.outcomes[failed], return_counts=True)
    tally = ", ".join(f"{count} {outcome}" for count, outcome in zip(counts, outcomes))
    example = selector.starts[failed][doomed.argmin()]  # one that is not doomed, if there is one
    message = (
        f"{problem.name}: {failed.sum()} of {len(failed)} sampled starts do not {verb} safely "
        f"({tally}), such as [{', '.join(f'{value:.4g}' for value in example)}]"
    )
    if doomed.any():
        message += f"; no controller could save {doomed.sum()} of them"
    if failed.all() or (kept.outcomes == "diverged").mean() > 1 / 2:
        advice = "Make the domain smaller, or check the input limits and the barrier gains"
        raise ResultError(f"{message}. {advice}")
    kind = DoomedStartsWarning if doomed.all() else TrainingWarning
    warnings.warn(f"{message}; `sgsa verify` says more", kind, stacklevel=_USERS_LINE)


def warn_unsettled(problem: TrainingProblem) -> None:
    message = (
        f"{problem.name}: the refinement did not settle, so the cost may be far "
        "above the best; `sgsa verify --optimum` measures it. Usual causes are a barrier "
        "that acts right up to the goal, and time scales that are far apart: raise alpha, "
        "charge the inputs more, or make the domain smaller"
    )
    warnings.warn(message, TrainingWarning, stacklevel=_USERS_LINE)
