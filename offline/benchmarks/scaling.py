"""What ten times the barriers, or ten times the cells, costs in time and in memory."""

import time
import tracemalloc

import numpy as np
import yaml
from benchmarks.laws import latencies

import sgsa_ros
from sgsa_ros.policy.spline import Spline
from sgsa_ros.policy.value import ValueFunction
from sgsa_ros.problem import parse_problem
from sgsa_ros.training.grid import Density
from sgsa_ros.training.march import March
from sgsa_ros.training.nlqr import nlqr
from sgsa_ros.training.quadrature import Terms

# (barriers, cells) on point_mass, before and after.
CASES = {
    "5 to 50 barriers": [(5, (10, 10, 6, 6)), (50, (10, 10, 6, 6))],
    "3,600 to 36,000 cells": [(1, (10, 10, 6, 6)), (1, (20, 18, 10, 10))],
}


def growth() -> dict[str, dict[str, float]]:
    """Per case, the factor by which each figure grows."""
    results = {}
    for name, pair in CASES.items():
        small, large = (_measure(*size) for size in pair)
        results[name] = {key: large[key] / small[key] for key in small}
    return results


def _measure(barriers: int, cells: tuple[int, ...]) -> dict[str, float]:
    file = yaml.safe_load(sgsa_ros.load_problem("point_mass").text)
    centres = np.random.RandomState(0).uniform(0.4, 2.8, (barriers, 2))
    file["barriers"] = {
        f"post{i}": {"h": f"(x - {x})^2 + (y - {y})^2 - 0.05^2", "alpha": 4}
        for i, (x, y) in enumerate(centres)
    }
    problem = parse_problem(yaml.safe_dump(file))
    terms = Terms(problem, nlqr(problem, 2))
    zero = Spline(tuple(Density(problem.domain).axes(cells)), np.zeros(np.add(cells, 3)))
    March(terms, zero)  # once before measuring, for what is generated on first use
    tracemalloc.start()
    march = March(terms, zero)
    march.advance(1)
    memory = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    iterations = []
    for _ in range(20):
        begin = time.perf_counter()
        march.advance(1)
        iterations.append(time.perf_counter() - begin)
    policy = sgsa_ros.Policy(ValueFunction(problem, terms.base, march.spline), {})
    steps = latencies({"law": policy.step}, list(problem.sample(500)))["law"]
    return {"law step": steps.mean(), "training iteration": np.median(iterations), "memory": memory}
