"""The kernel joined to one policy's law: compiled if there is a C compiler, or else interpreted."""

import ctypes
import functools
import inspect
import math
import os
import shlex
import subprocess
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from sgsa_ros.evaluation.kernel import disturb, generated, run, step, watch
from sgsa_ros.policy.algebra import Algebra
from sgsa_ros.policy.codegen.law import INVALID
from sgsa_ros.policy.codegen.targets import C_TYPES, c_law, python_laws
from sgsa_ros.policy.value import ValueFunction
from sgsa_ros.problem.codegen import define
from sgsa_ros.problem.runtime import functions_of

Call = tuple[Sequence[int], Sequence[np.ndarray]]  # the arguments of the kernel's `run`
_KERNEL = [inspect.getsource(module) for module in (step, watch, disturb, run)]
_FLAGS = ["-std=c99", "-O1", "-ffp-contract=off", "-shared", "-fPIC", "-w"]
_ARRAYS = len(inspect.signature(run.run).parameters) - 3
_ENTRY = f"""
int entry(int budget, int slots, int pieces, double **arrays)
{{
    return run(budget, slots, pieces, {", ".join(f"arrays[{i}]" for i in range(_ARRAYS))});
}}
"""
_TABLES = threading.Lock()  # policies of one shape share a library, and so its pointers to tables


class Engine:
    def __init__(self, value: ValueFunction) -> None:
        algebra = Algebra(value.problem)
        source = generated.source(algebra)
        code, self._tables = c_law(value, algebra, source + _KERNEL)
        head = [f"const {C_TYPES[t.dtype.name]} *{name};" for name, t in self._tables.items()]
        text = "\n".join(["#include <math.h>", *head, code, _ENTRY])
        self._library, self.fault = _build(os.environ.get("CC") or "cc", text)
        self._interpreted = None if self._library else _interpret(value, algebra, source)

    @property
    def compiled(self) -> bool:
        return self._library is not None

    def run(self, calls: Sequence[Call]) -> Iterator[int]:
        """The outcome of each call, whose arrays are filled in. Compiled runs use every core."""
        if self._library is None:
            yield from map(self._in_python, calls)
            return
        with _TABLES, ThreadPoolExecutor(os.cpu_count()) as pool:
            for name, table in self._tables.items():
                ctypes.c_void_p.in_dll(self._library, name).value = table.ctypes.data
            yield from pool.map(self._in_c, calls)

    def _in_c(self, call: Call) -> int:
        assert self._library
        pointers = (ctypes.c_void_p * _ARRAYS)(*(array.ctypes.data for array in call[1]))
        return int(self._library.entry(*call[0], pointers))

    def _in_python(self, call: Call) -> int:
        assert self._interpreted
        lists = [array.tolist() for array in call[1]]
        outcome = self._interpreted(*call[0], *lists)
        for array, values in zip(call[1], lists):
            array[:] = values
        return outcome


@functools.lru_cache(64)
def _build(compiler: str, text: str) -> tuple[ctypes.CDLL | None, str]:
    """The library, or else why there is none."""
    try:
        with tempfile.TemporaryDirectory(prefix="sgsa") as folder:
            source, library = Path(folder) / "run.c", Path(folder) / "run.so"
            source.write_text(text, encoding="ascii")
            command = [*shlex.split(compiler), *_FLAGS, str(source), "-lm", "-o", str(library)]
            subprocess.run(command, check=True, capture_output=True, stdin=subprocess.DEVNULL)
            return ctypes.CDLL(str(library)), ""
    except subprocess.CalledProcessError as error:
        said = error.stderr.decode(errors="replace").strip().partition("\n")[0]
        return None, f"{compiler} failed with exit code {error.returncode}: {said:.200}"
    except (OSError, ValueError) as error:
        return None, str(error)


def _interpret(value: ValueFunction, algebra: Algebra, source: list[str]) -> Callable[..., int]:
    names = define(source, functions_of(math, algebra.program.tables) | {"isfinite": math.isfinite})
    names["control"] = _or_else(python_laws(value)[1], INVALID)
    for name in ("plant", "levels", "target", "offset", "worst"):
        names[name] = _or_else(names[name], 1)
    return define(_KERNEL, names)["run"]


def _or_else(function: Callable[..., int], undefined: int) -> Callable[..., int]:
    """Python raises where C computes a NaN."""

    def guarded(*arguments: Any) -> int:
        try:
            return function(*arguments)
        except (ArithmeticError, ValueError):
            return undefined

    return guarded
