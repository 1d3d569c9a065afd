"""Proves that some expressions are non-negative wherever some others are, over a box.

In the branch and bound, a box is settled if a premise is negative all over it, or if every claim is
non-negative all over it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp

from sgsa_ros.problem.symbolic.branch_and_bound import Budget, Examined, Region, search
from sgsa_ros.problem.symbolic.derivatives import Derivatives
from sgsa_ros.problem.symbolic.mean_value import Batch, Function, axes_to_cut

FALSE = (sp.S.NegativeOne,)  # a claim that is proved only where its premises never hold
_LEAST_ROUND = 150  # boxes that a round is charged for, so that a deep, narrow search ends too


@dataclass(frozen=True, eq=False)
class Failure:
    """Where a proof stopped: at a counterexample, or else where its budget ran out."""

    point: np.ndarray  # (d,)
    claim: int  # the index of the one that is not proved there
    refuted: bool  # whether every premise holds at `point`, and that claim is false or undefined


def first_failure(
    claims: Sequence[sp.Expr], premises: Sequence[sp.Expr], region: Region, boxes: int
) -> Failure | None:
    """None if every claim is proved ≥ 0 at each point of `region` where every premise is ≥ 0.

    At most about so many `boxes` are looked at, in an order that is the same each time.
    """
    derivatives, failures = Derivatives(), []
    claimed = [Function(claim, region.symbols, derivatives) for claim in claims]
    assumed = [Function(premise, region.symbols, derivatives) for premise in premises]

    def examine(some: np.ndarray) -> Examined:
        batch = Batch(region, some)
        bounds, given = ([f.bound(batch) for f in functions] for functions in (claimed, assumed))
        holds = np.array([bound.at_least() for bound in bounds])
        settled = np.any([bound.high < 0 for bound in given], axis=0) | holds.all(axis=0)
        inside = np.all([b.middle.defined & (b.middle.low >= 0) for b in given], axis=0)
        broken = np.array([~b.middle.defined | (b.middle.high < 0) for b in bounds]) & inside
        if broken.any():
            claim, box = np.argwhere(broken)[0]
            failures.append(Failure(batch.middle[box], int(claim), refuted=True))
        elif not settled.all():
            box = int(settled.argmin())
            failures.append(Failure(batch.middle[box], int(holds[:, box].argmin()), refuted=False))
        axes = axes_to_cut(batch, ((bound.spreads, bound.low < 0) for bound in (*bounds, *given)))
        work, left = max(len(some), _LEAST_ROUND), broken.any(axis=0) | ~settled
        return Examined(~left, axes, work, final=bool(broken.any()))

    unsettled, _ = search(region, examine, Budget(boxes))
    return failures[-1] if len(unsettled) else None
