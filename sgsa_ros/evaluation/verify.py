"""What `sgsa verify` measures: closed-loop runs of a policy beside min-norm's, and a proof."""

import math
import warnings
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from sgsa_ros.evaluation.causes import CAUSES, causes
from sgsa_ros.evaluation.failure_rate import FailureRate
from sgsa_ros.evaluation.open_loop import Optimum, check_optimum
from sgsa_ros.evaluation.progress import Progress, progress
from sgsa_ros.evaluation.proof import statement
from sgsa_ros.evaluation.proof.prove import Proof, prove
from sgsa_ros.evaluation.settings import ProofSettings, VerifySettings
from sgsa_ros.evaluation.simulation.look_ahead import LookAheadSimulator
from sgsa_ros.evaluation.simulation.loop import Loop
from sgsa_ros.evaluation.simulation.rollout import Rollout, Simulator
from sgsa_ros.evaluation.starts import choose_starts
from sgsa_ros.policy import Policy
from sgsa_ros.problem import ControlProblem
from sgsa_ros.problem.adversary import KINDS, check_kind
from sgsa_ros.problem.parameters.definition import Values, values_of
from sgsa_ros.problem.symbolic.branch_and_bound import Budget

_DEFAULTS = VerifySettings()
_LISTED_STATES = 10  # infeasible ones, in the figures

# Shares of the progress bar, in runs. They are rough, and only make the bar move evenly.
_SETUP, _CAUSES, _OPTIMUM, _PROOF = 60, 40, 40, 100


