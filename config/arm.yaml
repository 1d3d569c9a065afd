# A two-link arm under ros2_control, for the problem `arm`.
# The one wildcard section serves the controller and the monitor, in any namespace.
/**:
  ros__parameters:
    state_type: joint_state
    state_topic: joint_states
    state_fields: [shoulder/position, elbow/position, shoulder/velocity, elbow/velocity]
    command_topic: effort_controller/commands  # its joints must be in the order of the inputs

    rate: 500.0
    state_timeout: 0.05
    # Zero torque lets the arm fall. Use it only with brakes or a drive that then holds position.
    stop_command: [0.0, 0.0]
