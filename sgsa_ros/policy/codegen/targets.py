"""The law of a value function, put together for Python or for C."""

import inspect
import math
from collections.abc import Callable, Sequence

import numpy as np

from sgsa_ros.policy.algebra import Algebra
from sgsa_ros.policy.codegen.law import LawWriter
from sgsa_ros.policy.codegen.translate import PRELUDE, translate
from sgsa_ros.policy.projection import active_set, checked, noise, saturation
from sgsa_ros.policy.value import ValueFunction
from sgsa_ros.problem.symbolic.codegen import define
from sgsa_ros.problem.symbolic.functions import C_FUNCTIONS, functions_of
from sgsa_ros.problem.symbolic.table import C_WEIGHTS

C_TYPES = {"float64": "double", "int32": "int", "int16": "short"}  # by NumPy's name


def python_laws(value: ValueFunction, writer: type[LawWriter] | None = None) -> list[Callable]:
    """Three functions: the law, the law with its report, and the filter. See `LawWriter`.

    Given a subclass as `writer`, the list holds only that class's law, with no report.
    """
    algebra, trained = Algebra(value.problem), value.problem.trained
    *earlier, last = value.bases
    if earlier and (merged := last.absorbing(trained, earlier[-1])):
        earlier, last = earlier[:-1], merged
    point = list(map(str, algebra.y))
    gradients = [basis.python(trained, point, algebra.actuated) for basis in [last, *earlier]]
    sources = [(writer or LawWriter)(algebra, report=False).control("law", gradients)]
    if writer is None:
        sources.append(LawWriter(algebra, report=True).control("law", gradients))
        sources.append(LawWriter(algebra, report=True).filter("law"))
    names = functions_of(math, algebra.program.tables) | {
        "isfinite": math.isfinite,
        "nearest_safe": checked.nearest_safe,
        "drop_noise": noise.drop_noise,
        "saturate": saturation.saturate,
    }
    for gradient in gradients:
        names |= gradient.names | {table.name: table.scalar for table in gradient.lookups}
    # Each is compiled apart, so that a controller's loop gets its turn while a new policy loads.
    # Each is taken out of its own globals, so that no cycle keeps an old policy's tables alive.
    return [define(source, names).pop("law") for source in sources]


def c_law(
    value: ValueFunction, algebra: Algebra, more: Sequence[str]
) -> tuple[str, dict[str, np.ndarray]]:
    """C for `control`, which is the law with its report, and then for the Python source `more`.

    Also returns the constant arrays that the C reads, by name. The caller declares them, and
    includes math.h. Raises `Untranslatable` if `more` is outside the translator's subset.
    """
    point = list(map(str, algebra.y))
    bases = value.bases[::-1] if algebra.actuated else ()
    gradients = [basis.c(value.problem.trained, point, algebra.actuated) for basis in bases]
    control = LawWriter(algebra, report=True).control("control", gradients)
    source = "\n".join([*_projection_source(algebra, control), *control, *more])
    code = translate(source, {"m": len(algebra.u), "k": len(algebra.constraints)})

    lookups = [*algebra.program.tables, *(t for gradient in gradients for t in gradient.lookups)]
    texts = [PRELUDE + C_FUNCTIONS + (C_WEIGHTS if lookups else "")]
    arrays: dict[str, np.ndarray] = {}
    for table in lookups:
        function, values = table.c()
        texts.append(function)
        arrays |= values
    for gradient in gradients:
        texts.append(gradient.functions)
        arrays |= gradient.tables
    return "\n".join([*texts, code]), arrays


def _projection_source(algebra: Algebra, law: list[str]) -> list[str]:
    """The functions of `policy.projection` that the law calls. C warns of any that it does not."""
    parts: list = [active_set, checked] if algebra.constraints else []
    if any("drop_noise(" in line for line in law):
        parts.append(noise.drop_noise)
    if algebra.problem.saturation and algebra.barrier_constraints:
        parts.append(saturation)
    return list(map(inspect.getsource, parts))
