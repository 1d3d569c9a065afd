"""A base on a map over real DDS: new goals and grids, a box that the map lacks, and a cut laser."""

from pathlib import Path

import numpy as np
import pytest
from geometry_msgs.msg import Twist, TwistStamped
from nav_msgs.msg import OccupancyGrid
from node_bench import example_robots, odometry, twist
from rclpy.time import Time
from rosgraph_msgs.msg import Clock

from sgsa_ros.nodes.shell.runtime import LATCHED

ROOT = Path(__file__).parents[2]
BASE = {"state_type": "odometry", "state_fields": ["x", "y", "yaw"], "frame": "map"}
BASE |= {"command_type": "twist", "command_fields": ["body_vx", "body_wz"], "map_topic": "map"}


@pytest.fixture(scope="module")
def room(trained, tmp_path_factory):
    trained("room").save(path := tmp_path_factory.mktemp("room") / "room.h5")
    return str(path)


def grid(free, frame="map"):
    message = OccupancyGrid(data=(100 * ~free).ravel().tolist())
    message.header.frame_id, message.info.resolution = frame, 0.05
    message.info.height, message.info.width = free.shape
    return message


def test_new_goals_and_grids_are_solved_for_while_the_loop_goes_on(bench, room, trained):
    free = trained("room").problem.maps["walls"].grid.free.copy()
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
    bench.status("standing still: the goal is unreachable")
    bench.sees(commands, twist())
    bench.until(lambda: "solved V for the new map" in bench.output(monitor))

    assert bench.set("parameters.gx", 4.0).successful
    bench.status("V cannot be solved for the new goal: room: goal: is unsafe")
    bench.sees(commands, twist())
    assert bench.set("parameters.gx", 4.5).successful
    bench.until(lambda: commands[-1].linear.x > 0)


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
