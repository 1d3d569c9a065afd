"""The shapes of a problem file's values: sections, name lists, ranges and counts."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from sgsa_ros.problem.parsing import syntax
from sgsa_ros.problem.parsing.document import ProblemFileError, fold, suggest
from sgsa_ros.problem.parsing.expression import Scope, read_number

_JOINERS = dict.fromkeys([0x200C, 0x200D])  # unprintable, yet part of words and emoji
_INFINITE = {
    sign + word: -math.inf if sign in ("-", "−") else math.inf
    for sign in ("", "+", "-", "−")
    for word in ("inf", ".inf", "∞")
}


def mapping(value: Any, key: str, most: int | None = None) -> dict[str, Any]:
    """A mapping with any keys; an empty section counts as one."""
    if value in ("", []):
        return {}
    if not isinstance(value, dict):
        raise ProblemFileError(key, "must be a mapping, with one `name: value` to a line")
    if most is not None and len(value) > most:
        raise ProblemFileError(key, f"has {len(value)} entries, past the limit of {most}")
    return value


def section(value: Any, key: str, known: Sequence[str], required: Sequence[str]) -> dict[str, Any]:
    """A mapping whose keys are all `known`, with every `required` one present."""
    entries = mapping(value, key or "the file")
    prefix = f"{key}." if key else ""
    for name in entries:
        if name not in known:
            raise ProblemFileError(prefix + name[:80], "unknown key" + suggest(name, known))
    for name in required:
        if name not in entries:
            raise ProblemFileError(prefix + name, "is missing")
    return entries


def per_name(value: Any, key: str, names: Sequence[str], complete: bool) -> dict[str, Any]:
    """Values by state or input, in the order of `names`: a mapping, or a list in that order."""
    if isinstance(value, list) and value:
        if len(value) != len(names):
            cause = f"has {len(value)} values; it needs one for each of {', '.join(names)}"
            raise ProblemFileError(key, cause)
        return dict(zip(names, value))
    folded = [fold(name) for name in names]
    entries = section(value, key, folded, folded if complete else ())
    return {name: entries[fold(name)] for name in names if fold(name) in entries}


def name_list(value: Any, key: str, most: int) -> tuple[str, ...]:
    names = value.replace(",", " ").split() if isinstance(value, str) else value
    if not isinstance(names, list) or not names:
        raise ProblemFileError(key, "must be a list of names, such as [x, y]")
    if len(names) > most:
        raise ProblemFileError(key, f"has {len(names)} names, past the limit of {most}")
    return tuple(names)


def check_names(groups: dict[str, Sequence[Any]]) -> None:
    """Every entry is an identifier, and none is used twice."""
    owners: dict[str, str] = {}
    for key, names in groups.items():
        for name in names:
            if not isinstance(name, str) or not syntax.is_name(name):
                raise ProblemFileError(
                    key, f"{name!r:.80} is no name: use letters, digits and underscores"
                )
            if fold(name) in owners:
                raise ProblemFileError(
                    key, f"duplicate name: '{name}' is in {owners[fold(name)]} already"
                )
            owners[fold(name)] = key


def interval(value: Any, scope: Scope, key: str, open_ended: bool) -> tuple[float, float]:
    if not isinstance(value, list) or len(value) != 2:
        raise ProblemFileError(key, "must be [low, high]")
    low, high = (
        _INFINITE[end.lower()]
        if open_ended and str(end).lower() in _INFINITE
        else read_number(end, scope, key)
        for end in value
    )
    if not low < high:
        cause = f"the range [{low:g}, {high:g}] is reversed or empty; low must be below high"
        raise ProblemFileError(key, cause)
    return low, high


def count(value: Any, scope: Scope, key: str, least: int, most: int) -> int:
    number = read_number(value, scope, key)
    if not (number.is_integer() and least <= number <= most):
        raise ProblemFileError(key, f"must be a whole number from {least} to the limit of {most}")
    return int(number)


def label(value: Any, key: str) -> str:
    if not isinstance(value, str) or not value or not value.translate(_JOINERS).isprintable():
        raise ProblemFileError(key, "a name must be one line of printable text")
    return value


def check_within(
    values: Iterable[float], ranges: Iterable[Any], names: Iterable[str], key: str, cause: str
) -> None:
    for name, value, (low, high) in zip(names, values, ranges):
        if not low <= value <= high:
            raise ProblemFileError(
                key, f"{cause}: {name} = {value:g} is not in [{low:g}, {high:g}]"
            )
