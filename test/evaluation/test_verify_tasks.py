"""Verifying goal sets, discounts and angles, where there may be no LQR and no end."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from quick import quick_verify
from samples import DATA, WALL, lqr, problem

import sgsa_ros
from sgsa_ros.evaluation import plots
from sgsa_ros.evaluation.open_loop import Optimum
from sgsa_ros.evaluation.report.plane import goal_spans, planes, unbroken
from sgsa_ros.evaluation.sampling import sample_starts
from sgsa_ros.evaluation.simulation.rollout import Simulator
from sgsa_ros.policy.bases.polynomial import Polynomial
from sgsa_ros.policy.value import ValueFunction

REACH = {**WALL, "cost": "1 + u^2", "tolerance": {"x": 0.5}, "starts": [[-2], [0.2]]}
ENDLESS = {**WALL, "cost": "(x - 3)^2 + u^2", "discount": 0.5, "starts": [[1]]}
DIAL = {**WALL, "angles": ["x"], "barriers": {}, "domain": {}, "starts": [[math.tau - 0.1]]}


def steered(file, slope=0.0, curvature=0.0):
    """The policy of V = slope·e + curvature·e²."""
    basis = Polynomial(np.array([[1], [2]]), np.array([slope, curvature]))
    return sgsa_ros.Policy(ValueFunction(problem(file), basis), {"method": "refined"})


def test_a_run_ends_on_entering_the_goal_set():
    run = sgsa_ros.simulate(steered(REACH, curvature=1), [-2], duration=100)  # u = −x
    assert run.outcome == "arrived" and run.t[-1] == pytest.approx(math.log(4), rel=1e-4)
    assert run.cost == pytest.approx(math.log(4) + (4 - 0.25) / 2, rel=1e-4)


def test_sampled_starts_lie_outside_the_goal_set():
    starts = sample_starts(problem(REACH), 64, seed=0)
    assert len(starts) == 64 and np.abs(starts).min() > 0.5


def test_a_task_with_no_lqr_is_verified_without_min_norm(sgsa):
    steered(REACH, curvature=1).save("a.h5")
    code, out, _ = sgsa("verify", "a.h5", "--json", "--report", "a.html")
    result = json.loads(out)
    assert code == 0 and result["arrived_share"] == 1
    assert result["min_norm_arrived_share"] is result["starts"][0]["min_norm_result"] is None
    page = Path("a.html").read_text(encoding="utf-8")
    assert "goal set" in page and "min-norm's" not in page.lower().replace("&#x27;", "'")


def test_a_task_with_no_end_passes_if_it_stays_safe():
    policy = steered(ENDLESS, slope=-4)
    result = quick_verify(policy)
    assert result.passed and result.arrived_share is None and "arrived" not in str(result)
    assert result.starts[0]["result"] == "ended"
    assert result.starts[0]["cost"] == pytest.approx(4 / 0.5, rel=1e-4)
    assert quick_verify(policy, rate=10, delay=0.6).violations > 0


@pytest.mark.parametrize(
    "policy, optima",
    [
        (lambda: steered(REACH, curvature=1), [3, 0]),
        (lambda: steered(ENDLESS, slope=-4), [8]),
        (lambda: lqr(problem(DIAL)), [0.1**2]),
        # With a discount ρ, V = p x² for p² + ρ p = 1.
        (lambda: steered({**WALL, "discount": 1.5, "starts": [[-1]]}, curvature=1), [0.5]),
    ],
)
def test_the_optimum_of_each_kind_of_task(policy, optima):
    pytest.importorskip("casadi")
    result = quick_verify(policy(), optimum=True)
    assert [row["optimum"] for row in result.starts] == pytest.approx(optima, rel=1e-3)
    assert not any("widen the domain" in line for line in result.advice)


def test_the_optimum_goes_the_short_way_round_when_the_policy_does_not():
    pytest.importorskip("casadi")
    file = {**DIAL, "cost": "1 + u^2", "tolerance": {"x": 0.5}, "starts": [[1.5]]}
    (row,) = quick_verify(steered(file, slope=-2), optimum=True).starts  # u = 1
    assert [row["cost"], row["optimum"]] == pytest.approx([2 * (math.tau - 2), 2], rel=1e-3)


@pytest.mark.slow
def test_the_optimum_does_not_step_over_states_where_no_input_will_do():
    """Passing below the disc would cost 699, but the car cannot turn that way in time."""
    pytest.importorskip("casadi")
    car, start = sgsa_ros.load_problem(DATA / "dubins.yaml"), [0.782, 5.417, -0.177]
    bowl = Polynomial(2 * np.eye(3, dtype=int), np.diag(car.task.restoring) / 2)
    runs = Simulator(ValueFunction(car, bowl)).run([start])
    assert Optimum(car).cost(runs) == pytest.approx(788.27, rel=1e-3)


def test_a_drawn_angle_wraps_without_a_streak():
    t = np.linspace(0, 20, 200)
    _, x = unbroken(problem(DIAL), t, t[:, None])
    assert np.isnan(x).sum() == 3 and np.nanmax(np.abs(np.diff(x[:, 0]))) < 0.2


def test_a_goal_set_on_the_seam_is_drawn_on_both_sides():
    file = {"cost": "1 + u^2", "tolerance": {"x": 0.5}, "domain": {"x": [0, "2*pi"]}}
    spans = goal_spans(problem(DIAL, **file), 0)
    assert np.ravel(spans) == pytest.approx([0, 0.5, math.tau - 0.5, math.tau])


@pytest.mark.parametrize(
    "name, boxes, stars", [("unicycle", 1, 0), ("cruise", 0, 0), ("swingup", 0, 1)]
)
def test_a_scene_shows_the_goal_as_it_is(name, boxes, stars):
    (plane,), (_, (panel,)) = planes(sgsa_ros.load_problem(name)), plots.figure(1, 1)
    plots.draw_scene(panel, plane)
    assert (plane.axes, len(panel.patches), len(panel.lines)) == ((0, 1), boxes, stars)


def test_a_wall_on_the_domains_edge_is_drawn():
    (plane,) = planes(sgsa_ros.load_problem("swingup"))
    assert len(plane.shadows(plane.grid(40, plots.RIM))) == 1


def test_a_small_state_is_magnified_beside_a_large_one_and_labelled_so():
    reactor, (_, (panel,)) = sgsa_ros.load_problem(DATA / "reactor.yaml"), plots.figure(1, 1)
    plots.draw_states(panel, reactor, np.zeros(1), np.array([[0.5, 300, 0.25]]))
    assert [line.get_ydata()[0] for line in panel.lines] == [50, 300, 25]
    assert [text.get_text() for text in panel.get_legend().texts] == [" c × 100", " T", " h × 100"]


def test_a_position_that_costs_nothing_may_grow():
    policy = sgsa_ros.train(sgsa_ros.load_problem(DATA / "faults" / "endless_diverged.yaml"))
    result = quick_verify(policy)
    assert result.passed and min(run.x[-1, 0] for run in result.verdict.runs) > 100


@pytest.mark.parametrize("rate, cost", [("x + u", "u^2"), ("3 + u", "1e-9*x^2 + u^2")])
def test_a_state_that_grows_exponentially_or_at_a_cost_has_diverged(rate, cost):
    file = {"dynamics": [rate], "cost": cost, "barriers": {}, "input_limits": [[-0.1, 0.1]]}
    run = sgsa_ros.simulate(steered({**ENDLESS, **file, "discount": 0.02}), [1])
    assert run.outcome == "diverged"


def test_a_disturbance_that_acts_on_nothing_is_trained_and_verified():
    system = sgsa_ros.load_problem(DATA / "faults" / "idle_disturbance.yaml")
    assert quick_verify(sgsa_ros.train(system, "min-norm")).passed


@pytest.mark.parametrize("name, kind", [("room", "a map"), ("gusty_cart", "a computed set")])
def test_the_optimum_of_a_tabulated_barrier_is_refused_before_any_run(name, kind, monkeypatch):
    policy = sgsa_ros.load_policy(DATA / "v2" / f"{name}.h5")
    monkeypatch.delattr(Simulator, "run")
    with pytest.raises(sgsa_ros.SgsaError, match=f"is {kind}, .* CasADi"):
        sgsa_ros.verify(policy, optimum=True)
