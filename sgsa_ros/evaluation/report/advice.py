"""What to change, given a verdict."""

import numpy as np

from sgsa_ros.evaluation.report.findings import much_used, start, vector
from sgsa_ros.evaluation.spikes import describe
from sgsa_ros.evaluation.verify import Verdict
from sgsa_ros.problem import Problem
from sgsa_ros.problem.control_problem import OUTSIDE_START_REGION
from sgsa_ros.problem.safe_set import MOST_STATES, closed_faces

_OVERSHOOT = 0.1  # of the domain's width: a run that leaves it by less draws no advice. Tuned.


def advice(verdict: Verdict) -> list[str]:
    """Paragraphs for the user, with those on safety first."""
    problem, loop = verdict.problem, verdict.loop
    lines = _on_violations(verdict) + _on_spikes(verdict) + _on_arrival(verdict)
    lines += _on_short_runs(verdict) + _on_causes(verdict) + _on_margins(verdict)
    lines += _on_domain(verdict) + _on_feasibility(verdict)
    outside = problem.starts[~problem.in_start_region(problem.starts)]
    lines += [f"The start {vector(x)} {OUTSIDE_START_REGION}." for x in outside]
    if verdict.held_off:
        sizes = ", ".join(f"{name} by {size:.3g}" for name, size in verdict.held_off.items())
        lines.append(
            f"While it lasts, a disturbance keeps runs from the goal: {sizes}. The law has no "
            "integral action; to come nearer, charge the states more, or set `attenuation`."
        )
    if missing := [i for i, cost in verdict.optima.items() if cost is None]:
        starts = ", ".join(vector(verdict.runs[i].x[0]) for i in missing)
        lines.append(f"The search for the open-loop optimum found no trajectory from {starts}.")
    if any(run.chattered for run in verdict.runs):
        lines.append(
            "Some runs chatter: the input or the dynamics switch faster than can be followed, so "
            "there each command was held for a period. Expect a rough input on the robot."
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


def _on_feasibility(verdict: Verdict) -> list[str]:
    problem, lines = verdict.problem, []
    computed = [f"'{barrier.name}'" for barrier in problem.barriers if barrier.computed]
    if verdict.starts.infeasible_share or any(run.infeasible for run in verdict.runs):
        text = "At some states no input within the limits meets every barrier condition. "
        if verdict.proof.feasibility.proved:
            text += "By the proof, they lie outside the guaranteed set or outside the domain."
        elif len(computed) == len(problem.barriers):
            text += (
                "That is usual on the edge of a computed set that has no proof, or past the edge."
            )
        else:
            text += (
                "Use lower gains (alpha), so that braking starts earlier, or wider input_limits; "
                "or keep the robot out of those states."
            )
            if _computable(problem):
                text += " Or leave out alpha, and training computes the safe set."
        lines.append(text)
    if problem.no_guarantee:
        lines.append(f"{problem.no_guarantee}.")
    faces = {
        face
        for b in range(len(problem.barrier_functions))
        for face in closed_faces(problem.arrays, b)
    }
    ends = (f"{problem.states[i]} = {problem.domain[i, side]:g}" for i, side in sorted(faces))
    if faces:
        lines.append(
            f"The safe set of {', '.join(computed)} counts all that lies past the domain at "
            f"{', '.join(ends)} as unsafe. If runs slow down there for no other reason, widen the "
            "domain, or give an alpha."
        )
    return lines


def _computable(problem: Problem) -> bool:
    limited = bool(np.isfinite(problem.input_limits).all())
    return len(problem.states) <= MOST_STATES and limited and not problem.guarded_parameters


def _on_violations(verdict: Verdict) -> list[str]:
    problem, loop, lines = verdict.problem, verdict.loop, []
    crossed = []
    for run in verdict.failures:
        if not run.safe and not run.guaranteed:
            cause = "is unsafe, or too fast towards a barrier, so nothing is guaranteed from it"
            lines.append(f"The start {start(run)} {cause}.")
        elif not run.safe and (loop.rate is not None or not run.infeasible):
            crossed.append(run)
    if not crossed:
        return lines
    of_loop = []
    if loop.rate is not None:
        present = [name for name in ("noise", "delay") if np.any(getattr(loop, name))]
        of_loop = ["a higher rate", *(f"less {name}" for name in present)]
    dips = np.min([np.where(run.crossed, run.least_h, 0.0) for run in crossed], axis=0)
    for barrier, least in zip(problem.barriers, problem.least_by_barrier(dips)):
        if least < 0:
            of_barrier = "a smaller domain" if barrier.computed else "a lower gain (alpha)"
            lines.append(
                f"'{barrier.name}' fell to h = {least:.3g}. "
                f"Use {', '.join([*of_loop, of_barrier])}, or a margin larger than that dip."
            )
    return lines


def _on_spikes(verdict: Verdict) -> list[str]:
    lines = [describe(name, state) for name, state in verdict.starts.spiking.items()]
    lines = [f"{line[0].upper()}{line[1:]}." for line in lines]
    spiked = [run.spikes for run in verdict.failures if run.result == "spiked"]
    for name in np.array(verdict.problem.inputs)[np.any(spiked, axis=0)] if spiked else []:
        lines.append(
            f"The input '{name}' spiked, to {verdict.input_peaks[name]:.3g}, and the run's safety "
            "may rest on that. Give it the input_limits that the robot has."
        )
    return lines


def _on_short_runs(verdict: Verdict) -> list[str]:
    short = [run for run in verdict.failures if run.result == "too short"]
    if not short:
        return []
    return [
        f"Some runs were too short, such as that from {start(short[0])}: a barrier was still "
        "closing in as far ahead as they could be followed. Start the obstacle nearer with "
        "--parameter, or widen the domain to hold the place where they meet."
    ]


def _on_causes(verdict: Verdict) -> list[str]:
    doomed = "No controller could save {}, such as {}: every input within the limits fails. "
    doomed += (
        "Keep the robot out of such states, and say so with `start_region`; or widen input_limits."
    )
    texts = {
        "doomed": doomed,
        "lost": "This policy and loop lose {} that can be saved, such as {}: min-norm, continuous "
        "feedback or braking from the outset does it.",
        "unknown": "For {}, such as {}, it is not known whether any controller could do better.",
    }
    lines = []
    for cause, text in texts.items():
        if count := verdict.causes.count(cause):
            example = verdict.failures[verdict.causes.index(cause)]
            starts = f"{count} failed start{'s' if count > 1 else ''}"
            lines.append(text.format(starts, start(example)))
    return lines


def _on_margins(verdict: Verdict) -> list[str]:
    return [
        f"Runs used {verdict.margins_used[name]:.0%} of the margin of '{name}'. Only h < 0 counts "
        "as a crossing, so the robot's size belongs in h, and only an allowance in margin. If it "
        "is in h already, use a higher rate, less delay, a lower gain (alpha) or a larger margin."
        for name in much_used(verdict)
    ]


def _on_arrival(verdict: Verdict) -> list[str]:
    problem, lines = verdict.problem, []
    pairs = zip(verdict.failures, verdict.causes)
    outcomes = {run.outcome for run, cause in pairs if cause != "doomed"} - {"arrived", "ended"}
    if outcomes and verdict.loop.rate is not None:
        lines.append(
            "Some runs do not finish. If they do with no options, the loop is too slow "
            "or noisy: use a higher rate, less delay or noise, or charge the inputs more."
        )
    if "stalled" in outcomes and verdict.policy.method != "refined":
        lines.append("Some runs stall. The method 'refined' finds its way round obstacles.")
    elif "stalled" in outcomes:
        bounded = not problem.space.periodic.all()
        room = " and that the domain leaves room for the way round" if bounded else ""
        lines.append(
            f"Some runs stall. Check that the goal can be reached from there{room}; then raise "
            "training.cells."
        )
    if "cut off" in outcomes:
        lines.append(
            "Some runs were cut off by their budget of steps: they circle, chatter or creep, and "
            "may or may not arrive in the end. sgsa_ros.simulate shows one."
        )
    if "diverged" in outcomes:
        lines.append("Some runs diverge. Check that the input limits can hold the whole domain.")
    return lines


def _on_domain(verdict: Verdict) -> list[str]:
    problem = verdict.problem
    runs = [run for run in verdict.runs[: len(problem.starts)] if run.good]
    x = np.vstack([problem.goal, *(run.x for run in runs if run.at_defaults)])
    beyond = np.abs(x - x.clip(*problem.domain.T)).max(axis=0) > _OVERSHOOT * problem.space.widths
    beyond[problem.space.periodic] = False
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
