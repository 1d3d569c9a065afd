"""A map's part in the controller's loop, with real messages and no DDS."""

import numpy as np
import pytest
from nav_msgs.msg import OccupancyGrid
from node_bench import odometry
from samples import DATA, any_policy

from sgsa_ros import load_policy, load_problem, replan
from sgsa_ros.nodes.base.parameters import CONTROLLER, with_defaults
from sgsa_ros.nodes.controller.control_loop import ControlLoop
from sgsa_ros.nodes.messages.grids import GridReader

BASE = {"state_type": "odometry", "state_fields": ["x", "y", "yaw"], "frame": "map"}
BASE |= {"command_type": "twist", "command_fields": ["body_vx", "body_wz"]}


@pytest.fixture(scope="module")
def room():
    return load_policy(DATA / "v2" / "room.h5")


@pytest.fixture(scope="module")
def shut(room):
    """The room with a wall from x = 4 to 4.3 in its doorway. The goal is east of that."""
    cells = 100 * ~room.problem.maps["walls"].grid.free
    cells[:, 80:86] = 100
    return replan(room, grid=(cells, 0.05, (0, 0, 0)))


def loop_for(policy):
    return ControlLoop(policy, with_defaults(CONTROLLER, BASE, policy.problem))


def tick(loop, *pose):
    """The command at a pose, and all that is then reported."""
    loop.state.read(odometry(*pose, "map"), 0)
    return loop.command(0)[0], "; ".join(text for _, text in loop.report()[0].values())


def message(cells, resolution=0.05):
    grid = OccupancyGrid(data=np.ravel(cells).tolist())
    grid.header.frame_id, grid.info.resolution = "map", resolution
    grid.info.height, grid.info.width = np.shape(cells)
    return grid


def reader_for(problem, free_threshold=25):
    return GridReader(lambda frame: frame == "map", free_threshold, problem.maps.values)


@pytest.mark.parametrize("pose", [(4.05, 4, np.pi), (4.25, 4, 0), (-0.05, 4, 0), (20, 20, 1)])
def test_nothing_drives_from_inside_a_wall_and_the_error_clears_with_the_pose(shut, pose):
    loop = loop_for(shut)
    command, report = tick(loop, *pose)
    assert not any(command) and "sending the stop command: the pose is inside a wall" in report
    command, report = tick(loop, 5, 4, 0)
    assert any(command) and not report


def test_the_report_says_whether_the_stop_went_out(shut):
    loop = loop_for(shut)
    command, report = tick(loop, 3.85, 4, np.pi)  # its edge overlaps the wall, so it moves clear
    assert command[0] > 0 and "in place of the stop: the goal is unreachable" in report
    command, report = tick(loop, 3.5, 4, np.pi)
    assert not any(command) and report.startswith("sending the stop command: the goal is unreach")


@pytest.mark.parametrize(
    ("threshold", "unknown_is_free", "free"),
    [(25, False, [0, 1, 25]), (0, False, [0]), (25, True, [-1, 0, 1, 25])],
)
def test_a_cell_is_free_up_to_the_threshold(room, threshold, unknown_is_free, free):
    cells, reader = np.array([[-128, -1, 0, 1, 25, 26, 100]]), reader_for(room.problem, threshold)
    assert reader.read(message(cells), 0)
    assert cells[reader.occupancy.grid(unknown_is_free).free].tolist() == free


def test_a_grid_that_is_upside_down_is_refused(room):
    grid, reader = message([[0, 100]]), reader_for(room.problem)
    grid.info.origin.orientation = odometry(0, 0, 0, tilt=(np.pi, 0)).pose.pose.orientation
    assert not reader.read(grid, 0) and "upside down" in reader.fault


def test_map_server_cannot_free_the_unexplored_space_of_a_saved_policy(tmp_path):
    any_policy(load_problem(DATA / "faults" / "unknown_is_free.yaml")).save(tmp_path / "grey.h5")
    problem = load_policy(tmp_path / "grey.h5").problem
    own, reader = problem.maps["walls"].grid, reader_for(problem)
    assert not reader.read(message(100 * ~(own.free | own.disputed), 0.3), 0)
    assert "free_thresh: 0.196" in reader.fault and reader.occupancy is None
    assert reader.read(message(np.where(own.disputed, -1, 100 * ~own.free), 0.3), 0)
