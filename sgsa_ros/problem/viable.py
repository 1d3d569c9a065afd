"""A barrier without `alpha`: its row comes from a set that training computes and tabulates."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import sympy as sp

from sgsa_ros.problem.class_k import LEVEL
from sgsa_ros.problem.codegen import Sign
from sgsa_ros.problem.equations import Barrier, Equations
from sgsa_ros.problem.table import Table

MOST_STATES = 4
# For each state of a table. A set is computed within the rows of smaller ones, and its grid is
# coarser, so in a conflict it is the one that is wrong.
_GIVE = 30.0


@dataclass(frozen=True, eq=False)
class ViableSet:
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

    @classmethod
    def stored(cls, arrays: Mapping[str, np.ndarray], index: int) -> "ViableSet | None":
        """That of the barrier `index`, if training has left it in `Problem.arrays`."""
        if f"viable{index}_gain" not in arrays:
            return None
        parts: dict[str, Any] = {
            part.name: arrays[f"viable{index}_{part.name}"] for part in fields(cls)
        }
        parts |= {name: float(parts[name]) for name in ("gain", "inset")}
        parts |= {"states": parts["states"].astype(int), "periodic": parts["periodic"] > 0}
        return cls(**parts)

    def arrays(self, index: int) -> dict[str, np.ndarray]:
        return {f"viable{index}_{name}": np.array(part, float) for name, part in vars(self).items()}

    def holding(self, barrier: Barrier, e: Equations, index: int) -> Barrier:
        """`barrier`, with B for its last ψ, and the row  B' + gain·B ≥ 0."""
        x, grid = [e.x[i] for i in self.states], (self.low, self.step, self.periodic)
        table = Table(f"viable{index}", self.coefficients, *(tuple(a.tolist()) for a in grid))
        level = table(*x) - self.inset
        highs = self.low + self.step * (np.array(self.coefficients.shape) - 1)
        for z, low, high, falls in zip(x, self.low.tolist(), highs.tolist(), self.falls.tolist()):
            for past, fall in zip((low - z, z - high), falls):
                level -= fall * past * (1 + Sign(past)) / 2 if fall else 0
        row = e.barrier(barrier.name, level, 0.0, [self.gain * LEVEL])
        inner = with_gain(replace(barrier, margin=barrier.margin + self.inset), e, self.gain)
        psi = (*inner.psi[:-1], level)
        return replace(barrier, psi=psi, a=row.a, b=row.b, gains=row.gains, give=_GIVE ** len(x))


def with_gain(barrier: Barrier, e: Equations, gain: float) -> Barrier:
    """The ordinary barrier of the same h."""
    return e.barrier(barrier.name, barrier.h, barrier.margin, [sp.Rational(repr(gain)) * LEVEL])


def state_constraint(barrier: Barrier) -> Barrier:
    """The bare condition h ≥ margin, which is all that is known of it until it is trained."""
    level = barrier.h - sp.Rational(repr(barrier.margin))
    zeros = (sp.S.Zero,) * len(barrier.a)
    return replace(barrier, psi=(level,), a=zeros, b=level, gains=(), computed=True)


def read_computed(
    name: str, h: sp.Expr, margin: float, e: Equations, arrays: Mapping[str, np.ndarray], index: int
) -> Barrier:
    bare = state_constraint(e.barrier(name, h, margin, [LEVEL]))
    known = ViableSet.stored(arrays, index)
    return known.holding(bare, e, index) if known else bare


def closed_faces(arrays: Mapping[str, np.ndarray], index: int) -> list[tuple[int, int]]:
    """The state and the side, 0 for low, of each face that the barrier's set keeps runs within."""
    known = ViableSet.stored(arrays, index)
    return [(int(known.states[j]), side) for j, side in np.argwhere(known.falls)] if known else []


def subsystem(e: Equations, h: sp.Expr) -> set[sp.Symbol]:
    """The states, inputs and disturbances on which the future of h depends."""
    reached = set(h.free_symbols)
    for _ in e.x:
        reached.update(*(f.free_symbols for x, f in zip(e.x, e.disturbed) if x in reached))
    return reached
