"""The disturbances that a simulation plays, each as w in [−1, 1].

A signal is an array (rows, 1 + D): a time to hold for, and then the values held. It repeats.
"""

import math

import numpy as np
import sympy as sp

from sgsa_ros.errors import SgsaError
from sgsa_ros.problem.control_problem import ControlProblem
from sgsa_ros.problem.symbolic.codegen import Sign
from sgsa_ros.problem.symbolic.derivatives import jacobian
from sgsa_ros.problem.symbolic.non_smooth import Magnitude

KINDS: tuple[str, ...] = ("none", "worst", "random")
# A simulated disturbance goes on while the run makes progress: while it gets below this share of
# its least distance to the goal so far.
PROGRESS = 0.95
_ROWS = 256  # of a random signal, which then repeats


def check_kind(problem: ControlProblem, kind: object) -> None:
    if not isinstance(kind, str) or kind not in KINDS:
        raise SgsaError(f"the disturbance must be one of {', '.join(KINDS)}, not {kind!r:.80}")
    if kind != "none" and not problem.disturbances:
        raise SgsaError(f"the disturbance '{kind}' needs `disturbances` in the problem file")


def worst(problem: ControlProblem) -> list[sp.Expr]:
    """The w that lowers Σ log ψ fastest, so that the nearest barrier has the most say.

        wⱼ = −sign Σ ∇ψ·Eⱼ / |ψ|,    where Eⱼ is a column of the disturbance matrix.

    One that no barrier feels drives the state from the goal:  wⱼ = sign((x − goal)ᵀP Eⱼ).
    """
    e, n = problem.parametric.equations, len(problem.states)
    levels = [psi for barrier in problem.parametric.barrier_functions for psi in barrier.psi]
    safety = sp.zeros(1, len(e.w))
    for psi in levels:
        effects = jacobian([psi], e.x, "barriers") * e.disturbance_matrix
        safety += effects / (Magnitude(psi) + 1e-100)
    errors = sp.Matrix(problem.space.symbolic_difference(e.x[:n], problem.parametric.goal))
    away = errors.T * sp.Matrix(problem.task.restoring) * e.disturbance_matrix[:n, :]
    harms = [push if slope == 0 else -slope for slope, push in zip(safety, away)]
    # A number has a known sign. It is zero for a disturbance that acts on nothing.
    return [sp.sign(harm) if harm.is_number else Sign(harm) for harm in harms]


def random_signal(problem: ControlProblem, seed: int) -> np.ndarray:
    """Values that are at an end of their range half of the time, over every time scale."""
    random = np.random.RandomState(seed)
    briefest, longest = math.log(1 / problem.fastest), math.log(2 * problem.time_constant)
    values = random.uniform(-2, 2, (_ROWS, len(problem.disturbances))).clip(-1, 1)
    return np.c_[np.exp(random.uniform(briefest, longest, _ROWS)), values]
