"""A box that holds every solution of a differential inclusion for a short time.

If  X + [0, dt]·x'(S) ⊂ S,  no solution that starts in the box X leaves S within dt (Picard). The
left side then holds them all too.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

_ROOM = 1.5  # each guess at S allows so many times the travel from the last
_ROUNDING = 1 + 1e-15  # of a product


class Tube(NamedTuple):
    box: np.ndarray  # (2, n, N): the low and the high ends
    speeds: np.ndarray  # (2, n, N): the range of x' within it
    valid: np.ndarray  # (N,): whether one was found. If not, dt is too long or the box too wide.


def swept(
    box: np.ndarray, speeds_in: Callable[[np.ndarray], np.ndarray], dt: np.ndarray | float
) -> Tube:
    """From N boxes (2, n, N). `speeds_in` gives the range of x' over such boxes.

    Motion spreads through one more integrator with each guess, so n + 2 guesses are tried.
    """
    guess = box
    for _ in range(box.shape[1] + 3):
        speeds = speeds_in(guess)
        reached = _moved(box, speeds, dt)
        valid = ((reached[0] >= guess[0]) & (reached[1] <= guess[1])).all(axis=0)
        if valid.all():
            break
        guess = np.where(valid, guess, _moved(box, speeds, _ROOM * dt))
    return Tube(reached, speeds, valid)


def _moved(box: np.ndarray, speeds: np.ndarray, dt: np.ndarray | float) -> np.ndarray:
    """X + [0, dt]·speeds, rounded outwards."""
    travel = _ROUNDING * dt * np.array([np.minimum(speeds[0], 0), np.maximum(speeds[1], 0)])
    outwards = np.array([-np.inf, np.inf])[:, None, None]
    return np.where(travel == 0, box, np.nextafter(box + travel, outwards))
