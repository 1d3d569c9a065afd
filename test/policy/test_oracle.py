"""The law against DAQP, and its least violation against a linear programme."""

import numpy as np
import pytest
from samples import integrators, lqr
from scipy.optimize import linprog

from sgsa_ros.policy.projection.active_set import shortest_step

daqp = pytest.importorskip("daqp")


def oracle(R, nominal, A, b, limits):
    """argmin ½|u − nominal|²_R with A u + b ≥ 0, or None if there is no such u."""
    norms = np.linalg.norm(A, axis=1).clip(1e-30)
    upper, lower = np.r_[limits[:, 1], np.full(len(b), 1e30)], np.r_[limits[:, 0], -b / norms]
    sense = np.zeros(len(upper), np.intc)
    u, _, flag, _ = daqp.solve(
        R, -R @ nominal, A / norms[:, None], upper, lower, sense, primal_tol=1e-10
    )
    assert flag in (1, -1)
    return u if flag == 1 else None


def random_normals(random, k, m):
    """Among them repeated, opposite and dependent ones, of very different sizes."""
    A = random.randn(k, m)
    for i in range(1, k):
        j, kind = random.randint(i), random.randint(8)
        A[i] = {0: A[j], 1: -A[j], 2: A[j] + 2 * A[i - 1]}.get(kind, A[i])
    return A


def least_worst_violation(A, b, bounds):
    norms = np.linalg.norm(A, axis=1)
    table = np.c_[-A / norms[:, None], -np.ones(len(b))]
    target = np.eye(A.shape[1] + 1)[-1]
    return linprog(target, table, b / norms, bounds=[*bounds, (0, None)], method="highs").fun


@pytest.mark.parametrize("seed", range(6))
def test_the_solver_agrees_with_daqp(seed):
    random, verdicts = np.random.RandomState(seed), []
    for _ in range(400):
        m, k = random.randint(1, 7), random.choice([2, 3, 5, 12, 50])
        A, limits = random_normals(random, k, m), np.tile([-2.0, 1.5], (m, 1))
        b = random.randn(k) + random.choice([0, 1, 3])
        if random.rand() < 0.2:  # a vertex where more constraints meet than there are inputs
            b = np.maximum(b, 0) * (random.rand(k) < 0.5) - A @ random.uniform(-1, 1, m)
        sizes = 10.0 ** random.uniform(-4, 4, k)
        normals = np.vstack([A * sizes[:, None], np.eye(m), -np.eye(m)]).ravel().tolist()
        slack, d = np.r_[b * sizes, -limits[:, 0], limits[:, 1]].tolist(), [0.0] * m
        failed = shortest_step(m, k + 2 * m, k, 1.0, [1.0] * k, normals, slack, d, [0] * k)
        expected = oracle(np.eye(m), np.zeros(m), A, b, limits)
        verdicts.append(failed)
        assert bool(failed) == (expected is None)
        if failed:
            worst = (-(A @ d + b) / np.linalg.norm(A, axis=1)).max()
            assert worst == pytest.approx(least_worst_violation(A, b, limits), abs=1e-6)
            assert min(d) >= -2 - 1e-9 and max(d) <= 1.5 + 1e-9
        else:
            assert d == pytest.approx(expected, abs=1e-7)
    assert 0.15 < np.mean(verdicts) < 0.85


@pytest.mark.parametrize("m, k", [(1, 2), (2, 1), (2, 4), (3, 3), (3, 8), (4, 6), (6, 16)])
def test_the_law_of_a_random_problem_agrees_with_daqp(m, k):
    random = np.random.RandomState(10 * m + k)
    N, c = random_normals(random, k, m).round(2), random.uniform(0.2, 2, k).round(2)
    root, gains = np.eye(m) + 0.3 * random.randn(m, m).round(2), random.randint(1, 9, k)

    def linear(row, letter):
        return "(" + " + ".join(f"({a:.17g})*{letter}{j}" for j, a in enumerate(row)) + ")"

    squares = [f"x{j}^2" for j in range(m)] + [f"{linear(row, 'u')}^2" for row in root]
    barriers = {
        f"b{i}": {"h": f"{c[i]} + {linear(N[i], 'x')}", "alpha": int(gains[i])} for i in range(k)
    }
    limits, R = np.tile([-2.0, 3.0], (m, 1)), 2 * root.T @ root
    file = {"cost": " + ".join(squares), "barriers": barriers, "input_limits": limits.tolist()}
    policy, verdicts = lqr(integrators(m, m, **file)), set()
    for _ in range(300):
        x, nominal = random.uniform(-30, 30, m) * random.rand() ** 5, 4 * random.randn(m)
        b = -N @ x + gains * (c + N @ x)
        cases = [(policy.filter(x, nominal), nominal)]
        if policy.step(x).in_domain:
            cases.append((policy.step(x), -np.linalg.solve(R, policy.problem.lqr.P @ x)))
        for step, wish in cases:
            expected = oracle(R, wish, N, b, limits)
            verdicts.add(step.feasible)
            assert step.feasible == (expected is not None)
            assert (step.u >= -2).all() and (step.u <= 3).all()
            if step.feasible:
                assert step.u == pytest.approx(expected, abs=1e-7)
    assert verdicts == {True, False}
