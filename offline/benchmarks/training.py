"""Training with default settings: time, peak memory, and cost over the best known."""

import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
from benchmarks.laws import DATA, optima
from matplotlib.figure import Figure

import sgsa_ros
from sgsa_ros.evaluation import plots
from sgsa_ros.evaluation.plane import planes
from sgsa_ros.evaluation.rollout import Simulator
from sgsa_ros.training.nlqr import min_norm

SHIPPED = ("paper", "pocket", "pendulum", "swingup", "cruise", "unicycle", "point_mass", "arm")
SHIPPED += ("courier", "drone")
_GRIDS = ("stage", "oscillator", "maze", "cup", "gantry", "barge", "rover", "puck", "cartpole")
_PUBLISHED = ("weak_spring", "clutter", "dubins", "reactor", "accelerating_unicycle", "boxed_mass")
_PUBLISHED += ("cartpole_swingup", "planar_quadrotor")
_NETWORKS = ("crane", "fleet", "quadrotor", "quadrotor_ball", "seven_joints")
_NETWORKS += ("three_pucks",)
NAMES = SHIPPED + _GRIDS + _PUBLISHED + _NETWORKS
# The child reads its own peak: the one that the kernel reports to us includes ours, from the fork.
_CHILD = """
from sgsa_ros.cli.main import main
code = main()
print(open("/proc/self/status").read())
raise SystemExit(code)
"""


def command(*arguments: object) -> dict[str, Any]:
    """The whole of one `sgsa` command, in a process of its own, start-up included."""
    begin = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", _CHILD, *map(str, arguments)],
        capture_output=True,
        text=True,
        check=False,
    )
    if "VmHWM:" not in done.stdout:
        raise RuntimeError(f"sgsa {arguments} crashed:\n{done.stderr}")
    kilobytes = int(done.stdout.split("VmHWM:")[1].split()[0])
    figures = {"seconds": time.perf_counter() - begin, "megabytes": kilobytes / 1024}
    return {**figures, "code": done.returncode, "warned": "warning:" in done.stderr}


def train(name: str, path: Path, *options: str) -> dict[str, Any]:
    return command(
        "train", name if name in SHIPPED else DATA / f"{name}.yaml", "-o", path, *options
    )


def quality(policy: sgsa_ros.Policy) -> dict[str, Any]:
    """Under continuous feedback, from each reference start."""
    problem = policy.problem
    references = optima(problem.name)
    given = [entry.get("parameters", {}) for entry in references]
    values = [[named.get(p.name, p.default) for p in problem.parameters] for named in given]
    plain = min_norm(problem) if problem.task.regulator else None
    figures: dict[str, Any] = {"states": len(problem.states), "starts": len(references)}
    for name, law in ("ours", policy), ("min-norm", plain):
        starts = [entry["start"] for entry in references]
        runs = Simulator(law.value_function).run(starts, 1e-8, parameters=values) if law else []
        ratios = [run.cost / entry["cost"] for run, entry in zip(runs, references) if run.good]
        mean, worst = (np.mean(ratios), max(ratios)) if ratios else (np.nan, np.nan)
        figures[name] = {"mean": mean, "worst": worst, "arrived": len(ratios) if law else None}
    return figures


def picture(policies: list[sgsa_ros.Policy]) -> Figure:
    """Our paths beside the filter's, from each file's starts."""
    sheet, panels = plots.figure(1, len(policies), 3.4)
    for panel, policy in zip(panels, policies):
        problem, plane = policy.problem, planes(policy.problem)[0]
        plots.draw_scene(panel, plane)
        for law, colour in (min_norm(problem), plots.FILTER), (policy, plots.OURS):
            for run in Simulator(law.value_function).run(problem.starts):
                plots.draw_path(panel, plane, run.t, run.x, colour)
        panel.set_title(problem.name)
    plots.legend(panels[0], {"sgsa_ros": plots.OURS, "CBF filter": plots.FILTER})
    return sheet
