"""Whether the state puts the robot inside a wall of its map."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from sgsa_ros.problem.symbolic.codegen import Formula
from sgsa_ros.problem.symbolic.table import Lookup

if TYPE_CHECKING:
    from sgsa_ros.problem import Problem


class Walls:
    """No robot is inside a wall, so such a pose is wrong, or else the map is.

    The slope of h there points to the wall's nearer face, which need not be the robot's side of
    it. The cell itself is looked up, since h is only a lower bound on the clearance.
    """

    def __init__(self, problem: Problem) -> None:
        source = problem.parametric
        self._maps = []
        for barrier in source.barrier_functions:
            if barrier.name in problem.maps:
                (lookup,) = barrier.h.atoms(Lookup)  # its arguments are in the grid's own frame
                place = Formula([source.equations.x], lookup.args)
                self._maps.append((problem.maps[barrier.name], place))

    def holding(self, x: Sequence[float]) -> str:
        """The name of a map barrier whose point is in no free cell; or the empty string.

        `x` is the state and then the parameters.
        """
        for barrier, place in self._maps:
            if not barrier.grid.is_free(*place(np.array(x))):
                return barrier.name
        return ""
