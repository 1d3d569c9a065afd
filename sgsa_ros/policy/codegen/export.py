"""A policy as C99: one source file and one header, needing only libm."""

import re
import warnings
from collections.abc import Iterable
from itertools import starmap
from pathlib import Path

import numpy as np

from sgsa_ros.files import PathLike, describe_size, write_together
from sgsa_ros.policy.algebra import Algebra
from sgsa_ros.policy.codegen import status
from sgsa_ros.policy.codegen.law import LawWriter
from sgsa_ros.policy.codegen.targets import C_TYPES, c_law
from sgsa_ros.policy.policy import Policy
from sgsa_ros.problem import Problem
from sgsa_ros.problem.symbolic.codegen import indent
from sgsa_ros.problem.task import InfiniteHorizon, TargetSet, Task

# Bytes of tables. As text they are three times this, and few embedded targets have the room. The
# finest grid that training picks for itself takes about half of it.
_LARGE_TABLES = 32e6

_HEADER = """\
/* The safe control law for the problem "{title}". Written by `sgsa export`; do not edit.
 *
 * x: {states}
 * u: {inputs}
 * h: {barriers}
 *
 * The functions are reentrant, use no heap, and end within a bounded number of steps.
 * Call them at about {rate:g} Hz, and check your own rate with `sgsa verify --rate`.
 */
#ifndef {NAME}_H
#define {NAME}_H

#ifdef __cplusplus
extern "C" {{
#endif

#define {NAME}_STATES {n}
#define {NAME}_INPUTS {m}
#define {NAME}_BARRIERS {k}

/* A status is 0 or a sum of these. */
#define SGSA_INFEASIBLE {bit.INFEASIBLE} /* no input meets every barrier; u violates them least */
#define SGSA_OUT_OF_DOMAIN {bit.OUT_OF_DOMAIN} /* x is outside the training domain; u pulls back */
#define SGSA_NOT_GUARANTEED {bit.NOT_GUARANTEED} /* x is unsafe, or too fast towards a barrier */
#define SGSA_INVALID {bit.INVALID} /* no answer, as for a NaN: stop the machine by your own means */

/* The optimal safe input u at the state x; returns the status. u is always finite and within its
 * limits: with SGSA_INVALID it is the goal's steady input, and h and active are zero.
 * h gets each barrier's value, and active whether it changed u. Either may be NULL. */
int {name}_step(const double *x, double *u, double *h, int *active);

/* The same, for the safe input nearest to `nominal`, which may be the same array as u. */
int {name}_filter(const double *x, const double *nominal, double *u, double *h, int *active);

/* 1 if x is at the goal, and otherwise 0.
 * {arrival} */
int {name}_arrived(const double *x);
{declarations}
#ifdef __cplusplus
}}
#endif

#endif
"""
_DECLARATIONS = """
/* The functions above use the parameters' defaults. Those below take all of the parameters, or
 * NULL for the defaults. One that is not finite gives SGSA_INVALID.
 * parameters: {parameters}
 * defaults:   {defaults} */
#define {NAME}_PARAMETERS {count}
#define SGSA_OUT_OF_RANGE {bit.OUT_OF_RANGE} /* V was not trained for them; the barriers use them */

int {name}_step_with(const double *x, const double *parameters, double *u, double *h, int *active);
int {name}_filter_with(const double *x, const double *parameters, const double *nominal,
    double *u, double *h, int *active);
int {name}_arrived_with(const double *x, const double *parameters);
"""
_TOP = """\
/* Written by `sgsa export`; do not edit. See {name}.h. */
#include "{name}.h"

#include <float.h>
#include <math.h>

#if defined(__FAST_MATH__) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "Compile without -ffast-math: it removes the checks for NaN and infinity."
#endif
#if DBL_MANT_DIG < 53
#error "This law needs a 64-bit double."
#endif
"""
_ENTRIES = """\
/* The law reads the state, and then any parameters, from one array. */
static inline void join(const double *x, const double *parameters, double *state)
{{
    static const double defaults[{count} + 1] = {{{defaults}}};
    for (int i = 0; i < {n}; i++) {{
        state[i] = x[i];
    }}
    for (int i = 0; i < {count}; i++) {{
        state[{n} + i] = parameters ? parameters[i] : defaults[i];
    }}
}}

static int arrived(const double *x, const double *parameters)
{{
    double state[{n} + {count}];
    join(x, parameters, state);
    return at_goal(state) != 0;
}}

static inline int run(const double *x, const double *parameters, const double *nominal,
                      double *u, double *h, int *active)
{{
    static const double steady[{m}] = {{{steady}}};
    double state[{n} + {count}], input[{m}], values[{k} + 1] = {{0.0}};
    int flags[{k} + 1] = {{0}};
    join(x, parameters, state);
    for (int j = 0; j < {m}; j++) {{
        input[j] = nominal ? nominal[j] : 0.0;
    }}
    const int status =
        nominal ? guard(state, input, values, flags) : control(state, input, values, flags);
    for (int j = 0; j < {m}; j++) {{
        u[j] = status == SGSA_INVALID ? steady[j] : input[j];
    }}
    for (int i = 0; i < {k}; i++) {{
        if (h) {{
            h[i] = status == SGSA_INVALID ? 0.0 : values[i];
        }}
        if (active) {{
            active[i] = status == SGSA_INVALID ? 0 : flags[i];
        }}
    }}
    return status;
}}

int {name}_step(const double *x, double *u, double *h, int *active)
{{
    return run(x, 0, 0, u, h, active);
}}

int {name}_filter(const double *x, const double *nominal, double *u, double *h, int *active)
{{
    return run(x, 0, nominal, u, h, active);
}}

int {name}_arrived(const double *x)
{{
    return arrived(x, 0);
}}
"""
_ENTRIES_WITH = """\
int {name}_step_with(const double *x, const double *parameters, double *u, double *h, int *active)
{{
    return run(x, parameters, 0, u, h, active);
}}

int {name}_filter_with(const double *x, const double *parameters, const double *nominal,
    double *u, double *h, int *active)
{{
    return run(x, parameters, nominal, u, h, active);
}}

int {name}_arrived_with(const double *x, const double *parameters)
{{
    return arrived(x, parameters);
}}
"""


