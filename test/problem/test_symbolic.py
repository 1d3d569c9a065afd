"""The tools that decide facts for every state: identities, intervals, and branch and bound."""

import math

import mpmath
import numpy as np
import pytest
import sympy as sp

from sgsa_ros.problem.parsing.expression import read_expression
from sgsa_ros.problem.symbolic import intervals
from sgsa_ros.problem.symbolic.branch_and_bound import Region
from sgsa_ros.problem.symbolic.calculus import precise
from sgsa_ros.problem.symbolic.codegen import Sign, Wrap
from sgsa_ros.problem.symbolic.derivatives import Derivatives
from sgsa_ros.problem.symbolic.identities import is_zero
from sgsa_ros.problem.symbolic.inequalities import first_failure
from sgsa_ros.problem.symbolic.intervals import between, enclose
from sgsa_ros.problem.symbolic.mean_value import Batch, Function
from sgsa_ros.problem.symbolic.parts import parts
from sgsa_ros.problem.symbolic.table import Table

X, Y = sp.symbols("x y")


def read(text):
    return read_expression(text, {"x": X, "y": Y}, "test")


def boxes(random, count, widest=1.0):
    """The low and the high ends, each (2, count). Some are points, and some begin at zero."""
    low = random.uniform(-3, 3, (2, count)) * (random.rand(2, count) < 0.9)
    return low, low + 10 ** random.uniform(-3, widest, low.shape) * (random.rand(2, count) < 0.8)


@pytest.mark.parametrize(
    "text",
    [
        "sin(x)^2 + cos(x)^2 - 1",
        "sin(x + y) - sin(x)*cos(y) - cos(x)*sin(y)",
        "cos(2*x - y)*cos(y) - sin(2*x - y)*sin(y) - 1 + 2*sin(x)^2",
        "tan(x)*cos(x) - sin(x)",
        "(x^2 - y^2)/(x - y) - x - y",
        "x^2/sqrt(x^2 + y^2) + y^2/sqrt(x^2 + y^2) - sqrt(x^2 + y^2)",
        "cosh(x)^2 - sinh(x)^2 - 1",
        "tanh(x)*(exp(2*x) + 1) - exp(2*x) + 1",
        "max(x*(y + 1), 0) - max(x*y + x, 0)",
    ],
)
def test_an_identity_is_proved(text):
    assert is_zero(read(text))


@pytest.mark.parametrize(
    "text",
    [
        "max(0, 1 - 1e9*abs(x - 1))",
        "exp(-1e12*(x - 1)^2)",
        "tanh(1e9*x) - 1",
        "sqrt(x^2) - x",
        "asin(sin(x)) - x",
        "sin(x)^2 + cos(y)^2 - 1",
        "sin(x)^2 + cos(x)^2 - 1 + 1e-90",
        "log(x^2) - 2*log(x) + sin(x/2) - sin(x)",
        "((x + y + 1)^60 + 1)^60 - x",
    ],
)
def test_what_is_zero_only_nearly_or_in_places_is_not(text):
    assert not is_zero(read(text))


EXPRESSIONS = [
    *map(read, ["x^2 - x*y", "x^3 + 0.1", "1/x", "x^-2", "sqrt(x)", "x^-0.5", "x^(1/3)", "2^x"]),
    *map(read, ["y^x", "pi*x", "sin(3*x)", "cos(x*y)", "tan(x)", "tan(x + pi/2)", "asin(x)"]),
    *map(read, ["acos(x)", "atan(x)", "atan2(y, x)", "sinh(x)", "cosh(x)", "tanh(y)", "asinh(x)"]),
    *map(read, ["acosh(x)", "atanh(x)", "exp(-700*x)", "log(x)", "sin(log(x))", "abs(x)"]),
    *map(read, ["max(x, y)", "sign(x)", "(1e-90*x)^5", "x - 2*sign(y)*x*y"]),
    *(Wrap(3 * X, -math.pi) - X, Sign(X) + X, Sign(X) ** 2 + Y, sp.sqrt(Sign(-2 * X) * -2 * X)),
]


def test_every_interval_rule_has_an_expression_here():
    assert set(intervals._RULES) <= {type(part).__name__ for part in parts(EXPRESSIONS)}


@pytest.mark.parametrize("expression", EXPRESSIONS, ids=str)
def test_an_interval_holds_every_exact_value_and_keeps_what_is_undefined(expression):
    """A `Bound` is within the natural enclosure, so this tests both that and the mean-value one."""
    random, ends = np.random.RandomState(0), np.array([[-3.0, 3.0]] * 2)
    low, high = boxes(random, 60)
    with np.errstate(all="ignore"):
        batch = Batch(Region([X, Y], ends, ends), np.array([low, high]).transpose(2, 0, 1))
        bound = Function(expression, [X, Y], Derivatives()).bound(batch)
    least, most, defined = bound.low, bound.high, bound.defined
    assert (defined & np.isfinite(most - least)).any()
    for share in (0, 1, random.rand(2, 60), random.rand(2, 60) < 0.5):
        for i, point in enumerate(np.clip(low + share * (high - low), low, high).T):
            with mpmath.workdps(60):
                value = precise(expression, dict(zip((X, Y), map(mpmath.mpf, point))))
            if value.imag or not mpmath.isfinite(value):
                assert not defined[i]
            else:
                assert least[i] <= value.real <= most[i]


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("order", [0, 1, 4, 5, 2, 12])
def test_a_tables_interval_holds_its_values_and_closes_in_on_them(order, periodic):
    random = np.random.RandomState(order)
    table = Table("t", random.randn(9, 7), (-1.0, -2.0), (0.3, 0.5), (False, periodic))
    low, high = boxes(random, 400)
    ranges = {z: between(low[i], high[i]) for i, z in enumerate((X, Y))}
    least, most, _ = enclose(table.lookup(order)(X, Y), ranges)
    x, y = (low + random.rand(40, 2, 400).round(1) * (high - low)).swapaxes(0, 1)
    values = table.using(np)(order, x, y)
    assert ((least - 1e-9 <= values) & (values <= most + 1e-9)).all()
    small = (high - low).max(axis=0) < 0.01
    assert np.median((most - least)[small]) < 0.05 * np.abs(values).max()


def failure(claim, premise="1", reach=3.0, budget=100_000):
    region = Region([X, Y], np.array([[-reach, reach]] * 2), np.array([[-3.0, 3.0]] * 2))
    return first_failure([read(claim)], [read(premise)], region, budget)


def test_an_inequality_is_proved_where_its_premise_holds():
    assert failure("x^2 - 2*x*y + y^2 + 0.01") is None
    assert failure("(abs(x) + abs(y))/sqrt(x^2 + y^2) - 0.9", "x^2 + y^2 - 1e-4", 1e6) is None


def test_a_narrow_counterexample_is_found():
    found = failure("1 - 2*exp(-1e10*((x - 1.1)^2 + (y + 0.7)^2))")
    assert found.refuted and found.point == pytest.approx([1.1, -0.7], abs=1e-5)


@pytest.mark.parametrize("claim", ["1 + sqrt(x + 2.999)", "0.5 + sign(x - 1) - sign(x - 0.999)"])
def test_neither_an_undefined_value_nor_a_jump_is_overlooked(claim):
    assert failure(claim).refuted


def test_a_proof_that_runs_out_of_budget_is_no_proof():
    assert not failure("x^2 - 2*x*y + y^2", budget=2000).refuted
