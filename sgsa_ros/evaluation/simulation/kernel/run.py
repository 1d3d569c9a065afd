"""One closed-loop run, under continuous feedback or with held, late and noisy commands."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sgsa_ros.evaluation.simulation.kernel.command import update_command
    from sgsa_ros.evaluation.simulation.kernel.disturb import update_disturbance
    from sgsa_ros.evaluation.simulation.kernel.fields import (
        BEST_DISTURBED_GAP,
        BEST_GAP,
        BOUNDLESS,
        CALM_FROM,
        CUT_OFF,
        DIVERGED,
        GOING,
        HELD_UNTIL,
        HOLD_PERIOD,
        IS_HELD,
        IS_RESUMED,
        JACOBIAN_AGE,
        LONGEST_STEP,
        NEVER,
        NEXT_PUSH,
        NEXT_STEP,
        OPENING_TIME,
        SIGNAL_PIECES,
        STEP_LIMIT,
        STEPS_ACCEPTED,
        TRACE_STRIDE,
        TRIES_LEFT,
    )
    from sgsa_ros.evaluation.simulation.kernel.generated import FASTEST, K, N, levels, offset
    from sgsa_ros.evaluation.simulation.kernel.observe import (
        in_forgiven_dip,
        longest_safe_step,
        measure,
        observe_barriers,
        observe_inputs,
        observe_progress,
    )
    from sgsa_ros.evaluation.simulation.kernel.step import FIRST_STEP, STALE_AGE, try_step
    from sgsa_ros.evaluation.simulation.kernel.termination import exhaustion, termination
    from sgsa_ros.evaluation.simulation.kernel.trace import record_sample, thin_if_full


def run(
    settings: list[float],
    now: list[float],
    counts: list[int],
    x: list[float],
    u: list[float],
    box: list[float],
    noise: list[float],
    queue: list[float],
    signal: list[float],
    trace: list[float],
    least_h: list[float],
    crossed: list[float],
    peaks: list[float],
) -> int:
    """Follow x until the run is over, and return the outcome.

    `arguments.py` describes the arguments, and `fields.py` the other lists. Each pass tries one
    step. After one that was accepted, the disturbances and the command are brought up to date, and
    the new state is observed.
    """
    e = [0.0] * N
    h = [0.0] * (K + 1)
    rates = [0.0] * (N + 1)
    size = [0.0] * N
    scale = [0.0] * (N + 1)
    error_bound = [0.0] * N
    jacobian = [0.0] * (N * N)
    anchor = [0.0] * N  # x, when it last moved noticeably
    floors = [0.0] * (K + 1)  # below which each h counts as crossed
    begin_run(settings, now, counts, x, anchor, floors)
    moved = 1
    for _ in range(counts[TRIES_LEFT]):
        counts[TRIES_LEFT] -= 1
        outcome = GOING
        if moved:
            update_disturbance(now, counts, signal, x, u)
            defined = update_command(settings, now, counts, noise, queue, x, u, rates)
            offset(x, e)
            if levels(x, h):
                defined = 0
            measure(now, e, box, size, scale)
            observe_progress(settings, now, counts)
            observe_barriers(counts, x, h, error_bound, floors, least_h, crossed)
            outcome = DIVERGED
            if defined:
                observe_inputs(u, peaks)
                outcome = termination(settings, now, x, e, h, scale, box, anchor)
            limit = longest_safe_step(x, e, h, rates, size, box)
            now[STEP_LIMIT] = min(limit, settings[LONGEST_STEP])
        if outcome == GOING:
            outcome = exhaustion(settings, now, counts)
        if outcome != GOING:
            record_sample(now, counts, x, u, trace)
            return outcome
        if moved and counts[STEPS_ACCEPTED] % counts[TRACE_STRIDE] == 0:
            record_sample(now, counts, x, u, trace)
            thin_if_full(counts, trace)
        fades = not in_forgiven_dip(h, crossed)
        moved = try_step(settings, now, counts, x, u, rates, scale, jacobian, error_bound, fades)
    return CUT_OFF


def begin_run(
    settings: list[float],
    now: list[float],
    counts: list[int],
    x: list[float],
    anchor: list[float],
    floors: list[float],
) -> int:
    """Set whatever does not start from zero."""
    now[NEXT_STEP] = FIRST_STEP / FASTEST
    now[HELD_UNTIL] = settings[OPENING_TIME]
    now[NEXT_PUSH] = 0.0 if counts[SIGNAL_PIECES] else NEVER
    now[CALM_FROM] = NEVER
    now[BEST_GAP] = BOUNDLESS
    now[BEST_DISTURBED_GAP] = BOUNDLESS
    counts[IS_HELD] = settings[HOLD_PERIOD] + settings[OPENING_TIME] > 0.0
    counts[JACOBIAN_AGE] = STALE_AGE
    counts[TRACE_STRIDE] = 1
    for i in range(N):
        anchor[i] = x[i]
    if settings[IS_RESUMED] > 0.0:
        levels(x, floors)
        for b in range(K):
            floors[b] = min(floors[b], 0.0)
    return 0
