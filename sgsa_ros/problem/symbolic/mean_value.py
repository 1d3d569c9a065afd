"""Bounds on an expression over boxes, which tighten with the square of a box's width.

Each is the tighter of the natural enclosure and the mean-value enclosure about a point c of the
box X,

    f(X) ⊂ f(c) + ∇f(X)·(X − c).
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp

from sgsa_ros.problem.parsing.document import ProblemFileError
from sgsa_ros.problem.symbolic.branch_and_bound import Region
from sgsa_ros.problem.symbolic.codegen import Sign, Wrap
from sgsa_ros.problem.symbolic.derivatives import Derivatives
from sgsa_ros.problem.symbolic.intervals import Interval, add, between, enclose, multiply, negative
from sgsa_ros.problem.symbolic.non_smooth import Signum
from sgsa_ros.problem.symbolic.parts import parts_of_type, symbols_in
from sgsa_ros.problem.symbolic.table import Lookup

# So many boxes take as long as Python's own overhead for one operation. With this and the next, a
# budget of work bounds the time.
_OVERHEAD = 1000
_LOOKUP = 3  # operations for each coefficient that acts on one cell of a table

Known = dict[sp.Expr, Interval]


class Batch:
    """N boxes of a region, and the enclosures that have been worked out for them so far.

    `over` has those over the boxes, and `at` those at their `middle`, (N, d).
    """

    def __init__(self, region: Region, boxes: np.ndarray) -> None:
        self.count, self.middle = len(boxes), region.middle(boxes)
        self.widths = region.widths(boxes)
        self.over = region.intervals(boxes)
        self.at = region.intervals(self.middle[:, None].repeat(2, axis=1))
        self.offsets = [add(self.over[z], negative(self.at[z])) for z in region.symbols]

    def assign(self, values: Mapping[sp.Symbol, np.ndarray]) -> None:
        """Give further symbols one value for each box."""
        for z, value in values.items():
            self.over[z] = self.at[z] = between(value, value)

    def work(self) -> float:
        return work_in([self.over, self.at], self.count)


def work_in(knowns: Iterable[Known], boxes: int) -> float:
    """The operations on single boxes that have gone into these enclosures of so many `boxes`."""
    done = (part for known in knowns for part in known)
    each = sum(_LOOKUP * 4 ** len(e.args) if isinstance(e, Lookup) else len(e.args) for e in done)
    return float(each * (boxes + _OVERHEAD))


@dataclass(frozen=True)
class Bound:
    """Of one expression, for each of N boxes. The ends hold wherever it is defined."""

    low: np.ndarray
    high: np.ndarray
    defined: np.ndarray
    middle: Interval
    spreads: np.ndarray  # (N, d): what each axis adds to the mean-value enclosure

    def at_least(self, level: float = 0.0) -> np.ndarray:
        """Whether it is defined, and no less than `level`, all over each box."""
        return np.asarray(self.defined & (self.low >= level))


class Function:
    """An expression, with what is needed to bound it over boxes of the `symbols`."""

    def __init__(
        self,
        expression: sp.Expr,
        symbols: Sequence[sp.Symbol],
        derivatives: Derivatives,
        seams: Collection[sp.Expr] = (),
    ) -> None:
        """It is known to be continuous where one of `seams` is zero, though it has their `Sign`."""
        self.expression = expression = sp.S(expression)
        try:
            self.slopes = list(derivatives.jacobian([expression], symbols, ""))
        except ProblemFileError:  # too large, or a table has no more derivatives
            self.slopes = [sp.nan] * len(symbols)

        def jumps(kind: type) -> Iterable[sp.Expr]:
            every = parts_of_type([expression], kind)
            return (part for part in every if symbols_in([part]).intersection(symbols))

        # Only our own `Sign` is ever a seam. A `Signum` is the user's, as in Coulomb friction.
        self._switches = [step.args[0] for step in jumps(Sign) if step.args[0] not in seams]
        self._switches += [step.args[0] for step in jumps(Signum)]
        self._switches += [sp.sin((angle.args[0] - angle.args[1]) / 2) for angle in jumps(Wrap)]
        self._angles = [angle.args for angle in jumps(sp.atan2)]

    def bound(self, batch: Batch) -> Bound:
        natural, middle = enclose(self.expression, batch.over), enclose(self.expression, batch.at)
        total, smooth = middle, natural.defined & self.is_continuous(batch.over)
        spreads = np.zeros_like(batch.widths)
        for i, derivative in enumerate(self.slopes):
            if derivative != 0:
                slope = enclose(derivative, batch.over)
                change = multiply(slope, batch.offsets[i])
                total, smooth = add(total, change), smooth & slope.defined
                spreads[:, i] = change.high - change.low
        low = np.maximum(natural.low, np.where(smooth, total.low, -np.inf))
        high = np.minimum(natural.high, np.where(smooth, total.high, np.inf))
        ends = (
            np.broadcast_to(each, batch.count) for each in (low, high, natural.defined, *middle)
        )
        low, high, defined, *at_middle = ends
        return Bound(low, high, defined, Interval(*at_middle), spreads)

    def is_continuous(self, over: Known) -> np.ndarray:
        """The mean value theorem fails across the jump of a sign, and the cut of an atan2."""

        def avoids_zero(expression: sp.Expr) -> np.ndarray:
            low, high, _ = enclose(expression, over)
            return np.asarray((low > 0) | (high < 0))

        continuous = np.array(True)
        for switch in self._switches:
            continuous = continuous & avoids_zero(switch)
        for y, x in self._angles:
            continuous = continuous & (avoids_zero(y) | (enclose(x, over).low > 0))
        return continuous


def axes_to_cut(
    batch: Batch, voters: Iterable[tuple[np.ndarray, np.ndarray]], shape: float = 0.1
) -> np.ndarray:
    """For each box, the axis that adds most to the enclosures that are still in doubt.

    A voter is the `spreads` of a bound, and the weight of its vote in each box. Each halving
    of one axis more than another costs it the vote `shape`, so that no axis is cut for ever while
    another waits. The widths also decide between axes of unbounded slope.
    """
    widths = batch.widths
    votes = shape * np.log2(widths / widths.max(axis=1, keepdims=True))
    for spreads, weight in voters:
        unbounded = spreads > 1e100
        spreads = np.where(unbounded.any(axis=1, keepdims=True), unbounded * widths, spreads)
        shares = np.nan_to_num(spreads / spreads.sum(axis=1, keepdims=True))
        votes = votes + shares * weight[:, None]
    return np.asarray(votes.argmax(axis=1))
