"""A barrier without `alpha`: the set that training computes, and the row that holds it."""

import functools

import pytest
from compiled import Compiled, status_of
from samples import CART, integrators, problem

from sgsa_ros import SgsaError, load_policy, train, verify
from sgsa_ros.errors import ResultError
from sgsa_ros.evaluation import plots
from sgsa_ros.evaluation.adversarial import adversarial_runs, edge_states
from sgsa_ros.evaluation.report.plane import planes

BRAKED = {**CART, "barriers": {"wall": {"h": "1 - p"}}, "input_limits": {"u": [-1, 1]}}


@functools.cache
def braked(push):
    pushed = {"disturbances": {"d": [-push, push]}, "dynamics": {"p": "v", "v": "u + d"}}
    return train(problem(BRAKED, **(pushed if push else {})), "min-norm")


@pytest.mark.parametrize("push", [0, 0.3])
def test_the_set_is_nearly_all_of_the_true_one_and_no_more(push):
    system = braked(push).problem
    p, v = x = system.space.scatter(2**16).T
    true, claimed = p + v.clip(0) ** 2 / (2 - 2 * push) <= 1, system.model.in_safe_set(x)
    assert not system.no_guarantee
    assert not (claimed & ~true).any() and claimed.sum() >= 0.95 * true.sum()


@pytest.mark.parametrize("push", [0, 0.3])
def test_full_throttle_cannot_take_the_filter_through_the_wall(push):
    policy = braked(push)
    assert adversarial_runs(policy, edge_states(policy.problem, 32, seed=7), seed=7).min() >= 0
    (p, v), dt = (-4.0, 0.0), 1 / policy.problem.rate
    for _ in range(round(8 / dt)):
        step = policy.filter([p, v], [1.0])
        a = step.command[0] + push
        p, v = p + v * dt + a * dt * dt / 2, v + a * dt
        assert p <= 1 and step.feasible
    assert p > 0.95


def test_the_policy_file_and_the_c_hold_the_set(tmp_path):
    braked(0.3).save(tmp_path / "policy.h5")
    policy = load_policy(tmp_path / "policy.h5")
    compiled, steps = Compiled(policy, tmp_path), []
    for x in policy.problem.space.scatter(256):
        steps.append(step := braked(0.3).filter(x, [1.0]))
        status, u, h, _ = compiled("filter", x, [1.0])
        assert status == status_of(step) and [*u, *h] == pytest.approx(
            [*step.u, 1 - x[0]], abs=1e-9
        )
    assert 0 < sum(step.guaranteed for step in steps) < 256


@pytest.mark.slow
def test_verify_passes_and_the_plot_shows_the_set():
    result = verify(braked(0.3), rate=200)
    assert result.passed and "past the domain at p = 2, v = 3 as" in " ".join(result.advice)
    (panel,), plane = plots.figure(1, 1)[1], planes(braked(0).problem)[0]
    plots.draw_scene(panel, plane)
    x = plane.grid(50)
    (edge,) = plane.computed_sets(x)
    assert ((edge >= 0) == plane.problem.model.in_safe_set(x)).all()
    assert "computed" in panel.texts[0].get_text()


@pytest.mark.slow
def test_in_a_conflict_a_computed_row_gives_way_to_one_that_it_was_computed_within():
    barriers = {"wall": {"h": "1 - p"}, "slow": {"h": "v + 0.5", "alpha": 1}}
    step = train(problem(BRAKED, barriers=barriers), "min-norm").step([3.0, 0.0])
    assert not step.feasible and -0.6 < step.u[0] < -0.5  # the wall alone would have -1


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"input_limits": {}}, "the input u is unlimited"),
        ({"parameters": {"k": 1}, "barriers": {"wall": {"h": "k - p"}}}, "the parameter k"),
    ],
)
def test_a_set_that_cannot_be_computed_is_refused_by_name(changes, cause):
    with pytest.raises(SgsaError, match=f"barriers.wall: has no alpha.*{cause}"):
        train(problem(BRAKED, **changes))


@pytest.mark.slow
def test_a_plant_that_runs_away_outside_the_set_is_held_within_it():
    heat = "7.2e10*exp(-8750/T)*c"  # a stirred tank, with the numbers of GEKKO's example
    tank = {"states": ["c", "T"], "inputs": ["u"], "goal": {"T": 330}}
    tank["dynamics"] = {"c": f"1 - c - {heat}", "T": f"350 - T + 209*{heat} + 2.09*(u - T)"}
    tank |= {"cost": "(T - 330)^2 + 0.1*(u - goal(u))^2", "barriers": {"hot": {"h": "400 - T"}}}
    tank |= {"input_limits": {"u": [250, 350]}, "domain": {"c": [0, 1], "T": [290, 400]}}
    policy = train(problem(tank), "min-norm")
    assert policy.step([0.9, 310]).guaranteed and not policy.step([1, 380]).guaranteed


def test_five_states_are_too_many():
    barriers = {"sum": {"h": "9 - x0 - x1 - x2 - x3 - x4"}}
    with pytest.raises(SgsaError, match="it depends on 5 states"):
        train(integrators(5, 1, barriers=barriers, input_limits={"u0": [-1, 1]}))


def test_a_disturbance_that_outdoes_the_input_leaves_no_set():
    pushed = {"disturbances": {"d": [-2, 2]}, "dynamics": {"p": "v", "v": "u + d"}}
    with pytest.raises(ResultError, match="barriers.wall: .*input_limits can outdo"):
        train(problem(BRAKED, **pushed))
