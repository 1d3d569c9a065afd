"""On a map, V is solved again for each new goal or grid, by a process of its own."""

from __future__ import annotations

import contextlib
import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from concurrent import futures
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING, Any

import numpy as np

from sgsa_ros.errors import SgsaError
from sgsa_ros.nodes.messages.grids import GridReader
from sgsa_ros.nodes.shell import diagnostics
from sgsa_ros.nodes.shell.diagnostics import ERROR, WARN, Findings
from sgsa_ros.policy import Policy, load_policy

if TYPE_CHECKING:
    from sgsa_ros.nodes.messages.states import StateReader
    from sgsa_ros.nodes.shell.runtime import Shell
    from sgsa_ros.problem.maps.grid import Grid


class Replanner:
    """Keeps a node's policy in step with its goal and its map.

    As for `PolicySwap`, `check` runs on a thread and may be slow, and `adopt` runs in a callback.
    """

    def __init__(
        self,
        node: Shell,
        state: StateReader,
        check: Callable[[Policy], object],
        adopt: Callable[[Policy], None],
        goals: bool,
    ) -> None:
        """Without `goals`, only a new grid calls for a new policy."""
        self._node, self._check, self._adopt, self._goals = node, check, adopt, goals
        self._reader, self._worker = GridReader(state.is_ours), _Worker()
        self._thread = futures.ThreadPoolExecutor(max_workers=1)
        self._solving: futures.Future[Policy] | None = None
        self._asked: tuple = ()  # the latest policy, parameters and grid
        self._request: tuple = ()  # those that are being solved for
        self._due = self._fault = ""
        self.source = None
        if topic := node.settings["map_topic"]:
            if not node.policy.problem.maps:
                raise SgsaError("'map_topic' needs a problem with a `map` barrier")
            if not node.settings["frame"]:
                raise SgsaError("'map_topic' needs 'frame', so that a map in another is refused")
            self.source = node.listen_latched(
                GridReader.msg_type, topic, lambda message: self._reader.read(message, monotonic())
            )
        if topic or (goals and node.policy.problem.maps and node.policy.problem.parameters):
            self._worker.start()  # its imports take longer than a small map does

    def current(self, policy: Policy, k: list[float]) -> bool:
        """Whether `policy` suits the parameters k and the latest grid. If not, one is solved."""
        problem = policy.problem
        k = [new if p in problem.steering else p.default for p, new in zip(problem.parameters, k)]
        asked = policy, k, self._reader.grid
        if asked != self._asked:
            self._asked, self._due, self._fault = asked, self._change(*asked), ""
        if self._solving and self._solving.done():
            self._finish(self._solving, wanted=self._request == asked)
        elif self._due and not (self._solving or self._fault):
            self._request, self._solving = asked, self._thread.submit(self._solve, *asked)
        return not self._due

    def findings(self, action: str) -> Findings:
        """`action` is what the node does while its policy is not current."""
        findings = diagnostics.message_findings(self.source, self._reader) if self.source else {}
        if self._fault:
            findings["plan"] = (
                ERROR,
                f"{action}: V cannot be solved for the {self._due}: {self._fault}",
            )
        elif self._due:
            findings["plan"] = WARN, f"{action} while V is solved for the {self._due}"
        return findings

    def close(self) -> None:
        self._worker.close()

    def _change(self, policy: Policy, k: Sequence[float], grid: Grid | None) -> str:
        problem = policy.problem
        if grid and not all(barrier.grid.same(grid) for barrier in problem.maps.values()):
            return "new map"
        if not (self._goals and problem.maps and k):
            return ""
        cell = min(barrier.grid.resolution for barrier in problem.maps.values())
        return "" if np.abs(problem.error(problem.goal, k)).max() <= cell / 2 else "new goal"

    def _solve(self, policy: Policy, k: Sequence[float], grid: Grid | None) -> Policy:
        problem, cells = policy.problem, grid and (~grid.free, grid.resolution, grid.origin)
        goal = {p.name: value for p, value in zip(problem.parameters, k) if value != p.default}
        with tempfile.TemporaryDirectory(prefix="sgsa") as folder:
            path = Path(folder) / "policy.h5"
            old = problem.text, problem.name, problem.arrays, policy.method
            self._worker.ask(*old, goal, cells, path)
            new = load_policy(path)
        self._check(new)
        return new

    def _finish(self, solving: futures.Future[Policy], wanted: bool) -> None:
        self._solving = None
        if not wanted:
            return
        try:
            self._adopt(solving.result())
            self._node.get_logger().info(f"solved V for the {self._due}")
        except Exception as error:  # whatever went wrong, the loop goes on, and says so
            self._fault = str(error) or repr(error)


class _Worker:
    """`sgsa_ros.training.worker`, which is started again if it has died."""

    def __init__(self) -> None:
        self._process: subprocess.Popen | None = None

    def start(self) -> subprocess.Popen:
        if self._process is None or self._process.poll() is not None:
            self._process = subprocess.Popen(
                [sys.executable, "-m", "sgsa_ros.training.worker"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
                start_new_session=True,  # the terminal's Ctrl-C is for the node, which ends this
            )
        return self._process

    def ask(self, *request: Any) -> None:
        process = self.start()
        assert process.stdin and process.stdout
        fault = "the process that solves it has died"
        with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
            pickle.dump(request, process.stdin)
            process.stdin.flush()
            fault = pickle.load(process.stdout)
        if fault:
            raise SgsaError(fault)

    def close(self) -> None:
        if self._process:
            self._process.kill()
            self._process.wait()
