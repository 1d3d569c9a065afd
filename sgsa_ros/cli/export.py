"""Write a policy as C99 source and a header."""

import argparse

from sgsa_ros.policy import load_policy
from sgsa_ros.policy.codegen.export import export


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("policy", metavar="POLICY.h5")
    parser.add_argument("-o", "--output", required=True, metavar="DIR", help="folder to write to")


def run(args: argparse.Namespace) -> int:
    print(*export(load_policy(args.policy), args.output), sep="\n")
    return 0