def export(policy: Policy, folder: PathLike) -> list[Path]:
    """Write sgsa_NAME.h and sgsa_NAME.c into `folder`, both or neither, and return their paths.

    Raises `SgsaError` if they cannot be written, and warns if the tables are very large.
    """
    problem, fields = policy.problem, _fields(policy.problem)
    code, tables = _law(policy)
    if (size := sum(table.nbytes for table in tables.values())) > _LARGE_TABLES:
        warnings.warn(  # before the text is made, which takes a while at this size
            f"the C will hold {describe_size(size)} of constant data, in source up to three times "
            "as large, and a compiler may run out of memory on it. Use a smaller or coarser map, "
            "or lower training.cells",
            stacklevel=2,
        )
    parts = [
        _TOP.format(**fields),
        *starmap(_table, tables.items()),
        code,
        _ENTRIES.format(**fields),
    ]
    declarations = ""
    if problem.parameters:
        declarations = _DECLARATIONS.format(**fields)
        parts.append(_ENTRIES_WITH.format(**fields))
    texts = {"h": _HEADER.format(**fields, declarations=declarations), "c": "\n".join(parts)}
    paths = [Path(folder) / f"{_identifier(problem)}.{suffix}" for suffix in texts]
    write_together({path: text.encode("ascii") for path, text in zip(paths, texts.values())})
    return paths


def constant_bytes(policy: Policy) -> int:
    """The size of the tables in the exported C: those of V, the computed sets and the maps."""
    return sum(table.nbytes for table in _law(policy)[1].values())


def _law(policy: Policy) -> tuple[str, dict[str, np.ndarray]]:
    """The C functions `control`, `guard` and `at_goal` that `_ENTRIES` calls, and their tables."""
    algebra = Algebra(policy.problem)
    writer = LawWriter(algebra, report=True)
    return c_law(policy.value_function, algebra, writer.filter("guard") + writer.arrival("at_goal"))


def _table(name: str, values: np.ndarray) -> str:
    """The definition of a flat constant array."""
    texts = list(map(repr, values.ravel().tolist()))
    per_line = 4 if values.dtype == float else 16
    lines = (", ".join(texts[i : i + per_line]) + "," for i in range(0, len(texts), per_line))
    head = f"static const {C_TYPES[values.dtype.name]} {name}[{len(texts)}] = {{"
    return "\n".join([head, *indent(lines), "};\n"])


def _fields(problem: Problem) -> dict[str, object]:
    """What the templates above are filled with."""
    return {
        "name": _identifier(problem),
        "NAME": _identifier(problem).upper(),
        "title": _comment([problem.name]),
        "states": _comment(problem.states),
        "inputs": _comment(problem.inputs),
        "barriers": _comment(barrier.name for barrier in problem.barriers) or "none",
        "n": len(problem.states),
        "m": len(problem.inputs),
        "k": len(problem.barriers),
        "rate": problem.rate,
        "steady": ", ".join(map(repr, problem.steady_input.tolist())),
        "bit": status,
        "arrival": _arrival_note(problem.task),
        "parameters": _comment(p.name for p in problem.parameters),
        "count": len(problem.parameters),
        "defaults": ", ".join(map(repr, problem.defaults.tolist())) or "0.0",
    }


def _arrival_note(task: Task) -> str:
    if isinstance(task, TargetSet):
        return "The task ends there: u stays safe but need not stop the machine, so you must."
    if isinstance(task, InfiniteHorizon):
        return "This task has no end, so it is always 0."
    return "The goal is an equilibrium, and u goes on holding it."


def _identifier(problem: Problem) -> str:
    """The prefix of every C name, and the stem of both files."""
    return "sgsa_" + ("_".join(re.findall("[a-z0-9]+", problem.name.lower()))[:40] or "policy")


def _comment(names: Iterable[str]) -> str:
    """A user's names in ASCII that can neither end a comment nor join two lines."""
    return re.sub(r"[^\w ,.()-]", lambda c: f"<U+{ord(c[0]):04X}>", ", ".join(names), flags=re.A)
