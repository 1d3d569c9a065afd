"""The network's trainer: gradient descent on the cost of closed-loop runs, through the law.

It needs JAX and optax, the extra `learn`. Nothing imports them until a network is trained.
"""

from sgsa_ros.training.network.solver import NAME, Descent, how_to_install, installed

__all__ = ["NAME", "Descent", "how_to_install", "installed"]
