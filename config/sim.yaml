# Node parameters for sim.launch.py. Launch arguments override them.
/**/sgsa_controller:
  ros__parameters:
    state_timeout: 10.0  # on simulated time the plant waits, so a busy computer is no fault

/**/sgsa_plant:
  ros__parameters:
    noise: 0.0
    delay: 0.0
    command_timeout: 10.0
    monitor_wait: 60.0  # so that the log begins at the start

/**/sgsa_monitor:
  ros__parameters:
    timeout: 10.0
