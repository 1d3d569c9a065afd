"""The laser's part in the control loop: its constraints in the law, and what there is to report."""

from __future__ import annotations

import dataclasses
import math
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

from sgsa_ros.errors import SgsaError
from sgsa_ros.nodes.base.diagnostics import ERROR, WARN, Findings
from sgsa_ros.nodes.base.parameters import SCAN
from sgsa_ros.nodes.base.settings import Settings, require_one_each
from sgsa_ros.nodes.laser.constraints import Cause, Laser
from sgsa_ros.nodes.messages.drives import Drive, TwistDrive, Values
from sgsa_ros.nodes.messages.kinematics import commands_velocity
from sgsa_ros.nodes.messages.scans import ScanReader
from sgsa_ros.nodes.messages.states import OdometryReader, StateReader
from sgsa_ros.policy.extra_rows import TOLERANCE, ExtraRows

if TYPE_CHECKING:
    from sgsa_ros.nodes.track import Pose
    from sgsa_ros.policy import Policy

# The scan holds a robot that it has kept, for this long, within this distance and this angle.
# They were chosen, and decide only when a warning is given.
_HELD_SECONDS, _HELD_METRES, _HELD_RADIANS = 2.0, 0.03, 0.2
_HOLDERS = {
    Cause.UNSEEN: "it would move into what the laser cannot see, which only 'allow_unseen' permits",
    Cause.RETURN: "a return is {gap:.2f} m from its edge",
    Cause.REMEMBERED: "a return is {gap:.2f} m from its edge, remembered where the laser is blind; "
    "if it has gone, move or turn the robot so that the laser sees the place",
}


