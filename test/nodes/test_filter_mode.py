"""Guarding another node's twists: what a base's driver expects to come out."""

import math
import re
import time
from pathlib import Path

import pytest
from geometry_msgs.msg import TwistStamped
from plain_loops import answer, loop_for, reported
from ros_messages import array, odometry, stamped, twist
from samples import lqr

import sgsa_ros
from sgsa_ros.nodes.base.diagnostics import WARN
from sgsa_ros.problem import parse_problem

GUARD = {"state_type": "odometry", "command_type": "twist_stamped", "nominal_topic": "nav"}
PATIENT = {"state_timeout": 60.0, "nominal_timeout": 60.0, "rate": 50.0}
SLOW = ("[-1.5, 1.5]", "[-0.26, 0.26]")
MARGIN = ("alpha: 4", "alpha: 4\n    margin: 0.5")
CLEAR = (0.0, 2.0)  # far from both discs
IN_MARGIN = (2.0, 1.35)  # h = 0.15, above the upper disc


@pytest.fixture(scope="module")
def path(policy_file):
    return policy_file("pocket", SLOW, MARGIN)


@pytest.fixture(scope="module")
def policy(path):
    return sgsa_ros.load_policy(path)


@pytest.fixture
def base(policy):
    """The loop of a differential drive."""
    return loop_for(policy, look_ahead=0.1, **GUARD, **PATIENT)


def filtered(loop, nominal, pose=(*CLEAR, 0), stamp=0):
    """The speed and the turn rate that come out."""
    speed, *_, turn_rate = answer(loop, odometry(*pose), stamped(nominal, stamp))
    return pytest.approx((speed, turn_rate))


def test_a_ramp_under_one_stamp_is_obeyed(base):
    for speed in (0.25, 0.2, 0.1, 0.0):
        assert filtered(base, twist(speed), stamp=100) == (speed, 0)


def test_a_sender_that_repeats_both_stamp_and_values_still_times_out(policy):
    loop, speeds = loop_for(policy, look_ahead=0.1, **GUARD), []
    for now in (0.0, 0.4, 0.6):
        loop.state.read(odometry(*CLEAR, 0), now)
        loop.nominal.read(stamped(twist(0.25), 100), now)
        speeds.append(loop.command(now)[0][0])
    assert speeds == [0.25, 0.25, 0]


def test_an_old_nominal_command_among_fresh_ones_is_reported(base):
    for speed, stamp in (0.25, 200), (0.1, 84), (0.25, 201):
        filtered(base, twist(speed), stamp=stamp)
    assert "stamped 116 s before the last one" in base.nominal.take_warnings()["rewind"]


def test_a_bad_nominal_command_among_good_ones_is_reported(base):
    for speed in 0.25, math.nan, 0.25:
        assert filtered(base, twist(speed)) == (0.25, 0)
    assert list(base.nominal.take_warnings().values()) == ["refused a message: vx is not finite"]


@pytest.mark.parametrize("turn_rate", [0.0, 0.4])
def test_a_command_past_the_input_limits_slows_and_keeps_its_arc(base, turn_rate):
    heading = math.radians(20)
    share = 0.26 / (0.5 * math.cos(heading) - 0.1 * turn_rate * math.sin(heading))
    assert filtered(base, twist(0.5, turn_rate), (*CLEAR, heading)) == (
        0.5 * share,
        turn_rate * share,
    )


def test_a_base_within_a_margin_stands_still_when_told_to_but_leaves_a_violation(base):
    x, y = IN_MARGIN
    in_margin, in_disc = (x, y + 0.1, -math.pi / 2), (x, y - 0.05, -math.pi / 2)
    assert filtered(base, twist(), in_margin) == (0, 0)
    level, text = base.report()[0]["guarantee"]
    assert level == WARN and "within a margin" in text
    assert filtered(base, twist(0.1), in_margin) == (-0.26, 0)
    assert filtered(base, twist(), in_margin) == (0, 0)
    assert filtered(base, twist(), in_disc) == (-0.26, 0)


