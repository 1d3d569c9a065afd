"""The monitor's cost, summary and markers, for each kind of goal."""

import math

import numpy as np
import pytest
from visualization_msgs.msg import Marker

from sgsa_ros import load_problem
from sgsa_ros.nodes.monitor.cost_accumulator import CostAccumulator
from sgsa_ros.nodes.monitor.markers import Scene


def booked(system, times, states, u):
    accounts = CostAccumulator(system)
    for t, x in zip(times, states):
        accounts.add_state(100 + t, x, now=0.0)
        accounts.add_command(u)
    return accounts, accounts.close()[:, -1]


def markers(name, path):
    system = load_problem(name)
    scene = Scene(system, list(system.states))
    for x in path:
        scene.extend_path(np.array([x]))
    return {marker.ns: marker for marker in scene.markers("map").markers}


def points(marker):
    return np.array([(point.x, point.y) for point in marker.points])


def test_the_cost_follows_the_discount_and_no_goal_is_spoken_of():
    t = np.linspace(0, 10, 501)
    accounts, cost = booked(load_problem("cruise"), t, [[14.0, 50.0]] * len(t), [0.0])
    assert cost == pytest.approx(100 * (1 - np.exp(-0.2 * t)) / 0.2, rel=1e-5)
    assert "discounted cost 432.3" in accounts.summary() and accounts.summary().endswith("safe")


def test_a_goal_that_nobody_has_sent_does_not_end_the_cost():
    accounts = CostAccumulator(load_problem("room"))
    accounts.add_state(0.0, [7, 1, 0], 0.0, [7, 1], waiting=True)
    accounts.add_command([0.0, 0.0])
    accounts.add_state(2.0, [7, 1, 0], 0.0, [1, 5])
    assert accounts.close()[-1, -1] == 2 and "entered" not in accounts.summary()


@pytest.mark.parametrize("last, ending", [(0.2, "s, at the goal"), (0.3, "s, not at the goal")])
def test_the_cost_ends_on_entering_a_goal_set(last, ending):
    states = [[x, 0.0, 9.0] for x in (0.5, 0.2, 0.1, 0.2, last)]
    accounts, cost = booked(load_problem("unicycle"), range(5), states, [0.0, 0.0])
    assert cost.tolist() == [0, 1, 2, 2, 2]
    assert accounts.summary().endswith(f"entered the goal set after 2 {ending}")


def test_a_pendulum_is_at_its_goal_a_turn_away():
    accounts, _ = booked(load_problem("swingup"), [0], [[math.tau, 0.0]], [0.0])
    assert accounts.summary().endswith("safe, at the goal")


def test_a_goal_set_is_outlined_and_a_task_with_no_end_shows_no_goal():
    outline = points(markers("unicycle", [])["goal"])
    assert np.abs(outline) == pytest.approx(0.15) and len(np.unique(outline, axis=0)) == 4
    assert markers("cruise", [])["goal"].action == Marker.DELETE


def test_the_path_is_wrapped_and_does_not_cross_the_picture_at_the_seam():
    path = markers("swingup", [[angle, 1.0] for angle in (2.5, 3.0, 3.5, 4.0)])["path"]
    assert path.type == Marker.LINE_LIST
    assert points(path)[:, 0] == pytest.approx([2.5, 3.0, 3.5 - math.tau, 4.0 - math.tau])
