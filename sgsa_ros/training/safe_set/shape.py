"""From the game's V to coefficients that a spline, and a held command, can follow."""

import numpy as np
from scipy import ndimage

_DEEPER = 0.5  # of a second difference: how far a valley of V may lie below the nodes beside it
_STEEPEST = 3.0  # times the slope of h


def shaped(c: np.ndarray, periodic: np.ndarray, cell: float) -> np.ndarray:
    """`cell` is what h changes by over one cell."""
    modes = _modes(periodic)
    if (c < 0).any() and (c >= 0).any():
        # On an unstable plant V falls off a cliff at the set's edge, with no warning to the law.
        distance = ndimage.gaussian_filter(_signed_distance(c >= 0, periodic), 1.0, mode=modes)
        most = _STEEPEST * cell * (np.abs(distance) + 1)
        c = c.clip(-most, most)
    # Between two ways round an obstacle V has a sharp valley, which a spline would fill in.
    result = c.copy()
    for i, mode in enumerate(modes):
        bend = ndimage.correlate1d(c, [1, -2, 1], i, mode=mode).clip(0)
        result -= _DEEPER * (bend - ndimage.minimum_filter1d(bend, 3, i, mode=mode))
    return result


def eroded(c: np.ndarray, periodic: np.ndarray, cells: int) -> np.ndarray:
    """With the set's edge drawn inwards by `cells`, and smoothed over as many.

    Where V falls off a cliff, the edge follows the grid's steps. The flow along it then crosses
    each step outwards, however strong the inputs are.
    """
    lowest = ndimage.minimum_filter(c, 2 * cells + 1, mode=_modes(periodic))
    return np.asarray(ndimage.gaussian_filter(lowest, cells, mode=_modes(periodic)))


def _modes(periodic: np.ndarray) -> list[str]:
    return ["wrap" if turns else "nearest" for turns in periodic]


def _signed_distance(inside: np.ndarray, periodic: np.ndarray) -> np.ndarray:
    """To the set's edge, in cells."""
    pads = np.array(inside.shape) // 2 * periodic
    wide = np.pad(inside, np.c_[pads, pads], "wrap")
    near, far = ndimage.distance_transform_edt(wide), ndimage.distance_transform_edt(~wide)
    window = tuple(slice(pad, pad + size) for pad, size in zip(pads, inside.shape))
    return np.where(wide, near - 0.5, 0.5 - far)[window]
