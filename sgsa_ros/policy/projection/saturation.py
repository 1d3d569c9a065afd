"""The optimum under `saturation: tanh`, from the paper's KKT conditions for a general input cost.

    uⱼ = φⱼ(ūⱼ + Σᵢ λᵢ aᵢⱼ / Rⱼⱼ),    λᵢ ≥ 0,    aᵢ·u + bᵢ ≥ 0,    λᵢ (aᵢ·u + bᵢ) = 0

Here i counts the k barriers, and λᵢ is a multiplier. φⱼ(v) = centre + radius·tanh(offset + gain·v)
is input j's `TanhSaturation`, or φⱼ(v) = v if it has none. `argument` holds each v.

The dual function is concave in λ, and its slope along λᵢ is minus barrier i's slack. Each round
maximises it along each λᵢ in turn, which is exact for one active barrier. It then maximises along
the whole round's change in λ, which shortens the zigzag between coupled barriers.
"""

from math import tanh

from sgsa_ros.policy.projection.active_set import dot
from sgsa_ros.policy.projection.checked import size_of

# A line search ends at a slack of this share of its terms, and starts only at ten times that. Both
# are well inside `ACCURACY`, so the projection that follows has next to nothing to correct.
STATIONARY = 1e-13

# `curves` is a matrix with a row for each input, and these columns.
CURVE_CENTRE = 0
CURVE_RADIUS = 1  # it is 0 for an input that has no tanh
CURVE_OFFSET = 2
CURVE_GAIN = 3
CURVE_INVERSE_WEIGHT = 4  # 1/Rⱼⱼ
CURVE_COLUMNS = 5


def saturate(
    m: int,
    k: int,
    reach: float,
    curves: list[float],
    a: list[float],
    b: list[float],
    u: list[float],
    active: list[int],
) -> int:
    """Take u, (m,), from ū to the optimum. Return 1 if the barriers cannot all be met, or else 0.

    `a` is (k, m), `b` is (k,), and `active`, (k,), gets whether each λᵢ > 0.

    An input with no tanh is taken to be at most `reach`. So a barrier whose a is only rounding
    noise counts as one that cannot be met, and is left to the projection and its `drop_noise`.
    """
    argument = [0.0] * m
    multipliers = [0.0] * k
    direction = [0.0] * k
    before = [0.0] * k
    failed = 0
    for j in range(m):
        argument[j] = u[j]
        u[j] = saturated_input(curves, j, argument[j])
    for _round in range(60):  # the cap bounds the time of a step; stopping early costs no safety
        searches = 0
        for i in range(k):
            before[i] = multipliers[i]
            direction[i] = 0.0
        for i in range(k):
            slack = b[i] + dot(m, a, i, u, 0)
            residual = abs(slack) if multipliers[i] > 0.0 else -slack
            if failed == 0 and residual > 10.0 * STATIONARY * size_of(m, a, b, i, u):
                direction[i] = 1.0 if slack < 0.0 else -1.0
                failed = ascend_dual(m, k, reach, curves, a, b, direction, multipliers, argument, u)
                direction[i] = 0.0
                searches += 1
        if searches > 1 and failed == 0:
            for i in range(k):
                direction[i] = multipliers[i] - before[i]
            failed = ascend_dual(m, k, reach, curves, a, b, direction, multipliers, argument, u)
        if searches == 0 or failed:
            break
    for i in range(k):
        active[i] = multipliers[i] > 0.0
    return failed


def saturated_input(curves: list[float], j: int, argument: float) -> float:
    """φⱼ(argument)."""
    at = CURVE_COLUMNS * j
    if curves[at + CURVE_RADIUS] == 0.0:
        return argument
    inner = curves[at + CURVE_OFFSET] + curves[at + CURVE_GAIN] * argument
    return curves[at + CURVE_CENTRE] + curves[at + CURVE_RADIUS] * tanh(inner)


