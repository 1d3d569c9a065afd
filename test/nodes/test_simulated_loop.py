"""The plant and the monitor, with the controller and without."""

import itertools
import re
import signal
import sys

import numpy as np
import pytest
from rclpy.time import Time
from ros_messages import array
from rosgraph_msgs.msg import Clock
from scipy.integrate import solve_ivp
from std_msgs.msg import Float64
from visualization_msgs.msg import MarkerArray

import sgsa_ros
from sgsa_ros.nodes.base.diagnostics import ERROR, OK, WARN
from sgsa_ros.nodes.monitor.markers import Scene
from sgsa_ros.nodes.run_log import read_run_log

START = [1.45, -1.3]


def sampled_loop(law, x, rate, duration):
    """The paper's system under a held command, without ROS: the last state, and the cost."""

    def slope(_, y, u):
        x1, x2, _ = y
        flow = [np.sin(x2) + 2 * x1 + u[0] + 0.5 * u[1], 0.5 * x1**3 + x2 - u[1]]
        return [*flow, 50 * (x1**2 + x2**2) + u @ u]

    y = [*x, 0.0]
    for _ in range(round(duration * rate)):
        y = solve_ivp(slope, (0, 1 / rate), y, args=(law(y[:2]),), rtol=1e-9).y[:, -1]
    return y[:2], y[2]


def close_the_loop(bench, policy, sim_time, rate, **plant):
    shared = {"policy": policy, "use_sim_time": sim_time}
    log = str(bench.folder / "run.csv")
    return (
        bench.start("controller", "-r", "/clock:=clock", rate=rate, **shared),
        bench.start("plant", "-r", "/clock:=clock", monitor_wait=600, **shared, **plant),
        bench.start("monitor", "-r", "/clock:=clock", log=log, **shared),
    )


def test_the_monitors_cost_is_that_of_the_sampled_loop(bench, paper, law):
    """Another process competes for the cores, which must change nothing in lock-step."""
    _, plant, monitor = close_the_loop(
        bench, paper, True, 200, start=START, duration=1, command_timeout=60
    )
    bench.until(lambda: "watching" in bench.output(monitor))
    bench.spawn([sys.executable, "-c", "while True: pass"])
    assert bench.exit_code(plant) == 0
    monitor.send_signal(signal.SIGINT)
    assert bench.exit_code(monitor) == 0
    log, (x, cost) = read_run_log(bench.folder / "run.csv"), sampled_loop(law, START, 200, 1)
    assert log.cost[-1] == pytest.approx(cost, rel=0.002)
    assert log.t[-1] == pytest.approx(1) and log.x[-1] == pytest.approx(x, abs=1e-6)
    assert f"cost {log.cost[-1]:.6g}" in bench.output(monitor)


def test_a_killed_controller_times_the_plant_out_and_the_monitor_says_so(bench, policy_file):
    states = bench.record("state")
    controller, plant, _ = close_the_loop(bench, policy_file("pocket"), False, 100)
    bench.until(lambda: states and states[-1].data[0] < 3.9)
    controller.kill()
    bench.until(lambda: "command timeout" in bench.output(plant))
    bench.status("the controller is down", "sgsa_monitor", level=ERROR)
    before, after = bench.more(states, 2)
    assert before.data == after.data  # with its input cut, this robot stands still


def test_the_plant_follows_plain_commands_and_ends_after_its_duration(bench, policy_file):
    states = bench.record("state")
    settings = {"start": [4, 1], "duration": 0.5, "monitor_wait": 0, "command_timeout": 60}
    plant = bench.start("plant", policy=policy_file("pocket"), **settings)
    bench.more(states, 1)
    bench.stream("command", array([-1, 0.5]))
    assert bench.exit_code(plant) == 0
    bench.until(lambda: states and states[-1].data[0] <= 3.5 + 1e-6)
    assert list(states[-1].data) == pytest.approx([3.5, 1.25])


def test_the_monitor_publishes_h_and_cost_and_a_rewound_clock_takes_nothing_back(bench, paper):
    costs, barriers = bench.record("cost", Float64), bench.record("barriers")
    times = itertools.cycle(range(1, 30))
    bench.stream("clock", lambda: [Clock(clock=Time(seconds=next(times)).to_msg())])
    bench.stream("state", array([0.75, -0.5]))
    bench.stream("command", array([1, 2]))
    monitor = bench.start("monitor", "-r", "/clock:=clock", policy=paper, use_sim_time=True)
    rate = 50 * (0.75**2 + 0.5**2) + 5
    bench.until(lambda: costs and costs[-1].data > 90 * rate)
    bench.sees(barriers, [0.1**2 - 0.25**2])
    bench.until(lambda: "violation of the barrier 'obstacle'" in bench.output(monitor))
    monitor.kill()
    bench.exit_code(monitor)
    (path,) = bench.folder.glob("sgsa_run_*.csv")
    log = read_run_log(path)
    assert np.diff(log.t).min() >= 0
    assert np.diff(log.cost)[-10:] == pytest.approx(rate * np.diff(log.t)[-10:])


def test_the_monitor_says_how_much_of_a_margin_was_used_and_warns_of_much(bench, policy_file):
    policy = policy_file("paper", ("alpha: 20", "alpha: 20\n    margin: 0.1"))
    state = bench.stream("state", array([0.75 + (0.25**2 + 0.09) ** 0.5, -0.6]))
    bench.stream("command", array([0, 0]))
    monitor = bench.start("monitor", policy=policy, log="", timeout=60)
    status = bench.status("safe", "sgsa_monitor", OK)
    assert ("margin used: obstacle", "0.1") in [(item.key, item.value) for item in status.values]
    state.message = array([0.75 + (0.25**2 + 0.04) ** 0.5, -0.6])
    bench.status("used 60% of the margin of the barrier 'obstacle'", "sgsa_monitor", WARN)
    monitor.terminate()
    assert bench.exit_code(monitor) == 0
    assert re.search("WARN.*summary.*60% of the margin of obstacle used", bench.output(monitor))


def test_markers_show_the_outline_the_path_and_the_goal(bench, policy_file):
    arrays, state = bench.record("markers", MarkerArray), bench.stream("state", array([4, 0]))
    barriers = bench.record("barriers")
    bench.start("monitor", policy=policy_file("pocket"), frame="odom", log="")
    bench.more(barriers, 1)
    state.message = array([3, 1])
    bench.until(lambda: arrays and len(arrays[-1].markers[1].points) == 2)
    shapes = {m.ns: np.array([(p.x, p.y) for p in m.points]) for m in arrays[-1].markers}
    assert {marker.header.frame_id for marker in arrays[-1].markers} == {"odom"}
    assert shapes["path"].tolist() == [[4, 0], [3, 1]] and shapes["goal"].tolist() == [[0, 0]]
    x, y = shapes["obstacles"].T
    assert np.hypot(x - 2, abs(y) - 0.55) == pytest.approx(0.7, abs=0.02)
    length = np.hypot(x[::2] - x[1::2], y[::2] - y[1::2]).sum()
    assert length == pytest.approx(4 * 0.7 * (np.pi - np.arccos(0.55 / 0.7)), rel=0.02)


@pytest.mark.parametrize("name, planar", [("point_mass", True), ("exact", True), ("drone", False)])
def test_only_a_planar_problem_has_markers(name, planar):
    problem = sgsa_ros.load_problem(name)
    assert Scene(problem, list(problem.states)).planar == planar
