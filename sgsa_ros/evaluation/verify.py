"""What `sgsa verify` measures: closed-loop runs of a policy, beside min-norm's."""

import math
import warnings
from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from sgsa_ros.evaluation.causes import CAUSES, causes
from sgsa_ros.evaluation.open_loop import Optimum, check_optimum
from sgsa_ros.evaluation.progress import progress
from sgsa_ros.evaluation.sampling import infeasible, sample_starts, with_parameters
from sgsa_ros.evaluation.simulation.look_ahead import LookAheadSimulator
from sgsa_ros.evaluation.simulation.loop import Loop
from sgsa_ros.evaluation.simulation.rollout import Rollout, Simulator
from sgsa_ros.evaluation.spikes import spiking_states
from sgsa_ros.evaluation.worst_states import worst_starts
from sgsa_ros.policy import Policy
from sgsa_ros.problem.adversary import KINDS, check_kind
from sgsa_ros.problem.parameters.definition import Values, values_of

_SAMPLES = 128
_STATES = 8192  # at which feasibility alone is tested
_SHOWN = 4  # sampled starts in the table, when the file names none

# Shares of the progress bar, in runs.
_SETUP, _CAUSES, _OPTIMUM = 60, 40, 40
_SEARCHED = 48  # about so many starts come from the search


