"""The simulated plant, alone and in lock-step with the controller's loop, with no DDS."""

import numpy as np
import pytest
from plain_loops import lock_step, settings_for
from samples import CART, DATA, PLANE, WALL, lqr, problem

import sgsa_ros
from sgsa_ros.nodes.base.parameters import PLANT
from sgsa_ros.nodes.messages.labels import STOP, Label
from sgsa_ros.nodes.plant.simulation import Plant, Simulation
from sgsa_ros.problem import parse_problem


@pytest.fixture(scope="module")
def windy():
    return lqr(problem(CART, dynamics={"p": "v", "v": "u + d"}, disturbances={"d": [-0.3, 0.3]}))


@pytest.fixture(scope="module")
def plane():
    return problem(PLANE)


def test_a_command_takes_effect_after_the_delay_and_noise_leaves_the_state_alone(plane):
    plant, errors = (
        Plant(plane, settings_for(plane, PLANT, start=[4, 0], delay=0.025, noise=0.1)),
        [],
    )
    for _ in range(500):
        plant.hold([-1.0, 0.0])
        plant.advance(0.002)
        errors.append(plant.measured - plant.x)
    assert plant.x == pytest.approx([4 - (1 - 0.025), 0])
    assert np.std(errors) == pytest.approx(0.1, rel=0.1)


@pytest.mark.parametrize("in_lock_step", [False, True])
def test_the_input_is_cut_when_the_commands_time_out(plane, in_lock_step):
    settings = settings_for(plane, PLANT, start=[0, 0], rate=10, command_timeout=0.45)
    simulation = Simulation(plane, settings, in_lock_step, now=0.0)
    simulation.monitor_is_listening()
    simulation.command([1.0, 0.0], Label(0.0, 0.1))
    for tick in range(10):
        simulation.tick(tick / 10)
        assert simulation.timed_out == (tick >= 5)
    assert simulation.plant.x == pytest.approx([0.1 if in_lock_step else 0.4, 0])


def test_in_lock_step_only_an_answer_to_the_current_state_moves_time(plane):
    simulation = Simulation(plane, settings_for(plane, PLANT, start=[0, 0]), True, now=0.0)
    simulation.command([1.0, 0.0], Label(0.0, 0.1))
    simulation.tick(0.01)
    assert not simulation.started  # it waits for the monitor
    simulation.monitor_is_listening()
    simulation.tick(0.02)
    for label in STOP, Label(0.0, 0.1):
        simulation.command([9.0, 9.0], label)
    assert simulation.plant.t == 0.1 and simulation.plant.x == pytest.approx([0.1, 0])


@pytest.mark.slow
def test_a_computed_set_is_held_against_the_worst_wind():
    """With the min-max V and the tanh cost too."""
    text = sgsa_ros.load_problem("gusty_cart").text + "attenuation: 8\nsaturation: tanh\n"
    policy = sgsa_ros.train(parse_problem(text), "min-norm")
    plant, accounts = lock_step(policy, 200, start=[-4, 2.5], disturbance="worst", duration=5)
    run = sgsa_ros.simulate(policy, [-4, 2.5], rate=200, duration=5, disturbance="worst")
    assert 0 <= accounts.least_h.min() < 0.2 and plant.x == pytest.approx(run.x[-1], abs=1e-4)
    assert accounts.cost == pytest.approx(run.cost, rel=0.002)


def test_the_random_disturbance_is_that_of_simulate(windy):
    plant, accounts = lock_step(windy, 200, start=[-2, 1], disturbance="random", duration=2)
    run = sgsa_ros.simulate(windy, [-2, 1], rate=200, duration=2, disturbance="random")
    assert plant.x == pytest.approx(run.x[-1], abs=5e-3)  # the plant holds w for whole periods
    assert accounts.cost == pytest.approx(run.cost, rel=0.002)


def test_a_disturbance_dies_down_as_in_simulate_so_that_a_run_can_settle(windy):
    _, accounts = lock_step(windy, 20, start=[-2, 1], disturbance="worst", until_settled=True)
    run = sgsa_ros.simulate(windy, [-2, 1], rate=20, disturbance="worst")
    assert accounts.arrived() and accounts.cost == pytest.approx(run.cost, rel=0.002)


def test_a_run_to_a_target_set_ends_on_entering_it():
    policy = sgsa_ros.load_policy(DATA / "v2" / "room.h5")
    plant, accounts = lock_step(policy, 20, start=[6, 1, 0], until_settled=True)
    assert 0.1 < np.abs(plant.x[:2] - [7, 1]).max() <= 0.15
    assert accounts.summary().endswith(
        f"safe, entered the goal set after {plant.t:.4g} s, at the goal"
    )


def test_a_run_that_comes_to_rest_short_of_its_goal_ends_there(policy_file):
    policy = sgsa_ros.load_policy(policy_file("pocket"))
    plant, accounts = lock_step(policy, 20, start=[2.45, 0], until_settled=True)
    assert plant.t < 10 and accounts.summary().endswith("safe, not at the goal")


def test_a_run_with_no_end_lasts_until_its_cost_is_spent():
    system = problem(WALL, cost="1 + u^2", discount=2)
    plant = Plant(system, settings_for(system, PLANT, start=[0.0]))
    plant.hold([0.1])
    while not plant.settled():
        plant.advance(0.01)
    assert plant.t == pytest.approx(10 / 2, abs=0.02)
