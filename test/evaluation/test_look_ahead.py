"""`verify` does not pass a run that ends while a barrier is still closing in."""

import numpy as np
import pytest
from quick import quick_verify
from samples import CART, DATA, WALL, lqr, problem, wall

from sgsa_ros import Policy, load_problem, verify
from sgsa_ros.evaluation.simulation.look_ahead import LookAheadSimulator
from sgsa_ros.evaluation.simulation.loop import Loop
from sgsa_ros.policy.bases.polynomial import Polynomial
from sgsa_ros.policy.value import ValueFunction

SLOW = {**WALL, "barriers": wall("w - x", 5), "input_limits": [[-0.5, 0.5]]}


def moving_wall(place, speed, acceleration):
    w, s = {"default": place, "rate": "s"}, {"default": speed, "rate": acceleration}
    return lqr(problem(SLOW, parameters={"w": w, "s": s}))


def steered(system, slopes):
    """The policy of V = slopes·x."""
    basis = Polynomial(np.eye(len(slopes), dtype=int), np.array(slopes, float))
    return Policy(ValueFunction(system, basis), {"method": "refined"})


@pytest.mark.parametrize("loop", [{}, {"rate": 50}])
def test_an_obstacle_that_comes_late_is_waited_for(loop):
    result = quick_verify(lqr(load_problem(DATA / "faults" / "late_obstacle.yaml")), **loop)
    assert result.violations == result.runs and result.causes["lost"] == 0
    run = result.verdict.failures[0]
    assert run.t[(run.h[:, 0] < 0).argmax()] == pytest.approx(30, abs=0.5)


@pytest.mark.parametrize(
    "place, speed, acceleration",
    [(30, 0, -1e-2), (30, 1, -1e-3), (30, 0, "-0.0025*(w - 10)")],
    ids=["from rest", "recedes and returns", "swings"],
)
def test_an_obstacle_that_is_not_yet_coming_is_waited_for(place, speed, acceleration):
    result = quick_verify(moving_wall(place, speed, acceleration))
    assert result.violations == result.runs


@pytest.mark.parametrize(
    "place, speed, acceleration",
    [(30, -0.029, "-0.001*s"), (3, 1, 0.1), (30, -0.1, 0), (5, 0, "-0.01*(w - 4)")],
    ids=["settles", "leaves", "pushes gently", "swings clear"],
)
def test_an_obstacle_that_does_no_harm_passes(place, speed, acceleration):
    policy = moving_wall(place, speed, acceleration)
    assert quick_verify(policy).passed and quick_verify(policy, rate=50).passed


def test_a_late_obstacle_meets_the_real_loop():
    """The filter gives way to the wall in time, unless its commands are late."""
    file = {"parameters": {"w": {"default": 30, "rate": -1}}, "input_limits": [[-9, 9]]}
    policy = lqr(problem(SLOW, **file))
    assert quick_verify(policy, rate=50).passed
    assert quick_verify(policy, rate=50, delay=0.4).violations


@pytest.mark.parametrize("most, passes", [(2e-3, True), (5e-4, False)])
def test_a_slow_drift_is_followed_past_the_discounts_horizon(most, passes):
    file = {"dynamics": ["0.001 + u"], "cost": "1 + u^2", "discount": 1, "domain": [[-2, 0]]}
    result = quick_verify(steered(problem(WALL, **file, input_limits=[[-most, most]]), [0]))
    assert result.passed == passes and bool(result.violations) != passes


@pytest.mark.parametrize("place, passes", [(0.5, False), (9, True)])
def test_a_goal_set_reached_too_fast_to_stop_is_no_pass(place, passes):
    file = {"cost": "1 + u^2", "tolerance": {"p": 0.1}, "input_limits": [[-1, 1]]}
    file |= {"barriers": wall(f"{place} - p", 20 if place < 1 else 0.5)}
    result = quick_verify(steered(problem(CART, **file, domain=[[-3, 0], [0, 1]]), [0, -1]))
    assert result.arrived_share == 1 and result.passed == passes


def test_runs_that_cannot_be_followed_far_enough_are_too_short():
    result = quick_verify(moving_wall(30, -1e-5, 0))
    assert not result.passed and result.too_short_runs == result.runs and not result.violations
    assert "too short" in str(result).splitlines()[0] and "closing in" in result.advice[0]


def test_a_run_that_ends_on_the_edge_to_within_its_error_passes():
    """The policy pushes on a round wall for ever, so h tends to zero from either side."""
    file = {"states": ["x", "y"], "inputs": ["u", "v"], "dynamics": ["u", "v"]}
    file |= {"cost": "(x - 3)^2 + u^2 + v^2", "discount": 2, "domain": [[-1, 1], [-1, 1]]}
    # Only a few starts in a hundred show the integrator at its worst.
    result = verify(steered(problem(file, barriers=wall("1 - x^2 - y^2", 20)), [-4, 0]))
    assert result.passed and result.least_h == pytest.approx(0, abs=1e-6)


def press(*strokes, alpha=1, **changes):
    """A wall at x = 1 that comes in by each (depth, time, duration) of `strokes`."""
    h = "1 - x" + "".join(f" - {a}*exp(-((t - {at})/{span})^2)" for a, at, span in strokes)
    clock = {"t": {"default": 0, "rate": 1}}
    file = {"parameters": clock, "barriers": wall(h, alpha, margin=0.02), "domain": [[-3, 1]]}
    return lqr(problem(WALL, **file, **changes))


def followed(policy, **loop):
    return LookAheadSimulator(policy.value_function).run([[0.5]], loop=Loop(**loop))[0]


@pytest.mark.parametrize(
    "gentle",
    [[(1.5, 150, 40)], [(1.5, 300, 100)], [(1.2, 30 * i, 5) for i in range(1, 9)]],
    ids=["after another", "during another", "after many"],
)
def test_a_sudden_approach_is_replayed_though_a_gentle_one_comes_nearer(gentle):
    policy = press(*gentle, (3, 300, 2))
    assert followed(policy, rate=200).good
    run = followed(policy, rate=20, delay=0.3)
    assert run.result == "unsafe" and run.t[run.h.argmin()] == pytest.approx(300, abs=5)


@pytest.mark.parametrize("time, span", [(20000, 0.5), (7e5, 0.01)])
def test_a_brief_late_event_is_not_stepped_over(time, span):
    run = followed(press((3, time, span), alpha=2, input_limits=[[-1, 1]]))
    assert run.result == "unsafe" and run.least_h[0] < -1
    assert run.t[run.h.argmin()] == pytest.approx(time, abs=span)


def test_a_brief_late_event_that_can_be_dodged_meets_the_real_loop():
    policy = press((3, 20000, 0.5), (3, 50000, 0.5), alpha=2)
    assert followed(policy).good
    assert followed(policy, rate=20, delay=0.3).result == "unsafe"


def test_a_brief_event_after_a_harmless_one_is_met():
    run = followed(press((1.1, 20000, 2), (3, 50000, 0.5), input_limits=[[-1, 1]]))
    assert run.result == "unsafe" and run.t[run.h.argmin()] == pytest.approx(50000, abs=1)


@pytest.mark.parametrize(
    "h",
    ["0.5 - x + 1.5*cos(t/50)", "1 - x + 1.5*sin(t/9)*cos(t/9)"],
    ids=["pushes", "loosely bounded"],
)
def test_an_endless_series_of_harmless_events_passes(h):
    clock = {"t": {"default": 0, "rate": 1}}
    assert followed(lqr(problem(WALL, parameters=clock, barriers=wall(h, margin=0.02)))).good
