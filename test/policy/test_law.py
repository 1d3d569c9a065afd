"""The safe law at the states where filters go wrong."""

from dataclasses import replace

import numpy as np
import pytest
from samples import CART, DATA, PLANE, SHIPPED, WALL, bumpy, flow, integrators, lqr, problem, wall

from sgsa_ros import SgsaError, load_policy, load_problem
from sgsa_ros.errors import InfeasibleWarning
from sgsa_ros.policy.bases.spline import python_source
from sgsa_ros.policy.projection import checked


def guarded(policy, x, nominal, seconds, rate=1000, late=0):
    """Filter a constant nominal input in closed loop; return every step."""
    steps = []
    for tick in range(round(seconds * rate)):
        steps.append(policy.filter(x, nominal))
        u = steps[tick - late].u if tick >= late else np.zeros(1)
        x = policy.problem.model.advance(x, u, 1 / rate)[0]
    return steps


def least_h(steps):
    return min(step.h.min() for step in steps)


@pytest.mark.parametrize("scale", [1, 0.001, 1e6])
def test_a_barrier_is_not_traded_against_cost(scale):
    step = lqr(problem(WALL, barriers=wall(f"{scale}*(1 - x)"))).filter([1], [1])
    assert step.u == pytest.approx([0], abs=1e-12)
    assert step.feasible and step.active.tolist() == [True]


def test_input_limits_hold_when_the_barrier_cannot():
    policy = lqr(problem(WALL, barriers=wall(alpha=10), input_limits={"u": [-1, 1]}))
    assert policy.step([1.5]).u.tolist() == [-1]
    assert not policy.step([1.5]).feasible
    with pytest.warns(InfeasibleWarning):
        assert policy([1.5]).tolist() == [-1]


def test_moving_back_to_safety_is_allowed():
    step = lqr(problem(WALL, barriers=wall(alpha=5))).filter([1.1], [-1])
    assert step.u.tolist() == [-1] and step.feasible and not step.guaranteed


@pytest.mark.parametrize("scale", [1, 1e-3, 1e5])
def test_conflicting_barriers_are_violated_least_at_any_scale(scale):
    file = {**WALL, "states": ["x", "y"], "dynamics": ["u", "-y"], "domain": [[-2, 2], [-3, 3]]}
    barriers = {
        "low": {"h": f"{scale}*(x + 1 - y)", "alpha": 2},
        "high": {"h": "1 - x - 2*y", "alpha": 2},
    }
    # At (0, 2) they ask for u ≥ 0 and u ≤ −2.
    step = lqr(problem(file, cost="x^2 + y^2 + u^2", barriers=barriers)).filter([0, 2], [7])
    assert step.u == pytest.approx([-1]) and not step.feasible


def test_a_conflict_is_shared_in_proportion_to_the_relaxation_weights():
    barriers = {"low": {"h": "x + 1 - y", "alpha": 2}, "high": {"h": "1 - x - 2*y", "alpha": 2}}
    file = {**WALL, "states": ["x", "y"], "dynamics": ["u", "-y"], "domain": [[-2, 2], [-3, 3]]}
    system = problem(file, cost="x^2 + y^2 + u^2", barriers=barriers)
    low, high = system.barrier_functions
    system = replace(system, barrier_functions=(replace(low, relaxation_weight=3.0), high))
    # At (0, 2) they ask for u ≥ 0 and u ≤ −2, so `low` takes three quarters of the gap.
    assert lqr(system).filter([0, 2], [7]).u == pytest.approx([-1.5])


@pytest.mark.parametrize("other", ["1 - x", "3*(1 - x)", "1.5 - x"])
def test_repeated_or_parallel_barriers_act_as_the_tighter(other):
    barriers = {"other": {"h": other, "alpha": 1}, **wall()}
    step = lqr(problem(WALL, barriers=barriers)).filter([0.5], [4])
    assert step.u == pytest.approx([0.5]) and step.feasible


def test_a_corner_that_is_safe_but_has_a_negative_multiplier_is_not_taken():
    """The search tries the corner of a and c, at (1.625, 0.5625). That of b and c is nearer."""
    levels = {"a": "1 - 2*x + 4*y", "b": "5 - 2*x - 3*y", "c": "6 - 3*x - 2*y"}
    barriers = {name: {"h": h, "alpha": 1} for name, h in levels.items()}
    step = lqr(problem(PLANE, barriers=barriers)).filter([0, 0], [2, 1])
    assert step.u == pytest.approx([1.6, 0.6]) and step.active.tolist() == [False, True, True]


def test_two_active_constraints_need_no_general_solver(monkeypatch):
    calls, general = [], checked.nearest_safe
    monkeypatch.setattr(checked, "nearest_safe", lambda *a: calls.append(a) or general(*a))
    policy, pairs = lqr(load_problem("pocket")), 0
    parked = [2 + (0.7**2 - 0.55**2) ** 0.5, 0]
    for x in [parked, *policy.problem.sample(500)]:
        step = policy.step(x)
        pairs += step.active.sum() + np.isclose(np.abs(step.u), 1.5).sum() == 2
    assert pairs > 100 and not calls
    assert not policy.step([2, 0.5]).feasible and calls


@pytest.fixture(scope="module")
def paper():
    return load_policy(DATA / "v1" / "paper.h5")


