"""A robot in MuJoCo, with the topics that it would have under ros2_control.

    python examples/mujoco_robot.py {base,unicycle,room,arm} TRACK.csv

It uses nothing from sgsa_ros. Simulated time moves on by one control period for each command, and
goes out on /clock. Exit 0 if the robot reached its goal clear of every obstacle, and 1 if not.
"""

import itertools
import sys
import time
from pathlib import Path
from threading import Event
from typing import Any

import mujoco
import numpy as np
import rclpy
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped, TwistStamped
from nav_msgs.msg import Odometry
from PIL import Image
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.signals import SignalHandlerOptions
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState, LaserScan
from std_msgs.msg import Float64, Float64MultiArray

ARRIVAL = 0.005  # metres from the goal
AT_REST = 1e-3  # m/s and rad/s
TIME_LIMIT = 60.0  # simulated seconds
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)  # as AMCL's pose is
PATIENCE = 60.0  # real seconds without a command


class Robot:
    """The physics, and where the guarded part has been."""

    period: float
    state_topic: tuple[type, str]
    command_topic: tuple[type, str]

    def __init__(self, name: str) -> None:
        scene = mujoco.MjSpec.from_file(str(Path(__file__).with_name(f"{name}.xml")))
        self.furnish(scene)
        self.model = scene.compile()
        self.data = mujoco.MjData(self.model)
        if self.model.nkey:
            mujoco.mj_resetDataKeyframe(self.model, self.data, 0)
        mujoco.mj_forward(self.model, self.data)
        self.track: list[list[float]] = []

    def furnish(self, scene: mujoco.MjSpec) -> None:
        """Add what the scene's file lacks."""

    def state(self) -> Any:
        raise NotImplementedError

    def others(self) -> dict[str, Any]:
        """The messages that go out with this state, by topic."""
        return {}

    def controls(self, command: Any) -> list[float]:
        raise NotImplementedError

    def advance(self, controls: list[float]) -> None:
        """Run for one period."""
        self.data.ctrl[:] = controls
        for _ in range(round(self.period / self.model.opt.timestep)):
            mujoco.mj_step(self.model, self.data)
            mujoco.mj_kinematics(self.model, self.data)
            self.track.append([self.data.time, *self.data.geom("guarded").xpos[:2]])

    def time_moving(self) -> float:
        return len(self.track) * self.model.opt.timestep

    def distance_to_goal(self) -> float:
        return float(np.hypot(*(self.data.site("tip").xpos - self.data.site("goal").xpos)[:2]))

    def arrived(self) -> bool:
        return self.distance_to_goal() <= ARRIVAL

    def least_clearance(self) -> float:
        """Between the edge of the guarded part and that of any obstacle, over the whole track."""
        geoms = map(self.model.geom, range(self.model.ngeom))
        points = np.array(self.track)[:, 1:]
        gaps = [_gap(geom, points) for geom in geoms if geom.name.startswith("obstacle")]
        return float(min(gaps) - self.model.geom("guarded").size[0])


def _gap(geom: Any, points: np.ndarray) -> float:
    """From the nearest of the points to a disc, or to a box that is square to the axes."""
    offsets = np.abs(points - geom.pos[:2])
    if geom.type[0] == mujoco.mjtGeom.mjGEOM_BOX:
        return np.linalg.norm((offsets - geom.size[:2]).clip(0), axis=1).min()
    return np.linalg.norm(offsets, axis=1).min() - geom.size[0]


class Base(Robot):
    """Odometry out, and TwistStamped in, turned into the speeds of the two wheels."""

    period = 0.02
    state_topic = Odometry, "diff_drive_controller/odom"
    command_topic = TwistStamped, "diff_drive_controller/cmd_vel"

    def state(self) -> Odometry:
        message, body = Odometry(child_frame_id="base_link"), self.data.body("base_link")
        message.header.frame_id = "odom"
        point, turn = message.pose.pose.position, message.pose.pose.orientation
        point.x, point.y, point.z, turn.w, turn.x, turn.y, turn.z = self.data.qpos[:7].tolist()
        linear, angular = message.twist.twist.linear, message.twist.twist.angular
        linear.x, linear.y, linear.z = (self.data.qvel[:3] @ body.xmat.reshape(3, 3)).tolist()
        angular.x, angular.y, angular.z = self.data.qvel[3:6].tolist()
        return message

    def controls(self, command: TwistStamped) -> list[float]:
        wheel = self.model.geom("left")
        radius, half_track = wheel.size[0], self.model.body_pos[wheel.bodyid[0], 1]
        forward, turning = command.twist.linear.x, command.twist.angular.z * half_track
        return [(forward - turning) / radius, (forward + turning) / radius]


class Unicycle(Base):
    """The same base. Its axle has to come to rest in the goal's box, at any heading."""

    def distance_to_goal(self) -> float:
        offset = self.data.body("base_link").xpos - self.data.site("goal").xpos
        return float(np.hypot(*np.maximum(np.abs(offset) - self.model.site("goal").size, 0)[:2]))

    def arrived(self) -> bool:
        return super().arrived() and np.abs(self.data.qvel[[0, 1, 5]]).max() < AT_REST


