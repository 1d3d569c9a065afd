"""The tuning of upwind Galerkin."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    """The values are tuned, not derived. Each comment says what a value trades off.

    offline/benchmark.py shows the effect of a change on the reference problems.
    """

    # For one to six states, the mean number of cells an axis on each grid. Finer grids are more
    # accurate and slower.
    cells: tuple[tuple[float, ...], ...] = (
        (16, 64, 128),
        (16, 32, 64, 100),
        (8, 14, 24, 38),
        (5, 8, 11, 15),
        (4, 6, 8.5),
        (3, 4.2, 5.4),
    )

    step: float = 0.6  # in times to cross a cell. A longer one is quicker, until it diverges.
    least_mass: float = 0.25  # of 1: it bounds the step of a B-spline that is mostly in an obstacle
    least_speed: float = 0.1  # v₀, as a share of the median: it bounds τ where the flow stops
    smoothing: float = 2e-4  # it fills in W inside obstacles, and biases it everywhere else
    # In the end cells W has no data from beyond, and runs away if much of the flow leaves there, as
    # it does on point_mass with a narrow range of speeds.
    face_smoothing: float = 1e-2

    steps_per_iteration: int = 20  # between two looks at the change, each of which copies W
    settled: float = 2e-4  # the mean change of W in an iteration, as a share of the mean V
    # A grid gets at least `least_iterations`, and otherwise the lesser of two numbers of steps. A
    # value crosses about a cell in a step, so one grows with the cells. The other bounds the time.
    least_iterations: int = 3
    steps_per_cell: int = 25  # for each cell along each axis
    point_updates: float = 6e7  # for each state


DEFAULTS = Settings()
