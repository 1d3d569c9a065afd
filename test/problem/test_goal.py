"""What a run is for, and the scales that follow from it."""

import subprocess
import sys

import numpy as np
import pytest
import scipy.linalg
from samples import CART, WALL, problem, text, wall

from sgsa_ros import SgsaError
from sgsa_ros.problem.task import Setpoint, TargetSet

ROOT3 = np.sqrt(3)
UNICYCLE = {
    "states": ["x", "y", "th"],
    "inputs": ["v", "w"],
    "angles": ["th"],
    "dynamics": ["v*cos(th)", "v*sin(th)", "w"],
    "tolerance": {"x": 0.15, "y": 0.15},
    "cost": "1 + v^2 + 0.5*w^2",
    "input_limits": {"v": [0, 0.8]},
    "domain": {"x": [-1, 4], "y": [-2, 2]},
}
CRUISE = {
    "states": ["v", "gap"],
    "inputs": ["F"],
    "dynamics": ["F - 0.01*v^2", "14 - v"],
    "cost": "(v - 24)^2 + 4*F^2",
    "discount": 0.2,
    "domain": [[5, 30], [5, 160]],
}
TANK = {
    "states": ["c", "level"],
    "inputs": ["F"],
    "dynamics": ["F*(1 - c)/level - c", "F - sqrt(level)"],
    "goal": {"level": 2},
    "cost": "(c - goal(c))^2 + (level - 2)^2 + (F/goal(F) - 1)^2",
    "domain": [[0.1, 1], [1, 3]],
}
# A stirred reactor, with the numbers of acados's example. The published steady state is rounded.
REACTOR = {
    "states": ["c", "T", "h"],
    "inputs": ["Tc", "F"],
    "define": {"A": "pi*0.219^2", "rate": "7.2e10*exp(-8750/T)*c"},
    "dynamics": [
        "0.1*(1 - c)/(A*(h + 1e-5)) - rate",
        "0.1*(350 - T)/(A*(h + 1e-5)) + 5e4/239*rate + 2*54.94/(0.219*239)*(Tc - T)",
        "(0.1 - F)/A",
    ],
    "goal": [0.878, 324.5, 0.659],
    "cost": "(c/0.878 - 1)^2 + (T/324.5 - 1)^2 + (h/0.659 - 1)^2 + (Tc/300 - 1)^2 + (F/0.1 - 1)^2",
    "domain": [[0, 1], [240, 340], [0.3, 0.9]],
}


def test_an_equilibrium_takes_its_scales_from_the_lqr():
    task = problem(CART).task
    assert isinstance(task, Setpoint) and task.discount == 0
    assert task.restoring == pytest.approx(2 * np.array([[ROOT3, 1], [1, ROOT3]]))
    assert task.terminal_cost([[1, 0], [1, 1]]) == pytest.approx([ROOT3, 2 * ROOT3 + 2])
    assert task.tolerance == pytest.approx([0.014, 0.012])
    assert (task.fastest, task.time_constant) == pytest.approx((1, 2 / ROOT3))


def test_a_goal_set_is_a_box_whose_other_states_are_free():
    system = problem(UNICYCLE)
    task = system.task
    assert isinstance(task, TargetSet) and task.lqr is None
    assert task.terminal_cost([0.1, 0, 3]) == 0
    assert system.arrived([0.14, -0.14, 9]) and not system.arrived([0.16, 0, 0])
    assert system.distance([[0.1, 0, 3], [0.65, 0, 3]]) == pytest.approx([0, 0.1])
    assert task.effort == pytest.approx([0.8, 2**0.5]) and not task.steady_input.any()
    assert 0.8 / system.rate < 0.15 / 5 and system.notes == ()


def test_a_discounted_task_needs_no_goal_and_never_arrives():
    system = problem(CRUISE)
    task = system.task
    assert not (task.has_goal or system.arrived(system.goal) or system.notes)
    assert (task.discount, task.time_constant) == (0.2, 5)
    assert 0.5 <= task.fastest < 2  # the speed alone would close at √(1/4)


