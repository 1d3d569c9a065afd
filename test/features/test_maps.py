"""The `map` barrier: map_server's files, the clearance, and the route across a map."""

import math
from dataclasses import replace

import numpy as np
import pytest
import yaml
from compiled import Compiled, status_of
from PIL import Image
from samples import DATA, text

import sgsa_ros
from sgsa_ros import SgsaError, load_policy, load_problem, replan, simulate
from sgsa_ros.evaluation.report.page import page
from sgsa_ros.problem.maps.grid import Grid
from sgsa_ros.problem.maps.map_file import read_map

SHEET = {"resolution": 0.1, "origin": [0, 0, 0], "negate": 0}
SHEET |= {"occupied_thresh": 0.65, "free_thresh": 0.196}
POINT = {
    "states": ["x", "y"],
    "inputs": ["vx", "vy"],
    "dynamics": {"x": "vx", "y": "vy"},
    "goal": {"x": 3.5, "y": 0.5},
    "tolerance": {"x": 0.1, "y": 0.1},
    "cost": "1 + vx^2 + vy^2",
    "barriers": {"walls": {"map": "map.yaml", "at": ["x", "y"], "radius": 0.2, "alpha": 4}},
}
WALLED = np.full((30, 40), 254, np.uint8)  # 4 m by 3 m, with a wall up to y = 2 at x = 2
WALLED[10:, 20] = 0


@pytest.fixture
def drawn(tmp_path):
    """Writes a map and a problem, and gives the problem's path."""

    def draw(pixels=WALLED, file="map.pgm", sheet=None, **changes):
        Image.fromarray(np.array(pixels, np.uint8)).save(tmp_path / file)
        (tmp_path / "map.yaml").write_text(
            yaml.safe_dump({"image": file, **SHEET, **(sheet or {})})
        )
        (tmp_path / "point.yaml").write_text(text(POINT, **changes))
        return tmp_path / "point.yaml"

    return draw


@pytest.mark.parametrize("file", ["map.pgm", "map.png", "map.bmp"])
@pytest.mark.parametrize(
    ("sheet", "free"),
    [
        ({}, [206, 254, 255]),
        ({"free_thresh": 0.25}, [206, 254, 255]),  # but for 205, which is unexplored space
        ({"negate": 1}, [0, 49]),
        ({"mode": "scale"}, [205, 206, 254, 255]),  # 205 rounds to an occupancy of 0
        ({"mode": "raw"}, [0]),
    ],
)
def test_a_cell_is_free_where_nav2_gives_it_no_occupancy(drawn, file, sheet, free):
    shades = np.array([[0, 49, 51, 128], [205, 206, 254, 255]])
    grid = read_map(drawn(shades, file, sheet).with_name("map.yaml"))
    assert sorted(shades[::-1][grid.free]) == free


def walls(**changes):
    return {"walls": POINT["barriers"]["walls"] | changes}


def test_unexplored_space_is_a_wall_whatever_free_thresh_says(drawn):
    problem = load_problem(DATA / "faults" / "unknown_is_free.yaml")
    shades = np.loadtxt(DATA / "faults" / "grey.pgm", skiprows=3)[::-1]
    assert (shades == 205).any() and (problem.maps["walls"].grid.free == (shades > 205)).all()
    (note,) = problem.notes
    assert f"{(shades == 205).sum()} cells have the grey 205" in note and "0.196" in note
    negated = drawn([[1, 50, 255]], sheet={"negate": 1, "free_thresh": 0.25})
    assert read_map(negated.with_name("map.yaml")).free.tolist() == [[True, False, False]]


@pytest.mark.parametrize(
    ("sheet", "floor", "unknown"),
    [({}, 254, 205), ({"free_thresh": 0.25}, 254, 205), ({}, 254, 128), ({"mode": "raw"}, 0, 255)],
)
def test_unknown_free_opens_unexplored_cells_and_no_wall(drawn, sheet, floor, unknown):
    pixels = np.where(WALLED, floor, 50)
    pixels[:, :10] = unknown
    problem = load_problem(drawn(pixels, sheet=sheet, barriers=walls(unknown="free")))
    assert (problem.maps["walls"].grid.free == (WALLED[::-1] > 0)).all() and not problem.notes
    assert not load_problem(drawn(pixels, sheet=sheet)).maps["walls"].grid.free[:, :10].any()


def test_unknown_holds_for_a_new_grid_and_is_saved_barrier_by_barrier(drawn, tmp_path):
    barriers = walls(unknown="free") | {"known": walls()["walls"]}
    cells = np.where(WALLED[::-1], 0, 100)
    cells[:, :10] = -1
    policy = sgsa_ros.train(load_problem(drawn(barriers=barriers)))
    replan(policy, grid=(cells, 0.1, (0, 0, 0))).save(tmp_path / "new.h5")
    maps = load_policy(tmp_path / "new.h5").problem.maps
    assert (maps["walls"].grid.free == (cells <= 0)).all()
    assert (maps["known"].grid.free == (cells == 0)).all()
    with pytest.raises(SgsaError, match="walls.unknown: cannot be 'walls'; did you mean 'wall'"):
        load_problem(drawn(barriers=walls(unknown="walls")))


