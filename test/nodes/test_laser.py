"""The laser's constraints and the localiser, in the controller's loop, with no DDS."""

import math
import re

import numpy as np
import pytest
from laser_world import FLOOR
from plain_loops import loop_for
from ros_messages import localised, odometry, scan, twist
from samples import lqr, problem
from scipy.optimize import minimize

from sgsa_ros import SgsaError
from sgsa_ros.policy.extra_rows import ExtraRows

BASE = {"state_type": "odometry", "command_type": "twist", "rate": 50.0}
LASER = BASE | {"scan_topic": "scan", "robot_radius": 0.2}
BEAMS, OPEN = np.radians(np.linspace(-135, 135, 271)), np.full(271, math.inf)


def speed(distance):
    """From which the default base stops short of a return that is this far from its middle."""
    return max(np.roots([1 / 2, 0.25, 0.25 - distance]))


def beams(degrees, value):
    ranges = OPEN.copy()
    ranges[np.add(degrees, 135)] = value
    return ranges


@pytest.fixture(scope="module")
def floor():
    return lqr(problem(FLOOR))


@pytest.fixture
def guarded(floor):
    """A loop in filter mode that stands at the origin, and has seen these ranges at the time 1."""

    def build(ranges, degrees=270, **changes):
        loop = loop_for(floor, **LASER | {"nominal_topic": "nominal"} | changes)
        assert loop.state.read(odometry(0, 0, 0, stamp=1), 1)
        assert loop.guard.scan.read(scan(ranges, degrees, stamp=1), 1)
        return loop

    return build


def sent(loop, vx=2, vy=0, wz=0, now=1):
    loop.nominal.read(twist(vx, wz, vy), now)
    values = loop.command(now)[0]
    return pytest.approx([values[0], values[1], values[5]], abs=2e-3)


@pytest.mark.parametrize(
    "ranges, expected",
    [
        (OPEN, 2),
        (beams(0, 1.0), speed(1.0)),
        (beams(0, 0.22), 0),  # within the margin, it does not back away either
        (beams(0, -math.inf), 0),
        (beams(120, -math.inf), 2),
        (beams(range(-20, 21), math.nan), 0),
        (beams(range(-20, 21), 0.0), 0),
        (beams(range(-20, 21), 11.0), 2),  # above range_max, as +inf is
        (beams([-1, 0, 1], math.nan), speed(0.05 / math.radians(3))),
    ],
)
def test_ranges_are_read_by_rep_117(guarded, ranges, expected):
    assert sent(guarded(ranges)) == [expected, 0, 0]


def test_the_unseen_is_entered_only_with_leave(guarded):
    assert sent(guarded(OPEN), -1) == [0, 0, 0]
    assert sent(guarded(OPEN, 180)) == [2, 0, 0]
    assert sent(guarded(OPEN, 60), wz=1) == [0, 0, 1]
    assert sent(guarded(OPEN, 359), -1) == [-1, 0, 0]
    assert sent(guarded(OPEN), 9) == [speed(10), 0, 0]
    assert sent(guarded(OPEN, allow_unseen=True), -9) == [-9, 0, 0]
    assert sent(guarded(beams(0, 1.0), allow_unseen=True)) == [speed(1.0), 0, 0]


@pytest.mark.parametrize("upside_down, beam", [(False, -30), (True, 30)])
def test_the_mounting_places_a_return(guarded, upside_down, beam):
    mount = {"scan_mount": [0.1, 0.0, math.radians(30)], "scan_upside_down": upside_down}
    assert sent(guarded(beams(beam, 1.0), **mount)) == [speed(1.1), 0, 0]


def test_odometry_carries_a_late_scan_forward(guarded):
    loop = guarded(OPEN)
    for i in range(1, 5):
        loop.state.read(odometry(0.08 * i, 0, 0, stamp=1 + 0.1 * i), 1)
    loop.guard.scan.read(scan(beams(0, 1.0), stamp=1.15), 1)
    assert sent(loop) == [speed(1.0 + 0.12 - 0.32), 0, 0]


def test_a_return_that_has_left_the_field_is_remembered(guarded):
    loop = guarded(beams(0, 0.4), allow_unseen=True)
    for i in range(1, 37):
        loop.state.read(odometry(0, 0, math.pi * i / 36, stamp=1 + i / 100), 1)
    loop.guard.scan.read(scan(OPEN, stamp=1.36), 1)
    assert sent(loop, -1) == [-speed(0.4), 0, 0]


