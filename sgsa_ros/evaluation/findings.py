"""A verdict in words, shared by the terminal and the report: facts, a table, and advice."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from sgsa_ros.evaluation.verdict import Verdict

CAVEAT = "This samples the closed loop of the model. It does not prove safety."
_OVERSHOOT = 0.1  # of the domain's width


def headline(verdict: Verdict) -> str:
    total = len(verdict.runs)
    if verdict.passed:
        return f"PASS: all {total} runs stayed safe and arrived"
    counts = Counter(run.result for run in verdict.failures)
    words = {"unsafe": "crossed a barrier", "cut off": "were cut off by their budget of steps"}
    parts = [f"{count} {words.get(result, result)}" for result, count in counts.items()]
    return f"FAIL: of {total} runs, {', '.join(parts)}"


def facts(verdict: Verdict) -> dict[str, str]:
    problem, figures = verdict.problem, verdict.as_dict()
    own, shares = len(problem.starts), (figures["arrived_share"], figures["min_norm_arrived_share"])
    lines = {
        "loop": str(verdict.loop),
        "runs": f"{own} from the file's starts, {len(verdict.runs) - own} from sampled safe states",
        "least h": "there is no barrier",
        "arrived": "{:.1%} (min-norm: {:.1%})".format(*shares),
        "cost": "no start from which both this policy and min-norm arrive safely",
        "infeasible": f"at {verdict.infeasible_share:.2%} of the sampled safe states, "
        f"and in {figures['infeasible_runs']} runs",
    }
    if problem.barriers:
        nearest = problem.barriers[int(verdict.least_h.argmin())]
        lines["least h"] = f"{verdict.least_h.min():.4g} ({nearest.name})"
        if verdict.least_h.min() < 0 and all(run.safe for run in verdict.runs):
            lines["least h"] += ", which is zero to within the integrator's error"
    if ratios := verdict.ratios:
        spread = f"from {min(ratios):.3f} to {max(ratios):.3f}"
        lines["cost"] = f"{figures['cost_over_min_norm']:.3f} of min-norm's on average, {spread}"
    if len(states := verdict.infeasible_states):
        spans = zip(problem.states, states.min(axis=0), states.max(axis=0))
        lines["infeasible at"] = ", ".join(f"{x} in {vector(ends)}" for x, *ends in spans)
    if verdict.failures:
        worst = verdict.failures[0]
        lines["worst start"] = f"{vector(worst.x[0])} ({worst.result})"
    return lines


def table(verdict: Verdict) -> list[list[str]]:
    """A heading row, then one row per start."""
    rows = [["start", "result", "least h", "cost", "min-norm", "optimum", "over optimum"]]
    for row in verdict.as_dict()["starts"]:
        cost, best = row["cost"], row["optimum"]
        safely = row["min_norm_result"] == "arrived"
        other = _number(row["min_norm_cost"]) if safely else row["min_norm_result"]
        over = f"{cost / best:.4f}" if cost and best else "-"
        figures = [_number(row["least_h"], 3), _number(cost), other, _number(best), over]
        rows.append([vector(row["start"]), row["result"], *figures])
    return rows if verdict.optima else [row[:-2] for row in rows]


def advice(verdict: Verdict) -> list[str]:
    problem, loop = verdict.problem, verdict.loop
    lines = _on_violations(verdict) + _on_arrival(verdict) + _on_domain(verdict)
    if verdict.infeasible_share or any(run.infeasible for run in verdict.runs):
        lines.append(
            "At some states no input within the limits meets every barrier condition. Use lower "
            "gains (alpha), so that braking starts earlier, or wider input_limits; or keep the "
            "robot out of those states."
        )
    if loop.rate is None:
        lines.append(
            "A real loop holds each command and acts late. Run this again with your own --rate, "
            f"--delay and --noise; the controller's default rate is {problem.rate:g} Hz."
        )
    elif loop.rate < problem.largest_gain:
        gain = f"{problem.largest_gain:g}"
        lines.append(f"The controller refuses a rate below the largest barrier gain, {gain}.")
    return lines


def _on_violations(verdict: Verdict) -> list[str]:
    problem, loop, lines = verdict.problem, verdict.loop, []
    crossed = []
    for run in verdict.failures:
        if not run.safe and not problem.model.guaranteed(run.x[0]):
            cause = "is unsafe, or too fast towards a barrier, so nothing is guaranteed from it"
            lines.append(f"The start {vector(run.x[0])} {cause}.")
        elif not run.safe and (loop.rate is not None or not run.infeasible):
            crossed.append(run)
    if not crossed:
        return lines
    remedies = ["a lower gain (alpha)", "a margin larger than that dip"]
    if loop.rate is not None:
        present = [name for name in ("noise", "delay") if np.any(getattr(loop, name))]
        remedies = ["a higher rate", *(f"less {name}" for name in present), *remedies]
    for i, barrier in enumerate(problem.barriers):
        if (least := min(run.least_h[i] for run in crossed)) < 0:
            lines.append(
                f"'{barrier.name}' fell to h = {least:.3g}. "
                f"Use {', '.join(remedies[:-1])}, or {remedies[-1]}."
            )
    return lines


def _on_arrival(verdict: Verdict) -> list[str]:
    outcomes, loop = {run.outcome for run in verdict.runs} - {"arrived"}, verdict.loop
    lines = []
    if outcomes and loop.rate is not None:
        lines.append(
            "Some runs do not settle at the goal. If they do with no options, the loop is too slow "
            "or noisy: use a higher rate, less delay or noise, or charge the inputs more."
        )
    if "stalled" in outcomes and verdict.policy.method != "refined":
        lines.append("Some runs stall. The method 'refined' finds its way round obstacles.")
    elif "stalled" in outcomes:
        lines.append(
            "Some runs stall. Check that the goal can be reached from there and that the domain "
            "leaves room for the way round; then raise training.cells."
        )
    if "diverged" in outcomes:
        lines.append("Some runs diverge. Check that the input limits can hold the whole domain.")
    return lines


def _on_domain(verdict: Verdict) -> list[str]:
    problem = verdict.problem
    runs = [run for run in verdict.runs[: len(problem.starts)] if run.arrived]
    x = np.vstack([problem.goal, *(run.x for run in runs)])
    beyond = np.abs(x - x.clip(*problem.domain.T)).max(axis=0) > _OVERSHOOT * problem.widths
    spans = [
        f"{name} in {vector([values.min(), values.max()])}"
        for name, values, left in zip(problem.states, x.T, beyond)
        if left
    ]
    text = (
        f"Runs from the file's starts leave the domain, with {', '.join(spans)}. The barriers hold "
        "out there, but the cost is not trained: widen the domain."
    )
    return [text] if spans else []


def vector(values: Iterable[float]) -> str:
    return "[" + ", ".join(f"{value:.4g}" for value in values) + "]"


def _number(value: float | None, digits: int = 6) -> str:
    return "-" if value is None else f"{value:.{digits}g}"
