"""Barriers without `alpha`: how much of the true safe set is found, and whether it holds."""

import math
import time

import numpy as np
import yaml
from benchmarks.bench import DATA, Bench, Rows
from scipy.interpolate import interpn

import sgsa_ros
from sgsa_ros.evaluation.adversarial import adversarial_runs, edge_states
from sgsa_ros.problem import Problem, parse_problem

_RUNS = 1000
_CART = {
    "states": ["p", "v"],
    "inputs": ["u"],
    "dynamics": {"p": "v", "v": "u"},
    "cost": "p^2 + v^2 + u^2",
    "barriers": {"wall": {"h": "1 - p"}},
    "input_limits": {"u": [-1, 1]},
    "domain": {"p": [-5, 2], "v": [-3, 3]},
}
_PUSHED = {"disturbances": {"d": [-0.3, 0.3]}, "dynamics": {"p": "v", "v": "u + d"}}


def _can_brake(problem: Problem, x: np.ndarray) -> np.ndarray:
    braking = 1 - sum(d.radius for d in problem.disturbances)
    return x[:, 0] + x[:, 1].clip(0) ** 2 / (2 * braking) <= 1


def _can_evade(problem: Problem, x: np.ndarray) -> np.ndarray:
    """By hj_reachability's own Air3d, to a time at which its set has stopped growing."""
    import hj_reachability as hj
    import jax.numpy as jnp

    low, high = np.r_[problem.domain[:2], [[0, math.tau]]].T
    box = hj.sets.Box(low, high)
    grid = hj.Grid.from_lattice_parameters_and_boundary_conditions(
        box, (81, 71, 60), periodic_dims=2
    )
    settings = hj.SolverSettings.with_accuracy(
        "high", hamiltonian_postprocessor=hj.solver.backwards_reachable_tube
    )
    gaps = jnp.linalg.norm(grid.states[..., :2], axis=-1) - 5
    values = hj.step(settings, hj.systems.Air3d(), grid, 0.0, gaps, -4.0, progress_bar=False)
    lines = np.linspace(low[0], high[0], 81), np.linspace(low[1], high[1], 71)
    turn, values = np.linspace(0, math.tau, 61), np.asarray(values).take(range(61), 2, mode="wrap")
    return interpn((*lines, turn), values, np.c_[x[:, :2], x[:, 2] % math.tau]) >= 0


def rows(bench: Bench) -> Rows:
    yield "Problem", "Beside", "Covers", "Claims outside it", "Proved", "Least h", "Training"
    cases = {
        "cart": (yaml.safe_dump(_CART), _can_brake, "the true set", 0.95),
        "pushed_cart": (yaml.safe_dump(_CART | _PUSHED), _can_brake, "the true set", 0.95),
        "evader": ((DATA / "evader.yaml").read_text(), _can_evade, "hj_reachability", 0.9),
    }
    for name in bench.chosen(list(cases)):
        text, reference, source, least = cases[name]
        begin = time.perf_counter()
        policy = sgsa_ros.train(parse_problem(text, name))
        seconds, problem = time.perf_counter() - begin, policy.problem
        x = problem.space.scatter(2**17)
        true, claimed = reference(problem, x), problem.model.in_safe_set(x.T)
        covered, false = (true & claimed).sum() / true.sum(), (claimed & ~true).sum()
        starts = np.vstack([edge_states(problem, _RUNS // 2, 1), problem.sample(_RUNS // 2, 1)])
        h = adversarial_runs(policy, starts, seed=1).min()
        bench.require(covered >= least, f"{name}: the set covers only {covered:.1%}")
        bench.require(not false, f"{name}: the set claims {false} states that are not safe")
        bench.require(name == "evader" or not problem.no_guarantee, f"{name}: has no proof")
        bench.require(h >= 0, f"{name}: adversarial inputs take h to {h:.3g}")
        yield (
            f"`{name}`",
            source,
            f"{covered:.1%}",
            f"{false} of {len(x):,}",
            "no" if problem.no_guarantee else "yes",
            f"{h:.4f}",
            f"{seconds:.0f} s",
        )
