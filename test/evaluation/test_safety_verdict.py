"""What counts as a crossing, a spike and a doomed start, whatever the problem's scales."""

import numpy as np
import pytest
from samples import CART, DATA, SHIPPED, WALL, flow, lqr, problem, wall

from sgsa_ros import load_problem, train
from sgsa_ros.errors import TrainingWarning
from sgsa_ros.evaluation.proof.reach import doomed
from sgsa_ros.evaluation.sampling import sample_starts
from sgsa_ros.evaluation.simulation.loop import Loop
from sgsa_ros.evaluation.simulation.rollout import Simulator
from sgsa_ros.evaluation.spikes import spike_warnings
from sgsa_ros.policy.bases.polynomial import Polynomial
from sgsa_ros.policy.value import ValueFunction
from sgsa_ros.training.selection import CandidateResult

HALL = {
    "states": ["x", "y"],
    "inputs": ["vx", "vy"],
    "dynamics": ["vx + 0.1*sin(y)", "vy"],
    "cost": "4*(x^2 + y^2) + vx^2 + vy^2",
}


def hall(h, half_widths, **changes):
    return problem(
        HALL, barriers=wall(h, 20), domain=np.outer(half_widths, [-1, 1]).tolist(), **changes
    )


@pytest.mark.parametrize("seed", range(4))
def test_scaling_h_or_widening_the_domain_never_hides_a_crossing(seed):
    random, late = np.random.RandomState(seed), Loop(50, 0.2)
    power, aside = 2 * seed + 2, random.uniform(-0.1, 0.1)
    h = f"((x - 0.6)/0.3)^{power} + ((y - {aside})/0.3)^{power} - 1"
    scaled = f"{10 ** random.uniform(-9, 9)}*({h})"
    for system in hall(h, [2, 2]), hall(scaled, 10 ** random.uniform(2, 7, 2)):
        simulator = Simulator(lqr(system).value_function)
        assert simulator.run([[1.1, 0.01]], loop=late)[0].result == "unsafe"
        assert sum(not r.safe for r in simulator.run(sample_starts(system, 64, 2), loop=late)) > 1


@pytest.mark.parametrize("start", [5, 1e5])
def test_the_selector_sees_a_crossing_by_a_steep_barrier_from_near_or_far(start):
    """The current carries the run through the pillar, and the input is too weak to matter."""
    file = {"dynamics": ["u - 3*x"], "input_limits": [[-1e-3, 1e-3]], "domain": [[-start, start]]}
    policy = lqr(problem(WALL, barriers=wall("((x - 0.6)/0.3)^8 - 1", 20), **file))
    assert (
        CandidateResult.run("", policy.value_function, np.array([[start]])).outcomes[0] == "unsafe"
    )
    assert flow(policy, [start]).least_h[0] < -0.9


def test_no_step_jumps_over_a_thin_obstacle():
    """Under a held command, nothing in the integrator's error tells of the obstacle."""
    file = {"dynamics": ["u - 3*x"], "input_limits": [[-1e-3, 1e-3]]}
    policy = lqr(problem(WALL, barriers=wall("(x - 0.6)^2 - 1e-4^2"), **file))
    (run,) = Simulator(policy.value_function).run([[2]], loop=Loop(1))
    assert run.result == "unsafe"


def test_a_stall_within_a_wide_domains_arrival_box_is_a_stall():
    system = hall("(x - 0.6)^2 + y^2 - 0.3^2", [1e4, 1e4], dynamics=["vx", "vy"])
    assert flow(lqr(system), [1.5, 0]).result == "stalled"


def test_a_held_run_through_an_undefined_h_is_not_safe_and_sound():
    file = {"dynamics": ["u - 3*x"], "input_limits": [[-1e-3, 1e-3]]}
    policy = lqr(problem(WALL, barriers=wall("sqrt((x - 1)^2 - 0.2^2) + 1"), **file))
    assert not Simulator(policy.value_function).run([[2]], loop=Loop(1))[0].good


@pytest.mark.parametrize("name", ["vanishing_row", "mixed_order"])
def test_training_warns_of_a_constraint_that_vanishes_where_it_is_needed(name):
    with pytest.warns(TrainingWarning) as caught:
        train(load_problem(DATA / "faults" / f"{name}.yaml"), "min-norm")
    assert any("two barriers" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("name", SHIPPED)
def test_no_constraint_of_a_shipped_problem_vanishes(name):
    assert spike_warnings(load_problem(name)) == []


def test_a_vanishing_constraint_is_harmless_with_limits_or_where_it_is_not_needed():
    rail, fast = wall("1 - p^2", 2), [[-1, 1], [-1.5, 1.5]]
    assert len(spike_warnings(problem(CART, barriers=rail, domain=fast))) == 1
    assert not spike_warnings(problem(CART, barriers=rail, domain=fast, input_limits=[[-9, 9]]))
    assert not spike_warnings(problem(CART, barriers=rail, domain=[[-1, 1], [-1.3, 1.3]]))


@pytest.mark.parametrize("width", [1, 1e6])
def test_a_spike_is_seen_however_wide_the_domain(width):
    file = {"inputs": ["u", "w"], "dynamics": ["v + 1e-6*w", "u"], "cost": CART["cost"] + " + w^2"}
    policy = lqr(problem(CART, **file, domain=[[-2 * width, 1], [-width, width]]))
    run = flow(policy, [0.9, 0.9])
    assert run.result == "spiked" and run.spikes.tolist() == [False, True]
    assert flow(policy, [-1, 0]).result == "arrived"


def test_a_start_is_doomed_only_if_full_braking_fails():
    cart = problem(CART, dynamics=["v", "u - v"], input_limits=[[-1, 1]], domain=[[-2, 1], [0, 4]])
    p, v = (x := cart.space.scatter(256)).T
    overshoot = p + v - np.log(1 + v) - 1
    proved = doomed(cart, x)
    assert not proved[overshoot <= 0].any() and proved[overshoot > 0.1].all()
    assert not doomed(problem(CART), x).any()


def test_a_start_from_which_every_run_diverges_is_doomed():
    weak = problem(WALL, dynamics=["x + u"], barriers={}, input_limits=[[-1, 1]])
    assert doomed(weak, np.array([[-1.5], [-0.99], [1.0], [1.2]])).tolist() == [1, 0, 0, 1]


def test_a_start_that_meets_the_goal_set_before_the_wall_is_not_doomed():
    file = {"dynamics": ["1 + u"], "input_limits": [[-0.1, 0.1]], "cost": "1 + u^2"}
    belt = problem(WALL, **file, tolerance={"x": 0.001})
    assert doomed(belt, np.array([[-1.0], [0.5]])).tolist() == [False, True]


def test_a_rest_on_the_edge_does_not_turn_the_integrators_error_into_a_crossing():
    """A base that cannot reverse does not make up for that error, however long it stands."""
    system = load_problem("unicycle")
    ahead = Polynomial(np.array([[1, 0, 0], [0, 0, 2]]), np.array([-3.0, 2.0]))
    starts = [[0.8, y, heading] for y in (0.1, 0.3, 0.4) for heading in (-0.5, 0.3, 0.6)]
    runs = Simulator(ValueFunction(system, ahead)).run(starts)
    assert {run.result for run in runs} == {"stalled"} and min(run.least_h[0] for run in runs) < 0
