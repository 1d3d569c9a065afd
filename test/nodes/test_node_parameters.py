"""A node never runs on a value that the user did not mean."""

import functools
import re
from pathlib import Path

import pytest
import yaml
from plain_loops import loop_for
from rcl_interfaces.srv import DescribeParameters, GetParameters

import sgsa_ros
from sgsa_ros import SgsaError
from sgsa_ros.cli import processes
from sgsa_ros.nodes.base.parameter_files import check_arguments
from sgsa_ros.nodes.base.parameters import CONTROLLER, SPECS

ROOT = Path(__file__).parents[2]
BASE = {"state_type": "odometry", "command_type": "twist", "look_ahead": 0.1}
loaded = functools.cache(sgsa_ros.load_policy)


def refusal(bench, process):
    assert bench.exit_code(process) == 2
    assert "Traceback" not in bench.output(process)
    return bench.output(process)


def test_a_file_under_the_wrong_node_name_is_refused(bench, paper):
    file = bench.folder / "wrong.yaml"
    sections = {"/**": {"autostart": True}, "controller": {"rate": 100, "state_timout": 0.1}}
    processes.write_parameters(file, sections)
    process = bench.start("controller", "-p", f"policy:={paper}", "--params-file", file)
    assert "holds parameters for /controller" in refusal(bench, process)


def test_help_lists_the_parameters(bench):
    process = bench.start("plant", "--help")
    assert bench.exit_code(process) == 0 and "command_timeout" in bench.output(process)


def test_a_misspelt_key_is_refused_with_the_near_one(bench, paper):
    process = bench.start("controller", policy=paper, state_timout=0.1)
    assert "did you mean 'state_timeout'" in refusal(bench, process)


def test_an_override_that_ros_would_ignore_is_refused(bench, paper):
    sections = {"/**": {"policy": paper}, "/**/sgsa_controller": {"state_timeout": 5}}
    file = processes.write_parameters(bench.folder / "two.yaml", sections)
    process = bench.start("controller", "--params-file", file, "-p", "state_timeout:=0.1")
    assert "would ignore 'state_timeout' in -p state_timeout:=0.1" in refusal(bench, process)


def test_the_command_line_overrides_a_shipped_file(bench, policy_file):
    settings = ["-p", f"policy:={policy_file('pocket')}", "-p", "max_speed:=0.1"]
    bench.start("controller", "--params-file", ROOT / "config" / "base.yaml", *settings)
    bench.status("")
    reply = bench.call(GetParameters, f"{CONTROLLER}/get_parameters", names=["max_speed", "rate"])
    assert [value.double_value for value in reply.values] == [0.1, 50.0]


def test_a_list_that_ros_cannot_parse_is_explained(bench, paper):
    process = bench.start("controller", policy=paper, stop_command=[0, 0.5])
    assert "holds one type only" in refusal(bench, process)


@pytest.mark.parametrize("name", ["controller", "plant", "monitor"])
def test_a_damaged_policy_is_refused_at_the_start(bench, paper, name):
    damaged = bench.folder / "damaged.h5"
    damaged.write_bytes(Path(paper).read_bytes()[:-100])
    assert "damaged.h5: is damaged" in refusal(bench, bench.start(name, policy=str(damaged)))


def test_parameters_are_described_and_only_the_policy_can_change(bench, paper):
    bench.start("controller", policy=paper, rate=50)
    names = [spec.name for spec in SPECS[CONTROLLER]]
    bench.status("")
    described = bench.call(DescribeParameters, f"{CONTROLLER}/describe_parameters", names=names)
    assert len(described.descriptors) == len(names)
    assert all(descriptor.description for descriptor in described.descriptors)
    assert [d.name for d in described.descriptors if not d.read_only] == ["policy"]
    assert not bench.set("rate", 1.0).successful
    assert not bench.set("use_sim_time", True).successful


