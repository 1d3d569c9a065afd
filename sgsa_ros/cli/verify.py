"""Run a policy from many starts, and try to prove it safe; exit 1 if a run fails."""

import argparse
import json

import sgsa_ros
from sgsa_ros.cli.output import check_output, print_facts, print_table
from sgsa_ros.files import write_bytes
from sgsa_ros.problem.adversary import KINDS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("policy", metavar="POLICY.h5")
    add(
        "--rate",
        type=float,
        metavar="HZ",
        help="hold each command for 1/HZ (default: continuous feedback; with a delay or noise, "
        "the controller's default rate)",
    )
    add("--delay", type=float, default=0.0, metavar="S", help="seconds before a command acts")
    add(
        "--noise",
        type=deviations,
        default=0.0,
        metavar="SD",
        help="Gaussian noise: one value for all states, or one for each, as in 0.01,0.2",
    )
    add(
        "--parameter",
        type=assignment,
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="start every run with this value (default: drawn from its range, or its default)",
    )
    add(
        "--disturbance",
        choices=KINDS,
        help="run each start with none, and again with this kind (default: with each kind)",
    )
    add("--require-proof", action="store_true", help="also exit 1 unless safety is proved")
    add("--optimum", action="store_true", help="add the best open-loop cost (needs CasADi)")
    add("--report", metavar="FILE", help="write a self-contained HTML page")
    add("--json", action="store_true", help="print the figures as JSON")


def deviations(text: str) -> float | tuple[float, ...]:
    return tuple(map(float, text.split(","))) if "," in text else float(text)


def assignment(text: str) -> tuple[str, float]:
    name, value = text.split("=")
    return name.strip(), float(value)


def run(args: argparse.Namespace) -> int:
    from sgsa_ros.evaluation.report import findings

    policy = sgsa_ros.load_policy(args.policy)
    if args.report is not None:
        check_output(args.report, source=args.policy)
    loop = {
        "rate": args.rate,
        "delay": args.delay,
        "noise": args.noise,
        "disturbance": args.disturbance,
    }
    result = sgsa_ros.verify(
        policy, **loop, parameters=dict(args.parameter), optimum=args.optimum, progress=True
    )
    verdict = result.verdict
    if args.json:
        print(json.dumps(result.as_dict(), indent=2))
    else:
        print_table(findings.table(verdict))
        print()
        print_facts(findings.facts(verdict))
        print(f"\n{result}")
    if args.report is not None:
        from sgsa_ros.evaluation.report.page import page

        write_bytes(args.report, page(verdict).encode())
    unproved = args.require_proof and result.proof["status"] != "proved"
    return 0 if verdict.passed and not unproved else 1
