"""A seeded search for the guaranteed states from which a barrier is most likely to be crossed.

An even sample misses them, since they lie on edges and in corners. Here a point z is a state and
then the parameters, and the search covers the domain and the parameters' ranges.
"""

import contextlib
from collections.abc import Callable

import numpy as np

from sgsa_ros.errors import SgsaError
from sgsa_ros.evaluation.adversarial import edge_states
from sgsa_ros.evaluation.obstacles import around_small_obstacles
from sgsa_ros.evaluation.sampling import infeasible, parameter_ranges, with_parameters
from sgsa_ros.evaluation.simulation.loop import Loop
from sgsa_ros.policy import Policy
from sgsa_ros.problem import Problem
from sgsa_ros.problem.parameters.definition import Values
from sgsa_ros.problem.symbolic.codegen import Formula

# How many starts of each kind. Together they add about half as many runs again as are sampled.
_TIGHT = 24  # where the constraints leave the least slack
_ON_EDGES = 24  # shared among the barriers, each of which gets at least one of every ranking
_ON_COMPUTED = 16

_POOL = 16384  # points that seed the searches
_NEAR = 64  # more of them round each small obstacle
_BEYOND = 0.05  # of each width: so far past the box points are drawn, and then put on its faces
_DESCENTS = 64  # side by side, so that each of several local minima gets one
_ROUNDS = 48  # of a descent; with `_TRIALS`, enough to follow an edge into a corner in four states
_TRIALS = 16  # steps tried in each round
_DECADES = 4  # the steps range from the whole box down to 10⁻⁴ of it
_EDGE_POINTS = 4096  # shared among the barriers; a patch of 0.1% of the edges gets about four
_HALVINGS = 36  # to 10⁻¹¹ of the box, which is near the edge but clear of its rounding
_INSET = 1e-4  # of the way to a point inside: a thousand times the integrator's tolerance
_MERGES = 4  # a conflict among up to five constraints can be found
_UNLIMITED = 100.0  # typical inputs stand in for no limit, so that a greater need is less slack
_APART = 0.02  # of the box: two starts nearer than this on every axis would make the same run
_INSTANT = 1e-6  # of the quickest time constant: the step of a finite difference in time


