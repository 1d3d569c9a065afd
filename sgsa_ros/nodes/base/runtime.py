"""What the three executables share: parameters, signals, the executor and the exit code."""

from __future__ import annotations

import gc
import signal
import sys
import traceback
import warnings
from collections.abc import Callable
from time import monotonic
from typing import Any

import rclpy
from rcl_interfaces.msg import FloatingPointRange, ParameterDescriptor, SetParametersResult
from rclpy.clock import Clock, ClockType
from rclpy.duration import Duration
from rclpy.exceptions import InvalidTopicNameException
from rclpy.executors import SingleThreadedExecutor
from rclpy.logging import get_logger
from rclpy.node import Node, PublisherEventCallbacks, SubscriptionEventCallbacks
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions
from rclpy.utilities import remove_ros_args

from sgsa_ros.errors import DefectWarning, SgsaError
from sgsa_ros.nodes.base.parameter_checks import check_given, with_defaults
from sgsa_ros.nodes.base.parameter_files import check_arguments
from sgsa_ros.nodes.base.parameters import SPECS, specs_of
from sgsa_ros.nodes.base.settings import VALUES
from sgsa_ros.nodes.base.spec import Spec
from sgsa_ros.nodes.messages.reader import Reader
from sgsa_ros.policy import Policy, load_policy

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_BUILT_IN = {"use_sim_time", "start_type_description_service"}
_USAGE = "--ros-args -p policy:=POLICY.h5 [-p NAME:=VALUE ...] [--params-file FILE]"
_MORE = "  parameters.NAME  A parameter of the problem; see docs/nodes.md for these and for feeds."
_MIXED_LIST = (
    "\nA list in a parameter file holds one type only: write [0.0, 0.5], not [0, 0.5], and "
    '["x", "y"], because a bare y is a boolean.'
)


