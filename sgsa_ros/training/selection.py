"""The choice among candidates, by what each does in closed loop from the same sampled starts."""

from functools import cached_property

import numpy as np

from sgsa_ros.evaluation.proof.reach import doomed
from sgsa_ros.evaluation.sampling import sample_starts
from sgsa_ros.problem import TrainingProblem
from sgsa_ros.training.candidate import LEAST_SAVING, Candidate, CandidateResult
from sgsa_ros.training.from_rest import RunsFromRest

_STARTS = 64  # tuned: every candidate is run from each, so more choose better but take longer
_STARTS_FROM_REST = 16  # of those, at most


def selection_starts(problem: TrainingProblem, from_rest: RunsFromRest | None) -> np.ndarray:
    """(N, n): sampled starts, and those at rest from which the constraints cost min-norm most."""
    hardest = list(from_rest.starts[:_STARTS_FROM_REST]) if from_rest else []
    return np.array([*sample_starts(problem.at_start, _STARTS - len(hardest), seed=1), *hardest])


class Selector:
    """Keeps the best candidate so far. In a near tie it keeps the later, whose basis is finer.

    Attributes
    ----------
    results : list of CandidateResult
        Of every candidate, in order.
    baseline : CandidateResult or None
        Min-norm's, which any other must beat. None if the problem has no LQR.
    best : CandidateResult or None
    """

    def __init__(self, problem: TrainingProblem, starts: np.ndarray) -> None:
        self.problem, self.starts = problem, starts
        self.results: list[CandidateResult] = []
        self.baseline: CandidateResult | None = None
        self.best: CandidateResult | None = None

    @cached_property
    def doomed(self) -> np.ndarray:
        """(N,): whether it is proved of each start that no controller could save it."""
        return doomed(self.problem, self.starts)

    def loses_none(self, result: CandidateResult) -> bool:
        """Whether its run is good from every start that is not doomed."""
        # The first test spares the proof, which is slow.
        return bool(result.good.all() or (result.good | self.doomed).all())

    def consider(self, candidate: Candidate) -> CandidateResult:
        """Run the candidate from every start, and keep it if it is the best so far."""
        result = CandidateResult.run(candidate.name, candidate.value, self.starts, candidate.change)
        self.add(result)
        return result

    def add(self, result: CandidateResult) -> None:
        self.results.append(result)
        if self.best is None or self._replaces(result, self.best):
            self.best = result

    def _replaces(self, result: CandidateResult, best: CandidateResult) -> bool:
        # Min-norm wins its ties, since it is the simplest law. But under `saturation` or a bounded
        # adversary its series solves another equation than the problem's, so there it does not.
        adversary = self.problem.attenuation
        other_equation = self.problem.saturation or (adversary and adversary.bounded)
        if self.baseline and not other_equation and not result.beats(self.baseline):
            return False
        return result.is_as_safe_as(best) and not best.beats(result, 2 * LEAST_SAVING)
