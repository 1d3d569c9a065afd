"""The shortest step d with  rowₖ·d + slackₖ ≥ 0  for every k, for two or more active rows.

This is Goldfarb and Idnani's dual active-set method with a unit Hessian. `translate.py` turns
these same functions into the exported C, so they keep to its subset of Python: flat lists whose
sizes depend on `m` (inputs) and `k` (rows) alone, `range` loops, and no calls but math.
"""

from math import sqrt

TOLERANCE = 1e-12  # of a slack, relative to the size of the inputs
DEPENDENT = 1e-14  # the squared sine below which a row lies in the span of others
REACH = 1e7  # a step longer than this many typical inputs counts as impossible


def solve(
    m: int,
    k: int,
    soft: int,
    scale: float,
    give: list[float],
    rows: list[float],
    slack: list[float],
    d: list[float],
    active: list[int],
) -> int:
    """Return 0, or 1 when the first `soft` rows had to give way. The other rows always hold.

    Rows are scaled to unit length, so a violation is a distance. The largest violation, over its
    row's `give`, is made least; the rows that force it are settled, and the rest go likewise.
    """
    failed = normalise(m, k, soft, scale, rows, slack)
    asked = [0.0] * k
    settled = [0] * k
    forcing = [0] * k
    weight = [0.0] * k
    for i in range(k):
        asked[i] = slack[i]
    conflict = 0
    for _attempt in range(4 * k + 8):
        gap = project(m, k, scale, rows, slack, d, weight)
        if gap > 0.0:
            conflict = relax(k, soft, gap, give, weight, settled, forcing, slack)
            for i in range(soft):
                if slack[i] - asked[i] > 100.0 * TOLERANCE * scale:
                    failed = 1
        elif 0 < conflict <= m:  # more rows than m would have pinned d to a point
            conflict = 0
            for i in range(soft):
                settled[i] += forcing[i]
                forcing[i] = 0
                if settled[i] == 0:
                    slack[i] = asked[i]
        else:
            for i in range(soft):
                met = asked[i] + dot(m, rows, i, d, 0) >= -100.0 * TOLERANCE * scale
                active[i] = weight[i] > 0.0 or not met
            return failed + (gap < 0.0 and failed == 0)
    return 1


def dot(m: int, left: list[float], i: int, right: list[float], j: int) -> float:
    """Row i of `left` times row j of `right`."""
    total = 0.0
    for c in range(m):
        total += left[i * m + c] * right[j * m + c]
    return total


def normalise(
    m: int, k: int, soft: int, scale: float, rows: list[float], slack: list[float]
) -> int:
    """Scale the rows to unit length. Return 1 if a violated barrier is out of any input's reach."""
    failed = 0
    for i in range(k):
        length = sqrt(dot(m, rows, i, rows, i))
        if i < soft and slack[i] < -REACH * scale * length:
            slack[i] = -REACH * scale * length
            failed = 1
        if length > 0.0:
            slack[i] /= length
            for c in range(m):
                rows[i * m + c] /= length
    return failed


def relax(
    k: int,
    soft: int,
    gap: float,
    give: list[float],
    weight: list[float],
    settled: list[int],
    forcing: list[int],
    slack: list[float],
) -> int:
    """Ease unsettled barriers by their `give`, enough to close one conflict; return its size."""
    total = 0.0
    size = 0
    for i in range(k):
        size += weight[i] > 0.0
        if i < soft and settled[i] == 0:
            total += weight[i] * give[i]
    if total == 0.0:  # only rounding sets settled rows against each other
        for i in range(soft):
            if weight[i] > 0.0:
                slack[i] += gap
        return 0
    for i in range(soft):
        if settled[i] == 0:
            slack[i] += gap * give[i] / total
            forcing[i] = weight[i] > 0.0
    return size


def project(
    m: int,
    k: int,
    scale: float,
    rows: list[float],
    slack: list[float],
    d: list[float],
    weight: list[float],
) -> float:
    """Return 0 with d and the multipliers in `weight`, or -1 when out of steps.

    Or return the gap of a conflict, with its proof in `weight`: Σ weight·row = 0, yet
    Σ weight·slack = −gap < 0.
    """
    held = [0] * (m + 1)  # the active rows, then the one that is entering
    share = [0.0] * m
    free = [0.0] * m
    count = 0
    entering = -1
    for c in range(m):
        d[c] = 0.0
    for i in range(k):
        weight[i] = 0.0
    for _step in range(4 * (k + m)):
        if entering < 0:
            worst = -TOLERANCE * (scale + sqrt(dot(m, d, 0, d, 0)))
            for i in range(k):
                if weight[i] == 0.0:
                    value = slack[i] + dot(m, rows, i, d, 0)
                    if value < worst:
                        worst = value
                        entering = i
            if entering < 0:
                return 0.0
        held[count] = entering
        room = split(m, count, held, rows, share, free)
        gap = -slack[entering] - dot(m, rows, entering, d, 0)
        length = gap / room if room > 0.0 else -1.0
        leaving = -1
        for j in range(count):
            if share[j] > TOLERANCE and (length < 0.0 or weight[held[j]] < length * share[j]):
                length = max(weight[held[j]] / share[j], 0.0)
                leaving = j
        if room == 0.0 and leaving < 0:
            for j in range(count):
                weight[held[j]] = -share[j] if share[j] < -TOLERANCE else 0.0
            weight[entering] = 1.0
            return gap
        for c in range(m):
            d[c] += length * free[c]
        for j in range(count):
            weight[held[j]] -= length * share[j]
        weight[entering] += length
        if leaving < 0:
            count += 1
            entering = -1
        else:
            weight[held[leaving]] = 0.0
            count -= 1
            held[leaving] = held[count]
    return -1.0


def split(
    m: int, count: int, held: list[int], rows: list[float], share: list[float], free: list[float]
) -> float:
    """Write the entering row as  Σ share·(active row) + free,  by Gram–Schmidt; return |free|²."""
    q = [0.0] * ((m + 1) * m)
    r = [0.0] * ((m + 1) * m)
    norms = [0.0] * (m + 1)
    for j in range(count + 1):
        for c in range(m):
            q[j * m + c] = rows[held[j] * m + c]
        for _sweep in range(2):  # the second keeps nearly parallel rows orthogonal
            for i in range(j):
                along = dot(m, q, i, q, j) / norms[i]
                r[j * m + i] += along
                for c in range(m):
                    q[j * m + c] -= along * q[i * m + c]
        norms[j] = dot(m, q, j, q, j)
    for i in range(count - 1, -1, -1):
        share[i] = r[count * m + i]
        for j in range(i + 1, count):
            share[i] -= r[j * m + i] * share[j]
    independent = count < m and norms[count] > DEPENDENT
    for c in range(m):
        free[c] = q[count * m + c] if independent else 0.0
    return norms[count] if independent else 0.0
