"""The tuning of the eikonal solver."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    """The values are tuned, not derived. Each comment says what a value trades off."""

    # A metre costs more within this many cells of a barrier, so that the way does not graze it. A
    # wider band makes longer ways. A steered base follows the way less closely, and gets more.
    sliding_band_cells: float = 0.5
    steered_band_cells: float = 1.5
    band_surcharge: float = 0.5  # the share that is added at the barrier itself
    # The bearing of ∇D must be smooth, since a heading follows it. More blur rounds corners off.
    blur_cells: float = 1.0
    # In steps' costs: how far behind the cheapest node of the front others move with it. More
    # means fewer passes of NumPy, and more nodes that must be corrected later.
    front_width: float = 3.0

    # The cost of turning is minimised over a table. More entries are more accurate, and slower.
    headings: int = 128
    input_samples: int = 48  # of the speed each way, and of the rate of turn
    turn_bias: float = 1.02  # on turning one way, so that a base that faces away picks a side


DEFAULTS = Settings()
