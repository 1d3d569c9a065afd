"""A map's part in the controller's loop, with real messages and no DDS."""

import numpy as np
import pytest
from plain_loops import answer, loop_for, reported
from ros_messages import occupancy, odometry
from samples import DATA, any_policy

from sgsa_ros import load_policy, load_problem, replan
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


def tick(loop, *pose):
    """The command at a pose, and all that is then reported."""
    return answer(loop, odometry(*pose, "map")), reported(loop)


def reader_for(problem, free_threshold=25):
    return GridReader(lambda frame: frame == "map", free_threshold, problem.maps.values)


@pytest.mark.parametrize("pose", [(4.05, 4, np.pi), (4.25, 4, 0), (-0.05, 4, 0), (20, 20, 1)])
def test_nothing_drives_from_inside_a_wall_and_the_error_clears_with_the_pose(shut, pose):
    loop = loop_for(shut, **BASE)
    command, report = tick(loop, *pose)
    assert not any(command) and "sending the stop command: the pose is inside a wall" in report
    command, report = tick(loop, 5, 4, 0)
    assert any(command) and not report


def test_the_report_says_whether_the_stop_went_out(shut):
    loop = loop_for(shut, **BASE)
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
    assert reader.read(occupancy(cells), 0)
    assert cells[reader.occupancy.grid(unknown_is_free).free].tolist() == free


def test_a_grid_that_is_upside_down_is_refused(room):
    grid, reader = occupancy([[0, 100]]), reader_for(room.problem)
    grid.info.origin.orientation = odometry(0, 0, 0, tilt=(np.pi, 0)).pose.pose.orientation
    assert not reader.read(grid, 0) and "upside down" in reader.fault


def test_map_server_cannot_free_the_unexplored_space_of_a_saved_policy(tmp_path):
    any_policy(load_problem(DATA / "faults" / "unknown_is_free.yaml")).save(tmp_path / "grey.h5")
    problem = load_policy(tmp_path / "grey.h5").problem
    own, reader = problem.maps["walls"].grid, reader_for(problem)
    assert not reader.read(occupancy(100 * ~(own.free | own.disputed), resolution=0.3), 0)
    assert "free_thresh: 0.196" in reader.fault and reader.occupancy is None
    assert reader.read(occupancy(np.where(own.disputed, -1, 100 * ~own.free), resolution=0.3), 0)
