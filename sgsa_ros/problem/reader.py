"""A problem file, key by key."""

import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import sympy as sp

from sgsa_ros.errors import SgsaError
from sgsa_ros.files import PathLike, read_bytes
from sgsa_ros.problem.angles import angle_notes, check_angles, full_turn
from sgsa_ros.problem.attenuation import read_opponent
from sgsa_ros.problem.control_problem import BASES, METHODS, Training
from sgsa_ros.problem.guarantee import with_guarantee_checked
from sgsa_ros.problem.parameters.augmented import augment
from sgsa_ros.problem.parameters.reading import read_parametric_model
from sgsa_ros.problem.parsing import fields, limits
from sgsa_ros.problem.parsing.document import (
    ProblemFileError,
    decode,
    fold,
    read_tree,
    settle_tabs,
    suggest,
)
from sgsa_ros.problem.parsing.expression import KINKS, Scope, read_number
from sgsa_ros.problem.posing import Request, pose
from sgsa_ros.problem.problem import Problem
from sgsa_ros.problem.saturation import read_curves
from sgsa_ros.problem.source import Source
from sgsa_ros.problem.state_space import StateSpace
from sgsa_ros.problem.symbolic.functions import into_turn

_REQUIRED = ("states", "inputs", "dynamics", "cost", "domain")
_OPTIONAL = ("name", "define", "barriers", "input_limits", "goal", "starts", "training")
# A release that writes policy format 1 cannot read these.
_FORMAT_2_KEYS: tuple[str, ...] = ("angles", "tolerance", "discount", "parameters", "disturbances")
_FORMAT_2_KEYS += ("attenuation", "saturation")
_FORMAT_2_CALLS = {"goal", *KINKS}
HIGHEST_RATE = 1_000  # Hz, that a node can hold


def shipped_problems() -> dict[str, Path]:
    """The shipped files by name, from a checkout or from the share folder of an install."""
    for parent in Path(__file__).resolve().parents[2:]:
        for folder in (parent / "config/problems", parent / "share/sgsa_ros/config/problems"):
            if folder.is_dir():
                return {path.stem: path for path in sorted(folder.glob("*.yaml"))}
    return {}


def load_problem(source: PathLike) -> Problem:
    """Read and check a problem file.

    Parameters
    ----------
    source : str or path
        The file, or the name of a shipped problem.

    Raises
    ------
    SgsaError
        If the file is missing or faulty. The message names the key and the cause.

    Examples
    --------
    >>> import sgsa_ros
    >>> problem = sgsa_ros.load_problem("paper")
    >>> problem.states, problem.inputs, problem.domain.shape
    (('x1', 'x2'), ('u1', 'u2'), (2, 2))
    """
    if isinstance(source, str) and source.isidentifier() and not os.path.isfile(source):
        shipped = shipped_problems()
        if source not in shipped:
            raise SgsaError(f"{source}: no such file or shipped problem{suggest(source, shipped)}")
        source = shipped[source]
    if str(source).endswith(".h5"):
        raise SgsaError(f"{source}: is a policy file, where a problem file is needed")
    return parse_problem(read_bytes(source, limits.FILE_BYTES), str(source))


def parse_problem(
    text: str | bytes,
    source: str = "problem.yaml",
    name: str = "",
    arrays: Mapping[str, np.ndarray] | None = None,
    trusts_samples: bool = False,
) -> Problem:
    """Read a problem from its text. The default name is `name`, or else the stem of `source`.

    `arrays` are the `Problem.arrays` of an earlier reading, or of a policy file. A map that they do
    not hold is read from its file, relative to `source`. `trusts_samples` is for the text of a
    policy file in format 1 or 2: see `ControlAffineSystem.vanishes`.
    """
    try:
        with np.errstate(all="ignore"):
            text = settle_tabs(decode(text) if isinstance(text, bytes) else text)
            file = Source(_sections(text), arrays or {}, Path(source).parent, trusts_samples)
            return with_guarantee_checked(_read(file, text, name or Path(source).stem))
    except ProblemFileError as refusal:
        raise SgsaError(f"{source}: {refusal}") from None
    except (RecursionError, ArithmeticError, np.linalg.LinAlgError) as error:
        cause = f"its expressions are too deep or too badly scaled to work with ({error})"
        raise SgsaError(f"{source}: {cause}") from None


def _sections(text: str) -> dict[str, Any]:
    if not (tree := read_tree(text)):
        raise ProblemFileError(f"is empty; a problem file needs {', '.join(_REQUIRED)}")
    return fields.section(tree, "", _REQUIRED + _OPTIONAL + _FORMAT_2_KEYS, _REQUIRED[:-1])


