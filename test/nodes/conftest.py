import functools
import os
from unittest.mock import patch

import pytest
import rclpy
from node_bench import Bench

import sgsa_ros
from sgsa_ros.cli import processes
from sgsa_ros.problem import parse_problem


@pytest.fixture(scope="session")
def graph():
    """A ROS context in a domain of our own, and the environment that joins it."""
    with processes.private_graph() as environment:
        context = rclpy.Context()
        with patch.dict(os.environ, environment, clear=True):
            rclpy.init(args=[], context=context)
            keeper = rclpy.create_node("keeper", context=context)  # holds the DDS participant
        yield context, environment
        keeper.destroy_node()
        context.shutdown()


@pytest.fixture
def bench(graph, tmp_path):
    bench = Bench(*graph, tmp_path)
    yield bench
    bench.close()


@pytest.fixture(scope="session")
def policy_file(tmp_path_factory):
    """The path of a shipped problem's min-norm policy, after (old, new) edits to its text."""

    @functools.cache
    def build(name, *edits):
        text = sgsa_ros.load_problem(name).text
        for old, new in edits:
            assert old in text
            text = text.replace(old, new)
        path = tmp_path_factory.mktemp("policy") / f"{name}.h5"
        sgsa_ros.train(parse_problem(text, f"{name}.yaml"), "min-norm").save(path)
        return str(path)

    return build


@pytest.fixture(scope="session")
def paper(policy_file):
    return policy_file("paper")


@pytest.fixture(scope="session")
def law(paper):
    return sgsa_ros.load_policy(paper)
