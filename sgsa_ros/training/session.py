"""One training under way: it runs a solver, and hands each of its candidates to the selector."""

from collections.abc import Iterator

from sgsa_ros.evaluation.progress import Progress
from sgsa_ros.policy.value import ValueFunction
from sgsa_ros.problem import TrainingProblem
from sgsa_ros.training.candidate import Candidate, CandidateResult
from sgsa_ros.training.from_rest import RunsFromRest
from sgsa_ros.training.hamiltonian import Hamiltonian
from sgsa_ros.training.polynomial.nlqr import best_series
from sgsa_ros.training.selection import Selector, selection_starts
from sgsa_ros.training.solver import Solver, WarmStart

SELECTION_WORK = 1.0  # on the progress bar: for min-norm's runs, and for those of each solver


class Session:
    """What the schedule's rules read and write. It begins by running min-norm, if there is an LQR.

    Attributes
    ----------
    series, from_rest
        Min-norm's V, and its runs from rest. Both are None if the problem has no LQR.
    selector : Selector
    convergence : dict
        By candidate's name, the change of V in each iteration. A solve that diverged is here too,
        though it gave no candidate.
    finished : bool
        A rule sets it when the best candidate is good enough to spare the grids.
    """

    def __init__(self, problem: TrainingProblem, bar: Progress) -> None:
        self.problem, self.finished = problem, False
        self.convergence: dict[str, list[float]] = {}
        self._bar, self._work_left = bar, 0.0
        self._solver_of: dict[str, Solver] = {}
        self._results: list[tuple[Solver, CandidateResult]] = []

        bar.stage("the first runs")
        self.series = best_series(problem) if problem.task.lqr else None
        self.from_rest = RunsFromRest(Hamiltonian(problem, self.series)) if self.series else None
        self.selector = Selector(problem, selection_starts(problem, self.from_rest))
        if self.series:
            min_norm = Candidate("min-norm", ValueFunction(problem, self.series))
            self.selector.baseline = self.selector.consider(min_norm)
        bar.advance(SELECTION_WORK)

    def run(self, solver: Solver, start: WarmStart) -> Iterator[CandidateResult]:
        """The result of each candidate in turn. The solver goes on only when asked for the next."""

        def report(name: str, change: float, work: float) -> None:
            self.convergence.setdefault(name, []).append(change)
            self._solver_of[name] = solver
            self._bar.stage(f"{name}, change {change:.1e}")
            self._bar.advance(min(work, self._work_left))
            self._work_left = max(self._work_left - work, 0.0)

        candidates = solver.candidates(start, report)
        candidate = next(candidates, None)
        while candidate is not None:
            self.show(f"judging the {candidate.name}")
            result = self.selector.consider(candidate)
            self._results.append((solver, result))
            yield result
            try:
                candidate = candidates.send(result)
            except StopIteration:
                return

    def results_of(self, kind: type[Solver]) -> tuple[CandidateResult, ...]:
        """What the solvers of this class have given so far, oldest first."""
        return tuple(result for solver, result in self._results if isinstance(solver, kind))

    def attempts_of(self, kind: type[Solver]) -> list[str]:
        """The keys of `convergence` that solvers of this class have reported, oldest first."""
        return [name for name, solver in self._solver_of.items() if isinstance(solver, kind)]

    def begin_stage(self, solver: Solver) -> None:
        self._work_left = solver.budget

    def end_stage(self) -> None:
        """Move the bar past whatever the solver did not spend."""
        self._bar.advance(self._work_left + SELECTION_WORK)

    def show(self, text: str) -> None:
        """Put `text` beside the bar, with the reason if the runs could not be compiled."""
        faults = [result.engine_fault for result in self.selector.results if result.engine_fault]
        self._bar.stage(f"{text}; runs are slow, since {faults[0]}" if faults else text)
