"""What `sgsa verify` measures: sampled closed-loop runs of a policy, beside min-norm's."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from sgsa_ros.evaluation.optimum import Optimum
from sgsa_ros.evaluation.rollout import Loop, Rollout, Simulator
from sgsa_ros.evaluation.sampling import infeasible, sample_starts
from sgsa_ros.policy import Policy

_SAMPLES = 128
_STATES = 8192  # at which feasibility alone is tested
_SHOWN = 4  # sampled starts in the table, when the file names none


class Verdict:
    """`runs` start with the file's own starts; `shown` indexes those in the table."""

    def __init__(self, policy: Policy, baseline: Policy, loop: Loop, optimum: bool = False) -> None:
        problem = policy.problem
        loop.check(problem)
        solver = Optimum(problem) if optimum else None
        self.policy, self.problem, self.loop = policy, problem, loop
        starts = np.vstack([problem.starts, sample_starts(baseline, _SAMPLES, seed=2)])
        self.runs, self.baseline_runs = (
            Simulator(law.value_function).run(starts, loop=loop) for law in (policy, baseline)
        )
        self.shown = list(range(len(problem.starts)) or range(len(starts))[-_SHOWN:])
        self.optima = {
            i: solver.cost([self.runs[i], self.baseline_runs[i]]) for i in self.shown if solver
        }
        states = problem.sample(_STATES, seed=2)
        self.infeasible_states = states[infeasible(policy, states)]
        self.infeasible_share = len(self.infeasible_states) / len(states)

    @cached_property
    def failures(self) -> list[Rollout]:
        """The runs that were unsafe or did not arrive, the least h first."""
        failed = [run for run in self.runs if not run.good]
        return sorted(failed, key=lambda run: (run.safe, run.least_h.min(initial=math.inf)))

    @property
    def passed(self) -> bool:
        return not self.failures

    @cached_property
    def least_h(self) -> np.ndarray:
        """Per barrier, over every run."""
        return np.min([run.least_h for run in self.runs], axis=0)

    @cached_property
    def ratios(self) -> list[float]:
        """Cost over min-norm's, from the starts where both arrive safely."""
        return [
            ours.cost / theirs.cost
            for ours, theirs in zip(self.runs, self.baseline_runs)
            if ours.good and theirs.good and theirs.cost > 0
        ]

    def as_dict(self) -> dict[str, Any]:
        """The figures for `--json`. None stands for one that does not exist."""
        names = [barrier.name for barrier in self.problem.barriers]
        return {
            "passed": self.passed,
            "problem": self.problem.name,
            "method": self.policy.method,
            "rate": self.loop.rate,
            "delay": self.loop.delay,
            "noise": self.loop.noise,
            "runs": len(self.runs),
            "violations": sum(not run.safe for run in self.runs),
            "least_h": _finite(self.least_h.min(initial=math.inf)),
            "least_h_by_barrier": dict(zip(names, map(_finite, self.least_h))),
            "arrived_share": float(np.mean([run.arrived for run in self.runs])),
            "min_norm_arrived_share": float(np.mean([run.arrived for run in self.baseline_runs])),
            "cost_over_min_norm": float(np.mean(self.ratios)) if self.ratios else None,
            "infeasible_share": self.infeasible_share,
            "infeasible_runs": sum(run.infeasible for run in self.runs),
            "infeasible_states": self.infeasible_states[:10].tolist(),
            "starts": [self._row(i) for i in self.shown],
            "failures": [{"start": r.x[0].tolist(), "result": r.result} for r in self.failures],
        }

    def _row(self, i: int) -> dict[str, Any]:
        run, other = self.runs[i], self.baseline_runs[i]
        return {
            "start": run.x[0].tolist(),
            "result": run.result,
            "least_h": _finite(run.least_h.min(initial=math.inf)),
            "cost": run.cost if run.arrived else None,
            "min_norm_result": other.result,
            "min_norm_cost": other.cost if other.arrived else None,
            "optimum": self.optima.get(i),
        }


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
