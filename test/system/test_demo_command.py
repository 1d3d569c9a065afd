"""`sgsa demo`, as a user runs it."""

import contextlib
import os
import re
import signal
import sys
from pathlib import Path

import pytest
from samples import DATA

from sgsa_ros.nodes.run_log import read_run_log


def demo(bench, problem):
    return bench.spawn([sys.executable, "-m", "sgsa_ros", "demo", problem, "-o", bench.folder])


def nodes_of(bench):
    """The process ids of the living nodes that this test's demo started, by module."""
    found, mark = {}, f"SGSA_TEST_FOLDER={bench.folder}".encode()
    for folder in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):
            name = re.search(rb"\0sgsa_ros\.nodes\.(\w+)\0", (folder / "cmdline").read_bytes())
            if name and mark in (folder / "environ").read_bytes().split(b"\0"):
                found[name[1].decode()] = int(folder.name)
    return found


@pytest.fixture(autouse=True)
def mark_children(bench, monkeypatch):
    monkeypatch.setenv("SGSA_TEST_FOLDER", str(bench.folder))


@pytest.fixture
def under_way(bench, policy_file, monkeypatch):
    """A long demo that has just started its nodes, for a user of another middleware."""
    monkeypatch.setenv("RMW_IMPLEMENTATION", "rmw_zenoh_cpp")
    monkeypatch.setenv("CYCLONEDDS_URI", str(bench.folder / "cyclonedds.xml"))
    process = demo(bench, policy_file("paper", ("alpha: 20", "alpha: 2000")))
    bench.until(lambda: nodes_of(bench).keys() == {"controller", "plant", "monitor"})
    return process


@pytest.mark.slow
def test_a_trained_policy_runs_as_it_is_and_with_no_warning(bench, monkeypatch):
    monkeypatch.setenv("RCUTILS_CONSOLE_OUTPUT_FORMAT", "{severity} {message}")
    process = demo(bench, DATA / "v2" / "cruise.h5")
    assert bench.exit_code(process) == 0 and "Training" not in bench.output(process)
    assert set(re.findall(r"^[A-Z]{4,}", bench.output(process), re.MULTILINE)) == {"INFO"}
    assert read_run_log(bench.folder / "cruise.csv").h.min() >= 0
    assert "safe, with no goal to reach" in bench.output(process)


def test_the_demo_ends_with_the_cost_the_least_h_and_the_plot(bench):
    process = demo(bench, "paper")
    assert bench.exit_code(process) == 0, bench.output(process)
    log = read_run_log(bench.folder / "paper.csv")
    assert log.x[0].tolist() == [1, -0.8] and log.h.min() >= 0 and abs(log.x[-1]).max() < 0.01
    assert [line.split() for line in bench.output(process).splitlines()[-3:]] == [
        ["cost:", f"{log.cost[-1]:.6g}"],
        ["least", "h:", f"{log.h.min():.4g}"],
        ["plot:", str(bench.folder / "paper.png")],
    ]
    assert (bench.folder / "paper.png").read_bytes().startswith(b"\x89PNG")
    assert not nodes_of(bench)


@pytest.mark.slow
def test_the_nodes_keep_to_our_settings_and_ctrl_c_leaves_only_a_readable_log(bench, under_way):
    log = bench.folder / "paper.csv"
    bench.until(lambda: log.exists() and log.read_text().count("\n") > 10)
    for pid in nodes_of(bench).values():
        process = Path(f"/proc/{pid}")
        assert not re.findall(rb"=rmw_zenoh|CYCLONEDDS_URI", (process / "environ").read_bytes())
        # A port in shared memory could have been jammed by a process that was killed.
        assert not re.findall(r"/dev/shm/fast\w+_port\d+", (process / "maps").read_text())
    under_way.send_signal(signal.SIGINT)
    assert bench.exit_code(under_way) == 130
    assert not nodes_of(bench)
    assert "Traceback" not in bench.output(under_way)
    assert f"cost {read_run_log(log).cost[-1]:.6g}" in bench.output(under_way)


def test_a_node_that_dies_is_named_and_the_others_are_ended(bench, under_way):
    os.kill(nodes_of(bench)["controller"], signal.SIGKILL)
    assert bench.exit_code(under_way) == 1
    assert not nodes_of(bench)
    assert "sgsa_controller ended early" in bench.output(under_way)


def test_the_nodes_end_even_if_the_demo_is_killed(bench, under_way):
    under_way.kill()
    assert bench.until(lambda: not nodes_of(bench))
