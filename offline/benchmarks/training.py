"""Training with default settings: time, peak memory, and cost over the best known."""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np
from benchmarks.bench import DATA, Bench, Rows, command, optima, train
from benchmarks.proofs import feasibility

import sgsa_ros
from sgsa_ros.evaluation.simulation.rollout import Simulator
from sgsa_ros.files import write_bytes
from sgsa_ros.training.polynomial.nlqr import min_norm

NAMES = sorted(path.name.removesuffix(".optimum.json") for path in DATA.glob("*.optimum.json"))
RECORD = Path(__file__).with_name("recorded.json")
# A cost may rise by this much of the best known, plus a tenth of its recorded excess over that.
_ALLOWANCE = {"mean": 0.005, "worst": 0.02}
_DECIDED, _PROOF_SECONDS = 0.8, 60  # the share of them that must be proved or refuted, and how soon
_CREDITS = {
    "paper": "Almubarak, Theodorou and Sadegh (2021)",
    "clutter": "tkkim-robot/safe_control",
    "dubins": "CBF-CLF-Helper",
    "reactor": "acados",
    "accelerating_unicycle": "CBFKit",
    "boxed_mass": "HybridRobotics/MPC-CBF",
    "cartpole_swingup": "acados",
    "planar_quadrotor": "safe-control-gym",
}


def rows(bench: Bench) -> Rows:
    """Train each reference problem, and note where its costs have slipped from the record."""
    yield (
        *("Problem", "States", "Mean", "Worst", "Arrive", "Filter, mean", "Filter, arrive"),
        *("Training", "Memory", "Feasibility", "Numbers from"),
    )
    names, decided = bench.chosen(NAMES), 0
    for name in names:
        effort = ["-", "-"]
        if not bench.given(name):
            spent = train(name, bench.folder / f"{name}.h5")
            bench.require(not spent["code"], f"{name} did not train: {spent['errors']}")
            if spent["code"]:
                continue
            effort = [f"{spent['seconds']:.0f} s", f"{spent['megabytes']:.0f} MB"]
        policy = sgsa_ros.load_policy(bench.policy(name))
        figures, (status, seconds) = quality(policy), feasibility(policy.problem)
        decided += status != "undecided" and seconds < _PROOF_SECONDS
        ours, plain = figures["ours"], figures["min-norm"]
        bench.faults += slips(name, ours)
        costs = [
            f"{ours['mean']:.4f}",
            f"{ours['worst']:.4f}",
            f"{ours['arrived']}/{figures['starts']}",
        ]
        costs.append(f"{plain['mean']:.3f}")
        costs.append("-" if plain["arrived"] is None else f"{plain['arrived']}/{figures['starts']}")
        costs = [text.replace("nan", "-") for text in costs]
        proof = f"{status}, {seconds:.1f} s"
        yield f"`{name}`", figures["states"], *costs, *effort, proof, _CREDITS.get(name, "")
    if names == NAMES:
        bench.require(decided >= _DECIDED * len(names), f"only {decided} proofs are decided")


def commands(bench: Bench) -> Rows:
    """The longest that each quick command takes on any reference problem."""
    yield "Command", "Longest", "On", "Problems"
    seconds = {}
    for name in bench.chosen(NAMES):
        plain = train(name, bench.folder / "min-norm.h5", "--method", "min-norm")
        seconds[name] = plain["seconds"], command("verify", bench.policy(name))["seconds"]
    for i, text in enumerate(["train --method min-norm", "verify"] if seconds else []):
        longest, name = max((pair[i], name) for name, pair in seconds.items())
        yield f"`sgsa {text}`", f"{longest:.0f} s", f"`{name}`", len(seconds)


def slips(name: str, figures: dict[str, Any], record: Path = RECORD) -> list[str]:
    """How `figures` are worse than the record. A problem that has none is added to it."""
    recorded = json.loads(record.read_text())
    if name not in recorded:
        if not math.isfinite(figures["mean"]):
            return [f"{name}: no run arrives"]
        recorded[name] = {key: round(value, 4) for key, value in figures.items()}
        lines = (f"  {json.dumps(key)}: {json.dumps(entry)}" for key, entry in recorded.items())
        write_bytes(record, ("{\n" + ",\n".join(lines) + "\n}\n").encode())
        print(f"{name} is new, and is now in {record}")
    before, faults = recorded[name], []
    if figures["arrived"] < before["arrived"]:
        faults.append(f"{name}: {figures['arrived']} runs arrive, and {before['arrived']} did")
    for key, allowance in _ALLOWANCE.items():
        most = before[key] + allowance + max(before[key] - 1, 0) / 10
        if not figures[key] <= most:
            faults.append(f"{name}: the {key} cost is {figures[key]:.4f}, and may be {most:.4f}")
    return faults


def quality(policy: sgsa_ros.Policy) -> dict[str, Any]:
    """How the policy ("ours") and min-norm do from the reference starts, in continuous feedback.

    Each has the number of runs that arrive, and their mean and worst cost over the best known.
    """
    problem = policy.problem
    references = optima(problem.name)
    given = [entry.get("parameters", {}) for entry in references]
    values = [[named.get(p.name, p.default) for p in problem.parameters] for named in given]
    plain = min_norm(problem) if problem.task.lqr else None
    figures: dict[str, Any] = {"states": len(problem.states), "starts": len(references)}
    for name, law in ("ours", policy), ("min-norm", plain):
        starts = [entry["start"] for entry in references]
        runs = Simulator(law.value_function).run(starts, 1e-8, parameters=values) if law else []
        ratios = [run.cost / entry["cost"] for run, entry in zip(runs, references) if run.good]
        mean, worst = (np.mean(ratios), max(ratios)) if ratios else (np.nan, np.nan)
        figures[name] = {"mean": mean, "worst": worst, "arrived": len(ratios) if law else None}
    return figures
