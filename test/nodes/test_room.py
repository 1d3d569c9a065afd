"""A base on a map over real DDS: new goals and grids, wrong poses, and a cut laser."""

import itertools
import os
import re
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest
from geometry_msgs.msg import Point, PointStamped, PoseWithCovarianceStamped, Twist, TwistStamped
from nav_msgs.msg import OccupancyGrid
from node_bench import example_robots, localised, odometry, twist
from rclpy.time import Time
from rosgraph_msgs.msg import Clock

from sgsa_ros.nodes.base.runtime import LATCHED

ROOT = Path(__file__).parents[2]
BASE = {"state_type": "odometry", "state_fields": ["x", "y", "yaw"], "frame": "map"}
BASE |= {"command_type": "twist", "command_fields": ["body_vx", "body_wz"], "map_topic": "map"}
GOAL = {"feeds.goal.topic": "goal", "feeds.goal.type": "point"}
GOAL |= {"feeds.goal.parameters": ["gx", "gy"], "feeds.goal.fields": ["x", "y"]}


@pytest.fixture(scope="module")
def room(trained, tmp_path_factory):
    trained("room").save(path := tmp_path_factory.mktemp("room") / "room.h5")
    return str(path)


@pytest.fixture
def free(trained):
    return trained("room").problem.maps["walls"].grid.free.copy()


def grid(free, frame="map", floor=0):
    message = OccupancyGrid(data=np.where(free, floor, 100).ravel().tolist())
    message.header.frame_id, message.info.resolution = frame, 0.05
    message.info.height, message.info.width = free.shape
    return message


def test_new_goals_and_grids_are_solved_for_while_the_loop_goes_on(bench, room, free):
    maps = bench.node.create_publisher(OccupancyGrid, "map", LATCHED)
    maps.publish(grid(free))  # the policy's own map, which needs no solving
    commands = bench.record("command", Twist)
    bench.stream("state", odometry(5.0, 4.0, np.pi, "map"))
    controller = bench.start("controller", policy=room, state_timeout=60.0, **BASE)
    monitor = bench.start("monitor", policy=room, **BASE)
    bench.until(lambda: commands and commands[-1].angular.z > 0)
    assert "solved V" not in bench.output(controller)

    assert bench.set("parameters.gx", 3.0).successful and bench.set("parameters.gy", 4.0).successful
    bench.sees(commands, twist())
    first = len(commands)
    bench.until(lambda: commands[-1].linear.x > 0.3)
    assert len(commands) > first + 2 and "solved V for the new goal" in bench.output(controller)

    free[:, 80] = False
    maps.publish(grid(free, "odom"))
    bench.status("it is in the frame 'odom'")
    maps.publish(grid(free))
    bench.status("sending the stop command: the goal is unreachable")
    bench.sees(commands, twist())
    bench.until(lambda: "solved V for the new map" in bench.output(monitor))

    assert bench.set("parameters.gx", 4.0).successful
    bench.status("V cannot be solved for the new goal: room: goal: is unsafe")
    bench.sees(commands, twist())
    assert bench.set("parameters.gx", 4.5).successful
    bench.until(lambda: commands[-1].linear.x > 0)


def goal(x, y, frame="map"):
    message = PointStamped(point=Point(x=float(x), y=float(y)))
    message.header.frame_id = frame
    return message


class Base:
    """A controller on the map, and a base that stays where it is put."""

    def __init__(self, bench, policy, pose=(5.0, 4.0, np.pi), **changes):
        self.commands = bench.record("command", Twist)
        self.state = bench.stream("state", odometry(*pose, "map"))
        self.maps = bench.node.create_publisher(OccupancyGrid, "map", LATCHED)
        settings = BASE | {"policy": policy, "state_timeout": 60.0, "rate": 20.0} | changes
        self.controller = bench.start("controller", **settings)

    def drives(self):
        return self.commands and self.commands[-1].linear.x > 0.3


def test_a_goal_that_came_while_the_pose_was_too_near_a_wall_is_driven_to_later(bench, room, free):
    face = 0.05 * free[80].argmax()  # of the west wall, at y = 4
    base = Base(bench, room, (face + 0.19, 4.0, np.pi), **GOAL)
    bench.stream("goal", goal(3, 4))
    bench.until(lambda: re.search("solved V|V cannot", bench.output(base.controller)))
    base.state.message = odometry(face + 0.3, 4.0, np.pi, "map")
    bench.until(lambda: base.commands and abs(base.commands[-1].angular.z) > 0.3)
    base.state.message = odometry(face + 0.3, 4.0, 0, "map")
    bench.until(base.drives)
    assert "V cannot" not in bench.output(base.controller)


def test_a_goal_that_jitters_is_driven_to(bench, room):
    base, steps = Base(bench, room, **GOAL), itertools.count()
    bench.stream("goal", lambda: [goal(3 + 1e-4 * np.sin(next(steps)), 4)])
    bench.until(base.drives)
    assert bench.output(base.controller).count("solved V") == 1


