"""A barrier of the form `{map: FILE, at: [x, y], radius, alpha}`."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import sympy as sp

from sgsa_ros.problem.maps.grid import Grid, turn_warning
from sgsa_ros.problem.maps.map_file import read_map
from sgsa_ros.problem.parsing import fields, limits
from sgsa_ros.problem.parsing.document import ProblemFileError, located, suggest
from sgsa_ros.problem.parsing.expression import Scope, read_number
from sgsa_ros.problem.symbolic.table import Table

_REQUIRED = ("map", "at", "radius", "alpha")
_UNKNOWN = ("wall", "free")  # how unexplored cells may count; the first is the default


@dataclass(frozen=True, eq=False)
class MapBarrier:
    """h = (a lower bound on the distance from `at` to a cell that is not free) − radius."""

    name: str
    key: str  # of its table, and of its arrays in the policy file
    grid: Grid
    radius: float
    at: tuple[str, str]  # as written
    unknown_is_free: bool  # it holds for this grid, and for any that replaces it

    @property
    def notes(self) -> list[str]:
        """What the problem's author should know about the map."""
        notes = filter(None, (*self.grid.notes, turn_warning(self.grid.origin[2])))
        return [f"barriers.{self.name}.map: {note}" for note in notes]

    @cached_property
    def table(self) -> Table:
        return self.grid.clearance(self.key, self.radius)

    def h(self, x: sp.Expr, y: sp.Expr) -> sp.Expr:
        return self.table(*self.grid.local(x, y)) - sp.Rational(repr(self.radius))


def read_maps(
    barriers: Mapping[str, Any], scope: Scope, arrays: Mapping[str, np.ndarray], folder: Path
) -> dict[str, MapBarrier]:
    """Those of `barriers` that name a map. One that `arrays` holds is not read from its file."""
    maps: dict[str, MapBarrier] = {}
    for name, value in barriers.items():
        if not (isinstance(value, dict) and value.keys() & {"map", "at"}):
            continue
        place, key = f"barriers.{fields.label(name, 'barriers')}", f"map{len(maps)}"
        if len(maps) == limits.MAPS:
            raise ProblemFileError(place, f"is past the limit of {limits.MAPS} map barriers")
        entry = fields.section(value, place, (*_REQUIRED, "margin", "unknown"), _REQUIRED)
        if not isinstance(entry["at"], list) or len(entry["at"]) != 2:
            raise ProblemFileError(
                f"{place}.at", "must be the robot's position on the map, as in [x, y]"
            )
        if (radius := read_number(entry["radius"], scope, f"{place}.radius")) < 0:
            raise ProblemFileError(f"{place}.radius", "cannot be negative")
        if (unknown := str(entry.get("unknown", _UNKNOWN[0]))) not in _UNKNOWN:
            raise ProblemFileError(
                f"{place}.unknown", f"cannot be '{unknown:.80}'{suggest(unknown, _UNKNOWN)}"
            )
        unknown_is_free = unknown == "free"
        with located(f"{place}.map"):
            if f"{key}_free" in arrays:
                grid = Grid.from_arrays(arrays, key)
            else:
                path = fields.label(entry["map"], f"{place}.map")
                grid = read_map(folder / os.path.expanduser(path), unknown_is_free)
        maps[name] = MapBarrier(name, key, grid, radius, tuple(entry["at"]), unknown_is_free)
    return maps
