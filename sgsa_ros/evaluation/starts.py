"""Where the runs of `verify` begin."""

from dataclasses import dataclass, replace

import numpy as np

from sgsa_ros.evaluation.failure_rate import independent_starts
from sgsa_ros.evaluation.progress import Progress
from sgsa_ros.evaluation.sampling import infeasible, sample_starts, with_parameters
from sgsa_ros.evaluation.settings import VerifySettings
from sgsa_ros.evaluation.simulation.loop import Loop
from sgsa_ros.evaluation.spikes import spiking_states
from sgsa_ros.evaluation.worst_states import worst_starts
from sgsa_ros.policy import Policy
from sgsa_ros.problem.parameters.definition import Values, values_of


@dataclass(frozen=True, eq=False)
class Starts:
    """The file's own starts, then the `sampled` ones, the `searched` ones, and the `refuting`."""

    x: np.ndarray  # (N, n)
    k: np.ndarray  # (N, K) the parameters of each
    sampled: int  # this count includes the `spiking` states
    searched: int  # so many come from the search for the worst states
    shown: list[int]  # the indices of those in the report's table
    # What was found on the way.
    spiking: dict[str, np.ndarray]  # by barrier, a state at which it asks for an absurd input
    infeasible_share: float  # of an even sample of the safe set
    infeasible_points: np.ndarray  # (any number, n + K), with those of the search first
    independent: range = range(0)  # the indices of those drawn at random from a `start_region`
    guaranteed_share: float = 1.0  # of that region
    refuting: int = 0  # so many are the proof's counterexamples

    @property
    def infeasible_states(self) -> np.ndarray:
        return self.infeasible_points[:, : self.x.shape[1]]

    def with_counterexamples(self, points: np.ndarray) -> "Starts":
        """`points` are (N, n + K). One that is a start already is run again, to keep it last."""
        x, k = np.split(points, [self.x.shape[1]], axis=1)
        return replace(
            self,
            x=np.vstack([self.x, x]),
            k=np.vstack([self.k, k]),
            refuting=len(points),
            infeasible_points=self.infeasible_points if len(self.infeasible_points) else points,
        )


def choose_starts(
    policy: Policy, loop: Loop, parameters: Values, settings: VerifySettings, work: Progress
) -> Starts:
    """The `parameters` that are given are kept, and the others are drawn from their ranges.

    Raises `SgsaError` if no safe state is found with them.
    """
    problem, seed = policy.problem, settings.seed
    n, own = len(problem.states), len(problem.starts)
    work.stage("sampling")
    spread = problem.sample(settings.feasibility_states, seed)
    spread, spread_k = with_parameters(problem, spread, parameters, seed)
    flags = infeasible(policy, spread, spread_k if problem.parameters else None)
    suspects = np.c_[spread, spread_k][flags]

    spiking, region = spiking_states(problem), problem.at_start
    spikes = [state for state in spiking.values() if problem.in_start_region(state)]
    drawn = sample_starts(region, settings.sampled_starts - len(spikes), seed, every_barrier=True)
    drawn, drawn_k = with_parameters(problem, drawn, parameters, seed)
    x = np.vstack([problem.starts, *spikes, drawn])
    given = values_of(problem.parameters, parameters)
    k = np.vstack([np.tile(given, (own + len(spikes), 1)), drawn_k])
    first, share = len(x), 1.0
    if problem.start_region is not None:
        drawn, share = independent_starts(region, settings.sampled_starts, seed)
        drawn, drawn_k = with_parameters(problem, drawn, parameters, seed)
        x, k = np.vstack([x, drawn]), np.vstack([k, drawn_k])

    work.stage("searching for the worst states")
    near = suspects[problem.in_start_region(suspects[:, :n])]
    worst, failing = worst_starts(policy, loop, parameters, near, seed, settings.search)
    return Starts(
        x=np.vstack([x, worst[:, :n]]),
        k=np.vstack([k, worst[:, n:]]),
        sampled=len(x) - own,
        searched=len(worst),
        shown=list(range(own) if own else range(len(x))[-settings.shown_starts :]),
        spiking=spiking,
        infeasible_share=len(suspects) / len(spread),
        infeasible_points=np.vstack([worst[failing], suspects]),
        independent=range(first, len(x)),
        guaranteed_share=share,
    )
