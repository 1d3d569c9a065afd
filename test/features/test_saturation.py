"""`saturation: tanh`: the paper's general input cost."""

import numpy as np
import pytest
from compiled import Compiled, status_of
from samples import CART, WALL, lqr, problem, wall
from scipy.integrate import quad

from sgsa_ros import SgsaError, simulate, train
from sgsa_ros.problem.symbolic.codegen import Formula
from sgsa_ros.training.tilt import TILT

LIMITS = np.array([[-1.0, 2.0], [-1.5, 0.5]])
THREE = {
    "states": ["x", "y", "z"],
    "inputs": ["a", "b", "c"],
    "dynamics": {"x": "a + 0.3*c", "y": "b", "z": "c"},
    "cost": "x^2 + y^2 + z^2 + (1 + x^2/9)*a^2 + 3*b^2 + 0.5*c^2",
    "barriers": {
        "ball": {"h": "(x - 1.5)^2 + (y - 1)^2 + z^2 - 1", "alpha": 0.2},
        "egg": {"h": "(x - 1)^2 + (y - 2)^2 + 2*(z - 0.5)^2 - 1", "alpha": 0.2},
    },
    "input_limits": dict(zip("ab", LIMITS.tolist())),
    "saturation": "tanh",
    "domain": {"x": [-1, 4], "y": [-1, 4], "z": [-2, 2]},
}


def rho(u, low, high):
    """The slope of an input's cost for R = 1: an artanh through 0, with the slope 1 there."""
    centre, radius = (low + high) / 2, (high - low) / 2
    return (
        radius
        * (1 - (centre / radius) ** 2)
        * np.diff(np.arctanh(np.array([-centre, u - centre]) / radius)).item()
    )


def test_the_input_meets_the_kkt_conditions_in_python_and_in_c(tmp_path):
    policy = lqr(system := problem(THREE))
    compiled, counts, e = Compiled(policy, tmp_path), [], system.equations
    normals = Formula([e.x], [a for barrier in system.barrier_functions for a in barrier.a])
    for x in system.sample(600):
        step, (status, u, _, active) = policy.step(x), compiled("step", x)
        assert status == status_of(step) == 0 and u == pytest.approx(step.u, abs=1e-9)
        assert policy(x) == pytest.approx(u, abs=1e-9) and (active == step.active).all()
        slacks, A = system.model.conditions(x, u), normals(x).reshape(2, 3)[step.active]
        assert slacks.min() > -1e-10 and np.abs(slacks[step.active]).max(initial=0) < 1e-9
        slopes = np.array([rho(u[0], *LIMITS[0]), rho(u[1], *LIMITS[1]), u[2]])
        slopes *= [2 + 2 * x[0] ** 2 / 9, 6, 1]
        slopes += policy.gradient(x) @ [[1, 0, 0.3], [0, 1, 0], [0, 0, 1]]
        multipliers = np.linalg.lstsq(A.T, slopes, rcond=None)[0] if len(A) else np.zeros(0)
        assert slopes == pytest.approx(multipliers @ A, abs=1e-7) and (multipliers > 0).all()
        counts.append(len(A))
    assert np.bincount(counts).min() >= 10 and max(counts) == 2


def test_an_infeasible_constraint_is_reported_with_the_input_at_its_limit():
    policy = lqr(problem(CART, input_limits={"u": [-1, 1]}, saturation="tanh"))
    step = policy.step([0.9, 3])
    assert not step.feasible and step.u == pytest.approx([-1])
    assert policy.filter([-3, 0], [0.99]).u == pytest.approx([0.99])


def test_a_run_is_charged_the_cost_whose_minimiser_is_the_tanh():
    system = problem(WALL, barriers={}, input_limits={"u": [-1, 2]}, saturation="tanh")
    for u in -1, -0.5, 0.01, 2:
        assert system.model.cost([0], [u]) == pytest.approx(2 * quad(rho, 0, u, (-1, 2))[0])
    run = simulate(lqr(system), [2], duration=2)
    rates = system.model.cost(run.x.T, run.u.T)
    assert run.cost == pytest.approx(np.diff(run.t) @ (rates[1:] + rates[:-1]) / 2, rel=5e-3)


@pytest.mark.parametrize(("method", "accuracy"), [("sgsa", 1e-5), ("refined", TILT)])
def test_a_manufactured_value_function_is_recovered(method, accuracy):
    """With V = p² + p v + v² + v⁴/4 and R = 2, the state's cost is what solves the equation."""
    cost = "u^2 + 2*log(cosh((p + 2*v + v^3)/2)) - (2*p + v)*(v - p) + (p + 2*v + v^3)*(p + v)"
    made = {"dynamics": {"p": "v - p", "v": "u - p - v"}, "cost": cost, "barriers": {}}
    made |= {"input_limits": {"u": [-1, 1]}, "domain": {"p": [-2, 2], "v": [-2, 2]}}
    policy = train(problem(CART, **made, saturation="tanh"), method)
    for p, v in 0.7 * policy.problem.space.scatter(16):
        assert policy.value([p, v]) == pytest.approx(p * p + p * v + v * v + v**4 / 4, rel=accuracy)


@pytest.mark.slow
def test_training_with_an_active_barrier_agrees_with_collocation():
    pytest.importorskip("casadi")
    from sgsa_ros.evaluation.open_loop import Optimum
    from sgsa_ros.evaluation.simulation.rollout import Simulator

    system = problem(
        CART, input_limits={"u": [-3, 2]}, saturation="tanh", barriers=wall("1 - p", 1)
    )
    (run,) = Simulator(train(system).value_function).run([[-4, 2.5]])
    assert run.good and run.cost == pytest.approx(Optimum(system).cost([run]), rel=3e-3)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"saturation": "clip"}, "must be tanh"),
        ({"input_limits": {"a": [-1, "inf"]}}, "both of its input_limits"),
        ({"input_limits": {"a": [0, 1]}}, "a rests at 0, on a limit"),
        ({"cost": "x^2 + y^2 + z^2 + a^2 + a*b + b^2 + c^2"}, "a product of two"),
        (
            {"parameters": {"k": 0}, "dynamics": {"x": "a + k", "y": "b", "z": "c"}},
            "that of a moves with a parameter",
        ),
    ],
)
def test_a_saturation_that_cannot_work_is_refused(changes, cause):
    with pytest.raises(SgsaError, match=f"saturation: .*{cause}"):
        problem(THREE, **changes)
