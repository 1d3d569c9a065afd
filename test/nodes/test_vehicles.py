"""A differential drive with no look-ahead point, angles that wrap, and goal sets."""

import math
from pathlib import Path

import numpy as np
import pytest
from geometry_msgs.msg import TwistStamped
from plain_loops import answer, loop_for, settings_for
from ros_messages import array, joints, odometry, twist
from samples import CART, DATA, any_policy, problem

from sgsa_ros import SgsaError, load_problem
from sgsa_ros.nodes.base.diagnostics import OK, WARN
from sgsa_ros.nodes.messages.states import state_reader
from sgsa_ros.problem import parse_problem

SHIPPED = ["--params-file", Path(__file__).parents[2] / "config" / "unicycle.yaml"]
ODOM, CMD_VEL = "diff_drive_controller/odom", "diff_drive_controller/cmd_vel"
POSE, WHEELS = ["x", "y", "yaw"], ["body_vx", "body_wz"]
AT_GOAL = "active, at the goal: sending the stop command"


@pytest.fixture(scope="module")
def unicycle():
    return any_policy(load_problem("unicycle"))


def saved(bench, policy):
    path = bench.folder / f"{policy.problem.name}.h5"
    policy.save(path)
    return str(path)


def on_wheels(policy, state_fields=POSE, command_fields=WHEELS, **more):
    fields = {"state_fields": state_fields, "command_fields": command_fields}
    return loop_for(policy, state_type="odometry", command_type="twist", **fields, **more)


def values(status):
    return {item.key: item.value for item in status.values}


def test_a_base_drives_to_its_goal_set_stops_there_and_resumes_if_pushed_out(bench, unicycle):
    def driving(*pose):
        state.message = odometry(*pose)
        assert any(unicycle(pose))
        bench.sees(commands, twist(*unicycle(pose)))

    commands, state = bench.record(CMD_VEL, TwistStamped), bench.stream(ODOM, odometry(3, 1, -2))
    changes = [f"policy:={saved(bench, unicycle)}", "max_jump:=0", "state_timeout:=60"]
    process = bench.start("controller", *SHIPPED, *(a for c in changes for a in ("-p", c)))
    driving(3, 1, -2)
    driving(0.16, 0, 3)
    assert values(bench.status(""))["arrived"] == "False"
    state.message = odometry(0.14, 0, 3)
    status = bench.status(AT_GOAL, level=OK)
    assert values(status)["arrived"] == "True"
    commands.clear()
    state.message = lambda: [odometry(0.14 + 0.08 * (len(commands) % 2), 0, 3)]  # across the edge
    assert all(command.twist == twist() for command in bench.more(commands, 20))
    state.message = odometry(0.23, 0, 3)
    bench.status("left the goal set", level=WARN)
    driving(0.16, 0, 3)
    assert bench.output(process).count("]: at the goal") == 1
    edits = ("angles: [heading]", ""), ("domain: {", "domain: {heading: [-4, 4], ")
    assert "'angles'" in bench.set("policy", saved(bench, vehicle("unicycle", *edits))).reason


def test_filter_mode_slows_a_base_before_the_pillar_and_ignores_the_goal(unicycle):
    def filtered(speed, *pose):
        return pytest.approx(np.take(answer(loop, odometry(*pose), twist(speed, -0.4)), [0, 5]))

    loop = on_wheels(unicycle, nominal_topic="cmd_vel")
    assert filtered(0.5, 0, 0, 2) == [0.5, -0.4]
    assert filtered(1.6, 0, 0, 2) == [0.8, -0.2]
    assert filtered(1.6, 2.2, 0.2, math.pi) == [3 * (0.7**2 - 0.6**2) / (2 * 0.7), -0.2]


def test_states_whole_turns_apart_get_one_command(unicycle):
    loop = loop_for(unicycle)
    for turns, x in zip((1, -1, 40), unicycle.problem.starts):
        assert answer(loop, array(x + [0, 0, turns * math.tau])) == pytest.approx(unicycle(x))


def test_the_stop_in_a_goal_set_gives_way_to_a_barrier():
    """Zero force leaves a cart rolling, and the wall is just behind the goal set."""
    cart = problem(CART, tolerance={"p": 0.5}, cost="1 + u^2")
    loop = loop_for(any_policy(cart))
    loop.state.read(array([0.2, 0.1]), 0)
    assert list(loop.command(0)[0]) == [0] and not loop.report()[0]
    loop.state.read(array([0.2, 1.5]), 0)
    assert loop.command(0)[0] == pytest.approx([4 * 0.8 - 4 * 1.5])
    assert "the stop would break a barrier" in loop.report()[0]["unsafe stop"][1]


def test_an_equilibrium_is_reported_and_held_and_not_given_the_stop(law):
    loop = loop_for(law)
    loop.state.read(array([1e-3, 0]), 0)
    assert loop.command(0)[0] == pytest.approx(law([1e-3, 0])) and loop.report()[1]["arrived"]


