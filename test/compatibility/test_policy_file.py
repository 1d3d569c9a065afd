"""The policy file: what is saved now, and what both releases saved."""

import json
import os
from math import comb

import h5py
import numpy as np
import pytest
from samples import DATA, WALL, bumpy, lqr, problem

from sgsa_ros import Policy, SgsaError, load_policy, load_problem
from sgsa_ros.policy.bases.polynomial import Polynomial, monomials
from sgsa_ros.policy.storage import seal
from sgsa_ros.policy.value import ValueFunction

RELEASED = sorted((DATA / "v1").glob("*.h5"))


def test_a_saved_policy_gives_the_same_inputs_and_the_same_bytes(tmp_path):
    policy = bumpy(load_problem("paper"), degree=4)
    policy.save(tmp_path / "a.h5")
    loaded = load_policy(tmp_path / "a.h5")
    loaded.save(tmp_path / "b.h5")
    assert (tmp_path / "a.h5").read_bytes() == (tmp_path / "b.h5").read_bytes()
    assert loaded.record == policy.record
    for x in policy.problem.sample(50):
        assert np.array_equal(loaded(x), policy(x))


def test_h5py_alone_reads_the_value_function(tmp_path):
    paper, x = load_problem("paper"), np.array([0.4, 0.9])
    exponents = monomials(2, 2, 4)
    polynomial = Polynomial(exponents, np.random.RandomState(0).rand(len(exponents)))
    policy = Policy(ValueFunction(paper, polynomial), {"method": "sgsa"})
    policy.save(tmp_path / "a.h5")
    with h5py.File(tmp_path / "a.h5") as file:
        assert file.attrs["format_version"] == 1
        assert file["problem/text"][()].decode() == policy.problem.text
        terms = zip(file["polynomial/exponents"], file["polynomial/coefficients"])
        value = sum(c * comb(k.sum(), k[0]) ** 0.5 * (x**k).prod() for k, c in terms)
    assert value == pytest.approx(policy.value(x))


def test_foreign_newer_and_missing_files_are_refused_by_name(tmp_path):
    with h5py.File(tmp_path / "foreign.h5", "w") as file:
        file["data"] = [1]
    lqr(problem(WALL)).save(tmp_path / "newer.h5")
    (tmp_path / "newer.h5").write_bytes(seal((tmp_path / "newer.h5").read_bytes(), version=4))
    for name, cause in ("foreign", "not an sgsa_ros"), ("newer", "upgrade"), ("none", "No such"):
        with pytest.raises(SgsaError, match=f"{name}.h5.*{cause}"):
            load_policy(tmp_path / f"{name}.h5")


def test_a_file_that_now_gives_other_inputs_is_refused(tmp_path):
    path = tmp_path / "a.h5"
    lqr(problem(WALL)).save(path)
    with h5py.File(path, "r+") as file:
        file["polynomial/coefficients"][0] *= 1.0001
    path.write_bytes(seal(path.read_bytes()))
    with pytest.raises(SgsaError, match="does not reproduce its own probes"):
        load_policy(path)


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "a.h5").write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(SgsaError, match="No space"):
        lqr(problem(WALL)).save(tmp_path / "a.h5")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


def test_there_is_a_released_file_of_each_method():
    assert {load_policy(path).method for path in RELEASED} == {"refined", "sgsa", "min-norm"}


@pytest.mark.parametrize("path", sorted(DATA.glob("v[12]/*.h5")), ids=lambda path: path.stem)
def test_a_released_file_gives_its_recorded_results(path):
    policy = load_policy(path)
    for expected in json.loads(path.with_suffix(".json").read_text()):
        arguments = expected["x"], expected.get("parameters")
        step = policy.step(*arguments)
        assert step.u == pytest.approx(expected["u"], rel=1e-9, abs=1e-9)
        assert [step.feasible, step.in_domain, step.guaranteed] == expected["flags"]
        assert policy.value(*arguments) == pytest.approx(expected["value"], rel=1e-9)
