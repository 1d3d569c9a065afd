"""`attenuation`: the min-max V, from each solver."""

import re

import numpy as np
import pytest
from compiled import Compiled
from samples import CART, WALL, problem
from scipy.integrate import quad
from scipy.optimize import brentq

from sgsa_ros import SgsaError, load_policy, train

SHAKEN = {**CART, "barriers": {}, "disturbances": {"d": [-0.1, 0.1]}}
SHAKEN["dynamics"] = {"p": "v + 0.5*d", "v": "-p + u + d"}


def h_infinity(gamma):
    """V = xᵀX x, from the stable eigenvectors of the Hamiltonian matrix."""
    A, B, E = np.array([[0, 1], [-1, 0]]), np.array([[0], [1]]), np.array([[0.5], [1]])
    values, vectors = np.linalg.eig(
        np.block([[A, E @ E.T / gamma**2 - B @ B.T], [-np.eye(2), -A.T]])
    )
    stable = vectors[:, values.real < 0]
    return (stable[2:] @ np.linalg.inv(stable[:2])).real


@pytest.mark.parametrize("method", ["min-norm", "sgsa", "refined"])
def test_a_linear_system_gets_the_h_infinity_solution(method, tmp_path):
    train(problem(SHAKEN, attenuation=2), method).save(tmp_path / "policy.h5")
    policy, X = load_policy(tmp_path / "policy.h5"), h_infinity(2)
    compiled = Compiled(policy, tmp_path)
    assert X[1, 1] > 1.2 * h_infinity(1e6)[1, 1]
    for x in policy.problem.space.scatter(16):
        assert policy.value(x) == pytest.approx(x @ X @ x, rel=1e-6)
        assert policy(x) == pytest.approx(-X[1] @ x, rel=1e-6)
        assert compiled("step", x)[1] == pytest.approx(policy(x), abs=1e-9)


@pytest.mark.parametrize("more", [{}, {"discount": 1e-9}])
@pytest.mark.parametrize("gamma", [0.01, 0.5, 1.0])
def test_too_small_a_gamma_is_refused_with_the_least_one(gamma, more):
    with pytest.raises(SgsaError, match=f"attenuation: {gamma:g} is too small") as error:
        problem(SHAKEN, attenuation=gamma, **more)
    least = float(re.search(r"below ([\d.]+)", str(error.value))[1])
    assert np.linalg.eigvalsh(problem(SHAKEN, attenuation=1.002 * least).lqr.P).min() > 0
    with pytest.raises(SgsaError, match="too small"):
        problem(SHAKEN, attenuation=0.998 * least)


@pytest.mark.parametrize("more", [{}, {"angles": ["x"], "domain": {}}], ids=["line", "circle"])
def test_with_limits_the_adversary_keeps_to_its_range(more):
    """With one state, the equation gives V' at each x."""
    game = {"dynamics": {"x": "u + d"}, "disturbances": {"d": [-0.4, 0.4]}, "attenuation": 1.5}
    game |= {"cost": "2 - 2*cos(x) + u^2", "barriers": {}, "input_limits": {"u": [-1, 1]}}
    policy = train(problem(WALL, **game, **more))

    def hamiltonian(p, x):
        u, d = max(-p / 2, -1), min(p / 4.5, 0.4)
        return 2 - 2 * np.cos(x) + u * u - 2.25 * d * d + p * (u + d)

    for x in 0.5, 1.0, 1.8:
        exact = quad(lambda z: brentq(hamiltonian, 0, 100, (z,)), 0, x)[0]
        assert policy.value([x]) == pytest.approx(exact, rel=0.02)


@pytest.mark.parametrize(
    ("base", "gamma", "cause"), [(CART, 2, "needs `disturbances`"), (SHAKEN, 0, "above zero")]
)
def test_an_attenuation_that_means_nothing_is_refused(base, gamma, cause):
    with pytest.raises(SgsaError, match=f"attenuation: .*{cause}"):
        problem(base, attenuation=gamma)