class BaseNode(Node):
    """A node that has checked its parameters and loaded its policy, or has raised SgsaError."""

    def __init__(self, role: str) -> None:
        super().__init__(role, automatically_declare_parameters_from_overrides=True)
        self.exit_code: int | None = None  # set to end the process
        self.sim_time = self._fix_time_source()
        given = check_given(role, self._take_overrides(role))
        self.use(load_policy(given["policy"]))
        self.settings = with_defaults(role, given, self.policy.problem)
        self._specs = {spec.name: spec for spec in specs_of(role, given, self.policy.problem)}
        for spec in self._specs.values():
            value = self.settings[spec.name]
            self.declare_parameter(spec.name, value, _describe(spec), ignore_override=True)

    def use(self, policy: Policy) -> None:
        """Make it the node's policy, and log what is faulty in its problem."""
        self.policy = policy
        self.defects = [
            f"the policy's problem is faulty: {defect}; correct the file and train again"
            for defect in policy.problem.defects
        ]
        for text in self.defects:
            self.get_logger().warning(text)

    def on_values(self, hear: Callable[[str, float], None]) -> None:
        """Check each new value of a problem's parameter, and have `hear` take or refuse it."""

        def on_set(parameters: list[Any]) -> SetParametersResult:
            try:
                ours = (p for p in parameters if p.name.startswith(VALUES))
                for name, value in [(p.name, self._specs[p.name].check(p.value)) for p in ours]:
                    hear(name.removeprefix(VALUES), value)
            except SgsaError as error:
                self.get_logger().error(f"refused a value: {error}")
                return SetParametersResult(successful=False, reason=str(error))
            return SetParametersResult(successful=True)

        self.add_on_set_parameters_callback(on_set)

    def finish(self) -> None:
        """The node's last act, however the process ends. It can still publish."""

    def listen(
        self, msg_type: type, topic: str, callback: Callable, depth: int = 1, reliable: bool = False
    ) -> Any:
        """Subscribe, by default best-effort, which matches either kind of publisher."""
        reliability = ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT
        qos = QoSProfile(depth=depth, reliability=reliability)
        events = SubscriptionEventCallbacks(use_default_callbacks=False)
        return self.create_subscription(msg_type, topic, callback, qos, event_callbacks=events)

    def listen_latched(self, reader: Reader, topic: str) -> Any:
        """Also hear what a latched publisher sent before we began. A message may come twice."""
        msg_type = reader.msg_type

        def callback(message: Any) -> None:
            reader.read(message, monotonic())

        events = SubscriptionEventCallbacks(use_default_callbacks=False)
        self.create_subscription(msg_type, topic, callback, LATCHED, event_callbacks=events)
        return self.listen(msg_type, topic, callback)

    def advertise(self, msg_type: type, topic: str, depth: int = 10) -> Any:
        """Publish reliably, which matches either kind of subscriber."""
        # rclpy's default event handlers slow every wait; the diagnostics name a mismatch instead.
        events = PublisherEventCallbacks(use_default_callbacks=False)
        return self.create_publisher(msg_type, topic, depth, event_callbacks=events)

    def every(self, period: float, callback: Callable[[], None]) -> Any:
        """A timer on the steady clock, which runs on when /clock stops or steps back."""
        return self.create_timer(period, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def ros_time(self) -> float:
        """The node's ROS clock, in seconds."""
        return self.get_clock().now().nanoseconds / 1e9

    def _fix_time_source(self) -> bool:
        parameter = self.get_parameter("use_sim_time")
        sim_time = Spec("use_sim_time", bool, False, "").check(parameter.value)
        descriptor = ParameterDescriptor(type=parameter.type_.value, read_only=True)
        self.set_descriptor("use_sim_time", descriptor)
        return sim_time

    def _take_overrides(self, role: str) -> dict[str, Any]:
        """All that the user set, misspelt names included, which ROS alone would drop."""
        name, logger = self.get_fully_qualified_name(), self.get_logger()
        shared = check_arguments(sys.argv, role, name, logger.warning)
        found: dict[str, Any] = self.get_parameters_by_prefix("")
        for name in found.keys() - _BUILT_IN:
            self.undeclare_parameter(name)
        ours = found.keys() - _BUILT_IN - shared
        return {name: found[name].value for name in ours if name.split(".")[0] not in shared}


def _describe(spec: Spec) -> ParameterDescriptor:
    descriptor = ParameterDescriptor(description=spec.description, read_only=spec.read_only)
    descriptor.dynamic_typing = spec.name.startswith(VALUES)  # so that an integer will do
    if spec.bounds:
        low, high = spec.bounds
        descriptor.floating_point_range = [FloatingPointRange(from_value=low, to_value=high)]
    if spec.choices:
        descriptor.additional_constraints = "One of " + ", ".join(spec.choices)
    return descriptor


def flush(publisher: Any) -> None:
    """Give the subscribers a moment to acknowledge the last message before the process ends."""
    publisher.wait_for_all_acked(Duration(seconds=1))


def run(role: str, create: Callable[[], BaseNode]) -> int:
    """Run a node until it ends or is signalled. Exit 0, or 1 for a failure, or 2 for bad input."""
    if {"-h", "--help"} & set(sys.argv):
        lines = (f"  {spec.name:17}{spec.description}" for spec in SPECS[role])
        print(f"usage: {role} {_USAGE}\n", *lines, _MORE, sep="\n")
        return 0
    warnings.simplefilter("ignore", DefectWarning)  # `BaseNode.use` puts it in ROS's log instead
    # rclpy's own handlers would close the context before a last command could go out.
    received: list[int] = []
    signals = [signal.SIGINT, signal.SIGTERM]
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        signals.append(signal.SIGHUP)
    for number in signals:
        signal.signal(number, lambda number, _: received.append(number))
    try:
        _start_ros()
        return _spin(create(), received)
    except (SgsaError, InvalidTopicNameException) as error:
        get_logger(role).fatal(str(error))
        return getattr(error, "exit_code", 2)
    except Exception:
        get_logger(role).fatal(traceback.format_exc())
        return 1
    finally:
        for number in signals:  # Python restores the fatal defaults while it exits
            signal.signal(number, signal.SIG_IGN)
        rclpy.try_shutdown()


def _start_ros() -> None:
    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        hint = _MIXED_LIST if "same type" in str(error) else ""
        raise SgsaError(f"ROS refused the arguments: {error}{hint}") from error
    if extra := remove_ros_args()[1:]:
        raise SgsaError(f"unexpected argument '{extra[0]}': use {_USAGE}")


def _spin(node: BaseNode, signals: list[int]) -> int:
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    gc.collect()
    gc.freeze()  # a full collection over SymPy's objects would stall the loop for many ticks
    try:
        while node.exit_code is None and not signals:
            executor.spin_once()
    finally:
        node.finish()
        node.destroy_node()
    return node.exit_code or 0
