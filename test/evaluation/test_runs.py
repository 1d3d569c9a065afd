"""The simulator: against SciPy, compiled and interpreted, and on loops that are stiff or rough."""

import numpy as np
import pytest
from samples import CART, WALL, bumpy, flow, lqr, problem, wall
from scipy.integrate import solve_ivp

from sgsa_ros import load_problem
from sgsa_ros.evaluation.simulation.loop import Loop
from sgsa_ros.evaluation.simulation.rollout import Simulator


def test_a_run_agrees_with_scipy():
    policy = lqr(load_problem("paper"))
    run = flow(policy, [1, -1.2], 1e-8)

    def rates(_, y):
        return policy.problem.model.rates(y[:-1], policy(y[:-1]))

    exact = solve_ivp(rates, [0, run.t[-1]], [1, -1.2, 0], t_eval=run.t, rtol=1e-10, atol=1e-12).y
    assert np.c_[run.x, run.accumulated] == pytest.approx(exact.T, rel=1e-5, abs=1e-5)


def test_a_held_and_late_command_acts_when_it_should():
    policy = lqr(problem(WALL, barriers={}))  # u = −x
    (run,) = Simulator(policy.value_function).run([[1]], loop=Loop(2, 0.2), duration=1.2)
    assert run.outcome == "ended" and run.t[-1] == 1.2
    assert run.x[-1] == pytest.approx([1 - 0.5 * 1 - 0.5 * 0.7])


@pytest.mark.parametrize("loop", [Loop(), Loop(50, 0.03, 0.002)], ids=str)
def test_without_a_compiler_the_runs_are_the_same(monkeypatch, loop):
    policy = bumpy(problem(CART, cost="100*(p^2 + v^2 + u^2)", input_limits=[[-3, 3]]))
    compiled = Simulator(policy.value_function)
    monkeypatch.setenv("CC", "no-such-compiler")
    interpreted = Simulator(policy.value_function)
    assert compiled.engine.compiled and not interpreted.engine.compiled
    pairs = zip(*(s.run(policy.problem.sample(4), 1e-7, loop, 3) for s in (compiled, interpreted)))
    for one, other in pairs:
        assert one.result == other.result and one.infeasible == other.infeasible
        assert [*one.x[-1], one.cost] == pytest.approx([*other.x[-1], other.cost], 1e-5, 1e-5)


def test_a_run_near_undefined_equations_arrives_and_one_into_them_diverges():
    rates = ["u - 0.05*sqrt(a)", "0.05*sqrt(a) - 0.05*sqrt(b)"]
    cost = "0.01*(a - 1)^2 + 10*(b - 1)^2 + 10*(u - 0.05)^2"
    file = {"states": ["a", "b"], "inputs": ["u"], "dynamics": rates, "cost": cost}
    file |= {"goal": [1, 1], "domain": [[0, 1.3], [0, 1.5]]}
    guarded = lqr(problem(file, barriers=wall("a - 0.001", 0.5)))
    assert flow(guarded, [0.2, 1.45], 1e-4).result == "arrived"
    assert flow(lqr(problem(file)), [0.01, 3], 1e-4).result == "diverged"
    assert flow(guarded, [0.5, -1], 1e-4).result == "diverged"


@pytest.mark.parametrize(
    "friction",
    ["50*v", "0.2*tanh(v/0.01)", "0.2/(1 + exp(-500*v)) - 0.1", "1e3*(1.1 + sin(300*p))*(v + p)"],
)
def test_a_stiff_or_rough_system_arrives(friction):
    cart = lqr(problem(CART, dynamics=["v", f"u - ({friction})"]))
    run = flow(cart, [-4, -2])
    assert run.arrived and run.safe


def test_a_slow_saturated_run_is_no_stall():
    crawler = lqr(problem(WALL, cost="x^2 + 1e-4*u^2", input_limits=[[-0.01, 0.01]]))
    run = flow(crawler, [-2])
    assert run.result == "arrived" and run.cost == pytest.approx(2**3 / 3 / 0.01, rel=1e-3)


def test_a_run_that_outlasts_its_budget_is_called_cut_off():
    (run,) = Simulator(lqr(problem(CART)).value_function, steps=0.2).run([[-4, -2]])
    assert run.outcome == "cut off" and not run.good


def test_a_held_loop_that_circles_is_cut_off_long_before_its_budget_ends():
    relay = lqr(problem(WALL, cost="1e4*x^2 + u^2", barriers={}, input_limits=[[-1, 1]]))
    (run,) = Simulator(relay.value_function).run([[1]], loop=Loop(1000, 0.1))
    assert run.outcome == "cut off" and run.t[-1] < 25


def test_a_run_that_chatters_says_so():
    cart = lqr(problem(CART, dynamics=["v", "u - 3*sign(v + 0.5*p - 0.1) - 3"]))
    assert flow(cart, [-2, 0]).chattered and not flow(lqr(problem(CART)), [-2, 0]).chattered
