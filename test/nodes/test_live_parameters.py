"""A problem's parameters in the nodes: from ROS parameters, from topics and from the plant."""

import math
from pathlib import Path

import numpy as np
import pytest
import yaml
from geometry_msgs.msg import PointStamped
from plain_loops import loop_for
from ros_messages import array, person, point

import sgsa_ros
from sgsa_ros import SgsaError
from sgsa_ros.nodes.monitor.markers import Scene
from sgsa_ros.nodes.run_log import read_run_log

ROOT = Path(__file__).parents[2]
EXAMPLES = ROOT / "examples"
PERSON = {
    "feeds.person.topic": "person",
    "feeds.person.type": "odometry",
    "feeds.person.parameters": ["ox", "oy", "ovx", "ovy"],
    "feeds.person.fields": ["x", "y", "vx", "vy"],
    "frame": "odom",
}
GOAL = {
    "feeds.goal.topic": "clicked_point",
    "feeds.goal.type": "point",
    "feeds.goal.parameters": ["gy"],
    "feeds.goal.fields": ["z"],
    "frame": "odom",
}


@pytest.fixture(scope="module")
def policy(errands):
    return sgsa_ros.load_policy(errands)


@pytest.mark.parametrize(
    "given, cause",
    [
        ({"parameters.gz": 1.0}, "no parameter 'parameters.gz'"),
        ({"parameters.gx": math.nan}, "'parameters.gx': nan must be finite"),
        ({"feeds.goal.topic": "goal"}, "'feeds.goal.type' is required"),
        (GOAL | {"feeds.goal.timout": 1.0}, "did you mean 'feeds.goal.timeout'"),
        (GOAL | {"feeds.goal.parameters": ["gz"]}, "'gz' must be one of gx"),
        (GOAL | {"feeds.goal.fields": ["yaw"]}, "'yaw' is none of x, y, z"),
        (GOAL | {"feeds.goal.fields": ["x", "y"]}, "needs one for each of gy"),
        (GOAL | {"frame": ""}, "'feeds.goal' needs 'frame'"),
        (PERSON | {"feeds.person.timeout": 0}, "cannot be 0, since a barrier needs ovx"),
        (PERSON | GOAL | {"feeds.goal.parameters": ["ox"]}, "ox is listed twice"),
    ],
)
def test_a_bad_setting_is_refused_by_name(policy, given, cause):
    with pytest.raises(SgsaError, match=cause):
        loop_for(policy, **given)


def test_an_obstacle_is_turned_into_the_frame_carried_forward_and_timed_out(policy):
    loop, clock = loop_for(policy, **PERSON | {"state_timeout": 9.0}), [5.0]
    (feed,) = loop.parameters.feeds
    loop.parameters.clock = lambda: clock[0]
    loop.state.read(array([1, 0]), 0.0)
    assert loop.command(0.0)[0] == loop.stop
    assert feed.read(person(0.3, -0.5, math.pi / 2, 2), 0.0)
    clock[0] += 0.2
    k = [0, 0, 0.3, -0.1, 0, 2]
    assert loop.command(0.2)[0] == pytest.approx(policy([1, 0], k))
    assert policy.step([1, 0], k).active.all()
    for bad in person(math.inf, 0), person(0, 0, speed=math.nan), person(0, 0, frame="map"):
        assert not feed.read(bad, 0.4)
    assert feed.fault == "it is in the frame 'map', not 'odom'"
    assert loop.command(0.51)[0] == loop.stop


def tracking(policy, clock):
    """A loop that follows a person, by a clock that the test sets."""
    loop = loop_for(policy, **PERSON | {"state_timeout": 99.0})
    loop.parameters.clock = lambda: clock[0]
    loop.state.read(array([1, 0]), 0.0)
    return loop, loop.parameters.feeds[0]


@pytest.mark.parametrize(("stamp", "delay"), [(99.7, 0.3), (100.2, 0.0), (5.0, 0.0)])
def test_values_move_on_from_their_stamp_unless_it_is_by_another_clock(policy, stamp, delay):
    loop, feed = tracking(policy, clock := [100.0])
    assert feed.read(person(4, 0, math.pi, 2, stamp=stamp), 0.0)
    for waited in 0.0, 0.45:
        clock[0] = 100 + waited
        assert loop.parameters.current()[2] == pytest.approx(4 - 2 * (delay + waited))


def test_an_obstacle_that_is_older_than_the_timeout_on_arrival_brings_the_stop(policy):
    loop, feed = tracking(policy, clock := [100.0])
    for clock[0], stamp in (100.0, 99.4), (130.0, 99.5):  # a backlog that grows
        assert not feed.read(person(4, 0, stamp=stamp), 0.0) and "old on arrival" in feed.fault
        assert loop.command(0.0)[0] == loop.stop
    assert feed.read(person(4, 0, stamp=129.9), 0.0) and any(loop.command(0.0)[0])


def test_a_late_tracker_is_reported(bench, errands):
    def late():
        return [person(4, 0, stamp=bench.node.get_clock().now().nanoseconds / 1e9 - 20)]

    bench.stream("person", late)
    bench.start("controller", policy=errands, **PERSON, **{"feeds.person.timeout": 35})
    bench.status("s old on arrival")


