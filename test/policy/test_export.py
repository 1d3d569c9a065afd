"""The exported C, compiled strictly, against the Python law."""

import math
import pickle
import subprocess

import numpy as np
import pytest
from compiled import STRICT, Compiled, status_of
from samples import CART, DATA, WALL, any_policy, bumpy, integrators, lqr, problem, wall

from sgsa_ros import load_policy, load_problem
from sgsa_ros.policy.algebra import Algebra
from sgsa_ros.policy.codegen.export import export
from sgsa_ros.policy.codegen.law import LawWriter
from sgsa_ros.policy.codegen.translate import translate
from sgsa_ros.problem.symbolic.codegen import define
from sgsa_ros.problem.symbolic.functions import functions_of


def statuses(policy, folder, count):
    """Compare at `count` states in and around the domain; return the statuses that were met."""
    law, system = Compiled(policy, folder), policy.problem
    random, seen = np.random.RandomState(0), set()
    spreads = random.choice([1, 1, 1, 1.5, 20], (count, 1))
    offsets = random.uniform(-0.5, 0.5, (count, len(system.states))) * system.space.widths * spreads
    for i, x in enumerate(system.domain.mean(axis=1) + offsets):
        pairs = [(policy.step(x), law("step", x))]
        if i % 5 == 0:
            nominal = random.randn(len(system.inputs)) * system.input_scales
            pairs.append((policy.filter(x, nominal), law("filter", x, nominal)))
        for step, (status, u, h, active) in pairs:
            assert status == status_of(step)
            assert np.abs(u - step.u).max() <= 1e-9 * max(1, np.abs(u).max())
            assert np.allclose(h, step.h, 1e-12, 1e-12) and np.array_equal(active, step.active)
            assert law.arrived(x) == step.arrived
            seen.add(status)
    return seen


@pytest.mark.parametrize(
    "name, expected",
    [("paper", {0, 2, 4}), ("pocket", {0, 2, 4, 5}), ("point_mass", {0, 2, 4}), ("arm", {0, 2, 4})],
)
def test_c_matches_python_on_a_released_policy(tmp_path, name, expected):
    assert expected <= statuses(load_policy(DATA / "v1" / f"{name}.h5"), tmp_path, 2000)


@pytest.mark.parametrize(
    "name, expected", [("pendulum", {0, 2, 7}), ("exact", {0, 2}), ("drone", {0, 2, 4})]
)
def test_c_matches_python_on_a_polynomial_and_a_spline(tmp_path, name, expected):
    assert expected <= statuses(bumpy(load_problem(name), degree=4), tmp_path, 2000)


@pytest.mark.parametrize("n, m", [(1, 1), (3, 1), (3, 3), (5, 2)])
def test_c_matches_python_for_any_shape_of_spline(tmp_path, n, m):
    assert statuses(bumpy(integrators(n, m), degree=3), tmp_path, 300) == {0, 2}


@pytest.mark.slow
def test_c_matches_python_with_fifty_barriers_and_six_inputs(tmp_path):
    normals = np.random.RandomState(1).randn(50, 6).round(2)
    planes = (" + ".join(f"({a})*x{i}" for i, a in enumerate(row)) for row in normals)
    barriers = {f"b{i}": {"h": f"3 + {plane}", "alpha": 4} for i, plane in enumerate(planes)}
    policy = lqr(integrators(6, 6, barriers=barriers, input_limits=[[-1, 1]] * 6))
    assert {0, 4, 5} <= statuses(policy, tmp_path, 500)


def test_c_covers_every_function_of_the_problem_file(tmp_path):
    waves = "sin(x) + tan(x/99) + atan(x) + tanh(x) + sinh(x/9) + asinh(x) + atan2(x, 2 + cos(x))"
    gain = "sqrt(1 + x^2) + log(2 + x^2) + exp(-x^2) + (1 + x^2)^-0.3 + acos(sin(x)/2)"
    file = {"dynamics": [f"{waves} + ({gain})*u"], "cost": "x^2 + cosh(x/9)*u^2"}
    policy = lqr(problem(WALL, **file, barriers=wall(alpha="sqrt(h)")))
    assert {0, 2, 4} <= statuses(policy, tmp_path, 300)


def test_c_matches_python_with_abs_min_max_and_sign(tmp_path):
    rates = {"p": "v", "v": "u - v*abs(v) - 0.1*sign(v) + min(p, 0.5, v)"}
    cost = "1 + abs(p) + max(v, 0)^2 + u^2"
    system = problem(CART, dynamics=rates, cost=cost, tolerance={"p": 1})
    assert {0, 2, 4} <= statuses(any_policy(system), tmp_path, 500)


@pytest.mark.filterwarnings("ignore::sgsa_ros.errors.InfeasibleWarning")
@pytest.mark.parametrize("name", ["unicycle", "swingup"])
def test_states_whole_turns_apart_get_one_command_in_python_and_in_c(tmp_path, name):
    system = load_problem(name)
    policy, turn = any_policy(system), 2 * np.pi * system.space.periodic
    assert {status & 2 for status in statuses(policy, tmp_path, 500)} == {0, 2}
    law = Compiled(policy, tmp_path)
    for x in [*system.sample(50), system.goal]:
        for turned in (x + turns * turn for turns in (-1000, -1, 1, 3)):
            step, (status, u, *_) = policy.step(turned), law("step", turned)
            for command in (u, step.u, policy(turned)):
                assert command == pytest.approx(policy(x), abs=1e-7)
            assert status == status_of(policy.step(x))
            assert law.arrived(turned) == step.arrived == policy.step(x).arrived


