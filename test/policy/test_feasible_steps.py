"""A step marked feasible is finite and meets every constraint, in Python and in C, at any scale."""

import mpmath
import numpy as np
import pytest
import sympy as sp
from compiled import Compiled, status_of
from samples import CART, DATA, PLANE, WALL, lqr, problem, wall

from sgsa_ros import SgsaError, load_policy, load_problem
from sgsa_ros.policy.extra_rows import ExtraRows

INVALID = 8
SPACE = {
    "states": ["x", "y", "z"],
    "inputs": ["u", "v", "w"],
    "dynamics": ["u", "v", "w"],
    "cost": "x^2 + y^2 + z^2 + u^2 + (u + v)^2 + 1e6*w^2",
    "domain": [[-2, 2]] * 3,
}
CORNER = ["1 - x", "1 - y", "1.5 - x - y"]


def barriers(*levels):
    return {f"b{i}": {"h": h, "alpha": 2} for i, h in enumerate(levels)}


CASES = {
    "steep": {
        **PLANE,
        "barriers": barriers("1 - exp(200*(x - 1))", "((x + 1)/0.3)^8 + (y/0.3)^8 - 1"),
        "domain": [[-2, 1], [-2, 2]],
    },
    "flat": {
        **PLANE,
        "barriers": barriers("exp(-x^2 - y^2) - 0.05", "atan(40*(1 - y))", "(1 - x)^3"),
    },
    "scaled barriers": {
        **PLANE,
        "barriers": barriers("1e-170*(1 - x)", "1e100*(1 - y)", "1e-30*(1.5 - x - y)"),
        "input_limits": [[-3, 3], [-1e-3, 1e3]],
    },
    "scaled weights": {
        **PLANE,
        "cost": "1e-4*(x^2 + u^2) + 1e4*(y^2 + v^2)",
        "barriers": barriers(*CORNER, "1 + x - 2*y"),
    },
    "varying weights": {
        **PLANE,
        "cost": "x^2 + y^2 + exp(9*x)*u^2 + (3 - y)*v^2",
        "barriers": barriers(*CORNER),
        "input_limits": [[-4, 4], [-4, 4]],
    },
    "wide domain": {
        **PLANE,
        "barriers": barriers(*CORNER, "1 + x"),
        "input_limits": [[-5, 5], [-5, 5]],
        "domain": [[-1e13, 1e13]] * 2,
    },
    "thin wedge": {**PLANE, "barriers": barriers("1 - x + 1e-4*y", "1 + x + 1e-4*y", "1 - x")},
    "three inputs": {
        **SPACE,
        "barriers": barriers("1 - x - z", "1e9*(1 - y + z)", "3 - x^2 - y^2 - z^2"),
        "input_limits": [[-2, 2], [-9, 1], [-1, 1]],
    },
    "second order": {**CART, "barriers": barriers("1 - exp(30*(p - 1))", "1e-200*(4 + p)")},
}


class Both:
    """The law in Python and in C, which must agree."""

    def __init__(self, system, folder):
        self.policy = lqr(system)
        self.compiled = Compiled(self.policy, folder)

    def __call__(self, function, *arguments):
        """The two inputs and their one status."""
        status, u, h, _ = self.compiled(function, *arguments)
        assert np.isfinite(u).all() and np.isfinite(h).all()
        try:
            step = getattr(self.policy, function)(*arguments)
        except SgsaError:
            assert status == INVALID, arguments
            return [], status
        assert status == status_of(step), arguments
        assert step.u == pytest.approx(u, rel=1e-9, abs=1e-9 * np.abs(u).max()), arguments
        return [step.u, u], status


def exact_constraints(system):
    constraints = [[*barrier.a, barrier.b] for barrier in system.barrier_functions]
    return sp.lambdify(system.equations.x, constraints, "mpmath")


