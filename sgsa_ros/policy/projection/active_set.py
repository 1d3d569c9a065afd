"""Goldfarb and Idnani's dual active-set method, and the relaxation of a conflict.

    minimise  ½ |d|²    subject to  nᵢ·d + sᵢ ≥ 0  for i = 0, ..., k − 1

`normals` holds the nᵢ as a (k, m) matrix, and `slack` holds the sᵢ. The method starts at d = 0, the
unconstrained optimum, and takes in one violated constraint at a time. It keeps d = Σ λᵢ nᵢ with
every multiplier λᵢ ≥ 0, so d is the optimum as soon as no constraint is violated.
"""

from math import sqrt

# A slack counts as zero within this share of the size of the inputs. That is a few thousand units
# in the last place, which leaves room for the rounding that the steps gather.
TOLERANCE = 1e-12
# A normal lies in the span of others if its squared sine to that span is below this. To meet it
# apart from them would take a step of 1e7 times its gap, which is the factor in `REACH`.
DEPENDENT = 1e-14
# A step longer than this many typical inputs counts as impossible. The value is a choice: it is far
# above any real input, yet such a step still leaves nine digits of an input of typical size.
REACH = 1e7


def shortest_step(
    m: int,
    k: int,
    soft: int,
    scale: float,
    relaxation_weight: list[float],
    normals: list[float],
    slack: list[float],
    d: list[float],
    active: list[int],
) -> int:
    """Fill d, (m,). Return 0 if it meets every constraint, or else 1.

    A conflict is settled as the package's opening says. `scale` is the length of a typical step.
    `active`, (soft,), gets whether each barrier is active or violated. `normals` and `slack` are
    overwritten.
    """
    failed = normalise(m, k, soft, scale, normals, slack)
    negligible = 100.0 * TOLERANCE * scale  # well above what `dual_active_set` lets pass
    unrelaxed = [0.0] * k
    settled = [0] * k  # the barriers whose relaxation is final
    forcing = [0] * k  # the unsettled barriers in the latest conflict
    multipliers = [0.0] * k
    for i in range(k):
        unrelaxed[i] = slack[i]
    conflict_size = 0
    for _attempt in range(4 * k + 8):  # a few for each barrier; the cap bounds the time of a step
        gap = dual_active_set(m, k, scale, normals, slack, d, multipliers)
        if gap > 0.0:
            conflict_size = relax_conflict(
                k, soft, gap, relaxation_weight, multipliers, settled, forcing, slack
            )
            for i in range(soft):
                if slack[i] - unrelaxed[i] > negligible:
                    failed = 1
        elif 0 < conflict_size <= m:
            # The relaxed program can be solved. A conflict of m + 1 constraints would leave only
            # one d, but this one leaves some freedom, which may help the barriers outside it.
            conflict_size = 0
            for i in range(soft):
                settled[i] += forcing[i]
                forcing[i] = 0
                if settled[i] == 0:
                    slack[i] = unrelaxed[i]
        else:
            for i in range(soft):
                met = unrelaxed[i] + dot(m, normals, i, d, 0) >= -negligible
                active[i] = multipliers[i] > 0.0 or not met
            return 1 if gap < 0.0 else failed
    return 1


def dot(m: int, left: list[float], i: int, right: list[float], j: int) -> float:
    """Row i of `left` times row j of `right`. Each has m columns, and a vector is row 0."""
    total = 0.0
    for c in range(m):
        total += left[i * m + c] * right[j * m + c]
    return total


def normalise(
    m: int, k: int, soft: int, scale: float, normals: list[float], slack: list[float]
) -> int:
    """Scale each normal to unit length, so that its slack is a distance.

    A barrier that is out of `REACH` is relaxed until it is just within it. Return 1 if any was.
    """
    failed = 0
    for i in range(k):
        length = sqrt(dot(m, normals, i, normals, i))
        if i < soft and slack[i] < -REACH * scale * length:
            slack[i] = -REACH * scale * length
            failed = 1
        if length > 0.0:
            slack[i] /= length
            for c in range(m):
                normals[i * m + c] /= length
    return failed


