"""What `sgsa_ros.simulate` and `sgsa_ros.verify` return."""

import copy
import textwrap
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sgsa_ros.errors import SgsaError
from sgsa_ros.evaluation.report import findings
from sgsa_ros.evaluation.report.advice import advice
from sgsa_ros.evaluation.simulation.loop import MOST_TICKS, Loop, amount
from sgsa_ros.evaluation.simulation.rollout import Simulator
from sgsa_ros.evaluation.verify import Verdict
from sgsa_ros.policy import Policy
from sgsa_ros.problem.adversary import check_kind
from sgsa_ros.problem.control_problem import OUTSIDE_START_REGION
from sgsa_ros.problem.parameters.definition import Values, values_of


@dataclass(frozen=True, eq=False)
class Run:
    """One closed-loop run, at up to 2,048 of the integrator's own steps.

    `outcome` is "unsafe" if a barrier was crossed, even between those steps, or "spiked" if an
    unlimited input became absurd. Otherwise it is "arrived", "ended" (its time was up), "stalled",
    "diverged" or "cut off" (its budget of steps ran out).
    """

    t: np.ndarray = field(repr=False)  # (T,)
    x: np.ndarray = field(repr=False)  # (T, n); an angle runs on past its turn, with no jump
    u: np.ndarray = field(repr=False)  # (T, m)
    h: np.ndarray = field(repr=False)  # (T, barriers)
    parameters: np.ndarray = field(repr=False)  # (T, parameters)
    disturbances: np.ndarray = field(repr=False)  # (T, disturbances), each held until the next t
    cost: float  # up to t[-1]; if it arrived at an equilibrium, with the LQR's last stretch
    outcome: str
    feasible: bool  # whether some input met every barrier at every step
    chattered: bool  # so that continuous feedback gave way to held commands

    @classmethod
    def of(
        cls,
        policy: Policy,
        start: ArrayLike,
        loop: Loop,
        duration: float | None,
        given: Values,
        disturbance: str,
    ) -> "Run":
        """The work of `sgsa_ros.simulate`, which describes the arguments and what is raised."""
        policy.step(start, given)  # raises if that is no state of this problem
        if not policy.problem.in_start_region(start):
            warnings.warn(f"this start {OUTSIDE_START_REGION}", stacklevel=3)
        check_kind(policy.problem, disturbance)
        k = values_of(policy.problem.parameters, given)
        if duration is not None:
            duration = amount(duration, "duration, in seconds,", positive=True)
            if duration * (loop.rate or 0) > MOST_TICKS:
                cause = f"a run would take over {MOST_TICKS:,} commands"
                raise SgsaError(f"{cause}; give a shorter duration or a lower rate")
        simulator = Simulator(policy.value_function)
        (run,) = simulator.run(
            start, loop=loop, duration=duration, parameters=k, disturbance=disturbance
        )
        d = run.w * [d.radius for d in run.problem.disturbances]
        d += [d.middle for d in run.problem.disturbances]
        return cls(
            t=run.t,
            x=run.x,
            u=run.u,
            h=run.problem.least_by_barrier(run.h),
            parameters=run.k,
            disturbances=d,
            cost=run.cost,
            outcome=run.result,
            feasible=not run.infeasible,
            chattered=run.chattered,
        )


class Verification:
    """Each key of `sgsa verify --json` is an attribute. It is true if the policy `passed`."""

    def __init__(self, verdict: Verdict) -> None:
        self.verdict = verdict
        self._figures = {**verdict.as_dict(), "advice": advice(verdict), "note": findings.CAVEAT}

    def as_dict(self) -> dict[str, Any]:
        return copy.deepcopy(self._figures)

    def __getattr__(self, name: str) -> Any:
        if name not in vars(self).get("_figures", ()):
            raise AttributeError(f"a Verification has no {name!r}; as_dict() lists what it has")
        return self._figures[name]

    def __dir__(self) -> list[str]:
        return ["as_dict", *self._figures]

    def __bool__(self) -> bool:
        return self.verdict.passed

    def __repr__(self) -> str:
        wrapper = textwrap.TextWrapper(100, initial_indent="- ", subsequent_indent="  ")
        runs = [findings.headline(self.verdict), findings.CAVEAT, *map(wrapper.fill, self.advice)]
        remedies = [wrapper.fill(remedy["text"]) for remedy in self.proof["remedies"]]
        return "\n".join([*runs, "", textwrap.fill(self.proof["statement"], 100), *remedies])
