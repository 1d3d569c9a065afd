"""Angles, parameters, functions with corners, and the hints about a problem."""

import ctypes
import itertools
import math
import subprocess

import numpy as np
import pytest
import yaml
from samples import CART, DATA, SHIPPED, WALL, lqr, problem, wall

from sgsa_ros import SgsaError, load_problem
from sgsa_ros.problem.symbolic.functions import C_FUNCTIONS, functions_of

FULL_TURN = yaml.safe_load((DATA / "faults/full_turn.yaml").read_text())
SWING = {**FULL_TURN, "angles": ["th"], "domain": {"w": [-6, 6]}}
DRAG = {**CART, "dynamics": ["v", "u - v*abs(v)"]}


@pytest.mark.parametrize(
    "changes, low",
    [
        ({}, -math.pi),
        ({"domain": [[-3.14, 3.14], [-6, 6]]}, -math.pi),
        ({"domain": [[0, 6.28], [-6, 6]]}, 0),
        ({"goal": {"th": "pi"}, "cost": "1 + cos(th) + w^2 + u^2"}, 0),
    ],
)
def test_an_angle_has_exactly_one_turn_of_domain(changes, low):
    assert problem(SWING, **changes).domain[0].tolist() == [low, low + math.tau]


def test_an_angle_goes_the_short_way_and_is_wrapped_before_it_is_evaluated():
    system = problem(SWING, cost="th^2 + w^2 + u^2")
    x = np.array([[[math.tau - 0.1, 7], [-0.1 - 3 * math.tau, 7]]])
    for result in system.space.wrap(x), system.error(x):
        assert result == pytest.approx(np.array([[[-0.1, 7]] * 2]))
    assert system.arrived([math.tau, 0]) and system.notes == ()
    assert system.model.cost(x[0].T, [0]) == pytest.approx([49.01] * 2)
    assert system.model.rates.scalar(x[0, 0].tolist(), [0.0])[-1] == pytest.approx(49.01)


def test_dynamics_that_are_periodic_over_a_full_turn_draw_a_hint():
    (note,) = problem(FULL_TURN).notes
    assert "`angles: [th]`" in note
    assert problem(FULL_TURN, barriers=wall("3 - th")).notes == ()


def test_a_cost_that_jumps_at_the_seam_is_noted():
    (note,) = problem(SWING, cost="th^2 + w^2 + u^2", domain=[[-1, 5.28], [-6, 6]]).notes
    assert "jumps where th wraps" in note


def test_a_model_in_hours_draws_a_hint_about_seconds():
    (note,) = problem(WALL, dynamics=["300*u"]).notes
    assert "10000 Hz" in note and "seconds" in note


@pytest.mark.parametrize("name", SHIPPED)
def test_a_shipped_problem_draws_no_remark(name):
    system = load_problem(name)
    assert system.notes == system.defects == ()


def test_a_problem_is_posed_at_the_defaults_of_its_parameters():
    system = problem(
        WALL,
        parameters={"aim": 0.5, "at": {"default": "2*r", "range": [1, 3], "rate": "s"}, "s": 0},
        define={"r": 0.75, "miss": "x - aim"},
        goal=["aim"],
        cost="miss^2 + u^2",
        barriers=wall("at - x"),
    )
    assert system.goal == [0.5] and system.model.h([1]) == [0.5]
    _, at, speed = system.parameters
    assert (at.default, at.range, at.rate) == (1.5, (1, 3), speed.symbol)
    assert system.notes == ()


@pytest.mark.parametrize(
    "changes, needed",
    [
        ({}, 1),
        ({"name": "max (goal(x))", "define": {"max": 2, "goal": 0}}, 1),
        ({"angles": []}, 2),
        ({"discount": 0}, 2),
        ({"define": {"unused": "abs(-1)"}}, 2),
        ({"cost": "x^2 + (u - goal (u))^2"}, 2),
    ],
)
def test_the_format_needed_is_2_for_whatever_the_first_release_refused(changes, needed):
    assert problem(WALL, **changes).format_needed == needed


def test_corners_are_taken_where_no_derivative_of_them_is_needed():
    cost = "abs(p)^2 + v^2 + u^2 + max(p - 0.5, 0, v - 2) + min(1, 2 + sign(v - 1))*v^4"
    system = problem(DRAG, cost=cost, barriers=wall("1 - p", [2, "min(3*h, 4)"]))
    assert system.model.rates([0.75, -2], [0]) == pytest.approx([-2, 4, 0.5625 + 4 + 0.25 + 16])
    assert np.allclose(system.task.restoring, problem(CART).task.restoring)
    assert system.barrier_functions[0].gains == (2, 3) and system.defects == ()
    step = lqr(system).step([0.9, 2])
    assert step.active[0] and system.model.conditions([0.9, 2], step.u) == pytest.approx([0])


