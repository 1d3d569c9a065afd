import functools

import pytest

import sgsa_ros


@functools.cache
def _trained(name, method):
    return sgsa_ros.train(sgsa_ros.load_problem(name), method)


@pytest.fixture(scope="session")
def trained():
    """A shipped problem's policy, trained once for the whole run."""
    return lambda name, method=None: _trained(name, method)
