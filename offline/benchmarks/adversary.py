"""How deep a driver can push `Policy.filter` into a margin, when each command is held and late.

Many copies of each run get random nominal commands at the limits, and random disturbances. After
each command, the copies with the most clearance are replaced by those with the least. This beam
search finds the sequences that ratchet a robot inwards a little at a time.

A base that steers needs more. Some of its copies stand still, so that no depth is lost, and now and
then it is turned round, so that it can cross the same corner again.
"""

import numpy as np

from sgsa_ros import Policy, Problem
from sgsa_ros.evaluation.adversarial import towards_the_edge

_KEPT = 4  # at each selection, the deepest one in so many copies goes on
_PASS = 100  # commands between two such turns
_PATIENCE = 4  # commands between two selections for such a base, whose first move may lead outwards
_HALVINGS = 30  # of the segment from a guaranteed state to one that is not
_STEP = 1e-3  # of the domain, for a second difference
_PARTS = 2  # of a period, at the end of each of which h is read


def edge_starts(problem: Problem, count: int, seed: int = 0) -> np.ndarray:
    """States (count, n) just inside the edge of the guaranteed set, or else anywhere in it."""
    random, model, spread = np.random.RandomState(seed), problem.model, problem.space.scatter(4096)
    kept = model.in_safe_set(spread.T)
    pools = spread[kept], spread if kept.all() else spread[~kept]
    inside, outside = (pool[random.randint(len(pool), size=count)] for pool in pools)
    return towards_the_edge(problem, inside, outside, _HALVINGS)


def in_corners(problem: Problem, x: np.ndarray) -> np.ndarray:
    """The states x, in the order of the Laplacian of h, which is least in a corner."""

    def h(points: np.ndarray) -> np.ndarray:
        return problem.model.h(points.T).min(axis=0)

    steps = _STEP * np.diag(problem.space.widths)
    return x[np.argsort(sum(h(x + step) + h(x - step) - 2 * h(x) for step in steps))]


def least_h(
    policy: Policy,
    starts: np.ndarray,
    rate: float,
    late: int,
    copies: int,
    steps: int,
    partial_stop: bool = False,
) -> np.ndarray:
    """For each start, the least h of any barrier while a run was within the domain.

    Each command is `late` by so many periods, and until the first acts, the steady input does. So
    the state that the filter sees is that many periods older than the one that its command acts on.
    """
    problem, random = policy.problem, np.random.RandomState(0)
    model, (low, high), m = problem.model, problem.space.faces.T, len(problem.inputs)
    past = starts.repeat(copies, axis=0)[None]  # the latest states, (up to late + 1, runs, n)
    least = np.full(len(starts), np.inf)
    turn, turning = _half_turn(problem, rate)
    for step in range(steps):
        sides = random.randint(2, size=(past.shape[1], m))
        u, x = problem.input_limits[range(m), sides], past[-1]
        if turning and step % (_PASS + turning) == _PASS:
            turns = _inwards(problem, x[::copies], turn / rate).repeat(copies, axis=0) * rate
        if step % (_PASS + turning) >= _PASS:
            u = turns.copy()
        elif turning:
            u.reshape(-1, copies, m)[:, : copies // _KEPT, problem.acting_inputs] = 0
        for i in np.flatnonzero(np.isfinite(x).all(axis=1)):
            u[i] = (
                problem.steady_input
                if step < late
                else _sent(policy, past[0, i], u[i], partial_stop)
            )
        w = random.choice([-1.0, 1.0], (len(problem.disturbances), len(x)))
        for _ in range(_PARTS):
            x = model.advance(x.T, u.T, 1 / rate / _PARTS, w)[0].T
            x[~((low <= x) & (x <= high)).all(axis=1)] = np.nan
            h = model.h(np.nan_to_num(x).T).min(axis=0)
            h[np.isnan(x[:, 0])] = np.nan  # that copy has left the domain, and so has ended
            least = np.fmin(least, np.fmin.reduce(h.reshape(-1, copies), axis=1))
        past = np.r_[past, x[None]][-late - 1 :]
        if not turning or step % _PATIENCE == 0:
            past = past[:, _deepest_copies(problem, x, copies)]
    return least


def _deepest_copies(problem: Problem, x: np.ndarray, copies: int) -> np.ndarray:
    """The indices of those that go on, each several times. A copy that has ended has NaN in x."""
    known, ended = np.nan_to_num(x).T, np.isnan(x).any(axis=1)
    psi = np.where(ended, np.inf, problem.model.psi(known).min(axis=0))
    # Copies that stand still tie. Of those, keep the ones nearest to driving at full speed.
    slack = np.abs(problem.model.conditions(known, problem.input_limits[:, 1])).min(axis=0)
    order = np.lexsort([slack.reshape(-1, copies), psi.reshape(-1, copies)])
    firsts = np.arange(0, len(x), copies)[:, None]
    return (firsts + np.tile(order[:, : copies // _KEPT], _KEPT)).ravel()


def _half_turn(problem: Problem, rate: float) -> tuple[np.ndarray, int]:
    """The input that turns a base on the spot, and for how many commands; or else none."""
    turn = problem.input_limits[:, 1].copy()
    turn[problem.acting_inputs] = 0
    speed = np.abs(problem.model.flow(problem.goal, turn))[problem.space.periodic].sum()
    return turn, round(np.pi * rate / speed) if turn.any() and speed else 0


def _inwards(problem: Problem, x: np.ndarray, turn: np.ndarray) -> np.ndarray:
    """For each state, `turn` or its opposite. Facing outwards, the filter would drive on."""
    model, x, forwards = problem.model, np.nan_to_num(x).T, problem.input_limits[:, 1]
    left, right = (
        model.conditions(x + model.flow(x, k * turn), forwards).min(axis=0) for k in (1, -1)
    )
    return np.outer(np.where(left < right, 1, -1), turn)


def _sent(policy: Policy, x: np.ndarray, nominal: np.ndarray, partial_stop: bool) -> np.ndarray:
    step = policy.filter(x, nominal)
    u = np.array(step.command)
    if partial_stop and not step.feasible:
        u[policy.problem.acting_inputs] = 0
    return u
