"""Training with default settings: time, peak memory, and cost over the best known."""

import os
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
from benchmarks.laws import DATA, optima

import sgsa_ros
from sgsa_ros.evaluation.rollout import flow
from sgsa_ros.policy.value import ValueFunction
from sgsa_ros.training.nlqr import baseline

SHIPPED = ("paper", "pocket", "pendulum", "point_mass", "arm", "drone")
OTHERS = (
    "stage",
    "oscillator",
    "maze",
    "gantry",
    "barge",
    "rover",
    "puck",
    "cartpole",
    "quadrotor",
)


def train(name: str, path: Path) -> dict[str, float]:
    """The whole of `sgsa train`, in a process of its own, start-up included."""
    source = name if name in SHIPPED else DATA / f"{name}.yaml"
    command = [sys.executable, "-m", "sgsa_ros", "train", source, "-o", path]
    begin = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"training {name} failed")
    return {"seconds": time.perf_counter() - begin, "megabytes": usage.ru_maxrss / 1024}


def quality(policy: sgsa_ros.Policy) -> dict[str, Any]:
    """Under continuous feedback, from each reference start."""
    problem, references = policy.problem, optima(policy.problem.name)
    plain = sgsa_ros.Policy(ValueFunction(problem, baseline(problem)), {})
    figures: dict[str, Any] = {"states": len(problem.states), "starts": len(references)}
    for name, law in ("ours", policy), ("min-norm", plain):
        runs = [(flow(law, entry["start"], 1e-8), entry["cost"]) for entry in references]
        ratios = [run.cost / best for run, best in runs if run.result == "arrived"]
        figures[name] = {"mean": np.mean(ratios), "worst": max(ratios), "arrived": len(ratios)}
    return figures
