"""States that wrap: their one turn of the domain, and what must be periodic in them."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import sympy as sp

from sgsa_ros.problem.dynamics import ControlAffineSystem
from sgsa_ros.problem.parameters.parametric_model import ParametricModel
from sgsa_ros.problem.parsing.document import ProblemFileError
from sgsa_ros.problem.problem import Problem
from sgsa_ros.problem.symbolic.codegen import Formula

_CLOSE = 0.01 * math.tau  # radians: it takes [-3.14, 3.14] or [0, 6.3] for a whole turn


def full_turn(low: float, high: float, key: str) -> tuple[float, float]:
    """The range made one turn exactly, about its middle unless an end is 0."""
    if not abs(high - low - math.tau) <= _CLOSE:
        cause = f"spans {high - low:.4g}, but an angle's is one turn in radians, such as [-pi, pi]"
        raise ProblemFileError(key, f"{cause}; leave it out, or take the state out of `angles`")
    low = 0.0 if low == 0 else -math.tau if high == 0 else (low + high) / 2 - math.pi
    return low, low + math.tau


def check_angles(problem: Problem) -> None:
    """Refuse what would jump as an angle wraps, where the jump could do harm."""
    e, parametric = problem.equations, problem.parametric
    for i in problem.space.angles:
        name, (low, high) = problem.states[i], problem.domain[i]
        cause = f"is not periodic in the angle {name}, so it would jump as that wraps; write it "
        cause += f"with sin and cos, as in cos({name}) - cos(1), or take {name} out of `angles`"
        for key, expression in _must_be_periodic(parametric):
            claim = f"{key}: it is periodic in {name}"
            if not parametric.equations.vanishes(_changes(e, [expression], i), claim):
                raise ProblemFileError(key, cause)
        on_seam = min(problem.goal[i] - low, high - problem.goal[i]) < _CLOSE
        ends_on_seam = on_seam and np.isfinite(problem.task.tolerance[i])
        if ends_on_seam and not e.seems_zero(_changes(e, [e.cost], i)):
            cause = f"ends at the goal, and the cost is not periodic in {name}"
            raise ProblemFileError(f"domain.{name}", f"{cause}; leave it out, to get the goal ± pi")


def angle_notes(problem: Problem) -> Iterator[str]:
    e, limited = problem.equations, [part for _, part in _must_be_periodic(problem)]
    for i, name in enumerate(problem.states):
        if i in problem.space.angles:
            if _cost_jumps(problem, i):
                seam = f"{name} wraps, at {problem.domain[i, 1]:.4g}"
                yield f"the cost jumps where {seam}; a term such as 1 - cos({name}) would not"
            continue
        far = (np.abs(problem.starts[:, i] - problem.goal[i]) > math.pi).any()
        turns = far or problem.space.widths[i] >= math.tau - _CLOSE
        if turns and any(f.has(e.x[i]) for f in e.flow) and e.seems_zero(_changes(e, limited, i)):
            cause = f"the dynamics are periodic in {name}; if it is an angle that may turn freely"
            yield f"{cause}, add `angles: [{name}]`, and the policy will go the short way round"


def _must_be_periodic(problem: Problem | ParametricModel) -> list[tuple[str, sp.Expr]]:
    e = problem.equations
    rates = [(f"dynamics.{name}", f) for name, f in zip(e.states, e.flow)]
    rates += [
        (f"dynamics.{name}", c)
        for name, row in zip(e.states, e.disturbance_matrix.tolist())
        for c in row
    ]
    return rates + [
        (f"barriers.{barrier.name}.h", barrier.h) for barrier in problem.barrier_functions
    ]


def _changes(e: ControlAffineSystem, expressions: Sequence[sp.Expr], i: int) -> list[sp.Expr]:
    """By how much each changes over one turn of the state i."""
    turned = {e.x[i]: e.x[i] + 2 * sp.pi}
    return [part.xreplace(turned) - part for part in expressions]


def _cost_jumps(problem: Problem, i: int) -> bool:
    e, costs = problem.equations, []
    cost = Formula([e.x, e.u], [e.cost])
    for end in problem.domain[i]:
        x = e.probes.copy()
        x[i] = end
        costs.append(cost(x, problem.task.effort))
    return not np.allclose(costs[0], costs[1], rtol=1e-6, atol=0, equal_nan=True)
