"""JointState and Odometry in, Twist and TwistStamped out."""

import math

import numpy as np
import pytest
from geometry_msgs.msg import Vector3
from plain_loops import answer, loop_for, settings_for
from ros_messages import joints, odometry, twist
from scipy.spatial.transform import Rotation

import sgsa_ros
from sgsa_ros.nodes.messages.stamps import StampGate
from sgsa_ros.nodes.messages.states import state_reader

JOINTS = {"state_type": "joint_state", "state_fields": ["hip/position", "knee/velocity"]}
BASE = {"state_type": "odometry", "command_type": "twist_stamped", "look_ahead": 0.2}


@pytest.fixture(scope="module")
def pocket(policy_file):
    return sgsa_ros.load_policy(policy_file("pocket"))


def test_joints_are_matched_by_name_and_what_is_missing_is_named(bench, paper, law):
    commands = bench.record("command")
    state = bench.stream("state", lambda: [joints(["knee", "hip"], [9.0, 1.5])])
    bench.start("controller", policy=paper, rate=100, state_timeout=0.3, **JOINTS)
    assert "hip/position" not in bench.status("knee/velocity is missing").message
    assert {tuple(command.data) for command in commands} == {(0.0, 0.0)}
    state.message = lambda: [joints(["wheel", "knee", "hip"], [7.0, 8.0, 1.5], [6.0, 1.0, 5.0])]
    bench.sees(commands, law([1.5, 1.0]))
    state.message = lambda: [joints(["knee"], [], [0.5]), joints(["hip"], [-1.0])]
    bench.sees(commands, law([-1.0, 0.5]))
    state.message = lambda: [joints(["knee"], [], [0.5])]
    bench.sees(commands, [0, 0])
    bench.status("hip/position is missing")


def test_a_repeated_stamp_stops_the_robot_until_stamps_advance(law):
    def at(now, stamp):
        return answer(loop, joints(["hip", "knee"], [1.5, 0.0], [0.0, 1.0], stamp), now=now)

    loop = loop_for(law, state_timeout=0.2, **JOINTS)
    assert at(0.0, stamp=1) == at(0.1, stamp=1) == pytest.approx(law([1.5, 1.0]))
    assert at(0.3, stamp=1) == [0, 0] and "stamp that does not advance" in loop.state.fault
    assert at(0.4, stamp=2) == pytest.approx(law([1.5, 1.0]))


@pytest.mark.parametrize(
    "stamps, admitted",
    [
        ([5, 6, 6, 7], [5, 6, 7]),
        ([100, 50, 100, 101], [100, 101]),  # one late message
        ([100, 1, 2, 3], [100, 2, 3]),  # a rewind
        ([0, 0], [0, 0]),  # unstamped
    ],
)
def test_only_advancing_stamps_are_fresh(stamps, admitted):
    assert list(filter(StampGate().admits, stamps)) == admitted


def test_a_twist_is_sent_in_the_body_frame_and_another_frame_is_refused(pocket):
    loop = loop_for(pocket, state_type="odometry", command_type="twist", frame="odom")
    assert not any(answer(loop, odometry(1.0, 2.0, math.pi / 2, frame="map")))
    assert "in the frame 'map', not 'odom'" in loop.state.fault
    east, north = pocket([1.0, 2.0])
    assert answer(loop, odometry(1.0, 2.0, math.pi / 2))[:2] == pytest.approx([north, -east])


def test_a_safe_nominal_twist_comes_out_unchanged(pocket):
    loop = loop_for(pocket, nominal_topic="nav", nominal_type="twist", **BASE)
    command = answer(loop, odometry(0.0, 2.0, 2.0), twist(0.3, -0.4))
    assert command == pytest.approx([0.3, 0, 0, 0, 0, -0.4])


def test_odometry_velocity_is_rotated_out_of_the_child_frame():
    problem = sgsa_ros.load_problem("drone")
    fields = ["roll", "pitch", "yaw", "vx", "vz", "body_vx"]
    given = {"state_type": "odometry", "state_fields": fields}
    reader = state_reader(problem, settings_for(problem, **given))
    message = odometry(0, 0, 2.5, tilt=(0.3, -0.4))
    message.twist.twist.linear = Vector3(x=1.0, y=2.0, z=3.0)
    assert reader.read(message, now=0.0)
    vx, _, vz = Rotation.from_euler("xyz", [0.3, -0.4, 2.5]).apply([1, 2, 3])
    assert reader.x == pytest.approx([0.3, -0.4, 2.5, vx, vz, 1.0])
    message.pose.pose.orientation.w = message.pose.pose.orientation.z = 0.0
    assert not reader.read(message, now=1.0) and "quaternion" in reader.fault


def test_speed_limits_hold_and_keep_the_barrier_condition_or_say_so(pocket):
    given = BASE | {"max_speed": 0.3, "max_turn_rate": 1.0}
    loop = loop_for(pocket, **given)
    random, seen = np.random.default_rng(0), set()
    for now in range(2000):
        yaw, bearing = random.uniform(-math.pi, math.pi, 2)
        ahead, left = np.array([[math.cos(yaw), math.sin(yaw)], [-math.sin(yaw), math.cos(yaw)]])
        point = [2, 0.55] + random.uniform(0.6, 0.9) * np.array([np.cos(bearing), np.sin(bearing)])
        loop.state.read(odometry(*(point - 0.2 * ahead), yaw), now)
        (speed, *_, turn_rate), _ = loop.command(now)
        assert abs(speed) <= 0.3 and abs(turn_rate) <= 1.0
        offsets = point - np.array([[2, 0.55], [2, -0.55]])
        h = (offsets**2).sum(axis=1) - 0.7**2
        holds = min(2 * offsets @ (speed * ahead + 0.2 * turn_rate * left) + 4 * h) >= -1e-9
        assert holds == loop.report()[1]["feasible"]
        seen.add((h.min() >= 0, holds))
    assert seen == {(True, True), (False, True), (False, False)}
