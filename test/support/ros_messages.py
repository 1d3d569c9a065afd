"""Real ROS messages, from a few numbers each."""

import itertools
import math

import numpy as np
from geometry_msgs.msg import (
    Point,
    PointStamped,
    PoseWithCovarianceStamped,
    Twist,
    TwistStamped,
    Vector3,
)
from nav_msgs.msg import OccupancyGrid, Odometry
from rclpy.time import Time
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import JointState, LaserScan
from std_msgs.msg import Float64MultiArray

_stamps = itertools.count(1)


def array(values):
    return Float64MultiArray(data=[float(value) for value in values])


def joints(names, position=(), velocity=(), stamp=None):
    message = JointState(name=names, position=list(position), velocity=list(velocity))
    message.header.stamp = Time(seconds=stamp or next(_stamps)).to_msg()
    return message


def odometry(x, y, yaw, frame="odom", tilt=(0, 0), stamp=0):
    message = Odometry(child_frame_id="base_link")
    message.header.frame_id, message.header.stamp = frame, Time(seconds=stamp).to_msg()
    pose = message.pose.pose
    pose.position.x, pose.position.y = float(x), float(y)
    q = pose.orientation
    q.x, q.y, q.z, q.w = Rotation.from_euler("xyz", [*tilt, yaw]).as_quat().tolist()
    return message


def localised(x, y, yaw, frame="map", stamp=0):
    message = odometry(x, y, yaw, frame, stamp=stamp)
    return PoseWithCovarianceStamped(header=message.header, pose=message.pose)


def scan(ranges, degrees=270, stamp=0, **fields):
    """The beams are spread evenly over a field that is centred on the laser's x axis."""
    half = math.radians(degrees) / 2
    usual = {"angle_min": -half, "angle_max": half, "range_min": 0.05, "range_max": 10.0}
    usual["angle_increment"] = 2 * half / (len(ranges) - 1)
    message = LaserScan(ranges=[float(value) for value in ranges], **usual | fields)
    message.header.stamp = Time(seconds=stamp).to_msg()
    return message


def twist(vx=0, wz=0, vy=0, vz=0):
    linear = Vector3(x=float(vx), y=float(vy), z=float(vz))
    return Twist(linear=linear, angular=Vector3(z=float(wz)))


def stamped(command, stamp):
    message = TwistStamped(twist=command)
    message.header.stamp = Time(seconds=stamp).to_msg()
    return message


def person(x, y, heading=0.0, speed=0.0, **header):
    message = odometry(x, y, heading, **header)
    message.twist.twist.linear.x = float(speed)
    return message


def point(x=0, y=0, z=0, frame="odom"):
    message = PointStamped(point=Point(x=float(x), y=float(y), z=float(z)))
    message.header.frame_id = frame
    return message


def occupancy(cells, frame="map", resolution=0.05):
    message = OccupancyGrid(data=np.ravel(cells).tolist())
    message.header.frame_id, message.info.resolution = frame, resolution
    message.info.height, message.info.width = np.shape(cells)
    return message
