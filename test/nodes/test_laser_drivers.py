"""The laser with what real drivers publish: blind rings, dead sensors, zeros and loose stamps."""

import math
from dataclasses import replace

import numpy as np
import pytest
from laser_world import DRIVERS, FLOOR, LEG, MOUNT, RADIUS, TOP_SPEED, Driver, World, wall
from ros_messages import scan
from samples import lqr, problem

WHEELS = {"command_fields": ["body_vx", "body_wz"]}  # a differential drive, which only brakes
PERSON = 0.06  # the radius of a shin


@pytest.fixture(scope="module")
def world():
    policy = lqr(problem(FLOOR))

    def build(driver, discs, **settings):
        driver = DRIVERS.get(driver, driver)
        zeros = not driver.nothing > 0  # such a driver needs the parameter, to move in the open
        return World(policy, driver, discs, **{"allow_unseen": zeros} | settings)

    return build


def findings(run):
    return run.loop.guard.report(run.times[-1])[0]


def turn_to(run, yaw):
    for _ in range(50):
        run.run(0.05, vx=0, wz=np.clip(4 * (yaw - run.pose[2]), -1.5, 1.5))


@pytest.mark.parametrize("behind", [[], [wall(3)]])
@pytest.mark.parametrize("driver", DRIVERS)
def test_a_base_stops_short_of_a_table_leg(world, driver, behind):
    run = world(driver, [[0.8, 0, LEG], *behind], **WHEELS).run(4)
    assert 0.04 < run.least_gap < 0.2 and run.command[0] < 0.01


@pytest.mark.parametrize("blind", [0.15, 0.3])
def test_scan_min_range_widens_the_blind_ring(world, blind):
    discs = [[0.8, 0, LEG], wall(3)]
    run = world(Driver(0.05, blind), discs, scan_min_range=blind, **WHEELS).run(4)
    assert blind < run.least_gap + RADIUS - MOUNT < blind + 0.1


@pytest.mark.parametrize("jump", [0.0, 5.0])
@pytest.mark.parametrize("driver", ["rplidar", "ld08", "point_cloud", "understated"])
def test_a_leg_that_a_turn_brings_into_the_blind_ring_is_remembered(world, driver, jump):
    run = world(driver, [[0, 0.23, LEG], [0, 1002, 1000]], **WHEELS)
    turn_to(run, math.pi / 2)
    run.odometry_offset = jump
    run.run(4)
    assert run.least_gap > 0.04 and "remembered" in findings(run)["held"][1]
    turn_to(run, 0)
    assert run.run(1).velocity[0] > 0.5


def test_a_leg_that_a_person_hides_is_remembered(world):
    run = world("understated", [[9, 9, PERSON], [0.9, 0, LEG], wall(3)]).run(0.2, vx=0)
    run.discs[0, :2] = 0.5, 0
    view = run.run(1, vx=0).loop.guard.scan.view
    assert view.remembered and np.abs(view.points.middle[: view.remembered] - 0.9).max() < 0.021


def walk(run, way):
    """The first disc follows these points, one for each tenth of a second, against the base."""
    for point in way:
        run.discs[0, :2] = point
        run.run(0.1)


@pytest.mark.parametrize("direction", [(1, 0), (0, 1)])
@pytest.mark.parametrize("driver", DRIVERS)
def test_a_person_who_walks_away_leaves_no_ghost(world, driver, direction):
    run = world(driver, [[0.7, 0, PERSON], [0, -1002, 1000]], noise=0.005, **WHEELS).run(2.5)
    stopped = run.pose[0]
    walk(run, [0.7, 0] + 0.1 * np.outer(range(20), direction))
    assert stopped < 0.5 and run.pose[0] > stopped + 0.4 and run.least_gap > 0.04


@pytest.mark.parametrize("driver", ["rep_117", "rplidar", "point_cloud", "understated"])
def test_a_person_who_steps_into_the_blind_ring_holds_the_base_until_they_leave(world, driver):
    run = world(driver, [[0.36, 0, PERSON], [0, -1002, 1000]], **WHEELS).run(0.3)
    walk(run, [[x, 0] for x in (0.33, 0.33, 0.28, *[0.23] * 15)])
    assert run.pose[0] < 0.01
    walk(run, [[x, 0] for x in np.arange(0.3, 2.3, 0.1)])
    assert run.pose[0] > 0.5


