"""Run a policy in closed loop from many starts; exit 1 on a violation or a stall."""

import argparse
import json
import textwrap

from sgsa_ros.cli.output import check_output, print_facts, print_table
from sgsa_ros.files import write_bytes
from sgsa_ros.policy import load_policy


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
    add("--optimum", action="store_true", help="add the best open-loop cost (needs CasADi)")
    add("--report", metavar="FILE", help="write a self-contained HTML page")
    add("--json", action="store_true", help="print the figures as JSON")


def deviations(text: str) -> float | tuple[float, ...]:
    return tuple(map(float, text.split(","))) if "," in text else float(text)


def run(args: argparse.Namespace) -> int:
    from sgsa_ros.evaluation import findings
    from sgsa_ros.evaluation.rollout import Loop
    from sgsa_ros.evaluation.verdict import Verdict
    from sgsa_ros.training.nlqr import min_norm

    policy = load_policy(args.policy)
    problem = policy.problem
    if args.report is not None:
        check_output(args.report, source=args.policy)
    rate = problem.rate if args.rate is None and (args.delay or args.noise) else args.rate
    verdict = Verdict(policy, min_norm(problem), Loop(rate, args.delay, args.noise), args.optimum)
    advice = findings.advice(verdict)
    if args.json:
        print(
            json.dumps({**verdict.as_dict(), "advice": advice, "note": findings.CAVEAT}, indent=2)
        )
    else:
        print_table(findings.table(verdict))
        print()
        print_facts(findings.facts(verdict))
        print(f"\n{findings.headline(verdict)}\n{findings.CAVEAT}")
        for line in advice:
            print(textwrap.fill(line, 100, initial_indent="- ", subsequent_indent="  "))
    if args.report is not None:
        from sgsa_ros.evaluation.report import page

        write_bytes(args.report, page(verdict).encode())
    return 0 if verdict.passed else 1
