"""A test's own corner of a real ROS graph: the executables as processes, and a node to talk to."""

import itertools
import time
from contextlib import ExitStack

import pytest
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from forked_node import ForkedNode
from geometry_msgs.msg import Twist
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from rcl_interfaces.srv import SetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from std_msgs.msg import Float64MultiArray

from sgsa_ros.cli import processes

PATIENCE = 30  # seconds; only a failing test waits this long
_numbers = itertools.count()


def _numbers_in(command):
    if isinstance(command, Float64MultiArray):
        return list(command.data)
    command = getattr(command, "twist", command)
    return [getattr(part, axis) for part in (command.linear, command.angular) for axis in "xyz"]


class Bench:
    def __init__(self, context, folder):
        self.namespace = f"/bench{next(_numbers)}"
        self.folder = folder
        self.node = rclpy.create_node("tester", namespace=self.namespace, context=context)
        self.stack = ExitStack()
        self._executor = SingleThreadedExecutor(context=context)
        self._executor.add_node(self.node)
        self._outputs = {}
        self._reports = self.record("/diagnostics", DiagnosticArray)

    def close(self):
        for process in self._outputs:  # so that they all end at once
            if isinstance(process, ForkedNode):
                process.terminate()
        self.stack.close()
        self._executor.shutdown()
        self.node.destroy_node()

    def spawn(self, command):
        path = self.folder / f"output{len(self._outputs)}.txt"
        file = self.stack.enter_context(path.open("w"))
        process = processes.running(command, stdout=file, stderr=file)
        process = self.stack.enter_context(process)
        self._outputs[process] = path
        return process

    def start(self, name, *arguments, under="", **parameters):
        """Start sgsa_NAME in the bench's namespace, or in one `under` it."""
        path = self.folder / f"output{len(self._outputs)}.txt"
        path.touch()
        process = ForkedNode(name, self._arguments(name, arguments, under, parameters), path)
        self.stack.callback(process.end)
        self._outputs[process] = path
        return process

    def execute(self, name, *arguments, **parameters):
        """As `start`, but in a new interpreter, for the tests of how a process ends."""
        arguments = self._arguments(name, arguments, "", parameters)
        return self.spawn(processes.node_command(name, *arguments))

    def _arguments(self, name, arguments, under, parameters):
        arguments = [*arguments, "-r", f"__ns:={self.namespace}{under}"]
        if parameters:
            path = self.folder / f"parameters{len(self._outputs)}.yaml"
            processes.write_parameters(path, {f"/**/sgsa_{name}": parameters})
            arguments += ["--params-file", path]
        return arguments

    def output(self, process):
        return self._outputs[process].read_text()

    def until(self, condition, patience=PATIENCE):
        """Spin until the condition holds, and return its value."""
        deadline = time.monotonic() + patience
        while not (result := condition()):
            assert time.monotonic() < deadline, "\n".join(map(self.output, self._outputs))
            self._executor.spin_once(timeout_sec=0.02)
        return result

    def exit_code(self, process):
        self.until(lambda: process.poll() is not None, patience=4 * PATIENCE)
        return process.poll()

    def record(self, topic, msg_type=Float64MultiArray):
        """A list that grows with the topic's messages."""
        messages = []
        self.node.create_subscription(msg_type, topic, lambda m: messages.append(m), 10_000)
        return messages

    def more(self, messages, count):
        """The next `count` messages."""
        first = len(messages)
        self.until(lambda: len(messages) >= first + count)
        return messages[first : first + count]

    def sees(self, commands, expected):
        """Wait until the latest command is `expected`: a twist, or an array's numbers."""
        numbers = _numbers_in(expected) if isinstance(expected, Twist) else list(expected)
        self.until(lambda: commands and _numbers_in(commands[-1]) == pytest.approx(numbers))

    def stream(self, topic, message, qos=10):
        return Stream(self.node, topic, message, qos)

    def status(self, text, name="sgsa_controller", level=None):
        """The next diagnostic status of a node whose message holds `text`, at any `level` given."""
        self._reports.clear()

        def found():
            statuses = (status for report in self._reports for status in report.status)
            ours = (status for status in statuses if status.name == f"{self.namespace}/{name}")
            matching = (status for status in ours if text in status.message)
            return next((status for status in matching if level in (None, status.level)), None)

        return self.until(found)

    def all_clear(self):
        """Wait until the controller has nothing to report."""
        self.until(lambda: self.status("").message == "active")

    def call(self, srv_type, name, **fields):
        client = self.node.create_client(srv_type, name)
        self.until(client.service_is_ready)
        future = client.call_async(srv_type.Request(**fields))
        self.until(future.done)
        return future.result()

    def set(self, name, value, node="sgsa_controller"):
        parameters = [Parameter(name, value=value).to_parameter_msg()]
        return self.call(SetParameters, f"{node}/set_parameters", parameters=parameters).results[0]

    def reactivate(self):
        assert self.transition(Transition(label="deactivate"))
        assert self.transition(Transition(label="activate"))

    def transition(self, transition):
        return self.call(ChangeState, "sgsa_controller/change_state", transition=transition).success


class Stream:
    """Publishes `message` at 100 Hz: a message, a function that gives a list of them, or None."""

    def __init__(self, node, topic, message, qos):
        self.message = message
        self.publisher = node.create_publisher(type(self._messages()[0]), topic, qos)
        node.create_timer(0.01, self._publish)

    def _messages(self):
        return self.message() if callable(self.message) else [self.message]

    def _publish(self):
        for message in self._messages() if self.message else ():
            self.publisher.publish(message)
