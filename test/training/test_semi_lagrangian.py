"""Problems that upwind Galerkin cannot take: saturated, with angles, a goal set or a discount."""

import numpy as np
import pytest
import scipy.linalg
from samples import CART, DATA, WALL, flow, integrators, problem, wall

from sgsa_ros import Policy, SgsaError, load_policy, load_problem, train
from sgsa_ros.errors import DoomedStartsWarning
from sgsa_ros.policy.value import ValueFunction
from sgsa_ros.problem import parse_problem
from sgsa_ros.problem.control_problem import METHODS
from sgsa_ros.training.candidate import CandidateResult
from sgsa_ros.training.grid.mesh import Density
from sgsa_ros.training.grid.semi_lagrangian.iteration import PolicyIteration
from sgsa_ros.training.hamiltonian import Hamiltonian
from sgsa_ros.training.polynomial.detuned_lqr import DetunedLqr
from sgsa_ros.training.polynomial.nlqr import min_norm
from sgsa_ros.training.solver import WarmStart

pytestmark = pytest.mark.filterwarnings("ignore::sgsa_ros.errors.DoomedStartsWarning")
REACH = {**WALL, "cost": "1 + u^2", "tolerance": {"x": 0.2}, "barriers": {}}


def solved(system, cells):
    axes = Density(system.domain).axes(cells, system.space.angles)
    iteration = PolicyIteration(Hamiltonian(system), axes, None, P=system.lqr.P)
    for count in range(40):
        iteration.advance(estimate_diffusion=count in (20, 30))
    return iteration.spline


def discounted_cart(**changes):
    system = problem(CART, discount=0.6, barriers={}, **changes)
    A, B = np.array([[0, 1], [0, 0]]) - 0.3 * np.eye(2), [[0], [1]]
    return system, scipy.linalg.solve_continuous_are(A, B, np.eye(2), [[1]])


@pytest.mark.parametrize("method", METHODS)
def test_a_discounted_linear_system_gives_the_discounted_riccati_solution(method):
    system, P = discounted_cart()
    policy = train(system, method)
    for x in system.space.scatter(16):
        assert policy.value(x) == pytest.approx(x @ P @ x, rel=1e-6)


def test_policy_iteration_alone_comes_near_that_solution():
    system, P = discounted_cart(domain=[[-3, 3], [-3, 3]])
    x = system.space.scatter(32) / 2
    values = solved(system, [80, 80]).at(system, x)
    assert values == pytest.approx(np.einsum("ki,ij,kj->k", x, P, x), abs=0.03)


def test_a_target_set_is_reached_at_the_known_cost():
    policy = train(problem(REACH))  # at speed 1, for a cost of 2 a metre
    run = flow(policy, [-1.7])
    assert run.result == "arrived" and run.cost == pytest.approx(3, rel=2e-3)
    assert 2 <= policy.value([1.2]) <= 2.12  # V aims a little way into the set


def test_a_target_set_smaller_than_a_cell_is_reached():
    cost = "1 + u0^2 + u1^2"
    tiny = integrators(2, 2, dynamics=["u0", "u1"], cost=cost, tolerance={"x0": 2e-3, "x1": 2e-3})
    assert not train(tiny).record["failures"]


@pytest.mark.slow
def test_the_pendulum_comes_up_from_hanging_at_rest(trained):
    for angle in np.pi, -np.pi, 5 * np.pi:
        assert flow(trained("swingup"), [angle, 0]).result == "arrived"


@pytest.mark.parametrize("domain", [[-np.pi, np.pi], [0, 2 * np.pi]])
def test_an_angle_goes_the_short_way_and_v_is_smooth_across_its_seam(domain):
    file = {"angles": ["x"], "cost": "4*(1 - cos(x)) + u^2", "input_limits": [[-0.5, 0.5]]}
    system = problem(WALL, **file, barriers={}, domain=[domain])
    spline, ends = solved(system, [40]), system.domain.T
    for along in None, 0:
        assert np.ptp(spline.at(system, ends, along)) < 1e-9
    policy = Policy(ValueFunction(system, spline), {})
    assert flow(policy, [2 * np.pi - 0.1]).cost == pytest.approx(flow(policy, [0.1]).cost, 0.02)


