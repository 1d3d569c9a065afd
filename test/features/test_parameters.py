"""Parameters at run time: in the law, in C, in a simulated run and in `verify`."""

import json
import math

import numpy as np
import pytest
from compiled import Compiled, status_of
from samples import CART, DATA, WALL, any_policy, lqr, problem, wall

import sgsa_ros
from sgsa_ros import SgsaError
from sgsa_ros.evaluation.simulation.rollout import Simulator
from sgsa_ros.problem import parse_problem

CHASE = {
    **CART,
    "parameters": {
        "aim": {"default": 0, "rate": "pace"},
        "pace": 0,
        "at": {"default": 1, "rate": "speed"},
        "speed": {"default": 0, "rate": "push"},
        "push": 0,
    },
    "goal": {"p": "aim"},
    "cost": "(p - aim)^2 + v^2 + u^2",
    "barriers": wall("at - p", 2),
}
AIM = {"default": 0, "range": [-0.5, 0.5]}
RANGED = {
    **CHASE["parameters"],
    "aim": {**AIM, "rate": "pace"},
    "at": {"default": 1, "range": [0.6, 1.5], "rate": "speed"},
}
HOIST = {
    "states": ["z", "v", "i"],
    "inputs": ["u"],
    "parameters": {"m": 2, "top": 1},
    "dynamics": {"z": "v", "v": "10*i/m - 9.81", "i": "u - 2*i - v"},
    "goal": {"z": "top"},
    "cost": "9*(z - top)^2 + v^2 + (u - goal(u))^2",
    "domain": {"z": [0, 2], "v": [-1, 1], "i": [0, 5]},
}
TURN = {
    "states": ["th"],
    "inputs": ["u"],
    "angles": ["th"],
    "parameters": {"aim": 0},
    "dynamics": {"th": "u - sin(th)"},
    "goal": {"th": "aim"},
    "cost": "1 - cos(th - aim) + (u - sin(aim))^2",
    "domain": {"th": ["-pi", "pi"]},
}


@pytest.fixture(scope="module")
def chase():
    return lqr(problem(CHASE))


def test_a_rate_enters_the_barrier_condition_at_every_order(chase):
    p, v, at, speed, push = 0.2, 1.0, 1.5, -0.7, 0.3
    step = chase.filter([p, v], [50], {"at": at, "speed": speed, "push": push})
    assert step.h == pytest.approx([at - p])
    assert step.u == pytest.approx([push + 4 * (speed - v) + 4 * (at - p)])
    assert step.guaranteed and not chase.step([p, v], {"at": at, "speed": -2}).guaranteed


def test_parameters_come_by_name_or_in_order_and_default_otherwise(chase):
    x = [-1.0, 0.5]
    assert chase(x) == chase(x, {}) == chase(x, [0, 0, 1, 0, 0])
    assert chase(x, {"aim": -2}) == chase(x, np.array([-2, 0, 1, 0, 0])) != chase(x)
    assert chase.value(x, {"aim": -2}) == pytest.approx(chase.value([1, 0.5]))
    assert chase.gradient(x, {"aim": -2}) == pytest.approx(chase.gradient([1, 0.5]))
    assert chase.step(x).in_range and not chase.step(x, {"aim": -2}).in_range
    assert chase.step([-2, 0], {"aim": -2}).arrived and not chase.step([0, 0], {"aim": -2}).arrived


@pytest.mark.parametrize(
    "given, cause",
    [
        ({"aym": 1}, "unknown parameter 'aym'.*aim"),
        ({"push": math.nan}, "push must be a finite number"),
        ({"at": "1"}, "at must be a finite number"),
        ([0, 0, 1, math.inf, 0], "speed must be a finite number"),
        ([1, 2], r"length 5 \(aim, pace"),
        (3.0, "must be a dict"),
    ],
)
def test_bad_parameters_are_refused_by_name(chase, given, cause):
    x = [0, 0]
    for call in chase, chase.step, chase.value, chase.gradient:
        with pytest.raises(SgsaError, match=cause):
            call(x, parameters=given)
    with pytest.raises(SgsaError, match=cause):
        chase.filter(x, [0], given)
    with pytest.raises(SgsaError, match=cause):
        sgsa_ros.simulate(chase, x, parameters=given)
    with pytest.raises(SgsaError, match=cause):
        sgsa_ros.verify(chase, parameters=given)


def test_nothing_is_taken_for_a_parameter_that_is_none(chase):
    with pytest.raises(SgsaError, match="unknown parameter 'aim'; this problem has none"):
        lqr(problem(WALL))([0], {"aim": 1})
    with pytest.raises(SgsaError, match="state must have length 2"):
        chase([0, 0, 0, 0, 1, 0, 0])
    with pytest.raises(SgsaError, match="undefined.*w = 0.0"):
        lqr(problem(WALL, parameters={"w": 1}, cost="x^2 + w*u^2"))([0.5], {"w": 0})


