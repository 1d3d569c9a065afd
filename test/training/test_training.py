"""Training as a whole, and the polynomial solvers and upwind Galerkin, on small problems."""

import numpy as np
import pytest
import scipy.linalg
import yaml
from samples import CART, WALL, integrators, problem

from sgsa_ros import SgsaError, load_problem, train
from sgsa_ros.errors import ResultError, TrainingWarning
from sgsa_ros.policy.bases.polynomial import Polynomial
from sgsa_ros.policy.bases.spline import Spline
from sgsa_ros.problem.control_problem import METHODS
from sgsa_ros.training import schedule
from sgsa_ros.training.from_rest import resting
from sgsa_ros.training.grid.semi_lagrangian import SemiLagrangian
from sgsa_ros.training.grid.upwind_galerkin import Settings, UpwindGalerkin
from sgsa_ros.training.hamiltonian import Hamiltonian, HamiltonianSamples
from sgsa_ros.training.polynomial.nlqr import best_series, nlqr
from sgsa_ros.training.polynomial.sgsa import sgsa
from sgsa_ros.training.solver import WarmStart


def shipped(name, **changes):
    return problem(yaml.safe_load(load_problem(name).text), **changes)


@pytest.mark.parametrize("method", METHODS)
def test_the_known_value_function_is_recovered(trained, method):
    policy = trained("exact", method)
    for x1, x2 in policy.problem.space.scatter(64):
        assert policy.value([x1, x2]) == pytest.approx(x1**2 / 2 + x2**2, abs=1e-6)
        assert policy([x1, x2]) == pytest.approx([-(np.cos(2 * x1) + 2) * x2], abs=1e-6)


def test_sgsa_converges_to_the_known_value_from_a_wrong_controller():
    exact = load_problem("exact")
    right = nlqr(exact, 6)
    value = sgsa(exact, Polynomial(right.exponents, 3 * right.coefficients), 6)
    assert value.coefficients == pytest.approx([0.5, 0, 1] + [0] * 22, abs=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_a_linear_system_gives_the_riccati_solution(method):
    cost = "3*p^2 + v^2 + 0.5*p*u + 2*u^2"
    policy = train(problem(CART, dynamics=["v", "2*p - v + u"], cost=cost, barriers={}), method)
    A, B = [[0, 1], [2, -1]], [[0], [1]]
    P = scipy.linalg.solve_continuous_are(A, B, np.diag([3, 1]), [[2]], s=[[0.25], [0]])
    for x in policy.problem.space.scatter(16):
        assert policy.value(x) == pytest.approx(x @ P @ x, abs=1e-6)


@pytest.mark.parametrize("name, degree", [("paper", 3), ("paper", 7), ("arm", 4)])
def test_the_series_leaves_a_residual_of_the_next_degree(name, degree):
    system = load_problem(name)
    hamiltonian = Hamiltonian(system, nlqr(system, degree))
    offsets = system.space.scatter(16) - system.goal
    far, near = (
        HamiltonianSamples(hamiltonian, list((system.goal + s * offsets).T)).r0
        for s in (0.02, 0.01)
    )
    assert np.log2(np.abs(far).max() / np.abs(near).max()) > degree + 0.8


@pytest.fixture(scope="module")
def coarse():
    return train(shipped("paper", training={"cells": [20, 24]}))


@pytest.mark.slow
def test_training_is_repeatable_and_ignores_the_starts(coarse):
    again, first = train(shipped("paper", starts=[[-1, 1]], training={"cells": [20, 24]})), coarse
    assert again.record == first.record
    ours, theirs = (policy.value_function.basis(Spline).coefficients for policy in (again, first))
    assert np.array_equal(ours, theirs)


@pytest.mark.slow
def test_min_norm_is_kept_where_nothing_beats_it(trained):
    record = trained("pendulum").record
    assert record["method"] == "refined" and record["kept"] == "min-norm"
    assert len(record["candidates"]) > 1


def test_starts_that_do_not_arrive_are_reported():
    with pytest.warns(TrainingWarning, match="stalled") as caught:
        record = train(load_problem("pocket"), "min-norm").record
    assert caught[0].filename == __file__
    assert {failure["outcome"] for failure in record["failures"]} == {"stalled"}


@pytest.mark.slow
def test_upwind_galerkin_settles_where_most_of_the_flow_leaves_the_domain():
    narrow = shipped("point_mass", domain=[[-1, 3]] * 2 + [[-0.5, 0.5]] * 2, starts=[]).trained
    grids = UpwindGalerkin(narrow).candidates(WarmStart(best_series(narrow)), lambda *_: None)
    next(grids)
    assert next(grids).change < 1e-3


class Diverging(UpwindGalerkin):
    def __init__(self, problem):
        super().__init__(problem, Settings(step=50))


def test_where_upwind_galerkin_diverges_the_semi_lagrangian_solution_is_kept(monkeypatch):
    monkeypatch.setattr(schedule, "UpwindGalerkin", Diverging)
    assert train(shipped("paper", training={"cells": 60})).record["kept"].startswith("sweep")


def test_with_neither_that_is_reported_and_min_norm_is_kept(monkeypatch):
    monkeypatch.setattr(schedule, "UpwindGalerkin", Diverging)
    monkeypatch.setattr(SemiLagrangian, "candidates", lambda *_: iter(()))
    with pytest.warns(TrainingWarning, match="did not settle"):
        assert train(load_problem("paper")).record["kept"] == "min-norm"


def test_the_training_key_overrides(coarse):
    assert [axis.cells for axis in coarse.value_function.basis(Spline).axes] == [20, 24]
    policy = train(shipped("paper", training={"method": "sgsa", "degree": 4}))
    assert (policy.method, policy.value_function.bases[0].degree) == ("sgsa", 4)


@pytest.mark.parametrize("n, cells", [(4, 500), (6, 60), (8, 4)])
def test_a_grid_that_cannot_fit_is_refused(n, cells):
    with pytest.raises(SgsaError, match="memory"):
        train(integrators(n, 2, training={"cells": cells}))


def test_an_unknown_method_is_refused():
    with pytest.raises(SgsaError, match="min-norm"):
        train(problem(WALL), "minnorm")


@pytest.mark.slow
def test_a_system_that_its_inputs_cannot_hold_fails():
    hopeless = problem(WALL, dynamics=["x + u"], barriers={}, input_limits=[[-1e-3, 1e-3]])
    for method in METHODS:
        with pytest.raises(ResultError):
            train(hopeless, method)


def test_resting_states_keep_their_position():
    system = load_problem("arm")
    states = system.sample(20)
    assert resting(system, states) == pytest.approx(states * [1, 1, 0, 0], abs=1e-3)
