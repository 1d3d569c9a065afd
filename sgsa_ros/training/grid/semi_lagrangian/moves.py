"""The inputs tried at each node: a fixed sample, the law's own, and the best one so far."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sgsa_ros.problem.task import TargetSet
from sgsa_ros.training.fields import Field, dot
from sgsa_ros.training.grid.nodes import REAL, Nodes
from sgsa_ros.training.grid.semi_lagrangian.settings import Settings
from sgsa_ros.training.hamiltonian import Hamiltonian, HamiltonianSamples
from sgsa_ros.training.tilt import tilt

_LEAST_TARGET_CELLS = 0.6  # over a half, so that some node is in a target set however small it is


@dataclass
class Move:
    """For each node, where one input leads:  V = cost + weight·V(there)."""

    cost: np.ndarray  # (N,)
    weight: np.ndarray  # (N,) what the discount leaves after the step
    corner: np.ndarray  # (N,) with `places`, (n, N): the step's end, as `Nodes.locate` gives it
    places: np.ndarray

    @classmethod
    def joined(cls, moves: Sequence["Move"]) -> "Move":
        """The moves of consecutive spans, as one."""
        columns = zip(*(vars(move).values() for move in moves))
        return cls(*(np.concatenate(parts, axis=-1) for parts in columns))

    def value(self, nodes: Nodes, V: np.ndarray) -> np.ndarray:
        return self.cost + self.weight * nodes.read(V, self.corner, self.places)

    def adopt(self, other: "Move", where: np.ndarray) -> None:
        """Take the other's move at the nodes that `where` marks."""
        for name, values in vars(self).items():
            np.copyto(values, getattr(other, name), where=where)


