"""What every part of the benchmark is given: the chosen problems, their policies, and a verdict."""

import json
import subprocess
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[2]
DATA = ROOT / "test" / "data"
Rows = Iterator[Iterable[object]]
# The child reads its own peak: the one that the kernel reports to us includes ours, from the fork.
_CHILD = """
from sgsa_ros.cli.main import main
code = main()
print(open("/proc/self/status").read())
raise SystemExit(code)
"""


@dataclass
class Bench:
    folder: Path  # for policies and pictures
    problems: Sequence[str] = ()  # none stands for all
    policies: Sequence[Path] = ()  # folders of policies that are trained already
    worlds: Path | None = None  # the folder of public worlds, which are not shipped
    faults: list[str] = field(default_factory=list)
    offered: set[str] = field(default_factory=set)

    def __post_init__(self) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)

    def chosen(self, names: Sequence[str]) -> list[str]:
        """Those of a part's problems that were asked for."""
        self.offered.update(names)
        return [name for name in names if name in self.problems or not self.problems]

    def given(self, name: str) -> Path | None:
        paths = (folder / f"{name}.h5" for folder in self.policies)
        return next((path for path in paths if path.exists()), None)

    def policy(self, name: str) -> Path:
        """The one that was given, or that an earlier part or run left; or else a new one."""
        path = self.given(name) or self.folder / f"{name}.h5"
        if not path.exists() and (spent := train(name, path))["code"]:
            raise RuntimeError(f"{name} did not train:\n{spent['errors']}")
        return path

    def require(self, holds: bool, fault: str) -> None:
        """Unless it holds, the run goes on, and ends with this message and status 1."""
        if not holds:
            self.faults.append(fault)


def problem_file(name: str) -> Path:
    shipped = ROOT / "config" / "problems" / f"{name}.yaml"
    return shipped if shipped.exists() else DATA / f"{name}.yaml"


def optima(name: str) -> list[dict[str, Any]]:
    """The best known cost from each of a problem's reference starts."""
    return json.loads((DATA / f"{name}.optimum.json").read_text())["optimum"]


def command(*arguments: object) -> dict[str, Any]:
    """The whole of one `sgsa` command, in a process of its own, start-up included."""
    begin = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", _CHILD, *map(str, arguments)],
        capture_output=True,
        text=True,
        check=False,
    )
    if "VmHWM:" not in done.stdout:
        raise RuntimeError(f"sgsa {arguments} crashed:\n{done.stderr}")
    kilobytes = int(done.stdout.split("VmHWM:")[1].split()[0])
    figures = {"seconds": time.perf_counter() - begin, "megabytes": kilobytes / 1024}
    ending = {"code": done.returncode, "warned": "warning:" in done.stderr, "errors": done.stderr}
    return figures | ending


def train(name: str, path: Path, *options: str) -> dict[str, Any]:
    return command("train", problem_file(name), "-o", path, *options)
