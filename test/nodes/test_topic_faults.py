"""Faults of the robot's clock, frames and drivers, none of which may leave the status at OK."""

import functools
import itertools
import math
import time
from pathlib import Path

import pytest
from geometry_msgs.msg import Twist, TwistStamped
from plain_loops import settings_for
from rclpy import create_node
from ros_messages import array, joints, odometry, twist
from std_msgs.msg import Float64MultiArray

import sgsa_ros
from sgsa_ros.nodes.base.diagnostics import ERROR, OK, WARN
from sgsa_ros.nodes.messages.states import state_reader

BASE = Path(__file__).parents[2] / "config" / "base.yaml"
ODOM, COMMAND = "diff_drive_controller/odom", "diff_drive_controller/cmd_vel"
JOINTS = {"state_type": "joint_state", "state_fields": ["hip/position", "knee/position"]}


@pytest.fixture
def start_base(bench, policy_file):
    """Starts a controller on the shipped file, with a watchdog that a busy machine won't trip."""

    def start(name="controller", under="", **changes):
        timeout = {"state_timeout" if name == "controller" else "timeout": 60}
        given = {"policy": policy_file("pocket"), **timeout, **changes}
        return bench.start(name, "--params-file", BASE, under=under, **given)

    return start


@pytest.fixture
def other_node(bench, context):
    def create(name):
        node = create_node(name, namespace=bench.namespace, context=context)
        bench.stack.callback(node.destroy_node)
        return node

    return create


@functools.cache
def pocket():
    return sgsa_ros.load_problem("pocket")


def reader_for(namespace="/", **given):
    problem = pocket()
    return state_reader(problem, settings_for(problem, **given), namespace)


def moves(bench, commands):
    return bench.until(lambda: commands and commands[-1].twist != Twist() and commands[-1])


def clocked(offset):
    return lambda: [odometry(4, 2, 0, stamp=time.time() + offset)]


def test_a_robot_whose_clock_differs_either_way_is_reported(bench, start_base):
    bench.record(COMMAND, TwistStamped)
    state = bench.stream(ODOM, clocked(2))
    start_base()
    assert "command_stamp" in bench.status("s ahead of our clock", level=WARN).message
    state.message = clocked(-2)
    bench.status("goes back")
    bench.status("s old on arrival")
    state.message = clocked(0)
    bench.all_clear()


def test_commands_can_be_stamped_by_the_robots_clock_and_stay_fresh_without_it(bench, start_base):
    commands, state = bench.record(COMMAND, TwistStamped), bench.stream(ODOM, clocked(1000))
    start_base(command_stamp="state")
    moves(bench, commands)
    bench.all_clear()
    state.message = None
    stamps = [c.header.stamp.sec + c.header.stamp.nanosec / 1e9 for c in bench.more(commands, 20)]
    assert stamps[-1] == pytest.approx(time.time() + 1000, abs=30)
    assert stamps[-1] > stamps[-2] > stamps[-3]


def test_the_shipped_file_works_in_a_namespace(bench, start_base):
    commands = bench.record(f"robot1/{COMMAND}", TwistStamped)
    bench.stream(f"robot1/{ODOM}", odometry(4, 2, 0, "robot1/odom"))
    start_base(under="/robot1")
    assert moves(bench, commands).header.frame_id == "base_link"


def test_another_robots_frame_and_a_change_of_frame_are_refused():
    reader = reader_for("/fleet/robot1", state_type="odometry", frame="/odom")
    frames = ["robot2/odom", "bot1/odom", "robot1/map", "/fleet/robot1/odom", "odom"]
    taken = [frame for frame in frames if reader.read(odometry(4, 2, 0, frame), 0.0)]
    assert taken == ["/fleet/robot1/odom"]
    reader = reader_for("/robot1", state_type="odometry", frame="odom")
    assert reader.read(odometry(4, 2, 0, "/odom"), 0.0)


def test_a_jump_is_reported_and_a_large_one_stops_the_base_until_it_is_activated(bench, start_base):
    commands, state = bench.record(COMMAND, TwistStamped), bench.stream(ODOM, odometry(4, 2, 0))
    start_base()
    start_base("monitor", log="")
    moves(bench, commands)
    bench.status("safe", "sgsa_monitor")
    state.message = odometry(4, 1.8, 0)
    bench.status("position jumped by 0.2 m", level=WARN)
    moves(bench, commands)
    state.message = odometry(3.1, 1.8, 0)
    bench.status("position jumped by 0.9 m", "sgsa_monitor")
    bench.sees(commands, twist())
    for _ in range(2):
        bench.status("until the next activation", level=ERROR)
    assert commands[-1].twist == Twist()
    bench.reactivate()
    moves(bench, commands)
    bench.all_clear()


