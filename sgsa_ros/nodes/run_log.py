"""The run log: a CSV file that is readable at every moment of a run. It needs no ROS.

    # sgsa_ros run log 1
    t,x:NAME...,u:NAME...,h:NAME...,cost

Version 2 has p:NAME... after the states, and is written only for a problem with parameters.
The prefixes keep names apart, and keep a spreadsheet from taking one for a formula.
"""

from __future__ import annotations

import csv
import io
import itertools
import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from sgsa_ros.errors import SgsaError

if TYPE_CHECKING:
    from sgsa_ros.problem import Problem

VERSION = 2  # the newest
_SIGNATURE = "# sgsa_ros run log "


def free_path(path: Path) -> Path:
    """`run.csv`, or else the first of `run-2.csv`, `run-3.csv`, ... that does not exist."""
    others = (path.with_name(f"{path.stem}-{n}{path.suffix}") for n in itertools.count(2))
    return next(name for name in itertools.chain([path], others) if not os.path.lexists(name))


class RunLogWriter:
    """Writes a new file at `path`, or beside it if that is taken."""

    def __init__(self, path: str | Path, problem: Problem) -> None:
        try:
            wanted = Path(path).expanduser().absolute()
            if wanted.is_dir():
                raise IsADirectoryError("it is a folder; name a file")
            wanted.parent.mkdir(parents=True, exist_ok=True)
            self._create(wanted)
            self._write([[f"{_SIGNATURE}{2 if problem.parameters else 1}"], _header(problem)])
        except (OSError, RuntimeError) as error:
            raise SgsaError(f"cannot write the run log {path}: {error}") from error

    def append(self, rows: np.ndarray) -> None:
        """Hand the rows to the operating system, where they outlive this process."""
        self._write(rows.tolist())

    def close(self) -> None:
        self._file.close()

    def _create(self, wanted: Path) -> None:
        while True:
            self.path = free_path(wanted)
            try:
                self._file = self.path.open("xb", buffering=0)
                return
            except FileExistsError:  # another monitor took the name just now
                continue

    def _write(self, rows: Iterable[Iterable[object]]) -> None:
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(rows)
        data = text.getvalue().encode()
        while data:
            data = data[self._file.write(data) :]


def _header(problem: Problem) -> list[str]:
    groups = {"x": problem.states, "p": [p.name for p in problem.parameters]}
    groups |= {"u": problem.inputs, "h": [b.name for b in problem.barriers]}
    return ["t", *(f"{kind}:{name}" for kind, names in groups.items() for name in names), "cost"]


@dataclass(frozen=True)
class RunLog:
    """One row for each state. u is held from its row to the next, and is NaN where unknown."""

    states: tuple[str, ...]
    inputs: tuple[str, ...]
    barriers: tuple[str, ...]
    t: np.ndarray  # (T,)
    x: np.ndarray  # (T, n)
    u: np.ndarray  # (T, m)
    h: np.ndarray  # (T, barriers)
    cost: np.ndarray  # (T,), accumulated up to t
    parameters: tuple[str, ...]
    p: np.ndarray  # (T, parameters)


def read_run_log(path: str | Path) -> RunLog:
    """Read a log. A last line that was cut short is left out."""
    try:
        data = Path(path).read_bytes()
        lines = io.StringIO(data[: data.rfind(b"\n") + 1].decode("utf-8-sig"), newline="")
        _check_signature(lines.readline().strip())
        return _parse(list(csv.reader(lines)))
    except (OSError, ValueError, csv.Error) as error:
        raise SgsaError(f"cannot read the run log {path}: {error}") from error


def _check_signature(line: str) -> None:
    if not line.startswith(_SIGNATURE):
        raise ValueError("it is not a run log")
    if (version := line.removeprefix(_SIGNATURE)) not in map(str, range(1, VERSION + 1)):
        raise ValueError(
            f"it has format version {version}, and this sgsa_ros reads up to {VERSION}"
        )


def _parse(rows: list[list[str]]) -> RunLog:
    if not rows or rows[0][:1] != ["t"] or rows[0][-1] != "cost":
        raise ValueError("its header is missing")
    header, *body = rows
    for number, row in enumerate(body, start=1):
        if len(row) != len(header):
            raise ValueError(f"row {number} has {len(row)} values, not {len(header)}")
    table = np.array(body, dtype=float).reshape(len(body), len(header))
    x, u, h, p = ([i for i, name in enumerate(header) if name[:2] == f"{k}:"] for k in "xuhp")
    states, inputs, barriers, names = (
        tuple(header[i][2:] for i in group) for group in (x, u, h, p)
    )
    columns = table[:, 0], table[:, x], table[:, u], table[:, h], table[:, -1]
    return RunLog(states, inputs, barriers, *columns, names, table[:, p])
