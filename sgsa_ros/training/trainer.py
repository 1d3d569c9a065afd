"""Runs a method, judges what comes of it, and keeps the record."""

import contextlib
import math
import sys
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from tqdm import tqdm

from sgsa_ros.errors import ResultError, SgsaError, TrainingWarning
from sgsa_ros.evaluation.sampling import sample_starts
from sgsa_ros.evaluation.spikes import vanishing_rows
from sgsa_ros.policy import Policy
from sgsa_ros.policy.bases.polynomial import Polynomial
from sgsa_ros.policy.value import ValueFunction
from sgsa_ros.problem import Problem
from sgsa_ros.problem.problem import METHODS
from sgsa_ros.training import memory
from sgsa_ros.training.judge import Trial
from sgsa_ros.training.nlqr import best_series, default_degree, truncated
from sgsa_ros.training.quadrature import Terms
from sgsa_ros.training.refine import LADDERS, refine
from sgsa_ros.training.sgsa import sgsa
from sgsa_ros.training.traffic import Traffic

_STARTS = 64
_UNSETTLED = 3e-2  # a last change above this means that no solution was found
_BAR = "{desc}: {n} iterations in {elapsed}{postfix}"


def train(problem: Problem, method: str | None = None, progress: bool = False) -> Policy:
    if not isinstance(problem, Problem):
        raise SgsaError(f"train needs a Problem, as load_problem returns, not {problem!r:.80}")
    method = problem.training.method or METHODS[0] if method is None else method
    if not isinstance(method, str) or method not in METHODS:
        raise SgsaError(f"unknown method {method!r}; the methods are {', '.join(METHODS)}")
    _check_size(problem, method)
    for sentence in vanishing_rows(problem):
        warnings.warn(f"{problem.name}: {sentence}", TrainingWarning, stacklevel=3)
    pause = 0.1 if progress and sys.stderr.isatty() else 10  # seconds; a log keeps every line
    title = f"Training {problem.name}"
    with tqdm(desc=title, bar_format=_BAR, disable=not progress, mininterval=pause) as bar:
        run = _Run(problem, bar)
        kept = {"refined": run.refined, "sgsa": run.sgsa, "min-norm": run.min_norm}[method]()
        bar.set_postfix_str(f"kept {kept.name}")
    _check_outcomes(kept, run.starts)
    if method == "refined" and len(problem.states) in LADDERS:
        _check_settled(problem, run.history.get(run.stage, [math.inf])[-1])
    return Policy(kept.value, {"method": method, **run.record(kept)})


