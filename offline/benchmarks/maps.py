"""A base on a known map: Nav2's maps, the BARN worlds, and how the work grows with the cells."""

import itertools
import math
import time
import tracemalloc
from pathlib import Path

import numpy as np
import scipy.sparse
from benchmarks import barn
from benchmarks.bench import Bench, Rows
from scipy.ndimage import binary_dilation, label
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

import sgsa_ros
from sgsa_ros.evaluation.simulation.rollout import Simulator
from sgsa_ros.problem import parse_problem
from sgsa_ros.problem.maps.grid import Grid
from sgsa_ros.problem.maps.map_file import read_map

RADII = {"depot": 0.25, "tb3_sandbox": 0.12}
GOALS, STARTS, TOLERANCE = 20, 5, 0.1
ROBOTS = {
    "point": """
states: [x, y]
inputs: [vx, vy]
dynamics: {x: vx, y: vy}
cost: 1 + vx^2 + vy^2
""",
    "unicycle": """
states: [x, y, heading]
inputs: [v, w]
angles: [heading]
dynamics: {x: v*cos(heading), y: v*sin(heading), heading: w}
cost: 1 + v^2 + 0.1*w^2
input_limits: {v: [0, 0.26], w: [-1.82, 1.82]}
""",
}
_RACER = ROBOTS["unicycle"].replace("0.26", f"{barn.SPEED}").replace("1.82", f"{barn.TURN_RATE}")
_TASK = """
goal: {{x: {0.real}, y: {0.imag}}}
tolerance: {{x: {1}, y: {1}}}
barriers:
  walls: {{map: given, at: [x, y], radius: {2}, alpha: 3, margin: {3}}}
"""
_REACH = 4  # cells, of a step of the shortest path: 48 directions, within 0.8% of any


def _policy(robot: str, grid: Grid, *task: complex) -> sgsa_ros.Policy:
    """`task` is the goal, its tolerance, the radius and the margin."""
    text = robot + _TASK.format(*task)
    return sgsa_ros.train(parse_problem(text, arrays=grid.arrays("map0")))


class _Reference:
    """Exact clearances, and shortest paths by Dijkstra's method, with nothing of the product's."""

    def __init__(self, grid: Grid, radius: float) -> None:
        self._half, free = grid.resolution / 2, np.pad(grid.free, _REACH)
        rows, columns = np.indices(free.shape) - _REACH + 0.5
        centres = np.moveaxis(grid.to_world(columns, rows), 0, -1)
        self._walls = KDTree(centres[binary_dilation(free, np.ones((3, 3))) & ~free])
        room = np.zeros(free.shape)
        room[free] = self.clearance(centres[free])
        # Pairs are joined by a way with a cell to spare, so that none is reachable by a hair.
        regions = label(room > radius + 2 * self._half)[0]
        self.roomy = centres[regions == np.bincount(regions.ravel())[1:].argmax() + 1]
        fits, number = room >= radius, np.arange(free.size).reshape(free.shape)
        links = []
        for step in itertools.product(range(_REACH + 1), range(-_REACH, _REACH + 1)):
            if math.gcd(*step) == 1 and step > (0, 0):
                along = {
                    tuple(np.rint(np.multiply(step, -s)).astype(int)) for s in np.arange(9) / 8
                }
                clear = np.logical_and.reduce([np.roll(fits, shift, (0, 1)) for shift in along])
                ends = number[clear], number[clear] + step[0] * free.shape[1] + step[1]
                links.append([*ends, np.full(clear.sum(), math.hypot(*step) * grid.resolution)])
        first, second, lengths = map(np.concatenate, zip(*links))
        self._graph = scipy.sparse.csr_matrix((lengths, (first, second)), (free.size,) * 2)
        self._nodes = KDTree(centres.reshape(-1, 2))

    def clearance(self, points: np.ndarray) -> np.ndarray:
        nearest = self._walls.data[self._walls.query(points, 8)[1]]
        outside = (np.abs(nearest - points[:, None]) - self._half).clip(0)
        return np.linalg.norm(outside, axis=2).min(axis=1)

    def shortest(self, starts: np.ndarray, goal: np.ndarray) -> np.ndarray:
        box = self._nodes.query_ball_point(goal, TOLERANCE * (1 + 1e-9), p=math.inf)
        return dijkstra(self._graph, False, box, min_only=True)[self._nodes.query(starts)[1]]


def nav2(bench: Bench) -> Rows:
    yield (
        *("Map", "Robot", "Arrive", "Least clearance over the radius, m"),
        *("Length over the shortest, mean", "Worst", "A new goal, s"),
    )
    for name in bench.chosen(list(RADII)) if bench.worlds else []:
        grid = read_map(Path(bench.worlds, "nav2", f"{name}.yaml"))
        reference = _Reference(grid, RADII[name])
        for robot in ROBOTS:
            arrived, gap, ratios, seconds = _pairs(ROBOTS[robot], grid, RADII[name], reference)
            what = f"{name}, {robot}"
            bench.require(arrived == GOALS * STARTS, f"{what}: only {arrived} runs arrive")
            bench.require(gap >= 0, f"{what}: a run comes {-gap:.3g} m too near")
            direct = robot != "point" or ratios.max() <= 1.03  # a unicycle's best path has arcs
            bench.require(direct, f"{what}: a path is {ratios.max():.3f} times the shortest")
            bench.require(seconds <= 3, f"{what}: a new goal takes {seconds:.1f} s")
            lengths = f"{ratios.mean():.3f}", f"{ratios.max():.3f}"
            counted = f"{arrived}/{GOALS * STARTS}"
            yield f"`{name}`", robot, counted, f"{gap:.3f}", *lengths, f"{seconds:.1f}"


