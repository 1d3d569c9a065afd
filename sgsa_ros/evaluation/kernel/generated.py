"""The names that the kernel takes from one policy: their types, and their source."""

from collections.abc import Callable, Sequence

import numpy as np
import sympy as sp

from sgsa_ros.policy.algebra import Algebra
from sgsa_ros.problem.codegen import indent, spell

N: int  # states
M: int  # inputs
K: int  # barriers
STOPS: int  # whether a run ends on entering the goal's box
FASTEST: float
SETTLING: float
DISCOUNT: float
FADING: float  # the slowest rate, in 1/s, at which a barrier makes up for an error
PERIOD: float  # of the controller, at its default rate
WIDTHS: list[float]
H_GOAL: list[float]
control: Callable[[list[float], list[float], list[float], list[int]], int]  # the law, with report
plant: Callable[[list[float], list[float], list[float]], int]  # x, u -> x' and L; 1 if undefined
levels: Callable[[list[float], list[float]], int]  # x -> h; 1 if undefined
offset: Callable[[list[float], list[float]], int]  # x -> x − goal, angles the short way


def source(algebra: Algebra) -> list[str]:
    """All but `control`."""
    a, problem = algebra, algebra.problem
    constants = {
        "N": len(a.x),
        "M": len(a.u),
        "K": len(a.h),
        "STOPS": int(problem.task.stops),
        "FASTEST": float(problem.fastest),
        "SETTLING": float(problem.settling_time),
        "DISCOUNT": float(problem.task.discount),
        "FADING": float(min((g for b in problem.barriers for g in b.gains), default=0.0) / 2),
        "PERIOD": 1 / problem.rate,
        "WIDTHS": problem.widths.tolist(),
        "H_GOAL": [*np.nan_to_num(problem.model.h(problem.goal)).tolist(), 0.0],
    }
    rates = [*a.named(a.f + a.g * a.u), a.cost(a.u)]
    errors = [x - goal for x, goal in zip(a.x, problem.goal.tolist())]
    for i in problem.angles:
        errors[i] = sp.Symbol(f"wrap({spell(errors[i])}, {-np.pi!r})")
    return [
        *(f"{name} = {value!r}" for name, value in constants.items()),
        *_function(a, "plant", "xu", rates),
        *_function(a, "levels", "x", a.h),
        *_function(a, "offset", "x", errors),
    ]


def _function(algebra: Algebra, name: str, vectors: str, values: Sequence[sp.Expr]) -> list[str]:
    body = algebra.unpack("x")
    if "u" in vectors:
        body.append(f"{', '.join(map(str, algebra.u))}, = u")
    body += algebra.program.lines(values, set())
    body += [f"out[{i}] = {spell(value)}" for i, value in enumerate(values)]
    total = " + ".join(f"out[{i}]" for i in range(len(values))) or "0.0"
    parameters = ", ".join(f"{v}: list[float]" for v in [*vectors, "out"])
    return [f"def {name}({parameters}) -> int:", *indent([*body, f"return not isfinite({total})"])]
