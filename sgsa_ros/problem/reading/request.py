"""The numbers of a problem file: its domain, goal, limits, starts and training settings."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from sgsa_ros.problem.attenuation import HInfinityDisturbance, read_attenuation
from sgsa_ros.problem.control_problem import BASES, METHODS, Training
from sgsa_ros.problem.parsing import fields, limits
from sgsa_ros.problem.parsing.document import (
    ProblemFileError,
    fold,
    suggest,
)
from sgsa_ros.problem.parsing.expression import Scope, read_number
from sgsa_ros.problem.reading.angles import full_turn
from sgsa_ros.problem.reading.source import Source
from sgsa_ros.problem.symbolic.functions import into_turn


@dataclass(frozen=True)
class Request:
    """What the file asks for, in numbers."""

    domain: np.ndarray
    input_limits: np.ndarray
    angles: tuple[int, ...]
    goal: np.ndarray  # 0 where it is left out
    given: np.ndarray  # whether the file names the state, under `goal` or `tolerance`
    tolerance: np.ndarray  # inf where there is none
    discount: float
    attenuation: HInfinityDisturbance | None

    @property
    def widths(self) -> np.ndarray:
        return self.domain[:, 1] - self.domain[:, 0]

    @property
    def outside(self) -> np.ndarray:
        return (self.goal < self.domain[:, 0]) | (self.goal > self.domain[:, 1])


def read_request(source: Source) -> Request:
    """Raises `ProblemFileError` for a number that is out of place."""
    file, states = source.file, source.states
    angles = _angles(file.get("angles", ""), states)
    written = _numbers(file.get("goal", ""), "goal", states, source.at_defaults, complete=False)
    goal = np.array([written.get(name, 0.0) for name in states])
    domain = _domain(source, angles, goal)
    for i in angles:
        goal[i] = into_turn(goal[i], domain[i, 0])
    sizes = _numbers(
        file.get("tolerance", ""), "tolerance", states, source.symbolic, complete=False
    )
    for name, size in sizes.items():
        if not size > 0:
            raise ProblemFileError(f"tolerance.{name}", "must be a distance above zero")
    for name, value, ends in zip(states, goal, domain):
        if name in written or name in sizes:
            cause = "lies outside the domain" if name in written else "0, its default, is outside"
            fields.check_within([value], [ends], [name], "goal", cause)
    discount = read_number(file.get("discount", "0"), source.symbolic, "discount")
    if discount < 0:
        raise ProblemFileError(
            "discount", "cannot be negative: it is the rate ρ in exp(-ρt), in 1/s"
        )
    ranges = fields.per_name(file.get("input_limits", ""), "input_limits", source.inputs, False)
    input_limits = [
        fields.interval(
            ranges.get(name, ["-inf", "inf"]), source.symbolic, f"input_limits.{name}", True
        )
        for name in source.inputs
    ]
    attenuation = None
    if "attenuation" in file:
        attenuation = read_attenuation(file["attenuation"], source.symbolic, source.disturbances)
    return Request(
        domain=domain,
        input_limits=np.array(input_limits),
        angles=angles,
        goal=goal,
        given=np.array([name in written or name in sizes for name in states]),
        tolerance=np.array([sizes.get(name, math.inf) for name in states]),
        discount=discount,
        attenuation=attenuation,
    )


def _angles(value: Any, states: tuple[str, ...]) -> tuple[int, ...]:
    names = fields.name_list(value, "angles", limits.STATES) if value else ()
    fields.check_names({"angles": names})
    folded = [fold(name) for name in states]
    for name in names:
        if fold(name) not in folded:
            raise ProblemFileError("angles", f"'{name}' is no state{suggest(name, states)}")
    return tuple(sorted(folded.index(fold(name)) for name in names))


def _domain(source: Source, angles: tuple[int, ...], goal: np.ndarray) -> np.ndarray:
    if "domain" not in source.file and not source.maps and len(angles) < len(source.states):
        raise ProblemFileError("domain", "is missing")
    entries = fields.per_name(source.file.get("domain", ""), "domain", source.states, False)
    spans = (zip(barrier.at, barrier.grid.extent) for barrier in source.maps.values())
    mapped, rows = {fold(str(text)): ends for span in spans for text, ends in span}, []
    for i, name in enumerate(source.states):
        key = f"domain.{name}"
        if name in entries:
            ends = fields.interval(entries[name], source.symbolic, key, open_ended=False)
            rows.append(full_turn(*ends, key) if i in angles else ends)
        elif fold(name) in mapped:
            rows.append(tuple(mapped[fold(name)]))
        elif i in angles:
            rows.append((goal[i] - math.pi, goal[i] - math.pi + math.tau))
        else:
            raise ProblemFileError(key, "is missing")
    return np.array(rows)


def _numbers(
    value: Any, key: str, states: tuple[str, ...], scope: Scope, complete: bool
) -> dict[str, float]:
    given = fields.per_name(value, key, states, complete)
    return {name: read_number(text, scope, f"{key}.{name}") for name, text in given.items()}


def read_starts(value: Any, states: tuple[str, ...], scope: Scope) -> np.ndarray:
    if not isinstance(value, list):
        raise ProblemFileError("starts", "must be a list of states, each a list of numbers")
    if value and all(isinstance(entry, str) for entry in value):
        value = [[entry] for entry in value] if len(states) == 1 else [value]
    starts = [_numbers(entry, f"starts[{i}]", states, scope, True) for i, entry in enumerate(value)]
    return np.reshape([list(start.values()) for start in starts], (-1, len(states)))


def read_start_region(source: Source, request: Request) -> np.ndarray | None:
    """(n, 2). A state that is left out spans the domain, and one with a number has that value."""
    entries = fields.per_name(
        source.file.get("start_region", ""), "start_region", source.states, False
    )
    region, scope = request.domain.copy(), source.at_defaults
    for name, value in entries.items():
        i, key = source.states.index(name), f"start_region.{name}"
        if isinstance(value, list):
            region[i] = fields.interval(value, scope, key, open_ended=False)
        else:
            region[i] = read_number(value, scope, key)
        if i in request.angles:  # it may straddle the seam, and more than a turn is a turn
            region[i, 1] = min(region[i, 1], region[i, 0] + math.tau)
        else:
            fields.check_within(
                region[i], [request.domain[i]] * 2, [name] * 2, key, "leaves the domain"
            )
    return region if entries else None


def read_training(value: Any, states: tuple[str, ...], scope: Scope) -> Training:
    entry = fields.section(value, "training", ("method", "basis", "degree", "cells"), ())
    method, degree, cells = entry.get("method"), None, None
    if method is not None and method not in METHODS:
        raise ProblemFileError("training.method", f"unknown method{suggest(str(method), METHODS)}")
    if (basis := entry.get("basis")) is not None and basis not in BASES:
        raise ProblemFileError("training.basis", f"unknown basis{suggest(str(basis), BASES)}")
    if basis and method not in (None, "refined"):
        raise ProblemFileError("training.basis", f"is for the method 'refined', not '{method}'")
    if basis not in (None, "spline") and "cells" in entry:
        raise ProblemFileError("training.cells", f"is for the basis 'spline', not '{basis}'")
    if "degree" in entry:
        key, n = "training.degree", len(states)
        degree = fields.count(entry["degree"], scope, key, 2, limits.POLYNOMIAL_DEGREE)
        if (terms := math.comb(n + degree, n) - n - 1) > limits.POLYNOMIAL_TERMS:
            cause = f"needs {terms:,} basis terms, past the limit of {limits.POLYNOMIAL_TERMS:,}"
            raise ProblemFileError(key, cause)
    if "cells" in entry:
        key, given = "training.cells", entry["cells"]
        given = [given] * len(states) if isinstance(given, str) else given
        counts = fields.per_name(given, key, states, True).values()
        cells = tuple(fields.count(text, scope, key, 1, limits.CELLS) for text in counts)
    return Training(method, degree, cells, basis)
