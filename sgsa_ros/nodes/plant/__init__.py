"""The executable sgsa_plant, and what only it uses."""

from sgsa_ros.nodes.plant.node import main

__all__ = ["main"]
