"""One V for a whole `range`: the problem in which those parameters are states that never move.

With k the parameters and k₀ their defaults, we substitute  x = z + goal(k) − goal(k₀),  so that the
goal stays put in z. The domain of z is larger than that of x by the furthest that the goal moves.

If the problem looks the same when the goal, the robot and some other parameters are all shifted
together, a range on that goal adds no dimension to training.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import sympy as sp

from sgsa_ros.problem.barriers import BarrierFunction
from sgsa_ros.problem.control_problem import AugmentedProblem, ControlProblem, TrainingProblem
from sgsa_ros.problem.dynamics import ControlAffineSystem
from sgsa_ros.problem.parameters.definition import Parameter
from sgsa_ros.problem.parameters.parametric_model import ParametricModel
from sgsa_ros.problem.parsing.document import ProblemFileError
from sgsa_ros.problem.state_space import StateSpace
from sgsa_ros.problem.symbolic.calculus import exact
from sgsa_ros.problem.symbolic.codegen import Formula
from sgsa_ros.problem.task import Task

_CELLS = 16  # at most, on the axis of a parameter, where the file gives `training.cells`


def augment(problem: ControlProblem, still: ParametricModel) -> AugmentedProblem:
    """`still` is the problem's `parametric` model with every rate zero."""
    n = len(problem.states)
    e, fixed = still.equations, {p.symbol: exact(p.default) for p in problem.parameters}
    unranged = {p.symbol: fixed[p.symbol] for p in problem.parameters if not p.range}
    functions = still.barrier_functions
    parts = [*e.flow[:n], *e.disturbance_matrix, e.cost, *(barrier.h for barrier in functions)]
    parts, goal = ([part.xreplace(unranged) for part in group] for group in (parts, still.goal))
    used = set().union(*(part.free_symbols for part in parts + goal))
    ranged = [p for p in problem.parameters if p.symbol in used]
    if not ranged:
        return AugmentedProblem(TrainingProblem.of(problem), ())
    axes = _axes(e, parts, goal, ranged)

    k, values = [p.symbol for p in ranged], _over_the_ranges(ranged)
    moves = Formula([k], goal)(values) - problem.goal[:, None]
    moves[problem.space.periodic] = 0
    spans = Formula([k], axes.values())(values)

    def in_z(box: np.ndarray) -> np.ndarray:
        shifted = box - np.c_[moves.max(axis=1), moves.min(axis=1)]
        return np.r_[shifted, np.c_[spans.min(axis=1), spans.max(axis=1)]]

    domain, region = in_z(problem.domain), problem.start_region
    if not np.isfinite(domain).all():
        raise ProblemFileError("goal", "is undefined over a part of the parameters' ranges")
    x = sp.symbols(f"x:{len(domain)}")
    known = fixed | dict(zip((p.symbol for p in axes), x[n:]))
    moved_goal = [entry.xreplace(known) for entry in goal]
    known |= {z: z + moved - exact(home) for z, moved, home in zip(x, moved_goal, problem.goal)}
    states = (*problem.states, *(p.name for p in axes))
    flow = [rate.xreplace(known) for rate in e.disturbed[:n]] + [sp.S.Zero] * len(axes)
    shape = (e.probes.shape[1], len(x))
    probes = np.random.RandomState(0).uniform(domain[:, 0], domain[:, 1], shape).T
    dynamics, cost = dict(zip(states, flow)), e.cost.xreplace(known)
    equations = ControlAffineSystem(x, e.u, dynamics, cost, probes, e.w, e.trusts_samples)
    defaults, cells = [p.default for p in axes], problem.training.cells
    cells = cells and cells + (min(*cells, _CELLS),) * len(axes)
    augmented = TrainingProblem.of(
        problem,
        space=StateSpace(states, domain, problem.space.angles),
        equations=equations,
        barrier_functions=tuple(_substituted(barrier, known) for barrier in functions),
        task=_extended(problem.task, defaults),
        training=replace(problem.training, cells=cells),
        start_region=None if region is None else in_z(region),
        ranged=len(axes),
    )
    if still.steady_input:
        _check_free(augmented, [entry.xreplace(known) for entry in still.steady_input])
    return AugmentedProblem(augmented, tuple(axes.values()))


