"""Guarding another node's twists: what a base's driver expects to come out."""

import itertools
import math
import re
import time
from pathlib import Path
from types import SimpleNamespace

import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import Twist, TwistStamped
from lifecycle_msgs.msg import Transition
from node_bench import Bench, array, odometry, stamped, twist

import sgsa_ros
from sgsa_ros.nodes.base.parameters import CONTROLLER, with_defaults
from sgsa_ros.nodes.controller.control_loop import ControlLoop
from sgsa_ros.problem import parse_problem

GUARD = {"state_type": "odometry", "command_type": "twist_stamped", "nominal_topic": "nav"}
PATIENT = {"state_timeout": 60.0, "nominal_timeout": 60.0, "rate": 50.0}
SLOW = ("[-1.5, 1.5]", "[-0.26, 0.26]")
MARGIN = ("alpha: 4", "alpha: 4\n    margin: 0.5")
CLEAR = (0.0, 2.0)  # far from both discs
IN_MARGIN = (2.0, 1.35)  # h = 0.15, above the upper disc


@pytest.fixture(scope="module")
def policy(policy_file):
    return policy_file("pocket", SLOW, MARGIN)


@pytest.fixture(scope="module")
def running_base(context, tmp_path_factory, policy):
    bench = Bench(context, tmp_path_factory.mktemp("base"))
    bench.start("controller", policy=policy, look_ahead=0.1, **GUARD, **PATIENT)
    yield SimpleNamespace(
        bench=bench,
        commands=bench.record("command", TwistStamped),
        state=bench.stream("state", odometry(*CLEAR, 0)),
        nominal=bench.stream("nav", TwistStamped()),
    )
    bench.close()


@pytest.fixture
def base(running_base):
    """One controller of a differential drive for all its tests, cruising in the clear."""
    running_base.state.message = odometry(*CLEAR, 0)
    ask(running_base, twist(0.125))
    running_base.bench.sees(running_base.commands, twist(0.125))
    return running_base


def ask(base, command, age=0):
    base.nominal.message = lambda: [stamped(command, time.time() - age)]


def loop_for(path, **given):
    policy = sgsa_ros.load_policy(path)
    return ControlLoop(policy, with_defaults(CONTROLLER, given, policy.problem))


def test_a_ramp_under_one_stamp_is_obeyed(base):
    stamp = time.time()
    for speed in (0.25, 0.2, 0.1, 0.0):
        base.nominal.message = stamped(twist(speed), stamp)
        base.bench.sees(base.commands, twist(speed))


def test_a_sender_that_repeats_both_stamp_and_values_still_times_out(policy):
    loop, speeds = loop_for(policy, look_ahead=0.1, **GUARD), []
    for now in (0.0, 0.4, 0.6):
        loop.state.read(odometry(*CLEAR, 0), now)
        loop.nominal.read(stamped(twist(0.25), 100), now)
        speeds.append(loop.command(now)[0][0])
    assert speeds == [0.25, 0.25, 0]


@pytest.mark.parametrize("age, text", [(116, "116 s old"), (-116, "116 s ahead")])
def test_a_nominal_command_from_another_time_is_reported_with_its_age(base, age, text):
    ask(base, twist(0.25), age)
    status = base.bench.status(text)
    assert status.level == DiagnosticStatus.WARN and "nominal command" in status.message


def test_an_old_nominal_command_among_fresh_ones_is_reported(base):
    senders = itertools.cycle([(0.25, 0), (0.25, 0), (0.1, 116)])
    base.nominal.message = lambda: [
        stamped(twist(speed), time.time() - age) for speed, age in itertools.islice(senders, 1)
    ]
    base.bench.status("nav: a command is stamped 116 s before the last one")


def test_a_bad_nominal_command_among_good_ones_is_reported(base):
    speeds = itertools.cycle([0.25, 0.25, math.nan])
    base.nominal.message = lambda: [stamped(twist(next(speeds)), time.time())]
    base.bench.status("nav: refused a message: vx is not finite")