@pytest.mark.parametrize(
    ("colour", "sheet", "free", "note"),
    [
        ((255, 255, 0), {}, False, "20 cells have a colour that some releases"),
        ((255, 255, 200), {}, True, "20 coloured cells count as free"),
        ((205, 205, 205), {"mode": "scale"}, True, "They are free in the mode `scale`"),
    ],
)
def test_a_pale_wall_stands_or_draws_a_note(drawn, colour, sheet, free, note):
    problem = load_problem(drawn(np.where(WALLED[..., None], 254, colour), "map.png", sheet))
    assert problem.maps["walls"].grid.free[0, 20] == free
    assert [note in text for text in problem.notes] == [True]


@pytest.mark.parametrize(
    ("ending", "cause"), [(b"\r\n", "CRLF"), (b" \n", "white space"), (b"\n# map\n", "comment")]
)
def test_a_header_that_would_shift_the_walls_is_refused(drawn, ending, cause):
    path = drawn()
    path.with_name("map.pgm").write_bytes(b"P5\r\n40 30\r\n255" + ending + WALLED.tobytes())
    with pytest.raises(SgsaError, match=f"map.pgm: its header ends in .*{cause}"):
        load_problem(path)


@pytest.mark.parametrize("data", [b"P5\r\n# a\r\n2 1\r\n255\r\n\xfe", b"P5 2 1 255\n\0\xfe\n"])
def test_a_first_pixel_or_a_last_byte_that_is_a_line_feed_shifts_nothing(drawn, data):
    path = drawn()
    path.with_name("map.pgm").write_bytes(data)
    assert read_map(path.with_name("map.yaml")).free.tolist() == [[False, True]]


@pytest.mark.parametrize(
    "data",
    [
        b"P2\r\n2 1\r\n255\r\n0 # a wall\r\n254\r\n",
        b"P3 2 1 15\n0 0 0 15 15 15",
        b"P5 2 1 15\n\0\x0f",
        b"P5 2 1 1000\n\0\xff\x03\xe8",
    ],
)
def test_plain_text_and_any_largest_value_are_read_under_every_pillow(drawn, data):
    path = drawn()
    path.with_name("map.pgm").write_bytes(data)
    assert read_map(path.with_name("map.yaml")).free.tolist() == [[False, True]]


def test_a_turned_origin_draws_a_note(drawn):
    (note,) = load_problem(drawn(sheet={"origin": [0, 0, 0.1]})).notes
    assert "turned by 0.1 rad" in note and "AMCL" in note


def test_a_transparent_pixel_is_unknown(drawn):
    path = drawn([[[255, 255, 255, 255], [255, 255, 255, 254]]], "map.png")
    assert read_map(path.with_name("map.yaml")).free.tolist() == [[True, False]]


@pytest.mark.parametrize(("seed", "radius"), [(0, 0.0), (1, 0.1), (2, 0.4)])
def test_h_is_never_above_the_true_clearance_and_close_to_it(seed, radius):
    random = np.random.RandomState(seed)
    grid = Grid(random.rand(24, 30) > 0.02, 0.1, (1.0, -2.0, 0.7 * seed))
    system = sgsa_ros.problem.parse_problem(
        text(POINT, goal={}, tolerance={}, discount=1).replace("radius: 0.2", f"radius: {radius}"),
        arrays=grid.arrays("map0"),
    )
    places = random.uniform([-3, -3], [33, 27], (5000, 2))  # in cells, and some off the map
    rows, columns = np.nonzero(~np.pad(grid.free, 4))
    outside = (np.abs(np.c_[columns, rows] - 3.5 - places[:, None]) - 0.5).clip(0)
    true = 0.1 * np.linalg.norm(outside, axis=2).min(axis=1)
    h = system.model.h(grid.to_world(*places.T))[0] + radius
    assert (h <= true + 1e-12).all() and (true - h)[true > 0.2].max() < 0.07


def test_a_point_takes_the_shortest_way_and_its_policy_holds_the_map(drawn, tmp_path):
    sgsa_ros.train(load_problem(drawn())).save(tmp_path / "point.h5")
    (tmp_path / "map.pgm").unlink()
    run = simulate(load_policy(tmp_path / "point.h5"), [0.5, 0.5])
    legs = [(1.5, 1.5), (1.3, 1.4)]  # from the wall's corners: tangents, and arcs of the radius
    turns = sum(math.atan2(y, x) + math.asin(0.2 / math.hypot(x, y)) for x, y in legs)
    shortest = sum(math.sqrt(x * x + y * y - 0.04) for x, y in legs) + 0.2 * turns + 0.1
    length = np.linalg.norm(np.diff(run.x.T), axis=0).sum()
    assert run.outcome == "arrived" and shortest <= length < 1.03 * shortest


