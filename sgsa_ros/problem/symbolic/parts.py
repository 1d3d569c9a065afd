"""The parts of expressions. SymPy's own walks visit a shared part once for each of its uses."""

from collections.abc import Iterable

import sympy as sp


def parts(expressions: Iterable[sp.Basic]) -> set[sp.Basic]:
    """Every distinct subexpression."""
    found, pending = set(), list(expressions)
    while pending:
        if (part := pending.pop()) not in found:
            found.add(part)
            pending += part.args
    return found


def parts_of_type(expressions: Iterable[sp.Basic], kind: type) -> set[sp.Basic]:
    """As SymPy's `atoms`, but a shared part is looked at only once."""
    return {part for part in parts(expressions) if isinstance(part, kind)}


def symbols_in(expressions: Iterable[sp.Basic]) -> set[sp.Symbol]:
    """As SymPy's `free_symbols`, likewise."""
    return parts_of_type(expressions, sp.Symbol)
