"""A barrier without `alpha`: its constraint holds a safe set that training computes.

The set has a closed form, or else is a table. Training leaves it in `Problem.arrays`, with whether
it was proved invariant.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import sympy as sp

from sgsa_ros.problem.barriers import BarrierFunction, derive_barrier
from sgsa_ros.problem.class_k import LEVEL
from sgsa_ros.problem.dynamics import ControlAffineSystem
from sgsa_ros.problem.symbolic.calculus import exact
from sgsa_ros.problem.symbolic.codegen import Sign
from sgsa_ros.problem.symbolic.table import Table

MOST_STATES = 4  # of a table: with five, the memory allows too few cells on each axis
# The relaxation weight, for each state of a table. A set is computed within the constraints of
# smaller ones, and its grid is coarser, so in a conflict it is the one that is wrong.
_RELAXATION = 30.0


@dataclass(frozen=True)
class ClosedFormSet:
    """With s = h − margin − inset: all of s ≥ 0 for relative degree 1, and for degree 2 the states
    that can stop in time at the `deceleration` a,

        h' + α(s) ≥ 0,    α(s) = √(2 a s + c²) − c,    c = a / gain.

    This α has the slope `gain` at zero, and α α' ≤ a. So h'' ≥ a is enough to meet the constraint.
    """

    deceleration: float  # in the units of h, per s²
    gain: float  # in 1/s
    inset: float

    def holding(
        self, barrier: BarrierFunction, e: ControlAffineSystem, index: int
    ) -> BarrierFunction:
        """`barrier`, with this set's ψ and constraint."""
        a, gain = (exact(value) for value in (self.deceleration, self.gain))
        braking = [sp.sqrt(2 * a * LEVEL + (a / gain) ** 2) - a / gain] if a else []
        inner = derive_barrier(
            e, barrier.name, barrier.h, barrier.margin + self.inset, [*braking, gain * LEVEL]
        )
        return replace(inner, margin=barrier.margin, computed=True)


@dataclass(frozen=True, eq=False)
class TabulatedSet:
    """The states where  B(x) = T(x) − inset ≥ 0,  for a table T over d of the problem's states.

    T is in the units of h. Past the table's ends it is level, except at a closed face, where it
    goes on falling, so that a state out there is still driven back.
    """

    states: np.ndarray  # (d,) indices
    coefficients: np.ndarray
    low: np.ndarray  # (d,)
    step: np.ndarray  # (d,)
    periodic: np.ndarray  # (d,)
    falls: np.ndarray  # (d, 2) the slope past each low and high face; 0 where it is open
    gain: float  # in 1/s
    inset: float

    @property
    def ends(self) -> np.ndarray:
        """The first and the last node on each axis, (d, 2)."""
        return np.c_[self.low, self.low + self.step * (np.array(self.coefficients.shape) - 1)]

    def holding(
        self, barrier: BarrierFunction, e: ControlAffineSystem, index: int
    ) -> BarrierFunction:
        """`barrier`, with B for its last ψ, and the constraint  B' + gain·B ≥ 0."""
        x, grid = [e.x[i] for i in self.states], (self.low, self.step, self.periodic)
        table = Table(f"viable{index}", self.coefficients, *(tuple(a.tolist()) for a in grid))
        level = table(*x) - self.inset
        for z, (low, high), falls in zip(x, self.ends.tolist(), self.falls.tolist()):
            for past, fall in zip((low - z, z - high), falls):
                level -= fall * past * (1 + Sign(past)) / 2 if fall else 0
        outer = derive_barrier(e, barrier.name, level, 0.0, [self.gain * LEVEL])
        inner = with_gain(replace(barrier, margin=barrier.margin + self.inset), e, self.gain)
        held = replace(
            barrier, psi=(*inner.psi[:-1], level), a=outer.a, b=outer.b, alphas=outer.alphas
        )
        return replace(held, tabulated=True, relaxation_weight=_RELAXATION ** len(x))


SafeSet = ClosedFormSet | TabulatedSet


def set_arrays(found: SafeSet, index: int, proved: bool) -> dict[str, np.ndarray]:
    """What `Problem.arrays` keeps of the set of the barrier `index`."""
    parts = {**vars(found), "proved": proved}
    return {f"viable{index}_{name}": np.array(part, float) for name, part in parts.items()}


def stored_set(arrays: Mapping[str, np.ndarray], index: int) -> SafeSet | None:
    if f"viable{index}_gain" not in arrays:
        return None
    kind = ClosedFormSet if f"viable{index}_deceleration" in arrays else TabulatedSet
    parts: dict[str, Any] = {p.name: arrays[f"viable{index}_{p.name}"] for p in fields(kind)}
    parts |= {name: float(part) for name, part in parts.items() if part.ndim == 0}
    if kind is TabulatedSet:
        parts |= {"states": parts["states"].astype(int), "periodic": parts["periodic"] > 0}
    return kind(**parts)


def stored_proof(arrays: Mapping[str, np.ndarray], index: int) -> bool | None:
    """Whether training proved the set invariant; None if it did not try, or there is no set."""
    proved = arrays.get(f"viable{index}_proved")
    return None if proved is None else bool(proved)


def with_gain(barrier: BarrierFunction, e: ControlAffineSystem, gain: float) -> BarrierFunction:
    """The ordinary barrier of the same h."""
    return derive_barrier(e, barrier.name, barrier.h, barrier.margin, [exact(gain) * LEVEL])


def invariant_levels(barrier: BarrierFunction, e: ControlAffineSystem) -> tuple[sp.Expr, ...]:
    """What stays non-negative. A table's own ψ₀ … ψᵣ₋₂ have its inset, which may be used up."""
    if not barrier.tabulated:
        return barrier.psi
    return (*with_gain(barrier, e, barrier.gains[0]).psi[:-1], barrier.psi[-1])


def state_constraint(barrier: BarrierFunction) -> BarrierFunction:
    """The bare condition h ≥ margin, which is all that is known of it until it is trained."""
    level = barrier.h - exact(barrier.margin)
    zeros = (sp.S.Zero,) * len(barrier.a)
    return replace(barrier, psi=(level,), a=zeros, b=level, alphas=(), computed=True)


def read_computed(
    name: str,
    h: sp.Expr,
    margin: float,
    e: ControlAffineSystem,
    arrays: Mapping[str, np.ndarray],
    index: int,
) -> BarrierFunction:
    bare = state_constraint(derive_barrier(e, name, h, margin, [LEVEL]))
    known = stored_set(arrays, index)
    return known.holding(bare, e, index) if known else bare


def closed_faces(arrays: Mapping[str, np.ndarray], index: int) -> list[tuple[int, int]]:
    """The state and the side, 0 for low, of each face that the barrier's set keeps runs within."""
    known = stored_set(arrays, index)
    if not isinstance(known, TabulatedSet):
        return []
    return [(int(known.states[j]), side) for j, side in np.argwhere(known.falls)]
