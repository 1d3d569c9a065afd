"""Seeded garbage raises nothing but SgsaError."""

import contextlib
import io
import random

import h5py
import numpy as np
import pytest
from samples import CART, WALL, bumpy, lqr, problem, text

from sgsa_ros import SgsaError, load_policy, load_problem
from sgsa_ros.policy.storage import seal
from sgsa_ros.problem import parse_problem

ATOMS = ["x", "x", "x", "u", "pi", "0", "1", "2", "0.5", "1e308", "1e-320", "99", "h", "θ"]
FUNCTIONS = ["sin", "exp", "log", "sqrt", "tan", "atan", "acos", "tanh", "cosh", "-", ""]
JUNK = [*"()[]{}^*/+-.,:;'\"\\\0\n\t!&|%@#=<>²−e_ ", "**", "lambda", "__", "1j", "0x1", "\ud7ff"]


def expression(rng, depth):
    if depth == 0 or rng.random() < 0.2:
        return rng.choice(ATOMS)
    if rng.random() < 0.35:
        return f"{rng.choice(FUNCTIONS)}({expression(rng, depth - 1)})"
    return f"({expression(rng, depth - 1)} {rng.choice('+-*/^')} {expression(rng, depth - 1)})"


def mangled(rng, source):
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(source) + 1)
        source = source[:at] + rng.choice([*JUNK, ""]) + source[at + rng.randint(0, 3) :]
    return source


def accepted(content):
    with contextlib.suppress(SgsaError):
        policy = lqr(parse_problem(content))
        for x in policy.problem.space.scatter(4):
            with contextlib.suppress(SgsaError):
                assert np.isfinite(policy.step(x).u).all()
        return True
    return False


@pytest.mark.parametrize("seed", [0, *(pytest.param(s, marks=pytest.mark.slow) for s in (1, 2))])
def test_random_expressions(seed):
    rng, count = random.Random(seed), 0
    for _ in range(200):
        e = expression(rng, 3)
        e = mangled(rng, e) if rng.random() < 0.3 else e
        changes = [
            {"dynamics": {"x": f"u + x*{e}"}},
            {"cost": f"u^2 + x^2*(1 + {e}^2)"},
            {"barriers": {"b": {"h": f"1 - x*{e}", "alpha": 1}}},
            {"barriers": {"b": {"h": "1 - x", "alpha": e.replace("x", "h")}}},
            {"domain": {"x": [-1, e]}},
        ]
        count += accepted(text(WALL, **rng.choice(changes)))
    assert 10 < count < 190


@pytest.mark.slow
def test_random_tasks():
    rng, count = random.Random(0), 0
    for _ in range(200):
        e = expression(rng, 2).replace("sin", "abs").replace("log", "sign")
        task = [{}, {"discount": 0.5}, {"tolerance": [0.1]}]
        changes = [
            {"dynamics": [f"u*x + max({e}, x)"]},
            {"dynamics": [f"u + {e}"], "cost": "(x - goal(x))^2 + (u - goal(u))^2"},
            {"cost": f"u^2 + {e}^2"},
            {"cost": f"u^2 + {e}^2", "angles": ["x"], "domain": {}, "barriers": {}},
            {"parameters": {"k": e}, "barriers": {"b": {"h": "k - x", "alpha": 1}}},
        ]
        with contextlib.suppress(SgsaError):
            task = problem(WALL, **rng.choice(task), **rng.choice(changes)).task
            scales = [*task.effort, task.effort_norm, task.fastest, task.time_constant]
            assert all(0 < scale < np.inf for scale in scales)
            count += 1
    assert 10 < count < 190


def test_mangled_files():
    rng, source = random.Random(0), load_problem("pendulum").text
    assert 10 < sum(accepted(mangled(rng, source)) for _ in range(200)) < 190


@pytest.fixture
def saved(tmp_path):
    bumpy(problem(CART)).save(tmp_path / "cart.h5")
    return tmp_path / "cart.h5"


def test_a_cut_or_flipped_policy_file_is_always_refused(saved):
    rng, data = random.Random(0), saved.read_bytes()
    places = [*range(600), *rng.sample(range(len(data)), 1000)]
    flipped = (data[:i] + bytes([data[i] ^ 1 << rng.randrange(8)]) + data[i + 1 :] for i in places)
    for damaged in [*flipped, *(data[:i] for i in places[::7]), data + b"\0"]:
        saved.write_bytes(damaged)
        with pytest.raises(SgsaError, match=r"cart\.h5"):
            load_policy(saved)


@pytest.mark.slow
def test_a_resealed_file_with_wrong_contents_never_gives_a_wrong_policy(saved):
    data, names, refused = saved.read_bytes(), [], 0
    original = load_policy(saved)
    with h5py.File(saved) as file:
        file.visititems(lambda n, item: names.append(n) if hasattr(item, "shape") else None)
    for name in names:
        for edit in None, lambda v: b"[]", lambda v: np.zeros((2, 0)), lambda v: v * 2, np.ravel:
            buffer = io.BytesIO(data)
            with h5py.File(buffer, "r+") as file:
                value = file.pop(name)[()]
                if edit:
                    file[name] = edit(value)
            saved.write_bytes(seal(buffer.getvalue()))
            try:
                assert load_policy(saved)([-1, 1]) == original([-1, 1])
            except SgsaError:
                refused += 1
    assert refused > 3 * len(names)
