"""The examples in public docstrings run as written."""

import doctest

from sgsa_ros.policy import policy


def test_the_examples_of_the_policy():
    results = doctest.testmod(policy)
    assert results.attempted and not results.failed
