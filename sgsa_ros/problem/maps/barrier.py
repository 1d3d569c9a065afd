"""A barrier of the form `{map: FILE, at: [x, y], radius, alpha}`."""

import os
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp

from sgsa_ros.problem.barrier_kinds import BarrierKind, Entry, ExpressionReader
from sgsa_ros.problem.maps.grid import Grid, turn_warning
from sgsa_ros.problem.maps.map_file import read_map
from sgsa_ros.problem.parsing import fields, limits
from sgsa_ros.problem.parsing.document import ProblemFileError, located, suggest
from sgsa_ros.problem.parsing.expression import read_number
from sgsa_ros.problem.symbolic.calculus import exact
from sgsa_ros.problem.symbolic.table import Table

_UNKNOWN = ("wall", "free")  # how unexplored cells may count; the first is the default


@dataclass(frozen=True, eq=False)
class MapBarrier(BarrierKind):
    """h = (a lower bound on the distance from `at` to a cell that is not free) − radius."""

    name: str
    key: str  # of its table, and of its arrays in the policy file
    grid: Grid
    radius: float
    at: tuple[str, str]  # as written
    unknown_is_free: bool  # it holds for this grid, and for any that replaces it

    keys = ("map", "at", "radius")
    optional = ("unknown",)
    needs_alpha = True

    @property
    def notes(self) -> list[str]:
        notes = filter(None, (*self.grid.notes, turn_warning(self.grid.origin[2])))
        return [f"barriers.{self.name}.map: {note}" for note in notes]

    @cached_property
    def table(self) -> Table:
        return self.grid.clearance(self.key, self.radius)

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        return self.grid.arrays(self.key)

    def h(self, expression: ExpressionReader) -> list[sp.Expr]:
        x, y = (expression(text, f"barriers.{self.name}.at") for text in self.at)
        return [self.table(*self.grid.local(x, y)) - exact(self.radius)]

    @classmethod
    def read(cls, entry: Entry) -> "MapBarrier":
        """A map that the entry's `arrays` hold is not read from its file."""
        values, place = entry.values, entry.key
        count = sum(isinstance(other, cls) for other in entry.earlier)
        if count == limits.MAPS:
            raise ProblemFileError(place, f"is past the limit of {limits.MAPS} map barriers")
        if not isinstance(values["at"], list) or len(values["at"]) != 2:
            cause = "must be the robot's position on the map, as in [x, y]"
            raise ProblemFileError(f"{place}.at", cause)
        if (radius := read_number(values["radius"], entry.constants, f"{place}.radius")) < 0:
            raise ProblemFileError(f"{place}.radius", "cannot be negative")
        if (unknown := str(values.get("unknown", _UNKNOWN[0]))) not in _UNKNOWN:
            cause = f"cannot be '{unknown:.80}'{suggest(unknown, _UNKNOWN)}"
            raise ProblemFileError(f"{place}.unknown", cause)
        key, unknown_is_free = f"map{count}", unknown == "free"
        with located(f"{place}.map"):
            if f"{key}_free" in entry.arrays:
                grid = Grid.from_arrays(entry.arrays, key)
            else:
                path = fields.label(values["map"], f"{place}.map")
                grid = read_map(entry.folder / os.path.expanduser(path), unknown_is_free)
        return cls(entry.name, key, grid, radius, tuple(values["at"]), unknown_is_free)
