"""The tuning of the network's descent."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    """The values are tuned, not derived. Each comment says what a value trades off.

    "The typical cost" is that of a run, `Plan.typical_cost`. Any change gives another policy, and
    offline/benchmark.py shows its effect on the reference problems.
    """

    # The network.
    units: int = 64  # in each hidden layer. More fit better, and slow the law.
    gate: float = 0.03  # ε, as a share of the typical cost: below it, V is mostly the LQR's
    output_size: float = 0.3  # a typical size of N
    initial_spread: float = 2.0  # of the first weights
    sharpening: float = 3.0  # the most that a unit's corner may be sharpened or blunted

    # The descent. More updates come closer to the optimum, and take longer.
    updates_per_state: int = 375  # with runs of `least_steps`. Longer runs get fewer.
    most_states: int = 8  # more states than these get no more updates
    batch: int = 64  # runs, which one thread differentiates
    # In each update, side by side. The rate and the number of updates were tuned with two. It does
    # not follow the number of cores, so that every machine gets the same policy.
    batches: int = 2
    learning_rate: float = 0.008  # at its peak, from which it falls in a line to zero
    warm_up: int = 20  # updates over which it rises
    updates_per_draw: int = 25  # between two draws of starts, and two reports

    # The starts.
    pool: int = 2**14
    resting_pool: int = 2**12  # fewer, since each takes a solve
    calm_share: float = 0.75  # of the pool: these are nearly at rest
    calm_reach: float = 0.25  # and at most this far from rest towards a state anywhere
    even_share: float = 0.25  # of the draws. It keeps every part of the domain in training.
    excess_share: float = 0.4
    surprise_share: float = 0.35
    score_quantile: float = 0.995  # past it a start is no more likely, or a few would be all

    # The runs. More and shorter steps are more faithful, and leave time for fewer updates.
    least_steps: int = 32
    most_steps: int = 192
    time_constants: float = 3.0  # the shortest horizon
    spent_share: float = 0.95  # of its cost, that a known run must have spent by the horizon
    step_length: float = 0.4  # the mean step, times the quickest rate that it must follow
    stiff: float = 2.0  # time constants in a step, above which gᵀP g is taken at each state
    target_share: float = 0.6  # of a target set: a run fades out between its edge and this
    steepest: float = 12.0  # the most that a run's log-cost may change over half the domain

    # The barriers. A larger penalty or margin keeps runs further from infeasible states, at a cost.
    relaxation: float = 1e-3  # of a barrier's constraint, over its typical squared normal
    infeasible_penalty: float = 5.0  # typical costs in a time constant, for a whole effect lacking
    margins: tuple[float, float] = (0.2, 0.05)  # in typical effects of the inputs: first and last
    unlimited_inputs: float = 10.0  # the room, in typical inputs, on a side that has no limit

    # The loss.
    cost_floor: float = 0.1  # of the typical cost: added to a run's own, wherever that divides
    fit_weight: float = 2.0  # of V's error, against the cost of the runs
    fit_weight_without_lqr: float = 10.0  # that fit alone guides a run whose inputs saturate
    fit_every: int = 4  # steps of a run, for one at which V is fitted
    alternative_offset: float = 0.1  # of the way between two starts: how far off N is read
    # What an alternative rollout must save, of a run's cost. With four times as much, the robots of
    # test/data/fleet.yaml pass each other on the costlier side from noticeably more starts.
    alternative_saving: float = 0.005


DEFAULTS = Settings()
