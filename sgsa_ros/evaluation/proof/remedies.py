"""Changes that make a proof succeed. Each is proved before it is offered.

A change is written into the problem's text, which is then read again, so that a user who makes it
gets just what was proved. V plays no part in safety, so no training is needed.
"""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp
import yaml

from sgsa_ros.errors import SgsaError
from sgsa_ros.evaluation.proof.held_loop import Held, Timing, prove_held
from sgsa_ros.evaluation.proof.scope import Extent
from sgsa_ros.evaluation.simulation.loop import highest_rate
from sgsa_ros.problem import Problem, parse_problem
from sgsa_ros.problem.class_k import LEVEL
from sgsa_ros.problem.feasibility import Feasibility, prove_feasible
from sgsa_ros.problem.parsing import fields
from sgsa_ros.problem.parsing.document import fold, read_tree
from sgsa_ros.problem.symbolic.branch_and_bound import Budget
from sgsa_ros.problem.symbolic.calculus import exact

# Factors on every gain of a barrier but the last, and on the last, in the order of trial.
# The first kind starts braking earlier. The second leaves more room away from the set's edge.
_GAINS = ((1 / 2, 1), (1, 2), (1 / 4, 1), (1 / 4, 4), (1 / 10, 1), (1 / 10, 10), (1 / 50, 10))
_WIDENINGS = (1.25, 1.5, 2, 3, 5, 10)  # of the input limits
_TRIES = 4  # at a margin or a rate. The first is an estimate, and usually succeeds.
_SPARE = 1.03  # on an estimate, so that its proof need not be as fine as the search that gave it
_STRIDE = 4.0  # of the rate, where there is no estimate
_SAMPLES = 1024  # of the domain, of which a changed problem must still guarantee one
_READING = 1e7  # the work that is counted for reading a changed problem


@dataclass(frozen=True)
class Remedy:
    """`key` is that of the problem file, or else "rate". `values` are by barrier or by input; for a
    rate, they are the `rate` and the `delay`. `held` is its proof, if that is for a held loop.
    """

    key: str
    values: dict[str, Any]
    held: Held | None = None


