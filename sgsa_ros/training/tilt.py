"""A slight tilt of the running cost, which breaks ties between two ways round an obstacle.

Behind an obstacle V has a ridge, where both ways cost the same. ∇V points straight along it, so a
run that starts there would linger. With the tilt, one way is a little cheaper.
"""

from collections.abc import Sequence

import numpy as np

from sgsa_ros.problem import TrainingProblem

TILT = 0.01  # of the running cost, across the domain. It is also the error that this puts into V.


def tilt(problem: TrainingProblem, x: Sequence[np.ndarray]) -> np.ndarray:
    """The share to add to the running cost at x: one array per state, which broadcast together."""
    # Each axis gets a slope of its own, so that the tilt is not symmetric about a diagonal.
    slopes = TILT * np.cos(1 + 2.4 * np.arange(len(x))) / problem.space.widths
    errors = [values - goal for values, goal in zip(x, problem.goal)]
    errors = [np.sin(e) if periodic else e for e, periodic in zip(errors, problem.space.periodic)]
    return np.asarray(sum(slope * e for slope, e in zip(slopes, errors)))
