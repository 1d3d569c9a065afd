"""The active-set method's answer, checked against the constraints and corrected until it passes.

That method has one tolerance for all constraints, and its step loses digits when it cancels most
of ū. So an input is called feasible only if, after clipping to the limits, every constraint has

    a·u + b ≥ −ACCURACY (Σ|aⱼuⱼ| + |b|).

This test depends neither on the scale of h nor on the size of the domain.
"""

from math import sqrt

from sgsa_ros.policy.projection.active_set import dot, shortest_step

ACCURACY = 1e-10  # `Step.feasible` promises it; it is 100 times the active-set method's tolerance
LARGEST = 1e300  # the size of a constraint's terms is capped, so that an overflow excuses nothing


def nearest_safe(
    m: int,
    k: int,
    soft: int,
    scale: float,
    relaxation_weight: list[float],
    a: list[float],
    b: list[float],
    root: list[float],
    u: list[float],
    active: list[int],
) -> int:
    """Take u, (m,), from ū to its projection. Return 0 if that passes the test, or else 1.

    `a` is (k, m) and `b` is (k,); both are rescaled in place. `root` is Tᵀ, (m, m), and `scale` is
    √(uᵀR u) for a typical input. `relaxation_weight` and `active` have an entry for each barrier,
    and `active` is set for those that changed u. The answer to a conflict is clipped to the input
    limits, but is not tested.
    """
    normals = [0.0] * (k * m)
    slack = [0.0] * k
    d = [0.0] * m
    now_active = [0] * k
    equilibrate(m, k, a, b)
    # This is iterative refinement: each attempt projects the answer of the one before, with a much
    # shorter step and so a smaller error. The cap bounds the time of a step.
    for attempt in range(5):
        for i in range(k):
            slack[i] = b[i] + dot(m, a, i, u, 0)
            if attempt > 0 and meets(m, a, b, i, u):
                slack[i] = max(slack[i], 0.0)
            for c in range(m):
                normals[i * m + c] = dot(m, a, i, root, c)
        local_scale = min(scale, violated_size(m, k, a, b, u, normals, slack))
        failed = shortest_step(
            m, k, soft, local_scale, relaxation_weight, normals, slack, d, now_active
        )
        step_and_clip(m, k, soft, a, b, root, d, u)
        for i in range(soft):
            active[i] = active[i] or now_active[i]
        if failed and attempt == 0:  # a later failure may be due to rounding, so the test decides
            return 1
        violated = 0
        for i in range(k):
            violated += not meets(m, a, b, i, u)
        if violated == 0:
            return 0
    return 1


def equilibrate(m: int, k: int, a: list[float], b: list[float]) -> int:
    """Divide each constraint by its largest |aⱼ|, so that no square overflows or underflows."""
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
    """Σ|aⱼuⱼ| + |b| for constraint i. The rounding error of its slack is in proportion to this."""
    total = abs(b[i])
    for j in range(m):
        total += abs(a[i * m + j] * u[j])
    return min(total, LARGEST)


def meets(m: int, a: list[float], b: list[float], i: int, u: list[float]) -> int:
    """Whether constraint i passes the test at u. A NaN does not."""
    value = b[i] + dot(m, a, i, u, 0)
    return value >= 0.0 or value >= -ACCURACY * size_of(m, a, b, i, u)


def violated_size(
    m: int,
    k: int,
    a: list[float],
    b: list[float],
    u: list[float],
    normals: list[float],
    slack: list[float],
) -> float:
    """The largest `size_of` a violated constraint, as a distance in d.

    Where the inputs are far smaller than usual, the tolerance must shrink with them.
    """
    largest = 0.0
    for i in range(k):
        if slack[i] < 0.0:
            length = sqrt(dot(m, normals, i, normals, i))
            largest = max(largest, size_of(m, a, b, i, u) / (length + 1e-300))
    return largest


def step_and_clip(
    m: int,
    k: int,
    soft: int,
    a: list[float],
    b: list[float],
    root: list[float],
    d: list[float],
    u: list[float],
) -> int:
    """Add T d to u, and then clip u to each hard constraint that bounds a single input."""
    for j in range(m):
        total = u[j]
        for c in range(m):
            total += root[c * m + j] * d[c]
        # What is left of a full cancellation is a few units in the last place. It is dropped,
        # because a constraint with b = 0 may pass the test only at exactly zero.
        u[j] = 0.0 if abs(total) < 1e-15 * abs(u[j]) else total
    for i in range(soft, k):
        entries = 0
        for j in range(m):
            entries += a[i * m + j] != 0.0
        for j in range(m):
            if entries == 1 and a[i * m + j] != 0.0 and a[i * m + j] * u[j] + b[i] < 0.0:
                u[j] = 0.0 - b[i] * a[i * m + j]  # the entry is ±1, and 0.0 − 0.0 is not −0.0
    return 0
