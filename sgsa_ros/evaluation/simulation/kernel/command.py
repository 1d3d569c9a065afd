"""The input that acts on the plant: the law's own, or a command that is held, late and noisy."""

from math import cos, fmod, log, sqrt
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sgsa_ros.evaluation.simulation.kernel.fields import (
        COMMAND_DELAY,
        COMMANDS_APPLIED,
        COMMANDS_SENT,
        HELD_UNTIL,
        HOLD_PERIOD,
        IS_HELD,
        NEXT_STEP,
        NOISE_SEED,
        QUEUE_SLOTS,
        RUN_TIME,
        WAS_INFEASIBLE,
    )
    from sgsa_ros.evaluation.simulation.kernel.generated import (
        LAW_INFEASIBLE,
        LAW_UNDEFINED,
        PERIOD,
        D,
        M,
        N,
    )
    from sgsa_ros.evaluation.simulation.kernel.rosenbrock import closed_loop

# The generator of Park and Miller. Its products are below 2⁵³, so C and Python agree exactly.
NOISE_MULTIPLIER = 48271.0
NOISE_MODULUS = 2147483647.0
FULL_TURN = 6.283185307179586
TICK_ROUNDING = 1e-9  # of a period: a time that is rounded to just before a tick still meets it


def update_command(
    settings: list[float],
    now: list[float],
    counts: list[int],
    noise: list[float],
    queue: list[float],
    x: list[float],
    u: list[float],
    rates: list[float],
) -> int:
    """Set u and `rates` for the present time. Returns whether the law and the plant are defined."""
    status = 0
    if settings[HOLD_PERIOD] > 0.0:
        status = tick_controller(settings, now, counts, noise, queue, x, u)
    elif counts[IS_HELD] and now[RUN_TIME] >= now[HELD_UNTIL]:  # an opening or a chatter is over
        counts[IS_HELD] = 0
        now[NEXT_STEP] = PERIOD
    held = counts[IS_HELD]
    status = max(status, closed_loop(held, x, u, rates))
    if status % 2 == LAW_INFEASIBLE:
        counts[WAS_INFEASIBLE] = 1
    return status != LAW_UNDEFINED


def tick_controller(
    settings: list[float],
    now: list[float],
    counts: list[int],
    noise: list[float],
    queue: list[float],
    x: list[float],
    u: list[float],
) -> int:
    """Queue a command if one is due, and apply one whose delay is over. Returns the law's status.

    Command j is computed at j·period, and acts from j·period + delay.
    """
    t = now[RUN_TIME]
    period = settings[HOLD_PERIOD]
    delay = settings[COMMAND_DELAY]
    status = 0
    if t >= (counts[COMMANDS_SENT] - TICK_ROUNDING) * period:
        slot = counts[COMMANDS_SENT] % counts[QUEUE_SLOTS]
        status = queue_command(now, x, noise, queue, slot)
        counts[COMMANDS_SENT] += 1
    if t >= (counts[COMMANDS_APPLIED] - TICK_ROUNDING) * period + delay:
        slot = counts[COMMANDS_APPLIED] % counts[QUEUE_SLOTS]
        for j in range(M):
            u[j] = queue[slot * M + j]
        counts[COMMANDS_APPLIED] += 1
    now[HELD_UNTIL] = min(counts[COMMANDS_SENT] * period, counts[COMMANDS_APPLIED] * period + delay)
    return status


def queue_command(
    now: list[float], x: list[float], noise: list[float], queue: list[float], slot: int
) -> int:
    """Queue the law's input for x plus Gaussian noise (Box–Muller). Returns the law's status."""
    measured = [0.0] * N
    u = [0.0] * (M + D)
    rates = [0.0] * (N + 1)
    for i in range(N):
        measured[i] = x[i]
        if noise[i] > 0.0:
            first = fmod(NOISE_MULTIPLIER * now[NOISE_SEED], NOISE_MODULUS)
            second = fmod(NOISE_MULTIPLIER * first, NOISE_MODULUS)
            now[NOISE_SEED] = second
            radius = sqrt(-2.0 * log(first / NOISE_MODULUS))
            measured[i] += noise[i] * radius * cos(FULL_TURN * second / NOISE_MODULUS)
    status = closed_loop(0, measured, u, rates)
    for j in range(M):
        queue[slot * M + j] = u[j]
    return status
