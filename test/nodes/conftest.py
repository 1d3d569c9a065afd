import functools

import pytest
import rclpy
from node_bench import Bench

import sgsa_ros
from sgsa_ros.cli import processes
from sgsa_ros.problem import parse_problem


@pytest.fixture(scope="session")
def context():
    """A ROS context in a domain of our own, which every child process joins."""
    with processes.private_graph():
        context = rclpy.Context()
        rclpy.init(args=[], context=context)
        keeper = rclpy.create_node("keeper", context=context)  # holds the DDS participant
        yield context
        keeper.destroy_node()
        context.shutdown()


@pytest.fixture
def bench(context, tmp_path, monkeypatch):
    monkeypatch.setenv("ROS_LOG_DIR", str(tmp_path))
    bench = Bench(context, tmp_path)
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
