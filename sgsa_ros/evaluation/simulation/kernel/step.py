"""The length of each step, whether it is accepted, and the error that the state may have."""

from math import exp, isfinite, pow
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sgsa_ros.evaluation.simulation.kernel.fields import (
        BOUNDLESS,
        CALM_FROM,
        HAS_CHATTERED,
        HELD_UNTIL,
        HOLD_PERIOD,
        IS_HELD,
        IS_RESUMED,
        JACOBIAN_AGE,
        NEVER,
        NEXT_PUSH,
        NEXT_STEP,
        RUN_COST,
        RUN_DURATION,
        RUN_TIME,
        STEP_LIMIT,
        STEP_TOLERANCE,
        STEPS_ACCEPTED,
        STEPS_REJECTED,
        WAS_INFEASIBLE,
    )
    from sgsa_ros.evaluation.simulation.kernel.generated import (
        DISCOUNT,
        FADING,
        FASTEST,
        PERIOD,
        TIME_CONSTANT,
        D,
        M,
        N,
    )
    from sgsa_ros.evaluation.simulation.kernel.rosenbrock import differentiate, rosenbrock_step

# All but the last of these are tuned. The counts trade wasted explicit steps against the price of
# a Jacobian, and time against the risk of calling a merely rough loop a chattering one.
STIFF_AFTER = 12  # rejected steps, after which the Jacobian is used
CHATTERS_AFTER = 1000  # rejected steps, after which the loop is taken to chatter
STALE_AGE = 10  # accepted steps, after which the Jacobian is computed again
FIRST_STEP = 0.01  # of the quickest time constant
LONGEST_HELD_STEP = 0.1  # likewise; a held input gives the error estimate little to see
FORCED_STEPS = 8  # in a period: a chattering run takes steps this short whatever their error
TRUST = 10.0  # times its largest recent error of one step: how far the state may be off
FORGOTTEN = 36.0  # time constants of the discount, after which its factor is below rounding

# The usual control of the length of a step: in proportion to the cube root of the error's ratio to
# the tolerance, with a factor of safety, and within bounds.
STEP_SAFETY = 0.85
LEAST_GROWTH = 0.2
MOST_GROWTH = 4.0


def try_step(
    settings: list[float],
    now: list[float],
    counts: list[int],
    x: list[float],
    u: list[float],
    rates: list[float],
    scale: list[float],
    jacobian: list[float],
    error_bound: list[float],
    fades: int,
) -> int:
    """Try one step, and return whether it was accepted. Old error is forgotten if it `fades`."""
    change = [0.0] * (N + 1)
    error = [0.0] * (N + 1)
    hold_if_chattering(now, counts)
    t = now[RUN_TIME]
    stop = next_event(settings, now, counts)
    span = min(min(now[NEXT_STEP], stop - t), now[STEP_LIMIT])
    if counts[IS_HELD]:
        span = min(span, LONGEST_HELD_STEP / FASTEST)
    excess = BOUNDLESS
    if not integrate_step(counts, span, x, u, rates, scale, jacobian, change, error):
        excess = error_over_tolerance(settings, now, rates, change, error, scale)
    growth = min(max(STEP_SAFETY * pow(excess, -1.0 / 3.0), LEAST_GROWTH), MOST_GROWTH)
    # A good step that an event cut short is no reason to shorten the next.
    now[NEXT_STEP] = max(span * growth, now[NEXT_STEP] if growth >= 1.0 else 0.0)
    chatters = counts[IS_HELD] and counts[STEPS_REJECTED] > CHATTERS_AFTER
    forced = chatters and span <= PERIOD / FORCED_STEPS and excess < BOUNDLESS
    if excess > 1.0 and not forced:
        counts[STEPS_REJECTED] += 1
        if counts[JACOBIAN_AGE] > 0:
            counts[JACOBIAN_AGE] = STALE_AGE
        return 0

    update_error_bound(settings, counts, span, excess, fades, error, scale, error_bound)
    for i in range(N):
        x[i] += change[i]
    now[RUN_COST] += exp(-DISCOUNT * t) * change[N]
    now[RUN_TIME] = stop if span == stop - t else t + span  # an event is met exactly
    if forced:
        now[NEXT_STEP] = max(now[NEXT_STEP], PERIOD / FORCED_STEPS)
    if excess > 1.0:
        counts[HAS_CHATTERED] = 1
    counts[STEPS_ACCEPTED] += 1
    counts[JACOBIAN_AGE] += 1
    return 1