def test_a_return_behind_the_robots_own_body_is_remembered(guarded):
    ranges = np.where(np.abs(BEAMS) < 1.8, 5.0, math.nan)
    loop = guarded(np.where(BEAMS == 0, 0.4, ranges), allow_unseen=True)
    for i in range(1, 41):
        loop.state.read(odometry(0, 0, 2 * min(i / 25, 1), stamp=1 + i / 100), 1)
        if i >= 25:
            assert loop.guard.scan.read(scan(ranges, stamp=1 + i / 100), 1)
    way = np.array([math.cos(2), -math.sin(2), 0])
    assert sent(loop, *way) == list(speed(0.4) * way)


@pytest.mark.parametrize("x, stamp, now", [(0, 1.1, 1.6), (0, 1.6, 1.1), (5, 1.1, 1.1)])
def test_a_scan_that_is_stale_or_from_before_a_jump_brings_the_stop(guarded, x, stamp, now):
    loop = guarded(OPEN)
    loop.state.read(odometry(x, 0, 0, stamp=stamp), now)
    assert sent(loop, now=now) == [0, 0, 0] and loop.guard.take_missed()
    loop.guard.scan.read(scan(OPEN, stamp=stamp), now)
    assert sent(loop, now=now) == [2, 0, 0]


@pytest.mark.parametrize(
    "message, reason",
    [
        (scan(np.full(9, math.nan), stamp=1.1), "none of its ranges is valid"),
        (scan(OPEN, stamp=1.1, angle_increment=1.0), "must be in radians"),
        (scan(OPEN, stamp=1.1, angle_increment=math.nan), "must be finite"),
        (scan(OPEN, stamp=1.1, range_max=0.0), "below its range_max"),
        (scan(OPEN, stamp=9), "check delays and clocks"),
        (scan(OPEN, stamp=1), "does not advance"),
    ],
)
def test_a_bad_scan_is_refused_and_the_last_one_stands(guarded, message, reason):
    loop = guarded(beams(0, 1.0))
    assert not loop.guard.scan.read(message, 1) and reason in loop.guard.scan.fault
    assert sent(loop) == [speed(1.0), 0, 0]


def test_a_base_before_a_wall_says_so_and_can_turn_away(guarded):
    wall = np.where(np.abs(BEAMS) < 1.4, 0.24 / np.cos(BEAMS), math.inf)
    loop = guarded(wall, look_ahead=0.1)
    for now in np.arange(1.1, 3.5, 0.2):
        state = odometry(0, 0, 0, stamp=now)
        state.twist.twist.linear.x = 0.003
        loop.state.read(state, now)
        loop.guard.scan.read(scan(wall, stamp=now), now)
        assert sent(loop, now=now) == [0, 0, 0]
    assert "a return is 0.04 m from its edge" in loop.guard.report(now)[0]["held"][1]
    assert sent(loop, 0, wz=1, now=now) == [0, 0, 1]


@pytest.mark.parametrize("look_ahead", [0.0, 0.1])
def test_a_policy_gets_past_a_post_that_it_does_not_know(floor, look_ahead):
    loop = loop_for(floor, **LASER | {"look_ahead": look_ahead})
    at, yaw, post, least = -2 + 0j, 0.0, -1 + 0.05j, math.inf
    for i in range(400):
        now, seen = 1 + i / 50, (post - at) * np.exp(-1j * (yaw + BEAMS))
        loop.state.read(odometry(at.real, at.imag, yaw, stamp=now), now)
        ranges = seen.real - np.sqrt((0.01 - seen.imag**2).clip(0))
        hit = (np.abs(seen.imag) < 0.1) & (seen.real > 0)
        loop.guard.scan.read(scan(np.where(hit, ranges, math.inf), 270, now), now)
        vx, vy, *_, wz = loop.command(now)[0]
        at, yaw = at + complex(vx, vy) * np.exp(1j * yaw) / 50, yaw + wz / 50
        least = min(least, abs(post - at) - 0.1)
    assert 0.249 < least < 0.3 and math.hypot(*loop.state.x) < 0.1


