"""One step of Rang and Angermann's ROS34PW2 (BIT 45, 2005).

For x' = F(x) and a step of length Δ, the stages s = 0 … 3 solve

    (I − γ Δ J) kₛ = Δ F(x + Σᵣ αₛᵣ kᵣ) + Δ J Σᵣ γₛᵣ kᵣ,    over r < s.

Then x changes by Σ bₛ kₛ, and the estimate of the error is Σ (bₛ − b̂ₛ) kₛ. Below, α is `STAGE`,
γₛᵣ is `IMPLICIT`, b is `WEIGHTS` and b̂ is `EMBEDDED`. The cost is integrated as one more state.

The method is linearly implicit, and of order 3 whatever matrix J stands in for the Jacobian. So a
run starts with J = 0, which is explicit and cheap, and differentiates only once it proves stiff.
"""

from math import exp
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sgsa_ros.evaluation.simulation.kernel.generated import (
        DISCOUNT,
        LAW_OUT_OF_RANGE,
        LAW_UNDEFINED,
        K,
        N,
        control,
        plant,
    )

# The method's published coefficients. Each matrix has a row for each stage.
GAMMA = 0.435866521508459
STAGE = [
    0.0, 0.0, 0.0,
    0.87173304301691801, 0.0, 0.0,
    0.84457060015369423, -0.11299064236484185, 0.0,
    0.0, 0.0, 1.0,
]  # fmt: skip
IMPLICIT = [
    0.0, 0.0, 0.0,
    -0.87173304301691801, 0.0, 0.0,
    -0.90338057013044082, 0.054180672388095326, 0.0,
    0.24212380706095346, -1.2232505839045147, 0.54526025533510214,
]  # fmt: skip
TIMES = [0.0, 0.87173304301691801, 0.73157995778885238, 1.0]
WEIGHTS = [0.24212380706095346, -1.2232505839045147, 1.545260255335102, 0.435866521508459]
EMBEDDED = [0.37810903145369372, -0.096042292212423178, 0.5, 0.2179332607542295]


def closed_loop(held: int, x: list[float], u: list[float], rates: list[float]) -> int:
    """x' and the running cost, under u if it is `held`, or else under the law, which sets u.

    Returns the law's status: odd if it is infeasible, and `LAW_UNDEFINED` if anything is undefined.
    """
    status = 0
    if not held:
        h = [0.0] * (K + 1)
        active = [0] * (K + 1)
        status = control(x, u, h, active) % LAW_OUT_OF_RANGE  # which does not matter here
    return LAW_UNDEFINED if status == LAW_UNDEFINED or plant(x, u, rates) else status


def differentiate(
    held: int,
    x: list[float],
    u: list[float],
    rates: list[float],
    scale: list[float],
    J: list[float],
) -> int:
    """Set J, (N·N,), by forward differences. A column whose nudged state is undefined is zero."""
    near = [0.0] * (N + 1)
    for j in range(N):
        value = x[j]
        # About the square root of the rounding error, and never lost in the rounding of x itself.
        nudge = 1e-8 * scale[j] + 1e-13 * abs(value)
        x[j] = value + nudge
        defined = closed_loop(held, x, u, near) != LAW_UNDEFINED
        x[j] = value
        for i in range(N):
            J[i * N + j] = (near[i] - rates[i]) / nudge if defined else 0.0
    return 0


def invert(span: float, J: list[float], inverse: list[float]) -> int:
    """(I − γ·span·J)⁻¹, by Gauss–Jordan elimination. Returns 1 if there is none."""
    matrix = [0.0] * (N * N)
    for i in range(N * N):
        inverse[i] = 1.0 if i % (N + 1) == 0 else 0.0
        matrix[i] = inverse[i] - GAMMA * span * J[i]
    for c in range(N):
        best = c
        for i in range(c + 1, N):
            if abs(matrix[i * N + c]) > abs(matrix[best * N + c]):
                best = i
        pivot = matrix[best * N + c]
        if not abs(pivot) > 0.0:
            return 1
        for j in range(N):
            left = matrix[best * N + j] / pivot
            right = inverse[best * N + j] / pivot
            matrix[best * N + j] = matrix[c * N + j]
            inverse[best * N + j] = inverse[c * N + j]
            matrix[c * N + j] = left
            inverse[c * N + j] = right
        for i in range(N):
            factor = matrix[i * N + c]
            if i != c and factor != 0.0:
                for j in range(N):
                    matrix[i * N + j] -= factor * matrix[c * N + j]
                    inverse[i * N + j] -= factor * inverse[c * N + j]
    return 0


def rosenbrock_step(
    held: int,
    stiff: int,
    span: float,
    x: list[float],
    u: list[float],
    rates: list[float],
    J: list[float],
    change: list[float],
    error: list[float],
) -> int:
    """The change of x and of the cost over `span`, and its error. Returns 1 if it is undefined."""
    inverse = [0.0] * (N * N)
    stages = [0.0] * (4 * (N + 1))
    point = [0.0] * N
    right = [0.0] * (N + 1)
    if stiff and invert(span, J, inverse):
        return 1
    for i in range(N + 1):
        right[i] = rates[i]
        change[i] = 0.0
        error[i] = 0.0
    for s in range(4):
        if s > 0:
            for i in range(N):
                point[i] = x[i]
                for r in range(s):
                    point[i] += STAGE[3 * s + r] * stages[4 * i + r]
            if closed_loop(held, point, u, right) == LAW_UNDEFINED:
                return 1
        if stiff:
            for j in range(N):
                earlier = 0.0
                for r in range(s):
                    earlier += IMPLICIT[3 * s + r] * stages[4 * j + r]
                for i in range(N):
                    right[i] += J[i * N + j] * earlier
        right[N] *= exp(-DISCOUNT * TIMES[s] * span)
        for i in range(N + 1):
            total = right[i]
            if stiff and i < N:
                total = 0.0
                for j in range(N):
                    total += inverse[i * N + j] * right[j]
            stages[4 * i + s] = span * total
            change[i] += WEIGHTS[s] * span * total
            error[i] += (WEIGHTS[s] - EMBEDDED[s]) * span * total
    return 0
