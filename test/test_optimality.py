"""Default settings against the best known open-loop costs."""

import json

import numpy as np
import pytest
from samples import DATA, flow

from sgsa_ros import load_problem, simulate, train
from sgsa_ros.errors import TrainingWarning
from sgsa_ros.training.network import solver

pytestmark = pytest.mark.filterwarnings("ignore::sgsa_ros.errors.DoomedStartsWarning")


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    "name, mean, worst",
    [
        ("paper", 1.005, 1.01),
        *((name, 1.005, 1.02) for name in ("pocket", "pendulum")),
        *((name, 1.005, 1.02) for name in ("stage", "oscillator", "maze", "gantry")),
        *((name, 1.005, 1.02) for name in ("weak_spring", "clutter")),
        *((name, 1.01, 1.03) for name in ("swingup", "cruise")),
        slow("dubins", 1.01, 1.03),
        slow("cup", 1.005, 1.02),
        *(slow(name, 1.015, 1.04) for name in ("point_mass", "arm")),
    ],
)
def test_the_cost_is_near_the_optimum(trained, name, mean, worst):
    policy, ratios = trained(name), []
    low, high = policy.problem.input_limits.T
    for reference in json.loads((DATA / f"{name}.optimum.json").read_text())["optimum"]:
        if "parameters" in reference:
            continue
        run = flow(policy, reference["start"], 1e-8)
        assert run.good and not run.infeasible
        assert (run.least_h >= (0 if policy.problem.task.ends else -1e-7)).all()
        assert (run.u >= low).all() and (run.u <= high).all()
        ratios.append(run.cost / reference["cost"])
    assert np.mean(ratios) <= mean and max(ratios) <= worst and min(ratios) >= 0.998


def test_one_policy_is_near_the_optimum_at_every_speed_of_the_lead(trained):
    ratios = []
    for reference in json.loads((DATA / "cruise.optimum.json").read_text())["optimum"]:
        run = simulate(
            trained("cruise"), reference["start"], parameters=reference.get("parameters")
        )
        assert run.outcome == "ended" and run.feasible
        ratios.append(run.cost / reference["cost"])
    assert np.mean(ratios) <= 1.02 and max(ratios) <= 1.05 and min(ratios) >= 0.998


def test_the_value_predicts_the_cost(trained):
    policy = trained("paper")
    for start in policy.problem.starts:
        assert policy.value(start) == pytest.approx(flow(policy, start).cost, rel=0.03)


@pytest.mark.slow
def test_twelve_states_fly_safely_and_no_worse_than_min_norm_without_jax(trained, monkeypatch):
    monkeypatch.setattr(solver, "find_spec", lambda name: None)
    with pytest.warns(TrainingWarning, match="pip install jax optax.*plain filter"):
        ours = train(load_problem(DATA / "quadrotor.yaml"))
    plain = trained("quadrotor", "min-norm")
    runs = [(flow(ours, start), flow(plain, start)) for start in ours.problem.starts]
    assert all(run.arrived and run.least_h.min() >= 0 for run, _ in runs)
    assert np.mean([run.cost / other.cost for run, other in runs]) <= 1