def _pairs(
    robot: str, grid: Grid, radius: float, reference: _Reference
) -> tuple[int, float, np.ndarray, float]:
    random, places = np.random.RandomState(0), reference.roomy
    goals = places[random.choice(len(places), GOALS)]
    policy = _policy(robot, grid, complex(*goals[0]), TOLERANCE, radius, 0)
    runs, ratios, seconds = [], [], []
    for goal in goals:
        begin = time.perf_counter()
        policy = sgsa_ros.replan(policy, dict(zip("xy", goal)))
        seconds.append(time.perf_counter() - begin)
        starts = random.permutation(places[np.linalg.norm(places - goal, axis=1) > 1])[:STARTS]
        x = np.c_[starts, random.uniform(-math.pi, math.pi, STARTS)][
            :, : len(policy.problem.states)
        ]
        runs += Simulator(policy.value_function).run(x, 1e-6)
        lengths = [np.linalg.norm(np.diff(r.x[:, :2].T), axis=0).sum() for r in runs[-STARTS:]]
        ratios.append(lengths / reference.shortest(starts, goal))
    gap = reference.clearance(np.vstack([run.x[:, :2] for run in runs])).min() - radius
    return sum(run.good for run in runs), gap, np.concatenate(ratios), max(seconds)


def known_barn(bench: Bench) -> Rows:
    yield "Worlds", "Arrive", "Contacts", "Least gap, m", "Mean time, s", "Mean score"
    if bench.worlds is None:
        return
    policy, results = None, []
    for cylinders, length in barn.worlds(bench.worlds):
        grid = _drawn(cylinders)
        policy = policy or _policy(_RACER, grid, barn.GOAL, 0.3, barn.RADIUS, 0.02)
        policy = sgsa_ros.replan(policy, grid=(~grid.free, grid.resolution, grid.origin))
        base, end, steps = barn.Base(cylinders), "", 0
        while not end and steps < barn.STEPS:
            end = base.advance(*policy.step([base.at.real, base.at.imag, base.yaw]).command)
            steps += 1
        seconds = steps * barn.PERIOD
        score = (end == "arrived") * length / 2 / np.clip(seconds, length, 4 * length)
        results.append((end, base.least, seconds, score))
    ends, gaps, times, scores = zip(*results)
    bench.require(set(ends) == {"arrived"}, "with the map known, a BARN world is not finished")
    bench.require(np.mean(scores) >= 0.45, f"the BARN score is {np.mean(scores):.3f}")
    figures = f"{min(gaps):.3f}", f"{np.mean(times):.1f}", f"{np.mean(scores):.3f}"
    yield len(ends), ends.count("arrived"), ends.count("contact"), *figures


def _drawn(cylinders: np.ndarray, cell: float = 0.05) -> Grid:
    """Each cell that a cylinder touches is occupied."""
    low, high = np.array([-4.5, 0.0]), np.array([0.0, 14.0])
    x, y = (np.arange(a + cell / 2, b, cell) for a, b in zip(low, high))
    across, along = (
        (np.abs(line[:, None] - centres) - cell / 2).clip(0)
        for line, centres in ((x, cylinders.real), (y, cylinders.imag))
    )
    free = (np.hypot(across, along[:, None]) >= barn.CYLINDER).all(axis=2)
    return Grid(free, cell, (*low, 0.0))


def scaling(bench: Bench) -> Rows:
    yield "From, to", "Time", "Memory"
    policy, figures = sgsa_ros.load_policy(bench.policy("room")), []
    tile = policy.problem.maps["walls"].grid.free[3:-3, 3:-3]  # without its outer walls
    for rows, columns in (2, 3), (6, 10):
        grid = ~np.tile(np.pad(tile, 3, constant_values=True), (rows, columns)), 0.05, (0, 0, 0)
        begin = time.process_time()
        sgsa_ros.replan(policy, grid=grid)
        seconds = time.process_time() - begin
        tracemalloc.start()
        sgsa_ros.replan(policy, grid=grid)
        figures.append((grid[0].size, seconds, tracemalloc.get_traced_memory()[1]))
        tracemalloc.stop()
    factors = np.divide(*figures[::-1])[1:]
    bench.require(factors.max() < 15, f"ten times the cells take {factors.max():.1f} times as much")
    yield f"{figures[0][0]:,} to {figures[1][0]:,} cells", *(f"{k:.1f}×" for k in factors)
