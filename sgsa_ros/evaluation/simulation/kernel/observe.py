"""What is measured at each new state: its size, its progress, its barriers and its next step."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sgsa_ros.evaluation.simulation.kernel.fields import (
        BEST_DISTURBED_GAP,
        BEST_GAP,
        BOUNDLESS,
        CALM_FROM,
        EARLIEST_END,
        GOAL_GAP,
        HAS_CROSSED,
        LAST_MOVED,
        RUN_DURATION,
        RUN_TIME,
        SIGNAL_PIECES,
        WASTED_TRIES,
    )
    from sgsa_ros.evaluation.simulation.kernel.generated import (
        NEAREST,
        PROGRESS,
        STATES,
        STOPS,
        WATCHED,
        WIDTHS,
        K,
        M,
        N,
        levels,
    )

# The first two are tuned, and trade steps against the smallest feature that a run must meet.
STRIDE = 0.02  # of the domain's width: the longest step
CREEP = 1e-5  # of the distance to the goal: the step that carries a run over a boundary
PROBE = 1e-7  # of that distance: the step of the finite difference that gives the rate of h


def measure(
    now: list[float], e: list[float], box: list[float], size: list[float], scale: list[float]
) -> int:
    """Set `size`, `scale` and the gap to the goal.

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
    now[GOAL_GAP] = gap
    return 0


def observe_progress(settings: list[float], now: list[float], counts: list[int]) -> int:
    """Note whether the run has come nearer to the goal.

    In a run with no set duration, the disturbances stop once it has come no nearer for `WATCHED`.
    """
    t = now[RUN_TIME]
    gap = now[GOAL_GAP]
    timed = settings[RUN_DURATION] > 0.0
    if counts[SIGNAL_PIECES] and t < now[CALM_FROM]:
        if not timed and gap < PROGRESS * now[BEST_DISTURBED_GAP]:
            now[BEST_DISTURBED_GAP] = gap
            now[CALM_FROM] = t + WATCHED
            now[EARLIEST_END] = max(now[EARLIEST_END], now[CALM_FROM])
        now[LAST_MOVED] = t  # a rest against a disturbance is no stall
    if timed or t < now[EARLIEST_END] or gap < PROGRESS * now[BEST_GAP]:
        now[BEST_GAP] = gap
        counts[WASTED_TRIES] = 0
    return 0


def observe_barriers(
    counts: list[int],
    x: list[float],
    h: list[float],
    error_bound: list[float],
    floors: list[float],
    least_h: list[float],
    crossed: list[float],
) -> int:
    """A barrier is crossed if its h is below its floor by more than the state's error explains."""
    for b in range(K):
        least_h[b] = min(least_h[b], h[b])
        if h[b] < 0.0 and not crossed[b]:
            at_best = highest_possible_h(x, error_bound, b)
            if not at_best >= floors[b]:
                crossed[b] = 1.0
                counts[HAS_CROSSED] = 1
    return 0


def observe_inputs(u: list[float], peaks: list[float]) -> int:
    for j in range(M):
        peaks[j] = min(peaks[j], u[j])
        peaks[M + j] = max(peaks[M + j], u[j])
    return 0


def highest_possible_h(x: list[float], error_bound: list[float], b: int) -> float:
    """The most that barrier b's h could be, with each state off by its bound and its rounding."""
    h = [0.0] * (K + 1)
    levels(x, h)
    here = h[b]
    most = here
    for i in range(N):
        value = x[i]
        gain = 0.0
        for side in range(2):
            x[i] = value + (2 * side - 1) * (error_bound[i] + 1e-15 * abs(value))
            if not levels(x, h):
                gain = max(gain, h[b] - here)
        x[i] = value
        most += gain
    return most


def in_forgiven_dip(h: list[float], crossed: list[float]) -> int:
    """Whether some h is below zero by no more than the state's error.

    That error has then not been made up for, and a machine that cannot back away keeps it for good.
    """
    for b in range(K):
        if h[b] < 0.0 and crossed[b] == 0.0:
            return 1
    return 0


def longest_safe_step(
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
    speed = 1e-100  # in sizes per second
    stride = BOUNDLESS
    entry = 0.0  # the least time to the goal set
    for i in range(N):
        pace = abs(rates[i]) + 1e-100
        speed = max(speed, pace / size[i])
        # The stride grows as an entry runs off, so that a far obstacle is followed in few steps.
        extent = max(WIDTHS[i], size[i] if i < STATES else abs(x[i]))
        stride = min(stride, STRIDE * extent / pace)
        entry = max(entry, (abs(e[i]) - box[i]) / pace)
    contact = entry if STOPS else BOUNDLESS
    ahead = [0.0] * N
    later = [0.0] * (K + 1)
    for i in range(N):
        ahead[i] = x[i] + PROBE * rates[i] / speed
    if levels(ahead, later):
        return CREEP / speed
    for b in range(K):
        if later[b] < h[b]:
            contact = min(contact, PROBE / speed * (abs(h[b]) / (h[b] - later[b])))
    return min(stride, contact + CREEP / speed)