@pytest.mark.parametrize(
    "changes, cause",
    [
        ({"goal": {"p": "aim", "v": 0}}, "goal: no input keeps p on it at other values of pace"),
        ({"barriers": wall("1 - p - push*v")}, "relative degree 2 at the parameters' defaults"),
    ],
)
def test_a_file_that_holds_only_at_its_defaults_is_refused(changes, cause):
    with pytest.raises(SgsaError, match=cause):
        problem(CHASE, **changes)


def test_a_goal_at_a_steady_speed_is_followed_with_an_error_that_dies_away(chase):
    given = {"aim": -1, "pace": -0.8}
    run = sgsa_ros.simulate(chase, [0, 0], parameters=given, duration=20)
    assert run.parameters[:, 0] == pytest.approx(-1 - 0.8 * run.t)
    lag = np.abs(run.x[:, 0] - run.parameters[:, 0])
    assert lag[run.t > 8].max() < 1e-2 and lag[-1] < 1e-6
    assert sgsa_ros.simulate(chase, [0, 0], parameters=given).outcome == "arrived"


def test_a_goal_that_swings_is_followed_too():
    swing = {"aim": {"default": 0, "rate": "pace"}, "pace": {"default": 1, "rate": "-4*aim"}}
    policy = lqr(problem(CHASE, parameters=swing, barriers={}))
    run = sgsa_ros.simulate(policy, [1, 0], duration=20)
    assert run.x[-1] == pytest.approx([math.sin(40) / 2, math.cos(40)], abs=1e-4)


def test_the_steady_states_and_input_follow_the_dynamics():
    run = sgsa_ros.simulate(lqr(problem(HOIST)), [0, 0, 2], parameters=[3, 6], duration=20)
    assert run.x[-1] == pytest.approx([6, 0, 2.943], abs=1e-5)
    assert run.u[-1] == pytest.approx([5.886], abs=1e-4)


def test_an_angle_is_reached_the_short_way_round_where_the_drift_is_unstable():
    run = sgsa_ros.simulate(lqr(problem(TURN)), [3], parameters={"aim": -3}, duration=60)
    assert run.x[-1] == pytest.approx([math.tau - 3], abs=1e-3)


def test_gravity_that_the_cost_makes_up_for_is_not_cancelled_twice():
    cost = "1 - cos(th - aim) + (u - sin(th))^2"
    policy = lqr(problem(TURN, cost=cost))
    assert policy([-2.5], {"aim": -3}) == pytest.approx(math.sin(-2.5) - 0.5 / math.sqrt(2))


@pytest.mark.parametrize("told", [True, False])
def test_thrown_balls_are_dodged_only_if_their_rate_is_known(told):
    text = (DATA / "dodging_drone.yaml").read_text()
    true = parse_problem(text)
    policy = lqr(true if told else parse_problem(text.replace("rate: ov", "rate: 0*ov")))
    ways = np.random.RandomState(0).randn(100, 3)
    ways /= np.linalg.norm(ways, axis=1)[:, None]
    least = []
    for way in ways:
        x, k = np.array([0.01, 0.02, 1.0]), np.r_[true.goal + 2 * way, -1.5 * way]
        levels = []
        for _ in range(200):
            step = policy.step(x, k)
            x, k[:3] = x + 0.01 * step.u, k[:3] + 0.01 * k[3:]
            levels.append(step.h.min())
        least.append(min(levels))
    assert min(least) >= 0 if told else max(least) < 0


def test_a_run_at_the_goal_waits_for_what_moves():
    policy = lqr(sgsa_ros.load_problem(DATA / "dodging_drone.yaml"))
    given = [3, 0.1, 1, -2, 0, 0]
    (run,) = Simulator(policy.value_function).run([0, 0, 1], parameters=given)
    assert run.result == "arrived" and 0 <= run.least_h[0] < 0.2
    assert np.abs(run.x[:, 1]).max() > 0.4


@pytest.mark.parametrize(
    "file",
    [CHASE, {**CHASE, "parameters": RANGED}, HOIST, TURN],
    ids=["chase", "ranged", "hoist", "turn"],
)
def test_c_matches_python(file, tmp_path):
    system = problem(file)
    policy, random = any_policy(system), np.random.RandomState(0)
    c, nominal = Compiled(policy, tmp_path), [3.0]
    for x in system.space.scatter(32):
        k = system.defaults + random.uniform(-1, 1, len(system.defaults))
        for step, (status, u, h, active) in (
            (policy.step(x), c("step", x)),
            (policy.step(x, k), c("step_with", x, k)),
            (policy.filter(x, nominal, k), c("filter_with", x, k, nominal)),
        ):
            assert status == status_of(step) and (active == step.active).all()
            assert np.r_[u, h] == pytest.approx(np.r_[step.u, step.h], rel=1e-9, abs=1e-9)
        assert c.arrived(system.goal_at(k), k) and not c.arrived(system.goal_at(k) + 0.1, k)
    k[-1] = math.nan
    assert c("step_with", x, k)[0] == 8 and not c.arrived(system.goal, k)


