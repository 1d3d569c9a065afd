"""Gradient descent on the cost of closed-loop runs, through the law, for a network V.

    minimise over the weights   mean over starts of  log(cost of the run)  +  V's error from it

plan.py chooses the starts and the time steps, and draws.py the starts of each update. runs.py and
projection.py simulate with a derivative. fit.py has the loss, and soap.py the optimiser.

It needs JAX and optax, the extra `learn`. Nothing imports them until a network is trained.
"""

from sgsa_ros.training.network.settings import Settings
from sgsa_ros.training.network.solver import NetworkDescent, how_to_install, installed

__all__ = ["NetworkDescent", "Settings", "how_to_install", "installed"]
