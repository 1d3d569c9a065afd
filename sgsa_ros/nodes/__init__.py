"""The ROS 2 nodes: controller, plant and monitor. Importing this package needs no ROS."""
