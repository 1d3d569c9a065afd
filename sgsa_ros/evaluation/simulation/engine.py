"""The kernel joined to one policy's law: compiled if there is a C compiler, or else interpreted."""

import ctypes
import inspect
import math
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

from sgsa_ros.evaluation.simulation.arguments import Arguments
from sgsa_ros.evaluation.simulation.compiler import BuildError, build
from sgsa_ros.evaluation.simulation.kernel import (
    command,
    disturb,
    fields,
    generated,
    observe,
    rosenbrock,
    run,
    step,
    termination,
    trace,
)
from sgsa_ros.policy.algebra import Algebra
from sgsa_ros.policy.codegen.targets import C_TYPES, c_law, python_laws
from sgsa_ros.policy.ieee import BAD_INPUT, in_ieee_arithmetic
from sgsa_ros.policy.value import ValueFunction
from sgsa_ros.problem.symbolic.codegen import define
from sgsa_ros.problem.symbolic.functions import functions_of

_MODULES = fields, rosenbrock, step, command, disturb, observe, termination, trace, run
_KERNEL = [inspect.getsource(module) for module in _MODULES]
_ARRAYS = len(Arguments._fields)
_ENTRY = f"""
int entry(void **arrays)
{{
    return run({", ".join(f"arrays[{i}]" for i in range(_ARRAYS))});
}}
"""
_TABLES = threading.Lock()  # policies of one shape share a library, and so its pointers to tables


class Engine:
    """`fault` is a sentence on why the runs are not compiled, or "" if they are."""

    def __init__(self, value: ValueFunction) -> None:
        algebra = Algebra(value.problem)
        source = generated.source(algebra)
        code, self._tables = c_law(value, algebra, source + _KERNEL)
        head = [f"const {C_TYPES[t.dtype.name]} *{name};" for name, t in self._tables.items()]
        text = "\n".join(["#include <math.h>", *head, code, _ENTRY])
        self._library: ctypes.CDLL | None = None
        try:
            self._library, self.fault = build(text), ""
        except BuildError as error:
            self.fault = str(error)
        self._interpreted = None if self._library else _interpret(value, algebra, source)

    @property
    def compiled(self) -> bool:
        return self._library is not None

    def run(self, calls: Sequence[Arguments]) -> Iterator[int]:
        """The outcome of each call, whose arrays are filled in. Compiled runs use every core."""
        if self._library is None:
            yield from map(self._in_python, calls)
            return
        with _TABLES, ThreadPoolExecutor(os.cpu_count()) as pool:
            for name, table in self._tables.items():
                ctypes.c_void_p.in_dll(self._library, name).value = table.ctypes.data
            yield from pool.map(self._in_c, calls)

    def _in_c(self, call: Arguments) -> int:
        assert self._library
        pointers = (ctypes.c_void_p * _ARRAYS)(*(array.ctypes.data for array in call))
        return int(self._library.entry(pointers))

    def _in_python(self, call: Arguments) -> int:
        assert self._interpreted
        lists = [array.tolist() for array in call]
        outcome = self._interpreted(*lists)
        for array, values in zip(call, lists):
            array[:] = values
        return outcome


def _interpret(value: ValueFunction, algebra: Algebra, source: list[str]) -> Callable[..., int]:
    names = define(source, functions_of(math, algebra.program.tables) | {"isfinite": math.isfinite})
    names["control"] = python_laws(value)[1]
    for name in ("control", "plant", "levels", "target", "offset", "worst"):
        names[name] = _never_raising(names[name])
    return define(_KERNEL, names)["run"]


def _never_raising(function: Callable[..., int]) -> Callable[..., int]:
    """Where Python raises, C goes on with an infinity or a NaN, and so must we."""

    def guarded(*lists: list) -> int:
        try:
            return function(*lists)
        except BAD_INPUT:
            return in_ieee_arithmetic(function, *lists)

    return guarded
