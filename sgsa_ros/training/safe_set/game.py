"""The safety game on one grid, by semi-Lagrangian value iteration.

    V(x) ← max over u of  min over w of  min(least ℓ along the step, V(x after the step))

V falls from ℓ to the least ℓ that the best inputs must ever allow. ℓ is not h but the last ψ of an
ordinary barrier with the plan's gain, such as h + h'/gain. The inputs then act on V all along its
zero level, so a held command cannot creep through where the machine is at rest.
"""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from sgsa_ros.policy.bases.spline import Axis
from sgsa_ros.problem import Problem
from sgsa_ros.problem.safe_set import TabulatedSet, with_gain
from sgsa_ros.problem.symbolic.codegen import Formula
from sgsa_ros.training.grid.nodes import REAL, Nodes
from sgsa_ros.training.projection import project_within_limits
from sgsa_ros.training.safe_set.plan import Plan
from sgsa_ros.training.safe_set.shape import eroded, shaped

_SPAN = 2**15  # nodes, so that their arrays stay in the cache


class Game:
    """The grid reaches past the domain by a rim.

    `closed`, (d, 2), marks the low and high faces that count as unsafe, halfway into that rim.
    Past an open face, V is taken to be what it is on the face.
    """

    def __init__(
        self,
        problem: Problem,
        plan: Plan,
        cells: int,
        finest: int,
        closed: np.ndarray,
        caution: int = 0,
    ) -> None:
        """The inputs and the rim are those that suit the `finest` number of cells.

        With `caution`, the set is smaller and easier to hold: more of each input is kept back, and
        its edge is drawn inwards and smoothed over that many cells.
        """
        self._settings = settings = plan.settings
        self._reserve = min((1 + caution) * settings.reserve_cells / finest, settings.most_reserve)
        self._caution, rim = caution, max(settings.rim, 2 / finest)
        e, own = problem.equations, list(plan.states)
        self._problem, self._plan, self._closed = problem, plan, closed
        self._cells, self._cell = cells, plan.size / cells
        self._periodic = problem.space.periodic[own]
        beyond = np.outer(rim * problem.space.widths[own] * ~self._periodic, [-1, 1])
        self._falls = closed * plan.size / problem.space.widths[own, None]
        box = zip(problem.domain[own] + beyond, self._periodic)
        self._nodes = Nodes([Axis(np.linspace(a, b, cells + 1), turns) for (a, b), turns in box])
        x = [e.x[i] for i in own]
        barrier = with_gain(problem.barrier_functions[plan.barrier], e, plan.gain)
        levels = [barrier.psi[-1] / plan.gain ** (barrier.degree - 1)]
        faces = problem.domain[own] + beyond / 2
        for j, side in np.argwhere(closed):
            lead = 0 if e.flow[own[j]].has(*e.u) else e.flow[own[j]] / plan.gain
            levels.append((x[j] + lead - faces[j, side]) * self._falls[j, side] * (1 - 2 * side))
        signals = [e.u[j] for j in plan.inputs], [e.w[j] for j in plan.disturbances]
        self._levels = Formula([x], levels)
        self._rates = Formula([x, *signals], [e.disturbed[i] for i in own])
        self._x = [self._flat(line) for line in np.ix_(*self._nodes.lines)]
        self._V = self._level(self._x)
        self._first, self._substeps = self._V.copy(), self._substep_count()

    def solve(self) -> bool:
        """Returns whether V settled. All inputs are tried only where the best so far has lost."""
        nodes, V = self._nodes, self._V
        least, corner, places = self._moves()

        def worth(choice: np.ndarray | int, at: np.ndarray) -> np.ndarray:
            """The right side of the equation at the nodes `at`, for the chosen inputs."""
            index = choice * nodes.count + at
            ends = (nodes.read(V, c.take(index), p.take(index, 1)) for c, p in zip(corner, places))
            return np.minimum.reduce([least.take(index), *ends])

        best, count = np.zeros(nodes.count, int), len(least) // nodes.count
        for _ in range(self._settings.most_steps):
            moving = False
            for at in self._spans():
                at = at[worth(best[at], at) < V[at] - self._noticeable(V[at])]
                values = np.array([worth(choice, at) for choice in range(count)])
                best[at], value = values.argmax(axis=0), np.minimum(values.max(axis=0), V[at])
                falls = value < V[at] - self._noticeable(V[at])
                moving |= bool((falls & (V[at] > -2 * self._cell)).any())
                V[at] = value
            if not moving:
                return True
        return False

    def unsafe_faces(self) -> np.ndarray:
        """Those, (d, 2), past which it gets worse: ℓ falls outwards, or V does and is negative."""
        shape, faces = self._nodes.shape, self._closed.copy()
        V, level = self._V.reshape(shape), self._first.reshape(shape)
        psi = [p for b in self._plan.under for p in self._problem.barrier_functions[b].psi]
        reached = np.ones(shape, bool)
        for values in self._on_grid(psi):
            reached &= values >= 0
        for j, side in itertools.product(np.flatnonzero(~self._periodic), (0, 1)):
            face, inner = ((slice(None),) * j + (i,) for i in ((-1, -2) if side else (0, 1)))
            worse = level[face] < level[inner] - self._settings.settled * self._cell
            worse |= V[face] < np.minimum(V[inner] - self._settings.table_inset * self._cell, 0)
            faces[j, side] |= (worse & reached[face]).any()
        return faces

    def result(self) -> TabulatedSet:
        nodes, V = self._nodes, self._V
        step = np.array([line[1] - line[0] for line in nodes.lines])
        change = np.linalg.norm(step[:, None] * nodes.slopes(V), axis=0)
        edge = np.abs(V) < change / 2
        distinct = tuple(slice(1, -2 if turns else -1) for turns in self._periodic)
        coefficients = shaped(nodes.coefficients(V)[distinct], self._periodic, self._cell)
        return TabulatedSet(
            states=np.array(self._plan.states),
            coefficients=eroded(coefficients, self._periodic, self._caution),
            low=np.array([line[0] for line in nodes.lines]),
            step=step,
            periodic=self._periodic,
            falls=self._falls,
            gain=self._plan.gain,
            inset=self._settings.table_inset
            * float(np.median(change[edge]) if edge.any() else self._cell),
        )

    def _moves(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each input and node in turn: the least ℓ, and per disturbance where the step ends."""
        nodes, plan, inputs = self._nodes, self._plan, list(self._inputs())
        corners = list(itertools.product((-1.0, 1.0), repeat=len(plan.disturbances)))
        least = np.tile(self._first, (len(inputs), 1))
        corner = np.empty((len(corners), *least.shape), np.int32)
        places = np.empty((len(corners), len(plan.states), *least.shape), REAL)
        dt = plan.settings.step / plan.gain / self._substeps
        for (i, u), (k, w) in itertools.product(enumerate(inputs), enumerate(corners)):
            for start in range(0, nodes.count, _SPAN):
                span = slice(start, start + _SPAN)
                x, held = [values[span] for values in self._x], list(u[:, span])
                for _ in range(self._substeps):
                    middle = [a + dt / 2 * b for a, b in zip(x, self._rates.compact(x, held, w))]
                    x = [a + dt * b for a, b in zip(x, self._rates.compact(middle, held, w))]
                    np.minimum(least[i, span], self._level(x), out=least[i, span])
                corner[k, i, span], places[k, :, i, span] = nodes.locate(x)
        return (
            least.ravel(),
            corner.reshape(len(corners), -1),
            places.reshape(*places.shape[:2], -1),
        )

    def _inputs(self) -> Iterator[np.ndarray]:
        """Each sampled input at every node, (m, N), moved into the constraints it is under."""
        own = list(self._plan.inputs)
        limits, constraints = self._problem.input_limits[own].astype(REAL), []
        for barrier in (self._problem.barrier_functions[b] for b in self._plan.under[::-1]):
            entries = self._on_grid([*(barrier.a[j] for j in own), barrier.b])
            constraints.append(np.nan_to_num([self._flat(entry) for entry in entries]))
        rest = np.clip(0, *limits.T)[:, None]
        usable = rest + (limits - rest) * (1 - self._reserve)
        for a_and_b in constraints:  # what they allow has a reserve too
            a_and_b[-1] -= self._reserve * np.diff(limits)[:, 0] / 2 @ np.abs(a_and_b[:-1])
        for sample in itertools.product(
            *np.linspace(usable[:, 0], usable[:, 1], samples(len(own))).T
        ):
            u = np.tile(np.array(sample, REAL)[:, None], self._nodes.count)
            for a_and_b in 2 * constraints:  # twice, since meeting one may break another
                project_within_limits(u, a_and_b[:-1], a_and_b[-1], limits)
            yield u

    def _substep_count(self) -> int:
        """Enough that the midpoint rule follows the quickest mode of the drift."""
        problem, plan, own = self._problem, self._plan, list(self._plan.states)
        slopes = problem.model.jacobian(problem.equations.probes, np.zeros(len(problem.inputs)))
        rates = np.abs(np.linalg.eigvals(np.nan_to_num(slopes[:, own][:, :, own]))).max(axis=1)
        needed = 2 * np.quantile(rates, 0.9) * plan.settings.step / plan.gain
        return max(plan.settings.least_substeps, math.ceil(needed))

    def _noticeable(self, V: np.ndarray) -> np.ndarray:
        """The least fall of each of these values that counts as a change."""
        return self._settings.settled * (np.abs(V) + self._cell)

    def _level(self, x: Sequence[np.ndarray]) -> np.ndarray:
        """ℓ, or the room to a closed face if that is less. What is undefined is unsafe."""
        size = self._plan.size
        level = np.full(len(x[0]), size, REAL)
        for values in self._levels.compact(x):
            np.minimum(level, values, out=level)
        return np.fmax(level, -size)

    def _on_grid(self, expressions: list) -> list:
        x = [self._problem.equations.x[i] for i in self._plan.states]
        return Formula([x], expressions).compact(np.ix_(*self._nodes.lines))

    def _flat(self, values: np.ndarray | float) -> np.ndarray:
        return np.broadcast_to(values, self._nodes.shape).astype(REAL).ravel()

    def _spans(self) -> list[np.ndarray]:
        return np.array_split(np.arange(self._nodes.count), self._nodes.count // _SPAN + 1)


def samples(inputs: int) -> int:
    """How many values of each input are tried."""
    return {1: 5, 2: 3, 3: 3}.get(inputs, 2)
