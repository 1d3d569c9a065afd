"""The states and the parameters that a proof covers, and what it must assume about leaving them.

A run starts within the domain and the parameters' ranges, but nothing in the law keeps it there.
A face of the domain is *closed* if no state of the safe set lies on it, once it is moved a little
outwards. No run can reach such a face. For each other face, a proof has to assume that none does,
unless it also holds far beyond the domain.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp

from sgsa_ros.evaluation.sampling import parameter_ranges
from sgsa_ros.problem import ControlProblem
from sgsa_ros.problem.feasibility import Level
from sgsa_ros.problem.invariance import REACH, surroundings
from sgsa_ros.problem.parameters.definition import Values
from sgsa_ros.problem.symbolic.branch_and_bound import Region
from sgsa_ros.problem.symbolic.inequalities import FALSE, first_failure
from sgsa_ros.problem.symbolic.intervals import between, enclose
from sgsa_ros.problem.symbolic.mean_value import Known
from sgsa_ros.problem.symbolic.parts import symbols_in

_SAMPLES = 256  # on a face. One that is safe shows it to be open, which saves trying the proof.
_BOXES = 5_000  # for the proof that a face is closed: some hundredths of a second


@dataclass(frozen=True, eq=False)
class Scope:
    """A proof holds within `region`, of the states and then the parameters."""

    region: Region
    assumed: tuple[tuple[int, int], ...] = ()  # the axis and side, 0 for low, of each open face
    far: bool = False  # whether some face that matters is `REACH` widths away, and not closed


@dataclass(frozen=True, eq=False)
class Extent:
    """Where runs begin, and where they may go. Each region has the states, then the parameters.

    Attributes
    ----------
    start : Region
        The domain, and each parameter's range or else its one value.
    bounded : Region
        The same, but a parameter that moves has its range, or if it has none, any value.
    wide : Region
        All that moves is continued by `REACH` widths.
    """

    start: Region
    bounded: Region
    wide: Region

    @classmethod
    def of(cls, problem: ControlProblem, given: Values) -> "Extent":
        """The parameters that are `given` start at those values."""
        n, symbols = len(problem.states), problem.parametric.equations.x
        around, values = surroundings(problem, [*range(n)]), parameter_ranges(problem, given)
        domain = np.where(problem.space.periodic[:, None], around.ends, around.core)
        core, bounded, wide = values.copy(), values.copy(), values.copy()
        for i in _moving(problem, values):
            low, high = own = problem.parameters[i].range or values[i]
            core[i] = min(low, values[i, 0]), max(high, values[i, 1])
            core[i] += 0 if low < high else np.array([-1, 1]) * max(abs(low), 1)
            wide[i] = core[i] + np.array([-REACH, REACH]) * np.ptp(core[i])
            bounded[i] = core[i] if np.ptp(own) else wide[i]
        core = np.vstack([around.core, core])
        ends = (domain, values), (domain, bounded), (around.ends, wide)
        return cls(*(Region(symbols, np.vstack(pair), core) for pair in ends))

    @property
    def everywhere(self) -> Scope:
        return Scope(self.wide, far=True)

    def values(self, problem: ControlProblem) -> np.ndarray:
        """The ends between which each parameter starts, (K, 2)."""
        return self.start.ends[len(problem.states) :]

    def scope(
        self, problem: ControlProblem, levels: Sequence[Level], rims: Sequence[float]
    ) -> Scope:
        """For runs that keep the `levels`. Each face is moved out by the first of `rims` that
        closes it, in widths of the domain. One that none closes stays where it is.
        """
        region = self.bounded
        relevant = influences(problem)
        # Angles wrap and some parameters never move, so only these axes have faces to leave by.
        leaves = (region.ends != self.wide.ends).any(axis=1)
        axes = [i for i, z in enumerate(region.symbols) if leaves[i] and z in relevant]
        outwards = np.outer(leaves * np.ptp(region.core, axis=1), [-1, 1])
        ends, assumed = region.ends.copy(), []
        for i in axes:
            for side in 0, 1:
                for rim in rims:
                    face = region.ends + max(rims) * outwards
                    face[i] = region.ends[i, side] + rim * outwards[i, side]
                    if _is_empty(levels, Region(region.symbols, face, region.core), i):
                        ends[i, side] = face[i, side]
                        break
                else:
                    assumed.append((i, side))
        unbounded = np.ptp(region.ends, axis=1) > REACH * np.ptp(region.core, axis=1)
        far = bool(relevant.intersection(itertools.compress(region.symbols, unbounded)))
        return Scope(Region(region.symbols, ends, region.core), tuple(assumed), far)


def influences(problem: ControlProblem) -> set[sp.Symbol]:
    """The states, parameters and inputs on which the future of some barrier may depend."""
    e, barriers = problem.parametric.equations, problem.parametric.barrier_functions
    return set().union(*(e.influences(term) for b in barriers for term in (*b.psi, *b.a, b.b)))


def _moving(problem: ControlProblem, values: np.ndarray) -> list[int]:
    """The parameters whose rate may not stay zero, if each starts between its `values`, (K, 2)."""
    moving: list[int] = []
    for _ in problem.parameters:  # each pass follows the rates through one more parameter
        known: Known = {
            p.symbol: between(-np.inf, np.inf) if i in moving else between(*values[i])
            for i, p in enumerate(problem.parameters)
        }
        rates = [enclose(p.rate, known) for p in problem.parameters]
        moving = [i for i, rate in enumerate(rates) if rate.low or rate.high]
    return moving


def _is_empty(levels: Sequence[Level], face: Region, axis: int) -> bool:
    """Whether it is proved that no point of the `face` across that `axis` keeps the `levels`."""
    touching = symbols_in(psi for psi, _ in levels if face.symbols[axis] in symbols_in([psi]))
    premises = [psi + sp.Rational(depth) for psi, depth in levels if symbols_in([psi]) <= touching]
    low, high = face.ends.T
    points = np.random.RandomState(0).uniform(low, high, (_SAMPLES, len(low)))
    known, kept = face.intervals(points[:, None].repeat(2, axis=1)), np.ones(_SAMPLES, bool)
    for premise in premises:
        kept &= enclose(premise, known).low >= 0
    return not kept.any() and not first_failure(FALSE, premises, face.cut_along(touching), _BOXES)
