"""sgsa_controller's commands, watchdog and ways of ending, as a process over DDS."""

import signal
import sys

import pytest
from geometry_msgs.msg import Twist
from lifecycle_msgs.msg import Transition
from rcl_interfaces.srv import GetParameters
from rclpy.qos import qos_profile_sensor_data
from rclpy.time import Time
from ros_messages import array
from rosgraph_msgs.msg import Clock
from samples import WALL, problem, wall
from std_msgs.msg import Float64

import sgsa_ros
from sgsa_ros.nodes.base.diagnostics import ERROR, OK

STOP = [0.25, -0.5]
A, B = [1.5, 1.0], [-1.0, 0.5]  # two safe states


@pytest.fixture
def start(bench, paper):
    """Starts a controller whose watchdog a busy machine will not trip."""
    defaults = {"policy": paper, "rate": 100, "state_timeout": 60, "stop_command": STOP}
    return lambda *args, **changes: bench.start("controller", *args, **defaults | changes)


def test_only_the_stop_goes_out_before_any_state_and_the_silent_topic_is_named(bench, paper):
    commands = bench.record("command")
    controller = bench.start(
        "controller", "-p", f"policy:={paper}", "-p", "rate:=100", "-p", "stop_command:=[0, 1]"
    )
    assert bench.status(f"{bench.namespace}/state is silent").level != OK
    bench.more(commands, 5)
    assert {tuple(command.data) for command in commands} == {(0.0, 1.0)}
    reply = bench.call(GetParameters, "sgsa_controller/get_parameters", names=["rate"])
    assert reply.values[0].double_value == 100
    bench.stream("state", array([1]))  # a new cause is logged, and the old one only once
    bench.until(lambda: "it has 1 values" in bench.output(controller))
    assert bench.output(controller).count("state is silent") == 1


def test_a_stream_that_ends_is_stopped_in_time_and_control_resumes(bench, start, law):
    commands, state = bench.record("command"), bench.stream("state", array(A))
    start(state_timeout=0.3)
    bench.sees(commands, law(A))
    state.message = None
    state.publisher.publish(array(B))
    bench.sees(commands, law(B))
    bench.sees(commands, STOP)
    held = [c for c in commands if list(c.data) == pytest.approx(law(B))]
    assert len(held) <= 0.3 * 100 + 2  # ticks, so a slow machine cannot fail it
    bench.status("state is silent", level=ERROR)
    state.message = array(A)
    bench.sees(commands, law(A))


def test_best_effort_and_reliable_states_both_work(bench, start, law):
    commands = bench.record("command")
    best_effort = bench.stream("state", array(A), qos_profile_sensor_data)
    start()
    bench.sees(commands, law(A))
    best_effort.message = None
    bench.stream("state", array(B))
    bench.sees(commands, law(B))


def test_no_clock_a_paused_one_or_a_rewound_one_leaves_no_stale_command(bench, start, law):
    commands, state = bench.record("command"), bench.stream("state", array(A))
    controller = start("-r", "/clock:=clock", use_sim_time=True, state_timeout=0.2)
    bench.status("/clock is not advancing")
    for seconds in (None, 100, 5):
        if seconds:
            clock = bench.stream("clock", Clock(clock=Time(seconds=seconds).to_msg()))
            bench.until(clock.publisher.get_subscription_count)
        for x in (A, B):
            state.message = array(x)
            bench.sees(commands, law(x))
        state.message = None
        bench.sees(commands, STOP)
        if seconds:
            clock.message = None
    assert controller.poll() is None


@pytest.mark.parametrize("signals", ["SIGTERM", "SIGINT SIGINT", "SIGINT, SIGINT"])
def test_a_signal_makes_the_stop_the_last_message(bench, paper, law, signals):
    commands = bench.record("command")
    bench.stream("state", array(A))
    begin = bench.execute if "," in signals else bench.start  # that one comes while Python exits
    controller = begin("controller", policy=paper, rate=100, state_timeout=60, stop_command=STOP)
    bench.sees(commands, law(A))
    for burst in signals.split(","):  # a comma waits for the stop
        for name in burst.split():
            controller.send_signal(getattr(signal, name))
        bench.sees(commands, STOP)
    assert bench.exit_code(controller) == 0
    bench.until(lambda: not bench.node.count_publishers("command"))
    assert list(commands[-1].data) == STOP
    assert "Traceback" not in bench.output(controller)