def test_with_a_discount_the_lqr_solves_the_discounted_riccati_equation():
    task = problem(CART, discount=0.4).task
    A, B = np.array([[-0.2, 1], [0, -0.2]]), np.array([[0], [1]])
    P = 2 * scipy.linalg.solve_continuous_are(A, B, np.eye(2), np.eye(1))
    assert isinstance(task, Setpoint) and np.allclose(task.lqr.P, P)
    assert task.lqr.closed_loop[1] == pytest.approx(-P[1] / 2)


@pytest.mark.parametrize(
    "base, changes, note",
    [
        (WALL, {"dynamics": ["x + 0.1*u"], "discount": 5}, "not worth settling"),
        (CART, {"cost": "v^2 + u^2", "discount": 1}, "not worth settling"),
        (WALL, {"goal": [1.5], "cost": "(x - 1.5)^2 + u^2", "discount": 1}, "unsafe"),
    ],
)
def test_a_discounted_goal_that_no_run_settles_at_is_noted(base, changes, note):
    system = problem(base, **changes)
    assert not system.task.has_goal and note in system.notes[0]
    assert np.linalg.eigvalsh(system.task.restoring)[0] > 1e-3


@pytest.mark.parametrize("key", ["tolerance", "discount"])
@pytest.mark.parametrize("charge", ["1 + (p/X)^2", "0"])
def test_the_scales_without_an_lqr_follow_the_units(key, charge):
    def task(X, U, C, T):
        """In units that are 1/X of the state's, and so on for the input, the cost and time."""
        least = charge if key == "discount" else f"1 + {charge}"
        return problem(
            CART,
            define={"X": X, "U": U, "C": C, "T": T},
            dynamics=["X*v/T", "(1 + cos(p/X) + u/U)/T"],
            cost=f"C*({least} + (u/U)^2)",
            domain=[["-5*X", "2*X"], [-3, 3]],
            barriers={},
            **{key: {"p": "0.1*X"} if key == "tolerance" else "0.3/T"},
        ).task

    plain, other = task(1, 1, 1, 1), task(1000, 0.01, 7, 3600)
    assert plain.lqr is None and other.effort == pytest.approx(0.01 * plain.effort)
    assert other.effort_norm**2 == pytest.approx(7 * plain.effort_norm**2)
    assert other.fastest == pytest.approx(plain.fastest / 3600)
    assert other.time_constant == pytest.approx(plain.time_constant * 3600)
    assert other.restoring == pytest.approx(7 * 3600 * plain.restoring * [1e-6, 1])


@pytest.mark.parametrize("low", [0.1, 0, -1])
def test_a_state_left_out_of_the_goal_is_solved_for(low):
    system = problem(TANK, domain=[[low, 1], [1, 3]])
    assert system.goal == pytest.approx([2**0.5 - 1, 2], abs=1e-13) and system.goal[1] == 2
    assert system.steady_input == pytest.approx([2**0.5], abs=1e-13)
    assert system.notes == ("the states left out of `goal` were solved for: c = 0.4142136",)
    assert system.defects == () and system.format_needed == 2


def test_a_left_out_state_that_need_not_move_stays_at_zero():
    system = problem(
        CART,
        states=["p", "v", "tilt"],
        dynamics=["v", "sin(tilt) - 0.5", "u"],
        cost="p^2 + v^2 + (tilt - pi/6)^2 + u^2",
        domain=[[-5, 2], [-3, 3], [-1, 1]],
    )
    assert system.goal.tolist() == [0, 0, pytest.approx(np.pi / 6, abs=1e-13)]


