"""The problem with its parameters as symbols: what the law and the simulator evaluate."""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp

from sgsa_ros.problem.codegen import Formula
from sgsa_ros.problem.equations import Barrier, Equations
from sgsa_ros.problem.parameters import Parameter
from sgsa_ros.problem.reading.document import Refusal, located
from sgsa_ros.problem.reference import follow
from sgsa_ros.problem.source import Source, exact
from sgsa_ros.problem.tasks import Posed


@dataclass(frozen=True, eq=False)
class Live:
    """The states of `equations` end with the parameters k, whose dynamics are their rates.

    So every derivative that a barrier takes along the flow has the rates in it.
    """

    equations: Equations
    barriers: tuple[Barrier, ...]
    goal: tuple[sp.Expr, ...]  # (n,) in k
    steady_input: tuple[sp.Expr, ...] | None  # (m,) in k; None unless the goal is an equilibrium

    @cached_property
    def rates(self) -> Formula:
        """k -> its time derivative."""
        e, n = self.equations, len(self.goal)
        return Formula([e.x[n:]], e.flow[n:])

    @cached_property
    def goal_at(self) -> Formula:
        """k -> the goal."""
        return Formula([self.equations.x[len(self.goal) :]], self.goal)


def read_live(source: Source, posed: Posed, parameters: Sequence[Parameter]) -> Live:
    """`posed` is the same problem at the defaults, which has passed every check."""
    task, n = posed.task, len(source.states)
    defaults = {p.symbol: exact(p.default) for p in parameters}
    written = {}
    for i, value in source.written_goal().items():
        shift = task.point[i] - float(value.xreplace(defaults))  # by rounding, or by whole turns
        written[i] = value + exact(shift) if value.free_symbols else exact(task.point[i])
    probes = np.vstack([posed.equations.probes, _spread(source, posed.equations.probes.shape[1])])
    dynamics = source.live_dynamics() | {p.name: p.rate for p in parameters}

    def equations(cost: sp.Expr) -> Equations:
        x = [*source.x, *defaults]
        return Equations(x, source.u, dynamics, cost, probes, source.w, source.trusts_samples)

    values: Mapping[int, sp.Expr] = written
    held = [exact(value) for _, value in sorted(posed.goal_values.items())]
    if len(held) > n:
        # Without an LQR only `goal(...)` needs the answer, and it is refused where it is used.
        with contextlib.suppress(*([] if task.regulator else [Refusal])):
            values = dict(enumerate(follow(equations(sp.S.Zero), parameters, written, held)))
    scope = source.live_scope(values)
    e = equations(source.cost(scope))
    barriers = source.barriers(scope, e)
    for barrier, at_defaults in zip(barriers, posed.barriers):
        if barrier.degree != at_defaults.degree:
            cause = f"has relative degree {at_defaults.degree} at the parameters' defaults, but "
            raise Refusal(f"barriers.{barrier.name}.h", f"{cause}{barrier.degree} at other values")
    goal = values if task.regulator else written
    live = Live(
        equations=e,
        barriers=barriers,
        goal=tuple(goal.get(i, exact(task.point[i])) for i in range(n)),
        steady_input=tuple(values[i] for i in range(n, len(values))) if task.regulator else None,
    )
    with located("goal"):
        if not np.isfinite(live.goal_at([p.default for p in parameters])).all():
            raise Refusal("is undefined at the parameters' defaults")
    return live


def _spread(source: Source, count: int) -> np.ndarray:
    """Values (K, count) of the parameters at which to test identities."""
    ends = [
        p.range or ((0.75 * p.default, 1.25 * p.default) if p.default else (-1.0, 1.0))
        for p in source.parameters
    ]
    shares = np.random.RandomState(1).uniform(size=(len(ends), count))
    return np.array([low + (high - low) * share for (low, high), share in zip(ends, shares)])
