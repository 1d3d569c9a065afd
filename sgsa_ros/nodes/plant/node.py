"""sgsa_plant: integrates the problem's dynamics under the held command."""

from __future__ import annotations

import math
from time import monotonic

from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Float64, Float64MultiArray

from sgsa_ros.nodes.base.parameters import PLANT
from sgsa_ros.nodes.base.runtime import BaseNode, flush, run
from sgsa_ros.nodes.messages.commands import CommandReader
from sgsa_ros.nodes.messages.labels import Label, fill
from sgsa_ros.nodes.plant.simulation import Simulation

_REPEAT = 0.02  # seconds before a state that is still current is sent again, in case it was lost


class PlantNode(BaseNode):
    """With `use_sim_time` it is the source of /clock, and runs in lock-step with the controller."""

    def __init__(self) -> None:
        super().__init__(PLANT)
        problem, settings = self.policy.problem, self.settings
        self._created = monotonic()
        self._simulation = Simulation(problem, settings, self.sim_time, self._created)
        self._commands = CommandReader("array", problem.inputs)
        self._message = Float64MultiArray()
        self._sent_time = self._sent_at = -math.inf
        self._failed = False
        self._state_out = self.advertise(Float64MultiArray, settings["state_topic"])
        self._clock_out = self.advertise(Clock, "/clock") if self.sim_time else None
        self._command_in = self.listen(
            Float64MultiArray, settings["command_topic"], self._on_command
        )
        self.listen(Float64, "cost", self._on_monitor)
        self.on_values(self._simulation.plant.move)
        self.every(self._simulation.period, self._tick)

    def finish(self) -> None:
        flush(self._state_out)
        self.get_logger().info(f"simulated {self._simulation.plant.t:.4g} s")

    def _on_monitor(self, _: Float64) -> None:
        self._simulation.monitor_is_listening()

    def _on_command(self, message: Float64MultiArray) -> None:
        commands = self._commands
        if commands.read(message, monotonic()):
            self._simulation.command(commands.values, commands.label)
            self._publish()
        else:
            self.get_logger().error(
                f"ignored a command: {commands.fault}", throttle_duration_sec=1.0
            )

    def _tick(self) -> None:
        simulation, topic = self._simulation, self._command_in.topic_name
        was_timed_out = simulation.timed_out
        simulation.tick(monotonic())
        if simulation.timed_out and not was_timed_out:
            self._failed = True
            self.get_logger().error(
                f"command timeout: nothing on {topic} for {self.settings['command_timeout']:g} s, "
                "so the input is cut"
            )
        patience = max(5.0, self.settings["command_timeout"])
        if not simulation.started and monotonic() - self._created > patience:
            self.get_logger().warning(
                f"holding the start: waiting for a command on {topic}, or for the monitor",
                throttle_duration_sec=5.0,
            )
        self._publish()

    def _publish(self) -> None:
        plant, now = self._simulation.plant, monotonic()
        if plant.t == self._sent_time and now - self._sent_at < _REPEAT:
            return
        self._sent_time, self._sent_at = plant.t, now
        if self._clock_out:
            self._clock_out.publish(Clock(clock=Time(nanoseconds=round(plant.t * 1e9)).to_msg()))
        self._state_out.publish(fill(self._message, plant.measured, Label(plant.t)))
        if self._simulation.finished():
            self.exit_code = int(self._failed)


def main() -> int:
    """The executable's entry point."""
    return run(PLANT, PlantNode)
