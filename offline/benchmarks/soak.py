"""Run the three nodes for ten minutes at 500 Hz on the wall clock, and watch their memory.

    python offline/benchmarks/soak.py POLICY.h5 [--seconds S]

Exit 0 if the controller's and the monitor's memory stays flat and every command is finite.
It needs Linux.
"""

import argparse
import math
import os
import sys
import time
from contextlib import ExitStack
from pathlib import Path
from subprocess import Popen

import rclpy
from rclpy.executors import SingleThreadedExecutor
from std_msgs.msg import Float64MultiArray

import sgsa_ros
from sgsa_ros.cli import processes

RATE = 500
READINGS = 10  # the first ends the warm-up
FLAT = 1.0  # MB of growth; one float kept for each command would be eight times that


class Listener:
    """Counts the commands, and those that are not finite."""

    def __init__(self) -> None:
        self.count = self.bad = 0
        node = rclpy.create_node("listener")
        node.create_subscription(Float64MultiArray, "command", self._on_command, 5000)
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(node)

    def listen(self, seconds: float) -> None:
        end = time.monotonic() + seconds
        while time.monotonic() < end:
            self._executor.spin_once(timeout_sec=0.1)

    def _on_command(self, message: Float64MultiArray) -> None:
        self.count += 1
        self.bad += not all(map(math.isfinite, message.data))


def resident_megabytes(name: str, process: Popen) -> float:
    if process.poll() is not None:
        raise SystemExit(f"sgsa_{name} ended with exit code {process.returncode}")
    pages = int(Path(f"/proc/{process.pid}/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGE_SIZE") / 1e6


def soak(policy: str, seconds: float) -> bool:
    noise = float(sgsa_ros.load_policy(policy).problem.space.widths.min()) / 1000
    sections = {"/**": {"policy": policy, "rate": RATE, "noise": noise}}
    readings = []
    with processes.private_graph() as folder, ExitStack() as stack:
        parameters = processes.write_parameters(folder / "soak.yaml", sections)
        rclpy.init(args=[])
        stack.callback(rclpy.try_shutdown)
        listener, nodes = Listener(), {}
        for name in ("monitor", "controller", "plant"):
            command = processes.node_command(name, "--params-file", parameters)
            nodes[name] = stack.enter_context(processes.running(command))
        for _ in range(READINGS):
            listener.listen(seconds / READINGS)
            readings.append({name: resident_megabytes(name, nodes[name]) for name in nodes})
            sizes = ", ".join(f"{name} {size:.2f} MB" for name, size in readings[-1].items())
            print(f"{listener.count} commands; {sizes}", flush=True)
    growth = {
        name: max(reading[name] for reading in readings) - readings[0][name]
        for name in ("controller", "monitor")
    }
    print(f"{listener.count} commands, of which {listener.bad} were not finite")
    print(*(f"the {name} grew by {size:.2f} MB" for name, size in growth.items()), sep="\n")
    return listener.count > 0 and not listener.bad and max(growth.values()) < FLAT


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("policy")
    parser.add_argument("--seconds", type=float, default=600.0)
    args = parser.parse_args()
    return 0 if soak(args.policy, args.seconds) else 1


if __name__ == "__main__":
    sys.exit(main())
