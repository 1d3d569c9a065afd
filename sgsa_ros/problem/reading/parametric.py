"""The problem file, read once more with its parameters left as symbols."""

import contextlib
from collections.abc import Mapping, Sequence

import numpy as np
import sympy as sp

from sgsa_ros.problem.barriers import grouped
from sgsa_ros.problem.dynamics import ControlAffineSystem
from sgsa_ros.problem.parameters.definition import Parameter
from sgsa_ros.problem.parameters.moving_goal import follow
from sgsa_ros.problem.parameters.parametric_model import ParametricModel
from sgsa_ros.problem.parsing.document import ProblemFileError, located
from sgsa_ros.problem.reading.posing import Posed
from sgsa_ros.problem.reading.source import Source
from sgsa_ros.problem.symbolic.calculus import exact


def read_parametric_model(
    source: Source, posed: Posed, parameters: Sequence[Parameter]
) -> ParametricModel:
    """`posed` is the same problem at the defaults, which has passed every check."""
    task, n = posed.task, len(source.states)
    defaults = {p.symbol: exact(p.default) for p in parameters}
    written = {}
    for i, value in source.written_goal().items():
        shift = task.point[i] - float(value.xreplace(defaults))  # by rounding, or by whole turns
        written[i] = value + exact(shift) if value.free_symbols else exact(task.point[i])
    probes = np.vstack([posed.equations.probes, _spread(source, posed.equations.probes.shape[1])])
    dynamics = source.symbolic_dynamics() | {p.name: p.rate for p in parameters}

    def equations(cost: sp.Expr) -> ControlAffineSystem:
        x = [*source.x, *defaults]
        return ControlAffineSystem(
            x, source.u, dynamics, cost, probes, source.w, source.trusts_samples
        )

    values: Mapping[int, sp.Expr] = written
    held = [exact(value) for _, value in sorted(posed.goal_values.items())]
    if len(held) > n:
        # Without an LQR only `goal(...)` needs the answer, and it is refused where it is used.
        with contextlib.suppress(*([] if task.lqr else [ProblemFileError])):
            values = dict(enumerate(follow(equations(sp.S.Zero), parameters, written, held)))
    scope = source.symbolic_scope(values)
    e = equations(source.cost(scope))
    barriers = source.barriers(scope, e)
    for barrier, at_defaults in zip(grouped(barriers), grouped(posed.barriers)):
        if len(barrier.functions) != len(at_defaults.functions):
            cause = "has another number of constraints at the parameters' defaults than elsewhere"
            raise ProblemFileError(f"barriers.{barrier.name}", cause)
    for function, at_default in zip(barriers, posed.barriers):
        if function.degree != at_default.degree:
            cause = f"has relative degree {at_default.degree} at the parameters' defaults, but "
            raise ProblemFileError(
                f"barriers.{function.name}.h", f"{cause}{function.degree} at other values"
            )
    goal = values if task.lqr else written
    parametric = ParametricModel(
        equations=e,
        barrier_functions=barriers,
        goal=tuple(goal.get(i, exact(task.point[i])) for i in range(n)),
        steady_input=tuple(values[i] for i in range(n, len(values))) if task.lqr else None,
    )
    with located("goal"):
        if not np.isfinite(parametric.goal_at([p.default for p in parameters])).all():
            raise ProblemFileError("is undefined at the parameters' defaults")
    return parametric


def _spread(source: Source, count: int) -> np.ndarray:
    """Values (K, count) of the parameters at which to test identities."""
    ends = [
        p.range or ((0.75 * p.default, 1.25 * p.default) if p.default else (-1.0, 1.0))
        for p in source.parameters
    ]
    shares = np.random.RandomState(1).uniform(size=(len(ends), count))
    return np.array([low + (high - low) * share for (low, high), share in zip(ends, shares)])