def rounded_up(value: float) -> float:
    """To two significant digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.ceil(value / unit * (1 - 1e-12)) * unit:.2g}")


class Remedies:
    """For a `problem` whose runs have that `extent`. One proof may do so much `work`.

    Where a safe set is computed, only a rate is offered: any other change would give another set,
    which has to be trained before it can be proved.
    """

    def __init__(self, problem: Problem, extent: Extent, budget: Budget, work: float) -> None:
        self._problem, self._extent, self._budget, self._work = problem, extent, budget, work
        self._barriers = problem.parametric.barrier_functions
        self._computed = any(barrier.computed for barrier in self._barriers)

    def for_feasibility(self, found: Feasibility) -> list[Remedy]:
        """Gains, and limits, with which the constraints are feasible."""
        if self._computed:
            return []
        remedies = (
            self._first_feasible(found, "alpha", _GAINS, self._scaled_gains),
            self._first_feasible(found, "input_limits", _WIDENINGS, self._wider_limits),
        )
        return [remedy for remedy in remedies if remedy]

    def least_margins(self, held: Held, timing: Timing) -> Remedy | None:
        """About the least with which this loop is proved, given that `held` is not."""
        margins: dict[str, float] = {}
        for _ in range(0 if self._computed else _TRIES):
            for i in held.barriers:
                name = self._barriers[i].name
                now = margins.get(name, self._barriers[i].margin)
                wanted = _SPARE * held.margins[i] if held.margins else 2 * now
                if not 0 < wanted < math.inf:
                    return None
                margins[name] = max(now, rounded_up(wanted))
            if self._budget.left <= 0 or not (changed := self._changed("margin", margins)):
                break
            held = prove_held(changed, self._extent, timing, self._part())
            if held.proved:
                feasible = self._feasibility(changed).proved
                return Remedy("margin", margins, held) if feasible else None
        return None

    def least_rate(
        self, rate: float, delay: float, periods: float, held: Held | None = None
    ) -> Remedy | None:
        """About the least at which the margins are proved, from a first try at `rate`.

        Each command is late by `delay` seconds, plus so many `periods`. `held` is the outcome of
        the first try, if that is known. The rate falls until a proof fails, and then rises.
        """
        best, failed = None, False
        lowest = self._problem.largest_gain  # the controller refuses any rate below it
        for _ in range(2 * _TRIES):
            timing = Timing(1 / rate, delay + periods / rate)
            held = held or prove_held(self._problem, self._extent, timing, self._part())
            if held.proved:
                best = Remedy("rate", {"rate": rate, "delay": timing.delay}, held)
                if failed or rate <= lowest:
                    break
                wanted = max(rate / _STRIDE, lowest)
            elif any(self._barriers[i].margin == 0 for i in held.barriers):
                break
            elif held.excess < math.inf:  # a shortfall is about in proportion to the whole lag
                lag = (timing.period + timing.delay) / held.excess / _SPARE - delay
                failed, wanted = True, (1 + periods) / lag if lag > 0 else math.inf
            else:
                failed, wanted = True, rate * _STRIDE
            if wanted >= (best.values["rate"] if best else math.inf) or self._budget.left <= 0:
                break
            rate, held = rounded_up(max(wanted, lowest)), None
            if rate > highest_rate(self._problem):
                break
        return best

    def _first_feasible(
        self,
        found: Feasibility,
        key: str,
        steps: Sequence[Any],
        change: Callable[[set[str], Any], dict[str, Any]],
    ) -> Remedy | None:
        """The first of `steps` that will do. It is made to each barrier that proves to need it."""
        names, suspects = {self._barriers[i].name for i in found.unproved}, found.points
        for step in steps:
            while self._budget.left > 0:
                values = change(names, step)
                if not values or not (changed := self._changed(key, values)):
                    break
                found = self._feasibility(changed, suspects)
                if found.proved:
                    return Remedy(key, values)
                more = {self._barriers[i].name for i in found.unproved} - names
                if not more:
                    break
                names |= more
        return None

    def _scaled_gains(self, names: set[str], factors: tuple[float, float]) -> dict[str, Any]:
        alphas = {}
        for name in sorted(names):
            functions = (b for b in self._barriers if b.name == name)
            first, *others = ([alpha.written for alpha in b.alphas] for b in functions)
            scales = [factors[0]] * (len(first) - 1) + [factors[1]]
            # One list of gains cannot serve the functions of a barrier whose degrees differ.
            if set(scales) != {1} and all(other == first for other in others):
                alphas[name] = [_as_written(exact(k) * alpha) for k, alpha in zip(scales, first)]
        return alphas

    def _wider_limits(self, names: set[str], factor: float) -> dict[str, Any]:
        """Each limit is so many times as far from the steady input. One that lies there stays."""
        problem, limits = self._problem, {}
        for j in sorted({j for b in self._barriers if b.name in names for j in b.inputs}):
            steady, ends = problem.steady_input[j], problem.input_limits[j].tolist()
            wider = [float(f"{steady + factor * (end - steady):.3g}") for end in ends]
            if wider != ends:
                limits[problem.inputs[j]] = wider
        return limits

    def _changed(self, key: str, values: dict[str, Any]) -> Problem | None:
        """The problem with a remedy. None if it is then refused, or its guaranteed set has lost
        the goal or every sampled state.
        """
        old, tree = self._problem, read_tree(self._problem.text)
        if key == "input_limits":
            tree[key] = fields.per_name(tree[key], key, old.inputs, complete=False) | values
        else:
            for name, value in values.items():
                tree["barriers"][fold(name)] = tree["barriers"][fold(name)] | {key: value}
        self._budget.spend(_READING)
        try:
            new = parse_problem(yaml.safe_dump(tree, sort_keys=False), arrays=old.arrays)
        except SgsaError:
            return None
        x = np.vstack([old.goal, old.space.scatter(_SAMPLES)]).T
        before, after = old.model.in_safe_set(x), new.model.in_safe_set(x)
        goal_is_lost = old.task.has_goal and before[0] and not after[0]
        return None if new.defects or new.no_guarantee or goal_is_lost or not after.any() else new

    def _feasibility(self, changed: Problem, suspects: np.ndarray | None = None) -> Feasibility:
        barriers, region = changed.parametric.barrier_functions, self._extent.bounded
        return prove_feasible(changed, barriers, region, self._part(), suspects=suspects)

    def _part(self) -> Budget:
        return self._budget.part(self._work)


def _as_written(alpha: sp.Expr) -> float | str:
    """A gain, or an expression in h, as a problem file has it."""
    if (gain := alpha / LEVEL).is_number:
        return float(gain)
    text = str(alpha.xreplace({LEVEL: sp.Symbol("h")})).replace("**", "^")
    text = re.sub(r"\bE\b", "exp(1)", text)
    return text.replace("Maximum", "max").replace("Magnitude", "abs").replace("Signum", "sign")
