"""`start_region`: where runs begin, for training, `verify` and the controller."""

import math

import numpy as np
import pytest
from plain_loops import answer, loop_for, reported
from quick import quick_verify
from ros_messages import array
from samples import CART, WALL, lqr, problem
from scipy.stats import binom

import sgsa_ros
from sgsa_ros import SgsaError
from sgsa_ros.evaluation.failure_rate import FailureRate
from sgsa_ros.evaluation.report.page import page
from sgsa_ros.training.network.plan import Plan

WEAK = CART | {"input_limits": {"u": [-1, 1]}}  # it cannot brake in time from its top speeds
SLOW = WEAK | {"start_region": {"p": [-2, -1], "v": [-0.3, 0.3]}}


@pytest.mark.parametrize(
    "region, cause",
    [
        ({"p": [-6, 0]}, "start_region.p: leaves the domain"),
        ({"p": [0, -1]}, "reversed"),
        ({"q": [0, 1]}, "start_region.*q"),
        ({"p": "v"}, "start_region.p"),
    ],
)
def test_a_faulty_region_is_refused(region, cause):
    with pytest.raises(SgsaError, match=cause):
        problem(CART, start_region=region)


def test_a_region_with_no_guaranteed_state_is_named():
    with pytest.raises(SgsaError, match="almost none of `start_region`"):
        sgsa_ros.train(problem(CART, start_region={"p": [1.5, 2]}), "min-norm")


def test_a_state_may_have_one_value_or_be_left_out_and_an_angle_may_straddle_its_seam():
    text = sgsa_ros.load_problem("unicycle").text + "start_region: {x: 3, heading: [3, 3.5]}\n"
    base = sgsa_ros.problem.parse_problem(text)
    assert base.start_region.tolist() == [[3, 3], [-2, 2], [3, 3.5]]
    states = [[3, 0, 3.4 - math.tau], [3, 0, 2.9], [3.1, 0, 3.2]]
    assert base.in_start_region(states).tolist() == [True, False, False]
    assert base.in_start_region(base.at_start.sample(16)).all()
    assert sum("outside `start_region`" in note for note in base.notes) == 3


def test_verify_starts_there_and_bounds_the_failure_rate_while_the_proof_covers_the_domain():
    system = problem(SLOW)
    result = quick_verify(lqr(system), sampled_starts=16)
    assert result.passed and result.proof["status"] == "refuted"
    assert system.in_start_region([run.x[0] for run in result.verdict.runs]).all()
    assert result.start_region["starts"] == 16 and result.start_region["failures"] == 0
    assert result.start_region["failure_rate_at_most"] == pytest.approx(1 - 0.05 ** (1 / 16))
    assert "with 95% confidence at most 17.1% do" in page(result.verdict)


def test_failures_and_the_part_that_is_not_guaranteed_are_counted():
    """With p = 0, the state is guaranteed up to v = 2, and can be saved up to v = √2."""
    system = problem(WEAK, start_region={"p": 0, "v": [1.5, 2.5]})
    figures = quick_verify(lqr(system)).start_region
    assert figures["failures"] == figures["starts"] and figures["failure_rate_at_most"] == 1
    assert figures["guaranteed_share"] == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize("failures", [0, 1, 20])
def test_at_the_bound_so_few_failures_have_a_chance_of_one_in_twenty(failures):
    assert binom.cdf(failures, 128, FailureRate(128, failures, 1.0).at_most) == pytest.approx(0.05)


def test_training_judges_from_there_and_the_file_keeps_it(sgsa, recwarn):
    policy = sgsa_ros.train(problem(SLOW), "min-norm")
    assert not policy.record["failures"] and not recwarn.list
    policy.save("slow.h5")
    assert "starts in [-2, -1]" in sgsa("info", "slow.h5")[1]
    assert sgsa_ros.load_policy("slow.h5").problem.format_needed == 3


def test_a_network_favours_it_over_the_range_of_a_moving_goal():
    changes = {"parameters": {"g": {"default": 0, "range": [-0.5, 0]}}, "goal": {"x": "g"}}
    system = problem(WALL, cost="(x - g)^2 + u^2", start_region={"x": [-2, -1]}, **changes)
    plan = Plan.of(system.trained, None)
    favoured = plan.pool[plan.calm, 0]
    assert [favoured.min(), favoured.max()] == pytest.approx([-2, -0.5], abs=0.01)
    assert plan.pool[:, 0].max() > 0


def test_a_start_outside_it_is_reported_and_gets_the_same_command():
    policy, outside = lqr(problem(SLOW)), [0.5, 0.2]
    assert np.array_equal(policy(outside), lqr(problem(WEAK))(outside))
    with pytest.warns(UserWarning, match="outside `start_region`"):
        assert sgsa_ros.simulate(policy, outside).outcome == "arrived"
    loop = loop_for(policy)
    for first, warned in (outside, True), ([-1.5, 0], False):
        loop.restart()
        answer(loop, array(first)), answer(loop, array(outside))
        assert ("outside `start_region`" in reported(loop)) == warned
