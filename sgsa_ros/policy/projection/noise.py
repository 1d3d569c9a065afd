"""A direction that is only rounding noise, such as cos(π/2), moves nothing.

The active-set method scales each normal to unit length, so it would give full input along such a
direction. Smallness alone does not tell noise from the true slope of a nearly flat h. An entry of a
is noise if it is too small to meet its constraint, and if it also changes by more than its own size
when the state is nudged in its last digits.
"""

# This is 16 units in the last place, which covers the rounding of the few operations between a
# state and a constraint.
_NUDGE = 2.0**-48


def nudge_factor(i: int) -> float:
    """What state i is multiplied by. Equal factors would cancel in a difference of equal states."""
    return 1.0 + _NUDGE * (i + 1)


def drop_noise(
    m: int, soft: int, reach: float, a: list[float], b: list[float], nudged_a: list[float]
) -> int:
    """Set to zero each entry of the first `soft` constraints that is noise.

    `nudged_a`, (soft, m), is their a at the nudged state. `reach` is the largest possible input.
    """
    for i in range(soft):
        for entry in range(i * m, (i + 1) * m):
            size = abs(a[entry])
            if size * reach < -b[i] and abs(nudged_a[entry] - a[entry]) > size:
                a[entry] = 0.0
    return 0
