"""Interval branch and bound: cut a region into boxes until a question is settled in each.

This file holds the search alone. What settles a box is up to its caller.
"""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import sympy as sp

from sgsa_ros.problem.symbolic.intervals import Interval, between

_BATCH = 2048  # boxes at once: enough to hide Python's overhead, and few enough to go deep early
_ROUNDS = 32  # a batch is at least one in so many of the boxes that wait, or sorting would dominate


@dataclass(frozen=True, eq=False)
class Region:
    """The box `ends`, (d, 2), over the `symbols`.

    It may reach far beyond `core`, (d, 2), where the detail is. Boxes are halved near the core, and
    cut at their geometric mean far from it, so that the work grows with the logarithm of the reach.
    Each symbol in `uncut` has its whole range, a low and a high end, in every box.
    """

    symbols: Sequence[sp.Symbol]
    ends: np.ndarray
    core: np.ndarray
    uncut: Mapping[sp.Symbol, np.ndarray] = field(default_factory=dict)

    def cut_along(self, symbols: Collection[sp.Symbol]) -> "Region":
        """The same region, with every other symbol `uncut`, and so is one with a single value."""
        kept = [z in symbols and low < high for z, (low, high) in zip(self.symbols, self.ends)]
        rest = {z: ends for z, ends, keep in zip(self.symbols, self.ends, kept) if not keep}
        axes, uncut = [z for z, keep in zip(self.symbols, kept) if keep], {**self.uncut, **rest}
        if not axes:  # nothing varies, so any one axis will do
            return Region([sp.Dummy()], np.array([[0.0, 1.0]]), np.array([[0.0, 1.0]]), uncut)
        return Region(axes, self.ends[kept], self.core[kept], uncut)

    def completed(self, part: "Region", points: np.ndarray) -> np.ndarray:
        """`points` of a `part` from `cut_along`, with each further axis at its middle: (N, d)."""
        completed = np.tile(self.core.mean(axis=1).clip(*self.ends.T), (len(points), 1))
        for z, values in zip(part.symbols, points.T):
            if z in self.symbols:
                completed[:, self.symbols.index(z)] = values
        return completed

    def intervals(self, boxes: np.ndarray) -> dict[sp.Expr, Interval]:
        """The range of every symbol, over `boxes`, (N, 2, d)."""
        uncut = {z: between(*ends) for z, ends in self.uncut.items()}
        return uncut | {z: between(*boxes[..., i].T) for i, z in enumerate(self.symbols)}

    def stretched(self, x: np.ndarray) -> np.ndarray:
        """The coordinates in which boxes are halved, for points (..., d)."""
        return np.arcsinh((x - self.core.mean(axis=1)) / np.ptp(self.core, axis=1))

    def widths(self, boxes: np.ndarray) -> np.ndarray:
        """Of `boxes`, (N, 2, d), in those coordinates: (N, d). The core's are about 1."""
        return np.diff(self.stretched(boxes), axis=1)[:, 0]

    def middle(self, boxes: np.ndarray) -> np.ndarray:
        """Where `boxes`, (N, 2, d), are cut: (N, d)."""
        low, high = boxes[:, 0], boxes[:, 1]
        halfway = np.sinh((self.stretched(low) + self.stretched(high)) / 2)
        middle = self.core.mean(axis=1) + halfway * np.ptp(self.core, axis=1)
        return np.where((low < middle) & (middle < high), middle, (low + high) / 2)

    def share(self, boxes: np.ndarray) -> float:
        """Of the region's volume, what `boxes` fill."""
        return float(((boxes[:, 1] - boxes[:, 0]) / np.ptp(self.ends, axis=1)).prod(axis=1).sum())


class Budget:
    """The work that a proof may still do. It is counted, not timed, so the answer never varies."""

    def __init__(self, work: float, report: Callable[[float], object] = lambda work: None) -> None:
        """`report` is told of all that is spent, as for a progress bar."""
        self.left, self._report = work, report

    def spend(self, work: float) -> None:
        self.left -= work
        self._report(work)

    def part(self, most: float = math.inf) -> "Budget":
        """A budget of at `most` so much, which draws on this one."""
        return Budget(min(most, self.left), self.spend)


@dataclass(frozen=True)
class Examined:
    """What was found of N boxes."""

    settled: np.ndarray  # (N,)
    axes: np.ndarray  # (N,) along which to cut each of the others
    work: float
    urgency: np.ndarray | float = 0.0  # (N,) the halves of the most urgent boxes come next
    final: bool = False  # whether the search should end here, as at a counterexample


def search(
    region: Region,
    examine: Callable[[np.ndarray], Examined],
    budget: Budget,
    breadth: float = 0.0,
    finest: float = 0.0,
) -> tuple[np.ndarray, np.ndarray]:
    """The boxes (N, 2, d) that are not settled when the search ends, and their urgency (N,).

    `examine` gets boxes in batches: the most urgent, and among equals the newest. The share
    `breadth` of each batch is the largest boxes instead, so that one place where nothing ever
    settles cannot take the whole budget. The search ends early if the most urgent box has no width
    above `finest`.
    """
    pending, urgency, depth = region.ends.T[None].astype(float), np.array([np.inf]), np.zeros(1)
    with np.errstate(all="ignore"):
        while True:
            taken, size = np.zeros(len(pending), bool), max(_BATCH, len(pending) // _ROUNDS)
            if breadth:
                taken[np.argsort(depth, kind="stable")[: int(breadth * size)]] = True
            taken[np.argsort(urgency, kind="stable")[-int((1 - breadth) * size) :]] = True
            boxes = pending[taken]
            found = examine(boxes)
            budget.spend(found.work)
            left = ~found.settled
            halves = _halves(boxes[left], region.middle(boxes[left]), found.axes[left])
            pending = np.r_[pending[~taken], halves]
            inherited = np.broadcast_to(found.urgency, len(boxes))[left]
            urgency = np.r_[urgency[~taken], inherited.repeat(2)]
            depth = np.r_[depth[~taken], depth[taken][left].repeat(2) + 1]
            if found.final or budget.left < 0 or not len(pending):
                break
            next_box = pending[[len(urgency) - 1 - urgency[::-1].argmax()]]
            if region.widths(next_box).max() < finest:
                break
    return pending, urgency


def _halves(boxes: np.ndarray, middle: np.ndarray, axes: np.ndarray) -> np.ndarray:
    halves, each = np.repeat(boxes[:, None], 2, axis=1), np.arange(len(boxes))
    halves[each, 0, 1, axes] = halves[each, 1, 0, axes] = middle[each, axes]
    return halves.reshape(-1, *boxes.shape[1:])
