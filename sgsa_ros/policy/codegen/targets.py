"""The law of a value function, put together for Python or for C."""

import inspect
import math
from collections.abc import Callable, Sequence

import numpy as np

from sgsa_ros.policy.algebra import Algebra
from sgsa_ros.policy.codegen import refinement, solver, tanh_solver
from sgsa_ros.policy.codegen.law import LawWriter
from sgsa_ros.policy.codegen.translate import PRELUDE, translate
from sgsa_ros.policy.value import ValueFunction
from sgsa_ros.problem.symbolic.codegen import define
from sgsa_ros.problem.symbolic.functions import C_FUNCTIONS, functions_of
from sgsa_ros.problem.symbolic.table import C_WEIGHTS

C_TYPES = {"float64": "double", "int32": "int", "int16": "short"}


def python_laws(value: ValueFunction, writer: type[LawWriter] | None = None) -> list[Callable]:
    """The bare law, the law with its report, and the filter; or else `writer`'s bare law alone.

    Each is compiled apart, so that a controller's loop gets its turn while a new policy loads, and
    is taken out of its own globals, so that no cycle keeps an old policy's tables alive.
    """
    algebra, (*earlier, last) = Algebra(value.problem), value.bases
    if earlier and (merged := last.absorbing(value.problem.trained, earlier[-1])):
        earlier, last = earlier[:-1], merged
    point = list(map(str, algebra.y))
    gradients = [b.python(value.problem.trained, point, algebra.actuated) for b in [last, *earlier]]
    sources = [(writer or LawWriter)(algebra, report=False).control("law", gradients)]
    if writer is None:
        sources.append(LawWriter(algebra, report=True).control("law", gradients))
        sources.append(LawWriter(algebra, report=True).filter("law"))
    names = functions_of(math, algebra.program.tables)
    names |= {"isfinite": math.isfinite, "nearest_safe": refinement.nearest_safe}
    names["saturate"] = tanh_solver.saturate
    for gradient in gradients:
        names |= gradient.names
    return [define(source, names).pop("law") for source in sources]


def c_law(
    value: ValueFunction, algebra: Algebra, more: Sequence[str]
) -> tuple[str, dict[str, np.ndarray]]:
    """C for `control`, the law with its report, and then for the Python source `more`.

    The caller declares the tables.
    """
    point, bases = list(map(str, algebra.y)), value.bases[::-1] if algebra.actuated else ()
    gradients = [basis.c(value.problem.trained, point, algebra.actuated) for basis in bases]
    lines = list(map(inspect.getsource, (solver, refinement))) if algebra.rows else []
    if value.problem.curves and algebra.h:
        lines.append(inspect.getsource(tanh_solver))
    lines += [*LawWriter(algebra, report=True).control("control", gradients), *more]
    code = translate("\n".join(lines), {"m": len(algebra.u), "k": len(algebra.rows)})
    pieces = [table.c() for table in algebra.program.tables]
    head = PRELUDE + C_FUNCTIONS + C_WEIGHTS
    pieces += [(gradient.functions, gradient.tables) for gradient in gradients]
    tables = {name: table for _, arrays in pieces for name, table in arrays.items()}
    return "\n".join([head, *(text for text, _ in pieces), code]), tables