def ascend_dual(
    m: int,
    k: int,
    reach: float,
    curves: list[float],
    a: list[float],
    b: list[float],
    direction: list[float],
    multipliers: list[float],
    argument: list[float],
    u: list[float],
) -> int:
    """Maximise the dual function along `direction`, and update λ, `argument` and u.

    At the maximum, either some λᵢ is 0, or the combined constraint Σ directionᵢ (aᵢ·u + bᵢ) is 0.
    Return 1, and change nothing, if neither can happen.
    """
    combined_a = [0.0] * m
    combined_b = [0.0]
    longest = 1e300  # the step at which the first multiplier reaches zero
    for i in range(k):
        combined_b[0] += direction[i] * b[i]
        for j in range(m):
            combined_a[j] += direction[i] * a[i * m + j]
        if direction[i] < 0.0:
            longest = min(longest, -multipliers[i] / direction[i])
    best_slack = combined_b[0]  # over all inputs
    for j in range(m):
        at = CURVE_COLUMNS * j
        radius = curves[at + CURVE_RADIUS] if curves[at + CURVE_RADIUS] > 0.0 else reach
        best_slack += combined_a[j] * curves[at + CURVE_CENTRE] + abs(combined_a[j]) * radius
    if longest == 1e300 and not best_slack > 0.0:
        return 1
    length = dual_step_length(m, curves, combined_a, combined_b, longest, argument, u)
    for j in range(m):
        argument[j] += length * combined_a[j] * curves[CURVE_COLUMNS * j + CURVE_INVERSE_WEIGHT]
    for i in range(k):
        reaches_zero = direction[i] < 0.0 and length >= -multipliers[i] / direction[i]
        multipliers[i] = 0.0 if reaches_zero else multipliers[i] + length * direction[i]
    return 0


def dual_step_length(
    m: int,
    curves: list[float],
    a: list[float],
    b: list[float],
    longest: float,
    argument: list[float],
    u: list[float],
) -> float:
    """The length, up to `longest`, at which the one constraint has a·u + b = 0. It also sets u.

    The slack rises with the length. Newton's method is kept within a bracket [low, high] of the
    root, and bisects wherever it would leave it.
    """
    length = low = quickest = 0.0
    high = 1e300
    for j in range(m):
        at = CURVE_COLUMNS * j
        rate = abs(a[j]) * curves[at + CURVE_GAIN] * curves[at + CURVE_INVERSE_WEIGHT]
        quickest = max(quickest, rate)
    # At first, a step moves no tanh's argument by more than 1. From a flat end of the curve, a full
    # Newton step would leap to the other end. The bound then grows, so a far root is soon reached.
    step_bound = 1.0 / (quickest + 1e-290)
    for attempt in range(100):  # bisection alone gains a double's 53 bits well within this
        slope = 1e-300
        for j in range(m):
            at = CURVE_COLUMNS * j
            radius = curves[at + CURVE_RADIUS]
            inverse_weight = curves[at + CURVE_INVERSE_WEIGHT]
            u[j] = saturated_input(curves, j, argument[j] + length * a[j] * inverse_weight)
            derivative = 1.0  # of φⱼ
            if radius > 0.0:
                t = (u[j] - curves[at + CURVE_CENTRE]) / radius
                derivative = max(1.0 - t * t, 0.0) * radius * curves[at + CURVE_GAIN]
            slope += derivative * a[j] * a[j] * inverse_weight
        slack = b[0] + dot(m, a, 0, u, 0)
        if slack < 0.0:
            low = length
        else:
            high = length
        met = abs(slack) <= STATIONARY * size_of(m, a, b, 0, u)
        if met or low >= longest or high - low <= 1e-15 * low or attempt == 99:
            break
        length = min(length + min(-slack / slope, step_bound), longest)
        step_bound *= 3.0
        if not low < length < high:
            length = (low + high) / 2.0
    return length
