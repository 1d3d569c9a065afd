"""The proof that `verify` reports: that the constraints are feasible, and that the loop keeps them.

With continuous feedback the first is enough. A loop with a rate needs `held_loop.py` as well.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sgsa_ros.evaluation.proof.held_loop import (
    JUMP,
    NO_LIMITS,
    Held,
    Timing,
    prove_held,
    unlimited_inputs,
    without_assumption,
)
from sgsa_ros.evaluation.proof.remedies import Remedies, Remedy
from sgsa_ros.evaluation.proof.scope import Extent, Scope
from sgsa_ros.evaluation.sampling import parameter_ranges
from sgsa_ros.evaluation.settings import ProofSettings
from sgsa_ros.evaluation.simulation.loop import Loop
from sgsa_ros.evaluation.simulation.result import Rollout
from sgsa_ros.policy.proved_loop import ProvedLoop
from sgsa_ros.problem import Problem
from sgsa_ros.problem.feasibility import Feasibility, levels_of, prove_feasible
from sgsa_ros.problem.invariance import SET_WORK
from sgsa_ros.problem.jumps import possible_jumps
from sgsa_ros.problem.parameters.definition import Values
from sgsa_ros.problem.symbolic.branch_and_bound import Budget

PROVED, REFUTED, UNDECIDED = "proved", "refuted", "undecided"
_RIM = 1e-6  # of the domain's widths: enough to close a face on which a barrier lies
_DEFAULTS = ProofSettings()


@dataclass(frozen=True, eq=False)
class Proof:
    """What is known of `problem` under `loop`. Its points are states, and then parameters.

    Attributes
    ----------
    scope : Scope
        Of the whole claim: that of `held` if there is one, and otherwise that of `feasibility`.
    held : Held or None
        None if feedback is continuous, or if the proof had failed already.
    no_guarantee : str
        As the problem's, but for the values of the parameters that were asked about.
    crossing : Rollout or None
        A simulated run that began guaranteed, and crossed a barrier with no noise.
    """

    problem: Problem
    loop: Loop
    extent: Extent
    scope: Scope
    feasibility: Feasibility
    no_guarantee: str
    held: Held | None = None
    remedies: tuple[Remedy, ...] = ()
    crossing: Rollout | None = None

    @property
    def status(self) -> str:
        if self.feasibility.refuted or self.crossing:
            return REFUTED
        if not self.problem.barrier_functions:
            return PROVED
        holds = self.feasibility.proved and (self.held is None or self.held.proved)
        in_doubt = self.no_guarantee or np.any(self.loop.noise)
        return PROVED if holds and not in_doubt else UNDECIDED

    @property
    def counterexamples(self) -> np.ndarray:
        """(N, n + K): where no input meets every constraint, the worst first."""
        found = self.feasibility
        return found.points if found.refuted else self.extent.start.ends.T[:0]

    @property
    def undecided_share(self) -> float | None:
        """Of what was searched. It is all of it, if the doubt lies elsewhere than in a search."""
        if self.status != UNDECIDED:
            return None
        if not self.feasibility.proved:
            return self.feasibility.undecided_share
        return self.held.undecided_share if self.held and not self.held.proved else 1.0

    def with_runs(self, runs: list[Rollout]) -> "Proof":
        """A crossing refutes the claim, even if the run left the domain before it crossed."""
        crossings = (run for run in runs if not run.safe and run.guaranteed)
        deepest = min(crossings, key=lambda run: run.least_h[run.crossed].min(), default=None)
        return self if np.any(self.loop.noise) else replace(self, crossing=deepest)


def prove(
    problem: Problem,
    loop: Loop,
    given: Values = None,
    suspects: np.ndarray | None = None,
    settings: ProofSettings = _DEFAULTS,
    report: Callable[[float], object] = lambda work: None,
) -> Proof:
    """The parameters that are `given` start at those values, and the others anywhere in range.

    `suspects` are points that may be counterexamples. `report` is told of the work as it is done.
    """
    extent, barriers = Extent.of(problem, given), problem.parametric.barrier_functions
    levels = [level for own in levels_of(problem, barriers) for level in own]
    scope = extent.scope(problem, levels, [_RIM])
    proved_sets = any(barrier.tabulated for barrier in barriers) and not problem.no_guarantee
    work = max(settings.feasibility, SET_WORK) if proved_sets else settings.feasibility
    found = _feasibility(problem, extent, scope, suspects, Budget(work, report))
    no_guarantee, values = problem.no_guarantee, extent.values(problem)
    # Reading the file looked for jumps at the parameters' own ranges and defaults only.
    if not no_guarantee and (values != parameter_ranges(problem, None)).any():
        no_guarantee = next(possible_jumps(problem, values), "")
    proof = Proof(problem, loop, extent, scope, found, no_guarantee)
    if proof.no_guarantee or not barriers:
        return proof

    further, beyond = (Budget(w, report) for w in (settings.remedies, settings.beyond_domain))
    if not found.proved:
        remedies = Remedies(problem, extent, further.part(work), work / 4)
        return replace(proof, remedies=tuple(remedies.for_feasibility(found)))
    if loop.rate is None:
        if scope.assumed and prove_feasible(problem, barriers, extent.wide, beyond).proved:
            return replace(proof, scope=extent.everywhere)
        return proof

    timing = Timing(1 / loop.rate, loop.delay)
    held = prove_held(problem, extent, timing, Budget(settings.held_loop, report))
    if held.proved:
        held = without_assumption(problem, extent, timing, held, beyond)
    proof = replace(proof, scope=held.scope, held=held)
    if held.proved or held.cause in (NO_LIMITS, JUMP):
        return proof
    remedies = Remedies(problem, extent, further, settings.held_loop)
    margins = remedies.least_margins(held, timing)
    rate = remedies.least_rate(loop.rate, loop.delay, 0.0, held)
    if loop.delay and not rate:  # the delay is too long at any rate, so it shrinks with the period
        rate = remedies.least_rate(loop.rate, 0.0, loop.delay * loop.rate, held)
    return replace(proof, remedies=tuple(remedy for remedy in (margins, rate) if remedy))


def least_proved_loop(problem: Problem, work: float) -> ProvedLoop | None:
    """The slowest loop that the margins are proved for, within so much `work`, if any is.

    A table is not tried: its proof is slow, and seldom holds. `sgsa verify --rate` tries it.
    """
    barriers = problem.parametric.barrier_functions
    if not barriers or any(barrier.tabulated or not barrier.margin for barrier in barriers):
        return None
    if problem.no_guarantee or unlimited_inputs(problem):
        return None
    extent, budget = Extent.of(problem, None), Budget(work)
    if not prove_feasible(problem, barriers, extent.bounded, budget.part(work / 4)).proved:
        return None
    least = Remedies(problem, extent, budget, work).least_rate(problem.rate, 0.0, 1.0)
    if least is None or least.held is None:
        return None
    return ProvedLoop(least.values["rate"], least.held.on_infeasible)


def _feasibility(
    problem: Problem,
    extent: Extent,
    scope: Scope,
    suspects: np.ndarray | None,
    budget: Budget,
) -> Feasibility:
    """Only a point where a run may start refutes it. A moving parameter may never reach others."""
    barriers, (low, high) = problem.parametric.barrier_functions, extent.start.ends.T
    found = prove_feasible(problem, barriers, scope.region, budget, suspects=suspects)
    if not found.refuted:
        return found
    starts = found.points[((low <= found.points) & (found.points <= high)).all(axis=1)]
    if len(starts):
        return replace(found, points=starts)
    at_start = prove_feasible(problem, barriers, extent.start, budget)
    return at_start if at_start.refuted else replace(found, refuted=False, undecided_share=1.0)
