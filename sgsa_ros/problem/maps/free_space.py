"""The plane that a robot moves in, as a lattice: where it fits, and what is joined to the goal."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp

from sgsa_ros.problem.barriers import BarrierFunction
from sgsa_ros.problem.maps.barrier import MapBarrier
from sgsa_ros.problem.state_space import StateSpace
from sgsa_ros.problem.symbolic.codegen import Formula
from sgsa_ros.problem.task import Task

_NODES = 2**22  # at most; the lattice of a larger domain is coarser than the map
_HEADINGS = 12  # at which a barrier that depends on the heading is read
_TIGHT = 0.1  # of a cell: with less room at its nodes, a gap may be closed between them


@dataclass(frozen=True, eq=False)
class FreeSpace:
    """Nodes over the domain of the two states `axes`, one of them at the goal.

    `clearance` is how far a node is from breaking a barrier, at its worst heading. A barrier on any
    other state, such as a speed, plays no part.
    """

    axes: tuple[int, int]
    lines: tuple[np.ndarray, np.ndarray]
    step: float
    clearance: np.ndarray
    beyond: np.ndarray  # how far each node is outside the goal's box; negative within it

    @classmethod
    def of(
        cls,
        space: StateSpace,
        x: Sequence[sp.Symbol],
        barriers: Sequence[BarrierFunction],
        task: Task,
        maps: Mapping[str, MapBarrier],
    ) -> "FreeSpace | None":
        """None without a goal to reach, or unless the maps are read at two of the states."""
        mapped = [b for b in barriers if b.name in maps]
        used = [i for i, state in enumerate(x) if any(b.h.has(state) for b in mapped)]
        axes, angles = [i for i in used if i not in space.angles], space.angles[:1]
        if len(axes) != 2 or not task.has_goal or not set(used) <= {*axes, *angles}:
            return None
        from scipy.ndimage import distance_transform_edt  # slow to import

        finest = min(barrier.table.step[0] for barrier in maps.values())
        step = max(finest, math.sqrt(space.widths[axes].prod() / _NODES))
        ends = (space.bounds[axes] - task.point[axes, None]) / step
        offsets = [step * np.arange(math.ceil(low) - 1, math.floor(high) + 2) for low, high in ends]
        lines = task.point[axes[0]] + offsets[0], task.point[axes[1]] + offsets[1]
        clearance = np.full([len(line) for line in lines], np.inf)
        allowed = np.pad(np.ones(np.subtract(clearance.shape, 2), bool), 1)
        symbols = [x[i] for i in (*axes, *angles)]
        for barrier in barriers:
            if barrier.h.free_symbols <= set(symbols):
                level = Formula([symbols], barrier.psi[:1])
                turns = _HEADINGS if barrier.h.has(*symbols[2:]) else 1
                for heading in math.tau * np.arange(turns) / turns:
                    (values,) = level.compact([*np.ix_(*lines), heading])
                    if barrier.name in maps:
                        np.minimum(clearance, values, out=clearance)
                    else:
                        allowed &= values >= 0
        if not allowed[clearance >= 0].all():
            np.minimum(clearance, step * (distance_transform_edt(allowed) - 0.5), out=clearance)
        box = task.target[axes]
        gaps = np.ix_(*(np.abs(offset) - size for offset, size in zip(offsets, box)))
        return cls((axes[0], axes[1]), lines, step, clearance, np.maximum(*gaps))

    @cached_property
    def open(self) -> np.ndarray:
        return self.clearance >= _TIGHT * self.step

    @cached_property
    def goal(self) -> np.ndarray:
        """The open nodes that count as arrived."""
        return self.open & (self.beyond <= 0)

    @cached_property
    def joined(self) -> np.ndarray:
        """The nodes from which a way leads to the goal."""
        from scipy.ndimage import label

        regions = label(self.open)[0]
        return np.isin(regions, np.unique(regions[self.goal]))

    def cut_off(self, x: np.ndarray) -> np.ndarray:
        """For the states x (N, n), whether no way leads from the nearest open node to the goal."""
        places = ((x[:, i] - line[0]) / self.step for i, line in zip(self.axes, self.lines))
        index = (
            np.rint(p.clip(0, len(line) - 1)).astype(int) for p, line in zip(places, self.lines)
        )
        return self._cut_off[tuple(index)]

    @cached_property
    def _cut_off(self) -> np.ndarray:
        from scipy.ndimage import distance_transform_edt

        nearest = distance_transform_edt(~self.open, return_distances=False, return_indices=True)
        return ~self.joined[tuple(nearest)]
