"""A seeded search for the guaranteed states from which a barrier is most likely to be crossed.

An even sample misses them, since they lie on edges and in corners. Here a point z is a state and
then the parameters, and the search covers the domain, or the `start_region` if there is one, and
the parameters' ranges.
"""

import contextlib
from collections.abc import Callable

import numpy as np

from sgsa_ros.errors import SgsaError
from sgsa_ros.evaluation.adversarial import edge_states
from sgsa_ros.evaluation.obstacles import around_small_obstacles
from sgsa_ros.evaluation.sampling import infeasible, parameter_ranges, with_parameters
from sgsa_ros.evaluation.settings import SearchSettings
from sgsa_ros.evaluation.simulation.approaches import INSTANT
from sgsa_ros.evaluation.simulation.loop import Loop
from sgsa_ros.evaluation.slack import Slack
from sgsa_ros.policy import Policy
from sgsa_ros.problem.parameters.definition import Values
from sgsa_ros.problem.symbolic.codegen import Formula

_BEYOND = 0.05  # of each width: so far past the box points are drawn, and then put on its faces
_TRIALS = 16  # steps tried in each round of a descent. Tuned, along with `SearchSettings.rounds`.
_DECADES = 4  # the steps range from the whole box down to 10⁻⁴ of it
_HALVINGS = 36  # to 10⁻¹¹ of the box, which is near the edge but clear of its rounding
_INSET = 1e-4  # of the way to a point inside: a thousand times the integrator's tolerance
_APART = 0.02  # of the box: two starts nearer than this on every axis would make the same run


def worst_starts(
    policy: Policy,
    loop: Loop,
    given: Values,
    suspects: np.ndarray,
    seed: int,
    settings: SearchSettings,
) -> tuple[np.ndarray, np.ndarray]:
    """Points (N, n + K) to start runs from, and for each whether the law is infeasible there.

    `suspects` are points already known to be infeasible. What is `given` of the parameters is kept.
    """
    problem = policy.problem
    points = suspects[:0]
    if problem.barrier_functions:
        search = _Search(policy, given, suspects, seed, settings)
        if len(search.inside):
            edges = search.edges()
            tight = search.least_slack(np.vstack(edges), suspects)
            points = np.vstack([tight, *search.most_exposed(edges), search.on_computed_sets()])
            points = np.array(list(dict.fromkeys(map(tuple, points))))
            points = points if loop.rate else search.off_the_edge(points)
    return points, _infeasible(policy, points)


