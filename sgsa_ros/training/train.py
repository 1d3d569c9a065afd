"""The entry point: check the problem, run the schedule, and make a policy of the best candidate."""

from typing import Any

from sgsa_ros.errors import SgsaError
from sgsa_ros.evaluation.progress import progress
from sgsa_ros.evaluation.proof.prove import least_proved_loop
from sgsa_ros.policy import Policy, proved_loop
from sgsa_ros.policy.value import ValueFunction
from sgsa_ros.problem import Problem
from sgsa_ros.training import checks, outcome, schedule
from sgsa_ros.training.candidate import CandidateResult
from sgsa_ros.training.safe_set import with_safe_sets
from sgsa_ros.training.session import SELECTION_WORK, Session

# For the proof of the margins: some seconds at most, which a map takes in full.
_PROOF_WORK = 2.5e8


def train(problem: Problem, method: str | None = None, shown: bool = False) -> Policy:
    """`sgsa_ros.train`. `method` overrides the file's, and `shown` turns the progress bar on.

    Raises `SgsaError` if the method cannot take the problem, and `ResultError` if it gives nothing
    fit to use. Warns with `TrainingWarning` if the policy is usable but falls short.
    """
    if not isinstance(problem, Problem):
        raise SgsaError(f"train needs a Problem, as load_problem returns, not {problem!r:.80}")
    method = checks.chosen_method(problem, method)
    checks.check_problem(problem, method)
    problem = with_safe_sets(problem, shown)
    trained = problem.trained
    checks.warn_before_training(trained, method)

    stages = list(schedule.stages(trained, method))
    work = SELECTION_WORK + sum(stage.solver.budget + SELECTION_WORK for stage in stages)
    with progress(f"Training {trained.name}", work, shown) as bar:
        session = Session(trained, bar)
        for stage in stages:
            session.begin_stage(stage.solver)
            stage.rule(session, stage.solver)
            session.end_stage()
        kept = outcome.kept_result(session.selector, method)
        session.show("proving the margins")
        proved = least_proved_loop(problem, _PROOF_WORK)
        session.show(f"kept {kept.name}")

    # The warnings come after the bar, or they would share its line.
    outcome.report_failures(session.selector, kept)
    if method == "refined" and schedule.is_unsettled(session, kept):
        outcome.warn_unsettled(trained)
    record = _record(session, method, kept) | (
        {proved_loop.KEY: proved._asdict()} if proved else {}
    )
    return Policy(ValueFunction(problem, *kept.value.bases), record)


def _record(session: Session, method: str, kept: CandidateResult) -> dict[str, Any]:
    """`Policy.record`."""
    selector, failed = session.selector, ~kept.good
    failures = zip(selector.starts[failed].tolist(), kept.outcomes[failed].tolist())
    return {
        "method": method,
        "kept": kept.name,
        "starts": len(selector.starts),
        "candidates": [result.summary(selector.baseline) for result in selector.results],
        "failures": [{"start": start, "outcome": ending} for start, ending in failures],
        "convergence": session.convergence,
    }