class Verdict:
    """`runs` start with the file's own starts, and end with the `searched` ones from the search for
    the worst states. `shown` indexes those in the table.

    Each start is run under each of the `played` kinds of disturbance in turn, "none" first.
    A task with no LQR has no min-norm `baseline`, and then `baseline_runs` is empty.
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
    ) -> None:
        self.policy, self.problem, self.loop = policy, policy.problem, loop
        problem, laws = policy.problem, [law for law in (policy, baseline) if law]
        given = values_of(problem.parameters, parameters)
        self.played = KINDS if problem.disturbances else KINDS[:1]
        if disturbance is not None:
            check_kind(problem, disturbance)
            self.played = tuple(dict.fromkeys(["none", disturbance]))
        if optimum:
            check_optimum(problem, given)
        own = len(problem.starts)
        total = _SETUP + len(laws) * len(self.played) * (own + _SAMPLES + _SEARCHED) + _CAUSES
        total += _OPTIMUM * (own or _SHOWN) if optimum else 0
        with progress(f"Verifying {problem.name}", total, bar) as work:
            work.stage("sampling")
            states, k = with_parameters(problem, problem.sample(_STATES, seed=2), parameters, 2)
            suspects = np.c_[states, k][infeasible(policy, states, k if given else None)]
            self.infeasible_share = len(suspects) / len(states)
            self.spiking = spiking_states(problem)
            sampled = sample_starts(problem, _SAMPLES - len(self.spiking), 2, every_barrier=True)
            sampled, k = with_parameters(problem, sampled, parameters, seed=2)
            starts = np.vstack([problem.starts, *self.spiking.values(), sampled])
            k = np.vstack([np.tile(given, (len(starts) - len(k), 1)), k])
            self.shown = list(range(own) or range(len(starts))[-_SHOWN:])
            work.stage("searching for the worst states")
            worst, failing = worst_starts(policy, loop, parameters, suspects, seed=2)
            n, self.sampled, self.searched = len(problem.states), len(starts) - own, len(worst)
            self.infeasible_states = np.vstack([worst[failing], suspects])[:, :n]
            starts, k = np.vstack([starts, worst[:, :n]]), np.vstack([k, worst[:, n:]])
            work.stage("compiling")
            simulators = [LookAheadSimulator(law.value_function) for law in laws]
            if fault := simulators[0].engine.fault:
                cause = f"{fault}, so the runs are interpreted"
                warnings.warn(f"{cause}, and take tens of times as long", stacklevel=3)
            work.advance(_SETUP)
            runs: list[list[Rollout]] = []
            for simulator, name in zip(simulators, ("this policy", "min-norm")):
                work.stage(f"running {name}" + ("" if simulator.engine.compiled else ", slowly"))
                follow = partial(simulator.run, starts, loop=loop, tick=work.advance, parameters=k)
                runs.append([run for kind in self.played for run in follow(disturbance=kind)])
            self.runs, self.baseline_runs = runs[0], runs[1] if baseline else []
            work.stage("looking into failures")
            self.causes = self._causes(simulators[::-1])
            work.advance(_CAUSES)
            self.optima: dict[int, float | None] = {}
            if optimum:
                work.stage("the open-loop optimum")
                solver = Optimum(problem)
                for i in self.shown:
                    if self.runs[i].at_defaults:
                        self.optima[i] = solver.cost([each[i] for each in runs])
                    work.advance(_OPTIMUM)
            work.stage("done")

    def _causes(self, simulators: Sequence[Simulator]) -> list[str]:
        """A start that failed under a disturbance counts as saved only under the worst one."""
        found: dict[Rollout, str] = {}
        for kind in KINDS[:2]:
            runs = [r for r in self.failures if (r.disturbance == "none") == (kind == "none")]
            starts, k = [run.x[0] for run in runs], [run.k[0] for run in runs]
            found.update(zip(runs, causes(simulators, starts, k, kind).tolist() if runs else ()))
        return [found[run] for run in self.failures]

    @cached_property
    def failures(self) -> list[Rollout]:
        """The runs that did not safely do their task, the least h first; `causes` follows suit."""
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
    def margins_used(self) -> dict[str, float]:
        """For each barrier with a margin, the most of it taken by a run that began guaranteed."""
        runs = [run for run in self.runs if run.guaranteed]
        least = zip(self.problem.barriers, np.min([run.least_h for run in runs], axis=0))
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
        typical = len(self.problem.starts) + self.sampled
        return [
            ours.cost / theirs.cost
            for ours, theirs in zip(self.runs[:typical], self.baseline_runs)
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
            "noise": np.array(self.loop.noise).tolist(),
            "disturbances": list(self.played),
            "held_off": self.held_off,
            "runs": len(self.runs),
            "searched_runs": self.searched * len(self.played),
            "violations": sum(not run.safe for run in self.runs),
            "least_h": _finite(self.least_h.min(initial=math.inf)),
            "least_h_by_barrier": dict(zip(names, map(_finite, self.least_h))),
            "margin_used_by_barrier": {k: _finite(v) for k, v in self.margins_used.items()},
            "input_peaks": self.input_peaks,
            "arrived_share": self._arrived_share(self.runs),
            "min_norm_arrived_share": self._arrived_share(self.baseline_runs),
            "cost_over_min_norm": float(np.mean(self.ratios)) if self.ratios else None,
            "infeasible_share": self.infeasible_share,
            "infeasible_runs": sum(run.infeasible for run in self.runs),
            "infeasible_states": self.infeasible_states[:10].tolist(),
            "chattering_runs": sum(run.chattered for run in self.runs),
            "cut_off_runs": sum(run.outcome == "cut off" for run in self.runs),
            "too_short_runs": sum(run.result == "too short" for run in self.runs),
            "causes": {cause: self.causes.count(cause) for cause in CAUSES},
            "starts": [self._row(i) for i in self.shown],
            "failures": [
                {**_start(run), "result": run.result, "cause": cause}
                for run, cause in zip(self.failures, self.causes)
            ],
        }

    def _arrived_share(self, runs: list[Rollout]) -> float | None:
        ends = runs and self.problem.task.ends
        return float(np.mean([run.arrived for run in runs])) if ends else None

    def _row(self, i: int) -> dict[str, Any]:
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


def _start(run: Rollout) -> dict[str, Any]:
    values = {p.name: value for p, value in zip(run.problem.parameters, run.k[0].tolist())}
    played = {} if run.disturbance == "none" else {"disturbance": run.disturbance}
    return {"start": run.x[0].tolist(), **({"parameters": values} if values else {}), **played}


def _cost(run: Rollout) -> float | None:
    return _finite(run.cost) if run.outcome in ("arrived", "ended") else None


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
