"""Inputs without bound: where a barrier's constraint  a·u + b ≥ 0  has a → 0 while b < 0."""

import numpy as np

from sgsa_ros.evaluation.obstacles import around_small_obstacles
from sgsa_ros.problem import ControlProblem
from sgsa_ros.problem.barriers import BarrierFunction
from sgsa_ros.problem.setpoint.survey import show
from sgsa_ros.problem.symbolic.codegen import Formula

SPIKE = 1e3  # usual inputs. Tuned: a lower value would fail runs that merely brake hard.
_STATES = 1024  # from which the search starts. Tuned: it trades time against missing a region.
_DAMPING = 0.75  # of a Gauss–Newton step, so that each leaves a quarter of a
_ITERATIONS = 24  # which bring a down to 4⁻²⁴, or about its rounding error
_NUDGE = 1e-9  # of the domain's width: the step of a finite difference


def usual_inputs(problem: ControlProblem, x: np.ndarray) -> np.ndarray:
    """How far each input may reasonably be from the steady one at the states x: (N, n) to (N, m).

        usualⱼ = √((2 L(x, steady input) + Σ Rᵢᵢ vᵢ²) / Rⱼⱼ),    v = |K|·|x − goal|

    That input costs as much as the state and the LQR's answer v to it together. It is raised in
    proportion where a barrier is quicker than the loop. With no LQR, v is a typical input.
    """
    task, m = problem.task, len(problem.inputs)
    weights = np.abs(problem.model.input_weights(x.T)[:: m + 1].T)
    with np.errstate(all="ignore"):
        if task.lqr is None:
            answer = task.effort
        else:
            answer = np.abs(problem.error(x)) @ np.abs(task.lqr.K.T) + 1e-6 * task.effort
        cost = 2 * np.abs(problem.model.cost(x.T, task.steady_input))
        size = np.sqrt((cost + (weights * answer**2).sum(axis=1))[:, None] / weights)
    return size * problem.fastest / task.fastest


def spike_warnings(problem: ControlProblem) -> list[str]:
    """A warning for each barrier that asks an unlimited input for an absurd value somewhere."""
    return [describe(name, state) for name, state in spiking_states(problem).items()]


def describe(name: str, state: np.ndarray) -> str:
    """The warning for the barrier `name`, which spikes near `state`."""
    return (
        f"the barrier '{name}' asks for an absurdly large input near {show(state)}, where the "
        "inputs have next to no effect on it. Set input_limits; write a two-sided bound as two "
        "barriers (1 - x and 1 + x, not 1 - x^2); or drop a negligible input from the dynamics"
    )


def spiking_states(problem: ControlProblem) -> dict[str, np.ndarray]:
    """For each such barrier, by name, a guaranteed state at which it does."""
    if not problem.barrier_functions or np.isfinite(problem.input_limits).all():
        return {}
    spread, near = problem.sample(_STATES), around_small_obstacles(problem, 0)
    # Only a barrier's own obstacle adds states, or the work would grow as their number squared.
    found: dict[str, np.ndarray] = {}
    for b, barrier in enumerate(problem.barrier_functions):
        x = np.vstack([spread, near[b][:_STATES]]) if b in near else spread
        if barrier.name not in found and (state := _search(problem, barrier, x)) is not None:
            found[barrier.name] = state
    return found


def _search(problem: ControlProblem, barrier: BarrierFunction, x: np.ndarray) -> np.ndarray | None:
    """Damped Gauss–Newton steps towards a = 0, which stop short of it, where no input will do."""
    constraint, n = Formula([problem.equations.x], [*barrier.a, barrier.b]), x.shape[1]
    free = np.isinf(problem.input_limits).any(axis=1)
    offsets = np.vstack([np.zeros(n), _NUDGE * np.diag(problem.space.widths)])
    for _ in range(_ITERATIONS):
        with np.errstate(all="ignore"):
            values = constraint((x[:, None] + offsets).T).T  # (N, 1 + n, m + 1)
            need = _need(problem, x, values[:, 0, :-1], values[:, 0, -1])
            a = values[:, :, :-1][:, :, free] * problem.input_scales[free]
            slopes = (a[:, 1:] - a[:, :1]).transpose(0, 2, 1) / _NUDGE
        absurd = (need > 10 * SPIKE) & (need < np.inf)
        if absurd.any():
            absurd &= problem.model.in_safe_set(x.T)
        if absurd.any():
            return x[absurd][need[absurd].argmax()]
        going = np.isfinite(slopes).all(axis=(1, 2)) & slopes.any(axis=(1, 2))
        if not going.any():
            break
        step = (np.linalg.pinv(slopes[going], 1e-6) @ a[going, 0, :, None])[..., 0]
        x = np.clip(x[going] - _DAMPING * step * problem.space.widths, *problem.domain.T)
    return None


def _need(problem: ControlProblem, x: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """How many usual inputs the unlimited ones must give, once the limited ones have done all."""
    best = np.where(a > 0, problem.input_limits[:, 1], problem.input_limits[:, 0])
    unlimited = np.isinf(best)
    shortfall = -b - (a * np.where(unlimited, problem.steady_input, best)).sum(axis=1)
    return shortfall / (np.abs(a) * unlimited * usual_inputs(problem, x)).sum(axis=1)
