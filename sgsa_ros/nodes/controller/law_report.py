"""The worst that the control law has met between two reports."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from sgsa_ros.nodes.base.diagnostics import ERROR, WARN, Findings

if TYPE_CHECKING:
    from sgsa_ros.nodes.messages.drives import Values
    from sgsa_ros.policy import Step
    from sgsa_ros.problem import Problem

STOPPING = "sending the stop command"
EVADING = "sending the nearest safe input in place of the stop"
UNGUARANTEED = "the state is outside the guaranteed set: within a margin, or closing in too fast"


class LawReport:
    """Gathers the findings of many steps, so that a fault of a single one is not lost."""

    def __init__(self) -> None:
        self.findings: Findings = {}
        self.unreachable = False  # whether a map has left no way to the goal
        self.waiting_action = STOPPING  # what went out for want of a way to the goal
        self._stepped = False
        self._least_h = math.inf
        self._in_range = True

    def observe(
        self, problem: Problem, step: Step, k: Values | None, waiting: bool, filtering: bool
    ) -> None:
        """Take in one step at the parameters k.

        The domain of V does not matter while the loop is `waiting` for a way to the goal, and its
        parameters' ranges do not while it is `filtering` a nominal command.
        """
        self._stepped = True
        self._least_h = min((self._least_h, *step.clearances))
        if not (step.in_domain or waiting):
            self.findings["domain"] = WARN, "the state is outside the training domain"
        if not step.in_range:
            self._in_range = False
            for p, value in zip(problem.parameters, k or (), strict=True):
                if p.range and not p.range[0] <= value <= p.range[1] and not filtering:
                    text = f"{p.name} = {value:.4g} is outside the range that V was trained for"
                    self.findings[f"range of {p.name}"] = WARN, text
        # The node reports a policy's defects itself, so one is not given again as the cause here.
        if not (step.guaranteed or problem.no_guarantee in problem.defects):
            self.findings["guarantee"] = WARN, problem.no_guarantee or UNGUARANTEED

    def close(self, problem: Problem, arrived: bool) -> tuple[Findings, dict[str, object]]:
        """The findings, and the values for /diagnostics, which are unknown if no step was taken."""
        findings = self.findings
        if self.unreachable:
            text = "the goal is unreachable, since no way to it is wide enough"
            findings["unreachable"] = ERROR, f"{self.waiting_action}: {text}"
        if self._least_h < 0:
            findings["violation"] = ERROR, f"a barrier is violated: h = {self._least_h:.3g}"
        values: dict[str, object] = {
            "least h": self._least_h,
            "feasible": "infeasible" not in findings,
            "in domain": "domain" not in findings,
            "arrived": arrived,
        }
        if problem.parameters:
            values["in range"] = self._in_range
        return findings, values if self._stepped else dict.fromkeys(values, "unknown")
