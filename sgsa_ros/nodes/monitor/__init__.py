"""The executable sgsa_monitor, and what only it uses."""

from sgsa_ros.nodes.monitor.node import main

__all__ = ["main"]
