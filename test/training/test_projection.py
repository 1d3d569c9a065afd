"""The batched and the differentiable projection, against the scalar law's."""

import numpy as np
import pytest
from samples import CART, PLANE, lqr, problem

from sgsa_ros import load_problem
from sgsa_ros.problem.symbolic.codegen import Formula
from sgsa_ros.training.hamiltonian import Hamiltonian, HamiltonianSamples
from sgsa_ros.training.projection import project_within_limits

LIMITS = np.array([[-1.0, 1.0], [-0.5, 0.5]])
# R is the identity over each input's squared range. Outside the safe set, the barriers can conflict
# with the limits and with each other.
BOXED = {**PLANE, "cost": "x^2 + y^2 + (u/2)^2/2 + v^2/2", "input_limits": LIMITS.tolist()}
SLOPE = {"slope": {"h": "1 - x - 0.7*y", "alpha": 2}}
DISC = {"disc": {"h": "(x + 0.6)^2 + (y - 0.8)^2 - 0.7", "alpha": 3}}


class Case:
    """Random nominal inputs over the whole domain, and what `Policy.filter` makes of them."""

    def __init__(self, barriers):
        self.problem = problem(BOXED, barriers=barriers)
        self.x = self.problem.space.scatter(256).T
        self.nominal = np.random.RandomState(0).uniform(*LIMITS.T, (256, 2)).T
        policy = lqr(self.problem)
        steps = [policy.filter(x, u) for x, u in zip(self.x.T, self.nominal.T)]
        self.u = np.array([step.u for step in steps]).T
        self.feasible = np.array([step.feasible for step in steps])
        entries = [
            entry for barrier in self.problem.barrier_functions for entry in (*barrier.a, barrier.b)
        ]
        values = Formula([self.problem.equations.x], entries)(self.x).reshape(len(barriers), 3, -1)
        self.a, self.b = values[:, :2], values[:, 2]
        moved = np.abs(self.u - self.nominal).max(axis=0) > 0.01
        assert (moved & self.feasible).sum() > 10 and (~self.feasible).sum() > 10


@pytest.fixture(scope="module", params=[SLOPE, SLOPE | DISC], ids=["one barrier", "two"])
def case(request):
    return Case(request.param)


def check(case, u, tolerance):
    """All agree where the constraints can be met, and on the limits where they cannot.

    In a conflict they share the violation differently among barriers, so only one barrier agrees.
    """
    assert u[:, case.feasible] == pytest.approx(case.u[:, case.feasible], abs=tolerance)
    assert (u >= LIMITS[:, :1] - tolerance).all() and (u <= LIMITS[:, 1:] + tolerance).all()
    if len(case.b) == 1:
        assert u == pytest.approx(case.u, abs=tolerance)


T = np.diff(LIMITS)  # u = T d, since R⁻¹ = T Tᵀ and the cheapest input is zero


def test_the_batched_projection_is_the_filter(case):
    samples = HamiltonianSamples(Hamiltonian(case.problem.trained), list(case.x))
    check(case, T * samples.projection.project(list(case.nominal / T), passes=2000), 1e-6)


@pytest.mark.learn
def test_the_differentiable_projection_is_the_filter(case):
    pytest.importorskip("jax")
    from sgsa_ros.training.network.projection import projection

    k, count = case.b.shape
    A = np.concatenate([case.a, np.tile(np.eye(2)[..., None], count)])
    levels = (A * case.nominal).sum(axis=1) + np.r_[case.b, np.zeros((2, count))]
    bounds = np.r_[[[0, np.inf]] * k, LIMITS]
    project = projection(bounds, np.zeros(k + 2), np.tile(range(k + 2), 2000))
    d, _ = project(A * T, levels, np.zeros_like(levels))
    check(case, case.nominal + T * np.asarray(d), 2e-3)  # in single precision


def test_the_projection_for_one_barrier_within_limits_is_the_filter():
    case = Case(SLOPE)
    u = case.nominal.copy()
    project_within_limits(u, case.a[0], case.b[0], LIMITS)
    check(case, u, 1e-9)


def test_an_admissible_input_breaks_no_constraint_more_than_the_inner_one(case):
    samples = HamiltonianSamples(Hamiltonian(case.problem.trained), list(case.x), limits_first=True)
    d = list(5 * case.nominal / T)
    samples.projection.make_admissible(d, 1, inner=list(case.u / T))
    assert samples.projection.violation(d)[case.feasible].max() < 1e-4
    assert (np.abs(T * d) <= LIMITS[:, 1:] + 1e-4).all()


@pytest.mark.parametrize("limits_first", [False, True])
@pytest.mark.parametrize("name", ["pocket", "arm", "pendulum", "saturated"])
def test_the_batched_law_is_the_scalar_one(name, limits_first):
    tanh = {"input_limits": {"u": [-1, 2]}, "saturation": "tanh"}
    policy = lqr(problem(CART, **tanh) if name == "saturated" else load_problem(name))
    x = policy.problem.sample(200).T
    hamiltonian = Hamiltonian(policy.problem.trained, policy.value_function.bases[0])
    samples = HamiltonianSamples(hamiltonian, list(x), limits_first=limits_first)
    steps = [policy.step(state) for state in x.T]
    expected = policy.problem.model.flow(x, np.array([step.u for step in steps]).T)
    rates = np.array(samples.flow(samples.step(list(0 * x), passes=2000)))
    feasible = [step.feasible for step in steps]
    assert rates[:, feasible] == pytest.approx(expected[:, feasible], abs=1e-6)
