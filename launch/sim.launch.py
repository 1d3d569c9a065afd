"""The controller, the simulated plant and the monitor. It ends when the plant does."""

import atexit
import shutil
import tempfile
from pathlib import Path

import yaml
from ament_index_python.packages import get_package_share_directory
from launch.actions import DeclareLaunchArgument, ExecuteProcess, OpaqueFunction, Shutdown
from launch.events.process import ProcessExited
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue
from launch_ros.substitutions import ExecutableInPackage

from launch import LaunchContext, LaunchDescription

ARGUMENTS = {
    "problem": ("", "A problem file or a shipped name, to train first. Default: paper."),
    "policy": ("", "A policy file, in place of a problem."),
    "start": ("", "The initial state, such as [1.45, -1.3]. Default: the problem's first."),
    "rate": ("", "The controller's rate in Hz. Default: one that suits the problem."),
    "duration": ("", "Seconds to simulate; 0 is no limit. Default: until the state settles."),
    "namespace": ("", "The namespace of the nodes and their topics."),
    "use_sim_time": ("true", "true runs in lock-step, as fast as it can; false in real time."),
    "params": ("", "A parameter file, read after config/sim.yaml."),
}


def generate_launch_description() -> LaunchDescription:
    arguments = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in ARGUMENTS.items()
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=_train_then_run)])


def _train_then_run(context: LaunchContext) -> list:
    given = {name: context.launch_configurations[name] for name in ARGUMENTS}
    if given["policy"] and given["problem"]:
        raise ValueError("give either problem:= or policy:=, not both")
    if given["policy"]:
        return _nodes(given, given["policy"])
    folder = tempfile.mkdtemp(prefix="sgsa_")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    policy = str(Path(folder, "policy.h5"))
    nodes = _nodes(given, policy)
    sgsa = ExecutableInPackage("sgsa", "sgsa_ros")
    train = ExecuteProcess(
        cmd=[sgsa, "train", given["problem"] or "paper", "-o", policy],
        output="screen",
        on_exit=lambda event, context: _if_clean(event, context, nodes),
    )
    return [train]


def _nodes(given: dict[str, str], policy: str) -> list:
    files = [Path(get_package_share_directory("sgsa_ros"), "config", "sim.yaml")]
    if given["params"]:
        files.append(Path(given["params"]).expanduser().resolve(strict=True))
    shared = {
        "policy": ParameterValue(policy, value_type=str),
        "use_sim_time": yaml.safe_load(given["use_sim_time"]),
    }
    own = _own_parameters(given)
    return [
        Node(
            package="sgsa_ros",
            executable=name,
            name=name,
            namespace=given["namespace"],
            parameters=[*files, shared | own.get(name, {})],
            remappings=[("/clock", "clock")],  # each namespace has its own simulated time
            output="screen",
            on_exit=lambda event, context: _if_clean(event, context, [Shutdown()]),
        )
        for name in ("sgsa_controller", "sgsa_plant", "sgsa_monitor")
    ]


def _own_parameters(given: dict[str, str]) -> dict[str, dict]:
    controller: dict = {"rate": _number("rate", given["rate"])} if given["rate"] else {}
    plant: dict = {"until_settled": True}
    if given["duration"]:
        plant = {"duration": _number("duration", given["duration"])}
    if given["start"]:
        parts = given["start"].strip("[] ").replace(",", " ").split()
        plant["start"] = [_number("start", part) for part in parts]
    return {"sgsa_controller": controller, "sgsa_plant": plant}


def _number(name: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"the argument {name}: '{text}' is not a number") from None


def _if_clean(event: ProcessExited, context: LaunchContext, actions: list) -> list:
    """Go on with `actions`, unless the process failed: then `ros2 launch` fails too."""
    if context.is_shutdown:
        return []
    if event.returncode:
        raise RuntimeError(f"{event.process_name} failed with exit code {event.returncode}")
    return actions