def drive(*samples):
    """The warnings for odometry along x, each sample being a time, x, the speed and a heading."""
    reader = reader_for(state_type="odometry")
    for t, x, speed, yaw in samples:
        message = odometry(x, 0, yaw, stamp=100 + t)
        message.twist.twist = twist(speed)
        assert reader.read(message, t)
    return " ".join(reader.take_warnings().values())


@pytest.mark.parametrize(
    "samples, warning",
    [
        ([(0, 0, 0.2, 0), (0.02, 0.9, 45, 0)], "0.9 m"),  # the driver differentiates its own jump
        ([(0, 0.9, 0.26, 0), (5, 0, 0, 0)], "0.9 m"),  # it was away for a while
        ([(0, 0, math.nan, 0), (0.02, 0.9, math.nan, 0)], "0.9 m"),
        ([(0, 0, 0, 2), (0.02, 0, 0, 0)], "2 rad"),
        ([(0, 0, 0, 3.14), (0.02, 0, 0, -3.14)], ""),
        ([(0, 0, 20, 0), (0.1, 2, 20, 0), (0.4, 8, 20, 0)], ""),  # fast, with lost messages
        ([(t / 10, (t / 10) ** 2, 0, 0) for t in range(50)], ""),  # it reports no velocity
    ],
)
def test_a_jump_is_a_step_that_the_velocity_does_not_explain(samples, warning):
    found = drive(*samples)
    assert warning in found and bool(found) == bool(warning)


def test_a_joint_that_jumps_is_reported_too():
    reader = reader_for(max_jump=0.5, **JOINTS)
    reader.read(joints(["hip", "knee"], [1.0, 1.0], [10.0, 0.0], stamp=1.0), 0.0)
    reader.read(joints(["hip", "knee"], [1.2, 0.0], [10.0, 0.0], stamp=1.02), 0.02)
    assert list(reader.take_warnings().values()) == [reader.large_jump]
    assert "knee/position jumped by 1," in reader.large_jump


def test_a_missing_simulator_is_no_fault_until_the_state_timeout(bench, paper):
    process = bench.start("controller", policy=paper, use_sim_time=True, state_timeout=5.0)
    bench.status("waiting for the simulator", level=OK)
    assert "WARN" not in bench.output(process)
    assert "state is silent" in bench.status("no subscriber").message


def test_every_other_party_on_the_topics_is_named(bench, other_node, paper):
    state = bench.stream("state", array([1.5, 1.0]))
    other_node("rosbag2_recorder").create_subscription(Float64MultiArray, "command", id, 1)
    bench.start("controller", policy=paper, rate=50, state_timeout=60)
    joystick = other_node("joystick")
    publisher = joystick.create_publisher(Float64MultiArray, "command", 1)
    status = bench.status(
        f"{bench.namespace}/joystick, {bench.namespace}/sgsa_controller", level=WARN
    )
    assert "no subscriber" in status.message
    joystick.destroy_publisher(publisher)
    bench.record("command")
    bench.all_clear()
    values = itertools.cycle([1.0, 1.0, math.nan])
    state.message = lambda: [array([1.5, next(values)])]
    bench.status("state: refused a message: x2 is not finite")
    other_node("ekf").create_publisher(Float64MultiArray, "state", 1)
    bench.status(f"publishers of the state: {bench.namespace}/ekf, {bench.namespace}/tester")


def test_two_sources_of_one_joint_are_named_but_one_source_each_is_fine(bench, other_node, paper):
    def hip():
        return [joints(["hip"], [1.5 + next(noise)], stamp=time.time())]

    noise = itertools.cycle([0.0, 0.04])
    bench.record("command")
    bench.stream("state", hip)
    knee = other_node("knee_driver").create_publisher(type(hip()[0]), "state", 10)
    sent = {"names": ["knee"], "position": [1.0]}
    bench.node.create_timer(0.01, lambda: knee.publish(joints(**sent, stamp=time.time())))
    bench.start("controller", policy=paper, rate=50, state_timeout=60, **JOINTS)
    bench.all_clear()
    bench.all_clear()
    noise = itertools.repeat(0.0)
    bench.stream("state", lambda: [joints(["knee"], [1.05], stamp=time.time())])
    status = bench.status("conflicting publishers of knee: ")
    assert f"{bench.namespace}/knee_driver" in status.message
    assert f"{bench.namespace}/tester" in status.message
