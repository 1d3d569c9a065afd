"""A base among discs, with each driver's habits. It shares no geometry with the product."""

import math
from array import array
from dataclasses import dataclass

import numpy as np
from nav_msgs.msg import Odometry
from plain_loops import loop_for
from rclpy.time import Time
from ros_messages import twist
from sensor_msgs.msg import LaserScan

FLOOR = {
    "states": ["x", "y"],
    "inputs": ["vx", "vy"],
    "dynamics": {"x": "vx", "y": "vy"},
    "cost": "x^2 + y^2 + vx^2 + vy^2",
    "domain": {"x": [-9, 9], "y": [-9, 9]},
}
RADIUS, MOUNT, TOP_SPEED = 0.15, 0.1, 0.8  # the base of config/room.yaml
PERIOD, BRAKING, TURN_BRAKING = 0.05, 1.2, 6.0
LEG = 0.02  # the radius of a table leg


@dataclass(frozen=True)
class Driver:
    range_min: float  # as it is declared
    blind: float  # as it is
    too_close: float | None = math.inf  # None if the beam goes on to what is behind
    nothing: float = math.inf
    sweep: float = 0.0  # seconds
    backwards: bool = False  # whether the last beam of the array is measured first
    stamps_end: bool = False
    rolled: bool = False  # whether the sweep begins in the middle of the array
    degrees: int = 360
    range_max: float = 6.0


DRIVERS = {
    "rep_117": Driver(0.15, 0.15, -math.inf, degrees=270),
    "rplidar": Driver(0.15, 0.15, sweep=0.15, backwards=True),
    "rplidar_flipped": Driver(0.15, 0.15, sweep=0.15, backwards=True, rolled=True),
    "lds_01": Driver(0.12, 0.12, 0.0, 0.0, sweep=0.2, backwards=True, stamps_end=True),
    "ld08": Driver(0.0, 0.15, 0.0, math.nan, sweep=0.2, stamps_end=True),
    "point_cloud": Driver(0.15, 0.15, None, 7.0),
    "gazebo": Driver(0.12, 0.12, None, degrees=270),
    "understated": Driver(0.05, 0.15),
}


def wall(x):
    """A disc so large that it is a wall across the way, at this x."""
    return [x + 1000, 0, 1000]


def cast(origins, angles, discs, start):
    """How far each ray goes until it enters a disc (x, y, radius), from `start` onwards."""
    dx, dy = discs[:, 0] - origins[:, [0]], discs[:, 1] - origins[:, [1]]
    along = dx * np.cos(angles)[:, None] + dy * np.sin(angles)[:, None]
    square = along**2 - dx**2 - dy**2 + discs[:, 2] ** 2
    entry = along - np.sqrt(np.abs(square))
    return np.where((square > 0) & (entry > start), entry, math.inf)


class World:
    """The controller filters a nominal command for a base that begins at the origin."""

    def __init__(self, policy, driver, discs, noise=0.0, seed=0, **settings):
        usual = {"state_type": "odometry", "command_type": "twist", "rate": 1 / PERIOD}
        usual |= {"nominal_topic": "nominal", "scan_topic": "scan", "robot_radius": RADIUS}
        usual["scan_mount"] = [MOUNT, 0.0, 0.0]
        self.loop = loop_for(policy, **usual | settings)
        self.driver, self.discs = driver, np.array(discs, float).reshape(-1, 3)
        self.noise, self.rng, self.is_dead = noise, np.random.default_rng(seed), False
        self.pose, self.velocity, self.command = np.zeros(3), np.zeros(3), np.zeros(3)
        self.odometry_offset = 0.0
        self.times, self.poses = [10.0], [self.pose]
        self.seen = np.zeros(len(self.discs), bool)
        self.least_gap = math.inf  # to a disc that the laser has had a return from

    def run(self, seconds, vx=TOP_SPEED, wz=0.0, vy=0.0):
        for _ in range(round(seconds / PERIOD)):
            now, steps = self.times[-1], round((self.driver.sweep or 0.1) / PERIOD)
            self.loop.state.read(self._odometry(now), now)
            if len(self.times) % steps == 0:
                self.loop.guard.scan.read(self._scan(now), now)
            self.loop.nominal.read(twist(vx, wz, vy), now)
            self._move()  # under the last command, which makes one period of delay
            self.command = np.array(self.loop.command(now)[0])[[0, 1, 5]]
        return self

    def _move(self):
        change = self.command - self.velocity
        change[:2] *= min(1, BRAKING * PERIOD / (math.hypot(*change[:2]) + 1e-12))
        change[2] = np.clip(change[2], -TURN_BRAKING * PERIOD, TURN_BRAKING * PERIOD)
        forward, left, turn = (self.velocity + change / 2) * PERIOD
        cos, sin = math.cos(self.pose[2] + turn / 2), math.sin(self.pose[2] + turn / 2)
        self.pose = self.pose + [cos * forward - sin * left, sin * forward + cos * left, turn]
        self.velocity = self.velocity + change
        self.times.append(self.times[-1] + PERIOD)
        self.poses.append(self.pose)
        gaps = np.hypot(*(self.discs[:, :2] - self.pose[:2]).T) - self.discs[:, 2] - RADIUS
        self.least_gap = gaps[self.seen].min(initial=self.least_gap)

    def _odometry(self, now):
        message = Odometry()
        message.header.stamp = Time(seconds=now).to_msg()
        (x, y, yaw), pose, speed = self.pose.tolist(), message.pose.pose, message.twist.twist
        pose.position.x, pose.position.y = x + self.odometry_offset, y
        pose.orientation.z, pose.orientation.w = math.sin(yaw / 2), math.cos(yaw / 2)
        speed.linear.x, speed.linear.y, speed.angular.z = self.velocity.tolist()
        return message

    def _scan(self, now):
        driver, count = self.driver, self.driver.degrees
        angles = np.radians(np.arange(count) - count // 2)
        times = now - driver.sweep * np.linspace(1, 0, count)
        times = np.roll(times[:: -1 if driver.backwards else 1], driver.rolled * count // 2)
        x, y, yaw = (np.interp(times, self.times[-9:], part) for part in zip(*self.poses[-9:]))
        origins = np.c_[x + MOUNT * np.cos(yaw), y + MOUNT * np.sin(yaw)]
        start = driver.blind if driver.too_close is None else 0.0
        each = cast(origins, yaw + angles, self.discs, start)
        true = each.min(axis=1, initial=math.inf) + (math.inf if self.is_dead else 0.0)
        measured = (true >= driver.blind) & (true <= driver.range_max)
        self.seen |= (each[measured] == true[measured, None]).any(axis=0)
        lost = np.where(true < driver.blind, driver.too_close or 0.0, driver.nothing)
        ranges = np.where(measured, true + self.rng.normal(0, self.noise, count), lost)
        message = LaserScan(ranges=array("f", ranges), time_increment=driver.sweep / (count - 1))
        message.range_min, message.range_max = driver.range_min, driver.range_max
        message.angle_min, message.angle_max = angles[[0, -1]].tolist()
        message.angle_increment = math.radians(1)
        stamp = now if driver.stamps_end else now - driver.sweep
        message.header.stamp = Time(seconds=stamp).to_msg()
        return message
