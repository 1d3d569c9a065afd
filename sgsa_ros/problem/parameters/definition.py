"""The `parameters` section: named values that are given at run time."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import sympy as sp
from numpy.typing import ArrayLike

from sgsa_ros.errors import SgsaError
from sgsa_ros.problem.parsing import fields
from sgsa_ros.problem.parsing.document import ProblemFileError, suggest
from sgsa_ros.problem.parsing.expression import Scope, read_expression, read_number

WATCHED = 12  # time constants: the shortest simulated run while a parameter moves
Values = Mapping[str, float] | ArrayLike | None  # by name, or all of them in the file's order


@dataclass(frozen=True)
class Parameter:
    name: str
    symbol: sp.Symbol
    default: float
    range: tuple[float, float] | None
    rate: sp.Expr  # its time derivative, in the parameters' symbols


def read_parameters(entries: Mapping[str, Any], scope: Scope) -> tuple[Parameter, ...]:
    """`scope` has a symbol for each of them."""
    parameters = tuple(_parameter(name, entry, scope) for name, entry in entries.items())
    for parameter in parameters:
        if parameter.rate.free_symbols - {other.symbol for other in parameters}:
            cause = "may depend on parameters and on constants only"
            raise ProblemFileError(f"parameters.{parameter.name}.rate", cause)
    return parameters


def time_derivative(expression: sp.Expr, parameters: Sequence[Parameter]) -> sp.Expr:
    """Of an expression in the parameters, as they move at their rates."""
    return sp.Add(*(expression.diff(p.symbol) * p.rate for p in parameters if p.rate != 0))


def values_of(parameters: Sequence[Parameter], given: Any) -> list[float]:
    """A caller's `Values` as one finite number for each parameter."""
    values = {p.name: p.default for p in parameters}
    if given is None:
        return list(values.values())
    if not isinstance(given, Mapping):
        if isinstance(given, str | bytes | set) or _length(given) != len(values):
            wanted = f"a dict, or a list of length {len(values)} ({', '.join(values) or 'none'})"
            raise SgsaError(f"the parameters must be {wanted}, not {given!r:.80}")
        given = dict(zip(values, given))
    for name, value in given.items():
        if name not in values:
            hint = suggest(str(name), values) if values else "; this problem has none"
            raise SgsaError(f"unknown parameter {name!r}{hint}")
        try:
            finite = math.isfinite(value)
        except (TypeError, ValueError, OverflowError):
            finite = False
        if not finite:
            raise SgsaError(f"the parameter {name} must be a finite number, not {value!r:.80}")
        values[name] = float(value)
    return list(values.values())


def _length(values: Any) -> int | None:
    try:
        return len(values)
    except TypeError:
        return None


def _parameter(name: str, value: Any, scope: Scope) -> Parameter:
    key = f"parameters.{name}"
    entry = value if isinstance(value, dict) else {"default": value}
    entry = fields.section(entry, key, ("default", "range", "rate"), ("default",))
    default, ends = read_number(entry["default"], scope, f"{key}.default"), None
    if "range" in entry:
        ends = fields.interval(entry["range"], scope, f"{key}.range", open_ended=False)
        fields.check_within([default], [ends], [name], key, "its default lies outside its range")
    rate = read_expression(entry.get("rate", "0"), scope, f"{key}.rate")
    return Parameter(name, scope[name], default, ends, rate)
