"""The nodes' plain classes, with real messages, no DDS, and a time that the test sets."""

from ros_messages import array

from sgsa_ros.nodes.base.parameter_checks import check_given, with_defaults
from sgsa_ros.nodes.base.parameters import CONTROLLER, PLANT
from sgsa_ros.nodes.controller.control_loop import ControlLoop
from sgsa_ros.nodes.messages.labels import Label, fill
from sgsa_ros.nodes.monitor.cost_accumulator import CostAccumulator
from sgsa_ros.nodes.plant.simulation import Simulation


def settings_for(problem, role=CONTROLLER, **given):
    return with_defaults(role, check_given(role, {"policy": "any.h5"} | given), problem)


def loop_for(policy, /, **given):
    return ControlLoop(policy, settings_for(policy.problem, **given))


def answer(loop, state, nominal=None, now=0.0):
    """The command that follows these messages."""
    loop.state.read(state, now)
    if nominal is not None:
        loop.nominal.read(nominal, now)
    return list(loop.command(now)[0])


def reported(loop):
    """The texts of the loop's findings since it last reported."""
    return "; ".join(text for _, text in loop.report()[0].values())


def lock_step(policy, rate, **plant_settings):
    """Close the loop as the three nodes do on simulated time. Gives the plant and the accounts."""
    problem, loop = policy.problem, loop_for(policy, rate=rate)
    settings = settings_for(problem, PLANT, monitor_wait=0, **plant_settings)
    simulation = Simulation(problem, settings, lock_step=True, now=0.0)
    plant, accounts = simulation.plant, CostAccumulator(problem)
    while True:
        assert loop.state.read(fill(array([]), plant.measured, Label(plant.t)), 0.0)
        accounts.add_state(plant.t, loop.state.x, 0.0, plant.k)
        if simulation.finished():
            break
        command, label = loop.command(0.0)
        accounts.add_command(command, label.t)
        simulation.command(command, label)
        simulation.tick(0.0)
    accounts.check()
    accounts.close()
    return plant, accounts
