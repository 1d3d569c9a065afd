"""The disturbances of a run. Their w are held over each step, after the inputs in the list u."""

from math import sqrt
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sgsa_ros.evaluation.simulation.kernel.generated import PERIOD, TIME_CONSTANT, D, M, worst

ADVERSARIAL = -1  # in place of a signal's number of rows


def play(signal: list[float], row: int, u: list[float]) -> float:
    """Hold the w of one row of the signal, and return for how long."""
    for j in range(D):
        u[M + j] = signal[row * (D + 1) + 1 + j]
    return signal[row * (D + 1)]


def oppose(x: list[float], u: list[float]) -> float:
    """Hold the worst w at x, and return for how long: a moment if it turned, or it may chatter."""
    w = [0.0] * (D + 1)
    pause = 0.0
    if worst(x, w):
        return 0.0
    for j in range(D):
        if u[M + j] != w[j]:
            pause = sqrt(PERIOD * TIME_CONSTANT) / 8.0
        u[M + j] = w[j]
    return pause
