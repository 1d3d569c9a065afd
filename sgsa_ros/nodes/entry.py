"""The executables' entry points, which say how to get ROS where there is none."""

import sys
from functools import partial
from importlib import import_module
from importlib.util import find_spec

from sgsa_ros.errors import SgsaError
from sgsa_ros.interrupts import INTERRUPTED, interrupts_deferred

_PACKAGES = ("rclpy", "sensor_msgs", "nav_msgs", "diagnostic_msgs", "visualization_msgs")


def require_ros() -> None:
    if missing := [name for name in _PACKAGES if find_spec(name) is None]:
        raise SgsaError(
            f"the nodes need ROS 2, and cannot find {', '.join(missing)}. Source your ROS 2 "
            "installation. On a machine that has none, install this package with its extra `ros`: "
            'pip install ".[ros]"'
        )


def _main(name: str) -> int:
    try:
        require_ros()
        with interrupts_deferred():
            node = import_module(f"sgsa_ros.nodes.{name}")
    except SgsaError as error:
        print(f"sgsa_{name}: error: {error}", file=sys.stderr)
        return error.exit_code
    except KeyboardInterrupt:
        print(f"sgsa_{name}: interrupted", file=sys.stderr)
        return INTERRUPTED
    return node.main()


controller, plant, monitor = (partial(_main, name) for name in ("controller", "plant", "monitor"))
