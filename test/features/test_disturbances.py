"""`disturbances`: the constraints hold for the worst one, and the simulator plays it."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from compiled import Compiled, status_of
from samples import CART, WALL, lqr, problem, wall

from sgsa_ros import Policy, SgsaError, simulate, verify
from sgsa_ros.evaluation.report import findings
from sgsa_ros.evaluation.report.page import page
from sgsa_ros.policy.value import ValueFunction
from sgsa_ros.problem.symbolic.codegen import Formula

PUSHED = {**CART, "disturbances": {"d": [-0.2, 0.6]}, "dynamics": {"p": "v", "v": "u + d"}}
PUSHED["cost"] = "p^2 + v^2 + (u - goal(u))^2"
WINDY = {  # the wind reaches h one derivative before the inputs do
    "states": ["x", "y", "vx", "vy"],
    "inputs": ["ax", "ay"],
    "disturbances": {"wx": [-0.2, 0.2], "wy": [-0.1, 0.1]},
    "dynamics": {"x": "vx + wx", "y": "vy + wy", "vx": "ax + wy*vy", "vy": "ay"},
    "cost": "x^2 + y^2 + vx^2 + vy^2 + ax^2 + ay^2",
    "barriers": {"disc": {"h": "(x - 2)^2 + (y - 0.3)^2 - 1", "alpha": 2}},
    "domain": {"x": [-2, 5], "y": [-3, 3], "vx": [-2, 2], "vy": [-2, 2]},
}


def test_the_model_is_the_middle_of_the_range_and_the_constraint_is_for_its_end():
    pushed = problem(PUSHED)
    assert pushed.steady_input == pytest.approx([-0.2]) and pushed.format_needed == 2
    assert np.array(pushed.equations.disturbance_matrix, float).tolist() == [[0], [0.4]]
    assert problem(CART).equations.disturbance_matrix.shape == (2, 0)
    p, v, u = 0.3, 0.5, -1.0
    assert pushed.model.conditions([p, v], [u]) == pytest.approx(-u - 0.6 - 4 * v + 4 * (1 - p))


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {
            "parameters": {"k": {"default": 1, "range": [-1, 1]}, "c": {"default": 2, "rate": 0.1}},
            "dynamics": {"x": "vx + k*wx", "y": "vy + wy", "vx": "ax", "vy": "ay"},
            "barriers": {"disc": {"h": "(x - c)^2 + y^2 - 1", "alpha": 2}, **wall("3 - x", 2)},
        },
    ],
)
def test_every_level_holds_for_every_disturbance_even_one_that_comes_early(changes):
    windy = problem(WINDY, **changes)
    e, barriers = windy.parametric.equations, windy.parametric.barrier_functions
    x, u = e.probes, np.random.RandomState(0).randn(2, e.probes.shape[1])
    for barrier in barriers:
        slack = sum(a * v for a, v in zip(barrier.a, e.u)) + barrier.b
        for psi, following in zip(barrier.psi, [*barrier.psi[1:], slack]):
            rate = sum(psi.diff(state) * f for state, f in zip(e.x, e.disturbed))
            spare = Formula([e.x, e.u, e.w], [rate + 2 * psi - following])
            least = np.min([spare(x, u, w) for w in itertools.product([-1, 1], repeat=2)], axis=0)
            assert least.min() > -1e-9 and least.max() < (1e-9 if following is slack else 0.1)


def test_the_exported_c_has_the_same_constraints(tmp_path):
    policy = lqr(problem(WINDY))
    compiled, active = Compiled(policy, tmp_path), 0
    for x in policy.problem.space.scatter(128):
        step, (status, u, *_) = policy.step(x), compiled("step", x)
        assert status == status_of(step) and u == pytest.approx(step.u, abs=1e-9)
        assert policy.problem.model.conditions(x, u) > -1e-8
        active += any(step.active)
    assert active > 10


def test_the_worst_disturbance_takes_all_the_room_that_the_constraint_leaves():
    policy = lqr(problem(PUSHED))
    run = simulate(policy, [-1, 3], disturbance="worst", duration=1.5)
    assert (run.disturbances == 0.6).all()
    (p, v), u = run.x.T, run.u[:, 0]
    spare = -u - 0.6 - 4 * v + 4 * (1 - p)
    assert spare.min() == pytest.approx(0, abs=1e-9) and run.h.min() > 0
    assert v[-1] - 3 == pytest.approx(np.diff(run.t) @ (u[1:] + u[:-1] + 1.2) / 2, rel=1e-3)
    assert simulate(policy, [-3, 3]).disturbances == pytest.approx(0.2)


def test_a_random_disturbance_is_seeded_and_stops_so_that_the_run_arrives(monkeypatch):
    policy = lqr(problem(PUSHED))
    run = simulate(policy, [-3, 1], disturbance="random", rate=20)
    d = run.disturbances[:, 0]
    assert run.outcome == "arrived" and len(set(d)) > 6
    assert [d.min(), d.max(), d[-1]] == pytest.approx([-0.2, 0.6, 0.2])
    monkeypatch.setenv("CC", "false")
    again = simulate(policy, [-3, 1], disturbance="random", rate=20)
    assert again.cost == pytest.approx(run.cost, rel=1e-6)


def test_verify_tries_the_disturbances_and_says_how_far_they_hold_a_run_off():
    result = verify(lqr(problem(PUSHED)))
    assert result.passed and result.disturbances == ["none", "worst", "random"]
    assert result.runs - result.searched_runs == 3 * 128
    assert 0.39 < result.held_off["p"] < 0.45  # d/K, with K = 1
    assert "only once the disturbance had stopped" in str(result)
    assert findings.facts(result.verdict)["runs"].endswith("128 from sampled safe states")


@pytest.mark.slow
def test_verify_catches_a_constraint_that_ignores_the_disturbance():
    base = {**WALL, "disturbances": {"d": [-1.5, 1.5]}, "dynamics": {"x": "u + d"}}
    system = replace(problem(base, barriers={}), barrier_functions=problem(WALL).barrier_functions)
    policy = Policy(ValueFunction(system, *lqr(system).value_function.bases), {"method": "sgsa"})
    assert verify(policy, disturbance="none").passed
    result = verify(policy, disturbance="worst")
    assert result.violations == result.runs / 2 and result.failures[0]["disturbance"] == "worst"
    assert result.causes["lost"] == 0 and "under the worst disturbance" in page(result.verdict)


@pytest.mark.parametrize(("base", "kind"), [(PUSHED, "gusty"), (PUSHED, 1), (CART, "worst")])
def test_a_disturbance_that_cannot_be_played_is_refused(base, kind):
    with pytest.raises(SgsaError, match="the disturbance"):
        simulate(lqr(problem(base)), [0, 0], disturbance=kind)


TRIPLE = {
    "states": ["p", "v", "a"],
    "dynamics": {"p": "v + d*a", "v": "a", "a": "u"},
    "domain": {"p": [-1, 1], "v": [-1, 1], "a": [-1, 1]},
    "barriers": wall("1 - p", 2),
    "cost": "p^2 + u^2",
}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"dynamics": {"x": "u + d^2"}}, "dynamics.x: is not affine in the disturbances"),
        ({"dynamics": {"x": "u*(1 + d)"}}, "dynamics.x: is not affine in the disturbances"),
        ({"dynamics": {"x": "u + sin(d)"}}, "dynamics.x: is not affine in the disturbances"),
        ({"dynamics": {"x": "u"}}, "disturbances.d: appears nowhere"),
        ({"cost": "x^2 + u^2 + d^2"}, "cost: cannot depend on the disturbance d"),
        ({"barriers": wall("1 - x - d")}, "wall.h: cannot depend on the disturbance d"),
        ({"disturbances": {"d": [1, -1]}}, "disturbances.d: the range"),
        ({"disturbances": {"d": 1}}, r"disturbances.d: must be \[low, high\]"),
        ({"disturbances": {"d": [-1, "x"]}}, "disturbances.d: must be a constant"),
        ({"disturbances": {"u": [-1, 1]}}, "duplicate name"),
        ({"disturbances": {"d": [-2, 2]}}, "goal: is too near the barrier 'wall'"),
        (TRIPLE, "barriers.wall: a disturbance reaches it before the inputs do"),
        (
            {"angles": ["x"], "domain": {}, "barriers": {}, "dynamics": {"x": "u + x*d"}},
            "dynamics.x: is not periodic",
        ),
    ],
)
def test_what_cannot_be_held_is_refused_by_name(changes, words):
    base = {**WALL, "disturbances": {"d": [-0.5, 0.5]}, "dynamics": {"x": "u + d"}}
    with pytest.raises(SgsaError, match=words):
        problem(base, **changes)