def _axes(
    e: ControlAffineSystem,
    parts: Sequence[sp.Expr],
    goal: Sequence[sp.Expr],
    ranged: Sequence[Parameter],
) -> dict[Parameter, sp.Expr]:
    """For each parameter that V needs, its value once the goal is moved back to its default.

    Let F be the `parts`, and kⱼ the ranged parameters that are not in the goal. A parameter p of
    the goal needs no axis if there are constants cⱼ with

        ∂F/∂p + ∂F/∂x · ∂goal/∂p + Σ cⱼ ∂F/∂kⱼ = 0.

    We fit them at the probes, and axis j is then  kⱼ − cⱼ (p − p₀).  A wrong fit would only make V
    worse, since the constraints always use the true parameters.
    """
    axes, column = {p: p.symbol for p in ranged}, sp.Matrix(parts)
    others = [p for p in ranged if not any(entry.has(p.symbol) for entry in goal)]
    inputs = np.random.RandomState(0).randn(len(e.u), e.probes.shape[1])
    for p in ranged:
        way = [entry.diff(p.symbol) for entry in goal]
        if p in others or not all(entry.is_number for entry in way):
            continue
        own = column.diff(p.symbol) + column.jacobian(e.x[: len(goal)]) * sp.Matrix(way)
        slopes = sp.Matrix.hstack(own, *(column.diff(other.symbol) for other in others))
        samples = Formula([e.x, e.u], slopes.T)(e.probes, inputs).reshape(slopes.cols, -1).T
        samples = samples[np.isfinite(samples).all(axis=1)]
        fit = np.linalg.lstsq(samples[:, 1:], -samples[:, 0], rcond=None)[0]
        shares = [exact(round(share, 6)) for share in fit.tolist()]
        if e.seems_zero(slopes * sp.Matrix([1, *shares])):
            del axes[p]
            for other, share in zip(others, shares):
                axes[other] -= share * (p.symbol - exact(p.default))
    return axes


def _over_the_ranges(ranged: Sequence[Parameter]) -> np.ndarray:
    """Values (K, N). Two in five are at each end of a range, where the extremes usually are."""
    low, high = np.array([p.range for p in ranged]).T[..., None]
    shares = np.random.RandomState(0).uniform(-2, 3, (len(ranged), 4096))
    return np.clip(low + shares * (high - low), low, high)


def _substituted(barrier: BarrierFunction, known: dict[sp.Symbol, sp.Expr]) -> BarrierFunction:
    h, b = barrier.h.xreplace(known), barrier.b.xreplace(known)
    psi, a = (tuple(part.xreplace(known) for part in group) for group in (barrier.psi, barrier.a))
    return replace(barrier, h=h, psi=psi, a=a, b=b)


def _extended(task: Task, defaults: Sequence[float]) -> Task:
    """With further states that are free at the goal. Its LQR is the one at their defaults."""
    more, lqr = (0, len(defaults)), task.lqr
    if lqr:
        P, closed_loop = np.pad(lqr.P, more), np.pad(lqr.closed_loop, more)
        lqr = replace(lqr, P=P, K=np.pad(lqr.K, [(0, 0), more]), closed_loop=closed_loop)
    return replace(
        task,
        point=np.r_[task.point, defaults],
        lqr=lqr,
        tolerance=np.pad(task.tolerance, more, constant_values=np.inf),
        restoring=np.pad(task.restoring, more),
    )


def _check_free(augmented: TrainingProblem, steady: Sequence[sp.Expr]) -> None:
    """Otherwise V would be infinite over a part of the range."""
    e, n = augmented.equations, len(augmented.states) - augmented.ranged
    at_goal = e.probes.copy()
    at_goal[:n] = augmented.goal[:n, None]
    u = Formula([e.x], steady)(at_goal)
    typical = np.median(np.nan_to_num(np.abs(augmented.model.cost(e.probes, u))))
    if not (np.abs(augmented.model.cost(at_goal, u)) <= 1e-4 * typical).all():
        cause = f"is not zero at the goal over the range of {', '.join(augmented.states[n:])}"
        raise ProblemFileError("cost", f"{cause}; charge as in (x - goal(x))^2 and (u - goal(u))^2")