def worst_violation(constraints, x, u):
    """As a share of the constraint's own terms, to 60 digits."""
    with mpmath.workdps(60):
        shares = []
        for row in constraints(*map(mpmath.mpf, x.tolist())):
            terms = [mpmath.mpf(1) * entry * factor for entry, factor in zip(row, [*u.tolist(), 1])]
            shares.append(-sum(terms) / (sum(map(abs, terms)) or 1))
        return float(max(shares))


def states(random, n, count):
    """Around the barriers, exactly on those at 1, and up to 10⁶⁰ away."""
    spreads = random.choice([1, 2, 2, 2, 4, 4, 30, 1e4, 1e13, 1e60], (count, 1))
    x = random.uniform(-1, 1, (count, n)) * spreads
    return np.where(random.rand(count, n) < 0.1, 1.0, x)


@pytest.mark.parametrize("name", CASES)
def test_a_feasible_step_meets_every_constraint(name, tmp_path):
    system, random = problem(CASES[name]), np.random.RandomState(0)
    law, constraints, corrected = Both(system, tmp_path), exact_constraints(system), 0
    (low, high), m = system.input_limits.T, len(system.inputs)
    for x in states(random, len(system.states), 400):
        nominal = random.randn(m) * 10.0 ** random.choice([-9, 0, 0, 1, 1, 5], m)
        for call in ("step", x), ("filter", x, nominal):
            inputs, status = law(*call)
            for u in inputs:
                assert (low <= u).all() and (u <= high).all(), call
                assert status & 1 or worst_violation(constraints, x, u) <= 2e-10, call
        corrected += bool(inputs) and not status & 1 and (inputs[0] != nominal).any()
    assert corrected >= 40


def test_a_weight_that_turns_negative_gives_no_answer(tmp_path):
    law = Both(load_problem(DATA / "faults" / "weight_turns_negative.yaml"), tmp_path)
    for x in 3.0, 3.5:
        assert law("filter", [x], [3.9])[1] == law("step", [x])[1] == INVALID


def test_a_constraint_whose_square_overflows_is_met(tmp_path):
    law = Both(load_problem(DATA / "faults" / "overflowing_row.yaml"), tmp_path)
    inputs, status = law("filter", [3], [5])
    assert np.ravel(inputs) == pytest.approx([-1 / 200] * 2) and not status & 1


def test_a_constraint_whose_square_underflows_is_met():
    step = lqr(problem(WALL, barriers=wall("1e-170*(1 - x)"))).filter([0.5], [5])
    assert step.u == pytest.approx([0.5]) and step.feasible and step.active.all()


def test_the_width_of_the_domain_does_not_change_the_filter():
    wide = lqr(problem(CASES["wide domain"]))
    narrow = lqr(problem(CASES["wide domain"], domain=PLANE["domain"]))
    random, verdicts = np.random.RandomState(0), set()
    for x, nominal in random.uniform(-6, 6, (300, 2, 2)):
        step, expected = wide.filter(x, nominal), narrow.filter(x, nominal)
        assert step.feasible == expected.feasible and step.u == pytest.approx(expected.u, abs=1e-9)
        verdicts.add(step.feasible)
    assert verdicts == {True, False}


def test_constraints_that_leave_only_zero_are_met_exactly():
    pinched = {"barriers": barriers("0.3*(1 - x)", "7*(y - x + 1)"), "dynamics": ["u", "2*u + v"]}
    limits = [[-1, 1], [-1, 0]]  # at (1, 0): u ≤ 0, u + v ≥ 0 and v ≤ 0
    policy = lqr(problem(PLANE, **pinched, input_limits=limits))
    for nominal in np.random.RandomState(0).randn(100, 2):
        step = policy.filter([1, 0], nominal)
        assert step.u.tolist() == [0, 0] and step.feasible


@pytest.mark.parametrize("drift, x", [("x/(1 + x^8)", 1e40), ("x*atan(1/(x + 3)^2)", -3.0)])
def test_python_goes_on_where_c_passes_through_an_infinity(drift, x, tmp_path):
    system = problem(WALL, dynamics=[f"u + {drift}"], barriers=wall("1e41 - x"))
    law = Both(system, tmp_path)
    assert law("filter", [x], [0.5])[1] == 2
    inputs, status = law("step", [x])
    assert status == 2 and law.policy([x]).tolist() == inputs[0].tolist()
    assert type(law.policy.step([x]).command[0]) is float


