"""Proves that some expressions are non-negative wherever some others are, over a box.

This is interval branch and bound. A box is settled if a premise is negative all over it, or if
every claim is non-negative all over it. Any other box is cut in two. Each expression is bounded by
the tighter of its natural enclosure and its mean-value enclosure about a point c of the box X,

    f(X) ⊂ f(c) + ∇f(X)·(X − c).
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp

from sgsa_ros.problem.symbolic.codegen import Sign
from sgsa_ros.problem.symbolic.intervals import Interval, add, between, enclose, multiply
from sgsa_ros.problem.symbolic.non_smooth import Signum

_BATCH = 2048  # boxes at once: enough to hide Python's overhead, and few enough to go deep early
_OVERHEAD = 150  # boxes that take as long as an empty round, so that the budget bounds the time

Known = dict[sp.Expr, Interval]
# Given points (N, d), values (N,) for the further symbols of the claims, such as the inputs.
Witness = Callable[[np.ndarray], Mapping[sp.Symbol, np.ndarray]]


@dataclass(frozen=True, eq=False)
class Region:
    """The box `ends`, (d, 2), over the `symbols`.

    It may reach far beyond `core`, (d, 2), where the detail is. Boxes are halved near the core, and
    cut at their geometric mean far from it, so that the work grows with the logarithm of the reach.
    """

    symbols: Sequence[sp.Symbol]
    ends: np.ndarray
    core: np.ndarray

    def stretched(self, x: np.ndarray) -> np.ndarray:
        """The coordinates in which boxes are halved, for points (..., d)."""
        return np.arcsinh((x - self.core.mean(axis=1)) / np.ptp(self.core, axis=1))

    def middle(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        halfway = np.sinh((self.stretched(low) + self.stretched(high)) / 2)
        middle = self.core.mean(axis=1) + halfway * np.ptp(self.core, axis=1)
        return np.where((low < middle) & (middle < high), middle, (low + high) / 2)


@dataclass(frozen=True, eq=False)
class Failure:
    """Where a proof stopped: at a counterexample, or else where its budget ran out."""

    point: np.ndarray  # (d,)
    claim: int  # the index of the one that is not proved there
    refuted: bool  # whether every premise holds at `point`, and that claim is false or undefined


def first_failure(
    claims: Sequence[sp.Expr],
    premises: Sequence[sp.Expr],
    region: Region,
    budget: int,
    witness: Witness | None = None,
) -> Failure | None:
    """None if every claim is proved ≥ 0 at each point of `region` where every premise is ≥ 0.

    With a `witness`, what is proved is that the claims hold for some value of its symbols. At most
    about `budget` boxes are looked at, in an order that is the same each time.
    """
    functions = [_Function(expression, region.symbols) for expression in (*claims, *premises)]
    count, pending = len(claims), region.ends.T[None].astype(float)  # (boxes, 2, d)
    with np.errstate(all="ignore"):
        while len(pending):
            pending, boxes = pending[:-_BATCH], pending[-_BATCH:]
            middle = region.middle(boxes[:, 0], boxes[:, 1])
            budget -= max(len(boxes), _OVERHEAD)
            chosen = {z: between(v, v) for z, v in (witness(middle) if witness else {}).items()}
            over: Known = {z: between(*boxes[..., i].T) for i, z in enumerate(region.symbols)}
            at: Known = {z: between(c, c) for z, c in zip(region.symbols, middle.T)}
            over, at = over | chosen, at | chosen
            bounds = [function.bound(over, at, len(boxes)) for function in functions]
            holds = np.array([bound.holds for bound in bounds])
            outside = np.any([bound.negative for bound in bounds[count:]], axis=0)
            unsettled = ~(outside | holds[:count].all(axis=0))
            inside = np.all([bound.holds_at_middle for bound in bounds[count:]], axis=0)
            broken = np.array([bound.fails_at_middle for bound in bounds[:count]]) & inside
            if broken.any():
                claim, box = np.argwhere(broken)[0]
                return Failure(middle[box], int(claim), refuted=True)
            if budget < 0 and unsettled.any():
                box = int(unsettled.argmax())
                return Failure(middle[box], int(holds[:count, box].argmin()), refuted=False)
            axes = _axes_to_cut(bounds, boxes, region)
            pending = np.r_[pending, _halves(boxes[unsettled], middle[unsettled], axes[unsettled])]
    return None


@dataclass(frozen=True)
class _Bound:
    """What is known of one expression, for each box."""

    spreads: np.ndarray  # (boxes, d): what each axis adds to the mean-value enclosure
    holds: np.ndarray  # it is defined and non-negative all over the box
    non_negative: np.ndarray  # wherever it is defined
    negative: np.ndarray  # likewise
    holds_at_middle: np.ndarray
    fails_at_middle: np.ndarray


class _Function:
    def __init__(self, expression: sp.Expr, symbols: Sequence[sp.Symbol]) -> None:
        self._expression = expression
        self._slopes = {z: expression.diff(z) for z in symbols}
        self._switches = [step.args[0] for step in expression.atoms(Sign, Signum)]
        self._angles = [angle.args for angle in expression.atoms(sp.atan2)]

    def bound(self, over: Known, at: Known, count: int) -> _Bound:
        """`over` holds the enclosures over the boxes, and `at` those at their middles."""
        natural, middle = enclose(self._expression, over), enclose(self._expression, at)
        total, smooth, spreads = middle, natural.defined & self._continuous(over), []
        for z, derivative in self._slopes.items():
            slope = enclose(derivative, over)
            change = multiply(slope, add(over[z], Interval(-at[z].high, -at[z].low)))
            total, smooth = add(total, change), smooth & slope.defined
            spreads.append(change.high - change.low)
        low = np.maximum(natural.low, np.where(smooth, total.low, -np.inf))
        high = np.minimum(natural.high, np.where(smooth, total.high, np.inf))
        flags = (
            natural.defined & (low >= 0),
            low >= 0,
            high < 0,
            middle.defined & (middle.low >= 0),
            ~middle.defined | (middle.high < 0),
        )
        return _Bound(np.transpose(spreads), *(np.broadcast_to(flag, count) for flag in flags))

    def _continuous(self, over: Known) -> np.ndarray:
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


def _axes_to_cut(bounds: Sequence[_Bound], boxes: np.ndarray, region: Region) -> np.ndarray:
    """For each box, the axis that adds most to the enclosures whose sign is still open.

    The box's own shape has a small vote too, and it decides between axes of unbounded slope.
    """
    widths = np.diff(region.stretched(boxes), axis=1)[:, 0]
    votes = 0.1 * widths / widths.max(axis=1, keepdims=True)
    for bound in bounds:
        unbounded = bound.spreads > 1e100
        spreads = np.where(unbounded.any(axis=1, keepdims=True), unbounded * widths, bound.spreads)
        shares = np.nan_to_num(spreads / spreads.sum(axis=1, keepdims=True))
        votes = votes + shares * ~bound.non_negative[:, None]
    return np.asarray(votes.argmax(axis=1))


def _halves(boxes: np.ndarray, middle: np.ndarray, axes: np.ndarray) -> np.ndarray:
    halves, each = np.repeat(boxes[:, None], 2, axis=1), np.arange(len(boxes))
    halves[each, 0, 1, axes] = halves[each, 1, 0, axes] = middle[each, axes]
    return halves.reshape(-1, *boxes.shape[1:])
