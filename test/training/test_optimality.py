"""Default settings against the best known open-loop costs. The benchmark has the slow ones."""

import json

import numpy as np
import pytest
from samples import DATA, WALL, flow, integrators, problem

from sgsa_ros import simulate, train
from sgsa_ros.errors import TrainingWarning
from sgsa_ros.evaluation.sampling import sample_starts
from sgsa_ros.evaluation.simulation.rollout import Simulator
from sgsa_ros.training.network import solver

pytestmark = pytest.mark.filterwarnings("ignore::sgsa_ros.errors.DoomedStartsWarning")


@pytest.mark.parametrize(
    "name, mean, worst",
    [
        ("paper", 1.005, 1.01),
        ("pocket", 1.005, 1.02),
        pytest.param("pendulum", 1.005, 1.02, marks=pytest.mark.slow),
        *((name, 1.01, 1.03) for name in ("swingup", "cruise")),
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
        assert (run.least_h >= (0 if run.arrived else -1e-7)).all()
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
def test_seven_states_are_safe_and_no_worse_than_min_norm_without_jax(monkeypatch):
    monkeypatch.setattr(solver, "find_spec", lambda name: None)
    ball = {"ball": {"h": "(x5 - 1)^2 + (x6 - 1)^2 - 0.1", "alpha": 3}}
    system = integrators(7, 2, barriers=ball, training={"degree": 3})
    with pytest.warns(TrainingWarning, match="JAX.*extra `learn`.*plain filter"):
        ours = train(system)
    plain = train(system, "min-norm")
    starts = sample_starts(system, 64, seed=9)
    runs = list(zip(*(Simulator(law.value_function).run(starts) for law in (ours, plain))))
    assert all(run.good for run, _ in runs) and "SGSA of degree 2" in ours.record["convergence"]
    assert np.mean([run.cost / other.cost for run, other in runs]) <= 1


@pytest.mark.slow
def test_five_states_on_a_coarse_grid_beat_min_norm():
    ball = {"ball": {"h": "(x3 - 1)^2 + (x4 - 1)^2 - 0.1", "alpha": 3}}
    record = train(integrators(5, 2, barriers=ball, training={"cells": 4})).record
    assert record["kept"] == "march on 4×4×4×4×4 cells" and not record["failures"]


def test_a_target_set_that_fills_half_of_the_domain_is_reached():
    half = {"goal": {"x": -1}, "tolerance": {"x": 1.5}, "cost": "1 + u^2"}
    assert flow(train(problem(WALL, **half)), [0.9]).cost == pytest.approx(0.8, rel=0.01)
