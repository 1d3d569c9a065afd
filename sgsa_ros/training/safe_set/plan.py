"""What each barrier without `alpha` is computed over, and in what order."""

from dataclasses import dataclass

import numpy as np
import sympy as sp

from sgsa_ros.errors import SgsaError
from sgsa_ros.problem import Problem
from sgsa_ros.problem.safe_set import MOST_STATES, with_gain
from sgsa_ros.problem.symbolic.codegen import Formula
from sgsa_ros.training.safe_set.settings import Settings

_MOST_SIGNALS = 6  # inputs and disturbances together, since every corner of their ranges is tried
_SURVEY, _NEAREST = 4096, 64  # the scales are means over so many states of so many, nearest h = 0


@dataclass(frozen=True)
class Plan:
    """Indices into the problem's lists, and the scales of one barrier.

    Only inputs that meet the constraints of the barriers `under` are counted on, so that all of
    those can be held together with this one.
    """

    barrier: int
    states: tuple[int, ...]
    inputs: tuple[int, ...]
    disturbances: tuple[int, ...]
    under: tuple[int, ...]
    gain: float  # in 1/s
    size: float  # what h would change by across the domain, at its slope near zero
    settings: Settings


def plans(problem: Problem, settings: Settings) -> list[Plan]:
    """Those with the fewest states come first. Each goes under those that share its inputs."""
    e, parametric = problem.equations, problem.parametric
    parts = [parametric.equations.influences(barrier.h) for barrier in parametric.barrier_functions]
    waiting = [b for b, barrier in enumerate(problem.barrier_functions) if barrier.computed]
    settled, found = [b for b in range(len(parts)) if b not in waiting], []
    for b in sorted(waiting, key=lambda b: len(parts[b].intersection(e.x))):
        if fault := _fault(problem, parts[b]):
            cause = f"has no alpha, so its safe set must be computed, but {fault}"
            raise SgsaError(
                f"{problem.name}: barriers.{problem.barrier_functions[b].name}: {cause}"
            )
        under = []
        for other in settled:
            joint = parts[b] | parts[other]
            if parts[b].intersection(parts[other], e.u) and not _fault(problem, joint):
                parts[b] = joint
                under.append(other)
        groups = (tuple(i for i, z in enumerate(zs) if z in parts[b]) for zs in (e.x, e.u, e.w))
        states, inputs, disturbances = groups
        gain, size = _scales(problem, b, settings.gain_ratio)
        found.append(Plan(b, states, inputs, disturbances, tuple(under), gain, size, settings))
        settled.append(b)
    return found


def _fault(problem: Problem, part: set[sp.Symbol]) -> str:
    """Why no set can be computed over these symbols, or empty."""
    e = problem.equations
    if moving := [p.name for p in problem.parameters if p.symbol in part]:
        cause = f"it depends on the parameter {moving[0]}, and a set holds for one value only"
        return f"{cause}; give an alpha, or move {moving[0]} to `define`"
    if len(states := [name for name, x in zip(problem.states, e.x) if x in part]) > MOST_STATES:
        cause = f"it depends on {len(states)} states ({', '.join(states)})"
        return f"{cause}, and a grid takes {MOST_STATES} at most; give an alpha"
    for name, u, limits in zip(problem.inputs, e.u, problem.input_limits):
        if u in part and np.isinf(limits).any():
            return f"the input {name} is unlimited; give an alpha, or both of its input_limits"
    if (count := len(part.intersection(e.u + e.w))) > _MOST_SIGNALS:
        cause = f"it depends on {count} inputs and disturbances"
        return f"{cause}, and {_MOST_SIGNALS} at most can be tried; give an alpha"
    return ""


def _scales(problem: Problem, b: int, gain_ratio: float) -> tuple[float, float]:
    """The gain and the size, from the states nearest to h = 0."""
    e, barrier = problem.equations, with_gain(problem.barrier_functions[b], problem.equations, 1.0)
    gradient = [barrier.h.diff(x) * width for x, width in zip(e.x, problem.space.widths)]
    values = Formula([e.x], [barrier.psi[0], *gradient, *barrier.a])(
        problem.space.scatter(_SURVEY).T
    )
    values = values[:, np.isfinite(values).all(axis=0)]
    slopes, effects = np.split(values[1:, np.argsort(np.abs(values[0]))[:_NEAREST]], [len(e.x)])
    reach = np.nan_to_num(np.diff(problem.input_limits)[:, 0] / 2, posinf=0.0)
    size, push = np.linalg.norm(slopes, axis=0).mean(), (reach @ np.abs(effects)).mean()
    if not size * push > 0:
        cause = "the inputs have no effect on it where h is nearest to zero; give an alpha"
        raise SgsaError(f"{problem.name}: barriers.{barrier.name}: {cause}")
    return float(f"{gain_ratio * (push / size) ** (1 / barrier.degree):.2g}"), float(size)
