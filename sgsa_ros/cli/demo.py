"""`sgsa demo`: train, run the three nodes over DDS, then print and plot the result."""

from __future__ import annotations

import argparse
import os
import re
import signal
import subprocess
import time
import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

import sgsa_ros
from sgsa_ros.cli import processes
from sgsa_ros.errors import CoarseGridWarning, DoomedStartsWarning, ResultError
from sgsa_ros.files import check_writable
from sgsa_ros.nodes.entry import require_ros
from sgsa_ros.nodes.run_log import RunLog, free_path, read_run_log

if TYPE_CHECKING:
    from sgsa_ros.problem import Problem

_PATIENCE = 60.0  # seconds without a new row in the log before the run counts as stuck


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "problem",
        nargs="?",
        default="paper",
        metavar="PROBLEM",
        help="a problem file, a shipped name (default: paper), or a trained POLICY.h5",
    )
    parser.add_argument(
        "-o",
        "--output",
        default="sgsa_demo",
        metavar="DIR",
        help="folder for the policy, the run log and the plot (default: sgsa_demo)",
    )


def run(args: argparse.Namespace) -> int:
    """Exit 0 if the simulated robot stayed safe, and arrived if it has a goal; 1 if not."""
    from sgsa_ros.evaluation.plots import plot_run

    require_ros()
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job would ignore it
    policy = sgsa_ros.load_policy(args.problem) if args.problem.endswith(".h5") else None
    problem = policy.problem if policy else sgsa_ros.load_problem(args.problem)
    stem = re.sub(r"[^\w-]+", "_", problem.name)[:100]
    policy_path = check_writable(Path(args.output) / f"{stem}.h5")
    log_path = free_path(policy_path.with_suffix(".csv"))
    if policy:
        policy_path = Path(args.problem).expanduser().resolve()
    else:
        with warnings.catch_warnings():  # the demo runs from one start, and reports on that
            warnings.simplefilter("ignore", DoomedStartsWarning)
            warnings.simplefilter("ignore", CoarseGridWarning)  # it installs no JAX
            policy = sgsa_ros.train(problem, progress=True)
        policy.save(policy_path)
        problem = policy.problem  # with any set that training has computed
    print(f"Running the controller, the plant and the monitor at {problem.rate:g} Hz", flush=True)
    _simulate(policy_path, log_path)
    log, plot_path = read_run_log(log_path), log_path.with_suffix(".png")
    plot_run(problem, log.t, log.x, log.u, log.h, log.cost, plot_path)
    return conclude(problem, log, {"policy": policy_path, "run log": log_path}, plot_path)


def _simulate(policy: Path, log: Path) -> None:
    """In lock-step, waiting changes nothing, so the timeouts only have to catch a hung node."""
    sections: dict[str, dict[str, object]] = {
        "/**": {"policy": str(policy), "use_sim_time": True},
        "sgsa_controller": {"state_timeout": _PATIENCE},
        "sgsa_monitor": {"log": str(log), "timeout": _PATIENCE},
        "sgsa_plant": {"until_settled": True, "monitor_wait": 1e6, "command_timeout": _PATIENCE},
    }
    with processes.private_graph() as folder, ExitStack() as stack:
        parameters = processes.write_parameters(folder / "demo.yaml", sections)
        os.environ.setdefault("RCUTILS_CONSOLE_OUTPUT_FORMAT", "  {name}: {message}")
        nodes = {}
        for name in ("monitor", "controller", "plant"):  # they are ended in the reverse order
            command = processes.node_command(name, "--params-file", parameters)
            nodes[name] = stack.enter_context(processes.running(command))
        _wait_for_plant(nodes, log)
    for name, process in nodes.items():
        if process.returncode:
            raise _died(name, process)


def _wait_for_plant(nodes: dict[str, subprocess.Popen], log: Path) -> None:
    size, grew = 0, time.monotonic()
    while nodes["plant"].poll() != 0:
        for name, process in nodes.items():
            if process.poll() is not None and (name != "plant" or process.returncode):
                raise _died(name, process)
        if log.exists() and log.stat().st_size > size:
            size, grew = log.stat().st_size, time.monotonic()
        if time.monotonic() - grew > _PATIENCE:
            raise ResultError(
                f"the run made no progress for {_PATIENCE:g} s. If it never began, "
                "check that DDS may use the loopback interface."
            )
        time.sleep(0.05)


def _died(name: str, process: subprocess.Popen) -> ResultError:
    return ResultError(f"sgsa_{name} ended early or badly, with exit code {process.returncode}")


def _ending(problem: Problem, log: RunLog) -> tuple[bool, str]:
    """Whether the run ended well, and in what words. With no goal, that is in the domain."""
    if problem.task.has_goal:
        arrived = problem.arrived(log.x[-1], log.p[-1])
        return arrived, "arrived after" if arrived else "DID NOT ARRIVE in"
    x, (low, high) = problem.space.wrap(log.x[-1]), problem.domain.T
    inside = bool(((low <= x) & (x <= high)).all())
    return inside, "with no goal to reach, for" if inside else "OUTSIDE THE DOMAIN after"


def conclude(problem: Problem, log: RunLog, files: dict[str, Path], plot: Path) -> int:
    """Print how the logged run went and where its `files` are, and give the exit code."""
    safe, (done, ending) = bool((log.h >= 0).all()), _ending(problem, log)
    lines = {
        **files,
        "result": f"{'safe' if safe else 'UNSAFE'}, {ending} {log.t[-1]:.3g} s",
        "cost": f"{log.cost[-1]:.6g}{', discounted' if problem.task.discount else ''}",
        "least h": f"{log.h.min():.4g}" if log.barriers else "none: there is no barrier",
        "plot": plot,
    }
    print("", *(f"{name + ':':9}{value}" for name, value in lines.items()), sep="\n")
    return 0 if safe and done else 1
