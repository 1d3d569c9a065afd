"""SymPy expressions become straight-line Python, with common subexpressions shared.

The text holds numbers, whitelisted functions and names of our own (x0, u0, t0, ...) only. It runs
against any library that has those functions: `math`, NumPy or CasADi.
"""

import cmath
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from types import ModuleType
from typing import Any

import numpy as np
import sympy as sp
from sympy.printing.pycode import PythonCodePrinter

from sgsa_ros.problem.parsing.document import ProblemFileError
from sgsa_ros.problem.symbolic.functions import functions_of
from sgsa_ros.problem.symbolic.parts import parts_of_type
from sgsa_ros.problem.symbolic.table import Lookup, Table, tables_in


class Sign(sp.Function):
    """±1, with a zero derivative. SymPy's own `sign` differentiates to a Dirac delta."""

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.S.Zero


class Wrap(sp.Function):
    """An angle, brought into the turn that begins at the second argument."""


class _Printer(PythonCodePrinter):
    """Prints every number as a float, so that the text also means the same in C."""

    def _print(self, expr: Any, **kwargs: Any) -> str:
        if isinstance(expr, sp.Expr) and expr.is_number:
            return repr(_as_float(expr))
        if isinstance(expr, Lookup):
            return f"{expr.table.name}({expr.order}, {', '.join(map(self._print, expr.args))})"
        return super()._print(expr, **kwargs)

    def _print_Pow(self, expr: sp.Pow, rational: bool = False) -> str:
        base = self._print(expr.base)
        if expr.exp.is_Rational and expr.exp < 0:
            return f"(1.0/({self._print(sp.Pow(expr.base, -expr.exp))}))"
        if expr.exp == sp.S.Half:
            return f"sqrt({base})"
        if expr.exp.is_Integer and expr.exp <= 4 and (expr.base.is_Symbol or expr.exp == 2):
            return "(" + "*".join([f"({base})"] * int(expr.exp)) + ")"
        return f"pow({base}, {self._print(expr.exp)})"

    def _print_Sign(self, expr: Sign) -> str:
        return f"copysign(1.0, {self._print(expr.args[0])})"

    def _print_Wrap(self, expr: Wrap) -> str:
        return f"wrap({', '.join(map(self._print, expr.args))})"

    def _print_Magnitude(self, expr: sp.Expr) -> str:
        return f"fabs({self._print(expr.args[0])})"

    def _print_Maximum(self, expr: sp.Expr) -> str:
        return f"maximum({', '.join(map(self._print, expr.args))})"

    def _print_Signum(self, expr: sp.Expr) -> str:
        return f"signum({self._print(expr.args[0])})"

    def _print_cot(self, expr: sp.Expr) -> str:
        return f"(1.0/tan({self._print(expr.args[0])}))"


def _as_float(constant: sp.Expr) -> float:
    number = complex(constant)
    if number.imag or not cmath.isfinite(number):
        raise ProblemFileError("it or a derivative holds a constant that is no finite real number")
    return number.real


def check_constants(expressions: Iterable[sp.Expr]) -> None:
    """Raise `ProblemFileError` now if they hold a number that could not be written as a float."""
    for number in parts_of_type(expressions, sp.Number):
        _as_float(number)


def spell(expression: Any) -> str:
    """One expression as Python text."""
    return _Printer({"fully_qualified_modules": False, "order": "none"})._print(sp.S(expression))


class Program:
    """A growing list of assignments, from which the lines that a result needs are drawn."""

    def __init__(self, prefix: str = "t") -> None:
        self._names = sp.numbered_symbols(prefix)
        self._assignments: dict[sp.Symbol, sp.Expr] = {}

    def let(self, expression: Any) -> sp.Expr:
        """A name for `expression`, unless it is a number or a name already."""
        expression = sp.S(expression)
        if expression.is_Symbol or expression.is_number:
            return expression
        name = next(self._names)
        self._assignments[name] = expression
        return name

    def share(self, groups: Sequence[Iterable[sp.Expr]]) -> list[list[sp.Expr]]:
        """`let` for every entry of every group, computing what they have in common once."""
        lists = [[sp.S(entry) for entry in group] for group in groups]
        common, reduced = sp.cse([entry for group in lists for entry in group], self._names)
        for name, expression in common:
            self._assignments[name] = self._name_bases(expression)
        entries = map(self._name_bases, reduced)
        return [[self.let(next(entries)) for _ in group] for group in lists]

    @property
    def tables(self) -> list[Table]:
        return tables_in(self._assignments.values())

    def _name_bases(self, expression: sp.Expr) -> sp.Expr:
        """A small power is printed as a product, so its base must be computed only once."""
        return expression.replace(
            lambda e: e.is_Pow and e.exp.is_Integer and 2 <= abs(e.exp) <= 4,
            lambda e: self.let(e.base) ** e.exp,
        )

    def lines(self, results: Iterable[sp.Expr], known: set[sp.Symbol]) -> list[str]:
        """The assignments behind `results` that are not yet `known`, which they then join."""
        needed = set().union(*(result.free_symbols for result in results))
        lines = []
        for name, expression in reversed(self._assignments.items()):
            if name in needed and name not in known:
                needed |= expression.free_symbols
                known.add(name)
                lines.append(f"{name} = {spell(expression)}")
        return lines[::-1]


def indent(lines: Iterable[str]) -> list[str]:
    return ["    " + line for line in lines]


def define(lines: Sequence[str], names: Mapping[str, Any]) -> dict[str, Any]:
    """Run generated definitions, with `names` as their globals, and return those globals."""
    namespace = dict(names)
    exec(compile("\n".join(lines), "<generated>", "exec"), namespace)
    return namespace


class Formula:
    """A list of expressions as a function of `arguments`, each a vector of symbols."""

    def __init__(
        self,
        arguments: Sequence[Sequence[sp.Symbol]],
        entries: Iterable[Any],
        program: Program | None = None,
        turns: Mapping[sp.Symbol, float] | None = None,
    ) -> None:
        """The entries may use the names of an existing `program`.

        Each angle in `turns` is first brought into the turn that begins at its value.
        """
        program = program or Program()
        (results,) = program.share([entries])
        body = [f"{name} = v{i}[{j}]" for i, v in enumerate(arguments) for j, name in enumerate(v)]
        body += [f"{name} = wrap({name}, {low!r})" for name, low in (turns or {}).items()]
        body += program.lines(results, set())
        body.append(f"return [{', '.join(map(spell, results))}]")
        parameters = ", ".join(f"v{i}" for i in range(len(arguments)))
        self._lines = [f"def formula({parameters}):", *indent(body)]
        self._tables = program.tables
        self.scalar = self.using(math)
        self._batched = self.using(np)

    def using(self, library: ModuleType) -> Callable[..., list[Any]]:
        """The function on `library`'s own numbers; it returns a list."""
        return define(self._lines, functions_of(library, self._tables))["formula"]

    def __call__(self, *arguments: Any) -> np.ndarray:
        """Arguments of shape (size, ...) give (entries, ...). NaN marks what is undefined."""
        arrays = [np.asarray(argument, float) for argument in arguments]
        values = self.compact(*arrays)
        result = np.empty((len(values), *np.broadcast_shapes(*(a.shape[1:] for a in arrays))))
        for i, value in enumerate(values):
            result[i] = value
        return result

    def compact(self, *arguments: Any) -> list[Any]:
        """The entries unbroadcast: a constant stays a float, and an open grid stays open."""
        with np.errstate(all="ignore"):
            return self._batched(*arguments)
