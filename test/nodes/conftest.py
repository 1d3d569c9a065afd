import functools

import pytest
import rclpy
from node_bench import Bench

import sgsa_ros
from sgsa_ros.cli import processes
from sgsa_ros.problem import parse_problem


@pytest.fixture(scope="session")
def graph():
    """A ROS domain of our own, which every child process joins."""
    with processes.private_graph():
        yield


@pytest.fixture
def context(graph):
    """A DDS participant for one test only.

    Fast DDS can go on writing to the shared memory of a peer that was killed, so that the next
    process on that port never hears it. A new participant holds no such port.
    """
    context = rclpy.Context()
    rclpy.init(args=[], context=context)
    yield context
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
