"""What `sgsa demo` makes of a run, and its refusal to begin one. None of this starts a node."""

import math
from pathlib import Path

import numpy as np
import pytest
from samples import DATA

from sgsa_ros import load_problem
from sgsa_ros.cli.demo import conclude
from sgsa_ros.nodes.run_log import RunLogWriter, read_run_log


@pytest.mark.parametrize(
    "name, last_state, h, code, result",
    [
        ("swingup", [math.tau, 0], 1, 0, "safe, arrived after 2 s"),
        ("unicycle", [0.1, -0.1, 2], 1, 0, "safe, arrived after 2 s"),
        ("unicycle", [0.2, -0.1, 2], 1, 1, "safe, DID NOT ARRIVE in 2 s"),
        ("unicycle", [0, 0, 0], -1e-9, 1, "UNSAFE, arrived after 2 s"),
        ("unicycle", [0, 0, 0], math.nan, 1, "UNSAFE, arrived after 2 s"),
        ("cruise", [14, 50], 1, 0, "safe, with no goal to reach, for 2 s"),
        ("cruise", [14, 1e4], 1, 1, "safe, OUTSIDE THE DOMAIN after 2 s"),
    ],
)
def test_only_a_safe_run_that_ends_well_passes(tmp_path, capsys, name, last_state, h, code, result):
    problem = load_problem(name)
    writer = RunLogWriter(tmp_path / "run.csv", problem)
    inputs, clearances = [0] * len(problem.inputs), [h] * len(problem.barriers)
    writer.append(np.array([[2, *last_state, *problem.defaults, *inputs, *clearances, 7]]))
    writer.close()
    assert conclude(problem, read_run_log(writer.path), {}, Path("run.png")) == code
    assert f"result:  {result}\n" in capsys.readouterr().out


def test_with_no_middleware_that_stays_on_this_machine_the_demo_says_so(sgsa, monkeypatch):
    index = Path("share/ament_index/resource_index/rmw_typesupport")
    index.mkdir(parents=True)
    (index / "rmw_zenoh_cpp").touch()
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(Path.cwd()))
    code, _, err = sgsa("demo", str(DATA / "v1" / "paper.h5"))
    assert code == 2 and "on this machine with rmw_zenoh_cpp: install rmw_fastrtps_cpp" in err