def test_an_undefined_h_is_refused_though_its_constraint_is_finite(tmp_path):
    law = Both(problem(WALL, barriers=wall("log(3 - x)", "exp(h) - 1")), tmp_path)
    assert law("step", [1])[1] == 0 and law("step", [4])[1] == INVALID
    with pytest.raises(SgsaError, match="undefined"):
        law.policy([4])


def test_off_the_map_the_filter_moves_nothing(tmp_path):
    system = load_problem(DATA / "faults" / "off_map_full_speed.yaml")
    law = Both(system, tmp_path)
    for x in [5, 5], [-7, 5.3], [40, -3]:
        for nominal in [0, 0], [0.3, -0.2]:
            inputs, status = law("filter", x, nominal)
            assert status & 1 and np.array(inputs) == pytest.approx(np.array([nominal] * 2))


@pytest.mark.slow
def test_past_a_computed_sets_table_the_filter_moves_nothing(tmp_path):
    policy = load_policy(DATA / "v2" / "gusty_cart.h5")
    compiled = Compiled(policy, tmp_path)
    for x in [20, -9], [7.3, -4.1], [11, -30]:  # past the wall, and past the open face of v
        step, (status, u, _, _) = policy.filter(x, [0.25]), compiled("filter", x, [0.25])
        assert [*step.u, *u] == pytest.approx([0.25] * 2) and status == status_of(step)


@pytest.mark.parametrize("limits", [{}, {"input_limits": [[-1, 1], [-1, 1]]}])
@pytest.mark.parametrize(
    "h, dynamics, x",
    [
        ("1 - x", ["u*cos(y)", "v"], [1.5, np.pi / 2]),
        ("(x - 0.3)^2 + (y - 1.2)^2 - 0.04", ["u", "v"], [0.1 + 0.2, 0.4 * 3]),
    ],
    ids=["a right angle", "the centre of a disc"],
)
def test_a_direction_that_is_rounding_noise_moves_nothing(h, dynamics, x, limits, tmp_path):
    law = Both(problem(PLANE, dynamics=dynamics, barriers=barriers(h), **limits), tmp_path)
    inputs, status = law("filter", x, [0.3, -0.2])
    assert status & 1 and np.array(inputs) == pytest.approx(np.array([[0.3, -0.2]] * 2))
    laser = ExtraRows(law.policy.value_function)
    u, feasible, binding = laser.solve(x, [0.3, -0.2], np.array([[0.0, 1.0]]), np.array([0.1]))
    assert u == pytest.approx([0.3, -0.1]) and not feasible and binding == [0]


def test_rounding_noise_moves_nothing_under_saturation(tmp_path):
    """The noise is along u, which has no limit and so no tanh to bound it."""
    file = {"dynamics": ["u*cos(y)", "v"], "input_limits": {"v": [-1, 1]}, "saturation": "tanh"}
    free = lqr(problem(PLANE, **file))([1.5, np.pi / 2])
    law = Both(problem(PLANE, **file, barriers=barriers("1 - x")), tmp_path)
    inputs, status = law("step", [1.5, np.pi / 2])
    assert status & 1 and np.array(inputs) == pytest.approx(np.array([free] * 2))


def test_a_tiny_but_true_direction_still_drives_the_state_back(tmp_path):
    system = problem(WALL, barriers=wall("exp(-x^2) - 0.05"), input_limits=[[-1, 1]])
    law = Both(system, tmp_path)
    inputs, status = law("filter", [8], [0.5])  # the slope of h is 3e-27
    assert status & 1 and np.ravel(inputs) == pytest.approx([-1, -1])
    laser = ExtraRows(law.policy.value_function)
    assert laser.solve([8], [0.5], np.zeros((0, 1)), np.zeros(0))[0] == pytest.approx([-1])