def test_a_solver_that_dies_is_started_again(bench, room):
    base = Base(bench, room)
    bench.status("")
    children = ["ps", "-o", "pid=", "--ppid", str(base.controller.pid)]
    solver = int(subprocess.check_output(children))
    os.kill(solver, signal.SIGSTOP)  # so that it is killed in the middle of a request
    try:
        assert bench.set("parameters.gx", 6.0).successful
        bench.status("while V is solved")
    finally:
        os.kill(solver, signal.SIGKILL)
    bench.status("the process that solves it has died")
    bench.until(lambda: "solved V for the new goal" in bench.output(base.controller))


def test_the_wait_for_a_required_goal_is_reported_with_its_cause(bench, room):
    base = Base(bench, room, **GOAL, **{"feeds.goal.required": True})
    bench.status(f"sending the stop command: {bench.namespace}/goal is silent")
    bench.stream("goal", goal(3, 4, "odom"))
    bench.status("/goal yet: it is in the frame 'odom', not 'map'")
    assert base.commands and all(command == twist() for command in base.commands)


def test_a_floor_of_low_occupancy_is_free(bench, room, free):
    """As Cartographer's is. One wall is added, so that the map is seen to be taken."""
    base = Base(bench, room, **{"parameters.gx": 3.0, "parameters.gy": 4.0})
    free[40, 20] = False
    base.maps.publish(grid(free, floor=np.random.RandomState(0).randint(21, size=free.shape)))
    bench.until(lambda: "solved V for the new map" in bench.output(base.controller))
    bench.until(base.drives)


def test_the_warning_about_a_refused_map_stays_until_a_good_one(bench, room, free):
    base = Base(bench, room)
    base.maps.publish(grid(free, "odom"))
    bench.status("it is in the frame 'odom'")
    assert all("it is in the frame 'odom'" in bench.status("").message for _ in range(3))
    base.maps.publish(grid(free))
    bench.until(lambda: "frame" not in bench.status("").message)


def test_a_pose_that_is_missing_or_stale_is_reported_while_it_is(bench, room):
    base, stamps = Base(bench, room, pose_topic="pose"), itertools.count(100, 0.01)
    base.state.message = lambda: [odometry(0, 0, 0, stamp=next(stamps))]
    bench.status("slam_toolbox sends a pose only after")
    poses = bench.node.create_publisher(PoseWithCovarianceStamped, "pose", LATCHED)
    poses.publish(localised(5, 4, 0, stamp=1))
    bench.status("the first pose is")
    assert all("does not read tf" in bench.status("").message for _ in range(2))
    poses.publish(localised(5, 4, 0, stamp=next(stamps)))
    bench.until(lambda: "the first pose is" not in bench.status("").message)


def test_a_turned_map_is_reported_under_a_localiser(bench, room, free):
    base, turned = Base(bench, room, pose_topic="pose"), grid(free)
    turned.info.origin.orientation = odometry(0, 0, 0.02).pose.pose.orientation
    base.maps.publish(turned)
    bench.status("the map's origin is turned by 0.02 rad")


class Flat:
    """The example's base, moved on by one period for each command."""

    def __init__(self, bench):
        self.bench, self.base, self.cut = bench, example_robots().Room("room"), set()
        self.commands = bench.record(self.base.command_topic[1], TwistStamped)
        self._publishers = {
            topic: bench.node.create_publisher(type(message), topic, LATCHED)
            for topic, message in self._messages().items()
        }
        self._clock = bench.node.create_publisher(Clock, "/clock", 1)

    def _messages(self):
        return {self.base.state_topic[1]: self.base.state(), **self.base.others()}

    def step(self):
        """Returns the wheels' speeds."""
        stamp = Time(seconds=self.base.data.time + 1).to_msg()
        self._clock.publish(Clock(clock=stamp))
        for topic, message in self._messages().items():
            message.header.stamp = stamp
            if topic not in self.cut:
                self._publishers[topic].publish(message)
        self.base.advance(wheels := self.base.controls(self.bench.more(self.commands, 1)[0]))
        return wheels


@pytest.mark.slow
def test_a_base_crosses_its_map_passes_a_box_or_stops_and_stops_without_its_laser(bench, room):
    pytest.importorskip("mujoco")
    flat, changes = Flat(bench), {"policy": room, "use_sim_time": True, "state_timeout": 60.0}
    shipped = ROOT / "config" / "room.yaml"
    controller = bench.start("controller", "--params-file", shipped, **changes)
    bench.until(lambda: flat.step() and flat.base.arrived(), patience=120)

    goal = flat.base.model.site("goal").pos
    goal[:2] = 2.2, 4.85  # within the bin, which it has just got past
    held = "the scan holds the robot short of its goal"
    bench.until(lambda: flat.step() and held in bench.output(controller), patience=120)
    assert 0 < flat.base.least_clearance() < 0.3

    goal[:2] = 0.7, 1.0
    bench.until(lambda: min(flat.step()) > 5, patience=120)
    flat.cut.add("scan")
    bench.until(lambda: not any(flat.step()))
    bench.status(f"sending the stop command: {bench.namespace}/scan is silent")
    assert not any(any(flat.step()) for _ in range(25))
    assert np.abs(flat.base.data.qvel[:2]).max() < 1e-2
