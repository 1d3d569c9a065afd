"""How much work `verify` does. The defaults are what the documentation promises.

Unless a reason is given, a count is tuned, and trades time against the chance of missing a fault.
"""

from dataclasses import dataclass

from sgsa_ros.evaluation.simulation.rollout import STEPS


@dataclass(frozen=True)
class SearchSettings:
    """For the search for the worst states."""

    # How many starts of each kind. Together they add about half as many runs again as are sampled.
    tight_starts: int = 24  # where the constraints leave the least slack
    edge_starts: int = 24  # shared among the barriers; each gets at least one of every ranking
    computed_starts: int = 16  # on the edges of the computed safe sets

    pool: int = 16384  # points that seed the searches
    near_obstacle: int = 64  # more of them round each small obstacle
    edge_points: int = 4096  # shared among the barriers; a patch of 0.1% of the edges gets four
    descents: int = 64  # side by side, so that each of several local minima gets one
    rounds: int = 48  # of a descent: enough to follow an edge into a corner in four states


@dataclass(frozen=True)
class ProofSettings:
    """Budgets of work, in operations on one box. A core does some 5e7 of them in a second."""

    feasibility: float = 6e8  # most problems need under 3e7, and only an undecided one takes it all
    held_loop: float = 4e8  # a map takes all of it, and a formula in two states a tenth
    beyond_domain: float = 5e7  # for the same proofs without the assumption on the domain
    remedies: float = 9e8  # for them all


@dataclass(frozen=True)
class VerifySettings:
    sampled_starts: int = 128
    feasibility_states: int = 8192  # at which the law is only asked whether it is feasible
    shown_starts: int = 4  # sampled starts in the table, when the file names none
    seed: int = 2
    steps: float = STEPS  # each run's budget: see `Simulator`
    search: SearchSettings = SearchSettings()
    proof: ProofSettings = ProofSettings()
