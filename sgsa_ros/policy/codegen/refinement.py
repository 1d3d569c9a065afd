"""The solver's answer, checked against the rows themselves and refined until it meets them.

The solver's tolerance is one distance for all rows, and its step loses digits when it cancels most
of the input. So its word is not taken: an input is feasible only if, after clipping, every row has

    a·u + b ≥ −ACCURACY (Σ|aⱼuⱼ| + |b|),

which depends neither on the scale of h nor on the domain. This file becomes C as `solver.py` does.
"""

from math import sqrt

from sgsa_ros.policy.codegen.solver import dot, solve

ACCURACY = 1e-10
LARGEST = 1e300  # the size of a row's terms is capped, so that an overflow excuses nothing


def nearest_safe(
    m: int,
    k: int,
    soft: int,
    scale: float,
    give: list[float],
    a: list[float],
    b: list[float],
    root: list[float],
    u: list[float],
    active: list[int],
) -> int:
    """Move u onto the k rows a·u + b ≥ 0 and return 0, or violate them least and return 1.

    The first `soft` rows are barriers, which give way in a conflict. The rest never do: they are
    the input limits, and any that a laser adds. `root` is Tᵀ, with R⁻¹ = T Tᵀ.
    """
    rows = [0.0] * (k * m)
    slack = [0.0] * k
    d = [0.0] * m
    moved = [0] * k
    equilibrate(m, k, a, b)
    for attempt in range(5):
        for i in range(k):
            slack[i] = b[i] + dot(m, a, i, u, 0)
            if attempt > 0 and meets(m, a, b, i, u):
                slack[i] = max(slack[i], 0.0)
            for c in range(m):
                rows[i * m + c] = dot(m, a, i, root, c)
        local = min(scale, violated_size(m, k, a, b, u, rows, slack))
        failed = solve(m, k, soft, local, give, rows, slack, d, moved)
        move(m, k, soft, a, b, root, d, u)
        broken = 0
        for i in range(soft):
            active[i] = active[i] or moved[i]
        if failed and attempt == 0:
            return 1
        for i in range(k):
            broken += not meets(m, a, b, i, u)
        if broken == 0:
            return 0
    return 1


def equilibrate(m: int, k: int, a: list[float], b: list[float]) -> int:
    """Divide each row by its largest entry, so that its square stays in range."""
    for i in range(k):
        largest = 0.0
        for j in range(m):
            largest = max(largest, abs(a[i * m + j]))
        if largest > 0.0:
            b[i] /= largest
            for j in range(m):
                a[i * m + j] /= largest
    return 0


def size_of(m: int, a: list[float], b: list[float], i: int, u: list[float]) -> float:
    """Σ|aⱼuⱼ| + |b| of row i: what its rounding error is in proportion to."""
    total = abs(b[i])
    for j in range(m):
        total += abs(a[i * m + j] * u[j])
    return min(total, LARGEST)


def meets(m: int, a: list[float], b: list[float], i: int, u: list[float]) -> int:
    """Whether row i holds at u. A NaN does not."""
    value = b[i] + dot(m, a, i, u, 0)
    return value >= 0.0 or value >= -ACCURACY * size_of(m, a, b, i, u)


def violated_size(
    m: int,
    k: int,
    a: list[float],
    b: list[float],
    u: list[float],
    rows: list[float],
    slack: list[float],
) -> float:
    """The largest size of a violated row, as a distance: the scale of the inputs at this state."""
    largest = 0.0
    for i in range(k):
        if slack[i] < 0.0:
            length = sqrt(dot(m, rows, i, rows, i))
            largest = max(largest, size_of(m, a, b, i, u) / (length + 1e-300))
    return largest


def move(
    m: int,
    k: int,
    soft: int,
    a: list[float],
    b: list[float],
    root: list[float],
    d: list[float],
    u: list[float],
) -> int:
    """Add T d to u, and clip it to each hard row that bounds one input, whose entry is ±1."""
    for j in range(m):
        total = u[j]
        for c in range(m):
            total += root[c * m + j] * d[c]
        # What is left of a full cancellation is noise, and a row with b = 0 may need exactly zero.
        u[j] = 0.0 if abs(total) < 1e-15 * abs(u[j]) else total
    for i in range(soft, k):
        entries = 0
        for j in range(m):
            entries += a[i * m + j] != 0.0
        for j in range(m):
            if entries == 1 and a[i * m + j] != 0.0 and a[i * m + j] * u[j] + b[i] < 0.0:
                u[j] = 0.0 - b[i] * a[i * m + j]
    return 0
