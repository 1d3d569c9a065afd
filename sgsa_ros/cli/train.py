"""Solve a problem file, and save the policy."""

import argparse
from pathlib import Path

import sgsa_ros
from sgsa_ros.cli.info import describe_training, print_notes
from sgsa_ros.cli.output import check_output, print_facts
from sgsa_ros.problem.control_problem import METHODS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("problem", metavar="PROBLEM", help="a problem file, or a shipped name")
    parser.add_argument("-o", "--output", required=True, metavar="POLICY.h5", help="file to write")
    parser.add_argument("--method", choices=METHODS, help="default: the file's, or else refined")


def run(args: argparse.Namespace) -> int:
    problem = sgsa_ros.load_problem(args.problem)
    check_output(args.output, source=args.problem)
    print_notes(problem)
    policy = sgsa_ros.train(problem, args.method, progress=True)
    policy.save(args.output)
    print_facts({**describe_training(policy), "saved": str(Path(args.output))})
    return 0