def test_a_required_goal_is_waited_for_except_by_a_filter(policy):
    given = GOAL | {"feeds.goal.required": True}
    loop, guard = loop_for(policy, **given), loop_for(policy, **given | {"nominal_topic": "joy"})
    for each in loop, guard:
        each.state.read(array([1, 0]), 0.0)
    guard.nominal.read(array([0.1, 0]), 0.0)
    assert loop.command(0.0)[0] == loop.stop and guard.command(0.0)[0] == pytest.approx([0.1, 0])
    loop.parameters.feeds[0].read(point(z=3), 0.0)
    assert loop.command(0.0)[0] == pytest.approx(policy([1, 0], {"gy": 3}))


def test_a_refused_goal_does_not_leave_the_robot_driving_to_the_files_own(policy):
    loop = loop_for(policy, **GOAL)
    loop.state.read(array([1, 0]), 0.0)
    assert not loop.parameters.feeds[0].read(point(z=3, frame="map"), 0.0)
    assert loop.command(0.0)[0] == loop.stop
    loop.parameters.feeds[0].read(point(z=3), 0.0)
    assert loop.command(0.0)[0] == pytest.approx(policy([1, 0], {"gy": 3}))


def test_every_shipped_goal_feed_is_required():
    files = [*(ROOT / "config").glob("*.yaml"), *EXAMPLES.glob("*.params.yaml")]
    sections = [s for file in files for s in yaml.safe_load(file.read_text("utf-8")).values()]
    feeds = [feed for s in sections for feed in s["ros__parameters"].get("feeds", {}).values()]
    goals = [feed for feed in feeds if "gx" in feed["parameters"]]
    assert goals and all(feed.get("required") for feed in goals)


def test_a_barrier_does_not_count_on_a_motion_that_nothing_reports(policy):
    loop = loop_for(policy, **{"parameters.ovx": 1.0})
    loop.state.read(array([1, 0]), 0.0)
    assert loop.command(0.0)[0] == loop.stop
    assert "a barrier needs ox, whose rate is not zero" in loop.report()[0]["law"][1]


def test_a_value_that_the_state_overrides_is_reported(policy):
    loop, k = loop_for(policy, **{"parameters.gx": 2.0}), [0.5, 0, 9, 9, 0, 0]
    assert loop.state.read(array([1, 0, *k]), 0.0) and not loop.state.read(array([1, 0]), 0.0)
    assert loop.command(0.0)[0] == pytest.approx(policy([1, 0], k))
    ((_, text),) = loop.parameters.findings(0.0, "").values()
    assert text == "ignoring 'parameters.gx': gx comes with the state, as 0.5"


def test_the_markers_follow_the_parameters(policy):
    scene = Scene(policy.problem, ["x", "y"])
    scene.place([7, 1, 8, -2, 0, 0])
    outline, _, goal = ([[p.x, p.y] for p in m.points] for m in scene.markers("odom").markers)
    assert goal == [[7, 1]] and len(outline) > 20
    assert np.hypot(*(np.array(outline) - [8, -2]).T) == pytest.approx(0.55, abs=0.01)


def test_values_change_while_running_and_bad_ones_are_reported(bench, errands, policy):
    commands, x = bench.record("command"), [1.0, 1.0]
    bench.stream("state", array(x))
    goals = bench.node.create_publisher(PointStamped, "clicked_point", 1)
    bench.start("controller", policy=errands, state_timeout=60, **GOAL, **{"parameters.gx": 2})
    bench.sees(commands, policy(x, {"gx": 2}))
    assert bench.set("parameters.gx", -1).successful
    bench.until(lambda: goals.get_subscription_count() == 2)
    goals.publish(point(z=3))
    bench.sees(commands, policy(x, {"gx": -1, "gy": 3}))
    assert "finite" in bench.set("parameters.gx", math.nan).reason
    assert "comes from the topic clicked_point" in bench.set("parameters.gy", 0.0).reason
    goals.publish(point(z=0, frame="map"))
    bench.status("refused the last message: it is in the frame 'map', not 'odom'")
    bench.sees(commands, policy(x, {"gx": -1, "gy": 3}))
    assert bench.set("parameters.ox", -1.0).successful and bench.set("parameters.oy", 3).successful
    bench.status("the goal is unsafe under the barrier 'person'")


def test_the_plant_moves_parameters_and_the_log_shows_them(bench, errands, policy):
    k = {"gx": 0.5, "ox": 2.5, "oy": 0.1, "ovx": -1.0}
    shared = {"policy": errands, "use_sim_time": True}
    log, values = bench.folder / "run.csv", {f"parameters.{name}": k[name] for name in k}
    monitor = bench.start("monitor", **shared, log=str(log), timeout=60)
    bench.start("controller", **shared, rate=50, state_timeout=60)
    plant = bench.start(
        "plant",
        *("--params-file", EXAMPLES / "base_errands.params.yaml"),  # it leaves the feeds to others
        **shared,
        **values,
        start=[0.5, 0.0],
        duration=4,
        monitor_wait=60,
        command_timeout=60,
    )
    assert bench.exit_code(plant) == 0
    monitor.terminate()
    assert bench.exit_code(monitor) == 0
    run = read_run_log(log)
    assert log.read_text().startswith("# sgsa_ros run log 2\nt,x:x,x:y,p:gx,p:gy,p:ox,")
    assert run.p[:, run.parameters.index("ox")] == pytest.approx(2.5 - run.t)
    assert 0 < run.h.min() < 0.3
    same = sgsa_ros.simulate(policy, [0.5, 0], rate=50, duration=run.t[-1], parameters=k)
    assert run.x[-1] == pytest.approx(same.x[-1], abs=1e-3)