def test_a_goal_that_moves_with_an_obstacle_needs_no_axis_of_its_own():
    trained = sgsa_ros.load_problem("courier").trained
    assert trained.states[4:] == ("ox", "oy")
    expected = [[-1.5, 4.5], [-3, 3], [-2.5, 2.5], [-2, 2], [0.9, 2.5], [-1.8, 1.8]]
    assert trained.domain == pytest.approx(np.array(expected))
    fixed_wall = problem(CHASE, parameters={"aim": AIM}, barriers=wall("1 - p"))
    assert fixed_wall.trained.states == ("p", "v", "aim")


@pytest.mark.parametrize("method", ["refined", "sgsa"])
def test_one_value_function_serves_a_range_of_the_dynamics(method):
    """For x' = a x + u and x² + u², V = (a + √(a² + 1)) x²."""
    ranged = {"a": {"default": 0, "range": [-1, 1]}}
    system = problem(WALL, parameters=ranged, dynamics={"x": "a*x + u"}, barriers={})
    policy = sgsa_ros.train(system, method)
    for a in -0.9, 0.3, 1:
        best = (a + math.hypot(a, 1)) * 1.5**2
        assert policy.value([1.5], [a]) == pytest.approx(best, rel=0.1)
        assert sgsa_ros.simulate(policy, [1.5], parameters=[a]).cost == pytest.approx(best, 1e-3)
        assert policy.step([1.5], [a]).in_range
    assert not policy.step([1.5], [5]).in_range
    assert sgsa_ros.simulate(policy, [1.5], parameters=[5]).outcome == "arrived"


@pytest.mark.slow
def test_one_value_function_knows_where_the_obstacle_and_the_goal_are(tmp_path):
    file = {
        "states": ["x", "y"],
        "inputs": ["u", "v"],
        "parameters": {"aim": AIM, "at": {"default": 0, "range": [-0.5, 0.5]}},
        "dynamics": ["u", "v"],
        "goal": {"y": "aim"},
        "cost": "x^2 + (y - aim)^2 + u^2 + v^2",
        "barriers": wall("(x - 1.5)^2 + (y - at)^2 - 0.5", 2),
        "domain": {"x": [-0.5, 3.5], "y": [-2, 2]},
        "training": {"cells": 20},
    }
    sgsa_ros.train(problem(file)).save(tmp_path / "disc.h5")
    policy = sgsa_ros.load_policy(tmp_path / "disc.h5")
    alone = sgsa_ros.train(problem(file, parameters={"aim": 0.5, "at": -0.3}))
    best = sgsa_ros.simulate(alone, [3, -1]).cost  # from nearly behind the disc
    for side in 1, -1:
        run = sgsa_ros.simulate(policy, [3, -side], parameters=[0.5 * side, -0.3 * side])
        assert run.outcome == "arrived" and run.cost <= 1.02 * best


def test_a_cost_that_is_zero_only_at_the_defaults_is_refused():
    ranged = {"m": {"default": 2, "range": [1, 3]}, "top": 1}
    with pytest.raises(SgsaError, match="cost: is not zero at the goal over the range of m"):
        problem(HOIST, parameters=ranged, cost="(z - top)^2 + (u - 3.924)^2")


def test_verify_draws_takes_and_shows_parameters(sgsa):
    ranged = {"aim": 0, "at": {"default": 1, "range": [0.5, 1.5]}}
    sgsa_ros.train(problem(CHASE, parameters=ranged), "min-norm").save("cart.h5")
    assert sgsa_ros.load_policy("cart.h5").problem.format_needed == 2
    assert "default 1, range [0.5, 1.5]" in sgsa("info", "cart.h5")[1]
    code, out, _ = sgsa("verify", "cart.h5", "--json", "--parameter", "aim=-1")
    drawn = [row["parameters"] for row in json.loads(out)["starts"]]
    assert code == 0 and {k["aim"] for k in drawn} == {-1} and len({k["at"] for k in drawn}) == 4
    code, out, _ = sgsa("verify", "cart.h5", "--parameter", "aim=1.5", "--parameter", "at=1")
    assert code == 1 and "stalled" in out and "with aim = 1.5" in out
    assert sgsa("verify", "cart.h5", "--parameter", "aim=-1", "--optimum")[0] == 2