@pytest.mark.parametrize("speed, rests", [(0.0, True), (-0.1, True), (0.1, False)])
def test_zero_acceleration_passes_within_a_margin_unless_the_wall_comes_nearer(speed, rests):
    problem = parse_problem(
        "{states: [p, v], inputs: [a], dynamics: [v, a], cost: p^2 + v^2 + a^2,"
        " barriers: {wall: {h: 1 - p, alpha: 2, margin: 0.3}}, domain: {p: [-2, 1], v: [-1, 1]}}"
    )
    policy = lqr(problem)
    loop = loop_for(policy, nominal_topic="nav")
    loop.state.read(array([0.9, speed]), 0.0)
    loop.nominal.read(array([0]), 0.0)
    braking = policy.filter([0.9, speed], [0]).command
    assert braking[0] < 0 and tuple(loop.command(0.0)[0]) == ((0,) if rests else braking)


def test_a_sideways_command_to_a_differential_drive_is_reported(base):
    assert filtered(base, twist(0.25, vy=0.1)) == (0.25, 0)
    assert "dropped linear.y from the nominal command" in reported(base)


def test_a_command_from_before_the_activation_is_not_run(base):
    assert filtered(base, twist(0.25)) == (0.25, 0)
    base.restart()
    assert not any(base.command(0.0)[0])
    assert filtered(base, twist(0.25)) == (0.25, 0)


def test_an_omnidirectional_base_turns_and_any_other_lost_axis_is_reported(policy):
    loop, state = loop_for(policy, nominal_type="twist", **GUARD), odometry(*CLEAR, 0)
    assert answer(loop, state, twist(0.1, 0.5, vy=0.2)) == pytest.approx([0.1, 0.2, 0, 0, 0, 0.5])
    assert not reported(loop)
    too_fast = twist(0.26, 1.0, vy=0.52, vz=0.3)
    assert answer(loop, state, too_fast) == pytest.approx([0.13, 0.26, 0, 0, 0, 0.5])
    assert "dropped linear.z from" in reported(loop)


def test_the_faults_of_a_nominal_topic_reach_the_diagnostics(bench, path):
    def sent(speed, age):
        return lambda: [stamped(twist(speed), time.time() - age)]

    bench.stream("state", odometry(*CLEAR, 0))
    nominal = bench.stream("nav", sent(0.25, 116))
    bench.start("controller", policy=path, look_ahead=0.1, **GUARD, **PATIENT)
    bench.status("the nominal command is 116 s old", level=WARN)
    nominal.message = sent(0.25, -116)
    bench.status("the nominal command is stamped 116 s ahead", level=WARN)
    nominal.message = sent(math.nan, 0)
    bench.status("nav: refused a message: vx is not finite")


@pytest.mark.parametrize(
    "given, state",
    [
        ({"command_fields": ["body_vx", "body_vy"]}, odometry(*CLEAR, 0)),
        ({"state_type": "array"}, array(CLEAR)),
    ],
)
def test_a_turn_that_the_model_cannot_follow_is_dropped_and_reported(policy, given, state):
    loop = loop_for(policy, **GUARD | given)
    loop.state.read(state, 0.0)
    loop.nominal.read(stamped(twist(0.1, 0.5), 1), 0.0)
    assert loop.command(0.0)[0] == pytest.approx([0.1, 0, 0, 0, 0, 0])
    assert "dropped angular.z" in loop.report()[0]["dropped"][1]


def test_the_shipped_file_guards_the_end_of_nav2s_chain(bench, path):
    shipped = Path(__file__).parents[2] / "config" / "base.yaml"
    file = bench.folder / "base.yaml"
    file.write_text(re.sub(r"# (nominal_\w+:)", r"\1", shipped.read_text()))
    commands = bench.record("diff_drive_controller/cmd_vel", TwistStamped)
    bench.stream("diff_drive_controller/odom", odometry(*CLEAR, 0))
    for topic, speed in {"cmd_vel_nav": 0.25, "cmd_vel_smoothed": 0.2, "cmd_vel": 0.1}.items():
        bench.stream(topic, twist(speed))
    bench.start("controller", "--params-file", file, "-p", f"policy:={path}")
    speed = bench.until(lambda: commands and commands[-1].twist.linear.x)
    assert speed == pytest.approx(0.1)
    header = commands[-1].header  # the nominal twist had none
    assert header.frame_id == "base_link" and header.stamp.sec > 0