class _Search:
    """`pool` is spread over the box from `low` to `high`, and `inside` is its admissible part."""

    def __init__(
        self,
        policy: Policy,
        given: Values,
        suspects: np.ndarray,
        seed: int,
        settings: SearchSettings,
    ) -> None:
        problem = policy.problem.at_start
        self.policy, self.problem, self.given, self.seed = policy, problem, given, seed
        self.random, self.n = np.random.RandomState(seed), len(problem.states)
        ranges = parameter_ranges(problem, given)
        self.low, self.high = np.vstack([problem.domain, ranges]).T
        self.widths = self.high - self.low
        parametric = problem.parametric
        e, self.model = parametric.equations, problem.joint_model
        self._slack, self.settings = Slack(problem), settings
        self._rates = Formula([e.x, e.u, e.w], e.disturbed)
        degrees = [barrier.degree for barrier in parametric.barrier_functions]
        self._first_levels = np.cumsum([0, *degrees])  # where each function's ψ begin
        shares = self.random.uniform(
            -_BEYOND, 1 + _BEYOND, (self.settings.pool, len(self.low))
        ).clip(0, 1)
        usual = problem.defaults.clip(*ranges.T)
        near = (
            x[: self.settings.near_obstacle] for x in around_small_obstacles(problem, seed).values()
        )
        self.pool = np.vstack(
            [self.low + shares * self.widths, suspects]
            + [np.c_[x, np.tile(usual, (len(x), 1))] for x in near]
        )
        self.inside = self.pool[self._admissible(self.pool)]

    def least_slack(self, edges: np.ndarray, suspects: np.ndarray) -> np.ndarray:
        """Local minima of the slack, the infeasible ones first, and then other infeasible points.

        The deepest infeasible state is not always one from which the barrier is crossed, so the
        rest of that region gets runs as well.
        """
        seeds = np.vstack([self.inside, edges])
        ranked = seeds[np.argsort(self._slack(seeds), kind="stable")]
        anywhere = seeds[self.random.randint(len(seeds), size=self.settings.descents // 2)]
        starts = np.vstack([self._apart(ranked, self.settings.descents // 2), anywhere])
        minima = self._descend(
            starts, lambda z: np.where(self._admissible(z), self._slack(z), np.inf)
        )
        minima = minima[np.argsort(self._slack(minima), kind="stable")]
        failing = _infeasible(self.policy, minima)
        deepest = self._apart(minima[failing], self.settings.tight_starts // 2)
        others = np.vstack([edges[self._slack(edges) < 0], suspects])
        quarter = self.settings.tight_starts // 4
        others = others[np.argsort(self.model.h(others.T).min(axis=0))[:quarter]]
        spread = self.random.permutation(suspects)[:quarter]
        chosen = np.vstack([deepest, others, spread, minima])
        return self._apart(chosen[self._admissible(chosen)], self.settings.tight_starts)

    def edges(self) -> list[np.ndarray]:
        """For each barrier function, admissible points where its least ψ is zero, by bisection.

        If its edge is not in the box, they are the points that come nearest.
        """
        barriers = np.arange(len(self.problem.barrier_functions))
        count = max(self.settings.edge_points // len(barriers), 2 * _TRIALS)
        owners = barriers.repeat(count)
        outer = np.vstack([self._pick(points, count) for points in self._past_each_edge()])
        inner = self._pick(self.inside, len(owners))
        for _ in range(_HALVINGS):
            middle = (inner + outer) / 2
            within = (self._levels(middle)[owners, np.arange(len(owners))] > 0)[:, None]
            inner, outer = np.where(within, middle, inner), np.where(within, outer, middle)
        kept, nearest = self._admissible(inner), self._levels(self.inside).argmin(axis=1)
        return [np.vstack([inner[kept & (owners == b)], self.inside[nearest[b]]]) for b in barriers]

    def most_exposed(self, edges: list[np.ndarray]) -> list[np.ndarray]:
        """Of each barrier's `edges`, the points where a held or late command does most harm.

        Those are where the policy presses on the barrier and h is least, where ψ falls fastest
        until the first command acts, and where a disturbance takes most from ψ.
        """
        points, chosen = np.vstack(edges), []
        owners = np.arange(len(edges)).repeat([len(edge) for edge in edges])
        own = owners, np.arange(len(points))
        calm, *pushed = (rates[own] for rates in self._level_rates(points))
        idle = np.array([not self._presses(z, int(b)) for z, b in zip(points, owners)])
        rankings = [np.lexsort([self.model.h(points.T)[own], idle]), np.lexsort([calm, idle])]
        if pushed:
            rankings.append(np.argsort(-np.abs(np.array(pushed) - calm).sum(axis=0)))
        count = max(self.settings.edge_starts // len(edges) // len(rankings), 1)
        for b in range(len(edges)):
            chosen += [self._apart(points[order[owners[order] == b]], count) for order in rankings]
        return chosen

    def on_computed_sets(self) -> np.ndarray:
        """The weak points on the edges of the computed sets."""
        if any(barrier.computed for barrier in self.problem.barrier_functions):
            x = edge_states(self.problem, self.settings.computed_starts, self.seed)
            with contextlib.suppress(SgsaError):  # none is guaranteed at the given parameters
                return np.hstack(with_parameters(self.problem, x, self.given, self.seed))
        return self.pool[:0]

    def off_the_edge(self, points: np.ndarray) -> np.ndarray:
        """Each of `points` at which the law is feasible, moved a little into the guaranteed set.

        Under continuous feedback a run from the very edge slides along it, and the least h that is
        reported would be the integrator's error.
        """
        towards = self._pick(self.inside, len(points) * _TRIALS)
        trials = (1 - _INSET) * points.repeat(_TRIALS, axis=0) + _INSET * towards
        levels = np.where(self._admissible(trials), self._levels(trials).min(axis=0), -np.inf)
        best = _TRIALS * np.arange(len(points)) + levels.reshape(-1, _TRIALS).argmax(axis=1)
        moved = (levels[best] > 0) & ~_infeasible(self.policy, points)
        return np.where(moved[:, None], trials[best], points)

    def _admissible(self, z: np.ndarray) -> np.ndarray:
        """Whether z is a start as the sampled ones are: guaranteed, with its task still to do."""
        problem, x, k = self.problem, z[:, : self.n], z[:, self.n :]
        flags = self.model.in_safe_set(z.T) & ~problem.cut_off(x)
        flags &= ~problem.task.finished(problem.error(x, k))
        if problem.task.lqr and self.widths[self.n :].any():
            flags &= self.model.in_safe_set(np.c_[problem.goal_at(k), k].T)
        return flags

    def _levels(self, z: np.ndarray) -> np.ndarray:
        """Each barrier's least ψ, (barriers, N)."""
        return np.minimum.reduceat(self.model.psi(z.T), self._first_levels[:-1], axis=0)

    def _level_rates(self, z: np.ndarray) -> list[np.ndarray]:
        """The rate of `_levels` under the steady input: alone, then with each disturbance."""
        problem, count = self.problem, len(self.problem.disturbances)
        dt, now = INSTANT / problem.fastest, self._levels(z)
        pushes = np.vstack([np.zeros(count), np.eye(count)])
        rates = (self._rates(z.T, problem.steady_input, w).T for w in pushes)
        return [(self._levels(z + dt * rate) - now) / dt for rate in rates]

    def _presses(self, z: np.ndarray, function: int) -> bool:
        """Whether its barrier is active, and no other constraint of that barrier is tighter."""
        b = next(b for b, each in enumerate(self.problem.barriers) if function in each.indices)
        with contextlib.suppress(SgsaError):
            step, own = self.policy.step(z[: self.n], z[self.n :]), self.problem.barriers[b].indices
            if len(own) == 1 or not step.active[b]:
                return bool(step.active[b])
            slacks = self.model.conditions(z, step.u)
            rounding = 1e-9 * np.abs(slacks[own]).max()
            return bool(slacks[function] <= max(slacks[own].min(), 0) + rounding)
        return True  # the law is undefined, which a run from here will show

    def _past_each_edge(self) -> list[np.ndarray]:
        """For each barrier, points where its least ψ is not positive, or else as low as it gets."""
        levels = self._levels(self.pool)
        past = [self.pool[level <= 0] for level in levels]
        missed = np.flatnonzero([len(points) == 0 for points in past])
        if len(missed):
            owners, trials = missed.repeat(_TRIALS), np.arange(len(missed) * _TRIALS)
            starts = self.pool[levels[missed].argmin(axis=1)]
            lowest = self._descend(starts, lambda z: self._levels(z)[owners, trials])
            for b, point in zip(missed, lowest):
                past[b] = point[None]
        return past

    def _descend(self, z: np.ndarray, objective: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Random descent from each of z within the box. `objective` gets `_TRIALS` points for each.

        It needs no gradient, so it takes kinks and the edge of the admissible set in its stride.
        The steps have every scale and often leave an axis alone, which keeps a point on a face.
        Some extend the way made so far, which follows a slanting edge.
        """
        shape, each, origin = (len(z), _TRIALS, z.shape[1]), np.arange(len(z)), z
        stay = 2  # the trial that does not move; those before it extend the way so far
        for _ in range(self.settings.rounds):
            sizes = 10 ** (-_DECADES * self.random.rand(len(z), _TRIALS, 1))
            steps = sizes * self.widths * self.random.randn(*shape)
            steps *= self.random.rand(*shape) < 2 / 3  # each axis is left alone a third of the time
            steps[:, :stay] = np.sqrt(sizes[:, :stay]) * (z - origin)[:, None]
            steps[:, stay] = 0
            trials = (z[:, None] + steps).clip(self.low, self.high)
            values = objective(trials.reshape(-1, shape[2])).reshape(shape[:2])
            values = np.where(np.isnan(values), np.inf, values)
            best = values.argmin(axis=1)
            z = trials[each, np.where(values[each, best] < values[:, stay], best, stay)]
        return z

    def _pick(self, points: np.ndarray, count: int) -> np.ndarray:
        return points[self.random.randint(len(points), size=count)]

    def _apart(self, points: np.ndarray, count: int) -> np.ndarray:
        """The first `count` of `points`, leaving out any that is close to an earlier one."""
        kept = points[:0]
        while len(points) and len(kept) < count:
            kept = np.vstack([kept, points[0]])
            points = points[(np.abs(points - points[0]) > _APART * self.widths).any(axis=1)]
        return kept


def _infeasible(policy: Policy, z: np.ndarray) -> np.ndarray:
    return infeasible(policy, *np.split(z, [len(policy.problem.states)], axis=1))
