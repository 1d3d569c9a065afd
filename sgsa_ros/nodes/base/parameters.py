"""Every node parameter: its type, bounds, default and meaning, in one table."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from sgsa_ros.errors import SgsaError
from sgsa_ros.nodes.base.settings import VALUES, Settings, feed_keys, rest_input
from sgsa_ros.nodes.base.spec import Spec
from sgsa_ros.nodes.messages.commands import COMMAND_TYPES
from sgsa_ros.nodes.messages.feeds import FEED_TYPES
from sgsa_ros.nodes.messages.states import STATE_TYPES
from sgsa_ros.problem.adversary import KINDS

if TYPE_CHECKING:
    from sgsa_ros.problem import Problem


CONTROLLER, PLANT, MONITOR = "sgsa_controller", "sgsa_plant", "sgsa_monitor"
# Seconds. It was chosen, not derived: a longer one rides out more lost messages, and trusts an
# obstacle's last velocity for longer.
_FEED_TIMEOUT = 0.5
POSITIVE, NON_NEGATIVE = (1e-6, 1e6), (0.0, 1e9)


def _first_start(problem: Problem, _: Settings) -> list[float]:
    starts = problem.starts if len(problem.starts) else problem.at_start.sample(1)
    return [float(x) for x in starts[0]]


def _patience(problem: Problem, _: Settings) -> float:
    """Seconds of silence that are no fault: three control periods, and at least one second."""
    return max(1.0, 3 / problem.rate)


_POLICY = Spec("policy", str, "", "Path of the policy file.", read_only=False)
_TOPICS = (
    Spec("state_topic", str, "state", "Topic of the state."),
    Spec("command_topic", str, "command", "Topic of the command."),
)
_MESSAGES = (
    Spec("state_type", str, "array", "Message type of the state.", choices=tuple(STATE_TYPES)),
    Spec(
        "command_type", str, "array", "Message type of the command.", choices=tuple(COMMAND_TYPES)
    ),
    Spec(
        "look_ahead",
        float,
        0.0,
        "Differential drive: metres from the axle to the controlled point; 0 turns it off.",
        NON_NEGATIVE,
    ),
    Spec(
        "state_fields",
        str,
        lambda problem, given: ["x", "y"] if given["look_ahead"] else list(problem.states),
        "For each state, the field of the JointState or Odometry that holds it.",
        is_list=True,
    ),
    Spec(
        "command_fields",
        str,
        lambda problem, given: ["vx", "vy"] if given["look_ahead"] else list(problem.inputs),
        "For each input, the component of the twist that carries it.",
        is_list=True,
    ),
    Spec("frame", str, "", "Frame of the problem. A pose in any other frame is refused."),
    Spec("pose_topic", str, "", "Topic of a localiser's pose, which puts the odometry on a map."),
    Spec("map_topic", str, "", "Topic of an OccupancyGrid, which replaces the problem's map."),
    Spec(
        "free_threshold",
        float,
        25.0,  # as in Nav2's map_saver, so that a live map and a saved one agree
        "The highest value of an OccupancyGrid cell that is free.",
        (0.0, 99.0),  # 100 is a wall for certain
    ),
)
_CONTROL = (
    Spec("rate", float, lambda problem, _: float(problem.rate), "Commands a second.", POSITIVE),
    Spec(
        "state_timeout",
        float,
        lambda _, given: max(0.1, 3 / given["rate"]),
        "Seconds without a fresh state before the stop command goes out.",
        POSITIVE,
    ),
    Spec(
        "stop_command",
        float,
        lambda problem, given: [0.0, 0.0] if given["look_ahead"] else rest_input(problem),
        "The command for when there is no control, one value per input.",
        is_list=True,
    ),
    Spec(
        "max_jump",
        float,
        0.0,
        "Metres or radians that the state may jump before the stop goes out; 0 is no limit.",
        NON_NEGATIVE,
    ),
    Spec(
        "command_stamp",
        str,
        "now",
        "The clock that stamps a command: ours, or that of the state's sender.",
        choices=("now", "state"),
    ),
    Spec("autostart", bool, True, "Configure and activate without a lifecycle manager."),
    Spec(
        "on_infeasible",
        str,
        "least_violation",
        "What to send when no input meets every barrier.",
        choices=("least_violation", "partial_stop", "stop"),
    ),
    Spec("max_speed", float, 0.0, "Differential drive: limit in m/s; 0 is none.", NON_NEGATIVE),
    Spec(
        "max_turn_rate", float, 0.0, "Differential drive: limit in rad/s; 0 is none.", NON_NEGATIVE
    ),
    Spec("nominal_topic", str, "", "Filter mode: the topic of the commands to guard."),
    Spec(
        "nominal_type",
        str,
        lambda _, given: given["command_type"],
        "Filter mode: message type of the nominal command.",
        choices=tuple(COMMAND_TYPES),
    ),
    Spec(
        "nominal_timeout",
        float,
        0.5,
        "Filter mode: seconds without a nominal command before the stop command goes out.",
        POSITIVE,
    ),
)
SCAN = (
    Spec("scan_topic", str, "", "Topic of a LaserScan, whose returns become barriers."),
    Spec("robot_radius", float, 0.0, "Metres from the base's origin to its edge.", NON_NEGATIVE),
    Spec("scan_mount", float, [0.0, 0.0, 0.0], "The laser's x, y, yaw on the base.", is_list=True),
    Spec("scan_upside_down", bool, False, "Whether the laser's angles run clockwise from above."),
    Spec("scan_margin", float, 0.05, "Metres to keep from a return.", NON_NEGATIVE),
    Spec("scan_min_range", float, 0.0, "Metres within which the laser is blind.", NON_NEGATIVE),
    Spec("scan_timeout", float, 0.5, "Age in seconds at which a scan brings the stop.", POSITIVE),
    Spec("allow_unseen", bool, False, "Let the robot move into what the laser cannot see."),
    Spec("deceleration", float, 1.0, "The braking, in m/s², that the base is sure of.", POSITIVE),
    Spec(
        "reaction_time",
        float,
        lambda _, given: max(0.25, 2 / given["rate"]),
        "Seconds from a change in the odometry until the base brakes.",
        POSITIVE,
    ),
)
_SIMULATION = (
    Spec(
        "rate",
        float,
        lambda problem, _: max(50.0, float(problem.rate)),
        "Steps a second, unless sgsa_controller sets the step on simulated time.",
        POSITIVE,
    ),
    Spec("start", float, _first_start, "The initial state.", is_list=True),
    Spec("duration", float, 0.0, "Seconds to simulate; 0 is no limit.", NON_NEGATIVE),
    Spec("until_settled", bool, False, "End at the goal, at rest, or after time enough."),
    Spec("noise", float, 0.0, "Standard deviation added to the published state.", NON_NEGATIVE),
    Spec("delay", float, 0.0, "Seconds before a command takes effect.", NON_NEGATIVE),
    Spec("disturbance", str, "none", "How the problem's disturbances act.", choices=KINDS),
    Spec("command_timeout", float, _patience, "Seconds before the input is cut.", POSITIVE),
    Spec("monitor_wait", float, 3.0, "Seconds to wait for a monitor at the start.", NON_NEGATIVE),
)
_WATCH = (
    Spec("log", str, "auto", "Path of the run log; 'auto' is in ROS's log folder; '' is none."),
    Spec("timeout", float, _patience, "Seconds before a silent topic is reported.", POSITIVE),
)

SPECS = {
    CONTROLLER: (_POLICY, *_TOPICS, *_MESSAGES, *_CONTROL, *SCAN),
    PLANT: (replace(_POLICY, read_only=True), *_TOPICS, *_SIMULATION),
    MONITOR: (_POLICY, *_TOPICS, *_MESSAGES, *_WATCH),
}


def specs_of(role: str, given: Mapping[str, Any], problem: Problem) -> list[Spec]:
    """`SPECS`, and those of the problem's own parameters and of each feed that is `given`."""
    specs = [*SPECS[role]]
    for p in problem.parameters:
        text = f"The value of the problem's parameter {p.name}."
        specs.append(Spec(VALUES + p.name, float, p.default, text, read_only=False))
    for key in feed_keys(given) if role != PLANT else ():
        specs += _feed(key, problem)
    return specs


