"""The controller and the monitor, for a real robot or another simulator."""

from pathlib import Path

import yaml
from ament_index_python.packages import get_package_share_directory
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.events.process import ProcessExited
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from launch import LaunchContext, LaunchDescription

ARGUMENTS = {
    "params": "A parameter file, or the name of a shipped one: base, unicycle, room or arm.",
    "policy": "A policy file, if the parameter file names none.",
    "namespace": "The namespace of the nodes and their topics.",
    "use_sim_time": "true under a simulator that publishes /clock.",
}


def generate_launch_description() -> LaunchDescription:
    arguments = [
        DeclareLaunchArgument(name, default_value="", description=description)
        for name, description in ARGUMENTS.items()
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=_nodes)])


def _nodes(context: LaunchContext) -> list:
    given = {name: context.launch_configurations[name] for name in ARGUMENTS}
    parameters: list = [_parameter_file(given["params"])] if given["params"] else []
    if given["policy"]:
        parameters.append({"policy": ParameterValue(given["policy"], value_type=str)})
    if given["use_sim_time"]:
        parameters.append({"use_sim_time": yaml.safe_load(given["use_sim_time"])})
    return [
        Node(
            package="sgsa_ros",
            executable=name,
            name=name,
            namespace=given["namespace"],
            parameters=parameters,
            # Loading a new policy would wake BLAS threads, which hold up the loop.
            additional_env={"OPENBLAS_NUM_THREADS": "1"},
            output="screen",
            on_exit=on_exit,
        )
        # Losing the monitor is reported by launch, but is no reason to drop a moving robot.
        for name, on_exit in (("sgsa_controller", _controller_ended), ("sgsa_monitor", None))
    ]


def _parameter_file(name: str) -> Path:
    """launch_ros would only warn of a missing file, and run the nodes on their defaults."""
    shipped = Path(get_package_share_directory("sgsa_ros"), "config", f"{name}.yaml")
    for path in (Path(name).expanduser(), shipped):
        if path.is_file():
            return path
    raise FileNotFoundError(f"there is no parameter file {name}")


def _controller_ended(event: ProcessExited, context: LaunchContext) -> None:
    if event.returncode and not context.is_shutdown:
        raise RuntimeError(f"the controller failed with exit code {event.returncode}")
