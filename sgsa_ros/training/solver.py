"""What a solver is: it takes a problem, its settings and a warm start, and yields candidates for V.

To add one, write a subclass in a file of its own:

    class Quadratic(Solver):
        def candidates(self, start, report):
            yield Candidate("quadratic", ValueFunction(self.problem, nlqr(self.problem, 2)))

Then import it in schedule.py, and add `yield Stage(Quadratic(problem))` to `stages` there.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator
from dataclasses import dataclass

from sgsa_ros.policy.bases.polynomial import Polynomial
from sgsa_ros.problem import TrainingProblem
from sgsa_ros.training.candidate import Candidate, CandidateResult
from sgsa_ros.training.from_rest import RunsFromRest

# Called after an iteration with the candidate's name, how much V changed, and the work spent.
Report = Callable[[str, float, float], None]
# `result = yield candidate` gives a solver that candidate's closed-loop runs, if it wants them.
Candidates = Generator[Candidate, CandidateResult, None]


@dataclass(frozen=True, eq=False)
class WarmStart:
    """What the schedule gives a solver to build on.

    Attributes
    ----------
    series : Polynomial or None
        The power series of the unconstrained problem, which is min-norm's V. None without an LQR.
    results : tuple of CandidateResult
        Earlier candidates with their runs, oldest first. Each solver says what it does with them.
    from_rest : RunsFromRest or None
        Given if the solver should favour these paths over the rest of the domain.
    """

    series: Polynomial | None = None
    results: tuple[CandidateResult, ...] = ()
    from_rest: RunsFromRest | None = None

    @property
    def latest(self) -> CandidateResult | None:
        return self.results[-1] if self.results else None


class Solver(ABC):
    """A way to approximate V. It never learns how its candidates compare with the others.

    A solver with tuning values takes them as one frozen `Settings`. Its constructor raises
    `SgsaError` if it cannot take the problem, so that training fails before any work is spent.
    """

    def __init__(self, problem: TrainingProblem) -> None:
        self.problem = problem

    @property
    def budget(self) -> float:
        """The most work that it will report, which sets its share of the progress bar.

        The unit is about a second of one core. Work is counted and never timed, so that training
        gives the same policy on every run.
        """
        return 1.0

    @abstractmethod
    def candidates(self, start: WarmStart, report: Report) -> Candidates:
        """Yield candidates, the cheapest to compute first. The schedule may stop after any."""
