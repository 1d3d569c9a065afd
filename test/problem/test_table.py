"""A tabulated function, against SciPy's, and in each form that the law takes."""

import ctypes
import math
import subprocess
from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from compiled import STRICT
from scipy import ndimage

from sgsa_ros import SgsaError, simulate, train
from sgsa_ros.policy import Policy
from sgsa_ros.policy.value import ValueFunction
from sgsa_ros.problem import parse_problem
from sgsa_ros.problem.barriers import derive_barrier
from sgsa_ros.problem.class_k import LEVEL
from sgsa_ros.problem.parsing.document import ProblemFileError
from sgsa_ros.problem.symbolic.codegen import Formula
from sgsa_ros.problem.symbolic.table import C_WEIGHTS, Table

X = sp.symbols("x:3")
RANDOM = np.random.RandomState(0)
TABLE = Table("grid", RANDOM.randn(5, 6, 7), (-1, 0, 2), (0.5, 0.25, 2), (False, True, False))
POINTS = RANDOM.uniform([-3, -4, -4], [3, 4, 22], (200, 3)).T


def test_its_values_are_scipys_with_the_edges_repeated_and_a_periodic_axis():
    padded = np.tile(np.pad(TABLE.coefficients, [(9, 9), (0, 0), (9, 9)], "edge"), (1, 9, 1))
    index = (POINTS.T - TABLE.low) / TABLE.step + [9, 24, 9]
    expected = ndimage.map_coordinates(padded, index.T, prefilter=False)
    assert Formula([X], [TABLE(*X)])(POINTS)[0] == pytest.approx(expected)


def test_its_derivatives_are_the_slopes_and_the_same_for_one_point():
    h = TABLE(X[0], X[1] + X[0] ** 2, X[2]).diff(X[1])
    formula = Formula([X], [h, *(h.diff(x) for x in X)])
    values = formula(POINTS)
    for i, step in enumerate(1e-6 * np.eye(3)[..., None]):
        slope = (formula(POINTS + step)[0] - formula(POINTS - step)[0]) / 2e-6
        assert values[1 + i] == pytest.approx(slope, abs=1e-3)
    assert np.array([formula.scalar(x) for x in POINTS.T.tolist()]) == pytest.approx(values.T)


@pytest.mark.parametrize("bad", [math.nan, math.inf])
def test_what_is_not_finite_gives_nan(bad):
    formula = Formula([X], [TABLE(*X)])
    for point in np.where(np.eye(3), bad, 0.0):
        assert np.isnan(formula(point)[0]) and math.isnan(formula.scalar(point.tolist())[0])


def test_what_it_cannot_do_is_refused():
    with pytest.raises(ProblemFileError, match="fourth derivative"):
        TABLE(*X).diff(X[0], 4)
    with pytest.raises(SgsaError, match="tabulated"):
        Formula([X], [TABLE(*X)]).using(pytest.importorskip("casadi"))


def test_a_tabulated_barrier_acts_as_its_formula_does_in_python_and_in_c():
    plain = train(
        parse_problem(
            "states: [p, v]\ninputs: [u]\ndynamics: {p: v, v: u}\ncost: p^2 + v^2 + u^2\n"
            "barriers: {wall: {h: 0.2 - p, alpha: 2}}\ndomain: {p: [-2, 2], v: [-2, 2]}"
        ),
        "min-norm",
    )
    e, nodes = plain.problem.equations, np.linspace(-3, 3, 13)
    wall = Table("wall", np.outer(0.2 - nodes, np.ones(13)), (-3, -3), (0.5, 0.5), (False, True))
    barrier = derive_barrier(e, "wall", wall(e.x[0], sp.S.Zero), 0.0, [2 * LEVEL])
    problem = replace(plain.problem, barrier_functions=(barrier,))
    tabulated = Policy(ValueFunction(problem, *plain.value_function.bases), {"method": "min-norm"})
    assert plain.step([-1, 2]).active.any()
    assert tabulated([-1, 2]) == pytest.approx(plain([-1, 2]))
    assert simulate(tabulated, [-1, 2]).cost == pytest.approx(simulate(plain, [-1, 2]).cost)


@pytest.mark.parametrize("axis", range(3))
def test_a_derivative_over_level_coefficients_is_exactly_zero_in_every_form(axis, tmp_path):
    level = np.broadcast_to(TABLE.coefficients.take([0], axis), TABLE.coefficients.shape)
    table = replace(TABLE, coefficients=level)
    function, arrays = table.c()
    ((name, values),) = arrays.items()
    data = f"static const double {name}[] = {{{', '.join(map(repr, values.ravel().tolist()))}}};"
    entry = "double entry(int k, double x, double y, double z) { return grid(k, x, y, z); }\n"
    source, library = tmp_path / "table.c", tmp_path / "table.so"
    source.write_text("\n".join(["#include <math.h>", data, C_WEIGHTS, function, entry]))
    subprocess.run([*STRICT, "-shared", "-fPIC", source, "-lm", "-o", library], check=True)
    in_c = ctypes.CDLL(str(library)).entry
    in_c.argtypes, in_c.restype = [ctypes.c_int, *[ctypes.c_double] * 3], ctypes.c_double
    for order, digits in enumerate(np.ndindex(4, 4, 4)):
        batched = table.using(np)(order, *POINTS)
        assert batched.any() == (digits[axis] == 0)
        for form in table.scalar, in_c:
            single = np.array([form(order, *point) for point in POINTS.T.tolist()])
            assert single.any() == batched.any() and single == pytest.approx(batched, abs=1e-7)