@pytest.mark.parametrize(
    "states, commands",
    [(POSE, ["vx", "wz"]), (POSE, ["body_wz", "body_vx"]), (["y", "x", "yaw"], WHEELS)],
)
def test_fields_that_contradict_a_vehicles_dynamics_are_refused(unicycle, states, commands):
    with pytest.raises(SgsaError, match="'v' is not .* by the problem's dynamics"):
        on_wheels(unicycle, states, commands)


def test_an_acceleration_is_not_sent_as_a_speed_but_a_lagging_speed_is():
    text = (DATA / "accelerating_unicycle.yaml").read_text()
    fields = ["x", "y", "body_vx", "yaw"]
    with pytest.raises(SgsaError, match="'a' is not body_vx but its rate of change"):
        on_wheels(any_policy(parse_problem(text)), fields)
    lagging = any_policy(parse_problem(text.replace("v: a,", "v: 5*(a - v),")))
    loop = on_wheels(lagging, fields, ["body_vx", "wz"])
    loop.state.read(odometry(2, -1, 1), 0)
    assert np.take(loop.command(0)[0], [0, 5]) == pytest.approx(lagging([2, -1, 0, 1]))


def vehicle(file, *edits):
    text = load_problem(file).text
    for old, new in edits:
        assert old in text
        text = text.replace(old, new)
    return any_policy(parse_problem(text))


@pytest.mark.parametrize(
    "edits", [(), [("angles: [th]", ""), ("domain: {", "domain: {th: [-3, 3], ")]]
)
def test_a_constant_speed_car_is_refused_a_twist_that_would_have_no_speed(edits):
    with pytest.raises(SgsaError, match="has a speed while every input is zero"):
        on_wheels(vehicle(DATA / "dubins.yaml", *edits), POSE, ["body_wz"])


@pytest.mark.parametrize(
    "rate",
    [
        "0.9*v*cos(heading)",
        "v*cos(heading) + 0.1",
        "(0.9 + 0.1*tanh(x) + 0.1*atan(y))*v*cos(heading)",
    ],
)
def test_slip_and_a_current_are_no_contradiction(rate):
    policy = vehicle("unicycle", ("v*cos(heading)", rate))
    loop = on_wheels(policy)
    loop.state.read(odometry(3, 1, -2), 0)
    assert np.take(loop.command(0)[0], [0, 5]) == pytest.approx(policy([3, 1, -2]))


def test_dynamics_that_contradict_the_twist_only_in_a_small_patch_are_refused():
    patch = "(1 - 2*exp(-1e4*((x - 3)^2 + (y - 1)^2)))"  # where the robot goes the other way
    with pytest.raises(SgsaError, match="'v' is not body_vx everywhere in the domain"):
        on_wheels(vehicle("unicycle", ("v*cos(heading)", f"{patch}*v*cos(heading)")))
    point = {"states": ["x", "y"], "inputs": ["u", "v"], "cost": "x^2 + y^2 + u^2 + v^2"}
    point["domain"] = {"x": [-4, 4], "y": [-4, 4]}
    policy = any_policy(problem(point, dynamics={"x": f"{patch}*u", "y": "v"}))
    with pytest.raises(SgsaError, match="dynamics are x' = vx"):
        loop_for(policy, state_type="odometry", command_type="twist", look_ahead=0.1)


def test_an_acceleration_is_refused_in_either_frame_and_drag_is_no_acceleration():
    file, fields = DATA / "accelerating_unicycle.yaml", ["x", "y", "body_vx", "yaw"]
    with pytest.raises(SgsaError, match="'a' is not vx but its rate of change"):
        on_wheels(vehicle(file), fields, ["vx", "wz"])
    dragged = vehicle(file, ("v: a,", "v: 5*(a - v) - 0.1*v^3,"))
    loop = on_wheels(dragged, fields)
    loop.state.read(odometry(2, -1, 1), 0)
    assert np.take(loop.command(0)[0], [0, 5]) == pytest.approx(dragged([2, -1, 0, 1]))


@pytest.mark.parametrize("name, jumps", [("swingup", False), ("pendulum", True)])
def test_a_joint_that_wraps_is_no_jump_if_it_is_an_angle(name, jumps):
    system = load_problem(name)
    given = {"state_type": "joint_state", "state_fields": ["j/position", "j/velocity"]}
    reader = state_reader(system, settings_for(system, max_jump=0.3, **given))
    for tick, angle in enumerate([3.14, -3.14, 3.14, -3.14, 3.14]):
        assert reader.read(joints(["j"], [angle], [0.0], stamp=1 + tick / 100), tick / 100)
    assert bool(reader.large_jump) == bool(reader.take_warnings()) == jumps
    assert bool(reader.take_contested(publishers=2)) == jumps
    assert reader.read(joints(["j"], [-2.0], [0.0], stamp=1.05), 0.05) and reader.large_jump