class _Run:
    """One training run. The first trial is always min-norm's."""

    def __init__(self, problem: Problem, bar: tqdm) -> None:
        self.problem, self.bar, self.stage = problem, bar, "min-norm"
        self.degree = problem.training.degree or default_degree(problem)
        self.base = best_series(problem)
        plain = Policy(ValueFunction(problem, self.base), {})
        self.history: dict[str, list[float]] = {}
        self.terms = Terms(problem, self.base)
        self.traffic = Traffic(self.terms)
        hardest = self.traffic.starts[: _STARTS // 4]
        spread = sample_starts(plain, _STARTS - len(hardest), seed=1)
        self.starts = np.vstack([spread, hardest])
        self.trials = [Trial.run(self.stage, plain.value_function, self.starts)]

    def min_norm(self) -> Trial:
        return self.trials[0]

    def sgsa(self) -> Trial:
        trial = self._judge(self._polynomial(self.base, self.degree))
        lost = (trial.outcomes == "diverged") | (self.min_norm().good & ~trial.good)
        if "diverged" in trial.outcomes or lost.mean() > 1 / 4:
            raise ResultError(
                f"{self.problem.name}: SGSA converged, but its closed loop is unstable: "
                f"{lost.sum()} of {len(lost)} sampled starts diverge or stall. Use the method "
                "'refined', or try a smaller domain, wider input limits or another training.degree"
            )
        return trial

    def refined(self) -> Trial:
        """The best candidate that beats min-norm; in a near tie, the one on the finer basis."""
        best = self.min_norm()
        for value in self._candidates():
            trial = self._judge(value)
            if trial.beats(self.min_norm()) and not best.beats(trial):
                best = trial
            if self._enough(best):
                break
        return best

    def record(self, kept: Trial) -> dict[str, Any]:
        failures = zip(self.starts[~kept.good].tolist(), kept.outcomes[~kept.good].tolist())
        return {
            "kept": kept.name,
            "starts": len(self.starts),
            "candidates": [trial.summary(self.min_norm()) for trial in self.trials],
            "failures": [{"start": start, "outcome": outcome} for start, outcome in failures],
            "convergence": self.history,
        }

    def _enough(self, best: Trial) -> bool:
        """Stop when two candidates in a row agree or fail, or when only a spare grid is left."""
        if len(self.trials) < 3 or self.problem.training.cells:
            return False
        earlier, latest = self.trials[-2:]
        hopeless = max(earlier.good.sum(), latest.good.sum()) < self.min_norm().good.sum() / 2
        ladder = LADDERS.get(len(self.problem.states), range(self.degree))
        done = len(self.trials) > len(ladder) and "stalled" not in best.outcomes
        return hopeless or done or latest.agrees_with(earlier)

    def _candidates(self) -> Iterator[ValueFunction]:
        if len(self.problem.states) in LADDERS:
            yield from refine(self.terms, self.traffic, self._report, self._stalls)
            return
        for degree in range(2, self.degree + 1):
            with contextlib.suppress(ResultError):  # the history shows that it did not converge
                yield self._polynomial(truncated(self.base, degree), degree)

    def _stalls(self) -> bool:
        return "stalled" in self.trials[-1].outcomes

    def _polynomial(self, initial: Polynomial, degree: int) -> ValueFunction:
        return ValueFunction(self.problem, sgsa(self.problem, initial, degree, self._report))

    def _report(self, stage: str, change: float) -> None:
        self.stage = stage
        self.history.setdefault(stage, []).append(change)
        self.bar.set_postfix_str(f"{stage}, change {change:.1e}", refresh=False)
        self.bar.update()

    def _judge(self, value: ValueFunction) -> Trial:
        self.trials.append(Trial.run(self.stage, value, self.starts))
        return self.trials[-1]


def _check_size(problem: Problem, method: str) -> None:
    n, cells = len(problem.states), problem.training.cells
    if method == "refined" and n in LADDERS:
        memory.require_grid(problem, cells or (math.ceil(LADDERS[n][-1]),) * n)
    elif method == "refined" and cells:
        cause = f"a grid takes {max(LADDERS)} states at most; with {n} it would not fit in memory"
        raise SgsaError(f"{problem.name}: training.cells: {cause}")
    elif method != "min-norm":
        size = memory.sgsa_bytes(problem, problem.training.degree or default_degree(problem))
        memory.require(problem, size, "training.degree")


def _check_outcomes(kept: Trial, starts: np.ndarray) -> None:
    if kept.good.all():
        return
    kinds, counts = np.unique(kept.outcomes[~kept.good], return_counts=True)
    example = ", ".join(f"{value:.4g}" for value in starts[~kept.good][0])
    message = (
        f"{kept.value.problem.name}: {counts.sum()} of {len(starts)} sampled starts do not arrive "
        f"safely ({', '.join(f'{count} {kind}' for count, kind in zip(counts, kinds))}), "
        f"such as [{example}]"
    )
    if not kept.good.any() or (kept.outcomes == "diverged").mean() > 1 / 2:
        advice = "Make the domain smaller, or check the input limits and the barrier gains"
        raise ResultError(f"{message}. {advice}")
    warnings.warn(f"{message}; `sgsa verify` says more", TrainingWarning, stacklevel=4)


def _check_settled(problem: Problem, change: float) -> None:
    if change > _UNSETTLED:
        message = (
            f"{problem.name}: the refinement did not settle, so the cost may be far above the "
            "best; `sgsa verify --optimum` measures it. The usual cause is a barrier that acts "
            "right up to the goal: raise its alpha, or charge the inputs more"
        )
        warnings.warn(message, TrainingWarning, stacklevel=3)
