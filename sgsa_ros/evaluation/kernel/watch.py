"""What is measured along a run: its clearance, how far it may step, and whether it is over."""

from math import isfinite
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sgsa_ros.evaluation.kernel.generated import (
        H_GOAL,
        SETTLING,
        STOPS,
        WIDTHS,
        K,
        M,
        N,
        levels,
    )

GOING = 0
ARRIVED = 1
STALLED = 2
DIVERGED = 3
ENDED = 4
CUT_OFF = 5

ROWS = 2048  # of a trace; when they fill, every other one is dropped
ESCAPE = 100.0  # widths of the domain
STRIDE = 0.02  # of the domain's width: the longest step
CREEP = 1e-4  # of the run's extent: the step that carries it over a boundary


def clearance(x: list[float], doubt: list[float], b: int) -> float:
    """The most that barrier b's h could be, with each state off by as much as its `doubt`."""
    h = [0.0] * (K + 1)
    levels(x, h)
    here = h[b]
    most = here
    for i in range(N):
        value = x[i]
        gain = 0.0
        for side in range(2):
            x[i] = value + (2 * side - 1) * (doubt[i] + 1e-15 * abs(value))
            levels(x, h)
            if isfinite(h[b]):
                gain = max(gain, h[b] - here)
        x[i] = value
        most += gain
    return most


def longest(
    x: list[float],
    e: list[float],
    h: list[float],
    rates: list[float],
    scale: list[float],
    box: list[float],
) -> float:
    """A step that jumps over neither an obstacle nor the goal set: the time to the nearest."""
    speed = 1e-100
    stride = 1e100
    entry = 0.0
    for i in range(N):
        pace = abs(rates[i]) + 1e-100
        speed = max(speed, pace / scale[i])
        stride = min(stride, STRIDE * max(WIDTHS[i], scale[i]) / pace)
        entry = max(entry, (abs(e[i]) - box[i]) / pace)
    contact = entry if STOPS else 1e100
    ahead = [0.0] * N
    later = [0.0] * (K + 1)
    for i in range(N):
        ahead[i] = x[i] + 1e-6 * rates[i] / speed
    levels(ahead, later)
    for b in range(K):
        if h[b] > 0.0 and later[b] < h[b]:
            contact = min(contact, 1e-6 / speed * h[b] / (h[b] - later[b]))
    return min(stride, contact + CREEP / speed)


def fate(
    t: float,
    dwell: float,
    e: list[float],
    h: list[float],
    scale: list[float],
    box: list[float],
    anchor: list[float],
    last: list[float],
) -> int:
    """Whether the run is over. `last` holds when it last moved, was out of the box, and was astir.

    The box grows with the domain, so a run in it goes on while it is far from the goal by its own
    measure or by a barrier's. A stall is a rest that has lasted longer than the travel before it.
    """
    inside = 1
    for i in range(N):
        if not abs(e[i]) < ESCAPE * WIDTHS[i]:
            return DIVERGED
        if abs(e[i]) > box[i]:
            inside = 0
            last[1] = t
        if abs(e[i]) > 0.02 * scale[i] or not inside:
            last[2] = t + 1e-9 * SETTLING
        if abs(e[i] - anchor[i]) > min(box[i], 0.05 * WIDTHS[i]) / 4:
            last[0] = t
    for i in range(N * (last[0] == t)):
        anchor[i] = e[i]
    for b in range(K):
        if abs(h[b] - H_GOAL[b]) > 0.25 * H_GOAL[b]:
            last[2] = t + 1e-9 * SETTLING
    if inside:
        settled = t - last[2] >= dwell or t - last[1] >= dwell + 10.0 * SETTLING
        return ARRIVED if STOPS or settled else GOING
    patience = last[0] + 5.0 * (SETTLING + dwell) if last[0] > 0.0 else 100.0 * SETTLING
    return STALLED if t - last[0] > patience else GOING


def record(
    row: int, t: float, cost: float, x: list[float], u: list[float], trace: list[float]
) -> int:
    """Write one row of the trace: t, the cost, x and u."""
    start = row * (N + M + 2)
    trace[start] = t
    trace[start + 1] = cost
    for i in range(N):
        trace[start + 2 + i] = x[i]
    for j in range(M):
        trace[start + 2 + N + j] = u[j]
    return 0


def thin(trace: list[float]) -> int:
    """Keep every other row; return how many are left."""
    rows = 0
    for row in range(ROWS):
        if row % 2 == 0:
            for c in range(N + M + 2):
                trace[rows * (N + M + 2) + c] = trace[row * (N + M + 2) + c]
            rows += 1
    return rows
