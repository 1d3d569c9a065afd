"""The samples that a run keeps. Each is the time, the cost so far, x, and u with its w."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sgsa_ros.evaluation.simulation.kernel.fields import (
        RUN_COST,
        RUN_TIME,
        TRACE_LENGTH,
        TRACE_STRIDE,
    )
    from sgsa_ros.evaluation.simulation.kernel.generated import D, M, N

TRACE_CAPACITY = 2048  # samples: enough for a plot, and few enough to keep hundreds of runs


def record_sample(
    now: list[float], counts: list[int], x: list[float], u: list[float], trace: list[float]
) -> int:
    start = counts[TRACE_LENGTH] * (N + M + D + 2)
    trace[start] = now[RUN_TIME]
    trace[start + 1] = now[RUN_COST]
    for i in range(N):
        trace[start + 2 + i] = x[i]
    for j in range(M + D):
        trace[start + 2 + N + j] = u[j]
    counts[TRACE_LENGTH] += 1
    return 0


def thin_if_full(counts: list[int], trace: list[float]) -> int:
    """Drop every other sample of a full trace, and record half as often from now on."""
    if counts[TRACE_LENGTH] < TRACE_CAPACITY:
        return 0
    width = N + M + D + 2
    kept = 0
    for sample in range(TRACE_CAPACITY):
        if sample % 2 == 0:
            for column in range(width):
                trace[kept * width + column] = trace[sample * width + column]
            kept += 1
    counts[TRACE_LENGTH] = kept
    counts[TRACE_STRIDE] *= 2
    return 0