@pytest.mark.parametrize(
    "name, there, elsewhere",
    [
        ("unicycle", [[0.149, -0.149, 2], [0, 0, -40]], [[0.151, 0, 0], [0, -0.151, 0]]),
        ("swingup", [[0.01, 0.02], [2 * np.pi - 0.01, 0]], [[0.02, 0], [0, 0.04], [np.pi, 0]]),
        ("cruise", [], [[17.5, 82.5], [14, 25.2]]),
    ],
)
def test_arrival_is_told_in_python_and_in_c(tmp_path, name, there, elsewhere):
    policy = any_policy(load_problem(name))
    law = Compiled(policy, tmp_path)
    for x in there + elsewhere:
        step = policy.step(x)
        assert step.arrived is policy.filter(x, step.u).arrived is (x in there)
        assert pickle.loads(pickle.dumps(step)).arrived is (x in there)
        assert law.arrived(x) == (x in there) and law("step", x)[0] < 8
        assert not law.arrived([*x[:-1], np.nan])


@pytest.mark.parametrize(
    "name, arrives", [("unicycle", True), ("swingup", True), ("courier", True), ("cruise", False)]
)
def test_the_generated_arrival_is_the_tasks(name, arrives):
    system, random, answers = load_problem(name), np.random.RandomState(0), set()
    lines = LawWriter(Algebra(system), report=False).arrival("arrived")
    generated = define(lines, functions_of(math) | {"isfinite": math.isfinite})["arrived"]
    reach = np.minimum(system.task.tolerance, system.space.widths)
    for _ in range(300):
        k = system.defaults + random.uniform(-1, 1, len(system.defaults))
        x = system.goal_at(k) + reach * random.uniform(-1.3, 1.3, len(reach))
        x += 2 * np.pi * random.randint(-2, 3) * system.space.periodic
        expected = bool(system.task.arrived(system.error(x, k)))
        assert generated([*x, *k]) == expected
        answers.add(expected)
    assert answers == {False, arrives}


def test_arrival_reaches_across_the_seam_of_an_angle(tmp_path):
    file = {"angles": ["x"], "domain": [["-pi", "pi"]], "barriers": {}, "goal": {"x": 3.14}}
    policy = lqr(problem(WALL, **file, cost="1 - cos(x - 3.14) + u^2"))
    law = Compiled(policy, tmp_path)
    for x, expected in (3.135, True), (-3.14, True), (-3.1, False):
        assert law.arrived([x]) == policy.step([x]).arrived == expected


def test_the_c_holds_only_the_helpers_that_its_law_calls(tmp_path):
    _, source = export(lqr(problem(WALL)), tmp_path)
    for helper in "table_weights", "drop_noise", "saturate":
        assert helper not in source.read_text()


def test_a_step_keeps_its_arrival_when_the_caller_reuses_the_state():
    x = np.zeros(1)
    step = lqr(problem(WALL)).step(x)
    x += 0.5
    assert step.arrived


def test_a_steep_sigmoid_overflows_alike(tmp_path):
    rates = ["u + 1/(1 + exp(900*x)) - 0.5 + x/cosh(900*x)"]
    assert statuses(lqr(problem(WALL, dynamics=rates)), tmp_path, 100) >= {0, 2}


def test_a_bad_state_gives_invalid_and_a_finite_input(tmp_path):
    law = Compiled(lqr(load_problem("paper")), tmp_path)
    for x in [np.nan, 0], [0, -np.inf], [1e200, 1e200]:
        status, u, *_ = law("step", x)
        assert status == 8 and u.tolist() == [0, 0]


def test_a_users_names_stay_comments(tmp_path):
    hostile = "*/ #error ??/ \\ /* θ"
    system = problem(WALL, name=f"../{hostile}", barriers={hostile: wall()["wall"]})
    law = Compiled(lqr(system), tmp_path)
    assert law.header.parent == tmp_path and law("step", [0.5])[1] == pytest.approx([-0.5])


def test_a_variable_may_share_its_name_with_another_function():
    source = "def size() -> int: return 1\ndef half() -> float: size = 0.5; return size"
    assert "double size = 0;" in translate(source, {})


def test_the_c_needs_no_heap_and_serves_cpp(tmp_path):
    law = Compiled(load_policy(DATA / "v1" / "pocket.h5"), tmp_path)
    symbols = subprocess.check_output(["nm", "-u", tmp_path / "law.so"], text=True)
    assert "alloc" not in symbols
    (tmp_path / "main.cpp").write_text(
        '#include "sgsa_pocket.h"\nint main() { double x[] = {9, 0}, u[SGSA_POCKET_INPUTS];'
        " return sgsa_pocket_step(x, u, nullptr, nullptr) != SGSA_OUT_OF_DOMAIN; }"
    )
    subprocess.run(["c++", "main.cpp", tmp_path / "law.so", "-o", "main"], cwd=tmp_path, check=True)
    assert subprocess.run([tmp_path / "main"]).returncode == 0
    fast = subprocess.run(
        [*STRICT, "-ffast-math", "-E", law.source], capture_output=True, text=True
    )
    assert "Compile without -ffast-math" in fast.stderr
