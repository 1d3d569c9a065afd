"""Figures, drawn without pyplot, so that they need no display and touch no global state."""

import io
import itertools
import warnings
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle

from sgsa_ros.evaluation.report.plane import Plane, goal_spans, planes, unbroken
from sgsa_ros.files import PathLike, write_bytes
from sgsa_ros.policy import Policy
from sgsa_ros.problem import Problem
from sgsa_ros.problem.task import Setpoint, TargetSet

OURS, FILTER, UNSAFE, GOAL = "#1565c0", "#e08a00", "#c62828", "#2e7d32"
RIM = 0.08  # of the domain's width: enough to show a wall that lies on its edge
_MOST_LABELS = 8  # a longer legend would cover the lines


def figure(rows: int, columns: int, height: float = 3.8) -> tuple[Figure, list[Axes]]:
    sheet = Figure(figsize=(4.8 * columns, height * rows), constrained_layout=True)
    panels = list(sheet.subplots(rows, columns, squeeze=False).flat)
    for panel in panels:
        panel.grid(alpha=0.25)
        panel.locator_params(axis="x", nbins=6)
        panel.ticklabel_format(scilimits=(-2, 5))
    return sheet, panels


def png(sheet: Figure) -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        sheet.savefig(buffer, format="png", dpi=110, metadata={"Software": None})
    return buffer.getvalue()


def literal(text: str) -> str:
    """A user's text, kept from being read as mathematics."""
    return text.replace("$", r"\$")


def legend(panel: Axes, colours: Mapping[str, str]) -> None:
    if 0 < len(colours) <= _MOST_LABELS:
        handles = [Line2D([], [], color=colour) for colour in colours.values()]
        panel.legend(handles, [" " + literal(name) for name in colours], fontsize="small")


def draw_scene(panel: Axes, plane: Plane, beyond: float = 0.0) -> None:
    """The obstacles and the goal, out to `beyond` of the domain's width past its edges."""
    problem, (i, j), x = plane.problem, plane.axes, plane.grid(160, beyond)
    for h in plane.shadows(x):
        panel.contourf(x[i], x[j], h, [np.nanmin(h), 0], colors=UNSAFE, alpha=0.25)
        panel.contour(x[i], x[j], h, [0], colors=UNSAFE, linewidths=1)
    for level in (sets := plane.computed_sets(x)):
        panel.contourf(x[i], x[j], level, [np.nanmin(level), 0], colors=UNSAFE, alpha=0.08)
        panel.contour(x[i], x[j], level, [0], colors=UNSAFE, linewidths=1, linestyles="dashed")
    if sets:
        text = "dashed: the computed safe set" + (
            ", at the goal's other states" if len(x) > 2 else ""
        )
        panel.text(0.02, 0.02, text, transform=panel.transAxes, color=UNSAFE, fontsize="x-small")
    if isinstance(problem.task, TargetSet):
        spans = goal_spans(problem, i), goal_spans(problem, j)
        for (left, right), (bottom, top) in itertools.product(*spans):
            sides = right - left, top - bottom
            panel.add_patch(Rectangle((left, bottom), *sides, color=GOAL, alpha=0.4, zorder=2))
    elif isinstance(problem.task, Setpoint):
        panel.plot(*problem.goal[[i, j]], "k*", markersize=11, zorder=5)
    if problem.start_region is not None:
        low, high = problem.start_region[[i, j]].T
        panel.add_patch(Rectangle(tuple(low), *(high - low), fill=False, color=OURS, ls="dotted"))
    panel.set(xlabel=literal(problem.states[i]), ylabel=literal(problem.states[j]))
    if 1 / 2 < problem.space.widths[i] / problem.space.widths[j] < 2:
        panel.set_aspect("equal", adjustable="datalim")


def draw_line_scene(panel: Axes, problem: Problem) -> None:
    """For a problem's one state, against time."""
    panel.set(xlabel="time (s)", ylabel=literal(problem.states[0]))
    for low, high in goal_spans(problem, 0):
        panel.axhspan(low, high, color=GOAL, alpha=0.4)


def draw_path(panel: Axes, plane: Plane | None, t: np.ndarray, x: np.ndarray, colour: str) -> None:
    """A dot marks the start. With no plane, the one state is drawn against time."""
    across, up = x[:, list(plane.axes)].T if plane else (t, x[:, 0])
    panel.plot(across, up, color=colour, marker="o", markersize=4, markevery=[0])