def _feed(key: str, problem: Problem) -> list[Spec]:
    def required(name: str) -> Callable[[Problem, Settings], object]:
        def refuse(*_: object) -> object:
            raise SgsaError(f"the parameter '{key}.{name}' is required")

        return refuse

    def timeout(problem: Problem, given: Settings) -> float:
        moving = {p.name for p in problem.parameters if p.rate != 0}
        needed = (problem.guarded_parameters | moving) & set(given[f"{key}.parameters"])
        return _FEED_TIMEOUT if needed else 0.0

    names = tuple(p.name for p in problem.parameters)
    if not names:
        raise SgsaError(f"'{key}' has nothing to feed: the problem has no parameters")
    return [
        Spec(f"{key}.topic", str, required("topic"), "Topic of the feed."),
        Spec(f"{key}.type", str, required("type"), "Its message type.", choices=tuple(FEED_TYPES)),
        Spec(
            f"{key}.parameters",
            str,
            required("parameters"),
            "The problem's parameters that it gives.",
            choices=names,
            is_list=True,
        ),
        Spec(
            f"{key}.fields",
            str,
            lambda _, given: given[f"{key}.parameters"],
            "For each of them, the field that holds it.",
            is_list=True,
        ),
        Spec(
            f"{key}.timeout",
            float,
            timeout,
            "Seconds without a message before the feed is lost; 0 is never.",
            NON_NEGATIVE,
        ),
        Spec(f"{key}.required", bool, False, "Send the stop command until its first message."),
    ]
