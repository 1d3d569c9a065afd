# A differential-drive base under ros2_control, for a problem in x, y and heading whose inputs are
# the speed and the turn rate, such as `unicycle`. The base's limits go in its `input_limits`.
# The one wildcard section serves the controller and the monitor, in any namespace.
/**:
  ros__parameters:
    state_type: odometry
    state_topic: diff_drive_controller/odom
    state_fields: [x, "y", yaw]  # the barriers guard the axle's middle: add the robot's radius
    frame: odom  # in the namespace robot1, this takes robot1/odom too
    command_type: twist_stamped  # twist for a driver that takes an unstamped one
    command_topic: diff_drive_controller/cmd_vel
    command_fields: [body_vx, body_wz]

    rate: 50.0
    state_timeout: 0.2
    max_jump: 0.3  # odometry that jumps further, as after a driver's restart, stops the base

    # base.yaml shows the settings for a robot with a clock of its own, and for guarding Nav2.
