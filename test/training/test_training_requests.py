"""Training does what the file asks, or says why it will not."""

import pytest
from samples import DATA, any_policy, problem

from sgsa_ros import SgsaError, load_problem, replan
from sgsa_ros.training.polynomial.nlqr import min_norm


def test_thirty_ranged_parameters_get_the_series_that_training_starts_from():
    policy = min_norm(load_problem(DATA / "faults" / "many_ranges.yaml"))
    pole = 30 * 0.01  # of x' = u − pole·x, whose LQR is known
    assert policy([0.5]) == pytest.approx([0.5 * (pole - (1 + pole**2) ** 0.5)])


def test_replan_refuses_a_defective_problem_as_train_does():
    walls = {"map": str(DATA / "faults" / "box.map.yaml"), "at": ["x", "y"], "radius": 0.2}
    base = {
        "states": ["x", "y"],
        "inputs": ["u", "v"],
        "dynamics": ["u", "v"],
        "goal": {"x": 0.6, "y": 0.6},
        "tolerance": {"x": 0.1, "y": 0.1},
        "cost": "1 + u^2 + v^2",
    }
    sound = any_policy(problem(base, barriers={"walls": {**walls, "alpha": 3}}))
    assert replan(sound, {"x": 0.7}).record["starts"] == 0  # the short way, with no trial runs
    faulty = any_policy(problem(base, barriers={"walls": {**walls, "alpha": "h + 1e-13"}}))
    with pytest.raises(SgsaError, match=r"barriers\.walls\.alpha"):
        replan(faulty, {"x": 0.7})