def _read(source: Source, text: str, stem: str) -> Problem:
    file, request = source.file, _request(source)
    posed = pose(source, request)
    newer = posed.adjusted or file.keys() & _FORMAT_2_KEYS or source.calls & _FORMAT_2_CALLS
    newest = any("unknown" in file["barriers"][name] for name in source.maps)
    training = _training(file.get("training", ""), source.states, source.fixed)
    live = read_parametric_model(source, posed, source.parameters) if source.parameters else None
    curves = {}
    if "saturation" in file:
        inputs = source.inputs, request.input_limits, posed.task.steady_input
        curves = read_curves(file["saturation"], *inputs, posed.equations, live)
    opponent = request.opponent
    if opponent and posed.task.lqr and not posed.barriers:
        opponent = replace(opponent, bounded=bool(np.isfinite(request.input_limits).any()))
    problem = Problem(
        name=fields.label(file.get("name") or stem, "name"),
        space=StateSpace(source.states, request.domain, request.angles),
        inputs=source.inputs,
        text=text,
        equations=posed.equations,
        barriers=posed.barriers,
        task=posed.task,
        input_limits=request.input_limits,
        starts=_starts(file.get("starts") or [], source.states, source.held),
        training=training,
        defects=posed.defects,
        parameters=source.parameters,
        disturbances=source.disturbances,
        opponent=opponent,
        curves=curves,
        with_parameters=live,
        format_needed=3 if newest else 2 if newer or training.basis or source.arrays else 1,
        arrays=source.arrays,
        maps=source.maps,
    )
    check_angles(problem)
    if still := live:
        if any(p.rate != 0 for p in source.parameters):
            still = read_parametric_model(
                source, posed, [replace(p, rate=sp.S.Zero) for p in source.parameters]
            )
        problem = replace(problem, augmented=augment(problem, still))
    return replace(problem, notes=(*posed.notes, *angle_notes(problem), *_notes(problem)))


def _notes(problem: Problem) -> Iterator[str]:
    yield from (note for barrier in problem.maps.values() for note in barrier.notes)
    if problem.rate > HIGHEST_RATE:
        yield (
            f"the default rate is {problem.rate:g} Hz, and no node holds much over "
            f"{HIGHEST_RATE} Hz. Time must be in seconds; if it is, charge the inputs more, "
            "lower `alpha`, or run the exported C"
        )


def _request(source: Source) -> Request:
    file, states = source.file, source.states
    angles = _angles(file.get("angles", ""), states)
    written = _numbers(file.get("goal", ""), "goal", states, source.held, complete=False)
    goal = np.array([written.get(name, 0.0) for name in states])
    domain = _domain(source, angles, goal)
    for i in angles:
        goal[i] = into_turn(goal[i], domain[i, 0])
    sizes = _numbers(file.get("tolerance", ""), "tolerance", states, source.fixed, complete=False)
    for name, size in sizes.items():
        if not size > 0:
            raise ProblemFileError(f"tolerance.{name}", "must be a distance above zero")
    for name, value, ends in zip(states, goal, domain):
        if name in written or name in sizes:
            cause = "lies outside the domain" if name in written else "0, its default, is outside"
            fields.check_within([value], [ends], [name], "goal", cause)
    discount = read_number(file.get("discount", "0"), source.fixed, "discount")
    if discount < 0:
        raise ProblemFileError(
            "discount", "cannot be negative: it is the rate ρ in exp(-ρt), in 1/s"
        )
    ranges = fields.per_name(file.get("input_limits", ""), "input_limits", source.inputs, False)
    input_limits = [
        fields.interval(
            ranges.get(name, ["-inf", "inf"]), source.fixed, f"input_limits.{name}", True
        )
        for name in source.inputs
    ]
    opponent = None
    if "attenuation" in file:
        opponent = read_opponent(file["attenuation"], source.fixed, source.disturbances)
    return Request(
        domain=domain,
        input_limits=np.array(input_limits),
        angles=angles,
        goal=goal,
        given=np.array([name in written or name in sizes for name in states]),
        tolerance=np.array([sizes.get(name, math.inf) for name in states]),
        discount=discount,
        opponent=opponent,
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
            ends = fields.interval(entries[name], source.fixed, key, open_ended=False)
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


def _starts(value: Any, states: tuple[str, ...], scope: Scope) -> np.ndarray:
    if not isinstance(value, list):
        raise ProblemFileError("starts", "must be a list of states, each a list of numbers")
    if value and all(isinstance(entry, str) for entry in value):
        value = [[entry] for entry in value] if len(states) == 1 else [value]
    starts = [_numbers(entry, f"starts[{i}]", states, scope, True) for i, entry in enumerate(value)]
    return np.reshape([list(start.values()) for start in starts], (-1, len(states)))


def _training(value: Any, states: tuple[str, ...], scope: Scope) -> Training:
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