def relax_conflict(
    k: int,
    soft: int,
    gap: float,
    relaxation_weight: list[float],
    multipliers: list[float],
    settled: list[int],
    forcing: list[int],
    slack: list[float],
) -> int:
    """Close one conflict, and return the number of constraints in it.

    `multipliers` is the conflict's certificate, from `dual_active_set`. Every unsettled barrier
    gains slack in proportion to its weight, by just enough to bring Σ λᵢ sᵢ from −gap to 0.
    """
    total_weight = 0.0
    size = 0
    for i in range(k):
        size += multipliers[i] > 0.0
        if i < soft and settled[i] == 0:
            total_weight += multipliers[i] * relaxation_weight[i]
    if total_weight == 0.0:  # only rounding can set settled barriers against each other
        for i in range(soft):
            if multipliers[i] > 0.0:
                slack[i] += gap
        return 0
    for i in range(soft):
        if settled[i] == 0:
            slack[i] += gap * relaxation_weight[i] / total_weight
            forcing[i] = multipliers[i] > 0.0
    return size


def dual_active_set(
    m: int,
    k: int,
    scale: float,
    normals: list[float],
    slack: list[float],
    d: list[float],
    multipliers: list[float],
) -> float:
    """Solve the program for unit normals, with every constraint taken as hard.

    Return 0 with the optimum in d and its λ in `multipliers`, or −1 when out of iterations.
    In a conflict, return a positive gap. `multipliers` is then a certificate that no d exists:
    λ ≥ 0 and Σ λᵢ nᵢ = 0, yet Σ λᵢ sᵢ = −gap.
    """
    held = [0] * (m + 1)  # the `count` active constraints, and then the one that is entering
    share = [0.0] * m
    direction = [0.0] * m
    count = 0
    entering = -1
    for c in range(m):
        d[c] = 0.0
    for i in range(k):
        multipliers[i] = 0.0
    for _step in range(4 * (k + m)):  # rounding could make it cycle; the cap bounds the time
        if entering < 0:  # choose the most violated constraint
            worst = -TOLERANCE * (scale + sqrt(dot(m, d, 0, d, 0)))
            for i in range(k):
                if multipliers[i] == 0.0:
                    value = slack[i] + dot(m, normals, i, d, 0)
                    if value < worst:
                        worst = value
                        entering = i
            if entering < 0:
                return 0.0
        held[count] = entering
        # A step along `direction` closes the gap at this rate, and keeps the active slacks at 0.
        rate = decompose_normal(m, count, held, normals, share, direction)
        gap = -slack[entering] - dot(m, normals, entering, d, 0)
        length = gap / rate if rate > 0.0 else -1.0
        # The step is cut short where an active multiplier reaches zero. That constraint leaves.
        leaving = -1
        for j in range(count):
            multiplier = multipliers[held[j]]
            if share[j] > TOLERANCE and (length < 0.0 or multiplier < length * share[j]):
                length = max(multiplier / share[j], 0.0)
                leaving = j
        if rate == 0.0 and leaving < 0:  # d cannot move and nothing can leave: a conflict
            for j in range(count):
                multipliers[held[j]] = -share[j] if share[j] < -TOLERANCE else 0.0
            multipliers[entering] = 1.0
            return gap
        for c in range(m):
            d[c] += length * direction[c]
        for j in range(count):
            multipliers[held[j]] -= length * share[j]
        multipliers[entering] += length
        if leaving < 0:
            count += 1
            entering = -1
        else:
            multipliers[held[leaving]] = 0.0
            count -= 1
            held[leaving] = held[count]
    return -1.0


def decompose_normal(
    m: int,
    count: int,
    held: list[int],
    normals: list[float],
    share: list[float],
    direction: list[float],
) -> float:
    """Write the entering normal as  Σ shareⱼ·(active normal j) + direction.

    `direction` is orthogonal to the active normals. Return its squared length, which is 0 if the
    entering normal lies in their span.
    """
    # Gram–Schmidt gives  normal j = qⱼ + Σ r[j, i] qᵢ  over i < j, with orthogonal qⱼ.
    q = [0.0] * ((m + 1) * m)
    r = [0.0] * ((m + 1) * m)
    squares = [0.0] * (m + 1)
    for j in range(count + 1):
        for c in range(m):
            q[j * m + c] = normals[held[j] * m + c]
        for _pass in range(2):  # the second restores what nearly parallel normals lose to rounding
            for i in range(j):
                along = dot(m, q, i, q, j) / squares[i]
                r[j * m + i] += along
                for c in range(m):
                    q[j * m + c] -= along * q[i * m + c]
        squares[j] = dot(m, q, j, q, j)
    for i in range(count - 1, -1, -1):  # back substitution
        share[i] = r[count * m + i]
        for j in range(i + 1, count):
            share[i] -= r[j * m + i] * share[j]
    independent = count < m and squares[count] > DEPENDENT
    for c in range(m):
        direction[c] = q[count * m + c] if independent else 0.0
    return squares[count] if independent else 0.0
