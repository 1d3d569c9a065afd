"""The states: their names, the box in which V is trained, and which of them are angles."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from sgsa_ros.problem.symbolic.codegen import Wrap
from sgsa_ros.problem.symbolic.functions import into_turn


@dataclass(frozen=True, eq=False)
class StateSpace:
    """n states, each on a line or, if it is an angle, on a circle.

    Attributes
    ----------
    names : tuple of str
    bounds : (n, 2) array
        The domain: each state's low and high end. An angle's are one turn apart, in radians.
    angles : tuple of int
        The indices of the states that wrap.
    """

    names: tuple[str, ...]
    bounds: np.ndarray
    angles: tuple[int, ...] = ()

    @cached_property
    def widths(self) -> np.ndarray:
        """(n,)."""
        return self.bounds[:, 1] - self.bounds[:, 0]

    @cached_property
    def periodic(self) -> np.ndarray:
        """(n,): whether each state is an angle."""
        return np.isin(np.arange(len(self.names)), self.angles)

    @cached_property
    def faces(self) -> np.ndarray:
        """(n, 2): where a state leaves the domain. An angle never does, so its are infinite."""
        return np.where(self.periodic[:, None], [-np.inf, np.inf], self.bounds)

    def wrap(self, x: ArrayLike) -> np.ndarray:
        """A copy of x, (..., n), with each angle brought into its turn of the domain."""
        x = np.array(x, float)
        for i in self.angles:
            x[..., i] = into_turn(x[..., i], self.bounds[i, 0])
        return x

    def difference(self, x: ArrayLike, y: ArrayLike) -> np.ndarray:
        """x − y, (..., n), with each angle taken the short way round, from −π to π."""
        difference = np.asarray(x, float) - y
        for i in self.angles:
            difference[..., i] = into_turn(difference[..., i], -math.pi)
        return difference

    def symbolic_difference(self, x: Sequence[sp.Expr], y: Sequence[sp.Expr]) -> list[sp.Expr]:
        """`difference` for expressions. Entries after the n states, if any, are not angles."""
        entries = enumerate(a - b for a, b in zip(x, y))
        return [Wrap(entry, -math.pi) if i in self.angles else entry for i, entry in entries]

    def turns(self, x: Sequence[sp.Symbol]) -> dict[sp.Symbol, float]:
        """The low end of each angle's turn, by its symbol in x, as a `Formula` takes them."""
        return {x[i]: float(self.bounds[i, 0]) for i in self.angles}

    def scatter(self, count: int, seed: int = 0) -> np.ndarray:
        """At least `count` Sobol points over the domain, (N, n), the same on every run."""
        from scipy.stats import qmc  # slow to import, and the controller never needs it

        n = len(self.names)
        points = qmc.Sobol(n, scramble=False).random_base2(math.ceil(math.log2(count)))
        shift = np.random.RandomState(seed).uniform(size=n)
        return self.bounds[:, 0] + (points + shift) % 1 * self.widths