def least_time_step(now: list[float]) -> float:
    """A shorter step is within some thousands of roundings of the time itself."""
    return 1e-12 * (now[RUN_TIME] + PERIOD)


def hold_if_chattering(now: list[float], counts: list[int]) -> int:
    """Where continuous feedback cannot be followed, hold u for a period as the controller would."""
    shortest = PERIOD if counts[STEPS_REJECTED] > CHATTERS_AFTER else least_time_step(now)
    if not counts[IS_HELD] and now[NEXT_STEP] < shortest:
        counts[IS_HELD] = 1
        counts[HAS_CHATTERED] = 1
        counts[JACOBIAN_AGE] = STALE_AGE
        now[HELD_UNTIL] = now[RUN_TIME] + PERIOD
        now[NEXT_STEP] = PERIOD
    return 0


def next_event(settings: list[float], now: list[float], counts: list[int]) -> float:
    """The time that no step may pass, since u or w may jump then, or the run ends."""
    stop = now[HELD_UNTIL] if counts[IS_HELD] else NEVER
    if settings[RUN_DURATION] > 0.0:
        stop = min(stop, settings[RUN_DURATION])
    if now[NEXT_PUSH] > now[RUN_TIME]:
        stop = min(stop, now[NEXT_PUSH])
    if now[CALM_FROM] > now[RUN_TIME]:
        stop = min(stop, now[CALM_FROM])
    return stop


def integrate_step(
    counts: list[int],
    span: float,
    x: list[float],
    u: list[float],
    rates: list[float],
    scale: list[float],
    jacobian: list[float],
    change: list[float],
    error: list[float],
) -> int:
    """Set the `change` of x and the cost over `span`, and its `error`. Returns 1 if undefined."""
    stage_u = [0.0] * (M + D)  # the law overwrites it at each stage, unless it is held
    for j in range(M + D):
        stage_u[j] = u[j]
    held = counts[IS_HELD]
    stiff = counts[STEPS_REJECTED] > STIFF_AFTER
    if stiff and counts[JACOBIAN_AGE] >= STALE_AGE:
        differentiate(held, x, stage_u, rates, scale, jacobian)
        counts[JACOBIAN_AGE] = 0
    return rosenbrock_step(held, stiff, span, x, stage_u, rates, jacobian, change, error)


def error_over_tolerance(
    settings: list[float],
    now: list[float],
    rates: list[float],
    change: list[float],
    error: list[float],
    scale: list[float],
) -> float:
    """The largest such ratio over x and the cost, whose `scale` is brought up to date first.

    A cost that the discount has wiped out is left out, since it would keep steps short for ever.
    """
    cost_size = abs(now[RUN_COST]) + abs(change[N]) + 0.01 * TIME_CONSTANT * abs(rates[N])
    scale[N] = max(scale[N], cost_size)
    entries = N + 1 if DISCOUNT * now[RUN_TIME] < FORGOTTEN else N
    excess = 1e-10  # not zero, which has no negative power
    for i in range(entries):
        allowed = settings[STEP_TOLERANCE] * (scale[i] + abs(change[i])) + 1e-300
        ratio = abs(error[i]) / allowed
        excess = max(excess, ratio if isfinite(ratio + change[i]) else BOUNDLESS)
    return excess


def update_error_bound(
    settings: list[float],
    counts: list[int],
    span: float,
    excess: float,
    fades: int,
    error: list[float],
    scale: list[float],
    error_bound: list[float],
) -> int:
    """Let the bound fade as the barriers make up for old errors, and add this step's.

    The error of a forced step is not added: it may be large enough to excuse a true crossing.
    A resumed run that has met every constraint may rest on a barrier for ever. Its steps then grow
    to the limit of stability, where the estimate is too low, so the tolerance stands in for it.
    """
    fading = exp(-FADING * span) if fades else 1.0
    faultless = not counts[WAS_INFEASIBLE] and not counts[HAS_CHATTERED]
    may_rest = settings[IS_RESUMED] > 0.0 and settings[HOLD_PERIOD] == 0.0 and faultless
    for i in range(N):
        error_bound[i] *= fading
        if excess <= 1.0:
            error_bound[i] = max(error_bound[i], TRUST * abs(error[i]))
        if may_rest:
            error_bound[i] = max(error_bound[i], TRUST * settings[STEP_TOLERANCE] * scale[i])
    return 0
