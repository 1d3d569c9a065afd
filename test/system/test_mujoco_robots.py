"""The examples: closed loops against MuJoCo, judged by MuJoCo's own positions."""

import importlib.util
import math
import re
import sys
from pathlib import Path

import numpy as np
import pytest
from geometry_msgs.msg import PoseStamped, TwistStamped
from rclpy.time import Time
from ros_messages import odometry, person
from rosgraph_msgs.msg import Clock
from samples import DATA

import sgsa_ros
from sgsa_ros.nodes.base.runtime import LATCHED
from sgsa_ros.nodes.run_log import read_run_log
from sgsa_ros.problem import parse_problem

ROOT = Path(__file__).parents[2]
EXAMPLES = ROOT / "examples"
ROOM = str(DATA / "v2" / "room.h5")
# The controller may be up before the simulator has sent a pose and a goal, and then it must say so.
TRUE_AT_THE_START = (
    r".*(/(amcl|goal)_pose is silent: no message yet|while V is solved for the new goal).*"
)

pytest.importorskip("mujoco")


def drive(bench, robot, *options, warnings=()):
    """The points that the robot went through, and the monitor's log. It gives just `warnings`."""
    command = [sys.executable, EXAMPLES / "drive.py", robot, "-o", bench.folder, *options]
    process = bench.spawn(command)
    assert bench.exit_code(process) == 0, bench.output(process)
    said = re.sub(TRUE_AT_THE_START, "", bench.output(process))
    for warning in warnings:
        said, count = re.subn(f".*WARN.*{warning}.*", "", said)
        assert count == 1, said
    assert not re.search("WARN|ERROR|Warning", said), said
    track = np.loadtxt(bench.folder / f"{robot}_track.csv", delimiter=",", skiprows=1)
    return track[:, 1:], read_run_log(bench.folder / f"{robot}.csv")


def coarsely(bench, name, cells):
    """The path of a policy that is trained on few cells, which is quicker."""
    problem = parse_problem(f"{sgsa_ros.load_problem(name).text}training: {{cells: {cells}}}\n")
    sgsa_ros.train(problem).save(path := bench.folder / "coarse.h5")
    return path


def least_distance(points, centre):
    return np.linalg.norm(points - centre, axis=1).min()


@pytest.mark.slow
def test_a_wheeled_base_gets_round_the_pocket(bench):
    axle, log = drive(bench, "base", "--policy", coarsely(bench, EXAMPLES / "base_pocket.yaml", 32))
    assert axle[0] == pytest.approx([4, 0.3], abs=1e-3)
    for centre in ([2, 0.55], [2, -0.55]):
        assert least_distance(axle, centre) >= 0.7 + 0.15
    assert np.hypot(*axle[-1]) == pytest.approx(0.1, abs=0.01)  # the look-ahead point is home
    assert np.nanmax(np.hypot(*log.u.T)) <= np.hypot(0.26, 0.1 * 1.82) + 1e-9


@pytest.mark.slow
def test_the_base_drives_the_unicycle_policy_round_its_pillar_and_stops(bench):
    policy = coarsely(bench, "unicycle", {"x": 40, "y": 32, "heading": 24})
    axle, log = drive(bench, "unicycle", "--policy", policy)
    assert log.x[0] == pytest.approx([3.2, 0.4, 3.0], abs=1e-3)
    assert 0.6 <= least_distance(axle, [1.5, 0.2]) < 0.75
    entry = (np.abs(log.x[:, :2]).max(axis=1) <= 0.15).argmax()
    assert 0 < entry < len(log.t) - 2 and np.abs(axle[-1]).max() <= 0.15
    assert not log.u[entry + 1 :].any() and log.cost[-1] == log.cost[entry]


