"""The tuning of the computed safe sets."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    """The values are tuned, not derived, and each comment says what a value trades off.

    No guarantee rests on them. They decide how large a set comes out, and whether its proof closes.
    """

    # The barrier's gain, over the rate at which the inputs can carry h across the domain. With more
    # the robot brakes later, and a held command needs a larger inset.
    gain_ratio: float = 16.0

    # The closed form.
    # It is kept with no grid solved if it has this share of the states where h ≥ margin, since a
    # grid's own error would cost as much as it could add.
    nearly_all: float = 0.95
    authority_used: float = 0.9  # the rest is for the proof's slack, and for a held command
    guesses: int = 4  # at the deceleration, each from the counterexample to the one before
    boxes: int = 300_000  # for one proof: a few seconds' work
    closed_form_inset: float = 1e-4  # of what h changes by across the domain, to begin with

    # The grid. More cells give a larger set, and take more time and memory.
    cells: tuple[int, ...] = (400, 200, 64, 28)  # on each axis at most, for one to four states
    moves: float = 6.4e6  # nodes × inputs × disturbances, shared by the tables of one dimension
    coarsening: int = 3  # times fewer cells, to find the faces that must be closed
    rim: float = 0.06  # of the domain's width: how far the grid reaches past it; two cells at least

    # The value iteration.
    step: float = 1.5  # of 1/gain. Longer steps interpolate less often, and hold an input longer.
    least_substeps: int = 4  # of the midpoint rule, at each of which the barrier is looked at
    settled: float = 1e-3  # the fall in one step, over |V| plus a cell's worth of it
    most_steps: int = 600  # a set that still shrinks then is taken to have no limit
    table_inset: float = 0.1  # of what V changes by over a cell at its zero level, to begin with

    # A share of each input is kept back, to make up for the grid's error: this over the cells.
    reserve_cells: float = 10.0
    most_reserve: float = 0.2  # a fifth of the braking lengthens the way to stop by a quarter
    # Until the proof closes, the edge is drawn inwards by so many cells in turn: see `Game`.
    cautions: tuple[int, ...] = (0, 1, 2, 4, 8)
    most_caution: float = 0.04  # of the cells on an axis: more would give up too much of the set

    # The inset, which makes room for a held command.
    adversarial_runs: int = 128  # in each check, which takes a few seconds
    checks: int = 8  # by the last, an inset may have grown several hundred times
    inset_growth: float = 2.5  # the most by which one check multiplies it


DEFAULTS = Settings()
