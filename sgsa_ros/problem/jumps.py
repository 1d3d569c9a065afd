"""Places where a barrier can jump from safe to unsafe, which no bound on its rate can prevent.

An atan2(y, x) jumps by a whole turn where y = 0 and x < 0. A quotient, or a tan, changes sign
through infinity where its denominator does. Each such place must lie outside the safe set.
"""

from collections.abc import Iterator

import numpy as np
import sympy as sp

from sgsa_ros.problem.problem import Problem
from sgsa_ros.problem.symbolic.branch_and_bound import Region, first_failure
from sgsa_ros.problem.symbolic.calculus import parts

_BOXES = 20_000  # for each proof: a fraction of a second


def possible_jumps(problem: Problem) -> Iterator[str]:
    """A sentence for each barrier that is not proved free of them, within the domain and ranges."""
    barriers = problem.parametric.barriers
    levels = [psi for barrier in barriers for psi in barrier.psi]
    for barrier in barriers:
        suspects = (p for p in parts(barrier.psi) if _may_jump(p))
        for part in sorted(suspects, key=sp.default_sort_key):
            if cause := _jump(problem, part, levels):
                yield f"barriers.{barrier.name}: it may jump within the safe set, where {cause}"
                break


def _may_jump(part: sp.Expr) -> bool:
    return bool(part.free_symbols) if part.func == sp.atan2 else _divisor(part) is not None


def _jump(problem: Problem, part: sp.Expr, levels: list[sp.Expr]) -> str:
    if isinstance(part, sp.atan2):
        y, x = part.args
        sides = ([psi.xreplace({part: angle}) for psi in levels] for angle in (sp.pi, -sp.pi))
        if not all(_never(problem, [y, -y, -x, *side]) for side in sides):
            return "an atan2 passes ±π; write it with sin and cos, or bound the angle on both sides"
    elif (divisor := _divisor(part)) is not None:
        keeps_sign = _always(problem, divisor) or _always(problem, -divisor)
        others = [psi for psi in levels if not psi.has(part)]
        if not (keeps_sign or _never(problem, [divisor, -divisor, *others])):
            return "a denominator or a tan changes sign; multiply through, or narrow the domain"
    return ""


def _divisor(part: sp.Expr) -> sp.Expr | None:
    if part.is_Pow and part.exp.is_Integer and part.exp < 0 and not part.is_number:
        return part.base
    inverses = {sp.tan: sp.cos, sp.cot: sp.sin}
    return inverses[part.func](*part.args) if part.func in inverses and part.free_symbols else None


def _always(problem: Problem, claim: sp.Expr) -> bool:
    """Whether claim ≥ 0 is proved."""
    return first_failure([claim], [], _region(problem, [claim]), _BOXES) is None


def _never(problem: Problem, conditions: list[sp.Expr]) -> bool:
    """Whether it is proved that they are nowhere all non-negative."""
    return not first_failure([sp.S.NegativeOne], conditions, _region(problem, conditions), _BOXES)


def _region(problem: Problem, expressions: list[sp.Expr]) -> Region:
    """The domain and the parameters' ranges, along the axes that the expressions depend on."""
    x = problem.parametric.equations.x
    ends = np.array([*problem.domain, *(p.range or [p.default] * 2 for p in problem.parameters)])
    used = [i for i, z in enumerate(x) if sp.Tuple(*expressions).has(z)]
    core = ends + (ends[:, :1] == ends[:, 1:]) * [-1, 1]  # a parameter with no range has no width
    return Region([x[i] for i in used], ends[used], core[used])