class Choices:
    """The policy improvement for one span of the nodes.

    Attributes
    ----------
    known, trust : (N,) arrays
        V near the goal, and the weight of that value in each update, which is 1 at the goal.
    safe : (N,) bool array
    """

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        nodes: Nodes,
        span: slice,
        input_factor: float,
        P: np.ndarray | None,
        settings: Settings,
    ) -> None:
        """`hamiltonian` has no base, so d is measured from the cheapest input: L = cost + ½|d|².

        That last term is multiplied by `input_factor`. `P` is ∇²V at a setpoint.
        """
        self._problem = problem = hamiltonian.problem
        self._hamiltonian, self._nodes, self._span = hamiltonian, nodes, span
        self._input_factor, self._settings = input_factor, settings
        index = np.unravel_index(np.arange(span.start, span.stop), nodes.shape)
        x = problem.space.wrap(np.transpose([line[i] for line, i in zip(nodes.lines, index)]))
        cell_sizes = np.array([np.gradient(line)[i] for line, i in zip(nodes.lines, index)])
        self._x, self._cells_per_unit = list(x.T.copy()), list((1 / cell_sizes).astype(REAL))
        self._points = HamiltonianSamples(hamiltonian, self._x, REAL, limits_first=True)
        self._cheapest, self.safe = hamiltonian.unconstrained(self._x)[1], self._points.safe

        error = problem.error(x)
        known = np.zeros(len(x)) if P is None else (error @ P * error / 2).sum(axis=1)
        trust, step_cells = self._near_goal(np.abs(error), cell_sizes.T)
        self.known, self.trust = known.astype(REAL), trust.astype(REAL)
        self._step_cells = step_cells.astype(REAL)

        samples, self._inner = self._sample_inputs()
        self._cost_factor = 1 + tilt(problem, self._x) + self._infeasible_penalty(x)
        self._cost_factor = (self._cost_factor + self._edge_penalty(x.T, cell_sizes)).astype(REAL)
        self._adversary_flow: list[np.ndarray] = []
        self._adversary_cost: Field = 0.0
        self._samples = samples if problem.attenuation else []  # only an adversary needs them again
        self._make_moves(samples)

    def improve(self, V: np.ndarray, slopes: Sequence[np.ndarray]) -> Move:
        """The best move from each node, given V and ∇V at all the nodes of the grid."""
        nodes, here = self._nodes, [slope[self._span] for slope in slopes]
        # An input that is held over a step should be the law's at its middle. Only the states that
        # an input acts on matter to the law.
        middle = list(here)
        for i, effects in enumerate(self._points.G):
            if any(map(np.any, effects)):
                there = nodes.read(slopes[i], self._best.corner, self._best.places)
                middle[i] = (here[i] + there) / 2
        if self._problem.attenuation:  # its best answer to this V is held for one iteration
            self._adversary_flow = [np.zeros_like(here[0]) for _ in here]
            self._adversary_cost = self._points.add_adversary(here, self._adversary_flow)
            self._make_moves(self._samples)

        slope = [p / self._input_factor for p in middle]
        lawful = self._move(self._points.step(slope, self._settings.projection_passes))
        least = self._best.value(nodes, V)
        for move in [lawful, *self._sample_moves]:
            value = move.value(nodes, V)
            self._best.adopt(move, value < least)
            np.fmin(least, value, out=least)
        return self._best

    def _sample_inputs(self) -> tuple[list[list[np.ndarray]], list[np.ndarray]]:
        """The fixed sample of d, moved into the constraints, and a d in the midst of those."""
        projection, passes = self._points.projection, self._settings.projection_passes
        # A d of this length doubles the running cost.
        radius = np.sqrt(2 * np.abs(self._points.cost) / self._input_factor)
        radius = radius + np.zeros(len(self._x[0]), REAL)
        samples = [[k * radius for k in way] for way in directions(len(self._problem.inputs))]
        for d in samples:
            projection.make_admissible(d, passes)
        inner = list(np.mean(samples, axis=0))
        projection.make_admissible(inner, 8 * passes)  # every other d relies on this one
        return samples, inner

    def _infeasible_penalty(self, x: np.ndarray) -> np.ndarray:
        """It grows with the violation that remains, up to the narrowest range of an input."""
        narrowest = self._hamiltonian.input_ranges(x.T).min(axis=0)
        scale = np.fmin(narrowest, self._problem.task.effort_norm)
        violation = self._points.projection.violation(self._inner)
        shortfall = np.where(self._points.defined, violation / scale, 1)
        return self._settings.infeasible_penalty * np.fmin(shortfall, 1)

    def _edge_penalty(self, x: np.ndarray, cell_sizes: np.ndarray) -> Field:
        """For a base that steers, near the edge of the safe set. Both arguments are (n, N).

        The barrier stops such a base if it heads inwards at all, and the grid's error may put the
        best heading there. This makes V fall away from the edge, so that it turns outwards.
        """
        problem, settings = self._problem, self._settings
        driftless = not any(problem.equations.f)
        if not (driftless and problem.space.angles and problem.barrier_functions):
            return 0.0
        psi = problem.model.psi(x)
        steps = [
            problem.model.psi(x + np.outer(axis, size)) - psi
            for axis, size in zip(np.eye(len(x)), cell_sizes)
        ]
        cells = np.fmin.reduce(psi / np.linalg.norm(steps, axis=0), initial=np.inf)
        return settings.edge_penalty * np.clip(1 - cells / settings.edge_cells, 0, 1) ** 2

    def _make_moves(self, samples: Sequence[list[np.ndarray]]) -> None:
        self._sample_moves = [self._move(d) for d in samples]
        self._best = self._move([component.copy() for component in self._inner])

    def _near_goal(self, gaps: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`trust`, and a step's length in cells, from |x − goal| and the cells' sizes, (N, n)."""
        task, settings = self._problem.task, self._settings
        gaps = np.where(np.isfinite(task.tolerance), gaps, 0)
        if isinstance(task, TargetSet):
            margin = settings.target_margin_cells * sizes
            inner = np.maximum(settings.target_share * task.target, task.target - margin)
            beyond = np.maximum(gaps - np.maximum(inner, _LEAST_TARGET_CELLS * sizes), 0) / sizes
            distance = np.linalg.norm(beyond, axis=1)
            # A step that ran on into the set would pay for time after the task is over.
            return distance == 0, np.minimum(distance + 0.5, settings.step_cells)
        trust = np.zeros(len(gaps))
        if task.has_goal:
            exact, faded = settings.lqr_cells
            distance = np.linalg.norm(gaps / sizes, 4, axis=1)
            trust = np.clip((faded - distance) / (faded - exact), 0, 1) ** 2
        return trust, np.array(settings.step_cells)

    def _move(self, d: list[np.ndarray]) -> Move:
        """One midpoint step under the input ū + T d, after d is moved into the constraints."""
        problem, settings, points, x = self._problem, self._settings, self._points, self._x
        points.projection.make_admissible(d, settings.projection_passes, self._inner)
        u, F = self._hamiltonian.inputs.compact(x, self._cheapest, d), self._opposed(points.flow(d))
        speeds = [rate * scale for rate, scale in zip(F, self._cells_per_unit)]
        longest = settings.longest_step / max(1 / problem.time_constant, problem.largest_gain)
        dt = np.fmin(self._step_cells / (np.sqrt(dot(speeds, speeds)) + 1e-30), longest)

        *rates, cost = problem.model.rates.compact([a + dt / 2 * b for a, b in zip(x, F)], u)
        rates = self._opposed(rates)
        defined = np.isfinite(sum(rates) + cost)
        if not defined.all():  # where the midpoint is undefined, we take Euler's step
            rates = [np.where(defined, rate, first) for rate, first in zip(rates, F)]
            cost = np.where(defined, cost, points.cost + dot(d, d) / 2)
        after = [a + dt * b for a, b in zip(x, rates)]

        cost = cost + (self._input_factor - 1) * dot(d, d) / 2 + self._adversary_cost
        cost = cost + np.abs(cost) * (self._cost_factor - 1 + self._leaving_penalty(after))
        fading = np.exp(-problem.task.discount * dt / 2)  # by the middle of the step
        cost = np.nan_to_num(dt * fading * cost).clip(-1e30, 1e30)
        return Move(cost.astype(REAL), (fading**2).astype(REAL), *self._nodes.locate(after))

    def _opposed(self, flow: list[np.ndarray]) -> list[np.ndarray]:
        if not self._adversary_flow:
            return flow
        return [rate + push for rate, push in zip(flow, self._adversary_flow)]

    def _leaving_penalty(self, after: Sequence[np.ndarray]) -> np.ndarray:
        """For steps that end at `after`. There is none if the task has nowhere to arrive."""
        problem, settings, cells_outside = self._problem, self._settings, 0.0
        if problem.task.has_goal:
            for i in np.flatnonzero(~problem.space.periodic).tolist():
                outside = np.abs(after[i] - after[i].clip(*problem.domain[i]))
                cells_outside += outside * self._cells_per_unit[i]
        return settings.leaving_penalty * np.fmin(cells_outside / settings.step_cells, 1)


def directions(m: int) -> list[tuple[float, ...]]:
    """Of the sampled d. Two inputs take every pair of signs; more take turns, to keep them few."""
    if m == 1:
        return [(-1.5,), (-0.5,), (0.0,), (0.5,), (1.5,)]
    if m == 2:
        return list(itertools.product((-1.0, 0.0, 1.0), repeat=2))
    return list(map(tuple, np.r_[np.eye(m), -np.eye(m)].tolist()))
