"""The BARN worlds with no map: a laser alone guards a base that is driven straight at the goal.

The controller's own loop reads real messages, with no DDS.
"""

import cmath
import math
import time
from array import array
from collections import deque
from typing import NamedTuple

import numpy as np
from benchmarks import barn
from benchmarks.barn import CYLINDER, PERIOD, SPEED, TURN_RATE
from benchmarks.bench import Bench, Rows
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from rclpy.time import Time
from sensor_msgs.msg import LaserScan

import sgsa_ros
from sgsa_ros.nodes.base.parameter_checks import with_defaults
from sgsa_ros.nodes.base.parameters import CONTROLLER
from sgsa_ros.nodes.controller.control_loop import ControlLoop
from sgsa_ros.problem import parse_problem

MOUNT = 0.1  # how far ahead the laser is
SCAN_EVERY, SCAN_DELAY = 5, 2  # steps
BEAMS, REACH, NOISE = np.radians(np.linspace(-135, 135, 720)), 10.0, 0.01

PROBLEM = """
name: floor
states: [x, y]
inputs: [vx, vy]
dynamics: {x: vx, y: vy}
cost: x^2 + y^2 + vx^2 + vy^2
domain: {x: [-20, 20], y: [-20, 20]}
"""
SETTINGS = {
    "state_type": "odometry",
    "command_type": "twist",
    "nominal_topic": "nominal",
    "scan_topic": "scan",
    "rate": 1 / PERIOD,
    "look_ahead": 0.1,
    "max_speed": SPEED,
    "max_turn_rate": TURN_RATE,
    "robot_radius": barn.RADIUS,
    "scan_mount": [MOUNT, 0.0, 0.0],
}
QUICK_BRAKING = {"deceleration": 3.0, "reaction_time": 0.1}


class Driver(NamedTuple):
    """A laser's driver. Each declares a `range_min` of 0.05 m."""

    name: str
    blind_range: float  # it sends +∞ for anything nearer


REP_117 = Driver("REP 117", 0.0)
# Its ring reaches 4 cm past the base's front, so a cylinder would vanish before it is touched.
BLIND = Driver("+∞ within 0.15 m", 0.15)
CASES = (
    (REP_117, "the defaults", {}),
    (REP_117, "3 m/s² after 0.1 s", QUICK_BRAKING),
    (BLIND, "the defaults", {}),
)
LEAST_ARRIVALS = 24  # of the 50 worlds; fewer would mean that the guard has grown more cautious


def _scan(
    driver: Driver, cylinders: np.ndarray, stamp: float, rng: np.random.Generator
) -> LaserScan:
    """`cylinders` are in the base's frame."""
    centres = cylinders - MOUNT
    seen = np.outer(np.exp(-1j * BEAMS), centres)
    beam, cylinder = np.nonzero((np.abs(seen.imag) < CYLINDER) & (seen.real > 0))
    hits, ranges = seen[beam, cylinder], np.full(len(BEAMS), math.inf)
    np.minimum.at(ranges, beam, hits.real - np.sqrt(CYLINDER**2 - hits.imag**2))
    ranges += rng.normal(0, NOISE, len(ranges))
    ranges[(ranges > REACH) | (ranges < driver.blind_range)] = math.inf
    message = LaserScan(ranges=array("f", ranges), range_min=0.05, range_max=REACH)
    message.angle_min, message.angle_max = BEAMS[[0, -1]].tolist()
    message.angle_increment = float(BEAMS[1] - BEAMS[0])
    message.header.stamp = Time(seconds=stamp).to_msg()
    return message


def _odometry(base: barn.Base, stamp: float) -> Odometry:
    message = Odometry()
    message.header.stamp = Time(seconds=stamp).to_msg()
    pose, twist = message.pose.pose, message.twist.twist
    pose.position.x, pose.position.y = base.at.real, base.at.imag
    pose.orientation.z, pose.orientation.w = math.sin(base.yaw / 2), math.cos(base.yaw / 2)
    twist.linear.x, twist.angular.z = base.speed, base.turn_rate
    return message


def drive(
    loop: ControlLoop, driver: Driver, cylinders: np.ndarray, steps: list[float]
) -> tuple[str, float]:
    """How one run ends, and its least clearance. The time of each fresh step goes in `steps`."""
    base, rng, scans, nominal = barn.Base(cylinders), np.random.default_rng(0), deque(), Twist()
    for i in range(barn.STEPS):
        now = 1 + i * PERIOD
        if i % SCAN_EVERY == 0:
            scans.append(_scan(driver, base.local(cylinders), now, rng))
        nominal.linear.x, nominal.angular.z = SPEED, 2 * cmath.phase(base.local(barn.GOAL))
        loop.nominal.read(nominal, now)
        loop.state.read(_odometry(base, now), now)
        fresh, begin = i % SCAN_EVERY == SCAN_DELAY, time.thread_time()
        if fresh:
            loop.guard.scan.read(scans.popleft(), now)
        command, _ = loop.command(now)
        if fresh:
            steps.append(time.thread_time() - begin)
        if "held" in loop.guard.report(now)[0]:
            return "held", base.least
        if end := base.advance(command[0], command[5]):
            return end, base.least
    return "out of time", base.least


def rows(bench: Bench) -> Rows:
    outcomes = "Contacts", "Least gap, m", "Arrive", "Held"
    yield "Driver", "Braking", *outcomes, "Median step, ms", "p99, ms"
    if bench.worlds is None:
        return
    policy = sgsa_ros.train(parse_problem(PROBLEM, "floor.yaml"), "min-norm")
    worlds = barn.worlds(bench.worlds)
    for driver, name, braking in CASES:
        settings, steps = with_defaults(CONTROLLER, SETTINGS | braking, policy.problem), []
        ends, gaps = zip(
            *(
                drive(ControlLoop(policy, settings), driver, cylinders, steps)
                for cylinders, _ in worlds
            )
        )
        median, p99 = 1e3 * np.percentile(steps, [50, 99])
        case, arrivals = f"with {driver.name} and {name}", ends.count("arrived")
        bench.require("contact" not in ends, f"the laser let the base touch, {case}")
        bench.require(arrivals >= LEAST_ARRIVALS, f"only {arrivals} runs arrive, {case}")
        bench.require(median < 1, f"a step with a fresh scan takes {median:.2f} ms")
        counts = [f"{ends.count(end)}/{len(ends)}" for end in ("contact", "arrived", "held")]
        times = f"{median:.2f}", f"{p99:.2f}"
        yield driver.name, name, counts[0], f"{min(gaps):.3f}", *counts[1:], *times
