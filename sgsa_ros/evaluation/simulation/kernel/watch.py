"""What is measured along a run: its clearance, how far it may step, and whether it is over."""

from math import isfinite
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sgsa_ros.evaluation.simulation.kernel.generated import (
        DRIFTS,
        NEAREST,
        STATES,
        STOPS,
        TIME_CONSTANT,
        WIDTHS,
        D,
        K,
        M,
        N,
        levels,
        target,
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
CREEP = 1e-5  # of the distance to the goal: the step that carries a run over a boundary


def measure(e: list[float], size: list[float], scale: list[float], box: list[float]) -> float:
    """Set each state's `size` now, and its `scale`, the largest so far. Returns the way left to go.

    A state near zero takes its size from the others, so that no size grows with the domain.
    """
    farthest = NEAREST
    gap = 0.0
    for i in range(N):
        farthest = max(farthest, abs(e[i]) / WIDTHS[i])
        gap = max(gap, (abs(e[i]) - box[i]) / WIDTHS[i])
    for i in range(N):
        size[i] = max(abs(e[i]), min(0.1 * farthest, 1e-4) * WIDTHS[i])
        scale[i] = max(scale[i], size[i])
    return gap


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
            if not levels(x, h):
                gain = max(gain, h[b] - here)
        x[i] = value
        most += gain
    return most


def in_forgiven_dip(h: list[float], crossed: list[float]) -> int:
    """Whether some h is below zero by no more than the state's error. That error has then not been
    made up for, and a machine that cannot back away keeps it for good.
    """
    for b in range(K):
        if h[b] < 0.0 and crossed[b] == 0.0:
            return 1
    return 0


def inherit_dips(x: list[float], floors: list[float]) -> int:
    """Set the level below which each h counts as crossed: zero, or its value at x if lower."""
    levels(x, floors)
    for b in range(K):
        floors[b] = min(floors[b], 0.0)
    return 0


def extent(x: list[float], size: list[float], i: int) -> float:
    """The length against which a step of entry i is measured. It grows as the entry runs off, so
    that an obstacle can be followed far away and back in few steps.
    """
    return max(WIDTHS[i], size[i] if i < STATES else abs(x[i]))


def escaped(t: float, e: list[float], i: int) -> int:
    """Whether state i has diverged. One that costs nothing may grow in proportion to time, as the
    position of a cruising car does, but not exponentially.
    """
    return not abs(e[i]) < ESCAPE * WIDTHS[i] * (1.0 + DRIFTS[i] * t)


def longest(
    x: list[float],
    e: list[float],
    h: list[float],
    rates: list[float],
    size: list[float],
    box: list[float],
) -> float:
    """A step that jumps over neither an obstacle nor the goal set: the time to the nearest.

    Within an obstacle, a step at most doubles the depth, so that the least h is seen.
    """
    speed = 1e-100
    stride = 1e100
    entry = 0.0
    for i in range(N):
        pace = abs(rates[i]) + 1e-100
        speed = max(speed, pace / size[i])
        stride = min(stride, STRIDE * extent(x, size, i) / pace)
        entry = max(entry, (abs(e[i]) - box[i]) / pace)
    contact = entry if STOPS else 1e100
    ahead = [0.0] * N
    later = [0.0] * (K + 1)
    for i in range(N):
        ahead[i] = x[i] + 1e-7 * rates[i] / speed
    if levels(ahead, later):
        return CREEP / speed
    for b in range(K):
        if later[b] < h[b]:
            contact = min(contact, 1e-7 / speed * (abs(h[b]) / (h[b] - later[b])))
    return min(stride, contact + CREEP / speed)


def fate(
    t: float,
    dwell: float,
    x: list[float],
    e: list[float],
    h: list[float],
    scale: list[float],
    box: list[float],
    anchor: list[float],
    last: list[float],
) -> int:
    """Whether the run is over. `last` holds when it last moved, was out of the box, was astir,
    and was clear of the barriers.

    The box grows with the domain, so a run in it goes on while it is far from the goal by its own
    measure or by a barrier's, and has not arrived while a barrier holds it back. A stall is a rest
    that has lasted longer than the travel before it.
    """
    inside = 1
    far = held_back = 0
    for i in range(N):
        if escaped(t, e, i):
            return DIVERGED
        if abs(e[i]) > box[i]:
            inside = 0
            last[1] = t
        if abs(e[i]) > 0.02 * scale[i]:
            far = 1
        if abs(x[i] - anchor[i]) > min(box[i], 0.05 * WIDTHS[i]) / 4:
            last[0] = t
    for i in range(N * (last[0] == t)):
        anchor[i] = x[i]
    if far or not inside:
        last[2] = t + 1e-9 * TIME_CONSTANT
    halfway = [0.0] * N  # h may be the same as at the goal on an obstacle's far side
    between = [0.0] * (K + 1)
    for i in range(N * inside):
        halfway[i] = x[i] - e[i] / 2.0
    if inside and levels(halfway, between):
        last[2] = t + 1e-9 * TIME_CONSTANT
    goal = [0.0] * N
    there = [0.0] * (K + 1)
    if inside:
        target(x, goal)
        levels(goal, there)
    for b in range(K * inside):
        at_goal = there[b] if isfinite(there[b]) else 0.0
        if max(abs(h[b] - at_goal), abs(between[b] - at_goal)) > 0.25 * at_goal:
            last[2] = t + 1e-9 * TIME_CONSTANT
        if far and h[b] < 0.25 * at_goal and at_goal > 0.0:
            held_back = 1
    if not held_back:
        last[3] = t
    if inside and (STOPS or t - last[3] <= dwell):
        settled = t - last[2] >= dwell or t - last[1] >= dwell + 10.0 * TIME_CONSTANT
        return ARRIVED if STOPS or settled else GOING
    patience = last[0] + 5.0 * (TIME_CONSTANT + dwell) if last[0] > 0.0 else 100.0 * TIME_CONSTANT
    return STALLED if t - last[0] > patience else GOING


def record(
    row: int, t: float, cost: float, x: list[float], u: list[float], trace: list[float]
) -> int:
    """Write one row of the trace: t, the cost, x, and u with its w."""
    start = row * (N + M + D + 2)
    trace[start] = t
    trace[start + 1] = cost
    for i in range(N):
        trace[start + 2 + i] = x[i]
    for j in range(M + D):
        trace[start + 2 + N + j] = u[j]
    return 0


def thin(trace: list[float]) -> int:
    """Keep every other row; return how many are left."""
    rows = 0
    for row in range(ROWS):
        if row % 2 == 0:
            for c in range(N + M + D + 2):
                trace[rows * (N + M + D + 2) + c] = trace[row * (N + M + D + 2) + c]
            rows += 1
    return rows
