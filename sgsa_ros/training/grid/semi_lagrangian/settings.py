"""The tuning of semi-Lagrangian policy iteration."""

from dataclasses import dataclass

from sgsa_ros.training.grid.levels import Level


@dataclass(frozen=True)
class Settings:
    """The values are tuned, not derived. Each comment says what a value trades off.

    offline/benchmark.py shows the effect of a change on the reference problems.
    """

    # For one to six states. Finer grids are more accurate and slower. They get fewer iterations,
    # since each starts from the solution on the one before.
    levels: tuple[tuple[Level, ...], ...] = (
        (Level(32, 100), Level(128, 60), Level(512, 40)),
        (Level(24, 100), Level(56, 60), Level(128, 30), Level(280, 15)),
        (Level(12, 60), Level(24, 30), Level(40, 15), Level(60, 10), Level(88, 7)),
        (Level(7, 40), Level(12, 25), Level(18, 15), Level(25, 10), Level(31, 8)),
        (Level(5, 30), Level(7, 20), Level(10, 10), Level(13, 8)),
        (Level(4, 30), Level(5.4, 12), Level(7, 8), Level(8.3, 6)),
    )
    settled: float = 5e-4  # the mean relative change of V at which a grid is done

    # One step. Longer steps interpolate less often, and follow the dynamics less closely.
    step_cells: float = 2.5  # not a whole number, which would leave ripples undamped
    longest_step: float = 0.5  # of the loop's time constant, and of 1/α for each barrier
    projection_passes: int = 2

    # Penalties, in multiples of the running cost. Larger ones keep runs further from such states,
    # and make V a poorer estimate of the cost.
    infeasible_penalty: float = 2.0  # in full where a constraint is a whole input range away
    leaving_penalty: float = 5.0  # for the share of a step that leaves the domain
    # For a base that steers, on the edge of the safe set, and fading out over so many cells.
    # Without it, `unicycle` stalls from about 1% of the starts beside its pillar.
    edge_penalty: float = 1.5
    edge_cells: float = 0.8

    # V is zero only in the inner part of a target set, so that a run does not slow down before the
    # edge. That part is this share of the set, or all but this margin, whichever is larger.
    target_share: float = 0.7
    target_margin_cells: float = 2.0

    # Near a setpoint V is the LQR's, which is exact there. It fades out between these distances.
    lqr_cells: tuple[float, float] = (1.5, 4.0)
    # Along an input that saturates within a cell, V is flatter than the grid's error, which would
    # then steer the law. So R is multiplied until no input saturates within this distance.
    unsaturated_cells: float = 2.0
    # And by this again on the next grid if most runs circle for ever. cartpole_swingup needs it.
    detuning: float = 8.0

    # The numerical diffusion is estimated in these iterations, counted from 0. Doing so in every
    # one may never settle.
    diffusion_iterations: tuple[int, ...] = (1, 3)
    largest_correction: float = 0.7  # of a step's cost: below 1, so that no loop is ever free

    # Policy evaluation is cut short, since the inputs will change again.
    evaluation_passes: int = 40  # at most
    evaluation_tolerance: float = 0.05  # of the first pass's change
    # In steps' costs for each iteration. Inputs that lead into a trap would raise V without end.
    largest_rise: float = 4

    # Cells go where V bends as a share of V. This share of the typical V is added to the divisor,
    # or they would all go to the goal, where V is zero.
    relative_floor: float = 0.1


DEFAULTS = Settings()
