# A differential-drive base under ros2_control, for a planar problem such as `pocket`.
# The one wildcard section serves the controller and the monitor, in any namespace.
/**:
  ros__parameters:
    state_type: odometry
    state_topic: diff_drive_controller/odom
    frame: odom  # in the namespace robot1, this takes robot1/odom too
    command_type: twist_stamped  # twist for a driver that takes an unstamped one
    command_topic: diff_drive_controller/cmd_vel
    look_ahead: 0.1  # the barriers guard this point: add it and the robot's radius to each obstacle

    rate: 50.0
    state_timeout: 0.2
    max_speed: 0.26  # for a small indoor base: put in your own limits
    max_turn_rate: 1.82
    max_jump: 0.3  # odometry that jumps further, as after a driver's restart, stops the base

    # If the robot's clock is not this computer's:
    # command_stamp: state

    # To guard Nav2 or a joystick instead of driving to the goal. Nav2's chain ends at cmd_vel,
    # after its smoother and collision monitor. The base must not listen there too.
    # nominal_topic: cmd_vel
    # nominal_type: twist  # for Nav2 on Humble and Jazzy; twist_stamped on Kilted
