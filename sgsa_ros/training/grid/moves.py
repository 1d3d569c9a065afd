"""The inputs tried at each node: a fixed sample, the law's own, and the best one so far."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sgsa_ros.training.grid import mesh as grid
from sgsa_ros.training.grid.nodes import REAL, Nodes
from sgsa_ros.training.hamiltonian import Field, Hamiltonian, HamiltonianSamples, dot

_REACH = 2.5  # cells that a step carries a node; a whole number would leave ripples undamped
_BRIEF = 0.5  # of the settling time, and of 1/α: the longest step
_INFEASIBLE = 2.0  # times the running cost, where the rows ask for twice what the limits allow
_LEAVING = 5.0  # times the running cost, for the share of a step that leaves the domain
_INNER = 0.7  # of a goal set: the part that is aimed at, unless a margin of two cells is less
_EXACT, _FADED = 1.5, 4.0  # cells from an equilibrium: V is the LQR's, and owes it nothing
_SWEEPS = 2  # over the rows


@dataclass
class Move:
    """Per node, where one input leads:  V = cost + weight·V(there)."""

    cost: np.ndarray
    weight: np.ndarray
    corner: np.ndarray
    places: np.ndarray

    @classmethod
    def joined(cls, moves: Sequence["Move"]) -> "Move":
        columns = zip(*(vars(move).values() for move in moves))
        return cls(*(np.concatenate(parts, axis=-1) for parts in columns))

    def value(self, nodes: Nodes, V: np.ndarray) -> np.ndarray:
        return self.cost + self.weight * nodes.read(V, self.corner, self.places)

    def adopt(self, other: "Move", where: np.ndarray) -> None:
        for name, values in vars(self).items():
            np.copyto(values, getattr(other, name), where=where)


class Choices:
    """A span of the nodes. V there is `known` to the extent `trust`, which is 1 at the goal."""

    def __init__(
        self, terms: Hamiltonian, nodes: Nodes, span: slice, charge: float, P: np.ndarray | None
    ) -> None:
        """`terms` has no base, so d is measured from the cheapest input, and L = cost + ½|d|².

        That last term is multiplied by `charge`. `P` is ∇²V at an equilibrium goal.
        """
        problem = terms.problem
        self._terms, self._nodes, self._span, self._charge = terms, nodes, span, charge
        index = np.unravel_index(np.arange(span.start, span.stop), nodes.shape)
        x = problem.space.wrap(np.transpose([line[i] for line, i in zip(nodes.lines, index)]))
        cells = np.array([np.gradient(line)[i] for line, i in zip(nodes.lines, index)])
        self._x, self._crossings = list(x.T.copy()), list((1 / cells).astype(REAL))
        self._points = points = HamiltonianSamples(terms, self._x, REAL)
        if not problem.curves:
            points.rows.reverse()  # from far outside the limits, a barrier's row would mislead
        self._cheapest, self.safe = terms.unconstrained(self._x)[1], points.safe
        error = problem.error(x)
        self.known = ((0 * error if P is None else error @ P) * error / 2).sum(axis=1).astype(REAL)
        trust, reach = self._near_goal(np.abs(error), cells.T)
        self.trust, self._reach = trust.astype(REAL), reach.astype(REAL)

        radius = np.sqrt(2 * np.abs(points.cost) / charge) + np.zeros(
            len(x), REAL
        )  # doubles the cost
        samples = [[k * radius for k in way] for way in directions(len(problem.inputs))]
        for d in samples:
            points.admit(d, _SWEEPS)
        self._inner = list(np.mean(samples, axis=0))
        points.admit(self._inner, 8 * _SWEEPS)
        shortfall = np.where(points.defined, points.violation(self._inner) / self._room(x), 1)
        self._factor = 1 + grid.tilt(problem, self._x) + _INFEASIBLE * np.fmin(shortfall, 1)
        self._factor = self._factor.astype(REAL)
        self._steps = samples if points.opponent else []
        self._push: list[np.ndarray] = []  # the opponent's flow
        self._paid: Field = 0.0
        self._samples = [self._move(d) for d in samples]
        self._best = self._move([component.copy() for component in self._inner])

    def improve(self, V: np.ndarray, slopes: Sequence[np.ndarray]) -> Move:
        nodes, best = self._nodes, self._best
        # An input that is held over a step should be the law's at its middle.
        middle = [
            (slope[self._span] + nodes.read(slope, best.corner, best.places)) / 2
            if any(map(np.any, row))
            else slope[self._span]
            for slope, row in zip(slopes, self._points.G)
        ]
        if self._points.opponent:
            self._face([slope[self._span] for slope in slopes])
            best = self._best
        least = best.value(nodes, V)
        for move in [
            self._move(self._points.step([p / self._charge for p in middle], _SWEEPS)),
            *self._samples,
        ]:
            value = move.value(nodes, V)
            best.adopt(move, value < least)
            np.fmin(least, value, out=least)
        return best

    def _face(self, slope: Sequence[np.ndarray]) -> None:
        """Make the moves again, with the opponent's best answer to this V held for one round."""
        self._push = [np.zeros_like(slope[0]) for _ in slope]
        self._paid = self._points.oppose(slope, self._push)
        self._samples = [self._move(d) for d in self._steps]
        self._best = self._move([component.copy() for component in self._inner])

    def _near_goal(self, gaps: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The trust in `known`, and the reach: a step that ran on into a goal set would overpay."""
        task = self._terms.problem.task
        gaps = np.where(np.isfinite(task.tolerance), gaps, 0)
        if task.stops:
            inner = np.maximum(_INNER * task.tolerance, task.tolerance - 2 * cells)
            beyond = np.maximum(gaps - np.maximum(inner, 0.6 * cells), 0) / cells
            distance = np.linalg.norm(beyond, axis=1)
            return distance == 0, np.minimum(distance + 0.5, _REACH)
        distance = np.linalg.norm(gaps / cells, 4, axis=1)
        trust = task.ends * np.clip((_FADED - distance) / (_FADED - _EXACT), 0, 1) ** 2
        return trust, np.array(_REACH)

    def _room(self, x: np.ndarray) -> np.ndarray:
        """The length in d of the narrowest range of an input."""
        problem = self._terms.problem
        weights = problem.model.input_weights(x.T)[:: len(problem.inputs) + 1]
        ranges = np.diff(problem.input_limits) * np.sqrt(np.abs(weights))
        return np.fmin(ranges.min(axis=0), problem.task.effort_norm)

    def _move(self, d: list[np.ndarray]) -> Move:
        """One midpoint step under the input ū + T d, once that is within the rows."""
        problem, points, x = self._terms.problem, self._points, self._x
        points.admit(d, _SWEEPS, self._inner)
        u, F = self._terms.inputs.compact(x, self._cheapest, d), points.flow(d)
        F = [rate + push for rate, push in zip(F, self._push)] or F
        speeds = [rate * crossing for rate, crossing in zip(F, self._crossings)]
        longest = _BRIEF / max(1 / problem.time_constant, problem.largest_gain)
        dt = np.fmin(self._reach / (np.sqrt(dot(speeds, speeds)) + 1e-30), longest)
        *rates, cost = problem.model.rates.compact([a + dt / 2 * b for a, b in zip(x, F)], u)
        rates = [rate + push for rate, push in zip(rates, self._push)] or rates
        defined = np.isfinite(sum(rates) + cost)
        if not defined.all():
            rates = [np.where(defined, rate, first) for rate, first in zip(rates, F)]
            cost = np.where(defined, cost, points.cost + dot(d, d) / 2)
        cost = cost + (self._charge - 1) * dot(d, d) / 2 + self._paid
        after, outside = [a + dt * b for a, b in zip(x, rates)], 0.0
        for i, (values, ends) in enumerate(zip(after, problem.domain)):
            if problem.task.ends and i not in problem.space.angles:
                outside += np.abs(values - values.clip(*ends)) * self._crossings[i]
        cost = cost + np.abs(cost) * (self._factor - 1 + _LEAVING * np.fmin(outside / _REACH, 1))
        fading = np.exp(-problem.task.discount * dt / 2)
        cost = np.nan_to_num(dt * fading * cost).clip(-1e30, 1e30)
        return Move(cost.astype(REAL), (fading**2).astype(REAL), *self._nodes.locate(after))


def directions(m: int) -> list[tuple[float, ...]]:
    """Of the sampled d: every sign of each input, or with more than two, each input alone."""
    if m == 1:
        return [(-1.5,), (-0.5,), (0.0,), (0.5,), (1.5,)]
    if m == 2:
        return list(itertools.product((-1.0, 0.0, 1.0), repeat=2))
    return list(map(tuple, np.r_[np.eye(m), -np.eye(m)].tolist()))
