"""The disturbances of a run. Their w are held over each step, after the inputs in the list u."""

from math import sqrt
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sgsa_ros.evaluation.simulation.kernel.fields import (
        ADVERSARIAL,
        CALM_FROM,
        NEVER,
        NEXT_PUSH,
        PIECES_PLAYED,
        RUN_TIME,
        SIGNAL_PIECES,
    )
    from sgsa_ros.evaluation.simulation.kernel.generated import PERIOD, TIME_CONSTANT, D, M, worst


def update_disturbance(
    now: list[float], counts: list[int], signal: list[float], x: list[float], u: list[float]
) -> int:
    """Set w for the present time, and say when it may next change."""
    t = now[RUN_TIME]
    pieces = counts[SIGNAL_PIECES]
    if t >= now[CALM_FROM]:
        for j in range(D):
            u[M + j] = 0.0
        now[NEXT_PUSH] = NEVER
    elif t >= now[NEXT_PUSH]:
        if pieces == ADVERSARIAL:
            lasting = play_worst(x, u)
        else:
            lasting = play_piece(signal, counts[PIECES_PLAYED] % pieces, u)
        now[NEXT_PUSH] = t + lasting
        counts[PIECES_PLAYED] += 1
    return 0


def play_piece(signal: list[float], piece: int, u: list[float]) -> float:
    """Hold the w of one piece of the signal, and return for how long."""
    for j in range(D):
        u[M + j] = signal[piece * (D + 1) + 1 + j]
    return signal[piece * (D + 1)]


def play_worst(x: list[float], u: list[float]) -> float:
    """Hold the worst w at x, and return for how long at least.

    A w that has just switched is held for a moment, or it may chatter. The moment is tuned: a
    longer one saves steps, and a shorter one is nearer to the worst case.
    """
    w = [0.0] * (D + 1)
    pause = 0.0
    if worst(x, w):
        return 0.0
    for j in range(D):
        if u[M + j] != w[j]:
            pause = sqrt(PERIOD * TIME_CONSTANT) / 8.0
        u[M + j] = w[j]
    return pause
