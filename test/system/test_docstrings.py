"""The examples in public docstrings run as written."""

import doctest

import pytest

import sgsa_ros

RECORDS = {"Problem", "SgsaError", "Step"}  # which a user never builds


@pytest.mark.parametrize("name", sorted(set(sgsa_ros.__all__) - RECORDS))
def test_each_public_name_has_an_example_that_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner()
    for examples in doctest.DocTestFinder().find(getattr(sgsa_ros, name)):
        runner.run(examples)
    assert runner.tries and not runner.failures
