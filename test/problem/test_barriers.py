"""Each ψ is the derivative of the one before along the flow, plus its α."""

import numpy as np
import pytest
from samples import CART, problem, wall

CHAIN = {
    "states": ["a", "b", "c", "d"],
    "inputs": ["u"],
    "dynamics": ["b + 0.3*sin(a)", "c + a*b", "sinh(d) - c^3", "(2 + cos(a))*u - b"],
    "cost": "a^2 + b^2 + c^2 + d^2 + u^2",
    "domain": [[-1, 1]] * 4,
}


@pytest.mark.parametrize(
    "degree, h",
    [(1, "1 - d^3 + a*c - d"), (2, "2 - exp(c) + b"), (3, "1 - b + a^2"), (4, "cos(a)")],
)
def test_lie_derivatives_agree_with_finite_differences(degree, h):
    alphas = ["2*h + h^3", 3, "tanh(h)", 5][:degree]
    functions = [lambda s: 2 * s + s**3, lambda s: 3 * s, np.tanh, lambda s: 5 * s]
    system = problem(CHAIN, barriers={"b": {"h": h, "alpha": alphas}})
    assert system.barrier_functions[0].degree == degree
    model, dt = system.model, 1e-5
    for x, u in zip(system.space.scatter(16), np.linspace(-2, 2, 16)[:, None]):
        change = dt * model.flow(x, u)
        rates = (model.psi(x + change) - model.psi(x - change)) / (2 * dt)
        expected = [rate + alpha(psi) for rate, alpha, psi in zip(rates, functions, model.psi(x))]
        assert [*model.psi(x)[1:], *model.conditions(x, u)] == pytest.approx(expected, abs=1e-6)


def test_an_input_that_only_seems_to_appear_does_not_lower_the_degree():
    dynamics = ["b + u*(sin(a)^2 + cos(a)^2 - 1)", "c", "d", "u"]
    system = problem(CHAIN, dynamics=dynamics, barriers={"b": {"h": "1 - a", "alpha": 2}})
    assert system.barrier_functions[0].degree == 4


def test_an_input_that_acts_only_in_a_narrow_band_lowers_the_degree():
    assert problem(CART, barriers=wall("1 - p - 0.1*tanh(500*v)")).barrier_functions[0].degree == 1