class Room(Unicycle):
    """The same base, with a laser, a localiser and a goal from RViz's topic.

    Its odometry has its own origin, and reads every distance 2% too long.
    """

    MAP, CELL = Path(__file__).parents[1] / "config" / "maps" / "room.png", 0.05
    BEAMS = np.radians(np.linspace(-135, 135, 271))

    def furnish(self, scene: mujoco.MjSpec) -> None:
        """A box for each stretch of occupied cells, over as many rows as are alike."""
        occupied, row = np.asarray(Image.open(self.MAP).convert("L"))[::-1] < 128, 0
        for cells, alike in itertools.groupby(occupied.tolist()):
            rows = row, (row := row + len(list(alike)))
            for columns in np.flatnonzero(np.diff([0, *cells, 0])).reshape(-1, 2):
                low, high = self.CELL * np.transpose([columns, rows])
                shape = {"pos": [*(low + high) / 2, 0.2], "size": [*(high - low) / 2, 0.2]}
                shape |= {"type": mujoco.mjtGeom.mjGEOM_BOX, "contype": 0, "conaffinity": 0}
                scene.worldbody.add_geom(name=f"obstacle_{row}_{columns[0]}", group=1, **shape)

    def state(self) -> Odometry:
        message = super().state()
        point = message.pose.pose.position
        point.x, point.y = 1.02 * (point.x - 7), 1.02 * (point.y - 1)
        return message

    def others(self) -> dict[str, Any]:
        messages: dict[str, Any] = {"scan": self._scan()}
        if len(self.track) % 100 == 0:
            located, goal = PoseWithCovarianceStamped(pose=super().state().pose), PoseStamped()
            located.header.frame_id = goal.header.frame_id = "map"
            goal.pose.position.x, goal.pose.position.y = self.model.site("goal").pos[:2].tolist()
            messages |= {"amcl_pose": located, "goal_pose": goal}
        return messages

    def _scan(self) -> LaserScan:
        turn, origin = self.data.body("base_link").xmat, self.data.site("tip").xpos + [0, 0, 0.1]
        seen, hit = np.array([0, 1, 0, 0, 0, 0], np.uint8), np.zeros(1, np.int32)
        angles = self.BEAMS + np.arctan2(turn[3], turn[0])
        ways = np.c_[np.cos(angles), np.sin(angles), 0 * angles]
        ranges = [mujoco.mj_ray(self.model, self.data, origin, w, seen, 1, -1, hit) for w in ways]
        scan = LaserScan(ranges=ranges, range_min=0.02, range_max=12.0)
        scan.angle_min, scan.angle_max = self.BEAMS[[0, -1]].tolist()
        scan.angle_increment = float(self.BEAMS[1] - self.BEAMS[0])
        return scan


class Arm(Robot):
    """JointState out, with the joints in alphabetical order, and an array of efforts in."""

    period = 0.002
    state_topic = JointState, "joint_states"
    command_topic = Float64MultiArray, "effort_controller/commands"

    def state(self) -> JointState:
        joints = [self.data.joint(name) for name in ("elbow", "shoulder")]
        return JointState(
            name=[joint.name for joint in joints],
            position=[float(joint.qpos[0]) for joint in joints],
            velocity=[float(joint.qvel[0]) for joint in joints],
        )

    def controls(self, command: Float64MultiArray) -> list[float]:
        return list(command.data)


def simulate(robot: Robot) -> None:
    """Publish a state, wait for a command, and advance, until the goal or the time limit.

    The brakes hold until a command is not all zeros, and the monitor shows that it is listening.
    """
    node, executor, commands = rclpy.create_node("mujoco_robot"), SingleThreadedExecutor(), []
    executor.add_node(node)
    clock_out = node.create_publisher(Clock, "/clock", 1)
    state_out = node.create_publisher(*robot.state_topic, 10)
    node.create_subscription(*robot.command_topic, lambda message: commands.append(message), 1)
    others_out = {
        name: node.create_publisher(type(m), name, LATCHED) for name, m in robot.others().items()
    }
    watched = Event()
    node.create_subscription(Float64, "cost", lambda _: watched.set(), 1)
    deadline = time.monotonic() + PATIENCE
    while not robot.arrived() and robot.time_moving() < TIME_LIMIT:
        state = robot.state()
        state.header.stamp = Time(seconds=robot.data.time).to_msg()
        executor.spin_once(timeout_sec=0)  # a command that is already here is about an older state
        commands.clear()
        clock_out.publish(Clock(clock=state.header.stamp))
        state_out.publish(state)
        for name, message in robot.others().items():
            message.header.stamp = state.header.stamp
            others_out[name].publish(message)
        while not commands and time.monotonic() < deadline:
            executor.spin_once(timeout_sec=1.0)
        if commands and (robot.track or (watched.is_set() and any(robot.controls(commands[-1])))):
            robot.advance(robot.controls(commands[-1]))
            deadline = time.monotonic() + PATIENCE
        else:
            robot.data.time += 1e-6  # a stamp that stood still would count as stale
        if time.monotonic() > deadline:
            raise SystemExit(f"waited {PATIENCE:g} s for a command, or for the monitor")


def main() -> int:
    robots = {"base": Base, "unicycle": Unicycle, "room": Room, "arm": Arm}
    if len(sys.argv) != 3 or sys.argv[1] not in robots:
        raise SystemExit(__doc__)
    robot = robots[sys.argv[1]](sys.argv[1])
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    try:
        simulate(robot)
    finally:
        rclpy.try_shutdown()
    np.savetxt(sys.argv[2], robot.track, "%.6f", ",", header="t,x,y", comments="")
    clearance, distance = robot.least_clearance(), robot.distance_to_goal()
    print(
        f"MuJoCo: {distance:.3f} m from the goal after {robot.time_moving():.1f} s; "
        f"least clearance {clearance:.4f} m"
    )
    return 0 if clearance >= 0 and robot.arrived() else 1


if __name__ == "__main__":
    sys.exit(main())