def worst_starts(
    policy: Policy, loop: Loop, given: Values, suspects: np.ndarray, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Points (N, n + K) to start runs from, and for each whether the law is infeasible there.

    `suspects` are points already known to be infeasible. What is `given` of the parameters is kept.
    """
    problem = policy.problem
    points = suspects[:0]
    if problem.barriers:
        search = _Search(policy, given, suspects, seed)
        if len(search.inside):
            edges = search.edges()
            tight = search.least_slack(np.vstack(edges), suspects)
            points = np.vstack([tight, *search.most_exposed(edges), search.on_computed_sets()])
            points = np.array(list(dict.fromkeys(map(tuple, points))))
            points = points if loop.rate else search.off_the_edge(points)
    return points, _infeasible(policy, points)


class _Search:
    """`pool` is spread over the box from `low` to `high`, and `inside` is its admissible part."""

    def __init__(self, policy: Policy, given: Values, suspects: np.ndarray, seed: int) -> None:
        problem = policy.problem
        self.policy, self.problem, self.given, self.seed = policy, problem, given, seed
        self.random, self.n = np.random.RandomState(seed), len(problem.states)
        ranges = parameter_ranges(problem, given)
        self.low, self.high = np.vstack([problem.domain, ranges]).T
        self.widths = self.high - self.low
        live = problem.parametric
        e, self.model = live.equations, problem.joint_model
        self._rows = Formula([e.x], [term for row in live.barriers for term in (*row.a, row.b)])
        self._rates = Formula([e.x, e.u, e.w], e.disturbed)
        self._first_levels = np.cumsum([0, *(barrier.degree for barrier in live.barriers)])
        shares = self.random.uniform(-_BEYOND, 1 + _BEYOND, (_POOL, len(self.low))).clip(0, 1)
        usual = problem.defaults.clip(*ranges.T)
        near = (x[:_NEAR] for x in around_small_obstacles(problem, seed).values())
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
        anywhere = seeds[self.random.randint(len(seeds), size=_DESCENTS // 2)]
        starts = np.vstack([self._apart(ranked, _DESCENTS // 2), anywhere])
        minima = self._descend(
            starts, lambda z: np.where(self._admissible(z), self._slack(z), np.inf)
        )
        minima = minima[np.argsort(self._slack(minima), kind="stable")]
        failing = _infeasible(self.policy, minima)
        deepest = self._apart(minima[failing], _TIGHT // 2)
        others = np.vstack([edges[self._slack(edges) < 0], suspects])
        others = others[np.argsort(self.model.h(others.T).min(axis=0))][: _TIGHT // 4]
        spread = self.random.permutation(suspects)[: _TIGHT // 4]
        chosen = np.vstack([deepest, others, spread, minima])
        return self._apart(chosen[self._admissible(chosen)], _TIGHT)

    def edges(self) -> list[np.ndarray]:
        """For each barrier, admissible points at which its least ψ is zero, found by bisection.

        If its edge is not in the box, they are the points that come nearest.
        """
        barriers = np.arange(len(self.problem.barriers))
        count = max(_EDGE_POINTS // len(barriers), 2 * _TRIALS)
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
        count = max(_ON_EDGES // len(edges) // len(rankings), 1)
        for b in range(len(edges)):
            chosen += [self._apart(points[order[owners[order] == b]], count) for order in rankings]
        return chosen

    def on_computed_sets(self) -> np.ndarray:
        """The weak points on the edges of the computed sets."""
        if any(barrier.computed for barrier in self.problem.barriers):
            x = edge_states(self.problem, _ON_COMPUTED, self.seed)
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
        if problem.task.stops:
            flags &= (np.abs(problem.error(x, k)) > problem.task.tolerance).any(axis=1)
        if problem.task.lqr and self.widths[self.n :].any():
            flags &= self.model.in_safe_set(np.c_[problem.goal_at(k), k].T)
        return flags

    def _levels(self, z: np.ndarray) -> np.ndarray:
        """Each barrier's least ψ, (barriers, N)."""
        return np.minimum.reduceat(self.model.psi(z.T), self._first_levels[:-1], axis=0)

    def _level_rates(self, z: np.ndarray) -> list[np.ndarray]:
        """The rate of `_levels` under the steady input: alone, then with each disturbance."""
        problem, count = self.problem, len(self.problem.disturbances)
        dt, now = _INSTANT / problem.fastest, self._levels(z)
        pushes = np.vstack([np.zeros(count), np.eye(count)])
        rates = (self._rates(z.T, problem.steady_input, w).T for w in pushes)
        return [(self._levels(z + dt * rate) - now) / dt for rate in rates]

    def _presses(self, z: np.ndarray, barrier: int) -> bool:
        with contextlib.suppress(SgsaError):
            return bool(self.policy.step(z[: self.n], z[self.n :]).active[barrier])
        return True  # the law is undefined, which a run from here will show

    def _past_each_edge(self) -> list[np.ndarray]:
        """For each barrier, points where its least ψ is not positive, or else as low as it gets."""
        levels = self._levels(self.pool)
        past = [self.pool[row <= 0] for row in levels]
        missed = np.flatnonzero([len(points) == 0 for points in past])
        if len(missed):
            owners, trials = missed.repeat(_TRIALS), np.arange(len(missed) * _TRIALS)
            starts = self.pool[levels[missed].argmin(axis=1)]
            lowest = self._descend(starts, lambda z: self._levels(z)[owners, trials])
            for b, point in zip(missed, lowest):
                past[b] = point[None]
        return past

    def _slack(self, z: np.ndarray) -> np.ndarray:
        """An upper bound on  max over u of min over i of (aᵢ·u + bᵢ),  for u within its limits.

        It is negative only where no input meets every constraint. Each constraint is divided by the
        size of its terms, so the scale of h plays no part. Any weighted mean of the constraints
        gives such a bound, by duality. Starting from the tightest, we repeatedly mix in the one
        that is most violated at the best input for the mean so far.
        """
        m, (centre, radius) = len(self.problem.inputs), _input_box(self.problem)
        rows = self._rows(z.T).T.reshape(len(z), len(self.problem.barriers), m + 1)
        with np.errstate(all="ignore"):
            # Now u = centre + radius·v, with each entry of v in [−1, 1].
            rows = np.dstack([rows[..., :m] * radius, rows[..., :m] @ centre + rows[..., m]])
            rows = np.nan_to_num(rows / np.abs(rows).sum(axis=2, keepdims=True))
        each = np.arange(len(z))
        mean = rows[each, _best_value(rows).argmin(axis=1)]
        for _ in range(min(_MERGES, rows.shape[1] - 1)):
            best_input = np.c_[np.sign(mean[:, :m].round(12)), np.ones(len(z))]
            change = rows[each, np.einsum("pij,pj->pi", rows, best_input).argmin(axis=1)] - mean
            # The bound is piecewise linear in the share, with a corner where an entry of a is zero.
            with np.errstate(all="ignore"):
                shares = np.c_[0 * each, np.nan_to_num(-mean[:, :m] / change[:, :m]).clip(0, 1)]
            mixes = mean[:, None] + shares[..., None] * change[:, None]
            mean = mixes[each, _best_value(mixes).argmin(axis=1)]
        return _best_value(mean)

    def _descend(self, z: np.ndarray, objective: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Random descent from each of z within the box. `objective` gets `_TRIALS` points for each.

        It needs no gradient, so it takes kinks and the edge of the admissible set in its stride.
        The steps have every scale and often leave an axis alone, which keeps a point on a face.
        Some extend the way made so far, which follows a slanting edge.
        """
        shape, each, origin = (len(z), _TRIALS, z.shape[1]), np.arange(len(z)), z
        for _ in range(_ROUNDS):
            sizes = 10 ** (-_DECADES * self.random.rand(len(z), _TRIALS, 1))
            steps = sizes * self.widths * self.random.randn(*shape)
            steps *= self.random.rand(*shape) < 2 / 3
            steps[:, :2] = np.sqrt(sizes[:, :2]) * (z - origin)[:, None]
            steps[:, 2] = 0
            trials = (z[:, None] + steps).clip(self.low, self.high)
            values = objective(trials.reshape(-1, shape[2])).reshape(shape[:2])
            values = np.where(np.isnan(values), np.inf, values)
            best = values.argmin(axis=1)
            z = trials[each, np.where(values[each, best] < values[:, 2], best, 2)]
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


def _best_value(rows: np.ndarray) -> np.ndarray:
    """The most that a·v + b can be with each entry of v in [−1, 1], for rows (..., m + 1)."""
    return np.asarray(np.abs(rows[..., :-1]).sum(axis=-1) + rows[..., -1])


def _input_box(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """The centre and the half-widths of the input limits."""
    far = problem.steady_input + _UNLIMITED * np.outer([-1, 1], problem.input_scales)
    low, high = np.where(np.isfinite(problem.input_limits.T), problem.input_limits.T, far)
    return (high + low) / 2, (high - low) / 2


def _infeasible(policy: Policy, z: np.ndarray) -> np.ndarray:
    return infeasible(policy, *np.split(z, [len(policy.problem.states)], axis=1))
