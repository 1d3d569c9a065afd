# Where the parameters of base_errands.yaml come from, for the controller and the monitor.
/**:
  ros__parameters:
    feeds:
      goal:
        topic: goal_pose  # RViz's goal tool, with its fixed frame set to `frame`
        type: pose
        parameters: [gx, gy]
        fields: ["x", "y"]
        required: true  # the base stands until it is given a goal
      person:
        topic: person
        type: odometry
        parameters: [ox, oy, ovx, ovy]
        fields: ["x", "y", vx, vy]
        timeout: 0.5
