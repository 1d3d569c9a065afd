"""A control problem as the user has it: with its file's text, starts and notes."""

from dataclasses import dataclass, field

import numpy as np

from sgsa_ros.problem.control_problem import ControlProblem


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Problem(ControlProblem):
    """Minimise ∫ L(x, u) dt  subject to  x' = f + g u,  the barriers and the input limits.

    `load_problem` makes one from a file.

    Attributes
    ----------
    name : str
    states, inputs : tuple of str
        The n and m names, in the order of every array.
    goal : (n,) array
    domain : (n, 2) array
        Each state's low and high end, between which V is trained.
    input_limits : (m, 2) array
        Infinite where there is none.
    starts : (N, n) array
        The file's initial states.
    notes : tuple of str
        Hints for whoever wrote the file.
    """

    text: str
    starts: np.ndarray
    notes: tuple[str, ...] = ()
    # Why it must not be trained. The reader lets these through so that a saved policy still loads.
    defects: tuple[str, ...] = ()
    format_needed: int = 1  # the oldest policy format that can hold it
    # What the text alone does not give, such as a map. The policy file keeps them beside it.
    arrays: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def settled(self) -> bool:
        """Whether each barrier has its constraint. One without `alpha` gets it in training."""
        return all(barrier.gains for barrier in self.barrier_functions)