def test_a_rounded_goal_moves_to_the_equilibrium_and_the_cost_with_it():
    system = problem(REACTOR)
    rates = system.model.rates(system.goal, system.steady_input)
    assert rates == pytest.approx([0] * 4, abs=1e-11)
    assert (np.abs(system.goal - REACTOR["goal"]) <= 1e-3 * system.space.widths).all()
    assert "T = 324.4898" in system.notes[0] and "299.996" in system.notes[1]
    assert system.defects == () and system.format_needed == 2
    # A saved policy reads the text again, with whatever libraries are there by then.
    assert system.goal == pytest.approx(
        [0.8778854025675629, 324.48979092780775, 0.6589932888767328], rel=1e-12
    )


def test_a_rounded_steady_input_in_the_cost_is_made_exact():
    system = problem(CART, dynamics=["v", "u - 9.80665"], cost="p^2 + v^2 + (u - 9.81)^2")
    assert system.model.cost([1, 0], [9.80665]) == pytest.approx(1, abs=1e-12)
    assert "9.80665" in system.notes[0] and system.format_needed == 2


def test_goal_values_reach_barriers_definitions_and_goal_sets():
    changes = {"define": {"top": "goal(level) + 0.5"}, "barriers": wall("top - level")}
    for more in {}, {"tolerance": {"level": 0.1}}:
        system = problem(TANK, **changes, **more)
        assert system.model.h([0.5, 2]) == [0.5]
        assert system.model.cost([2**0.5 - 1, 2], [2**0.5]) == pytest.approx(0)


def test_solving_for_a_goal_imports_nothing_more():
    read = "from sgsa_ros.problem import parse_problem as p; import sys; p(sys.argv[1]); "
    read += (
        "known = set(sys.modules); [p(t) for t in sys.argv[2:]]; print(*set(sys.modules) - known)"
    )
    texts = [text(CART), text(REACTOR), text(CRUISE, goal=[24, 50]), text(UNICYCLE)]
    added = subprocess.check_output([sys.executable, "-c", read, *texts], text=True).split()
    assert {name.split(".")[0] for name in added} <= {"sympy"}


@pytest.mark.parametrize(
    "base, changes, message",
    [
        (REACTOR, {"goal": [0.878, 325.5, 0.659]}, "no equilibrium.*`tolerance`.*`discount`"),
        (WALL, {"dynamics": ["u - 1"]}, r"is 1 at the goal.*goal\(u\).*`discount`"),
        (WALL, {"domain": [[0.2, 0.9]]}, "leaves out x, whose default of 0.*do not fix it"),
        (TANK, {"domain": [[0.6, 1], [1, 3]]}, "leaves out c, whose default of 0"),
        (UNICYCLE, {"tolerance": {}, "cost": "x^2 + y^2 + v^2 + w^2"}, "move y.*`tolerance`"),
        (UNICYCLE, {"cost": "v^2 + w^2"}, "nothing draws a run"),
        (UNICYCLE, {"cost": "x + v^2 + w^2"}, "can be negative"),
        (UNICYCLE, {"tolerance": {"x": 0}}, "tolerance.x: must be a distance above zero"),
        (UNICYCLE, {"barriers": wall("x^2 + y^2 - 1")}, "unsafe under the barrier 'wall'"),
        (UNICYCLE, {"dynamics": ["v", "0", "w"]}, "tolerance.y: .*`parameters`"),
        (UNICYCLE, {"domain": {"x": [1, 4], "y": [-2, 2]}}, "default.*x = 0"),
        (CRUISE, {"discount": -1}, "discount: cannot be negative"),
        (CRUISE, {"goal": {"v": 24}, "cost": "(F - goal(F))^2"}, r"goal\(F\) has no value"),
        (WALL, {"dynamics": ["u - goal(u)"]}, "dynamics.x: cannot use goal"),
        (WALL, {"cost": "goal(2*x) + u^2"}, "takes the name of one state or input"),
    ],
)
def test_a_task_that_cannot_be_posed_is_refused_with_the_way_out(base, changes, message):
    with pytest.raises(SgsaError, match=message):
        problem(base, **changes)