def test_an_input_behind_a_corner_counts_towards_the_relative_degree():
    assert (
        problem(CART, dynamics=["v + u*max(0, p - 1.9999)", "u"]).barrier_functions[0].degree == 1
    )


def test_python_numpy_and_c_agree_on_the_helpers_and_keep_a_nan(tmp_path):
    calls = {"maximum": "a, b", "signum": "a", "wrap": "a, b"}
    doors = [f"double {f}_(double a, double b) {{ return {f}({of}); }}" for f, of in calls.items()]
    (tmp_path / "f.c").write_text("\n".join(["#include <math.h>", C_FUNCTIONS, *doors, ""]))
    flags = ["-std=c99", "-Wall", "-Werror", "-shared", "-fPIC", "-o", "f.so"]
    subprocess.run(["cc", *flags, "f.c", "-lm"], cwd=tmp_path, check=True)
    library, values = ctypes.CDLL(str(tmp_path / "f.so")), [0, -3, 7.5, -99, math.inf, math.nan]
    for name, a, b in itertools.product(calls, values, values):
        function, arguments = getattr(library, name + "_"), [a, b][: 1 + ("b" in calls[name])]
        function.restype, function.argtypes = ctypes.c_double, [ctypes.c_double] * 2
        results = [function(a, b), *(functions_of(lib)[name](*arguments) for lib in (math, np))]
        np.testing.assert_array_equal(results, results[0])
        assert np.isnan(results[0]) or not np.isnan(arguments).any()
    assert functions_of(math)["signum"](0.0) == 0


def test_casadi_evaluates_corners_and_angles():
    casadi = pytest.importorskip("casadi")
    rates = problem(SWING, cost="th^2 + w^2 + u^2 + max(abs(w) - 1, 0)*sign(w)^2").model.rates
    values = rates.using(casadi)(casadi.DM([6, -2]), casadi.DM([1]))
    assert [float(value) for value in values] == pytest.approx(rates([6, -2], [1]))


@pytest.mark.parametrize(
    "base, changes, message",
    [
        (SWING, {"angles": ["thh"]}, "angles: .*did you mean 'th'"),
        (SWING, {"domain": [[-180, 180], [-6, 6]]}, "domain.th: spans 360"),
        (SWING, {"dynamics": ["w", "u - th"]}, "dynamics.w: is not periodic"),
        (SWING, {"barriers": wall("1 - th")}, "barriers.wall.h: is not periodic"),
        (SWING, {"cost": "th^2 + u^2", "domain": [[0, 6.28], [-6, 6]]}, "ends at the goal"),
        (WALL, {"parameters": {"k": {"default": 3, "range": [0, 1]}}}, "outside its range"),
        (WALL, {"parameters": {"k": {"default": 3, "rate": "x"}}}, "k.rate: may depend on"),
        (WALL, {"parameters": {"k": 3}, "domain": [["-k", "k"]]}, "domain.x: must be a constant"),
        (WALL, {"parameters": {"x": 3}}, "duplicate name"),
        (WALL, {"barriers": wall("min(1 - x, 1 + x)")}, r"two barriers.*sqrt\(x\^2"),
        (WALL, {"barriers": wall(alpha="h + sign(h)")}, "jumps at 0"),
        (WALL, {"dynamics": ["max(u, -1e6)"]}, "not affine"),
        (WALL, {"cost": "x^2 + 1e-4*abs(x) + u^2"}, "cost: .*corner there.*`tolerance`"),
        (CART, {"dynamics": ["v", "u - v - 1e-3*sign(v)"]}, "dynamics: .*corner there"),
        (CART, {"dynamics": ["v + p*abs(p)", "u"]}, "barriers.wall.h: needs a derivative"),
        (CART, {"barriers": wall("1 - p", "min(h, 1)")}, "barriers.wall: needs a derivative"),
        (WALL, {"dynamics": ["cos(u)"]}, "not affine.*`u: u_rate`"),
        (WALL, {"cost": "x^2 + u^4"}, "quadratic.*`u: u_rate`"),
        *(
            (WALL, {"cost": f"x^2 + u^2 + {rate}^2"}, "an input's rate.*`u: u_rate`")
            for rate in ("u'", "u_dot", "du", "der(u)")
        ),
    ],
)
def test_a_refusal_names_the_cause_and_the_way_out(base, changes, message):
    with pytest.raises(SgsaError, match=message):
        problem(base, **changes)


def test_a_state_that_no_input_reaches_is_named():
    with pytest.raises(SgsaError, match=r"no input reaches wall.*`parameters`") as refusal:
        load_problem(DATA / "faults/constant_state.yaml")
    assert "unicycle" not in str(refusal.value)