def test_the_centre_of_the_disc_gives_a_finite_input(paper):
    step = paper.step([0.75, -0.6])
    assert np.isfinite(step.u).all() and not step.feasible


def test_the_cart_stops_before_the_wall():
    policy = lqr(problem(CART))
    assert policy.problem.barrier_functions[0].degree == 2
    steps = guarded(policy, [0, 0], [3], 6)  # the paper's printed condition reaches h = −0.16
    assert 0 <= least_h(steps) < 1e-3


def test_a_cart_that_cannot_brake_says_so():
    policy = lqr(problem(CART, input_limits={"u": [-1, 1]}))
    steps = guarded(policy, [-4, 2.5], [0], 3)
    assert steps[0].feasible and not all(step.feasible for step in steps)
    assert max(abs(step.u[0]) for step in steps) == 1


def test_a_fast_approach_is_outside_the_guaranteed_set():
    policy = lqr(problem(CART))
    assert policy.step([0.5, 2]).h > 0 and not policy.step([0.5, 2]).guaranteed
    assert policy.step([0.5, 0.5]).guaranteed


@pytest.mark.parametrize("start, rate, late", [(0.93, 10, 0), (0, 100, 10)])
def test_a_slow_or_late_loop_crosses_the_wall_and_h_shows_it(start, rate, late):
    policy = lqr(problem(WALL, barriers=wall(alpha=20)))
    assert least_h(guarded(policy, [start], [1], 2, rate, late)) < -0.01
    assert least_h(guarded(policy, [start], [1], 2)) >= 0


def test_a_margin_and_a_class_k_function_shape_the_constraint():
    policy = lqr(problem(WALL, barriers=wall(alpha="2*h + h^3", margin=0.25)))
    assert policy.filter([0.25], [9]).u == pytest.approx([2 * 0.5 + 0.5**3])
    assert policy.step([0.25]).h == pytest.approx([0.75])


def test_an_even_alpha_still_pushes_an_unsafe_state_back():
    assert lqr(problem(WALL, barriers=wall(alpha="h^2"))).filter([1.5], [0]).u == pytest.approx(
        [-0.25]
    )


@pytest.mark.parametrize(
    "x", [[np.nan, 0], [0, np.inf], [1], [1, 2, 3], [[1, 2]], "ab", None, [1j, 0], [1e200, 1e200]]
)
def test_a_bad_state_is_an_error(paper, x):
    for call in paper, paper.step, lambda x: paper.filter(x, [0, 0]):
        with pytest.raises(SgsaError):
            call(x)


@pytest.mark.parametrize("nominal", [[np.nan], [1, 2], [1e30], None])
def test_a_bad_nominal_input_is_an_error(nominal):
    with pytest.raises(SgsaError, match="nominal"):
        lqr(problem(WALL)).filter([0], nominal)


@pytest.mark.parametrize("corner", [(1, 1), (1, -1), (-1, 1), (-1, 0)])
def test_ten_domains_away_the_law_keeps_the_barrier_and_pulls_back(paper, corner):
    policy, x = paper, 40.0 * np.array(corner)
    step = policy.step(x)
    assert step.feasible and not step.in_domain
    assert policy.problem.model.conditions(x, step.u).min() >= -1e-6
    assert flow(policy, x).result == "arrived"


def test_the_law_is_continuous_across_the_edge_of_the_domain(paper):
    for y in np.linspace(-2, 2, 9):
        assert paper([2 + 1e-9, y]) == pytest.approx(paper([2 - 1e-9, y]), abs=1e-5)


@pytest.mark.parametrize("name", SHIPPED)
def test_the_goal_is_held_by_the_steady_input(name):
    policy = lqr(load_problem(name))
    goal = policy.problem.goal
    assert policy.problem.model.flow(goal, policy(goal)) == pytest.approx(0 * goal, abs=1e-9)


def test_the_filter_is_nearest_in_the_metric_of_the_cost():
    cost = "x0^2 + x1^2 + u0^2 + 4*u1^2"
    policy = lqr(integrators(2, 2, cost=cost, barriers=wall("1 - x0 - x1")))
    assert policy.filter([0, 0], [3, 3]).u == pytest.approx([-1, 2])


@pytest.mark.parametrize("n, m", [(n, m) for n in range(1, 7) for m in {1, n // 2 or 1, n}])
@pytest.mark.parametrize("large", [False, True])
def test_the_generated_lookup_equals_the_plain_spline(monkeypatch, n, m, large):
    for limit in ["_LISTED", "_EXPANDED"] if large else []:
        monkeypatch.setattr(python_source, limit, 0)
    policy = bumpy(integrators(n, m))
    for x in [*policy.problem.space.scatter(16), *policy.problem.domain.T]:
        assert policy(x) == pytest.approx(-policy.gradient(x)[n - m :] / 2, abs=1e-11)


def test_the_gradient_is_that_of_the_value():
    policy, x = bumpy(load_problem("paper"), degree=5), np.array([0.3, -1.1])
    slopes = [(policy.value(x + d) - policy.value(x - d)) / 2e-6 for d in 1e-6 * np.eye(2)]
    assert policy.gradient(x) == pytest.approx(slopes, rel=1e-6)


@pytest.mark.parametrize("method", ["value", "gradient"])
def test_a_value_that_overflows_is_refused(method):
    with pytest.raises(SgsaError, match="overflow"):
        getattr(lqr(load_problem("paper")), method)([1e308, -1e308])