@pytest.mark.parametrize(
    "name, given, reason",
    [
        ("paper", {"policy": ""}, "'policy' is required"),
        ("paper", {"rate": 10}, "below the largest barrier gain, 20"),
        ("paper", {"rate": 0}, "must be between"),
        ("paper", {"rate": "fast"}, "must be a number"),
        ("paper", {"rate": True}, "must be a number"),
        ("paper", {"state_timeout": float("nan")}, "must be finite"),
        ("paper", {"stop_command": 0}, "must be a list"),
        ("paper", {"stop_command": [0]}, "one for each of u1, u2"),
        ("pocket", {"stop_command": [0, 2]}, "outside the limits"),
        ("paper", {"on_infeasible": "halt"}, "one of least_violation, partial_stop, stop"),
        ("paper", {"state_type": "joint_state"}, "must be JOINT/position"),
        ("paper", {"state_type": "odometry"}, "'x1' is none of x, y"),
        ("paper", {"state_fields": ["a/position", "b/position"]}, "needs the state_type"),
        ("paper", {"command_type": "twist"}, "'u1' is none of vx"),
        ("paper", {"command_type": "twist", "command_fields": ["vx", "body_vx"]}, "axis twice"),
        ("paper", BASE, "dynamics are x' = vx"),
        ("pocket", {"look_ahead": 0.1}, "needs the state_type odometry"),
        ("pocket", {"max_jump": 1}, "'max_jump' needs the state_type"),
        ("pocket", {"max_speed": 1}, "need 'look_ahead'"),
        ("pocket", {"nominal_topic": "joy", "nominal_type": "twist"}, "both be arrays"),
    ],
)
def test_a_bad_value_is_refused_with_its_cause(policy_file, name, given, reason):
    policy = loaded(policy_file(name))
    with pytest.raises(SgsaError, match=re.escape(reason)):
        loop_for(policy, **given)


@pytest.mark.parametrize(
    "sections, accepted",
    [
        ({"/robot/sgsa_controller": "rate", "/other/sgsa_controller": "rate"}, True),
        ({"/*/sgsa_controller": "rate"}, True),
        ({"/**": "policy", "sgsa_plant": "rate", "ekf": "frequency"}, True),
        ({"/**/sgsa_plant": "rate"}, True),
        ({"/other/sgsa_plant": "rate"}, False),
        ({"/**/sgsa_plant": "rate", "/**/controller": "rate"}, False),
        ({"sgsa_controller": "rate"}, False),  # without the namespace
        ({"/**": "policy", "/robot/sgsa_controler": "rate"}, False),
    ],
)
def test_a_file_must_reach_the_node(tmp_path, sections, accepted):
    path = tmp_path / "file.yaml"
    path.write_text(yaml.dump({n: {"ros__parameters": {key: 1}} for n, key in sections.items()}))
    arguments = (["--params-file", str(path)], CONTROLLER, "/robot/sgsa_controller")
    if accepted:
        assert check_arguments(*arguments) == set()
    else:
        with pytest.raises(SgsaError, match="this node is /robot/sgsa_controller"):
            check_arguments(*arguments)


def test_a_file_with_every_parameter_of_the_first_release_still_starts(bench, policy_file):
    file, policy = Path(__file__).parent / "data" / "parameters_v1.yaml", policy_file("pocket")
    first_words = {"controller": "controlling", "monitor": "watching"}
    nodes = {
        name: bench.start(name, "--params-file", file, "-p", f"policy:={policy}")
        for name in ("controller", "monitor", "plant")
    }
    bench.more(bench.record("plant_state"), 1)
    bench.until(lambda: all(word in bench.output(nodes[n]) for n, word in first_words.items()))
    assert [process.poll() for process in nodes.values()] == [None] * 3


def test_a_section_that_only_newer_names_mark_as_misaddressed_draws_a_warning(tmp_path):
    sections = {"/**": {"policy": "any.h5"}, "controller": {"rate": 50, "max_jump": 0.3}}
    file = processes.write_parameters(tmp_path / "file.yaml", sections)
    with pytest.warns(UserWarning, match="holds parameters for /controller"):
        check_arguments(["--params-file", str(file)], CONTROLLER, "/sgsa_controller")


def test_a_rate_that_no_node_can_hold_draws_a_warning_even_on_simulated_time(bench, paper):
    process = bench.start("controller", policy=paper, rate=10_000, use_sim_time=True)
    bench.until(lambda: "controlling" in bench.output(process))
    assert re.search(r"WARN.*10000 Hz.*time is in seconds", bench.output(process))


def test_the_reference_lists_every_parameter():
    page = "".join((ROOT / "docs" / name).read_text("utf-8") for name in ("nodes.md", "laser.md"))
    names = {spec.name for specs in SPECS.values() for spec in specs}
    assert {name for name in names if f"| `{name}` |" not in page} == set()
