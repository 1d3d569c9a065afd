"""Check a policy file, and show what it holds."""

import argparse
import math
from pathlib import Path

import sympy as sp

from sgsa_ros.cli.output import print_facts
from sgsa_ros.files import describe_size
from sgsa_ros.policy import Policy, load_policy
from sgsa_ros.policy.codegen.export import constant_bytes
from sgsa_ros.policy.proved_loop import ProvedLoop
from sgsa_ros.problem import Problem


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("policy", metavar="POLICY.h5")


def run(args: argparse.Namespace) -> int:
    policy = load_policy(args.policy)
    sizes = {
        "file size": describe_size(Path(args.policy).expanduser().stat().st_size),
        "tables in C": describe_size(constant_bytes(policy)),
    }
    print_facts({**_describe_problem(policy.problem), **describe_training(policy), **sizes})
    print_notes(policy.problem)
    return 0


def print_notes(problem: Problem) -> None:
    for note in problem.notes:
        print(f"note: {note}", flush=True)


def _describe_problem(problem: Problem) -> dict[str, str]:
    facts = {"problem": problem.name}
    task = problem.task
    for i, (name, (low, high)) in enumerate(zip(problem.states, problem.domain)):
        text = f"{'an angle in' if problem.space.periodic[i] else 'domain'} [{low:g}, {high:g}]"
        if task.has_goal and task.tolerance[i] < math.inf:
            text += f", goal {task.point[i]:g}"
            if task.target[i]:
                text += f" ± {task.target[i]:g}"
        if (problem.at_start.domain[i] != problem.domain[i]).any():
            text += ", starts in [{:g}, {:g}]".format(*problem.at_start.domain[i])
        facts[f"state {name}"] = text
    if task.discount:
        facts["discount"] = f"{task.discount:g} /s"
    for name, (low, high), steady in zip(
        problem.inputs, problem.input_limits, problem.steady_input
    ):
        limits = "no limits" if high - low == math.inf == high == -low else f"[{low:g}, {high:g}]"
        facts[f"input {name}"] = f"{limits}, steady value {steady:g}"
    names = {p.symbol: sp.Symbol(p.name) for p in problem.parameters}
    for p in problem.parameters:
        text = f"default {p.default:g}"
        text += ", range [{:g}, {:g}]".format(*p.range) if p.range else ""
        text += f", rate {p.rate.xreplace(names)}" if p.rate != 0 else ""
        facts[f"parameter {p.name}"] = text
    for d in problem.disturbances:
        facts[f"disturbance {d.name}"] = f"[{d.low:g}, {d.high:g}]"
    if problem.attenuation:
        facts["attenuation"] = f"{problem.attenuation.gamma:g}"
    if problem.saturation:
        facts["saturation"] = f"tanh, on {', '.join(problem.inputs[j] for j in problem.saturation)}"
    own = len(problem.states)
    for name, (low, high) in zip(problem.trained.states[own:], problem.trained.domain[own:]):
        facts[f"axis {name}"] = f"V covers [{low:g}, {high:g}]"
    for barrier in problem.barriers:
        highest = max(barrier.functions, key=lambda function: function.degree)
        gains = ", ".join(f"{gain:g}" for gain in highest.gains)
        text = f"relative degree {barrier.degree}, gains [{gains}], margin {barrier.margin:g}"
        if len(barrier.functions) > 1:
            text += f"; {len(barrier.functions)} constraints"
        if barrier.computed:
            text += "; its safe set is computed" + ("" if problem.no_guarantee else " and proved")
        if mapped := problem.maps.get(barrier.name):
            height, width = mapped.grid.free.shape
            text += f"; radius {mapped.radius:g} on a map of {width} × {height} cells"
        facts[f"barrier {barrier.name}"] = text
    if problem.no_guarantee:
        facts["no guarantee"] = problem.no_guarantee
    return {**facts, "default rate": f"{problem.rate:g} Hz"}


def describe_training(policy: Policy) -> dict[str, str]:
    record = policy.record
    basis = " and ".join(basis.describe() for basis in policy.value_function.bases)
    facts = {"method": policy.method, "basis": basis}
    for candidate in record.get("candidates", []):
        verb = "arrive" if policy.problem.task.has_goal else "run"
        text = f"{candidate['arrived']} of {record['starts']} sampled starts {verb} safely"
        if candidate["cost_over_min_norm"] is not None:
            text += f", at {candidate['cost_over_min_norm']:.4f} of min-norm's cost"
        elif candidate["cost"] is not None:
            text += f", at a mean cost of {candidate['cost']:.6g}"
        facts[f"tried {candidate['name']}"] = text
    facts["kept"] = record.get("kept", policy.method)
    if proved := ProvedLoop.in_record(record):
        needs = f", and on_infeasible {proved.on_infeasible}" if proved.on_infeasible else ""
        facts["margins proved"] = (
            f"from {proved.rate:g} Hz, with one period of delay{needs}; see `sgsa verify`"
        )
    return facts