@pytest.mark.slow
def test_the_example_trains_for_a_map_drives_across_it_and_draws_the_run(bench):
    """Its driver runs at 50 Hz, which the margin was not proved for."""
    _, log = drive(bench, "room", warnings=["50 Hz is below the", "not for least_violation"])
    assert log.h.min() > 0 and log.cost[-1] > 10  # each second of the errand costs at least 1
    assert (bench.folder / "room.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_a_two_link_arm_passes_the_disc(bench, policy_file):
    hand, log = drive(bench, "arm", "--policy", policy_file("arm"))
    assert 0.1 <= least_distance(hand, [0.7, 0.55]) < 0.15
    assert hand[-1] == pytest.approx(
        0.5 * np.sum([np.cos([0.6, 1.8]), np.sin([0.6, 1.8])], axis=1), abs=0.01
    )
    assert log.h.min() == pytest.approx(least_distance(hand, [0.7, 0.55]) ** 2 - 0.01, abs=1e-3)


def example_robots():
    """The module of the MuJoCo robots."""
    path = EXAMPLES / "mujoco_robot.py"
    spec = importlib.util.spec_from_file_location("robot", path)
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module


def step_until(robot, condition):
    """Each step waits for a command, so the limit is on simulated time and not on the machine."""
    for _ in range(5000):
        if condition(robot.step()):
            return
    pytest.fail("the condition did not come true within 5000 control periods")


class Yard:
    """The MuJoCo base and a person, moved on by one period for each command."""

    def __init__(self, bench):
        self.bench, self.base = bench, example_robots().Base("base")
        self.commands = bench.record(self.base.command_topic[1], TwistStamped)
        self._odometry = bench.node.create_publisher(*self.base.state_topic, 1)
        self._person = bench.node.create_publisher(self.base.state_topic[0], "person", 1)
        self._clock = bench.node.create_publisher(Clock, "/clock", 1)
        self.person, self.pace, self.tracked = np.array([9.0, 9.0]), 0.0, True
        self.gaps = []

    @property
    def axle(self):
        return self.base.data.qpos[:2].copy()

    def step(self):
        """Returns the wheels' speeds. The tracker reports at a fifth of the loop's rate."""
        base, state = self.base, self.base.state()
        time = base.data.time + 1
        state.header.stamp = Time(seconds=time).to_msg()
        self._clock.publish(Clock(clock=state.header.stamp))
        if self.tracked and len(self.gaps) % 5 == 0:
            self._person.publish(person(*self.person, math.pi / 2, self.pace, stamp=time))
        self._odometry.publish(state)
        wheels = base.controls(self.bench.more(self.commands, 1)[0])
        base.advance(wheels)
        self.person[1] += self.pace * base.period
        self.gaps.append(math.dist(self.axle, self.person) - 0.3 - 0.15)
        return wheels

    def reach(self, goal):
        tip = self.base.data.site("tip").xpos
        step_until(self, lambda _: math.dist(tip[:2], goal) < 0.02)


@pytest.mark.slow
def test_a_base_takes_three_goals_gives_way_and_stops_without_its_feed(bench, errands):
    yard, goals = Yard(bench), bench.node.create_publisher(PoseStamped, "goal_pose", 1)
    changes = [f"policy:={errands}", "use_sim_time:=true", "state_timeout:=60"]
    changes += ["feeds.person.timeout:=2", "parameters.gx:=3.9", "parameters.gy:=0.3"]
    files = ROOT / "config" / "base.yaml", EXAMPLES / "base_errands.params.yaml"
    arguments = [a for file in files for a in ("--params-file", file)]
    bench.start("controller", *arguments, *(a for change in changes for a in ("-p", change)))
    bench.until(lambda: goals.get_subscription_count() == 2)

    def send(x, y):
        message = PoseStamped(pose=odometry(x, y, 0).pose.pose)
        message.header.frame_id = "odom"
        goals.publish(message)
        return x, y

    yard.reach(send(3.6, 0.8))
    yard.reach(send(4.2, 1.5))
    yard.person, yard.pace = np.array([5.2, 0.7]), 0.2  # it would meet a base that drove straight
    first = len(yard.gaps)
    yard.reach(send(6.2, 1.5))
    assert 0 < min(yard.gaps[first:]) < 0.3

    send(20, 1.5)
    step_until(yard, lambda wheels: min(wheels) > 1)
    yard.tracked = False
    step_until(yard, lambda wheels: not any(wheels))
    bench.status("sending the stop command: " + bench.namespace + "/person is silent")
    assert not any(any(yard.step()) for _ in range(25))
    assert np.abs(yard.base.data.qvel[:2]).max() < 1e-2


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


def test_a_base_crosses_its_map_passes_a_box_or_stops_and_stops_without_its_laser(bench):
    flat, changes = Flat(bench), {"policy": ROOM, "use_sim_time": True, "state_timeout": 60.0}
    shipped = ROOT / "config" / "room.yaml"
    controller = bench.start("controller", "--params-file", shipped, **changes)
    step_until(flat, lambda _: flat.base.arrived())

    goal = flat.base.model.site("goal").pos
    goal[:2] = 2.2, 4.85  # within the bin, which it has just got past
    held = "the scan holds the robot short of its goal"
    step_until(flat, lambda _: held in bench.output(controller))
    assert 0 < flat.base.least_clearance() < 0.3

    goal[:2] = 0.7, 1.0
    step_until(flat, lambda wheels: min(wheels) > 5)
    flat.cut.add("scan")
    step_until(flat, lambda wheels: not any(wheels))
    bench.status(f"sending the stop command: {bench.namespace}/scan is silent")
    assert not any(any(flat.step()) for _ in range(25))
    assert np.abs(flat.base.data.qvel[:2]).max() < 1e-2
