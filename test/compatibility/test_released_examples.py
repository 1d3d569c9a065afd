"""What `examples/drive.py` of each release imports and calls. Users copy that file.

Only ever add to this file.
"""

import dataclasses
import inspect

import pytest

import sgsa_ros
from sgsa_ros.cli import processes
from sgsa_ros.evaluation.plots import plot_run
from sgsa_ros.files import check_writable
from sgsa_ros.nodes.run_log import RunLog, read_run_log

CALLS = [  # each function, with the arguments that an example passes it by position
    (sgsa_ros.load_problem, ["name"]),
    (sgsa_ros.train, ["problem"]),
    (sgsa_ros.load_policy, ["path"]),
    (sgsa_ros.replan, ["policy", "goal"]),
    (check_writable, ["path"]),
    (processes.private_graph, []),
    (processes.write_parameters, ["path", "sections"]),
    (processes.node_command, ["name", "one argument", "another"]),
    (processes.running, ["command"]),
    (read_run_log, ["path"]),
    (plot_run, ["problem", "t", "x", "u", "h", "cost", "path"]),
]


@pytest.mark.parametrize("function, arguments", CALLS, ids=[call[0].__name__ for call in CALLS])
def test_it_still_takes_the_examples_arguments(function, arguments):
    inspect.signature(function).bind(*arguments)


def test_a_run_log_has_the_fields_that_the_example_draws():
    assert {field.name for field in dataclasses.fields(RunLog)} >= {"t", "x", "u", "h", "cost", "p"}
