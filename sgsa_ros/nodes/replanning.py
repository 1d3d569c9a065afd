"""On a map, V is solved again for each new goal or grid, by a process of its own."""

from __future__ import annotations

import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from concurrent import futures
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sgsa_ros.errors import SgsaError
from sgsa_ros.nodes.base import diagnostics
from sgsa_ros.nodes.base.diagnostics import ERROR, WARN, Findings
from sgsa_ros.nodes.messages.grids import GridReader
from sgsa_ros.policy import Policy, load_policy
from sgsa_ros.problem.maps.grid import Occupancy, turn_warning

if TYPE_CHECKING:
    from sgsa_ros.nodes.base.runtime import BaseNode
    from sgsa_ros.nodes.messages.states import StateReader
    from sgsa_ros.problem import Problem

_RETRY = 2.0  # seconds between attempts at what has failed, so that they do not occupy a core


class _Request(NamedTuple):
    """The policy in use, and the parameters and the map that it should be for."""

    policy: Policy
    k: list[float]
    occupancy: Occupancy | None

    def resembles(self, other: _Request) -> bool:
        """Whether the two differ by no more than the goal's jitter."""
        problem = self.policy.problem
        same = self.policy is other.policy and self.occupancy is other.occupancy
        return same and _is_goal(problem, problem.goal_at(other.k), self.k)


class Replanner:
    """Keeps a node's policy in step with its goal and its map.

    As for `PolicySwap`, `check` runs on a thread and may be slow, and `adopt` runs in a callback.
    """

    def __init__(
        self,
        node: BaseNode,
        state: StateReader,
        check: Callable[[Policy], object],
        adopt: Callable[[Policy], None],
        goals: bool,
    ) -> None:
        """Without `goals`, only a new grid calls for a new policy."""
        self._node, self._check, self._adopt, self._goals = node, check, adopt, goals
        self._reader = GridReader(
            state.is_ours,
            node.settings["free_threshold"],
            lambda: node.policy.problem.maps.values(),
        )
        self._worker = _Worker()
        self._thread = futures.ThreadPoolExecutor(max_workers=1)
        self._solving: futures.Future[Policy] | None = None
        self._latest: _Request | None = None
        self._attempt: _Request | None = None  # what is being solved for, or was last
        self._due = self._fault = ""  # what calls for a new policy, and why there is none
        self._hopeless = False  # whether the very same attempt would fail again
        self._retry_at = 0.0
        self.source = None
        if topic := node.settings["map_topic"]:
            if not node.policy.problem.maps:
                raise SgsaError("'map_topic' needs a problem with a `map` barrier")
            if not node.settings["frame"]:
                raise SgsaError("'map_topic' needs 'frame', so that a map in another is refused")
            self.source = node.listen_latched(self._reader, topic)
        if topic or (goals and node.policy.problem.maps and node.policy.problem.parameters):
            self._worker.start()  # its imports take longer than a small map does

    def current(self, policy: Policy, k: list[float]) -> bool:
        """Whether `policy` suits the parameters k and the latest grid. If not, one is solved."""
        problem = policy.problem
        k = [new if p in problem.steering else p.default for p, new in zip(problem.parameters, k)]
        latest = _Request(policy, k, self._reader.occupancy)
        if latest != self._latest:
            self._latest, self._due = latest, self._change(latest)
            if not (self._due and self._attempt and latest.resembles(self._attempt)):
                self._fault = ""
        if self._solving and self._solving.done():
            self._finish(self._solving, latest)
        elif self._due and not self._solving and self._may_try(latest):
            self._attempt, self._solving = latest, self._thread.submit(self._solve, latest)
        return not self._due

    def findings(self, action: str) -> Findings:
        """`action` is what the node does while its policy is not current."""
        findings = diagnostics.standing_findings(self.source, self._reader) if self.source else {}
        if self._node.settings["pose_topic"]:
            maps, new = self._node.policy.problem.maps.values(), self._reader.occupancy
            for origin in [new.origin] if new else [barrier.grid.origin for barrier in maps]:
                if text := turn_warning(origin[2]):
                    findings["turned map"] = WARN, text
        if self._fault:
            text = f"{action}: V cannot be solved for the {self._due}: {self._fault}"
            findings["plan"] = ERROR, text
        elif self._due:
            findings["plan"] = WARN, f"{action} while V is solved for the {self._due}"
        return findings

    def close(self) -> None:
        self._worker.close()

    def _change(self, request: _Request) -> str:
        """What the request's policy is not solved for; or the empty string."""
        problem, new = request.policy.problem, request.occupancy
        if new and not all(b.grid.same(new.grid(b.unknown_is_free)) for b in problem.maps.values()):
            return "new map"
        if not (self._goals and problem.maps and request.k):
            return ""
        return "" if _is_goal(problem, problem.goal, request.k) else "new goal"

    def _may_try(self, latest: _Request) -> bool:
        if not self._fault:
            return True
        return monotonic() >= self._retry_at and not (self._hopeless and latest == self._attempt)

    def _solve(self, request: _Request) -> Policy:
        policy, k, grid = request
        problem, cells = policy.problem, grid and (grid.cells, grid.resolution, grid.origin)
        goal = {p.name: value for p, value in zip(problem.parameters, k) if value != p.default}
        with tempfile.TemporaryDirectory(prefix="sgsa") as folder:
            path = Path(folder) / "policy.h5"
            old = problem.text, problem.name, problem.arrays, policy.method
            self._worker.ask(*old, goal, cells, path)
            new = load_policy(path)
        self._check(new)
        return new

    def _finish(self, solving: futures.Future[Policy], latest: _Request) -> None:
        """Adopt the solution even if the goal or the map has changed meanwhile.

        The next call of `current` judges it. Were it thrown away, a goal that changes a little
        during every solution would never get one.
        """
        attempt, self._solving = self._attempt, None
        if not (self._due and attempt and attempt.policy is latest.policy):
            return
        try:
            self._adopt(solving.result())
            self._fault = ""
            self._node.get_logger().info(f"solved V for the {self._due}")
        except Exception as error:  # whatever went wrong, the loop goes on, and says so
            if latest.resembles(attempt):
                self._fault, self._retry_at = str(error) or repr(error), monotonic() + _RETRY
                self._hopeless = isinstance(error, _Unsolvable)


def _is_goal(problem: Problem, point: np.ndarray, k: Sequence[float]) -> bool:
    """Whether the goal at the parameters k is that point, to the half cell that V resolves."""
    cell = min(barrier.grid.resolution for barrier in problem.maps.values())
    return bool(np.abs(problem.error(point, k)).max() <= cell / 2)


class _Unsolvable(SgsaError):
    """The solver has refused this goal or this map, and would do so again."""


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
        try:
            pickle.dump(request, process.stdin)
            process.stdin.flush()
            refusal = pickle.load(process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            raise SgsaError("the process that solves it has died") from None
        if refusal:
            raise _Unsolvable(refusal)

    def close(self) -> None:
        if self._process:
            self._process.kill()
            self._process.wait()
