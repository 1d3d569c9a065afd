"""Measure the tables of docs/benchmarks.md and rewrite them; exit with 1 if a figure has slipped.

Needs Linux, cc, ROS and the extra `benchmark`.
"""

import argparse
import sys
from importlib import import_module
from pathlib import Path

from benchmarks import page
from benchmarks.bench import ROOT, Bench

# A part is a function in benchmarks/ that takes a `Bench`, and yields a heading and then rows.
# They go between the page's lines <!-- NAME --> and <!-- /NAME -->.
PARTS = {
    "training": "training.rows",
    "commands": "training.commands",
    "margins": "proofs.margins",
    "random": "random_problems.rows",
    "node": "node.rows",  # it forks, so it comes before any part that imports JAX
    "laws": "laws.rows",
    "rows": "laws.active_constraints",
    "scaling": "scaling.rows",
    "sets": "computed_sets.rows",
    "maps": "maps.nav2",
    "barn": "maps.known_barn",
    "cells": "maps.scaling",
    "laser": "laser.rows",
}


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("-o", "--output", default="out", metavar="DIR", type=Path, help="for policies and pictures")
    add("--only", nargs="+", choices=PARTS, default=list(PARTS), help="run only these parts")
    add("--problems", nargs="+", default=[], metavar="NAME", help="and only on these problems")
    reuse = "take NAME.h5 from the first of these folders that has it, and do not train it"
    add("--policies", nargs="+", default=[], metavar="DIR", type=Path, help=reuse)
    add("--worlds", metavar="DIR", type=Path, help="public worlds; without it, those rows stay")
    add("--page", default=ROOT / "docs" / "benchmarks.md", type=Path, help="the page to rewrite")
    args = parser.parse_args()
    for folder in args.policies:
        if not folder.is_dir():
            parser.error(f"--policies: {folder} is not a folder")
    if not args.page.is_file():
        parser.error(f"--page: {args.page} is not a file")
    return args


def main() -> int:
    args = _arguments()
    bench = Bench(args.output, args.problems, args.policies, args.worlds)
    for part in args.only:
        module, function = PARTS[part].split(".")
        rows = getattr(import_module(f"benchmarks.{module}"), function)(bench)
        table = [page.line(next(rows))]
        print(f"\n{table[0]}\n{page.rule(table[0])}")
        for row in rows:
            table.append(page.line(row))
            print(table[-1], flush=True)
            page.update(args.page, part, table)  # at once: a long run may be cut short
    for name in sorted(set(args.problems) - bench.offered):
        bench.require(False, f"none of these parts has a problem called {name}")
    for fault in bench.faults:
        print(f"failed: {fault}", file=sys.stderr)
    return int(bool(bench.faults))


if __name__ == "__main__":
    sys.exit(main())
