"""Optimal safe control for ROS 2: load a problem, train a policy, run it."""

from sgsa_ros.errors import SgsaError
from sgsa_ros.policy import Policy, Step, load_policy
from sgsa_ros.problem import Problem, load_problem

__version__ = "0.1.0"
__all__ = ["Policy", "Problem", "SgsaError", "Step", "load_policy", "load_problem", "train"]


def train(problem: Problem, method: str | None = None, progress: bool = False) -> Policy:
    """Solve the barrier-constrained HJB equation of `problem`.

    `method` is "refined", "sgsa" or "min-norm"; by default the file's, or else "refined".
    `progress` shows a bar on standard error. Raises `SgsaError` if no usable policy comes of it.
    """
    from sgsa_ros import training  # here, so that the controller never imports the trainer

    return training.train(problem, method, progress)
