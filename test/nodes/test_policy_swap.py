"""Setting `policy` on a running node."""

import os
import re
from pathlib import Path

import pytest
from rcl_interfaces.srv import GetParameters, SetParameters
from rclpy.parameter import Parameter
from ros_messages import array
from samples import DATA, WALL, lqr, problem

import sgsa_ros
from sgsa_ros.nodes.base.diagnostics import WARN
from sgsa_ros.nodes.run_log import read_run_log

X = [1.5, 1.0]
CHEAPER = ("cost: 50*", "cost: 5*")
DISC_ON_X = ("(x1 - 0.75)^2 + (x2 + 0.6)^2", "(x1 - 1.5)^2 + (x2 - 1.1)^2")


@pytest.fixture
def commands(bench, paper, law):
    """The commands of a controller that is running the paper's policy at the state X."""
    commands = bench.record("command")
    bench.stream("state", array(X))
    bench.start("controller", policy=paper, rate=100, state_timeout=60)
    bench.sees(commands, law(X))
    del commands[:-1]
    return commands


def test_a_swap_goes_from_one_law_to_the_other_with_no_stop(bench, commands, law, policy_file):
    path = policy_file("paper", CHEAPER)
    new = sgsa_ros.load_policy(path)
    assert bench.set("policy", path).successful
    bench.sees(commands, new(X))
    assert {tuple(command.data) for command in commands} == {tuple(law(X)), tuple(new(X))}


def test_commands_keep_coming_for_as_long_as_the_file_takes_to_load(bench, commands, paper):
    pipe = bench.folder / "slow.h5"
    os.mkfifo(pipe)
    client = bench.node.create_client(SetParameters, "sgsa_controller/set_parameters")
    bench.until(client.service_is_ready)
    parameters = [Parameter("policy", value=str(pipe)).to_parameter_msg()]
    reply = client.call_async(SetParameters.Request(parameters=parameters))
    with pipe.open("wb") as file:  # returns once the controller has begun to read
        bench.more(commands, 50)
        assert not reply.done()
        file.write(Path(paper).read_bytes())
    bench.until(reply.done)
    assert reply.result().results[0].successful


def test_a_refused_policy_gives_its_reason_and_the_old_one_runs_on(
    bench, commands, law, paper, policy_file
):
    damaged = bench.folder / "damaged.h5"
    damaged.write_bytes(Path(paper).read_bytes()[:-100])
    cases = {
        "is damaged": str(damaged),
        "cannot be read": str(bench.folder / "absent.h5"),
        "its states are x, y": policy_file("pocket"),
        "its inputs are u1, w": policy_file("paper", ("u2", "w")),
        "unsafe under it: h = -0.05": policy_file("paper", DISC_ON_X),
        "below the largest barrier gain": policy_file("paper", ("alpha: 20", "alpha: 200")),
    }
    for reason, path in cases.items():
        result = bench.set("policy", path)
        assert not result.successful and reason in result.reason
        assert reason in (bench.folder / "output0.txt").read_text()
    bench.more(commands, 5)
    assert {tuple(command.data) for command in commands} == {tuple(law(X))}
    reply = bench.call(GetParameters, "sgsa_controller/get_parameters", names=["policy"])
    assert reply.values[0].string_value == paper


def test_the_monitor_watches_the_new_barriers_in_a_new_log(bench, paper, policy_file):
    log = bench.folder / "run.csv"
    bench.stream("state", array(X))
    barriers = bench.record("barriers")
    monitor = bench.start("monitor", policy=paper, log=str(log))
    bench.more(barriers, 1)
    assert bench.set("policy", policy_file("paper", DISC_ON_X), "sgsa_monitor").successful
    bench.status("violation of the barrier 'obstacle'", "sgsa_monitor")
    monitor.terminate()
    assert bench.exit_code(monitor) == 0
    assert read_run_log(log).h.min() > 0 > read_run_log(bench.folder / "run-2.csv").h.max()
    assert "UNSAFE" in bench.output(monitor)


def test_a_policy_with_a_faulty_problem_is_reported_for_as_long_as_it_runs(bench):
    faulty, sound = str(DATA / "faults" / "alpha_not_zero.h5"), bench.folder / "sound.h5"
    lqr(problem(WALL)).save(sound)
    bench.record("command")
    bench.stream("state", array([0.5]))
    process = bench.start("controller", policy=faulty, state_timeout=60)
    bench.status("barriers.b.alpha", level=WARN)
    assert bench.set("policy", str(sound)).successful
    bench.all_clear()
    assert bench.set("policy", faulty).successful
    bench.status("problem is faulty")
    assert len(re.findall(r"WARN.*barriers\.b\.alpha", bench.output(process))) == 2
    assert "DefectWarning" not in bench.output(process)