@pytest.mark.parametrize("turn_rate", [0.0, 0.4])
def test_a_command_past_the_input_limits_slows_and_keeps_its_arc(base, turn_rate):
    heading = math.radians(20)
    base.state.message = odometry(*CLEAR, heading)
    ask(base, twist(0.5, turn_rate))
    share = 0.26 / (0.5 * math.cos(heading) - 0.1 * turn_rate * math.sin(heading))
    base.bench.sees(base.commands, twist(0.5 * share, turn_rate * share))


def test_a_base_within_a_margin_stands_still_when_told_to_but_leaves_a_violation(base):
    x, y = IN_MARGIN
    ask(base, twist())
    base.state.message = odometry(x, y + 0.1, -math.pi / 2)
    status = base.bench.status("within a margin")
    assert status.level == DiagnosticStatus.WARN
    assert all(command.twist == Twist() for command in base.bench.more(base.commands, 5))
    ask(base, twist(0.1))
    base.bench.sees(base.commands, twist(-0.26))
    ask(base, twist())
    base.bench.sees(base.commands, twist())
    base.state.message = odometry(x, y - 0.05, -math.pi / 2)
    base.bench.sees(base.commands, twist(-0.26))


@pytest.mark.parametrize("speed, rests", [(0.0, True), (-0.1, True), (0.1, False)])
def test_zero_acceleration_passes_within_a_margin_unless_the_wall_comes_nearer(speed, rests):
    problem = parse_problem(
        "{states: [p, v], inputs: [a], dynamics: [v, a], cost: p^2 + v^2 + a^2,"
        " barriers: {wall: {h: 1 - p, alpha: 2, margin: 0.3}}, domain: {p: [-2, 1], v: [-1, 1]}}"
    )
    policy = sgsa_ros.train(problem, "min-norm")
    loop = ControlLoop(policy, with_defaults(CONTROLLER, {"nominal_topic": "nav"}, problem))
    loop.state.read(array([0.9, speed]), 0.0)
    loop.nominal.read(array([0]), 0.0)
    braking = policy.filter([0.9, speed], [0]).command
    assert braking[0] < 0 and tuple(loop.command(0.0)[0]) == ((0,) if rests else braking)


def test_a_sideways_command_to_a_differential_drive_is_reported(base):
    ask(base, twist(0.25, vy=0.1))
    base.bench.status("dropped linear.y from the nominal command")
    base.bench.sees(base.commands, twist(0.25))


def test_a_command_from_before_the_activation_is_not_run(base):
    bench = base.bench
    assert bench.transition(Transition(label="deactivate"))
    base.nominal.message = None
    bench.status("inactive")
    base.commands.clear()
    assert bench.transition(Transition(label="activate"))
    assert all(command.twist == Twist() for command in bench.more(base.commands, 5))
    ask(base, twist(0.25))
    bench.sees(base.commands, twist(0.25))


def test_an_omnidirectional_base_turns_and_any_other_lost_axis_is_reported(bench, policy):
    commands = bench.record("command", TwistStamped)
    bench.stream("state", odometry(*CLEAR, 0))
    nominal = bench.stream("nav", twist(0.1, 0.5, vy=0.2))
    bench.start("controller", policy=policy, nominal_type="twist", **GUARD, **PATIENT)
    bench.sees(commands, twist(0.1, 0.5, vy=0.2))
    bench.all_clear()
    nominal.message = twist(0.26, 1.0, vy=0.52, vz=0.3)
    bench.sees(commands, twist(0.13, 0.5, vy=0.26))
    bench.status("dropped linear.z from")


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


def test_the_shipped_file_guards_the_end_of_nav2s_chain(bench, policy):
    shipped = Path(__file__).parents[2] / "config" / "base.yaml"
    file = bench.folder / "base.yaml"
    file.write_text(re.sub(r"# (nominal_\w+:)", r"\1", shipped.read_text()))
    commands = bench.record("diff_drive_controller/cmd_vel", TwistStamped)
    bench.stream("diff_drive_controller/odom", odometry(*CLEAR, 0))
    for topic, speed in {"cmd_vel_nav": 0.25, "cmd_vel_smoothed": 0.2, "cmd_vel": 0.1}.items():
        bench.stream(topic, twist(speed))
    bench.start("controller", "--params-file", file, "-p", f"policy:={policy}")
    speed = bench.until(lambda: commands and commands[-1].twist.linear.x)
    assert speed == pytest.approx(0.1)