def draw_series(
    panel: Axes, t: np.ndarray, values: np.ndarray, names: Sequence[str], style: str = "-"
) -> None:
    """One line per column of `values`, against time."""
    colours = {name: f"C{k % 10}" for k, name in enumerate(names)}
    for column, colour in zip(values.T, colours.values()):
        panel.plot(t, column, style, color=colour)
    panel.set_xlabel("time (s)")
    legend(panel, colours)


def draw_states(
    panel: Axes, problem: Problem, t: np.ndarray, x: np.ndarray, style: str = "-"
) -> None:
    t, x = unbroken(problem, t, x)
    factors, names = _magnified(problem.states, np.abs(problem.domain).max(axis=1))
    draw_series(panel, t, x * factors, names, style)
    panel.set_title("States")


def draw_inputs(
    panel: Axes, problem: Problem, t: np.ndarray, u: np.ndarray, style: str = "-"
) -> None:
    sizes = np.abs(problem.steady_input) + problem.input_scales
    sizes = np.minimum(sizes, np.abs(problem.input_limits).max(axis=1))
    factors, names = _magnified(problem.inputs, sizes)
    draw_series(panel, t, u * factors, names, style)
    panel.set_title("Inputs")


def _magnified(names: Sequence[str], sizes: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Powers of ten for lines that would lie flat beside the largest, and labels that say so."""
    decades = np.floor(np.log10(sizes.max() / sizes))
    factors = 10 ** (decades * (decades >= 2) * (len(names) <= _MOST_LABELS))
    return factors, [name if k == 1 else f"{name} × {k:g}" for name, k in zip(names, factors)]


def draw_clearance(
    panel: Axes, problem: Problem, t: np.ndarray, h: np.ndarray, style: str = "-"
) -> None:
    draw_series(panel, t, h, [b.name for b in problem.barriers], style)
    panel.axhline(0, color=UNSAFE, linewidth=1)
    panel.set_title("h (safe above 0)" if problem.barriers else "h: there is no barrier")


def draw_value(panel: Axes, policy: Policy, plane: Plane | None) -> None:
    problem = policy.problem
    if plane is None:
        line = np.linspace(problem.domain[0, 0], problem.domain[0, 1], 200)
        panel.plot(line, policy.value_function(line[:, None]), color=OURS)
        panel.set(xlabel=literal(problem.states[0]), title="Value function V")
        return
    x = plane.grid(80)
    value = policy.value_function(x.reshape(len(x), -1).T).reshape(x.shape[1:])
    value = np.ma.masked_where((problem.model.h(x) < 0).any(axis=0), value)
    filled = panel.contourf(*x[list(plane.axes)], value, 24, cmap="YlGnBu")
    panel.figure.colorbar(filled, ax=panel)
    draw_scene(panel, plane)
    panel.set_aspect("auto")
    panel.set_title("Value function V")
    if len(x) > 2:
        hidden = (i for i in range(len(x)) if i not in plane.axes)
        fixed = ", ".join(f"{literal(problem.states[i])} = {problem.goal[i]:.3g}" for i in hidden)
        panel.set_title("V at " + (fixed if len(fixed) < 40 else "the goal's other states"))


def plot_run(
    problem: Problem,
    t: np.ndarray,
    x: np.ndarray,
    u: np.ndarray,
    h: np.ndarray,
    cost: np.ndarray,
    path: PathLike,
) -> None:
    """Save one run as a PNG: its trajectory, h, inputs and accumulated cost.

    For T samples, t is (T,) in seconds, x is (T, n), u is (T, m), h is (T, barriers) and `cost` is
    (T,). Raises `SgsaError` if `path` cannot be written.
    """
    sheet, (trajectory, clearance, inputs, spent) = figure(2, 2)
    plane = next(iter(planes(problem)), None)
    if plane:
        draw_scene(trajectory, plane, RIM)
    else:
        draw_line_scene(trajectory, problem)
    draw_path(trajectory, plane, *unbroken(problem, t, x), OURS)
    draw_clearance(clearance, problem, t, h)
    draw_inputs(inputs, problem, t, u)
    spent.plot(t, cost, color=OURS)
    trajectory.set_title("Trajectory")
    spent.set(title="Accumulated cost", xlabel="time (s)")
    sheet.suptitle(literal(problem.name))
    write_bytes(path, png(sheet))