class ScanGuard:
    """Adds the latest scan's constraints to the law of each policy that it has checked."""

    def __init__(self, settings: Settings, state: OdometryReader, drive: TwistDrive) -> None:
        self._laser = Laser(*(settings[field.name] for field in dataclasses.fields(Laser)))
        self._state, self._drive, self._settings = state, drive, settings
        self.scan = ScanReader(self._laser, state.track, settings["scan_timeout"])
        self._laws: WeakKeyDictionary[Policy, ExtraRows] = WeakKeyDictionary()
        self._since: tuple[float, Pose] | None = None  # when and where the scan began to bind
        self._missed = False
        # A nominal command's steering is left alone, unless there is a point ahead to guard.
        steered = not settings["nominal_topic"] and "body_wz" in settings["command_fields"]
        self._lead = settings["look_ahead"] or (settings["robot_radius"] if steered else 0.0)
        self._least_gap, self._holder = math.inf, ""

    def check(self, policy: Policy) -> None:
        """Refuse a problem that a laser does not suit, or generate its law. It may be slow."""
        problem, fields = policy.problem, self._settings["command_fields"]
        low, high = problem.input_limits.T
        if (low > 0).any() or (high < 0).any() or any(self._settings["stop_command"]):
            cause = "zero must be within the 'input_limits', and be the 'stop_command'"
            raise SgsaError(f"'scan_topic' needs a base that can stand still: {cause}")
        if not (self._settings["look_ahead"] or commands_velocity(problem, self._state.fields)):
            cause = f"{', '.join(problem.inputs)} to be the velocities {', '.join(fields)}"
            raise SgsaError(f"'scan_topic' needs {cause}, but the dynamics have an acceleration")
        self._laws[policy] = ExtraRows(policy.value_function)

    def ready(self, now: float) -> bool:
        """Whether the scan is fresh."""
        if self.scan.age(now) <= self._settings["scan_timeout"]:
            return True
        self._missed, self._since = self.scan.view is not None, None
        return False

    def constrain(
        self,
        policy: Policy,
        x: Values,
        k: Values | None,
        wanted: Values | None,
        u: Values,
        feasible: bool,
        now: float,
    ) -> tuple[Values, bool]:
        """The law's answer under the scan, given `u` and `feasible`, its answer without it."""
        view, track, planar = self.scan.view, self._state.track, self._drive.planar()
        pose, course = track.continuous(track.poses[-1]), complex(*planar[:2] @ u)
        assert view is not None
        velocity = complex(*(part if math.isfinite(part) else 0 for part in self._state.twist[:2]))
        # The second disc would keep a base from turning on the spot, to leave a dead end.
        lead = self._lead if course.real > TOLERANCE else 0.0
        constraints = self._laser.constraints(
            view, pose, velocity if planar[2].any() else 0j, lead, course
        )
        self._a = (planar.T @ constraints.a.T).T  # stored by columns, which is the quicker
        self._b = constraints.b
        self._least_gap = min(self._least_gap, constraints.gap)
        if self.meets(u):
            self._since = None
            return u, feasible
        safe, feasible, binding = self._laws[policy].solve(
            [*x, *(k or ())], wanted, self._a, self._b
        )
        if self._is_held(self._state.stamp or now, pose) and binding:
            cause = max(map(view.cause, constraints.points[binding]))
            self._holder = _HOLDERS[cause].format(gap=constraints.gap)
        return safe.tolist(), feasible

    def nearest(
        self, policy: Policy, x: Values, k: Values | None, wanted: Values, u: Values
    ) -> Values:
        """Another input under the constraints of the last `constrain`."""
        if self.meets(u):
            return u
        return self._laws[policy].solve([*x, *(k or ())], wanted, self._a, self._b)[0].tolist()

    def take_missed(self) -> bool:
        """Whether a stale scan has brought the stop since the last call."""
        missed, self._missed = self._missed, False
        return missed

    def report(self, now: float) -> tuple[Findings, dict[str, object]]:
        """The worst since the last report."""
        findings: Findings = {}
        gap, holder, self._least_gap, self._holder = self._least_gap, self._holder, math.inf, ""
        if holder:
            what = "against the nominal command"
            what = what if self._settings["nominal_topic"] else "short of its goal"
            findings["held"] = WARN, f"the scan holds the robot {what}: {holder}"
        if gap < TOLERANCE:
            text = "the laser has a return within 'robot_radius', or too close to measure"
            findings["contact"] = ERROR, text
        return findings, {"scan age": self.scan.age(now), "scan clearance": gap}

    def meets(self, u: Values) -> bool:
        """Whether u meets the constraints of the last `constrain`."""
        return bool((self._a @ u + self._b).min(initial=0.0) >= -TOLERANCE)

    def _is_held(self, time: float, pose: Pose) -> bool:
        began, there = self._since or (math.inf, pose)
        moved = math.dist(pose[:2], there[:2]) > _HELD_METRES
        if time < began or moved or abs(pose[2] - there[2]) > _HELD_RADIANS:
            self._since = began, _ = time, pose
        return time - began >= _HELD_SECONDS


def scan_guard(settings: Settings, state: StateReader, drive: Drive) -> ScanGuard | None:
    """The guard that the parameters ask for, if any."""
    if not settings["scan_topic"]:
        for spec in SCAN:
            if not callable(spec.default) and settings[spec.name] != spec.default:
                raise SgsaError(f"'{spec.name}' needs a 'scan_topic'")
        return None
    if not (isinstance(state, OdometryReader) and isinstance(drive, TwistDrive)):
        raise SgsaError(
            "'scan_topic' needs the state_type odometry and a twist command_type: "
            "its constraints limit a base's velocity, and cannot limit an acceleration or a force"
        )
    if not settings["robot_radius"]:
        raise SgsaError("'scan_topic' needs the 'robot_radius', in metres")
    require_one_each(settings, "scan_mount", ("x", "y", "yaw"))
    if settings["reaction_time"] * settings["rate"] < 1:
        raise SgsaError("'reaction_time' cannot be shorter than one period of 'rate'")
    return ScanGuard(settings, state, drive)
