import numpy as np
import pytest
from scipy.optimize import linprog

from sgsa_ros.problem.max_min import max_min


@pytest.mark.parametrize("k, m", [(1, 1), (3, 2), (8, 4)])
def test_the_batched_programs_agree_with_scipy_and_their_weights_bound_them(k, m):
    random = np.random.RandomState(k)
    a, b, most = random.randn(20, k, m).round(1), random.randn(20, k), random.rand(m)
    found, bounds = max_min(a, b, most), [*((0, end) for end in most), (None, 1)]
    for i, (v, t, weights) in enumerate(zip(*found)):
        best = linprog(-np.eye(m + 1)[-1], np.c_[-a[i], np.ones(k)], b[i], bounds=bounds)
        assert t == pytest.approx(-best.fun, abs=1e-6) and (a[i] @ v + b[i]).min() >= t - 1e-9
        assert t > 1 - 1e-9 or (weights @ a[i]).clip(0) @ most + weights @ b[i] <= t + 1e-9
