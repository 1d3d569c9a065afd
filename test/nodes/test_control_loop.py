"""What the controller sends, and what it reports of the law, with no DDS."""

import math

import numpy as np
import pytest
from plain_loops import answer, loop_for, reported
from ros_messages import array
from samples import CART, lqr, problem

import sgsa_ros
from sgsa_ros import SgsaError
from sgsa_ros.nodes.base.diagnostics import ERROR

STOP = [0.25, -0.5]
SAFE = [1.5, 1.0]


def written_out(x, gradient):
    """u = -(R̄ gᵀ∇V + u_cbf) for the paper's system, and whether the barrier is active."""
    f = np.array([np.sin(x[1]) + 2 * x[0], 0.5 * x[0] ** 3 + x[1]])
    g, r_inverse = np.array([[1, 0.5], [0, -1]]), np.eye(2) / 2
    offset = np.array(x) - [0.75, -0.6]
    a, b = 2 * offset @ g, 2 * offset @ f + 20 * (offset @ offset - 0.25**2)
    free = -r_inverse @ g.T @ gradient
    if a @ free + b >= 0:
        return free, False
    eta = r_inverse @ a
    r_bar, u_cbf = r_inverse - np.outer(eta, eta) / (a @ eta), eta * b / (a @ eta)
    return -(r_bar @ g.T @ gradient + u_cbf), True


@pytest.mark.parametrize("x, expect_active", [(SAFE, False), ([1.0, -0.8], True)])
def test_the_command_equals_the_formula(law, x, expect_active):
    u, active = written_out(x, law.gradient(x))
    assert active == expect_active
    assert answer(loop_for(law), array(x)) == pytest.approx(u, rel=1e-9)


def test_the_stop_is_due_the_moment_that_the_state_times_out(law):
    loop = loop_for(law, rate=100, state_timeout=0.25, stop_command=STOP)
    loop.state.read(array(SAFE), 10.0)
    assert list(loop.command(10.25)[0]) == pytest.approx(law(SAFE))
    assert list(loop.command(10.2501)[0]) == STOP


@pytest.mark.parametrize(
    "values, reason",
    [([math.nan, 1], "x1 is not finite"), ([1], "it has 1 values"), ([1, 1, 1], "it has 3 values")],
)
def test_a_bad_state_counts_as_none(law, values, reason):
    loop = loop_for(law, state_timeout=0.2, stop_command=STOP)
    answer(loop, array(SAFE))
    assert answer(loop, array(values), now=0.1) == pytest.approx(law(SAFE))
    assert answer(loop, array(values), now=0.3) == STOP and reason in loop.state.fault


def test_a_state_at_which_the_law_overflows_brings_the_stop(law):
    loop = loop_for(law, stop_command=STOP)
    assert answer(loop, array([1e200, 1e200])) == STOP and "overflow" in reported(loop)


@pytest.mark.parametrize("choice", ["least_violation", "stop"])
def test_an_infeasible_step_sends_what_the_parameter_says(law, choice):
    centre, loop = [0.75, -0.6], loop_for(law, on_infeasible=choice, stop_command=STOP)
    expected = STOP if choice == "stop" else law.step(centre).u
    assert answer(loop, array(centre)) == pytest.approx(expected)
    findings, values = loop.report()
    assert findings["infeasible"][0] == findings["violation"][0] == ERROR and not values["feasible"]


def test_the_report_holds_the_worst_since_the_last_one(law):
    loop = loop_for(law)
    for x in [0.75, 5.0], SAFE, [-2.0, 2.0]:
        answer(loop, array(x))
    findings, values = loop.report()
    assert "outside the training domain" in findings["domain"][1] and not values["in domain"]
    assert values["least h"] == pytest.approx(0.75**2 + 1.6**2 - 0.25**2)
    assert loop.report() == ({}, dict.fromkeys(values, "unknown"))


def test_a_policy_under_which_the_robot_is_unsafe_is_not_adopted(law, policy_file):
    disc_on_the_robot = ("(x1 - 0.75)^2 + (x2 + 0.6)^2", "(x1 - 1.5)^2 + (x2 - 1.1)^2")
    loop, new = loop_for(law), sgsa_ros.load_policy(policy_file("paper", disc_on_the_robot))
    answer(loop, array(SAFE))
    loop.check(new)
    with pytest.raises(SgsaError, match="unsafe under it: h = -0.05"):
        loop.adopt(new)
    assert loop.policy is law


def test_a_policy_under_which_the_robot_closes_in_too_fast_is_not_adopted():
    """Here h is positive and an input is feasible, but the state is outside the safe set."""
    loop, near_wall = loop_for(lqr(problem(CART, barriers={}))), lqr(problem(CART))
    answer(loop, array([0.5, 2.0]))
    with pytest.raises(SgsaError, match="closing in too fast"):
        loop.adopt(near_wall)
    answer(loop, array([0.5, 0.5]))
    loop.adopt(near_wall)
    assert loop.policy is near_wall
