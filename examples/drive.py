"""Train a policy, and drive a robot in MuJoCo with the controller and a shipped parameter file.

Exit 0 if, by MuJoCo's own positions, the robot reached its goal clear of every obstacle.
"""

import argparse
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import sgsa_ros
from sgsa_ros.cli import processes
from sgsa_ros.evaluation.plots import plot_run
from sgsa_ros.files import check_writable
from sgsa_ros.nodes.run_log import free_path, read_run_log

HERE = Path(__file__).resolve().parent
PROBLEMS = {"base": HERE / "base_pocket.yaml", "unicycle": "unicycle", "room": "room", "arm": "arm"}


def drive(robot: str, policy: Path, log: Path) -> int:
    """Run on a ROS graph of our own, where no real robot listens to these topics."""
    track = check_writable(log.with_name(f"{robot}_track.csv"))
    changes = {"policy": str(policy), "use_sim_time": True, "log": str(log)}
    changes |= {"timeout": 60.0}  # the simulator waits, so slow is no fault
    own = {"state_timeout": 60.0} | ({"scan_timeout": 60.0} if robot == "room" else {})
    shipped = HERE.parent / "config" / f"{robot}.yaml"
    with processes.private_graph() as scratch, ExitStack() as stack:
        ours = processes.write_parameters(
            scratch / "changes.yaml", {"/**": changes, "/**/sgsa_controller": own}
        )
        arguments = ["--params-file", shipped, "--params-file", ours]
        commands = (
            processes.node_command("monitor", *arguments),
            processes.node_command("controller", *arguments),
            [sys.executable, str(HERE / "mujoco_robot.py"), robot, str(track)],
        )
        started = [stack.enter_context(processes.running(command)) for command in commands]
        while all(process.poll() is None for process in started):
            time.sleep(0.1)
    return int(any(process.returncode for process in started))


def draw(policy_path: Path, log: Path, path: Path) -> None:
    """The monitor's run log, in the scene of the run's last goal."""
    policy, run = sgsa_ros.load_policy(policy_path), read_run_log(log)
    if policy.problem.parameters:
        policy = sgsa_ros.replan(policy, dict(zip(run.parameters, run.p[-1])))
    plot_run(policy.problem, run.t, run.x, run.u, run.h, run.cost, path)
    print(f"picture: {path}")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("robot", choices=PROBLEMS)
    parser.add_argument("--policy", type=Path, help="a policy file, in place of training one")
    parser.add_argument("-o", "--output", type=Path, default=Path("sgsa_demo"), metavar="DIR")
    args = parser.parse_args()
    policy = args.policy or args.output / f"{args.robot}.h5"
    try:
        if not args.policy:
            sgsa_ros.train(sgsa_ros.load_problem(PROBLEMS[args.robot]), progress=True).save(policy)
        log = free_path(args.output / f"{args.robot}.csv")
        code = drive(args.robot, policy, log)
        if log.exists():
            draw(policy, log, args.output / f"{args.robot}.png")
        return code
    except sgsa_ros.SgsaError as error:
        print(f"error: {error}", file=sys.stderr)
        return error.exit_code
    except KeyboardInterrupt:
        return 130


if __name__ == "__main__":
    sys.exit(main())
