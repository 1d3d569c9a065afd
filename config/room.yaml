# A differential-drive base with a laser and a localiser, for a problem on a map such as `room`.
# The second section is the controller's alone, since only it reads the laser.
/**:
  ros__parameters:
    state_type: odometry
    state_topic: diff_drive_controller/odom
    state_fields: [x, "y", yaw]
    pose_topic: amcl_pose  # puts the odometry on the map
    frame: map
    map_topic: map  # a new OccupancyGrid replaces the map that the policy holds
    command_type: twist_stamped  # twist for a driver that takes an unstamped one
    command_topic: diff_drive_controller/cmd_vel
    command_fields: [body_vx, body_wz]
    feeds:
      goal:  # RViz's goal tool
        topic: goal_pose
        type: pose
        parameters: [gx, gy]
        fields: ["x", "y"]
        required: true  # the base stands until it is given a goal

/**/sgsa_controller:
  ros__parameters:
    rate: 50.0
    state_timeout: 0.2
    max_jump: 0.3  # odometry that jumps further, as after a driver's restart, stops the base
    scan_topic: scan
    robot_radius: 0.15  # keep it and `scan_margin` together below the map's radius plus margin
    scan_mount: [0.1, 0.0, 0.0]  # x, y, yaw on the base: the node does not use tf
    deceleration: 1.0  # m/s²; measure it, with a load, on your worst floor
