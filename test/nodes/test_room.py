"""A base on a map over real DDS: new goals and grids, and poses that are missing or stale."""

import itertools
import os
import re
import select
import signal
import subprocess

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped, Twist
from nav_msgs.msg import OccupancyGrid
from ros_messages import localised, occupancy, odometry, point, twist
from samples import DATA

from sgsa_ros import load_policy
from sgsa_ros.nodes.base.runtime import LATCHED

ROOM = str(DATA / "v2" / "room.h5")
BASE = {"state_type": "odometry", "state_fields": ["x", "y", "yaw"], "frame": "map"}
BASE |= {"command_type": "twist", "command_fields": ["body_vx", "body_wz"], "map_topic": "map"}
GOAL = {"feeds.goal.topic": "goal", "feeds.goal.type": "point"}
GOAL |= {"feeds.goal.parameters": ["gx", "gy"], "feeds.goal.fields": ["x", "y"]}


@pytest.fixture
def free():
    return load_policy(ROOM).problem.maps["walls"].grid.free.copy()


def grid(free, frame="map", floor=0):
    return occupancy(np.where(free, floor, 100), frame)


def test_new_goals_and_grids_are_solved_for_while_the_loop_goes_on(bench, free):
    maps = bench.node.create_publisher(OccupancyGrid, "map", LATCHED)
    maps.publish(grid(free))  # the policy's own map, which needs no solving
    commands = bench.record("command", Twist)
    bench.stream("state", odometry(5.0, 4.0, np.pi, "map"))
    controller = bench.start("controller", policy=ROOM, state_timeout=60.0, **BASE)
    monitor = bench.start("monitor", policy=ROOM, **BASE)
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
    assert all("it is in the frame 'odom'" in bench.status("").message for _ in range(3))
    low = np.random.RandomState(0).randint(21, size=free.shape)  # as Cartographer's floor is
    maps.publish(grid(free, floor=low))
    assert "frame" not in bench.status("sending the stop command: the goal is unreachable").message
    bench.sees(commands, twist())
    bench.until(lambda: "solved V for the new map" in bench.output(monitor))

    assert bench.set("parameters.gx", 4.0).successful
    bench.status("V cannot be solved for the new goal: room: goal: is unsafe")
    bench.sees(commands, twist())
    assert bench.set("parameters.gx", 4.5).successful
    bench.until(lambda: commands[-1].linear.x > 0)


class Base:
    """A controller on the map, and a base that stays where it is put."""

    def __init__(self, bench, pose=(5.0, 4.0, np.pi), **changes):
        self.commands = bench.record("command", Twist)
        self.state = bench.stream("state", odometry(*pose, "map"))
        self.maps = bench.node.create_publisher(OccupancyGrid, "map", LATCHED)
        settings = BASE | {"policy": ROOM, "state_timeout": 60.0, "rate": 20.0} | changes
        self.controller = bench.start("controller", **settings)

    def drives(self):
        return self.commands and self.commands[-1].linear.x > 0.3


@pytest.mark.slow
def test_a_required_goal_is_waited_for_and_driven_to_though_it_jitters(bench, free):
    """The goal comes while the pose is too near a wall, which must not fail the solution."""
    face = 0.05 * free[80].argmax()  # of the west wall, at y = 4
    base = Base(bench, (face + 0.19, 4.0, np.pi), **GOAL, **{"feeds.goal.required": True})
    bench.status(f"sending the stop command: {bench.namespace}/goal is silent")
    goals, steps = bench.stream("goal", point(3, 4, frame="odom")), itertools.count()
    bench.status("/goal yet: it is in the frame 'odom', not 'map'")
    bench.more(base.commands, 1)
    assert all(command == twist() for command in base.commands)

    goals.message = lambda: [point(3 + 1e-4 * np.sin(next(steps)), 4, frame="map")]
    bench.until(lambda: re.search("solved V|V cannot", bench.output(base.controller)))
    base.state.message = odometry(face + 0.3, 4.0, np.pi, "map")
    bench.until(lambda: abs(base.commands[-1].angular.z) > 0.3)
    base.state.message = odometry(face + 0.3, 4.0, 0, "map")
    bench.until(base.drives)
    output = bench.output(base.controller)
    assert "V cannot" not in output and output.count("solved V") == 1


def has_unread_input(pid):
    with open(f"/proc/{pid}/fd/0", "rb") as pipe:
        return select.select([pipe], [], [], 0)[0]


@pytest.mark.slow
def test_a_solver_that_dies_is_started_again(bench):
    base = Base(bench)
    bench.status("")
    children = ["ps", "-o", "pid=", "--ppid", str(base.controller.pid)]
    solver = int(subprocess.check_output(children))
    os.kill(solver, signal.SIGSTOP)  # so that it is killed in the middle of a request
    try:
        assert bench.set("parameters.gx", 6.0).successful
        bench.until(lambda: has_unread_input(solver))
    finally:
        os.kill(solver, signal.SIGKILL)
    bench.status("the process that solves it has died")
    bench.until(lambda: "solved V for the new goal" in bench.output(base.controller))


def test_a_missing_or_stale_pose_and_a_turned_map_are_reported(bench, free):
    base, stamps = Base(bench, pose_topic="pose"), itertools.count(100, 0.01)
    base.state.message = lambda: [odometry(0, 0, 0, stamp=next(stamps))]
    bench.status("slam_toolbox sends a pose only after")
    poses = bench.node.create_publisher(PoseWithCovarianceStamped, "pose", LATCHED)
    poses.publish(localised(5, 4, 0, stamp=1))
    bench.status("the first pose is")
    assert all("does not read tf" in bench.status("").message for _ in range(2))
    poses.publish(localised(5, 4, 0, stamp=next(stamps)))
    bench.until(lambda: "the first pose is" not in bench.status("").message)
    turned = grid(free)
    turned.info.origin.orientation = odometry(0, 0, 0.02).pose.pose.orientation
    base.maps.publish(turned)
    bench.status("the map's origin is turned by 0.02 rad")
