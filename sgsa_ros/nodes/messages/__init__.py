"""Between ROS messages and the problem's states and inputs."""
