"""A proof in words, and as the figures of `sgsa verify --json`."""

import json
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from sgsa_ros.evaluation.proof.held_loop import (
    CONTAINMENT,
    JUMP,
    MARGIN,
    NO_LIMITS,
    Held,
    unlimited_inputs,
)
from sgsa_ros.evaluation.proof.prove import PROVED, Proof
from sgsa_ros.evaluation.proof.remedies import Remedy
from sgsa_ros.evaluation.proof.scope import Scope, influences
from sgsa_ros.problem import ControlProblem

_ON_INFEASIBLE = {
    "least_violation": "an infeasible step within a margin sends the least violation, as it does "
    "by default",
    "partial_stop": "an infeasible step within a margin sends zero for {inputs}, which the law "
    "does not do itself (set the controller's on_infeasible to partial_stop, or do it in your own "
    "loop)",
}


def figures(proof: Proof) -> dict[str, Any]:
    return {
        "status": proof.status,
        "statement": statement(proof),
        "counterexample": _counterexample(proof),
        "undecided_share": proof.undecided_share,
        "remedies": [
            {"key": remedy.key, "values": _finite(remedy.values), "text": text}
            for remedy, text in zip(proof.remedies, remedies(proof))
        ],
    }


def statement(proof: Proof) -> str:
    """It begins with the status."""
    if not proof.problem.barrier_functions:
        return "Proved: there is no barrier to cross."
    if proof.status == PROVED:
        return f"Proved: {_feasible(proof)}. {_kept(proof)}. {_assumptions(proof)}."
    if proof.feasibility.refuted:
        names = _barriers(proof.problem, proof.feasibility.conflicting)
        text = f"Refuted: at {_point(proof.problem, proof.counterexamples[0])}, which is in the "
        text += f"guaranteed set, no input within the limits meets the constraints of {names}. "
        crossed = ", and a simulated run crossed a barrier" if proof.crossing else ""
        return f"{text}This is confirmed in 50 digits{crossed}."
    if run := proof.crossing:
        names = _barriers(proof.problem, np.flatnonzero(run.crossed))
        start = _point(proof.problem, np.r_[run.x[0], run.k[0]])
        return f"Refuted: a simulated run from {start}, in the guaranteed set, crossed {names}."
    return f"Undecided: {_doubt(proof)}."


def remedies(proof: Proof) -> list[str]:
    """A paragraph for each."""
    return [_remedy(proof, remedy) for remedy in proof.remedies]


def _feasible(proof: Proof) -> str:
    problem, relevant = proof.problem, influences(proof.problem)
    spans = [
        f"{p.name} in [{low:g}, {high:g}]" if low < high else f"{p.name} = {low:g}"
        for p, (low, high) in zip(problem.parameters, proof.extent.values(problem))
        if p.symbol in relevant
    ]
    text = "at every state of the guaranteed set within the domain, "
    text += f"for {_listed(spans)}, " if spans else ""
    text += "against every disturbance, " if problem.disturbances else ""
    return f"{text}some input within the limits meets every barrier's constraint"


def _kept(proof: Proof) -> str:
    loop, run = proof.loop, "a run of the policy or the filter that starts there keeps every h"
    if loop.rate is None:
        return f"So under continuous feedback, {run} at or above its margin"
    return f"With {_timing(loop.rate, loop.delay)}, {run} ≥ 0"


def _timing(rate: float, delay: float) -> str:
    late = f"late by up to {delay:.4g} s" if delay else "no delay"
    return f"each command held at {rate:g} Hz or faster, and {late}"


def _assumptions(proof: Proof) -> str:
    problem, clauses = proof.problem, ["the model is right, and the state is measured exactly"]
    if problem.disturbances:
        clauses.append("each disturbance stays within its bounds")
    if influences(problem).intersection(p.symbol for p in problem.parameters):
        clauses.append("each parameter changes at its rate alone, with no jump")
    if unlimited := unlimited_inputs(problem):
        clauses.append(f"the robot gives whatever is asked of {_listed(unlimited)}")
    if proof.loop.delay:
        clauses.append("the input is within its limits before the first command acts")
    clauses += _further_assumptions(problem, proof.scope, proof.held)
    return "This assumes that " + "; that ".join(clauses)


