"""Draw each shipped problem, and rewrite docs/gallery.md and the README's picture."""

import argparse
import itertools
from collections.abc import Sequence
from pathlib import Path

import yaml
from benchmarks.bench import ROOT, Bench

import sgsa_ros
from sgsa_ros.evaluation import plots
from sgsa_ros.evaluation.report.plane import planes, unbroken
from sgsa_ros.evaluation.simulation.rollout import Simulator
from sgsa_ros.files import write_bytes
from sgsa_ros.problem.reading.reader import shipped_problems
from sgsa_ros.training.polynomial.nlqr import min_norm

_HEADLINE = ("pocket", "room", "swingup")
_COMMON = {"name", "states", "inputs", "dynamics", "cost", "barriers", "domain", "starts"}
_OPENING = """\
# Gallery

These problems are shipped. Run one by name, as in `sgsa demo pocket`, or copy its file to begin
your own. Blue is the trained policy from the file's `starts`, which are the dots. Orange is a CBF
filter on the unconstrained optimum, where there is one. Red is unsafe, and the goal is a star or a
green set. In three dimensions a path may pass over or under the red. `python offline/gallery.py`
makes this page.

Each passes `sgsa verify`, and its constraints are [proved](proof.md) to be feasible.
`courier` and `drone` want the extra `learn`.

| Runs | Problem | Keys that it shows |
|---|---|---|
"""


def draw(policies: Sequence[sgsa_ros.Policy], path: Path, titled: bool = False) -> None:
    sheet, panels = plots.figure(1, len(policies), 2.7)
    sheet.set_figwidth(3.4 * len(policies))
    for panel, policy in zip(panels, policies):
        problem, plane = policy.problem, planes(policy.problem)[0]
        plots.draw_scene(panel, plane, plots.RIM / 2)
        laws = [(min_norm(problem), plots.FILTER)] if problem.task.lqr else []
        for law, colour in [*laws, (policy, plots.OURS)]:
            for run in Simulator(law.value_function).run(problem.starts):
                plots.draw_path(panel, plane, *unbroken(problem, run.t, run.x), colour)
        panel.set_title(problem.name if titled else "")
    if titled:
        plots.legend(panels[0], {"sgsa_ros": plots.OURS, "CBF filter": plots.FILTER})
    write_bytes(path, plots.png(sheet))


def row(problem: sgsa_ros.Problem) -> str:
    """The line is the file's opening comment."""
    comment = itertools.takewhile(lambda line: line.startswith("#"), problem.text.splitlines())
    line, name = " ".join(part.lstrip("# ") for part in comment), problem.name
    title = f"[`{name}`](../config/problems/{name}.yaml), {len(problem.states)} states"
    keys = ", ".join(_keys(yaml.safe_load(problem.text))) or "Only the basic ones"
    return f"| ![{name}](gallery/{name}.png) | {title}. {line} | {keys} |\n"


def _keys(document: dict) -> list[str]:
    keys = [f"`{key}`" for key in document if key not in _COMMON]
    for barrier in document.get("barriers", {}).values():
        keys += [f"`{key}`" for key in barrier if key not in ("h", "alpha", "at", "radius")]
        keys += [] if "alpha" in barrier else ["a barrier without `alpha`"]
    return list(dict.fromkeys(keys))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    kept = "where policies are kept; one that is there already is not trained again"
    parser.add_argument("-o", "--output", default="out", metavar="DIR", type=Path, help=kept)
    bench, docs = Bench(parser.parse_args().output), ROOT / "docs"
    policies = {name: sgsa_ros.load_policy(bench.policy(name)) for name in shipped_problems()}
    for name, policy in policies.items():
        draw([policy], docs / "gallery" / f"{name}.png")
    draw([policies[name] for name in _HEADLINE], docs / "paths.png", titled=True)
    problems = sorted((p.problem for p in policies.values()), key=lambda p: (len(p.states), p.name))
    write_bytes(docs / "gallery.md", (_OPENING + "".join(map(row, problems))).encode())


if __name__ == "__main__":
    main()
