"""The controller's CPU use and p99 period at 1 kHz, beside those of an empty rclpy node.

    python offline/benchmarks/node.py POLICY.h5 [--seconds S]

It needs Linux, and Jazzy or later, whose subscribers are told when each message was sent.
"""

import argparse
import json
import math
import os
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import rclpy
from rclpy.executors import ExternalShutdownException, SingleThreadedExecutor
from rclpy.qos import QoSProfile, ReliabilityPolicy
from std_msgs.msg import Float64MultiArray

import sgsa_ros
from sgsa_ros.cli import processes

if TYPE_CHECKING:  # this file also runs as a script
    from benchmarks.bench import Bench, Rows

RATE = 1000
_SECONDS = 30
_WINDOW = 3.0  # seconds at most; a window's commands all wait in the subscriber's queue
_PATIENCE = 60.0


def rows(bench: "Bench") -> "Rows":
    yield "At 1 kHz", "CPU, of one core", "p99 period", "Rate"
    for problem in bench.chosen(["paper"]):
        result = measure(bench.policy(problem), _SECONDS)
        for name in "controller", "empty":
            r = result[name]
            yield name, f"{r['cpu']:.1%}", f"{r['p99_period'] * 1e3:.3f} ms", f"{r['rate']:.0f} Hz"
        yield "ratio", f"{result['cpu_ratio']:.2f}", f"{result['p99_ratio']:.2f}", ""


def measure(policy_path: str | os.PathLike[str], seconds: float) -> dict[str, Any]:
    """Feed each node states at 1 kHz for `seconds`, taking turns so that both meet the same noise.

    "controller" and "empty" each hold "cpu" (a share of one core), "p99_period" (seconds) and
    "rate" (Hz). "cpu_ratio" and "p99_ratio" are the controller's over the empty node's.
    """
    policy = sgsa_ros.load_policy(policy_path)
    states = [Float64MultiArray(data=x) for x in _trajectory(policy)]
    path = os.fspath(policy_path)
    arguments = ["-p", f"policy:={path}", "-p", f"rate:={RATE}", "--log-level", "fatal"]
    commands = {
        "controller": processes.node_command("controller", *arguments),
        "empty": [sys.executable, __file__, path, "--empty"],
    }
    turns = math.ceil(seconds / _WINDOW)
    windows: dict[str, list[tuple[float, np.ndarray]]] = {name: [] for name in commands}
    with processes.private_graph():
        context = rclpy.Context()
        rclpy.init(args=[], context=context)
        try:
            peer = _Peer(context, states)
            for name, command in [*commands.items()] * turns:
                with processes.running(command) as process:
                    windows[name].append(peer.observe(process.pid, seconds / turns))
        finally:
            context.shutdown()
    ours, empty = _summary(windows["controller"]), _summary(windows["empty"])
    return {
        "controller": ours,
        "empty": empty,
        "cpu_ratio": ours["cpu"] / empty["cpu"],
        "p99_ratio": ours["p99_period"] / empty["p99_period"],
    }


def _trajectory(policy: sgsa_ros.Policy) -> list[list[float]]:
    """One second of the closed loop, so that the barriers are active as often as in use."""
    problem = policy.problem
    states = [(problem.starts if len(problem.starts) else problem.sample(1))[0]]
    for _ in range(RATE):
        states.append(problem.model.advance(states[-1], policy.step(states[-1]).u, 1 / RATE)[0])
    return np.array(states).tolist()


def _summary(windows: list[tuple[float, np.ndarray]]) -> dict[str, float]:
    periods = np.concatenate([periods for _, periods in windows])
    return {
        "cpu": float(np.mean([cpu for cpu, _ in windows])),
        "p99_period": float(np.percentile(periods, 99)),
        "rate": float(1 / periods.mean()),
    }


class _Peer:
    """The robot's side. It reads the commands only after a window, to leave the CPU to the node."""

    def __init__(self, context: rclpy.Context, states: list[Float64MultiArray]) -> None:
        self._states = states
        self._sent: list[float] = []
        node = rclpy.create_node("peer", context=context)
        self._publisher = node.create_publisher(Float64MultiArray, "state", 1)
        node.create_subscription(Float64MultiArray, "command", self._on_command, 5000)
        self._executor = SingleThreadedExecutor(context=context)
        self._executor.add_node(node)

    def observe(self, pid: int, seconds: float) -> tuple[float, np.ndarray]:
        """The process's share of a core, and the times between its commands."""
        launched = time.time()
        heard = self._publisher.get_subscription_count
        while not (self._read(launched, math.inf).size and heard()):
            if time.time() - launched > _PATIENCE:
                raise RuntimeError("the node sent no command")
            self._feed(0.1)
        self._feed(0.5)
        start, used = time.time(), _cpu_seconds(pid)
        self._feed(seconds)
        end, used = time.time(), _cpu_seconds(pid) - used
        return used / (end - start), np.diff(self._read(start, end))

    def _on_command(self, _: Float64MultiArray, info: dict[str, Any]) -> None:
        self._sent.append(info["source_timestamp"] / 1e9)

    def _feed(self, seconds: float) -> None:
        start = time.monotonic()
        for step in range(round(seconds * RATE)):
            self._publisher.publish(self._states[step % len(self._states)])
            time.sleep(max(0.0, start + (step + 1) / RATE - time.monotonic()))

    def _read(self, start: float, end: float) -> np.ndarray:
        """When the queued commands were sent, of those between two times."""
        self._sent.clear()
        now, idle = time.time(), 0
        while idle < 10 and not (self._sent and self._sent[-1] > now):
            count = len(self._sent)
            self._executor.spin_once(timeout_sec=0)
            idle = idle + 1 if len(self._sent) == count else 0
        return np.array([sent for sent in self._sent if start <= sent <= end])


def _cpu_seconds(pid: int) -> float:
    """Over all of its threads, DDS's included."""
    files = Path(f"/proc/{pid}/task").glob("*/schedstat")
    return sum(int(file.read_text().split()[0]) for file in files) / 1e9


def _spin_empty_node(inputs: int) -> None:
    """The controller's subscription, timer and publisher, with nothing between them."""
    rclpy.init()
    node, command = rclpy.create_node("empty"), Float64MultiArray(data=[0.0] * inputs)
    publisher = node.create_publisher(Float64MultiArray, "command", 1)
    qos = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
    node.create_subscription(Float64MultiArray, "state", lambda _: None, qos)
    node.create_timer(1 / RATE, lambda: publisher.publish(command))
    try:
        rclpy.spin(node)
    except (ExternalShutdownException, RuntimeError):
        if rclpy.ok():
            raise


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("policy")
    parser.add_argument("--seconds", type=float, default=15.0, help="for each node (default: 15)")
    parser.add_argument("--empty", action="store_true", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.empty:
        _spin_empty_node(len(sgsa_ros.load_policy(args.policy).problem.inputs))
    else:
        print(json.dumps(measure(args.policy, args.seconds), indent=2))


if __name__ == "__main__":
    main()
