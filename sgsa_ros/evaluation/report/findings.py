"""A verdict in words, shared by the terminal and the report: a headline, facts and a table."""

import itertools
from collections import Counter
from collections.abc import Iterable

import numpy as np

from sgsa_ros.evaluation.simulation.rollout import Rollout
from sgsa_ros.evaluation.verify import Verdict
from sgsa_ros.problem.barriers import MUCH_OF_A_MARGIN

CAVEAT = "Sampling the closed loop of the model does not prove safety. The proof is reported apart."
_RESULTS = {
    "unsafe": "crossed a barrier",
    "spiked": "had an input spike",
    "cut off": "were cut off by their budget of steps",
    "too short": "were too short, with a barrier still closing in",
}
_CAUSES = "{doomed} doomed (no controller can save them), {lost} lost (one can), {unknown} unknown"


def headline(verdict: Verdict) -> str:
    total = len(verdict.runs)
    if verdict.passed:
        text = f"PASS: all {total} runs stayed safe"
        text += " and arrived" if verdict.problem.task.has_goal else ""
        text += ", some only once the disturbance had stopped" if verdict.held_off else ""
        text += ", but used much of a margin" if much_used(verdict) else ""
        return text + ("; yet no state is guaranteed" if verdict.problem.no_guarantee else "")
    counts = Counter(run.result for run in verdict.failures)
    parts = [f"{count} {_RESULTS.get(result, result)}" for result, count in counts.items()]
    return f"FAIL: of {total} runs, {', '.join(parts)}"


def much_used(verdict: Verdict) -> list[str]:
    """The barriers whose margins draw a warning."""
    return [name for name, used in verdict.margins_used.items() if used > MUCH_OF_A_MARGIN]


def facts(verdict: Verdict) -> dict[str, str]:
    problem, figures, own = verdict.problem, verdict.as_dict(), len(verdict.problem.starts)
    sampled, searched = verdict.starts.sampled, verdict.starts.searched
    refuting = verdict.starts.refuting
    peaks = verdict.input_peaks.items()
    found = f"{searched} from a search for the worst states, " if searched else ""
    found += f"{refuting} from the proof's counterexamples, " if refuting else ""
    lines = {
        "loop": str(verdict.loop),
        "proof": verdict.proof.status,
        "runs": f"{own} from the file's starts, {found}{sampled} from sampled safe states",
        "start region": str(verdict.failure_rate or ""),
        "disturbance": f"each with {', '.join(verdict.played)}" if problem.disturbances else "",
        "held off": ", ".join(f"{name} by {size:.3g}" for name, size in verdict.held_off.items()),
        "parameters": _parameters(verdict),
        "least h": _least_h(verdict),
        "margin used": ", ".join(f"{v:.0%} ({k})" for k, v in verdict.margins_used.items()),
        "peak inputs": ", ".join(f"{name} = {_number(peak, 4)}" for name, peak in peaks),
        "arrived": _arrivals(verdict),
        "cost": _costs(verdict),
        "infeasible": f"at {verdict.starts.infeasible_share:.2%} of the sampled safe states, "
        f"and in {figures['infeasible_runs']} runs",
    }
    if len(states := verdict.starts.infeasible_states):
        spans = zip(problem.states, states.min(axis=0), states.max(axis=0))
        lines["infeasible at"] = ", ".join(f"{x} in {vector(ends)}" for x, *ends in spans)
    for name, key in ("chattered", "chattering_runs"), ("cut off", "cut_off_runs"):
        lines[name] = f"{figures[key]} of the runs" if figures[key] else ""
    if verdict.failures:
        worst = verdict.failures[0]
        lines["failed starts"] = _CAUSES.format(**figures["causes"])
        lines["worst start"] = f"{start(worst)} ({worst.result}, {verdict.causes[0]})"
    return {name: text for name, text in lines.items() if text}


def _parameters(verdict: Verdict) -> str:
    values = np.array([run.k[0] for run in verdict.runs]).T
    return ", ".join(
        f"{p.name} in {vector([k.min(), k.max()])}" if np.ptp(k) else f"{p.name} = {k[0]:.4g}"
        for p, k in zip(verdict.problem.parameters, values)
    )


def _least_h(verdict: Verdict) -> str:
    if not verdict.problem.barrier_functions:
        return "there is no barrier"
    # One barrier's rounding may be deeper than another's crossing, since each h has its own scale.
    crossed = np.any([run.crossed for run in verdict.runs], axis=0)
    b = int(np.lexsort([verdict.least_h, ~crossed])[0])
    text = f"{verdict.least_h[b]:.4g} ({verdict.problem.barrier_functions[b].name})"
    forgiven = verdict.least_h[b] < 0 and not crossed[b]
    return text + (", which is zero to within the integrator's error" if forgiven else "")


def _arrivals(verdict: Verdict) -> str:
    def share(runs: list[Rollout]) -> str:
        arrived, safely = np.mean([(run.arrived, run.good) for run in runs], axis=0)
        return f"{arrived:.1%}" + ("" if safely == arrived else f", but only {safely:.1%} safely")

    if not verdict.problem.task.has_goal:
        return "the task has no end"
    theirs = f" (min-norm: {share(verdict.baseline_runs)})" if verdict.baseline_runs else ""
    return share(verdict.runs) + theirs


def _costs(verdict: Verdict) -> str:
    if not verdict.baseline_runs:
        return "there is no LQR, so no min-norm to compare with; --optimum gives a yardstick"
    if not (ratios := verdict.ratios):
        return "no start from which both this policy and min-norm succeed"
    spread = f"from {min(ratios):.3f} to {max(ratios):.3f}"
    return f"{np.mean(ratios):.3f} of min-norm's on average, {spread}"


def table(verdict: Verdict) -> list[list[str]]:
    """A heading row, then one row per start."""
    rows = [["start", "result", "least h", "cost", "min-norm", "optimum", "over optimum"]]
    for i, row in zip(verdict.starts.shown, verdict.as_dict()["starts"]):
        cost, best = row["cost"], row["optimum"]
        safely = row["min_norm_result"] in ("arrived", "ended", None)
        other = _number(row["min_norm_cost"]) if safely else row["min_norm_result"]
        over = f"{cost / best:.4f}" if cost and best else "-"
        figures = [_number(row["least_h"], 3), _number(cost), other, _number(best), over]
        rows.append([start(verdict.runs[i]), row["result"], *figures])
    kept = [True] * 4 + [bool(verdict.baseline_runs)] + [bool(verdict.optima)] * 2
    return [list(itertools.compress(row, kept)) for row in rows]


def start(run: Rollout) -> str:
    """Its first state, with each parameter that was not at its default, and any disturbance."""
    pairs = zip(run.problem.parameters, run.k[0])
    moved = ", ".join(f"{p.name} = {value:.4g}" for p, value in pairs if value != p.default)
    played = "" if run.disturbance == "none" else f" under the {run.disturbance} disturbance"
    return vector(run.x[0]) + (f" with {moved}" if moved else "") + played


def vector(values: Iterable[float]) -> str:
    return "[" + ", ".join(f"{value:.4g}" for value in values) + "]"


def _number(value: float | None, digits: int = 6) -> str:
    return "-" if value is None else f"{value:.{digits}g}"
