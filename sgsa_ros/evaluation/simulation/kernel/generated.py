"""The names that the kernel takes from one policy: their types, and their source."""

from collections.abc import Callable, Sequence

import numpy as np
import sympy as sp

from sgsa_ros.policy.algebra import Algebra
from sgsa_ros.policy.codegen import status
from sgsa_ros.problem import ControlProblem, adversary
from sgsa_ros.problem.parameters.definition import WATCHED as WATCHED_TIMES
from sgsa_ros.problem.symbolic.codegen import indent, spell
from sgsa_ros.problem.task import TargetSet

N: int  # states, and then parameters
M: int  # inputs
D: int  # disturbances, whose w follow the inputs in every list u
K: int  # barriers
STOPS: int  # whether a run ends on entering the goal's box
FASTEST: float  # the loop's largest pole or barrier gain, in 1/s
TIME_CONSTANT: float  # its slowest one, in s
DISCOUNT: float  # in 1/s
FADING: float  # the slowest rate, in 1/s, at which a barrier makes up for an error
PERIOD: float  # of the controller, at its default rate
WIDTHS: list[float]  # of the domain, and what stands in for each parameter's
STATES: int  # how many of the N are states
DRIFTS: list[float]  # the rate, in 1/s, at which each may run off without having diverged
NEAREST: float  # to the goal, as a share of the widths, that sets any scale
control: Callable[[list[float], list[float], list[float], list[int]], int]  # the law, with report
plant: Callable[[list[float], list[float], list[float]], int]  # x, u -> x' and L; 1 if undefined
levels: Callable[[list[float], list[float]], int]  # x -> h; 1 if undefined
target: Callable[[list[float], list[float]], int]  # x -> the goal, then the same parameters
offset: Callable[[list[float], list[float]], int]  # x -> x − goal, angles the short way
worst: Callable[[list[float], list[float]], int]  # x -> the worst w
WATCHED: float  # the time for which a disturbance goes on once a run comes no nearer to the goal
PROGRESS: float  # of its least gap to the goal so far: a run that gets below it has come nearer
LAW_INFEASIBLE: int  # these three are bits of the status that `control` returns
LAW_UNDEFINED: int
LAW_OUT_OF_RANGE: int


def source(algebra: Algebra) -> list[str]:
    """The lines of Python that define every name above, but for `control`."""
    a, problem = algebra, algebra.problem
    moves = any(rate != 0 for rate in a.rates)
    constants = {
        "N": len(a.x + a.k),
        "M": len(a.u),
        "D": len(a.w),
        "K": len(a.h),
        "STOPS": int(isinstance(problem.task, TargetSet)),
        "FASTEST": float(problem.fastest),
        "TIME_CONSTANT": float(problem.time_constant),
        "DISCOUNT": float(problem.task.discount),
        "FADING": float(
            min((g for b in problem.barrier_functions for g in b.gains), default=0.0) / 2
        ),
        "PERIOD": 1 / problem.rate,
        "WIDTHS": [*problem.space.widths.tolist(), *_spans(problem)],
        "STATES": len(a.x),
        "DRIFTS": [*(problem.fastest * free_states(problem)).tolist(), *[0.0] * len(a.k)],
        "NEAREST": 1e-3 if moves else 1e-10,
        "WATCHED": float(WATCHED_TIMES * problem.time_constant),
        "PROGRESS": adversary.PROGRESS,
        "LAW_INFEASIBLE": status.INFEASIBLE,
        "LAW_UNDEFINED": status.INVALID,
        "LAW_OUT_OF_RANGE": status.OUT_OF_RANGE,
    }
    rates = [*a.named(a.f + a.g * a.u + a.disturbance_matrix * a.w), *a.rates, a.cost(a.u)]
    goal = [*a.goal, *a.k]
    errors = problem.space.symbolic_difference(a.x + a.k, goal)
    return [
        *(f"{name} = {value!r}" for name, value in constants.items()),
        *_function(a, "plant", "xu", rates),
        *_function(a, "levels", "x", a.h),
        *_function(a, "target", "x", goal),
        *_function(a, "offset", "x", errors),
        *_function(a, "worst", "x", a.program.share([adversary.worst(problem) if a.w else []])[0]),
    ]


def free_states(problem: ControlProblem) -> np.ndarray:
    """Per state, whether neither the cost nor the goal cares for it, as with a car's mileage."""
    e, task = problem.parametric.equations, problem.task
    costless = np.array([not e.cost.has(x) for x in e.x[: len(problem.states)]])
    return np.asarray(costless & (np.isinf(task.tolerance) | (not task.has_goal)))


def _spans(problem: ControlProblem) -> list[float]:
    """What stands in for each parameter's width, by which a step is limited."""
    return [max(abs(p.default), float(problem.space.widths.max())) for p in problem.parameters]


def _function(algebra: Algebra, name: str, vectors: str, values: Sequence[sp.Expr]) -> list[str]:
    """A function of the lists named in `vectors`, which puts `values` in `out`."""
    body = algebra.unpack("x")
    if "u" in vectors:
        body.append(f"{', '.join(map(str, [*algebra.u, *algebra.w]))}, = u")
    body += algebra.program.lines(values, set())
    body += [f"out[{i}] = {spell(value)}" for i, value in enumerate(values)]
    total = " + ".join(f"out[{i}]" for i in range(len(values))) or "0.0"
    parameters = ", ".join(f"{v}: list[float]" for v in [*vectors, "out"])
    return [f"def {name}({parameters}) -> int:", *indent([*body, f"return not isfinite({total})"])]
