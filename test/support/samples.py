"""Small problems, and policies that need no training."""

from pathlib import Path

import numpy as np
import yaml

from sgsa_ros import Policy
from sgsa_ros.evaluation.simulation.rollout import Simulator
from sgsa_ros.policy.bases.spline import Axis, Spline
from sgsa_ros.policy.value import ValueFunction
from sgsa_ros.problem import parse_problem
from sgsa_ros.training.grid.mesh import Density
from sgsa_ros.training.polynomial.nlqr import nlqr

DATA = Path(__file__).parents[1] / "data"
SHIPPED = ["paper", "pocket", "pendulum", "exact", "point_mass", "arm", "drone"]
WALL = {
    "states": ["x"],
    "inputs": ["u"],
    "dynamics": {"x": "u"},
    "cost": "x^2 + u^2",
    "barriers": {"wall": {"h": "1 - x", "alpha": 1}},
    "domain": {"x": [-2, 2]},
}
PLANE = {
    "states": ["x", "y"],
    "inputs": ["u", "v"],
    "dynamics": ["u", "v"],
    "cost": "x^2 + y^2 + u^2 + v^2",
    "domain": [[-2, 2], [-2, 2]],
}
CART = {
    "states": ["p", "v"],
    "inputs": ["u"],
    "dynamics": {"p": "v", "v": "u"},
    "cost": "p^2 + v^2 + u^2",
    "barriers": {"wall": {"h": "1 - p", "alpha": 2}},
    "domain": {"p": [-5, 2], "v": [-3, 3]},
}


def text(base, **changes):
    return yaml.safe_dump({**base, **changes}, sort_keys=False, allow_unicode=True)


def problem(base, **changes):
    return parse_problem(text(base, **changes))


def flow(policy, start, tolerance=1e-6):
    return Simulator(policy.value_function).run([start], tolerance)[0]


def wall(h="1 - x", alpha=1, **more):
    return {"wall": {"h": h, "alpha": alpha, **more}}


def lqr(problem):
    return Policy(ValueFunction(problem, nlqr(problem.trained, 2)), {"method": "min-norm"})


def bumpy(problem, degree=2):
    """The LQR plus a random spline on uneven cells."""
    n, random = len(problem.states), np.random.RandomState(0)
    density = Density(problem.domain, random.rand(n, 256) + np.linspace(0, 2, 256))
    axes = tuple(density.axes([3 + i % 3 for i in range(n)]))
    spline = Spline(axes, random.randn(*(axis.cells + 3 for axis in axes)))
    return Policy(ValueFunction(problem, nlqr(problem, degree), spline), {"method": "refined"})


def any_policy(system):
    """A random V, continuous round each angle. It needs no LQR."""
    ranges = enumerate(system.trained.domain)
    axes = tuple(Axis(np.linspace(*ends, 5), i in system.space.angles) for i, ends in ranges)
    coefficients = np.random.RandomState(0).randn(*[7] * len(axes))
    for i in system.space.angles:
        coefficients = coefficients.take(np.arange(7) % 4, axis=i)
    return Policy(ValueFunction(system, Spline(axes, coefficients)), {"method": "refined"})


def integrators(n, m, **changes):
    """n stable states, of which the last m have an input each."""
    x, u = [f"x{i}" for i in range(n)], [f"u{j}" for j in range(m)]
    rates = [f"-{name}" for name in x[: n - m]] + [f"{b} - {a}" for a, b in zip(x[n - m :], u)]
    cost = " + ".join(f"{name}^2" for name in x + u)
    base = {"states": x, "inputs": u, "dynamics": rates, "cost": cost}
    return problem({**base, "domain": {name: [-1, 2] for name in x}}, **changes)
