"""One closed-loop run, under continuous feedback or with held, late and noisy commands."""

from math import cos, exp, fmod, isfinite, log, pow, sqrt
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sgsa_ros.evaluation.simulation.kernel.disturb import ADVERSARIAL, oppose, play
    from sgsa_ros.evaluation.simulation.kernel.generated import (
        DISCOUNT,
        FADING,
        FASTEST,
        PERIOD,
        PROGRESS,
        STOPS,
        TIME_CONSTANT,
        WATCHED,
        D,
        K,
        M,
        N,
        levels,
        offset,
    )
    from sgsa_ros.evaluation.simulation.kernel.step import attempt, differentiate, slope
    from sgsa_ros.evaluation.simulation.kernel.watch import (
        ARRIVED,
        CUT_OFF,
        DIVERGED,
        ENDED,
        GOING,
        ROWS,
        STALLED,
        clearance,
        fate,
        in_forgiven_dip,
        inherit_dips,
        longest,
        measure,
        record,
        thin,
    )

STIFF = 12  # failed steps, after which the Jacobian is used
ROUGH = 1000  # failed steps, after which the loop is taken to chatter
TRUST = 10.0  # how far the state may be off, in its largest recent errors of one step
FORGOTTEN = 36.0  # time constants of the discount, after which its factor is below rounding


def still_costs(t: float) -> int:
    """Whether the cost's error should limit the step. It would keep steps short for ever."""
    return DISCOUNT * t < FORGOTTEN


def doubt_at_rest(tolerance: float, scale: list[float], doubt: list[float]) -> int:
    """Let the state be off by its tolerance, in a resumed run that has met every constraint.

    Such a run may rest on a barrier for ever. Its steps then grow to the limit of stability, where
    the estimate of their error is too low.
    """
    for i in range(N):
        doubt[i] = max(doubt[i], TRUST * tolerance * scale[i])
    return 0


def command(
    x: list[float], noise: list[float], seed: list[float], queue: list[float], slot: int
) -> int:
    """Queue the law's input for x plus Gaussian noise (Park–Miller, Box–Muller)."""
    seen = [0.0] * N
    u = [0.0] * (M + D)
    rates = [0.0] * (N + 1)
    for i in range(N):
        seen[i] = x[i]
        if noise[i] > 0.0:
            first = fmod(48271.0 * seed[0], 2147483647.0)
            seed[0] = fmod(48271.0 * first, 2147483647.0)
            size = sqrt(-2.0 * log(first / 2147483647.0))
            seen[i] += noise[i] * size * cos(6.283185307179586 * seed[0] / 2147483647.0)
    status = slope(0, seen, u, rates)
    for j in range(M):
        queue[slot * M + j] = u[j]
    return status


