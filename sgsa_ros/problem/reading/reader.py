"""A problem file, key by key."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import sympy as sp

from sgsa_ros.errors import SgsaError
from sgsa_ros.files import PathLike, read_bytes
from sgsa_ros.problem.control_problem import OUTSIDE_START_REGION, Training
from sgsa_ros.problem.guarantee import with_guarantee_checked
from sgsa_ros.problem.parameters.augmented import augment
from sgsa_ros.problem.parsing import fields, limits
from sgsa_ros.problem.parsing.document import (
    ProblemFileError,
    decode,
    read_tree,
    settle_tabs,
    suggest,
)
from sgsa_ros.problem.parsing.expression import NON_SMOOTH
from sgsa_ros.problem.problem import Problem
from sgsa_ros.problem.reading.angles import angle_notes, check_angles
from sgsa_ros.problem.reading.parametric import read_parametric_model
from sgsa_ros.problem.reading.posing import Posed, pose
from sgsa_ros.problem.reading.request import (
    read_request,
    read_start_region,
    read_starts,
    read_training,
)
from sgsa_ros.problem.reading.source import Source
from sgsa_ros.problem.saturation import read_curves
from sgsa_ros.problem.setpoint.survey import show
from sgsa_ros.problem.state_space import StateSpace

_REQUIRED = ("states", "inputs", "dynamics", "cost")
# A state needs no `domain` if it is an angle, or a position on a map.
_OPTIONAL = ("domain", "name", "define", "barriers", "input_limits", "goal", "starts", "training")
# A release that writes policy format 1 cannot read these.
_FORMAT_2_KEYS: tuple[str, ...] = ("angles", "tolerance", "discount", "parameters", "disturbances")
_FORMAT_2_KEYS += ("attenuation", "saturation")
_FORMAT_3_KEYS = ("start_region",)
_FORMAT_2_CALLS = {"goal", *NON_SMOOTH}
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
    except ProblemFileError as error:
        raise SgsaError(f"{source}: {error}") from None
    except (RecursionError, ArithmeticError, np.linalg.LinAlgError) as error:
        cause = f"its expressions are too deep or too badly scaled to work with ({error})"
        raise SgsaError(f"{source}: {cause}") from None


def _sections(text: str) -> dict[str, Any]:
    if not (tree := read_tree(text)):
        raise ProblemFileError(f"is empty; a problem file needs {', '.join(_REQUIRED)}, domain")
    keys = _REQUIRED + _OPTIONAL + _FORMAT_2_KEYS + _FORMAT_3_KEYS
    return fields.section(tree, "", keys, _REQUIRED)


def _read(source: Source, text: str, stem: str) -> Problem:
    file, request = source.file, read_request(source)
    posed = pose(source, request)
    training = read_training(file.get("training", ""), source.states, source.symbolic)
    parametric = (
        read_parametric_model(source, posed, source.parameters) if source.parameters else None
    )
    curves = {}
    if "saturation" in file:
        inputs = source.inputs, request.input_limits, posed.task.steady_input
        curves = read_curves(file["saturation"], *inputs, posed.equations, parametric)
    attenuation = request.attenuation
    if attenuation and posed.task.lqr and not posed.barriers:
        # With no input limits either, this is classical H∞, whose disturbance has no bound.
        attenuation = replace(attenuation, bounded=bool(np.isfinite(request.input_limits).any()))
    problem = Problem(
        name=fields.label(file.get("name") or stem, "name"),
        space=StateSpace(source.states, request.domain, request.angles),
        inputs=source.inputs,
        input_limits=request.input_limits,
        equations=posed.equations,
        barrier_functions=posed.barriers,
        task=posed.task,
        disturbances=source.disturbances,
        attenuation=attenuation,
        saturation=curves,
        maps=source.maps,
        training=training,
        start_region=read_start_region(source, request),
        parameters=source.parameters,
        with_parameters=parametric,
        text=text,
        starts=read_starts(file.get("starts") or [], source.states, source.at_defaults),
        defects=posed.defects,
        format_needed=_format_needed(source, posed, training),
        arrays=source.arrays,
    )
    check_angles(problem)
    if parametric:
        # V is trained for parameters at rest.
        if any(p.rate != 0 for p in source.parameters):
            at_rest = [replace(p, rate=sp.S.Zero) for p in source.parameters]
            parametric = read_parametric_model(source, posed, at_rest)
        problem = replace(problem, augmented=augment(problem, parametric))
    notes = [note for kind in source.kinds.values() for note in kind.notes]
    return replace(problem, notes=(*posed.notes, *angle_notes(problem), *notes, *_notes(problem)))


def _format_needed(source: Source, posed: Posed, training: Training) -> int:
    """The oldest policy format whose readers take this file as we do."""
    file = source.file
    if file.keys() & _FORMAT_3_KEYS or any(
        "unknown" in file["barriers"][name] for name in source.maps
    ):
        return 3
    newer_text = file.keys() & _FORMAT_2_KEYS or source.calls & _FORMAT_2_CALLS or training.basis
    return 2 if newer_text or posed.adjusted or source.arrays else 1


def _notes(problem: Problem) -> Iterator[str]:
    for start in problem.starts[~problem.in_start_region(problem.starts)]:
        yield f"the start {show(start)} {OUTSIDE_START_REGION}"
    if problem.rate > HIGHEST_RATE:
        yield (
            f"the default rate is {problem.rate:g} Hz, and no node holds much over "
            f"{HIGHEST_RATE} Hz. Time must be in seconds; if it is, charge the inputs more, "
            "lower `alpha`, or run the exported C"
        )