def test_an_equilibrium_on_a_map_is_settled_at(drawn):
    cost = "(x - 3.5)^2 + (y - 0.5)^2 + vx^2 + vy^2"
    policy = sgsa_ros.train(load_problem(drawn(tolerance={}, cost=cost)))
    assert simulate(policy, [0.5, 0.5]).outcome == "arrived"


def test_the_shipped_room_passes_verify_and_runs_in_c(trained, tmp_path):
    policy = trained("room")
    result, compiled = sgsa_ros.verify(policy, rate=50, delay=0.02), Compiled(policy, tmp_path)
    assert result.passed and policy.record["kept"] == "route" and "PASS" in page(result.verdict)
    for x in policy.problem.space.scatter(64):
        step, (status, u, h, _) = policy.step(x), compiled("step", x)
        assert status == status_of(step) and [*u, *h] == pytest.approx([*step.u, *step.h], abs=1e-9)


def test_a_new_goal_or_grid_is_solved_for(trained):
    policy = replan(trained("room"), {"gx": 1, "gy": 1})
    assert simulate(policy, [7, 5, 0]).x[-1, :2] == pytest.approx([1, 1], abs=0.151)
    cells = 100 * ~policy.problem.maps["walls"].grid.free
    cells[:, 80] = -1  # the doorway is now unknown
    closed = replan(policy, grid=(cells, 0.05, (0, 0, 0)))
    assert closed.problem.cut_off(np.array([[7, 5, 0], [1, 5, 0]])).tolist() == [True, False]
    with pytest.raises(SgsaError, match="goal: is unreachable from \\[7, 5, 0\\]"):
        sgsa_ros.train(replace(closed.problem, starts=np.array([[7.0, 5, 0]])))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"goal": {"gx": 2.2, "gy": 2.7}}, "goal: is unsafe under the barrier 'walls'"),
        ({"goal": {"gx": 20}}, "goal: lies outside the domain"),
        ({"goal": {"gz": 1}}, "'gz' is no state or parameter"),
        ({"goal": [1, 1]}, "must be a dict"),
        ({"grid": ([[100]], 0.05, (0, 0, 0))}, "grid: has no free cell"),
        ({"grid": ([[0]], 0.05)}, "grid: must be"),
    ],
)
def test_a_goal_or_grid_that_cannot_be_solved_for_is_refused(trained, arguments, cause):
    with pytest.raises(SgsaError, match=cause):
        replan(trained("room"), **arguments)


@pytest.mark.parametrize(
    ("sheet", "image", "cause"),
    [
        ({"image": "gone.pgm"}, None, "gone.pgm"),
        ({"resolution": 0}, None, "map.yaml: resolution"),
        ({"origin": [0, 0]}, None, "map.yaml: origin"),
        ({"mode": "binary"}, None, "mode: unknown mode 'binary'"),
        ({"mode": ""}, None, "mode: unknown mode ''; the choices are"),
        ({"free_thresh": 0.9}, None, "a wall could count as free"),
        ({}, b"P5 40 30 255\n\0\0", "map.pgm: is damaged"),
        ({}, b"P5 9000 9000 255\n", "9,000 × 9,000 cells, past the limit"),
        ({}, b"P5 90000 90000 255\n", "more cells than the limit"),
        ({}, b"P2 2 1 255\n254", "is damaged: it needs 2 values"),
        ({}, b"P2 2 1 0\n0 0", "is damaged: it needs 2 values from 0 to 0"),
        ({}, b"P2 2 1 255\n254 0.5", "is damaged: a pixel is no whole number"),
        ({}, b"GIF89a", "is no PGM, PNG or BMP"),
    ],
)
def test_a_damaged_or_oversized_map_is_refused_by_name(drawn, sheet, image, cause):
    path = drawn(sheet=sheet)
    if image:
        path.with_name("map.pgm").write_bytes(image)
    with pytest.raises(SgsaError, match=f"barriers.walls.map: .*{cause}"):
        load_problem(path)


def test_an_empty_map_file_is_called_empty(drawn):
    path = drawn()
    path.with_name("map.yaml").write_text("")
    with pytest.raises(SgsaError, match="map.yaml: is empty"):
        load_problem(path)


def test_a_goal_on_a_map_needs_no_range_and_cannot_have_a_rate(drawn):
    goal = {"x": "gx", "y": 0.5}
    ranged = load_problem(drawn(goal=goal, parameters={"gx": {"default": 3, "range": [1, 3]}}))
    assert ranged.trained.states == ("x", "y") and ranged.parameters[0].range is None
    with pytest.raises(SgsaError, match="parameters.gx.rate: a goal on a map cannot move"):
        load_problem(drawn(goal=goal, parameters={"gx": {"default": 3, "rate": 1}}))
