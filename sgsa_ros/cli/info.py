"""Check a policy file, and show what it holds."""

import argparse
import math

from sgsa_ros.cli.output import print_facts
from sgsa_ros.policy import Policy, load_policy
from sgsa_ros.problem import Problem


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("policy", metavar="POLICY.h5")


def run(args: argparse.Namespace) -> int:
    policy = load_policy(args.policy)
    print_facts({**_describe_problem(policy.problem), **describe_training(policy)})
    return 0


def _describe_problem(problem: Problem) -> dict[str, str]:
    facts = {"problem": problem.name}
    for name, (low, high), goal in zip(problem.states, problem.domain, problem.goal):
        facts[f"state {name}"] = f"domain [{low:g}, {high:g}], goal {goal:g}"
    for name, (low, high), steady in zip(
        problem.inputs, problem.input_limits, problem.steady_input
    ):
        limits = "no limits" if high - low == math.inf == high == -low else f"[{low:g}, {high:g}]"
        facts[f"input {name}"] = f"{limits}, steady value {steady:g}"
    for barrier in problem.barriers:
        gains = ", ".join(f"{gain:g}" for gain in barrier.gains)
        text = f"relative degree {barrier.degree}, gains [{gains}], margin {barrier.margin:g}"
        facts[f"barrier {barrier.name}"] = text
    return {**facts, "default rate": f"{problem.rate:g} Hz"}


def describe_training(policy: Policy) -> dict[str, str]:
    record = policy.record
    basis = " and ".join(basis.describe() for basis in policy.value_function.bases)
    facts = {"method": policy.method, "basis": basis}
    for trial in record.get("candidates", []):
        arrivals = f"{trial['arrived']} of {record['starts']} sampled starts arrive safely"
        text = f"{arrivals}, at {trial['cost_over_min_norm']:.4f} of min-norm's cost"
        facts[f"tried {trial['name']}"] = text
    return {**facts, "kept": record.get("kept", policy.method)}