def test_an_exception_sends_the_stop_and_fails_loudly(bench, paper, law):
    script = bench.folder / "faulty.py"
    script.write_text(
        "import signal\n"
        "from sgsa_ros import Policy\n"
        "from sgsa_ros.nodes.controller import main\n"
        "signal.signal(signal.SIGUSR1, lambda *_: setattr(Policy, 'step', None))\n"
        "raise SystemExit(main())\n"
    )
    commands = bench.record("command")
    bench.stream("state", array(A))
    settings = [f"policy:={paper}", "rate:=100", "state_timeout:=60", f"stop_command:={STOP}"]
    arguments = [part for setting in settings for part in ("-p", setting)]
    controller = bench.spawn(
        [sys.executable, script, "--ros-args", "-r", f"__ns:={bench.namespace}", *arguments]
    )
    bench.sees(commands, law(A))
    controller.send_signal(signal.SIGUSR1)
    bench.sees(commands, STOP)
    assert bench.exit_code(controller) == 1
    assert "TypeError" in bench.output(controller)


def test_the_lifecycle_gates_commands_and_sends_the_stop_on_leaving(bench, start, law):
    commands = bench.record("command")
    bench.stream("state", array(A))
    start(autostart=False)
    bench.status("inactive")
    assert not commands
    assert not bench.transition(Transition(id=Transition.TRANSITION_ACTIVATE))
    assert bench.transition(Transition(label="configure"))
    for leave in ("deactivate", "shutdown"):
        assert bench.transition(Transition(label="activate"))
        bench.sees(commands, law(A))
        assert bench.transition(Transition(label=leave))
        bench.sees(commands, STOP)
        count = len(commands)
        bench.status("inactive")
        assert len(commands) == count


def test_diagnostics_tell_of_a_rate_it_cannot_hold_and_of_no_subscriber(bench, start):
    bench.node.create_subscription(Twist, "command", lambda _: None, 1)
    start(rate=1_000_000)
    status = bench.status("cannot hold the rate")
    values = {item.key: item.value for item in status.values}
    assert int(values["overruns"]) > 0
    assert {"achieved rate", "state age", "subscribers", "least h", "feasible"} <= values.keys()
    bench.status(f"no subscriber on {bench.namespace}/command (the other end uses Twist")


def test_a_rate_below_the_proved_one_is_warned_of_at_start_up(bench, start):
    system = problem(WALL, barriers=wall(margin=0.02), input_limits={"u": [-1, 1]})
    sgsa_ros.train(system, "min-norm").save(bench.folder / "wall.h5")
    controller = start(policy=str(bench.folder / "wall.h5"), rate=20, stop_command=[0.0])
    bench.until(lambda: "20 Hz is below the 5" in bench.output(controller))
    assert "that the margins were proved for" in bench.output(controller)


def test_the_monitor_does_not_pass_for_a_robot(bench, start, paper):
    bench.start("monitor", policy=paper)
    start()
    bench.stream("state", array(A))
    bench.more(bench.record("cost", Float64), 1)  # so the monitor is receiving commands
    bench.status("no subscriber")
    status = bench.status("no subscriber")
    assert {item.key: item.value for item in status.values}["subscribers"] == "0"


def test_filter_mode_guards_the_nominal_command_and_stops_without_it(bench, start, law):
    x, away, towards = [1.0, -0.8], [5.0, 5.0], [-9.0, -9.0]
    commands = bench.record("command")
    bench.stream("state", array(x))
    nominal = bench.stream("joystick", array(away))
    start(nominal_topic="joystick", nominal_timeout=0.2)
    bench.sees(commands, away)
    nominal.message = array(towards)
    assert law.filter(x, towards).active.all()
    bench.sees(commands, law.filter(x, towards).u)
    nominal.message = None
    bench.sees(commands, STOP)
    bench.status("joystick is silent")


def test_two_namespaces_do_not_hear_each_other(bench, start, law):
    sides = {"left": A, "right": B}
    commands = {side: bench.record(f"{side}/command") for side in sides}
    for side, x in sides.items():
        bench.stream(f"{side}/state", array(x))
        start(under=f"/{side}")
    for side, x in sides.items():
        bench.sees(commands[side], law(x))
    for side, x in sides.items():
        bench.more(commands[side], 20)
        assert {tuple(c.data) for c in commands[side]} <= {tuple(STOP), tuple(law(x))}