def test_the_memory_does_not_grow_with_time(world):
    driver = replace(DRIVERS["gazebo"], degrees=200)  # both walls pass out of its field
    run = world(driver, [[0, 1000.3, 1000], [0, -1000.3, 1000]], noise=0.003, **WHEELS)
    sizes = [run.run(3).loop.guard.scan.view.returns for _ in range(3)]
    assert run.pose[0] > 3 and 200 < sizes[2] < 1.2 * sizes[0]


@pytest.mark.parametrize("discs", [[wall(1.15)], [wall(4)], [[0.32, 0, LEG]]])
@pytest.mark.parametrize("driver", ["rplidar", "ld08", "point_cloud"])
def test_a_laser_whose_returns_all_vanish_brings_the_stop_until_one_is_back(world, driver, discs):
    run = world(driver, discs, **WHEELS).run(0.4)
    run.is_dead = True
    assert not run.run(0.2).command.any() and not run.run(1).command.any()
    assert run.loop.guard.take_missed() and "taken to be dead" in run.loop.guard.scan.fault
    run.is_dead = False
    assert run.run(0.4, vx=-0.3).command[0] == pytest.approx(-0.3)


@pytest.mark.parametrize("driver", ["rplidar", "lds_01", "ld08", "point_cloud"])
def test_an_empty_hall_is_crossed(world, driver):
    assert world(driver, []).run(1).command[0] == pytest.approx(TOP_SPEED)


def test_a_hall_that_empties_is_not_a_dead_laser(world):
    left_behind = world(replace(DRIVERS["rplidar"], range_max=1.5), [wall(1)]).run(2, vx=-0.8)
    assert left_behind.seen.all() and left_behind.command[0] == pytest.approx(-0.8)
    turned_from = world("gazebo", [[1, 0, 0.1]]).run(2.2, vx=0, wz=1.5).run(0.5)
    assert turned_from.seen.all() and turned_from.command[0] == pytest.approx(TOP_SPEED)


def test_a_range_of_zero_is_no_contact(world):
    run, ranges = world("ld08", []).run(0.1), np.full(360, 3.0)
    ranges[180], now = 0.0, run.times[-1]
    assert run.loop.guard.scan.read(scan(ranges, 359, now, range_min=0.0), now)
    assert run.run(0.05).command[0] == pytest.approx(TOP_SPEED) and not findings(run)


@pytest.mark.parametrize("bearing", [-2.5, 2.5])
@pytest.mark.parametrize("stamps_end", [False, True])
@pytest.mark.parametrize("backwards", [False, True])
def test_a_return_is_no_nearer_than_it_is_placed(world, backwards, stamps_end, bearing):
    driver = Driver(0.05, 0.05, sweep=0.2, backwards=backwards, stamps_end=stamps_end)
    run = world(driver, [[2 * math.cos(bearing), 2 * math.sin(bearing), 0.1]])
    for _ in range(8):  # at full speed, towards a post that is near one end of the array
        findings(run)
        run.run(0.2, vx=TOP_SPEED * math.cos(bearing), vy=TOP_SPEED * math.sin(bearing))
    true = 2 - np.hypot(*run.poses[-2][:2]) - 0.1 - RADIUS
    placed = run.loop.guard.report(run.times[-1])[1]["scan clearance"]
    assert true - 0.35 < placed < true + 0.002


@pytest.mark.parametrize("driver", DRIVERS)
def test_a_base_never_touches_what_its_laser_has_seen(world, driver):
    """It is aimed at one leg after another, forwards, backwards, and after turns on the spot."""
    for seed, drive in enumerate([WHEELS, {"look_ahead": 0.1}, {}]):
        rng = np.random.default_rng([seed, list(DRIVERS).index(driver)])
        angles, distances = rng.uniform(-math.pi, math.pi, 8), rng.uniform(0.4, 1.0, 8)
        legs = np.c_[distances * np.cos(angles), distances * np.sin(angles), np.full(8, LEG)]
        discs = [*legs, wall(2), [-1002, 0, 1000]]
        run = world(driver, discs, noise=0.005, seed=seed, allow_unseen=True, **drive)
        for _ in range(4):
            target = run.discs[rng.choice(np.flatnonzero(run.run(0.2, 0).seen[:8]))]
            sign = -1 if rng.random() < 0.3 else 1
            for _ in range(25):
                dx, dy = sign * (target[:2] - run.pose[:2])
                error = math.remainder(math.atan2(dy, dx) - run.pose[2], math.tau)
                speed = sign * TOP_SPEED * max(math.cos(error), 0)
                run.run(0.1, speed, np.clip(3 * error, -1.5, 1.5))
        assert 0 < run.least_gap < 0.2, drive
