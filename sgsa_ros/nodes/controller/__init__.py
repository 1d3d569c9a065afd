"""The executable sgsa_controller, and what only it uses."""

from sgsa_ros.nodes.controller.node import main

__all__ = ["main"]
