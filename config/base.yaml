# A differential-drive base under ros2_control, for a planar problem such as `pocket`.
# The one wildcard section serves the controller and the monitor, in any namespace.
/**:
  ros__parameters:
    state_type: odometry
    state_topic: diff_drive_controller/odom
    frame: odom
    command_type: twist_stamped  # twist for a driver that takes an unstamped one
    command_topic: diff_drive_controller/cmd_vel
    look_ahead: 0.1  # the barriers guard this point: give them a margin for the rest of the robot

    rate: 50.0
    state_timeout: 0.2
    max_speed: 0.26  # for a small indoor base: put in your own limits
    max_turn_rate: 1.82

    # To guard Nav2 or a joystick instead of driving to the goal:
    # nominal_topic: cmd_vel_nav
    # nominal_type: twist
