"""What ten times the barriers, or ten times the cells, costs in time and in memory."""

import time
import tracemalloc

import numpy as np
import yaml
from benchmarks.bench import Bench, Rows
from benchmarks.laws import latencies

import sgsa_ros
from sgsa_ros.policy.bases.spline import Spline
from sgsa_ros.policy.value import ValueFunction
from sgsa_ros.problem import Problem, parse_problem
from sgsa_ros.training.grid.mesh import Density
from sgsa_ros.training.grid.upwind_galerkin.iteration import UpwindIteration
from sgsa_ros.training.hamiltonian import Hamiltonian
from sgsa_ros.training.polynomial.nlqr import nlqr

# (barriers, cells) on point_mass, before and after.
CASES = {
    "5 to 50 barriers": [(5, (10, 10, 6, 6)), (50, (10, 10, 6, 6))],
    "3,600 to 36,000 cells": [(1, (10, 10, 6, 6)), (1, (20, 18, 10, 10))],
}
_ROUNDS = 15
_IN_A_ROW = 5  # iterations a turn, so that the small grid is timed with its data in the cache


def rows(bench: Bench) -> Rows:
    """Per case, the factor by which each figure grows."""
    yield "From, to", "Law step", "Training iteration", "Memory"
    for name, pair in CASES.items() if bench.chosen(["point_mass"]) else ():
        yield name, *(f"{factor:.1f}×" for factor in _compare(*pair).values())


def _compare(*sizes: tuple[int, tuple[int, ...]]) -> dict[str, float]:
    """The large size over the small one. They take turns, to share any noise."""
    solvers, memory, steps = [], [], {}
    for name, (barriers, cells) in zip(("small", "large"), sizes, strict=True):
        problem = _among_posts(barriers)
        hamiltonian = Hamiltonian(problem.trained, nlqr(problem.trained, 2))
        zero = Spline(tuple(Density(problem.domain).axes(cells)), np.zeros(np.add(cells, 3)))
        UpwindIteration(hamiltonian, zero)  # generates its code, which is not to be measured
        tracemalloc.start()
        solver = UpwindIteration(hamiltonian, zero)
        solver.advance(1)
        memory.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        solver.advance(20)
        solvers.append(solver)
        steps[name] = sgsa_ros.Policy(
            ValueFunction(problem, hamiltonian.base, solver.spline), {}
        ).step
    # The large problem has all the posts of the small one, so its safe states suit both.
    times = latencies(steps, list(problem.sample(500)))
    rounds = np.array([[_iteration(solver) for solver in solvers] for _ in range(_ROUNDS)])
    return {
        "law step": times["large"].mean() / times["small"].mean(),
        "training iteration": np.median(rounds[:, 1] / rounds[:, 0]),
        "memory": memory[1] / memory[0],
    }


def _among_posts(barriers: int) -> Problem:
    """point_mass, with this many thin posts for its barriers."""
    file = yaml.safe_load(sgsa_ros.load_problem("point_mass").text)
    centres = np.random.RandomState(0).uniform(0.4, 2.8, (barriers, 2))
    file["barriers"] = {
        f"post{i}": {"h": f"(x - {x})^2 + (y - {y})^2 - 0.05^2", "alpha": 4}
        for i, (x, y) in enumerate(centres)
    }
    return parse_problem(yaml.safe_dump(file))


def _iteration(solver: UpwindIteration) -> float:
    """The median time of one step of upwind Galerkin, in seconds."""
    times = []
    for _ in range(_IN_A_ROW):
        begin = time.perf_counter()
        solver.advance(1)
        times.append(time.perf_counter() - begin)
    return float(np.median(times))
