"""Whether a run is over, and how it ended.

A run into a goal set has arrived once it is in the box. About a setpoint that is not enough: the
box grows with the domain, and may hold an obstacle. There a run must also have settled, by its own
measure and by the barriers', and no barrier may be holding it back.
"""

from math import isfinite
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sgsa_ros.evaluation.simulation.kernel.fields import (
        ARRIVED,
        COMMAND_DELAY,
        CUT_OFF,
        DIVERGED,
        EARLIEST_END,
        ENDED,
        GOAL_GAP,
        GOING,
        HAS_CROSSED,
        HOLD_PERIOD,
        IDLE_TRIES,
        IS_HELD,
        LAST_MOVED,
        LAST_OUTSIDE,
        LAST_UNOBSTRUCTED,
        LAST_UNSETTLED,
        NEXT_STEP,
        RUN_DURATION,
        RUN_TIME,
        STALLED,
        TRIES_LEFT,
        WASTED_TRIES,
    )
    from sgsa_ros.evaluation.simulation.kernel.generated import (
        DRIFTS,
        STOPS,
        TIME_CONSTANT,
        WIDTHS,
        K,
        N,
        levels,
        target,
    )
    from sgsa_ros.evaluation.simulation.kernel.step import least_time_step

# These are tuned. Each trades the length of a run against the risk of judging it too soon.
ESCAPE = 100.0  # widths of the domain, at which a state has diverged
SETTLED_SHARE = 0.02  # of its `scale`: a state further than this from the goal has not settled
H_SHARE = 0.25  # of h at the goal: an h that differs by more says that the goal is still far
NOTICEABLE = 0.05  # of a width: a quarter of this, or of the box if that is less, is a move
DWELL_COMMANDS = 4.0  # periods and delays that a held loop must stay, beyond one time constant
LONGEST_SETTLING = 10.0  # time constants in the box, after which a run counts as settled
STALL_AFTER = 5.0  # time constants at rest, beyond the time for which the run had moved
STALL_AT_START = 100.0  # time constants at rest, for a run that never moved
UNSAFE_WASTE = 4  # a run that has crossed a barrier has failed, and is cut off this much sooner


def termination(
    settings: list[float],
    now: list[float],
    x: list[float],
    e: list[float],
    h: list[float],
    scale: list[float],
    box: list[float],
    anchor: list[float],
) -> int:
    """The outcome at a new state, which is `GOING` unless the run is over."""
    t = now[RUN_TIME]
    if has_escaped(t, e):
        return DIVERGED
    inside = 1
    for i in range(N):
        if abs(e[i]) > box[i]:
            inside = 0
    if inside and STOPS:
        return ARRIVED
    if settings[RUN_DURATION] > 0.0:
        return ENDED if t >= settings[RUN_DURATION] else GOING
    note_motion(now, x, box, anchor)
    note_settling(now, inside, x, e, h, scale)
    if t < now[EARLIEST_END]:
        return GOING
    return arrival_or_stall(settings, now, inside)


def has_escaped(t: float, e: list[float]) -> int:
    """Whether a state has diverged.

    One that costs nothing may grow in proportion to time, as the position of a cruising car does.
    """
    for i in range(N):
        if not abs(e[i]) < ESCAPE * WIDTHS[i] * (1.0 + DRIFTS[i] * t):
            return 1
    return 0


def note_motion(now: list[float], x: list[float], box: list[float], anchor: list[float]) -> int:
    """Bring `LAST_MOVED` up to date, and with it the `anchor`."""
    for i in range(N):
        if abs(x[i] - anchor[i]) > min(box[i], NOTICEABLE * WIDTHS[i]) / 4:
            now[LAST_MOVED] = now[RUN_TIME]
    if now[LAST_MOVED] == now[RUN_TIME]:
        for i in range(N):
            anchor[i] = x[i]
    return 0


def note_settling(
    now: list[float],
    inside: int,
    x: list[float],
    e: list[float],
    h: list[float],
    scale: list[float],
) -> int:
    """Bring `LAST_OUTSIDE`, `LAST_UNSETTLED` and `LAST_UNOBSTRUCTED` up to date."""
    t = now[RUN_TIME]
    far = 0
    for i in range(N):
        if abs(e[i]) > SETTLED_SHARE * scale[i]:
            far = 1
    unsettled = far or not inside
    held_back = 0
    if inside:
        goal = [0.0] * N
        halfway = [0.0] * N  # h may be the same as at the goal on an obstacle's far side
        h_goal = [0.0] * (K + 1)
        h_halfway = [0.0] * (K + 1)
        for i in range(N):
            halfway[i] = x[i] - e[i] / 2.0
        if levels(halfway, h_halfway):
            unsettled = 1
        target(x, goal)
        levels(goal, h_goal)
        for b in range(K):
            at_goal = h_goal[b] if isfinite(h_goal[b]) else 0.0
            if max(abs(h[b] - at_goal), abs(h_halfway[b] - at_goal)) > H_SHARE * at_goal:
                unsettled = 1
            if far and h[b] < H_SHARE * at_goal and at_goal > 0.0:
                held_back = 1
    else:
        now[LAST_OUTSIDE] = t
    if unsettled:
        now[LAST_UNSETTLED] = t + 1e-9 * TIME_CONSTANT  # after t, so that even no dwell is too much
    if not held_back:
        now[LAST_UNOBSTRUCTED] = t
    return 0


def arrival_or_stall(settings: list[float], now: list[float], inside: int) -> int:
    """A held loop must dwell at the goal, since its queued commands may yet carry it off.

    A stall is a rest that has lasted longer than the travel before it.
    """
    t = now[RUN_TIME]
    dwell = 0.0
    if settings[HOLD_PERIOD] > 0.0:
        dwell = TIME_CONSTANT + DWELL_COMMANDS * (settings[HOLD_PERIOD] + settings[COMMAND_DELAY])
    if inside and t - now[LAST_UNOBSTRUCTED] <= dwell:
        settled = t - now[LAST_UNSETTLED] >= dwell
        long_inside = t - now[LAST_OUTSIDE] >= dwell + LONGEST_SETTLING * TIME_CONSTANT
        return ARRIVED if settled or long_inside else GOING
    patience = STALL_AT_START * TIME_CONSTANT
    if now[LAST_MOVED] > 0.0:
        patience = now[LAST_MOVED] + STALL_AFTER * (TIME_CONSTANT + dwell)
    return STALLED if t - now[LAST_MOVED] > patience else GOING


def exhaustion(settings: list[float], now: list[float], counts: list[int]) -> int:
    """Count one more try of a step. The outcome is `GOING` unless the run cannot be followed on."""
    if now[GOAL_GAP] > 0.0:
        counts[WASTED_TRIES] += UNSAFE_WASTE if counts[HAS_CROSSED] else 1
    if counts[IS_HELD] and now[NEXT_STEP] < least_time_step(now):
        return DIVERGED  # the plant alone cannot be integrated
    if counts[TRIES_LEFT] == 0 or counts[WASTED_TRIES] > settings[IDLE_TRIES]:
        return CUT_OFF
    return GOING
