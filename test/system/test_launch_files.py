"""Both launch files, under `ros2 launch`."""

import os
import re
import shutil
import signal
import sysconfig
from importlib.util import find_spec
from pathlib import Path

import pytest
from ros_messages import array

from sgsa_ros.cli import processes
from sgsa_ros.nodes.run_log import read_run_log

SOURCE = Path(__file__).parents[2]

pytestmark = pytest.mark.skipif(
    not find_spec("launch_ros"), reason="launch_ros comes only with ROS 2"
)


@pytest.fixture(autouse=True)
def workspace(bench, monkeypatch):
    """The sourced workspace, if it holds our package. Otherwise this checkout, laid out as one."""
    prefixes = os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)
    if any(Path(prefix, "lib/sgsa_ros/sgsa_controller").exists() for prefix in prefixes):
        return
    prefix = bench.folder / "install"
    shutil.copytree(SOURCE / "resource", prefix / "share/ament_index/resource_index/packages")
    for name in "launch", "config":
        shutil.copytree(SOURCE / name, prefix / "share/sgsa_ros" / name)
    (prefix / "lib").mkdir()
    (prefix / "lib/sgsa_ros").symlink_to(sysconfig.get_path("scripts"))
    monkeypatch.setenv("AMENT_PREFIX_PATH", os.pathsep.join(filter(None, [str(prefix), *prefixes])))


def launch(bench, name, **arguments):
    arguments["namespace"] = bench.namespace
    pairs = [f"{key}:={value}" for key, value in arguments.items()]
    process = bench.spawn(
        ["ros2", "launch", "--noninteractive", "sgsa_ros", f"{name}.launch.py", *pairs]
    )
    bench.stack.callback(interrupt, process)
    return process


def interrupt(process):
    """On SIGTERM, launch would leave its nodes running."""
    process.send_signal(signal.SIGINT)
    process.wait(30)


def logged_run(bench, process):
    assert bench.exit_code(process) == 0, bench.output(process)
    return read_run_log(re.search(r"summary: .*run log (\S+\.csv)", bench.output(process))[1])


def test_the_simulation_trains_the_papers_example_and_ends_by_itself(bench):
    log = logged_run(bench, launch(bench, "sim"))
    assert log.x[0].tolist() == [1, -0.8] and log.h.min() >= 0 and abs(log.x[-1]).max() < 0.01


def test_arguments_override_the_parameter_file(bench, paper):
    sections = {"/**/sgsa_controller": {"rate": 400}, "/**/sgsa_plant": {"duration": 9}}
    file = processes.write_parameters(bench.folder / "mine.yaml", sections)
    arguments = {"start": "[1.45, -1]", "rate": 100, "duration": 0.2}
    log = logged_run(bench, launch(bench, "sim", policy=paper, params=file, **arguments))
    assert log.x[0].tolist() == [1.45, -1]
    assert log.t == pytest.approx([step / 100 for step in range(21)])


@pytest.mark.parametrize("name", ["sim", "robot"])
def test_a_node_that_refuses_to_start_fails_the_launch(bench, name):
    process = launch(bench, name, policy=bench.folder / "absent.h5")
    assert bench.exit_code(process) == 1
    assert "absent.h5: cannot be read" in bench.output(process)


def test_the_robot_launch_controls_and_ends_with_the_stop(bench, paper, law):
    sections = {"/**/sgsa_controller": {"rate": 100, "stop_command": [0.25, -0.5]}}
    file = processes.write_parameters(bench.folder / "mine.yaml", sections)
    commands, barriers = bench.record("command"), bench.record("barriers")
    bench.stream("state", array([1.5, 1.0]))
    process = launch(bench, "robot", policy=paper, params=file)
    bench.sees(commands, law([1.5, 1.0]))
    bench.more(barriers, 1)
    process.send_signal(signal.SIGINT)
    assert logged_run(bench, process).h.min() > 0
    bench.sees(commands, [0.25, -0.5])
