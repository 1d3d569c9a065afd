"""Whether a problem's constraints give a guarantee at all.

"Where every ψ ≥ 0, feasible steps keep h ≥ margin" rests on four things: that each α is class K,
that no term was left out of a constraint, that no ψ jumps, and that each computed safe set is
proved. Where one of them is in doubt, no state is `guaranteed`.
"""

from collections.abc import Iterator
from dataclasses import replace

from sgsa_ros.problem.invariance import invariance_failure
from sgsa_ros.problem.jumps import possible_jumps
from sgsa_ros.problem.problem import Problem
from sgsa_ros.problem.safe_set import TabulatedSet, stored_proof, stored_set


def with_guarantee_checked(problem: Problem) -> Problem:
    """`problem` with its `no_guarantee`, and the defects, notes and format that go with it."""
    e = problem.equations
    unproved = dict.fromkeys([*e.unproved, *problem.parametric.equations.unproved])
    defects = [defect for barrier in problem.barrier_functions for defect in barrier.defects]
    defects += _faults_of_unchecked_sets(problem)
    if e.trusts_samples:
        cause = "at sampled states, and training took that to hold everywhere, which is not proved"
        defects += [f"{claim} {cause}" for claim in unproved]
    notes = [
        f"barriers.{barrier.name}: its computed safe set could not be proved invariant, so no "
        "state is guaranteed. The law still holds the set as well as it can. For a guarantee, "
        "give an alpha"
        for b, barrier in enumerate(problem.barrier_functions)
        if stored_proof(problem.arrays, b) is False
    ]
    jumps = [f"{jump}. As it stands, no state is guaranteed" for jump in possible_jumps(problem)]
    # An older release would give such a policy other constraints, or a guarantee that it lacks.
    closed_form = any(b.computed and b.gains and not b.tabulated for b in problem.barrier_functions)
    newer = bool(notes or closed_form or ((unproved or jumps) and not e.trusts_samples))
    notes += jumps
    return replace(
        problem,
        defects=(*problem.defects, *defects),
        notes=(*problem.notes, *notes),
        no_guarantee=next(iter([*defects, *notes]), ""),
        format_needed=3 if newer else problem.format_needed,
    )


def _faults_of_unchecked_sets(problem: Problem) -> Iterator[str]:
    """A policy file may hold a set that was only sampled. Its proof is tried as it is read."""
    for b, barrier in enumerate(problem.barrier_functions):
        table = stored_set(problem.arrays, b)
        unchecked = stored_proof(problem.arrays, b) is None
        if isinstance(table, TabulatedSet) and unchecked and invariance_failure(problem, b, table):
            cause = "its computed safe set was only sampled, and cannot be proved invariant"
            yield f"barriers.{barrier.name}: {cause}"
