"""The network as a basis. Nothing here needs JAX."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from samples import CART, DATA, integrators, problem
from test_export import statuses

from sgsa_ros import Policy, SgsaError, load_policy, load_problem, train
from sgsa_ros.errors import TrainingWarning
from sgsa_ros.policy.bases.network import Network, features
from sgsa_ros.policy.value import ValueFunction
from sgsa_ros.training.network import solver

NAMES = ["drone", "swingup", "unicycle", "cruise"]  # an LQR, with an angle; a goal set; a discount


def untrained(name):
    asked, random = load_problem(name), np.random.RandomState(0)
    system = asked.trained
    count, errors = len(features(system)), len(system.states) + len(system.space.angles)
    root = random.randn(errors, errors)
    scales = np.r_[2.0 * bool(system.task.lqr), 1 + random.rand(count - errors)]
    layers = [random.randn(*shape) / 4 for shape in ((9, count + 1), (7, 10), (1, 8))]
    network = Network(root @ root.T, scales, *layers)
    return Policy(ValueFunction(asked, network), {"method": "refined"})


@pytest.mark.parametrize("name", NAMES)
def test_the_gradient_is_that_of_the_value(name):
    value = untrained(name).value_function
    x, nudges = value.problem.sample(20), 1e-6 * value.problem.space.widths
    slopes = [(value(x + d) - value(x - d)) / 2 / d.sum() for d in np.diag(nudges)]
    assert np.transpose(slopes) == pytest.approx(value.gradient(x), rel=1e-5, abs=1e-5)


def test_the_law_descends_that_gradient():
    policy = untrained("drone")
    free = [x for x in policy.problem.sample(40) if not policy.step(x).active.any()]
    wanted = -policy.value_function.gradient(np.array(free))[:, 3:] / [2, 2, 4]
    assert len(free) > 5 and np.array([policy(x) for x in free]) == pytest.approx(wanted)


@pytest.mark.parametrize("name", NAMES)
def test_c_matches_python(name, tmp_path):
    assert 0 in statuses(untrained(name), tmp_path, 500)


@pytest.mark.parametrize("name", ["swingup", "unicycle"])
def test_it_is_smooth_across_the_seam(name):
    value = untrained(name).value_function
    (i,), (low, high) = value.problem.space.angles, (value.problem.sample(20) for _ in range(2))
    low[:, i], high[:, i] = value.problem.domain[i] + [1e-9, -1e-9]
    assert value(low) == pytest.approx(value(high), abs=1e-6)
    assert value.gradient(low) == pytest.approx(value.gradient(high), abs=1e-6)


def test_a_file_is_format_2_and_runs_without_jax(tmp_path):
    policy, path = untrained("drone"), tmp_path / "policy.h5"
    policy.save(path)
    assert path.read_bytes().startswith(b"sgsa_ros policy\nversion 2\n")
    for name in "jax", "optax":  # found before the real ones
        (tmp_path / f"{name}.py").write_text("raise ImportError")
    program = (
        "import sys; sys.path.insert(0, sys.argv[2]); import sgsa_ros; "
        "policy = sgsa_ros.load_policy(sys.argv[1]); print(*policy(policy.problem.starts[0]))"
    )
    printed = subprocess.check_output([sys.executable, "-c", program, path, tmp_path], text=True)
    assert list(map(float, printed.split())) == pytest.approx(policy(policy.problem.starts[0]))


@pytest.mark.parametrize("array", ["scales", "quadratic"])
def test_a_network_that_makes_no_sense_is_refused(array, tmp_path):
    value = untrained("drone").value_function
    (network,) = value.bases
    wrong = {"scales": network.scales * [1, -1, 1], "quadratic": np.triu(network.quadratic)}
    broken = ValueFunction(value.problem, replace(network, **{array: wrong[array]}))
    Policy(broken, {"method": "refined"}).save(tmp_path / "policy.h5")
    with pytest.raises(SgsaError, match=f"network/{array}"):
        load_policy(tmp_path / "policy.h5")


@pytest.mark.parametrize(
    "training, words",
    [
        ({"basis": "netwerk"}, "training.basis.*network"),
        ({"basis": "network", "method": "sgsa"}, "training.basis.*'refined'"),
        ({"basis": "network", "cells": 8}, "training.cells.*'spline'"),
    ],
)
def test_a_basis_that_cannot_apply_is_refused(training, words):
    with pytest.raises(SgsaError, match=words):
        problem(CART, training=training)


def test_a_spline_is_refused_above_six_states():
    with pytest.raises(SgsaError, match="training.basis.*6 states at most"):
        train(integrators(7, 2, training={"basis": "spline"}))


def test_without_jax_a_network_that_was_asked_for_is_refused(monkeypatch):
    monkeypatch.setattr(solver, "find_spec", lambda name: None)
    with pytest.raises(SgsaError, match="JAX.*extra `learn`"):
        train(problem(CART, training={"basis": "network"}))


def test_without_jax_training_says_what_is_lost_and_goes_on(monkeypatch):
    monkeypatch.setattr(solver, "find_spec", lambda name: None)
    with pytest.warns(TrainingWarning, match="JAX.*extra `learn`.*plain filter"):
        policy = train(integrators(7, 2, training={"degree": 2}))
    assert policy.record["kept"] == "min-norm"


@pytest.mark.parametrize(
    "numpy, advice",
    [
        ("1.26.4", r'`pip install "jax>=[\d.]+" "optax>=[\d.]+" numpy==1\.26\.4`'),
        ("1.21.5", "newer NumPy than this 1.21.5.*separate virtual environment"),
    ],
)
def test_the_advice_on_jax_keeps_the_installed_numpy(monkeypatch, numpy, advice):
    system = problem(CART, training={"basis": "network"})
    monkeypatch.setattr(solver, "find_spec", lambda name: None)
    monkeypatch.setattr(np, "__version__", numpy)
    with pytest.raises(SgsaError, match=advice):
        train(system)


def test_a_jax_that_is_too_old_counts_as_none(monkeypatch):
    monkeypatch.setattr(solver, "find_spec", lambda name: True)
    for version, enough in ("0.4.9", False), ("0.4.27", True), ("0.10.2.dev1", True):
        monkeypatch.setattr("importlib.metadata.version", lambda name, version=version: version)
        assert solver.installed() == enough


def test_every_page_that_installs_jax_keeps_numpy_and_has_the_extras_bounds():
    root = DATA.parents[1]
    pages = [root / "README.md", *(root / "docs").glob("*.md")]
    lines = [line for page in pages for line in page.read_text(encoding="utf-8").splitlines()]
    commands = [line for line in lines if "pip install" in line and "jax" in line]
    assert commands and all("numpy==" in line for line in commands)
    for text in [*commands, (root / "setup.py").read_text()]:
        assert all(f'"{name}>={version}"' in text for name, version in solver.OLDEST.items())
