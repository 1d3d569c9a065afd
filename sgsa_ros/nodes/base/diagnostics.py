"""A node's findings, on /diagnostics and, when they are new, in its log."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

from sgsa_ros.nodes.messages.localiser import NO_FIRST_POSE, Localiser
from sgsa_ros.nodes.messages.reader import UNUSABLE, Reader

if TYPE_CHECKING:
    from sgsa_ros.nodes.base.runtime import BaseNode

OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR
PERIOD = 0.5  # seconds between reports; a report takes its time from the thread that sends commands
_LATE = 1.5  # periods: a longer gap is nearer to two periods than to one, so an event was missed
_FIGURE = re.compile(r"-?\b\d[\d.]*(e[-+]\d+)?")

Findings = dict[str, tuple[bytes, str]]  # level and text, by kind


class Diagnostics:
    """Publishes one status for a node."""

    def __init__(self, node: BaseNode) -> None:
        self._node = node
        self._publisher = node.advertise(DiagnosticArray, "/diagnostics")
        self._name = node.get_fully_qualified_name()
        self._logged: set[tuple[bytes, str]] = set()

    def report(self, findings: Findings, values: Mapping[str, object], fine: str) -> None:
        """Publish the findings, worst first, or else the text `fine`."""
        self._log(findings, fine)
        ordered = sorted(findings.values(), key=lambda finding: finding[0], reverse=True)
        ordered += [(WARN, text) for text in self._node.defects]  # logged when the policy came
        status = DiagnosticStatus(
            level=ordered[0][0] if ordered else OK,
            name=self._name,
            hardware_id=self._node.policy.problem.name,
            message="; ".join(text for _, text in ordered) or fine,
            values=[KeyValue(key=key, value=_text(value)) for key, value in values.items()],
        )
        message = DiagnosticArray(status=[status])
        message.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(message)

    def _log(self, findings: Findings, fine: str) -> None:
        logger = self._node.get_logger()
        # A finding is new when its words change, and not when only its figures do.
        gists = {(level, _FIGURE.sub("", text)): text for level, text in findings.values()}
        for (level, gist), text in gists.items():
            if (level, gist) in self._logged:
                continue
            if level == ERROR:
                logger.error(text)
            else:
                logger.warning(text)
        if self._logged and not findings and not self._node.defects:
            logger.info(f"{fine}, with nothing more to report")
        self._logged = set(gists)


def _text(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def message_findings(subscription: Any, reader: Reader) -> Findings:
    """What was wrong with a topic's messages since the last report."""
    topic, warnings = subscription.topic_name, reader.take_warnings()
    return {f"{topic} {kind}": (WARN, f"{topic}: {text}") for kind, text in warnings.items()}


def standing_findings(subscription: Any, reader: Reader) -> Findings:
    """The same for a topic that may speak only once: a refusal stands until a good message."""
    findings = message_findings(subscription, reader)
    if reader.refusal:
        text = f"{subscription.topic_name}: refused the last message: {reader.refusal}"
        findings[unusable(subscription)] = WARN, text
    return findings


def localiser_findings(
    node: BaseNode, subscription: Any, localiser: Localiser, now: float
) -> Findings:
    """The same for a localiser, with its doubts, or else with why there is no pose."""
    findings = standing_findings(subscription, localiser)
    if localiser.lacks_pose:
        text = silence(node, subscription, localiser, now)
        text = text if localiser.fault else f"{text}. {NO_FIRST_POSE}"
        findings[unusable(subscription)] = WARN, text
    doubts = localiser.doubts(subscription.topic_name)
    return findings | {kind: (WARN, text) for kind, text in doubts.items()}


def unusable(subscription: Any) -> str:
    """The kind of finding for a refused message. A silence takes its place, and gives the cause."""
    return f"{subscription.topic_name} {UNUSABLE}"


def silence(node: BaseNode, subscription: Any, reader: Reader, now: float) -> str:
    """Say which topic has brought nothing usable, for how long, and why if that is known."""
    topic, age = subscription.topic_name, now - reader.received
    since = "yet" if age == math.inf else f"for {age:.2f} s"
    if reader.fault:
        return f"nothing usable on {topic} {since}: {reader.fault}"
    peers = node.get_publishers_info_by_topic(topic)
    return f"{topic} is silent: no message {since}{other_types(peers, subscription.msg_type)}"


def other_types(peers: list[Any], msg_type: type) -> str:
    """Name the peers' message types that differ from ours, such as Twist for TwistStamped."""
    ours = msg_type.__name__
    theirs = {peer.topic_type.rpartition("/")[2] for peer in peers} - {ours}
    return f" (the other end uses {', '.join(sorted(theirs))}, not {ours})" if theirs else ""


class RateMeter:
    """The rate of an event between two readings, and how often it came late."""

    def __init__(self, period: float = math.inf) -> None:
        self._late = _LATE * period
        self._last = math.nan
        self._count, self._span = 0, 0.0
        self._rate = math.nan
        self.overruns = 0

    def count(self, time: float) -> None:
        gap, self._last = time - self._last, time
        if gap > 0:
            self._count += 1
            self._span += gap
            if gap > self._late:
                self.overruns += 1

    def pause(self) -> None:
        """Leave the gap before the next event out of the count."""
        self._last = self._rate = math.nan

    def rate(self) -> float:
        """Events a second since the last reading that saw one; NaN before that."""
        if self._count:
            self._rate = self._count / self._span
            self._count, self._span = 0, 0.0
        return self._rate
