"""Our nodes as child processes, on a ROS graph of their own, and none left behind."""

from __future__ import annotations

import ctypes
import os
import signal
import socket
import subprocess
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import yaml

import sgsa_ros
from sgsa_ros.errors import SgsaError

_GRACE = 15.0  # seconds between asking a process to end and killing it
_PR_SET_PDEATHSIG = 1
_USER_SETTINGS = (
    "ROS_STATIC_PEERS",
    "ROS_DISCOVERY_SERVER",
    "ROS_LOCALHOST_ONLY",
    "RMW_FASTRTPS_USE_QOS_FROM_XML",
    "FASTRTPS_DEFAULT_PROFILES_FILE",
    "FASTDDS_DEFAULT_PROFILES_FILE",
    "FASTDDS_BUILTIN_TRANSPORTS",
    "FASTDDS_ENVIRONMENT_FILE",
    "ROS2_EASY_MODE",
    "CYCLONEDDS_URI",
    "RCL_ASSERT_RMW_ID_MATCHES",
)
# These need no router, and keep to this machine when ROS tells them to.
_MIDDLEWARES = ("rmw_fastrtps_cpp", "rmw_cyclonedds_cpp")
# A killed process can leave one of Fast DDS's ports in /dev/shm jammed, and whoever gets that port
# next goes deaf. ROS always adds that transport on localhost, so we listen on a UDP address only.
# A node that misses its peers as it starts waits for their next announcement, which is every 3 s by
# default. We announce every 0.2 s.
_UDP_ONLY = """<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <participant profile_name="udp_only" is_default_profile="true">
    <rtps>
      <builtin>
        <discovery_config>
          <leaseAnnouncement><sec>0</sec><nanosec>200000000</nanosec></leaseAnnouncement>
        </discovery_config>
      </builtin>
      <defaultUnicastLocatorList>
        <locator><udpv4><address>127.0.0.1</address></udpv4></locator>
      </defaultUnicastLocatorList>
    </rtps>
  </participant>
</profiles>
"""


@contextmanager
def private_graph() -> Iterator[Path]:
    """Keep the ROS traffic of this process and its children on this machine, in an unused domain.

    A demo's commands must never reach a robot that listens in the user's own domain. Gives a
    scratch folder, which also takes ROS's logs.
    """
    outer = dict(os.environ)
    with socket.socket(type=socket.SOCK_DGRAM) as claim, TemporaryDirectory() as folder:
        profile = Path(folder, "udp_only.xml")
        profile.write_text(_UDP_ONLY)
        try:
            os.environ.update(
                ROS_DOMAIN_ID=str(_claim_domain(claim)),
                ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST",
                ROS_LOG_DIR=folder,
                RMW_IMPLEMENTATION=_middleware(),
                SKIP_DEFAULT_XML_FILE="1",  # Fast DDS would read profiles in the working folder
            )
            for name in _USER_SETTINGS:
                os.environ.pop(name, None)
            os.environ[_profile_variable()] = str(profile)
            if os.environ.get("ROS_DISTRO") == "humble":
                os.environ["ROS_LOCALHOST_ONLY"] = "1"
            yield Path(folder)
        finally:
            os.environ.clear()
            os.environ.update(outer)


def _middleware() -> str:
    """The user's middleware if we can confine it, or else one that is installed and that we can."""
    prefixes = filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep))
    index = "share/ament_index/resource_index/rmw_typesupport/*"
    installed = {entry.name for prefix in prefixes for entry in Path(prefix).glob(index)}
    installed.discard("rmw_implementation")
    if not installed:  # ROS's wheels have no index, and only Fast DDS
        return _MIDDLEWARES[0]
    for name in (os.environ.get("RMW_IMPLEMENTATION", ""), *_MIDDLEWARES):
        if name in _MIDDLEWARES and name in installed:
            return name
    raise SgsaError(
        f"cannot keep this run's commands on this machine with {', '.join(sorted(installed))}: "
        f"install {' or '.join(_MIDDLEWARES)}"
    )


def _profile_variable() -> str:
    """Kilted, whose rclpy is 9, renamed the variable, and warns of the old name."""
    renamed = any(int(d.version.split(".")[0]) >= 9 for d in metadata.distributions(name="rclpy"))
    return f"{'FASTDDS' if renamed else 'FASTRTPS'}_DEFAULT_PROFILES_FILE"


def _claim_domain(claim: socket.socket) -> int:
    """Domain d owns the 250 UDP ports from 7400 + 250 d. We hold one that DDS leaves unused."""
    for domain in range(101, 0, -1):
        base = 7400 + 250 * domain
        if str(domain) == os.environ.get("ROS_DOMAIN_ID"):
            continue
        try:
            for port in (base, base + 10, base + 12):  # multicast, and the first two participants
                with socket.socket(type=socket.SOCK_DGRAM) as probe:
                    probe.bind(("127.0.0.1", port))
            claim.bind(("127.0.0.1", base + 9))
            return domain
        except OSError:
            continue
    raise SgsaError("found no free ROS domain on this machine")


class _Quoting(yaml.SafeDumper):
    """To ROS a bare y or n is a boolean, which PyYAML does not know."""

    def represent_scalar(self, tag: str, value: Any, style: str | None = None) -> yaml.ScalarNode:
        return super().represent_scalar(tag, value, "'" if value in [*"yYnN"] else style)


def write_parameters(path: Path, sections: Mapping[str, Mapping[str, Any]]) -> Path:
    """Write a ROS parameter file, with one section for each node name."""
    tree = {name: {"ros__parameters": dict(values)} for name, values in sections.items()}
    text = yaml.dump(tree, Dumper=_Quoting, allow_unicode=True, width=10_000)
    path.write_text(text, encoding="utf-8")
    return path


def node_command(name: str, *ros_arguments: object) -> list[str]:
    """The command line of the executable `sgsa_NAME`, wherever this package is installed."""
    module = f"sgsa_ros.nodes.{name}"
    return [sys.executable, "-m", module, "--ros-args", *map(str, ros_arguments)]


@contextmanager
def running(command: Sequence[str], **options: Any) -> Iterator[subprocess.Popen]:
    """A process that has ended by the end of the block, even if this one is killed within it."""
    root = str(Path(sgsa_ros.__file__).parents[1])
    path = os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), root]))
    process = subprocess.Popen(
        command,
        env={**os.environ, "PYTHONPATH": path},
        start_new_session=True,  # Ctrl-C reaches only us, and we end the nodes in order
        preexec_fn=_make_stoppable if sys.platform == "linux" else None,
        **options,
    )
    try:
        yield process
    finally:
        _end(process)


def _end(process: subprocess.Popen) -> None:
    """Ask a process to end, and kill it if it does not, or if we are interrupted."""
    try:
        process.terminate()
        process.wait(_GRACE)
    except subprocess.TimeoutExpired:
        pass
    finally:
        process.kill()
        process.wait()


def _make_stoppable() -> None:
    """The child ends with its parent, and heeds the SIGINT that a background job would ignore."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(signal.SIGTERM))