def run(
    budget: int,
    slots: int,
    pieces: int,
    loop: list[float],
    x: list[float],
    u: list[float],
    box: list[float],
    noise: list[float],
    seed: list[float],
    queue: list[float],
    signal: list[float],
    trace: list[float],
    least_h: list[float],
    crossed: list[float],
    peaks: list[float],
    tally: list[float],
) -> int:
    """Follow x for at most `budget` tries of a step, and return the outcome.

    With a period, each command waits its delay in `queue`, and `u` acts until the first is due.
    With none, feedback is continuous; where that chatters, commands are held as the controller
    would hold them, and `u` acts until `opening`. A run is also cut off after `idle` tries in which
    it came no nearer to the goal, or a quarter of that once it has crossed a barrier. `peaks` gets
    each input's least and greatest value. `tally` gets the number of rows in the trace, whether any
    step was infeasible, and whether the run chattered. Until `earliest`, it neither settles nor
    stalls. A run that is `resumed` is forgiven the dip in h with which it starts.

    The disturbances follow `signal`, which has so many `pieces`, or else are `ADVERSARIAL`. With no
    `duration` they stop when the run has long come no nearer, at the time that ends `tally`.
    """
    tolerance, period, delay, duration, opening, idle, earliest, resumed, longest_step = loop
    dwell = TIME_CONSTANT + 4.0 * (period + delay) if period > 0.0 else 0.0
    e = [0.0] * N
    anchor = [0.0] * N
    doubt = [0.0] * N
    size = [0.0] * N
    scale = [0.0] * (N + 1)
    rates = [0.0] * (N + 1)
    change = [0.0] * (N + 1)
    error = [0.0] * (N + 1)
    scratch = [0.0] * (M + D)
    h = [0.0] * (K + 1)
    floors = [0.0] * (K + 1)
    J = [0.0] * (N * N)
    last = [0.0] * 4
    t = cost = limit = gap = 0.0
    until = opening
    nearest = closest = 1e100
    turn = 0.0 if pieces else 1e300  # when the disturbances may next change
    calm = 1e300
    played = 0
    wasted = unsafe = 0
    dt = 0.01 / FASTEST
    sent = acted = steps = failures = rows = 0
    held = period + opening > 0.0
    moved = every = 1
    age = 10  # of J, in steps
    for i in range(N):
        anchor[i] = x[i]
    if resumed > 0.0:
        inherit_dips(x, floors)
    for left in range(budget, 0, -1):
        outcome = GOING
        if moved:
            status = 0
            if t >= calm:
                for j in range(D):
                    u[M + j] = 0.0
                turn = 1e300
            elif t >= turn:
                turn = t + (
                    oppose(x, u) if pieces == ADVERSARIAL else play(signal, played % pieces, u)
                )
                played += 1
            for j in range(D):
                scratch[M + j] = u[M + j]
            if period > 0.0:
                if t >= (sent - 1e-9) * period:
                    status = command(x, noise, seed, queue, sent % slots)
                    sent += 1
                if t >= (acted - 1e-9) * period + delay:
                    for j in range(M):
                        u[j] = queue[acted % slots * M + j]
                    acted += 1
                until = min(sent * period, acted * period + delay)
            elif held and t >= until:
                held = False
                dt = PERIOD
            status = max(status, slope(held, x, u, rates))
            tally[1] = max(tally[1], status % 2)
            offset(x, e)
            if levels(x, h):
                status = 8
            gap = measure(e, size, scale, box)
            if pieces and duration == 0.0 and t < calm and gap < PROGRESS * closest:
                closest = gap
                calm = t + WATCHED
                earliest = max(earliest, calm)
                tally[3] = calm
            if pieces and t < calm:
                last[0] = t  # a rest against a disturbance is no stall
            if duration > 0.0 or t < earliest or gap < PROGRESS * nearest:
                nearest = gap
                wasted = 0
            for b in range(K):
                least_h[b] = min(least_h[b], h[b])
                if h[b] < 0.0 and not crossed[b]:
                    at_best = clearance(x, doubt, b)
                    if not at_best >= floors[b]:
                        crossed[b] = 1.0
                        unsafe = 1
            for j in range(M * (status != 8)):
                peaks[j] = min(peaks[j], u[j])
                peaks[M + j] = max(peaks[M + j], u[j])
            outcome = DIVERGED if status == 8 else fate(t, dwell, x, e, h, scale, box, anchor, last)
            if duration > 0.0 and outcome != DIVERGED and not (STOPS and outcome == ARRIVED):
                outcome = ENDED if t >= duration else GOING
            if t < earliest and (outcome == STALLED or (outcome == ARRIVED and not STOPS)):
                outcome = GOING
            limit = min(longest(x, e, h, rates, size, box), longest_step)
        least = 1e-12 * (t + PERIOD)
        wasted += (gap > 0.0) * (4 if unsafe else 1)
        if outcome == GOING and held and dt < least:
            outcome = DIVERGED
        if outcome == GOING and (left == 1 or wasted > idle):
            outcome = CUT_OFF
        if outcome != GOING or (moved and steps % every == 0):
            record(rows, t, cost, x, u, trace)
            rows += 1
            tally[0] = rows
            if outcome != GOING:
                return outcome
            if rows == ROWS:
                rows = thin(trace)
                every *= 2

        if not held and dt < (PERIOD if failures > ROUGH else least):
            held = True
            until = t + PERIOD
            dt = PERIOD
            age = 10
            tally[2] = 1.0
        stop = until if held else 1e300
        stop = min(stop, duration) if duration > 0.0 else stop
        stop = min(stop, min(turn if turn > t else 1e300, calm if calm > t else 1e300))
        span = min(min(dt, stop - t), min(limit, 0.1 / FASTEST) if held else limit)
        stiff = failures > STIFF
        if stiff and age >= 10:
            differentiate(held, x, u if held else scratch, rates, scale, J)
            age = 0
        excess = 1e100  # the error, over the tolerance
        if not attempt(held, stiff, span, x, u if held else scratch, rates, J, change, error):
            scale[N] = max(
                scale[N], abs(cost) + abs(change[N]) + 0.01 * TIME_CONSTANT * abs(rates[N])
            )
            excess = 1e-10
            for i in range(N + still_costs(t)):
                share = abs(error[i]) / (tolerance * (scale[i] + abs(change[i])) + 1e-300)
                excess = max(excess, share if isfinite(share + change[i]) else 1e100)
        forced = held and failures > ROUGH and span <= PERIOD / 8 and excess < 1e100
        moved = excess <= 1.0 or forced
        factor = min(max(0.85 * pow(excess, -1.0 / 3.0), 0.2), 4.0)
        dt = max(span * factor, dt if factor >= 1.0 else 0.0)
        if moved:
            fading = 1.0 if in_forgiven_dip(h, crossed) else exp(-FADING * span)
            for i in range(N):
                x[i] += change[i]
                doubt[i] *= fading
                doubt[i] = max(doubt[i], TRUST * abs(error[i]) if excess <= 1.0 else 0.0)
            if resumed > 0.0 and period == 0.0 and tally[1] + tally[2] == 0.0:
                doubt_at_rest(tolerance, scale, doubt)
            cost += exp(-DISCOUNT * t) * change[N]
            t = stop if span == stop - t else t + span
            dt = max(dt, PERIOD / 8 if forced else 0.0)
            tally[2] = max(tally[2], excess > 1.0)
            steps += 1
            age += 1
        else:
            failures += 1
            age = min(10 * age, 10)  # capped, or many failures would overflow C's int
    return CUT_OFF