class Verdict:
    """The runs of `policy` under `loop`, and what they show. Building one does all the work.

    `baseline` is min-norm, or None for a task with no LQR. `optimum` adds the open-loop costs, and
    `bar` shows the progress. `parameters` and `disturbance` are as in `sgsa_ros.verify`, and an
    `SgsaError` is raised if they do not suit the problem.

    Attributes
    ----------
    starts : Starts
    proof : Proof
    played : tuple of str
        The kinds of disturbance, "none" first.
    runs, baseline_runs : list of Rollout
        From every start in order, under each of `played` in turn. The second may be empty.
    causes : list of str
        For each of `failures`, one of `CAUSES`.
    optima : dict
        By the index of a shown start, its open-loop cost, or None if none was found.
    """

    def __init__(
        self,
        policy: Policy,
        baseline: Policy | None,
        loop: Loop,
        optimum: bool = False,
        bar: bool = False,
        parameters: Values = None,
        disturbance: str | None = None,
        settings: VerifySettings = _DEFAULTS,
    ) -> None:
        self.policy, self.problem, self.loop = policy, policy.problem, loop
        given = values_of(self.problem.parameters, parameters)
        self.played = _kinds_to_play(self.problem, disturbance)
        if optimum:
            check_optimum(self.problem, given)
        laws = [policy, baseline] if baseline else [policy]
        total = self._expected_work(len(laws), optimum, settings)
        with progress(f"Verifying {self.problem.name}", total, bar) as work:
            starts = choose_starts(policy, loop, parameters, settings, work)
            proof = self._prove(parameters, starts.infeasible_points, settings.proof, work)
            points = proof.counterexamples
            within = self.problem.in_start_region(points[:, : len(self.problem.states)])
            self.starts = starts.with_counterexamples(points[within])
            simulators = _compile(laws, settings, work)
            self.runs = self._run(simulators[0], "this policy", work)
            self.proof = proof.with_runs(self.runs)
            self.baseline_runs = self._run(simulators[1], "min-norm", work) if baseline else []
            self.causes = self._find_causes(simulators[::-1], work)
            self.optima = self._find_optima(work) if optimum else {}
            work.stage("done")

    def _expected_work(self, laws: int, optimum: bool, settings: VerifySettings) -> int:
        own, search = len(self.problem.starts), settings.search
        starts = own + settings.sampled_starts + search.tight_starts + search.edge_starts
        starts += 0 if self.problem.start_region is None else settings.sampled_starts
        optima = (own or settings.shown_starts) if optimum else 0
        return _PROOF + _SETUP + laws * len(self.played) * starts + _CAUSES + _OPTIMUM * optima

    def _prove(
        self, given: Values, suspects: np.ndarray, settings: ProofSettings, work: Progress
    ) -> Proof:
        """Most proofs end long before their budget does, and then the bar jumps ahead."""
        work.stage("proving")
        share = Budget(_PROOF, work.advance)
        unit = _PROOF / (settings.feasibility + settings.remedies)

        def report(spent: float) -> None:
            share.spend(min(spent * unit, share.left))

        proof = prove(self.problem, self.loop, given, suspects, settings, report)
        share.spend(share.left)
        return proof

    def _run(self, simulator: Simulator, name: str, work: Progress) -> list[Rollout]:
        work.stage(f"running {name}" + ("" if simulator.engine.compiled else ", slowly"))
        x, k, runs = self.starts.x, self.starts.k, []
        for kind in self.played:
            runs += simulator.run(
                x, loop=self.loop, tick=work.advance, parameters=k, disturbance=kind
            )
        return runs

    def _find_causes(self, simulators: Sequence[Simulator], work: Progress) -> list[str]:
        """A start that failed under a disturbance counts as saved only under the worst one."""
        work.stage("looking into failures")
        calm = [run for run in self.failures if run.disturbance == "none"]
        disturbed = [run for run in self.failures if run.disturbance != "none"]
        found: dict[Rollout, str] = {}
        for runs, kind in (calm, "none"), (disturbed, "worst"):
            if runs:
                x, k = [run.x[0] for run in runs], [run.k[0] for run in runs]
                found.update(zip(runs, causes(simulators, x, k, kind).tolist()))
        work.advance(_CAUSES)
        return [found[run] for run in self.failures]

    def _find_optima(self, work: Progress) -> dict[int, float | None]:
        work.stage("the open-loop optimum")
        solver, optima = Optimum(self.problem), {}
        for i in self.starts.shown:
            if self.runs[i].at_defaults:
                guesses = [runs[i] for runs in (self.runs, self.baseline_runs) if runs]
                optima[i] = solver.cost(guesses)
            work.advance(_OPTIMUM)
        return optima

    def runs_from(self, start: int) -> list[Rollout]:
        """From the start with that index, one under each kind of disturbance that was played."""
        return self.runs[start :: len(self.starts.x)]

    @cached_property
    def failures(self) -> list[Rollout]:
        """The runs that did not safely do their task, the least h first; `causes` follows suit."""
        failed = [run for run in self.runs if not run.good]
        return sorted(failed, key=lambda run: (run.safe, run.least_h.min(initial=math.inf)))

    @property
    def passed(self) -> bool:
        return not self.failures

    @cached_property
    def failure_rate(self) -> FailureRate | None:
        """Of the `start_region`, if there is one."""
        chosen = self.starts.independent
        failed = sum(not all(run.good for run in self.runs_from(i)) for i in chosen)
        return FailureRate(len(chosen), failed, self.starts.guaranteed_share) if chosen else None

    @cached_property
    def least_h(self) -> np.ndarray:
        """Per barrier function, over every run."""
        return np.min([run.least_h for run in self.runs], axis=0)

    @cached_property
    def margins_used(self) -> dict[str, float]:
        """For each barrier with a margin, the most of it taken by a run that began guaranteed."""
        runs = [run for run in self.runs if run.guaranteed]
        lowest = np.min([run.least_h for run in runs], axis=0)
        least = zip(self.problem.barriers, self.problem.least_by_barrier(lowest))
        shares = {barrier.name: barrier.margin_used(float(h)) for barrier, h in least}
        return {name: share for name, share in shares.items() if share is not None}

    @cached_property
    def input_peaks(self) -> dict[str, float | None]:
        """Each input's value of greatest size, over every run."""
        ends = np.vstack([run.input_range for run in self.runs]).T
        peaks = (max(row[np.isfinite(row)], key=abs, default=math.nan) for row in ends)
        return dict(zip(self.problem.inputs, map(_finite, peaks)))

    @cached_property
    def held_off(self) -> dict[str, float]:
        """For each state that a lasting disturbance kept from the goal, by how much at most."""
        offsets = np.max([run.held_off * run.good for run in self.runs], axis=0)
        return {name: size for name, size in zip(self.problem.states, offsets.tolist()) if size > 0}

    @cached_property
    def ratios(self) -> list[float]:
        """Cost over min-norm's, from the starts where both safely do the task undisturbed.

        The searched starts are left out, since they are not typical.
        """
        typical = len(self.problem.starts) + self.starts.sampled
        return [
            ours.cost / theirs.cost
            for ours, theirs in zip(self.runs[:typical], self.baseline_runs)
            if ours.good and theirs.good and theirs.cost > 0
        ]

    def as_dict(self) -> dict[str, Any]:
        """The figures for `--json`. None stands for one that does not exist."""
        names = [barrier.name for barrier in self.problem.barriers]
        least = self.problem.least_by_barrier(self.least_h)
        return {
            "passed": self.passed,
            "proof": statement.figures(self.proof),
            "problem": self.problem.name,
            "method": self.policy.method,
            "rate": self.loop.rate,
            "delay": self.loop.delay,
            "noise": np.array(self.loop.noise).tolist(),
            "disturbances": list(self.played),
            "held_off": self.held_off,
            "runs": len(self.runs),
            "searched_runs": (self.starts.searched + self.starts.refuting) * len(self.played),
            "start_region": self.failure_rate.as_dict() if self.failure_rate else None,
            "violations": sum(not run.safe for run in self.runs),
            "least_h": _finite(self.least_h.min(initial=math.inf)),
            "least_h_by_barrier": dict(zip(names, map(_finite, least))),
            "margin_used_by_barrier": {k: _finite(v) for k, v in self.margins_used.items()},
            "input_peaks": self.input_peaks,
            "arrived_share": self._arrived_share(self.runs),
            "min_norm_arrived_share": self._arrived_share(self.baseline_runs),
            "cost_over_min_norm": float(np.mean(self.ratios)) if self.ratios else None,
            "infeasible_share": self.starts.infeasible_share,
            "infeasible_runs": sum(run.infeasible for run in self.runs),
            "infeasible_states": self.starts.infeasible_states[:_LISTED_STATES].tolist(),
            "chattering_runs": sum(run.chattered for run in self.runs),
            "cut_off_runs": sum(run.outcome == "cut off" for run in self.runs),
            "too_short_runs": sum(run.result == "too short" for run in self.runs),
            "causes": {cause: self.causes.count(cause) for cause in CAUSES},
            "starts": [self._figures_of_start(i) for i in self.starts.shown],
            "failures": [
                {**_start(run), "result": run.result, "cause": cause}
                for run, cause in zip(self.failures, self.causes)
            ],
        }

    def _arrived_share(self, runs: list[Rollout]) -> float | None:
        if not runs or not self.problem.task.has_goal:
            return None
        return float(np.mean([run.arrived for run in runs]))

    def _figures_of_start(self, i: int) -> dict[str, Any]:
        run, other = self.runs[i], self.baseline_runs[i] if self.baseline_runs else None
        return {
            **_start(run),
            "result": run.result,
            "least_h": _finite(run.least_h.min(initial=math.inf)),
            "cost": _cost(run),
            "min_norm_result": other.result if other else None,
            "min_norm_cost": _cost(other) if other else None,
            "optimum": self.optima.get(i),
        }


def _kinds_to_play(problem: ControlProblem, asked: str | None) -> tuple[str, ...]:
    if asked is None:
        return KINDS if problem.disturbances else ("none",)
    check_kind(problem, asked)
    return ("none",) if asked == "none" else ("none", asked)


def _compile(laws: list[Policy], settings: VerifySettings, work: Progress) -> list[Simulator]:
    work.stage("compiling")
    simulators: list[Simulator] = [
        LookAheadSimulator(law.value_function, settings.steps) for law in laws
    ]
    if fault := simulators[0].engine.fault:
        cause = f"{fault}, so the runs are interpreted"
        warnings.warn(f"{cause}, and take tens of times as long", stacklevel=4)
    work.advance(_SETUP)
    return simulators


def _start(run: Rollout) -> dict[str, Any]:
    values = {p.name: value for p, value in zip(run.problem.parameters, run.k[0].tolist())}
    played = {} if run.disturbance == "none" else {"disturbance": run.disturbance}
    return {"start": run.x[0].tolist(), **({"parameters": values} if values else {}), **played}


def _cost(run: Rollout) -> float | None:
    return _finite(run.cost) if run.outcome in ("arrived", "ended") else None


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
