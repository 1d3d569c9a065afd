"""The examples: closed loops against MuJoCo, judged by MuJoCo's own positions."""

import re
import sys
from pathlib import Path

import numpy as np
import pytest

from sgsa_ros.nodes.run_log import read_run_log

EXAMPLES = Path(__file__).parents[2] / "examples"

pytest.importorskip("mujoco")


def drive(bench, robot, *options):
    """The points that the robot went through, and the monitor's log."""
    command = [sys.executable, EXAMPLES / "drive.py", robot, "-o", bench.folder, *options]
    process = bench.spawn(command)
    assert bench.exit_code(process) == 0, bench.output(process)
    assert not re.search("WARN|ERROR|Warning", bench.output(process)), bench.output(process)
    track = np.loadtxt(bench.folder / f"{robot}_track.csv", delimiter=",", skiprows=1)
    return track[:, 1:], read_run_log(bench.folder / f"{robot}.csv")


def least_distance(points, centre):
    return np.linalg.norm(points - centre, axis=1).min()


def test_a_wheeled_base_gets_round_the_pocket(bench):
    axle, log = drive(bench, "base")
    assert axle[0] == pytest.approx([4, 0.3], abs=1e-3)
    for centre in ([2, 0.55], [2, -0.55]):
        assert least_distance(axle, centre) >= 0.7 + 0.15
    assert np.hypot(*axle[-1]) == pytest.approx(0.1, abs=0.01)  # the look-ahead point is home
    assert np.nanmax(np.hypot(*log.u.T)) <= np.hypot(0.26, 0.1 * 1.82) + 1e-9


@pytest.mark.slow
def test_the_base_drives_the_unicycle_policy_round_its_pillar_and_stops(bench, trained):
    trained("unicycle").save(bench.folder / "unicycle.h5")
    axle, log = drive(bench, "unicycle", "--policy", bench.folder / "unicycle.h5")
    assert log.x[0] == pytest.approx([3.2, 0.4, 3.0], abs=1e-3)
    assert 0.6 <= least_distance(axle, [1.5, 0.2]) < 0.75
    entry = (np.abs(log.x[:, :2]).max(axis=1) <= 0.15).argmax()
    assert 0 < entry < len(log.t) - 2 and np.abs(axle[-1]).max() <= 0.15
    assert not log.u[entry + 1 :].any() and log.cost[-1] == log.cost[entry]


@pytest.mark.slow
def test_a_two_link_arm_passes_the_disc(bench, trained):
    trained("arm", "min-norm").save(bench.folder / "arm.h5")
    hand, log = drive(bench, "arm", "--policy", bench.folder / "arm.h5")
    assert 0.1 <= least_distance(hand, [0.7, 0.55]) < 0.15
    assert hand[-1] == pytest.approx(
        0.5 * np.sum([np.cos([0.6, 1.8]), np.sin([0.6, 1.8])], axis=1), abs=0.01
    )
    assert log.h.min() == pytest.approx(least_distance(hand, [0.7, 0.55]) ** 2 - 0.01, abs=1e-3)
