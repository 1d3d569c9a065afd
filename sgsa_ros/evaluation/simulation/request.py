"""What decides one closed-loop run."""

import math
from dataclasses import dataclass

import numpy as np

from sgsa_ros.evaluation.simulation.loop import Loop


@dataclass(frozen=True, eq=False)
class Request:
    """`Simulator.run` explains the fields that share the names of its arguments."""

    start: np.ndarray  # (n + K,) the state, and then the parameters
    opening: np.ndarray | None  # (1 + m,)
    number: int  # it seeds the noise and a random disturbance
    tolerance: float
    loop: Loop
    duration: float  # in s; 0 if it lasts until its task is done
    disturbance: str | np.ndarray
    # Whether it continues a safe run. Then no goal set stops it, and if an h starts below zero,
    # that much is the integrator's error.
    resumed: bool = False
    longest_step: float = math.inf  # in s
