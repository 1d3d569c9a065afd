"""Small files that could hang the reader, crash it, or slip a fault past a tolerance."""

import math
import subprocess
import sys

import pytest
from samples import CART, DATA, WALL, problem, text, wall

from sgsa_ros import SgsaError, load_problem, train

FAULTS = DATA / "faults"


@pytest.mark.parametrize(
    "alpha, h, cause",
    [
        ("h^9 + 1e-3", "40 - x", "0.001 at 0"),
        ("1e6*h - 1e-7", "4 - x", "-1.0e-7 at 0"),
        ("h*(h - 0.5)*(h - 1)", "1e4*(1 - x)", "falls"),
        ("h^3 + h^2", "1e4*(1 - x)", "near h = -"),
        ("h - 0.5*exp(-(40*(h - 2.2))^2)", "1 - x", "near h = 2.1"),
        ("h - 1e-3*exp(-(1e5*(h - 0.7))^2)", "1 - x", "near h = 0.7"),
        ("h - 1e-4*sign(h)", "1 - x", "-0.0001 at 0"),
        ("h - 1e-4*(1 + sign(h - 0.7))", "1 - x", "jump"),
    ],
)
def test_an_alpha_that_is_not_class_k_is_a_defect(alpha, h, cause):
    (defect,) = problem(WALL, barriers=wall(h, alpha)).defects
    assert "barriers.wall.alpha" in defect and "class-K" in defect and cause in defect


def test_training_refuses_such_an_alpha_in_a_problem_with_parameters():
    system = problem(WALL, parameters={"k": 1}, barriers=wall("k - x", "h - 1e-4*sign(h)"))
    with pytest.raises(SgsaError, match="barriers.wall.alpha"):
        train(system, "min-norm")


def test_an_alpha_that_is_not_zero_at_zero_still_reads_so_that_its_policy_loads():
    (defect,) = load_problem(FAULTS / "alpha_not_zero.yaml").defects
    assert "barriers.b.alpha" in defect and "1.0 at 0" in defect


@pytest.mark.parametrize("scale", ["1e-2", "1", "10"])
@pytest.mark.parametrize(
    "alpha",
    ["exp(h) - 1", "sqrt(h + 2) - sqrt(2)", "h - tanh(h)", "h^2", "sqrt(h)", "h/sqrt(1 + h^2)"]
    + ["h - atan(h)", "sign(h)*sqrt(abs(h))", "h/(1 + abs(h))", "min(h, 1)", "log(1 + h)"],
)
def test_rounding_makes_no_defect_of_a_true_alpha(alpha, scale):
    assert problem(WALL, barriers=wall(f"{scale}*(1 - x)", alpha)).defects == ()


@pytest.mark.parametrize(
    "base, changes, cause",
    [
        (WALL, {"cost": "1 + x^2 + x^20 + u^2"}, "is 1 at the goal"),
        (WALL, {"cost": "x^2*(x - 0.3)*(x - 0.6) + 1e-3*x^20 + u^2"}, "can be negative"),
        (CART, {"dynamics": ["0.5 + v - p^15", "u"]}, "dp/dt = 0.5"),
    ],
)
def test_steep_terms_far_away_hide_no_fault_near_the_goal(base, changes, cause):
    domain = [[-10, 10]] * len(base["states"])
    (defect,) = problem(base, **changes, domain=domain, barriers={}).defects
    assert cause in defect


def test_a_constant_that_overflows_in_a_derivative_is_refused():
    with pytest.raises(SgsaError, match=r"barriers\.b: .* no finite") as refusal:
        load_problem(FAULTS / "infinite_constant.yaml")
    assert refusal.value.exit_code == 2
    with pytest.raises(SgsaError, match=r"dynamics: .* no finite"):
        problem(WALL, dynamics=["u + 1e100*sin(1e100*sin(1e100*sin(1e100*x)))"])


def sines(name, count):
    return "*".join(f"(2 + sin({name} + {i}))" for i in range(count))


SLOW = [
    ((FAULTS / "hidden_power.yaml").read_text(), "define.k: the exponent 1e+12"),
    (text(WALL, dynamics=["u + exp(x - 1e12*log(3*x))"]), "the exponent -1e+12"),
    (text(WALL, dynamics=["u + exp(1)^(x + 1e12*log(3))"]), "the exponent 1e+12"),
    (text(WALL, dynamics=["u + exp(2*sin(1e12*x*log(3)))"]), "the exponent 1e+12"),
    (text(WALL, dynamics=["u + sin(exp(-1e99)) + 1 - cos(exp(-1e99))"]), "read"),
    (text(WALL, dynamics=["u + " + "tanh(" * 20 + "x" + ")" * 20]), "read"),
    (text(CART, dynamics=["v + u*exp(-exp(exp(p + 40)))", "u"]), "undefined"),
    (text(WALL, cost=f"x^2 + u^2*{sines('u', 60)}"), "quadratic"),
    (text(WALL, cost=f"u^2 + x^2*{sines('x', 105)}"), "factors"),
]
READ_EACH = """
import sys
from sgsa_ros import SgsaError
from sgsa_ros.problem import parse_problem
for text in sys.argv[1:]:
    try:
        print(parse_problem(text) and "read")
    except SgsaError as error:
        print(error)
"""


def test_no_small_file_hangs_the_reader():
    """In a process of its own, since nothing interrupts the power of an integer."""
    command = [sys.executable, "-c", READ_EACH, *(content for content, _ in SLOW)]
    lines = subprocess.check_output(command, text=True, timeout=120).splitlines()
    for line, (_, expected) in zip(lines, SLOW, strict=True):
        assert expected in line


def test_an_honest_power_of_a_logarithm_still_reads():
    system = problem(WALL, dynamics=["u*exp(100*log(2)) + x*exp(-1e7*log(2)*x^2)"], barriers={})
    assert system.model.flow([0], [1]) == pytest.approx(math.pow(2, 100))


@pytest.mark.parametrize(
    "name, advice",
    [
        ("not_affine", "move al to `states`"),
        ("quaternion", r"norm of \(e1, e2, e3, e4\) is conserved"),
    ],
)
def test_the_advice_on_a_published_problem_is_about_that_problem(name, advice):
    with pytest.raises(SgsaError, match=advice):
        load_problem(DATA / "faults" / f"{name}.yaml")
