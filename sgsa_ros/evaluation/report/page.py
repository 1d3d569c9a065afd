"""A verdict as one self-contained HTML page."""

import base64
from collections.abc import Iterable, Iterator, Sequence
from html import escape

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sgsa_ros.evaluation import plots
from sgsa_ros.evaluation.proof import statement
from sgsa_ros.evaluation.proof.prove import PROVED, REFUTED, UNDECIDED
from sgsa_ros.evaluation.report import findings
from sgsa_ros.evaluation.report.advice import advice
from sgsa_ros.evaluation.report.plane import Plane, planes, unbroken
from sgsa_ros.evaluation.simulation.rollout import Rollout
from sgsa_ros.evaluation.verify import Verdict
from sgsa_ros.problem import Problem
from sgsa_ros.problem.task import Setpoint, TargetSet

_MOST_PATHS = 8  # in one drawing; more would hide each other
_GOAL_NOTES: dict[type, str] = {
    TargetSet: ", and green is the goal set",
    Setpoint: ", and the star is the goal",
}
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2430; max-width: 62rem; margin: 2rem auto;
  padding: 0 1rem; background: white }
h2 { margin: 2rem 0 .4rem; font-size: 1.2rem }
.verdict { padding: .7rem 1rem; border-radius: .4rem; font-weight: 600; font-size: 1.15rem }
.pass { background: #e3f4e6; color: #17562a } .fail { background: #fde7e7; color: #8e1c1c }
.proof { padding: .7rem 1rem; border-radius: .4rem } .open { background: #fdf3d8; color: #664d00 }
.scroll, pre { overflow-x: auto } pre { background: #f4f6f8; padding: 1rem }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { text-align: left; padding: .25rem 1.4rem .25rem 0; border-bottom: 1px solid #dde2e8 }
img { max-width: 100% } .note { color: #55606e }
"""


def page(verdict: Verdict) -> str:
    problem, (heading, *rows) = verdict.problem, findings.table(verdict)
    facts = (
        f"<tr>{_cells('th', [k])}{_cells('td', [v])}" for k, v in findings.facts(verdict).items()
    )
    tips = advice(verdict)
    title = escape(f"{problem.name}: verification of the {verdict.policy.method} policy")
    featured = (
        verdict.runs.index(verdict.failures[0]) if verdict.failures else verdict.starts.shown[0]
    )
    parts = [
        '<!doctype html><html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{title}</title><style>{_STYLE}</style></head><body><h1>{title}</h1>",
        f'<p class="verdict {"pass" if verdict.passed else "fail"}">',
        f'{findings.headline(verdict)}</p><p class="note">{findings.CAVEAT}</p>',
        f"<table>{''.join(facts)}</table>",
        *_proof(verdict),
        f"<h2>Advice</h2><ul>{_cells('li', tips)}</ul>" if tips else "",
        f'<h2>Costs</h2><div class="scroll"><table><tr>{_cells("th", heading)}',
        *(f"<tr>{_cells('td', row)}" for row in rows),
        "</table></div>",
        _section("Trajectories", _scene_note(verdict), _trajectories(verdict, featured)),
        _section(
            "The worst run" if verdict.failures else "One run",
            f"From {findings.start(verdict.runs[featured])}."
            + (" Dotted lines are min-norm's." if verdict.baseline_runs else ""),
            _one_run(verdict, featured),
        ),
        _section("Training", f"Kept: {verdict.policy.record.get('kept')}.", _training(verdict)),
        f"<h2>Problem</h2><pre>{escape(problem.text)}</pre></body></html>\n",
    ]
    return "\n".join(parts)


def _proof(verdict: Verdict) -> Iterator[str]:
    proof = verdict.proof
    colour = {PROVED: "pass", REFUTED: "fail", UNDECIDED: "open"}[proof.status]
    yield f'<h2>Proof</h2><p class="proof {colour}">{escape(statement.statement(proof))}</p>'
    if remedies := statement.remedies(proof):
        yield f"<ul>{_cells('li', remedies)}</ul>"
    if runs := _refuting_runs(verdict):
        note = "Each cross is a counterexample, and its line is the run from there."
        if not all(run.at_defaults for run in runs):
            note += " The scene has the parameters at their defaults, and some of these do not."
        yield _section("Counterexamples", note, _counterexamples(verdict.problem, runs))


def _refuting_runs(verdict: Verdict) -> list[Rollout]:
    """Under the disturbance that does most harm, if one was played."""
    count, starts = verdict.starts.refuting, len(verdict.starts.x)
    if not count:
        return [verdict.proof.crossing] if verdict.proof.crossing else []
    from_each = (verdict.runs_from(i) for i in range(starts - count, starts))
    return [min(runs, key=lambda run: np.nan_to_num(run.least_h).min()) for runs in from_each]


def _counterexamples(problem: Problem, runs: list[Rollout]) -> Figure:
    sheet, (scene, clearance) = plots.figure(1, 2)
    plane = next(iter(planes(problem)), None)
    _scene(scene, problem, plane)
    for run in runs:
        _path(scene, plane, problem, run, plots.OURS)
        start = problem.space.wrap(run.x[0])
        across, up = start[list(plane.axes)] if plane else (0.0, start[0])
        scene.plot(across, up, "x", color=plots.UNSAFE, markersize=9, markeredgewidth=2, zorder=6)
        plots.draw_clearance(clearance, problem, run.t, problem.least_by_barrier(run.h))
    return sheet


def _scene(panel: Axes, problem: Problem, plane: Plane | None) -> None:
    if plane:
        plots.draw_scene(panel, plane, plots.RIM)
    else:
        plots.draw_line_scene(panel, problem)


def _path(panel: Axes, plane: Plane | None, problem: Problem, run: Rollout, colour: str) -> None:
    near = problem.distance(run.x) < 2  # a run that diverges would hide the rest
    near[0] = True
    plots.draw_path(panel, plane, *unbroken(problem, run.t[near], run.x[near]), colour)


def _cells(tag: str, texts: Iterable[str]) -> str:
    return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)


def _section(title: str, note: str, sheet: Figure) -> str:
    data = base64.b64encode(plots.png(sheet)).decode()
    image = f'<img alt="{title}" src="data:image/png;base64,{data}">'
    return f'<h2>{title}</h2><p class="note">{escape(note)}</p>{image}'


def _scene_note(verdict: Verdict) -> str:
    task, note = verdict.problem.task, "Dots are starts"
    note += _GOAL_NOTES.get(type(task), "")
    if verdict.problem.start_region is not None:
        note += ". The dotted box is the start region"
    if verdict.problem.parameters:
        note += ". Only runs with the parameters at their defaults are drawn"
    note += ". Red is unsafe"
    if len(planes(verdict.problem)) > 1:
        return f"{note} for some value of the states not shown: a path may pass over or under it."
    if verdict.baseline_runs:
        return f"{note}. Min-norm is the unconstrained controller behind a safety filter."
    return f"{note}."


def _both(verdict: Verdict, theirs: str, ours: str) -> list[tuple[list[Rollout], str]]:
    """Min-norm's runs, if it has any, and then the policy's, each with its style."""
    pairs = (verdict.baseline_runs, theirs), (verdict.runs, ours)
    return [(runs, style) for runs, style in pairs if runs]


def _trajectories(verdict: Verdict, featured: int) -> Figure:
    problem = verdict.problem
    views: Sequence = planes(problem) or [None]
    sheet, panels = plots.figure(1, len(views), 4.6)
    sheet.set_figwidth(max(sheet.get_figwidth(), 8))
    for panel, plane in zip(panels, views):
        _scene(panel, problem, plane)
        for runs, colour in _both(verdict, plots.FILTER, plots.OURS):
            for i in {*verdict.starts.shown[:_MOST_PATHS], featured}:
                if runs[i].at_defaults:
                    _path(panel, plane, problem, runs[i], colour)
    if verdict.baseline_runs:
        plots.legend(panels[0], {"this policy": plots.OURS, "min-norm": plots.FILTER})
    return sheet


def _one_run(verdict: Verdict, index: int) -> Figure:
    problem, (sheet, (states, clearance, inputs, spent)) = verdict.problem, plots.figure(2, 2, 3.0)
    end = verdict.runs[index].t[-1]
    for runs, style in _both(verdict, ":", "-"):
        run = runs[index]
        early = run.t <= 1.5 * end  # min-norm may stall for much longer
        t, x = run.t[early], run.x[early]
        plots.draw_states(states, problem, t, x, style)
        plots.draw_clearance(clearance, problem, t, problem.least_by_barrier(run.h[early]), style)
        plots.draw_inputs(inputs, problem, t, run.u[early], style)
        spent.plot(t, run.accumulated[early], style, color=plots.OURS)
    spent.set(title="Accumulated cost", xlabel="time (s)")
    return sheet


def _training(verdict: Verdict) -> Figure:
    sheet, (value, convergence) = plots.figure(1, 2)
    plots.draw_value(value, verdict.policy, next(iter(planes(verdict.problem)), None))
    stages, done = verdict.policy.record.get("convergence", {}), 0
    for k, changes in enumerate(stages.values()):
        steps = done + 1 + np.arange(len(changes))
        convergence.semilogy(steps, np.maximum(changes, 1e-16), ".-", color=f"C{k}")
        done += len(changes)
    plots.legend(convergence, {name: f"C{k}" for k, name in enumerate(stages)})
    title = "Convergence" if stages else "Convergence: a power series needs no iteration"
    convergence.set(title=title, xlabel="iteration", ylabel="relative change of V")
    return sheet
