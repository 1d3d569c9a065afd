# Every parameter of the first release but `policy`. This file must always start all three nodes.
/**:
  ros__parameters:
    use_sim_time: false
    state_type: odometry
    state_topic: diff_drive_controller/odom
    state_fields: ["x", "y"]
    frame: odom
    command_type: twist_stamped
    command_topic: diff_drive_controller/cmd_vel
    command_fields: [vx, vy]
    look_ahead: 0.1
    rate: 50
    state_timeout: 0.2
    stop_command: [0, 0]
    autostart: true
    on_infeasible: stop
    max_speed: 0.26
    max_turn_rate: 1.82
    nominal_topic: cmd_vel_nav
    nominal_type: twist
    nominal_timeout: 0.5
    log: ""
    timeout: 2.0

/**/sgsa_plant:
  ros__parameters:
    state_topic: plant_state
    command_topic: plant_command
    start: [4.0, 0.3]
    duration: 600.0
    until_settled: true
    noise: 0.001
    delay: 0.01
    command_timeout: 2.0
    monitor_wait: 60.0

# Another package's node, with a name that only a later release of ours has too.
range_filter:
  ros__parameters:
    frame: laser
    max_jump: 0.5
