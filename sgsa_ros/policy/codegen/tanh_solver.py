"""The paper's KKT conditions under `saturation`:  uⱼ = φⱼ(ūⱼ + Σᵢ λᵢ aᵢⱼ / Rⱼⱼ),  with λ ≥ 0.

The dual function is concave in λ, and its slope along λᵢ is minus row i's slack. It is climbed
along each λᵢ in turn, which is exact for one active row, and then along the way that a round took.
The law goes on to check every row, so safety does not rest on this. It also becomes C.

`curves` has five numbers for each input: its tanh's centre, radius, offset and gain, and 1/Rⱼⱼ.
The radius is 0 where φ(ū) = ū.
"""

from math import tanh

from sgsa_ros.policy.codegen.refinement import size_of
from sgsa_ros.policy.codegen.solver import dot

STATIONARY = 1e-13  # of a slack, relative to the size of its terms


def saturate(
    m: int,
    k: int,
    curves: list[float],
    a: list[float],
    b: list[float],
    u: list[float],
    active: list[int],
) -> int:
    """Take u from ū to the optimum under the k barriers; return 1 if they cannot all be met."""
    free = [0.0] * m
    multipliers = [0.0] * k
    way = [0.0] * k
    before = [0.0] * k
    failed = 0
    for j in range(m):
        free[j] = u[j]
        u[j] = bend(curves, j, free[j])
    for _round in range(60):
        climbs = 0
        for i in range(k):
            before[i] = multipliers[i]
            way[i] = 0.0
        for i in range(k):
            slack = b[i] + dot(m, a, i, u, 0)
            gap = abs(slack) if multipliers[i] > 0.0 else -slack
            if failed == 0 and gap > 10.0 * STATIONARY * size_of(m, a, b, i, u):
                way[i] = 1.0 if slack < 0.0 else -1.0
                failed = climb(m, k, curves, a, b, way, multipliers, free, u)
                way[i] = 0.0
                climbs += 1
        if climbs > 1 and failed == 0:
            for i in range(k):
                way[i] = multipliers[i] - before[i]
            failed = climb(m, k, curves, a, b, way, multipliers, free, u)
        if climbs == 0 or failed:
            break
    for i in range(k):
        active[i] = multipliers[i] > 0.0
    return failed


def bend(curves: list[float], j: int, free: float) -> float:
    """φⱼ."""
    if curves[5 * j + 1] == 0.0:
        return free
    return curves[5 * j] + curves[5 * j + 1] * tanh(curves[5 * j + 2] + curves[5 * j + 3] * free)


def climb(
    m: int,
    k: int,
    curves: list[float],
    a: list[float],
    b: list[float],
    way: list[float],
    multipliers: list[float],
    free: list[float],
    u: list[float],
) -> int:
    """Move λ along `way` until that sum of the rows is met; return 1 if no input can meet it."""
    row = [0.0] * m
    level = [0.0]
    most = 1e300
    for i in range(k):
        level[0] += way[i] * b[i]
        for j in range(m):
            row[j] += way[i] * a[i * m + j]
        if way[i] < 0.0:
            most = min(most, -multipliers[i] / way[i])
    best = level[0]
    for j in range(m):
        reach = curves[5 * j + 1] if curves[5 * j + 1] > 0.0 else 1e150
        best += row[j] * curves[5 * j] + abs(row[j]) * reach
    if most == 1e300 and not best > 0.0:
        return 1
    length = root(m, curves, row, level, most, free, u)
    for j in range(m):
        free[j] += length * row[j] * curves[5 * j + 4]
    for i in range(k):
        spent = way[i] < 0.0 and length >= -multipliers[i] / way[i]
        multipliers[i] = 0.0 if spent else multipliers[i] + length * way[i]
    return 0


def root(
    m: int,
    curves: list[float],
    row: list[float],
    level: list[float],
    most: float,
    free: list[float],
    u: list[float],
) -> float:
    """The length, up to `most`, at which row·u + level is 0, by Newton's method in a bracket."""
    length = low = quickest = 0.0
    high = 1e300
    for j in range(m):
        quickest = max(quickest, abs(row[j]) * curves[5 * j + 3] * curves[5 * j + 4])
    span = 1.0 / (quickest + 1e-290)  # a longer step could leap across a tanh
    for attempt in range(100):
        slope = 1e-300
        for j in range(m):
            u[j] = bend(curves, j, free[j] + length * row[j] * curves[5 * j + 4])
            rise = 1.0
            if curves[5 * j + 1] > 0.0:
                t = (u[j] - curves[5 * j]) / curves[5 * j + 1]
                rise = max(1.0 - t * t, 0.0) * curves[5 * j + 1] * curves[5 * j + 3]
            slope += rise * row[j] * row[j] * curves[5 * j + 4]
        slack = level[0] + dot(m, row, 0, u, 0)
        low = length if slack < 0.0 else low
        high = high if slack < 0.0 else length
        met = abs(slack) <= STATIONARY * size_of(m, row, level, 0, u)
        if met or low >= most or high - low <= 1e-15 * low or attempt == 99:
            break
        length = min(length + min(-slack / slope, span), most)
        span *= 3.0
        if not low < length < high:
            length = (low + high) / 2.0
    return length
