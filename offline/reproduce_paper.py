"""The paper's table, coefficients and figure, beside ours.

python offline/reproduce_paper.py [-o DIR]
"""

import argparse
import json
from pathlib import Path

import yaml

import sgsa_ros
from sgsa_ros.cli.output import print_table
from sgsa_ros.evaluation import plots
from sgsa_ros.evaluation.report.findings import vector
from sgsa_ros.evaluation.report.plane import planes
from sgsa_ros.evaluation.simulation.rollout import Rollout, Simulator
from sgsa_ros.files import write_bytes
from sgsa_ros.policy.bases.polynomial import Polynomial
from sgsa_ros.problem import Problem, parse_problem
from sgsa_ros.training.polynomial.nlqr import nlqr
from sgsa_ros.training.polynomial.sgsa import sgsa

PUBLISHED = json.loads((Path(__file__).parents[1] / "test/data/paper.published.json").read_text())
_COLOURS = {"unconstrained": "0.6", "min-norm": plots.FILTER, "sgsa": "C2", "refined": plots.OURS}


def papers_problem(**changes: object) -> Problem:
    """The paper names no domain; this one comes close to its figures."""
    file = yaml.safe_load(sgsa_ros.load_problem("paper").text)
    file |= {"domain": [[-1.5, 1.5]] * 2, "training": {"degree": 6}, **changes}
    return parse_problem(yaml.safe_dump(file))


def runs(controller: str) -> list[Rollout]:
    """One run from each of the paper's starts, under continuous feedback."""
    if controller == "unconstrained":
        policy = sgsa_ros.train(papers_problem(barriers={}), "min-norm")
    elif controller == "refined":
        policy = sgsa_ros.train(sgsa_ros.load_problem("paper"))
    else:
        policy = sgsa_ros.train(papers_problem(), controller)
    return Simulator(policy.value_function).run(policy.problem.starts, 1e-8)


def whole_box() -> Polynomial:
    """SGSA's V, integrated over the obstacle too. The paper prints the coefficients of V/2."""
    problem = papers_problem().trained
    return sgsa(problem, nlqr(problem, 6), 6, whole_box=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("-o", "--output", default="out", metavar="DIR", help="for the figure")
    path = Path(parser.parse_args().output) / "paper.png"
    results, value = {name: runs(name) for name in _COLOURS}, whole_box()
    problem = results["refined"][0].problem

    table = [["cost: ours (paper)", *map(vector, problem.starts)]]
    for name, group in results.items():
        printed = PUBLISHED["costs"].get(name, ["-"] * len(group))
        table.append([name, *(f"{run.cost:.2f} ({cost})" for run, cost in zip(group, printed))])
    print_table(table)
    print()
    rows = zip(value.exponents, value.coefficients / 2, PUBLISHED["coefficients"])
    rows = ([f"x1^{i} x2^{j}", f"{ours:6.2f}", f"{theirs:6.2f}"] for (i, j), ours, theirs in rows)
    print_table([["term", "  ours", " paper"], *rows])

    sheet, (panel,) = plots.figure(1, 1, 4.8)
    plots.draw_scene(panel, plane := planes(problem)[0])
    for name, group in results.items():
        for run in group:
            plots.draw_path(panel, plane, run.t, run.x, _COLOURS[name])
    panel.set(xlim=(-0.2, 1.8), ylim=(-1.6, 0.4), adjustable="box")
    plots.legend(panel, _COLOURS)
    write_bytes(path, plots.png(sheet))
    print(f"\nfigure: {path}")


if __name__ == "__main__":
    main()
