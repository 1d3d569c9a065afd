"""The `parameters` section: named values that are held at their defaults."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import sympy as sp

from sgsa_ros.problem.reading import fields
from sgsa_ros.problem.reading.document import Refusal
from sgsa_ros.problem.reading.expression import Scope, read_expression, read_number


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
            raise Refusal(f"parameters.{parameter.name}.rate", cause)
    return parameters


def check_at_rest(entries: Mapping[str, Any], held: Scope) -> None:
    """The barrier conditions leave the rates out, which is right only while each is zero."""
    for name, entry in entries.items():
        key = f"parameters.{name}.rate"
        if isinstance(entry, dict) and (rate := read_number(entry.get("rate", "0"), held, key)):
            cause = f"is {rate:g} at the defaults, but a parameter is held at its default"
            raise Refusal(key, f"{cause}; make a moving quantity a state")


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
