"""The fixtures of the tests of the nodes. Only a test that uses ROS imports it."""

import functools

import pytest
from samples import DATA, lqr

import sgsa_ros
from sgsa_ros.cli import processes
from sgsa_ros.problem import parse_problem

_SHIPPED = DATA.parents[1] / "config" / "problems"


@pytest.fixture(scope="session")
def context():
    """A ROS context in a domain of our own, which every child process joins."""
    import rclpy

    with processes.private_graph():
        context = rclpy.Context()
        rclpy.init(args=[], context=context)
        keeper = rclpy.create_node("keeper", context=context)  # holds the DDS participant
        yield context
        keeper.destroy_node()
        context.shutdown()


@pytest.fixture
def bench(context, tmp_path, monkeypatch):
    from node_bench import Bench

    monkeypatch.setenv("ROS_LOG_DIR", str(tmp_path))
    bench = Bench(context, tmp_path)
    yield bench
    bench.close()


@pytest.fixture(scope="session")
def policy_file(tmp_path_factory):
    """The path of a shipped problem's min-norm policy, after (old, new) edits to its text."""

    @functools.cache
    def build(name, *edits):
        text = (_SHIPPED / f"{name}.yaml").read_text("utf-8")
        for old, new in edits:
            assert old in text
            text = text.replace(old, new)
        path = tmp_path_factory.mktemp("policy") / f"{name}.h5"
        lqr(parse_problem(text, f"{name}.yaml")).save(path)
        return str(path)

    return build


@pytest.fixture(scope="session")
def paper(policy_file):
    return policy_file("paper")


@pytest.fixture(scope="session")
def law(paper):
    return sgsa_ros.load_policy(paper)


@pytest.fixture(scope="session")
def errands(tmp_path_factory):
    """The path of a policy whose goal and moving obstacle are parameters."""
    path = tmp_path_factory.mktemp("policy") / "errands.h5"
    lqr(sgsa_ros.load_problem(DATA.parents[1] / "examples" / "base_errands.yaml")).save(path)
    return str(path)