def test_such_a_policy_is_saved_in_format_2_and_trains_the_same_again(tmp_path):
    policy = train(problem(REACH, discount=0.1))
    policy.save(tmp_path / "a.h5")
    train(problem(REACH, discount=0.1)).save(tmp_path / "b.h5")
    assert (tmp_path / "a.h5").read_bytes() == (tmp_path / "b.h5").read_bytes()
    assert b"version 2" in (tmp_path / "a.h5").read_bytes()[:32]
    assert load_policy(tmp_path / "a.h5")([1.5]) == policy([1.5])


def test_a_car_with_a_heading_drives_round_an_obstacle_into_its_target_set():
    car = parse_problem(load_problem(DATA / "dubins.yaml").text + "\ntraining: {cells: 24}")
    policy = train(car)
    assert all(flow(policy, start).good for start in car.starts)


def test_v_is_higher_where_no_input_meets_the_constraints():
    """That is what steers runs clear of such states. Past x = 0.5, this wall asks too much."""
    limited = {**REACH, "input_limits": [[-1, 1]], "goal": {"x": -1}}
    free, walled = problem(limited), problem(limited, barriers=wall("0.4 - x", 10))
    values = []
    for system in free, walled:
        iteration = PolicyIteration(Hamiltonian(system), Density(system.domain).axes([80]), None)
        for _ in range(60):
            iteration.advance(estimate_diffusion=False)
        values.append(iteration.spline.at(system, np.array([[0.0], [1.5]])))
    assert values[1][0] == pytest.approx(values[0][0], rel=0.01)
    assert values[1][1] > 1.5 * values[0][1]


@pytest.mark.parametrize("method", ["min-norm", "sgsa"])
def test_a_method_that_needs_an_lqr_is_refused_by_name(method):
    with pytest.raises(SgsaError, match=f"'{method}'.*LQR.*'refined'"):
        train(problem(REACH), method)


def test_a_polynomial_is_not_fitted_round_an_angle():
    with pytest.raises(SgsaError, match="'sgsa'.*angles"):
        train(load_problem("swingup"), "sgsa")


def test_an_alpha_that_is_not_zero_at_zero_is_refused_for_training():
    with pytest.raises(SgsaError, match="alpha"):
        train(load_problem(DATA / "faults" / "alpha_not_zero.yaml"))


def test_starts_that_nothing_could_save_get_a_warning_of_their_own():
    cart = problem(CART, input_limits=[[-1, 1]], barriers=wall("1 - p", 4))
    with pytest.warns(DoomedStartsWarning, match="no controller could save"):
        train(cart, "min-norm")


def test_the_training_key_sets_the_finest_grid():
    policy = train(problem(REACH, training={"cells": 90}))
    assert policy.record["candidates"][-1]["name"] == "sweep on 90 cells"


def test_training_needs_no_compiler_and_shows_its_progress(monkeypatch, capsys):
    monkeypatch.setenv("CC", "no-such-compiler")
    assert not train(problem(REACH), progress=True).record["failures"]
    bar = capsys.readouterr().err
    assert "100%" in bar and "left" in bar and "kept sweep" in bar and "no C compiler" in bar


@pytest.mark.slow
def test_a_detuned_lqr_flies_a_quadrotor_that_min_norm_would_crash():
    system = load_problem(DATA / "planar_quadrotor.yaml")
    *_, detuned = DetunedLqr(system.trained).candidates(WarmStart(), print)
    assert CandidateResult.run("", detuned.value, system.starts).good.all()
    assert not flow(min_norm(system), system.starts[0], 1e-5).good