def test_extra_rows_are_solved_together_with_the_barriers_and_limits():
    changes = {
        "cost": "x^2 + y^2 + vx^2 + vx*vy + 3*vy^2",
        "barriers": {"wall": {"h": "3 - x - y", "alpha": 1}},
        "input_limits": {"vx": [-0.4, 0.6]},
    }
    policy, rng = lqr(problem(FLOOR, **changes)), np.random.default_rng(0)
    law, R = ExtraRows(policy.value_function), np.array([[2, 1], [1, 6]])
    for _ in range(20):
        x, nominal = rng.uniform(1, 1.5, 2), rng.normal(size=2)
        a, b = rng.normal(size=(30, 2)), rng.uniform(0.5, 3, 30)
        A, B = np.vstack([a, [-1, -1]]), np.append(b, 3 - x.sum())
        best = minimize(
            lambda u, nominal: (u - nominal) @ R @ (u - nominal),
            np.zeros(2),
            (nominal,),
            bounds=[(-0.4, 0.6), (None, None)],
            constraints={"type": "ineq", "fun": lambda u, A, B: A @ u + B, "args": (A, B)},
            tol=1e-12,
        )
        u, feasible, _ = law.solve(x, nominal, a, b)
        assert feasible and u == pytest.approx(best.x, abs=1e-4)
        assert law.solve(x, None, a[:0], b[:0])[0] == pytest.approx(policy(x))
    u, feasible, binding = law.solve([2, 2], None, np.ones((1, 2)), np.zeros(1))
    assert not feasible and u.sum() == pytest.approx(0, abs=1e-6) and binding == [0]


@pytest.mark.parametrize("scale", ["1e-170", "1e90"])
def test_a_badly_scaled_barrier_still_holds_among_extra_rows(scale):
    barriers = {"wall": {"h": f"{scale}*(3 - x - y)", "alpha": 1}}
    law = ExtraRows(lqr(problem(FLOOR, barriers=barriers)).value_function)
    u, feasible, binding = law.solve([1, 1], [2, 2], np.array([[-1.0, 0.0]]), np.array([0.2]))
    assert u == pytest.approx([0.2, 0.8]) and feasible and binding == [0]


def test_extra_rows_hold_in_a_conflict_and_where_they_leave_only_rest():
    barriers = {"wall": {"h": "3 - x - y", "alpha": 1}}
    law = ExtraRows(lqr(problem(FLOOR, barriers=barriers)).value_function)
    rng = np.random.default_rng(0)
    for _ in range(100):
        a, x = rng.normal(size=(rng.integers(1, 6), 2)), rng.uniform(1, 2, 2)
        u, feasible, _ = law.solve(x, rng.normal(size=2), a, np.zeros(len(a)))
        assert (a @ u >= -1e-12).all()
        assert feasible == (u.sum() <= 3 - x.sum() + 1e-9)
        assert feasible or x.sum() > 3


ACCELERATED = {
    "states": ["x", "vx"],
    "inputs": ["a"],
    "dynamics": {"x": "vx", "vx": "a"},
    "cost": "x^2 + vx^2 + a^2",
    "domain": {"x": [-1, 1], "vx": [-1, 1]},
}


@pytest.mark.parametrize(
    "fields, settings, reason",
    [
        (FLOOR, {"scan_topic": "scan"}, "needs the state_type odometry and a twist"),
        (FLOOR, BASE | {"scan_topic": "scan"}, "needs the 'robot_radius'"),
        (FLOOR, BASE | {"robot_radius": 0.2}, "needs a 'scan_topic'"),
        (FLOOR, LASER | {"scan_mount": [0.1]}, "one for each of x, y, yaw"),
        (FLOOR, LASER | {"reaction_time": 0.01}, "shorter than one period"),
        (FLOOR, LASER | {"stop_command": [0.1, 0.0]}, "can stand still"),
        (ACCELERATED, LASER | {"command_fields": ["vx"]}, "have an acceleration"),
        (FLOOR, {"pose_topic": "amcl_pose"}, "needs the state_type odometry"),
    ],
)
def test_what_cannot_work_is_refused_by_name(fields, settings, reason):
    with pytest.raises(SgsaError, match=re.escape(reason)):
        loop_for(lqr(problem(fields)), **settings)


def test_a_pose_is_paired_with_the_odometry_of_its_time_and_is_no_jump(floor):
    loop = loop_for(floor, **BASE | {"pose_topic": "amcl_pose", "frame": "map", "max_jump": 0.3})
    state, localiser = loop.state, loop.state.localiser
    for i in range(5):
        assert not state.read(odometry(0.05 * i, 0, 0, stamp=1 + i / 10), 1)
    assert not any(loop.command(1)[0])
    assert not localiser.read(localised(0, 0, 0, "odom", stamp=1.1), 1)
    for i, (x, y) in enumerate([(3, 4), (-2, 1)]):
        localiser.read(localised(x, y, math.pi / 2, stamp=1.1 + i / 10), 1)
        assert state.read(odometry(0.25 + 0.05 * i, 0, 0, stamp=1.5 + i / 10), 1)
        assert state.x == pytest.approx([x, y + 0.2])
    assert loop.command(1)[0][:2] == pytest.approx([-1.2, -2])  # home, in the robot's frame
    assert not state.take_warnings() and not state.large_jump
    state.read(odometry(4, 0, 0, stamp=1.7), 1)
    assert "jumped" in state.large_jump
