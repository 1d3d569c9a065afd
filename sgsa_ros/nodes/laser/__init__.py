"""From a laser's scans to constraints on a base's velocity. It needs no ROS."""