def _further_assumptions(problem: ControlProblem, scope: Scope, held: Held | None) -> list[str]:
    """Those that depend on how the proof went."""
    names, clauses = [*problem.states, *(p.name for p in problem.parameters)], []
    ends = (
        f"{names[i]} {'≤' if side else '≥'} {scope.region.ends[i, side]:g}"
        for i, side in scope.assumed
    )
    if scope.assumed:
        clauses.append(f"the state does not leave the domain, and so keeps {_listed([*ends])}")
    if scope.far:
        clauses.append("nothing goes a million widths of the domain beyond it")
    if held and held.on_infeasible:
        acting = _listed([problem.inputs[j] for j in problem.acting_inputs])
        clauses.append(_ON_INFEASIBLE[held.on_infeasible].format(inputs=acting))
    return clauses


def _doubt(proof: Proof) -> str:
    problem, found, held = proof.problem, proof.feasibility, proof.held
    if proof.no_guarantee:
        return proof.no_guarantee
    if not found.proved:
        names, near = _barriers(problem, found.unproved), _point(problem, found.points[0])
        share = f"{100 * found.undecided_share:.2g}% of the domain"
        return (
            f"whether the constraints of {names} can be met is left open in {share}, as at {near}"
        )
    text = "the constraints are proved feasible, but "
    if held is None or held.proved:
        return (
            f"{text}no margin covers Gaussian noise, which has no bound. Leave it out for a proof"
        )
    names = _barriers(problem, held.barriers)
    if held.cause == NO_LIMITS:
        inputs = _listed(unlimited_inputs(problem))
        return f"{text}a held command may go any distance. Give input_limits for {inputs}"
    if held.cause == JUMP:
        return f"{text}within a margin a barrier may jump, at an atan2 or a zero denominator"
    if held.cause == MARGIN:
        return f"{text}the margin of {names} is not shown to cover a command that is held and late"
    if held.cause == CONTAINMENT:
        return f"{text}within its margin, the computed set of {names} is not shown to keep h ≥ 0"
    return (
        f"{text}within the margin of {names} a step may be infeasible, with no safe command known"
    )


def _remedy(proof: Proof, remedy: Remedy) -> str:
    if remedy.key == "rate":
        text = f"These margins are proved with {_timing(**remedy.values)}"
    else:
        change = _listed([f"{_yaml(value)} for '{name}'" for name, value in remedy.values.items()])
        result = "this loop is proved" if remedy.held else "the constraints are proved feasible"
        text = f"With {remedy.key} {change}, {result}"
    if remedy.held and (
        more := _further_assumptions(proof.problem, remedy.held.scope, remedy.held)
    ):
        text += ", assuming that " + "; and that ".join(more)
    return f"{text}."


def _counterexample(proof: Proof) -> dict[str, Any] | None:
    problem, n = proof.problem, len(proof.problem.states)
    if proof.feasibility.refuted:
        kind, point = "infeasible", proof.counterexamples[0]
        functions = [*proof.feasibility.conflicting]
    elif run := proof.crossing:
        kind, point = "crossing", np.r_[run.x[0], run.k[0]]
        functions = np.flatnonzero(run.crossed).tolist()
    else:
        return None
    return {
        "kind": kind,
        "state": point[:n].tolist(),
        "parameters": {p.name: value for p, value in zip(problem.parameters, point[n:].tolist())},
        "barriers": _names(problem, functions),
    }


def _names(problem: ControlProblem, functions: Iterable[int]) -> list[str]:
    return list(dict.fromkeys(problem.barrier_functions[i].name for i in functions))


def _barriers(problem: ControlProblem, functions: Iterable[int]) -> str:
    return _listed([f"'{name}'" for name in _names(problem, functions)])


def _point(problem: ControlProblem, z: np.ndarray) -> str:
    names = [*problem.states, *(p.name for p in problem.parameters)]
    return ", ".join(f"{name} = {value:.6g}" for name, value in zip(names, z))


def _listed(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _yaml(value: Any) -> str:
    """As it is written in a problem file."""
    if isinstance(value, list):
        return f"[{', '.join(map(_yaml, value))}]"
    return json.dumps(value) if isinstance(value, str) else f"{value:.10g}"


def _finite(value: Any) -> Any:
    """JSON has no infinity, so None stands for a limit that is missing."""
    if isinstance(value, dict):
        return {key: _finite(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [*map(_finite, value)]
    return None if isinstance(value, float) and math.isinf(value) else value
