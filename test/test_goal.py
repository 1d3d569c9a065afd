"""What a run is for, and the scales that follow from it."""

import numpy as np
import pytest
from samples import CART, problem

ROOT3 = np.sqrt(3)


def test_an_equilibrium_takes_its_scales_from_the_lqr():
    task = problem(CART).task
    assert task.ends and not task.stops and task.discount == 0
    assert task.restoring == pytest.approx(2 * np.array([[ROOT3, 1], [1, ROOT3]]))
    assert task.remaining([[1, 0], [1, 1]]) == pytest.approx([ROOT3, 2 * ROOT3 + 2])
    assert task.tolerance == pytest.approx([0.014, 0.012])
    assert (task.fastest, task.settling_time) == pytest.approx((1, 2 / ROOT3))
