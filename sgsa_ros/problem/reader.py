"""A problem file, key by key."""

import math
import os
from pathlib import Path
from typing import Any

import numpy as np
import sympy as sp

from sgsa_ros.errors import SgsaError
from sgsa_ros.files import PathLike, read_bytes
from sgsa_ros.problem.class_k import LEVEL
from sgsa_ros.problem.codegen import Formula
from sgsa_ros.problem.equations import Barrier, Equations
from sgsa_ros.problem.equilibrium import Balance, defects, steady_input
from sgsa_ros.problem.goal import equilibrium
from sgsa_ros.problem.problem import METHODS, Problem, Training
from sgsa_ros.problem.reading import fields, limits
from sgsa_ros.problem.reading.document import (
    Refusal,
    decode,
    fold,
    located,
    read_tree,
    settle_tabs,
    suggest,
)
from sgsa_ros.problem.reading.expression import (
    Scope,
    read_definitions,
    read_expression,
    read_number,
)
from sgsa_ros.problem.regulator import regulate
from sgsa_ros.problem.survey import survey_domain

_REQUIRED = ("states", "inputs", "dynamics", "cost", "domain")
_KEYS = (*_REQUIRED, "name", "define", "barriers", "input_limits", "goal", "starts", "training")
_PROBES = 256
_JOINERS = dict.fromkeys([0x200C, 0x200D])  # unprintable, yet part of words and emoji


def shipped_problems() -> dict[str, Path]:
    """The shipped files by name, from a checkout or from the share folder of an install."""
    for parent in Path(__file__).resolve().parents[2:]:
        for folder in (parent / "config/problems", parent / "share/sgsa_ros/config/problems"):
            if folder.is_dir():
                return {path.stem: path for path in sorted(folder.glob("*.yaml"))}
    return {}


def load_problem(source: PathLike) -> Problem:
    """Read and check a problem file, or a shipped problem by name, such as "paper"."""
    if isinstance(source, str) and source.isidentifier() and not os.path.isfile(source):
        shipped = shipped_problems()
        if source not in shipped:
            raise SgsaError(f"{source}: no such file or shipped problem{suggest(source, shipped)}")
        source = shipped[source]
    if str(source).endswith(".h5"):
        raise SgsaError(f"{source}: is a policy file, where a problem file is needed")
    return parse_problem(read_bytes(source, limits.FILE_BYTES), str(source))


def parse_problem(text: str | bytes, source: str = "problem.yaml", name: str = "") -> Problem:
    """Read a problem from its text. The default name is `name`, or else the stem of `source`."""
    try:
        with np.errstate(all="ignore"):
            text = settle_tabs(decode(text) if isinstance(text, bytes) else text)
            return _read(text, name or Path(source).stem)
    except Refusal as refusal:
        raise SgsaError(f"{source}: {refusal}") from None
    except (RecursionError, ArithmeticError, np.linalg.LinAlgError) as error:
        cause = f"its expressions are too deep or too badly scaled to work with ({error})"
        raise SgsaError(f"{source}: {cause}") from None


def _read(text: str, stem: str) -> Problem:
    if not (tree := read_tree(text)):
        raise Refusal(f"is empty; a problem file needs {', '.join(_REQUIRED)}")
    file = fields.section(tree, "", _KEYS, _REQUIRED)
    states = fields.name_list(file["states"], "states", limits.STATES)
    inputs = fields.name_list(file["inputs"], "inputs", limits.INPUTS)
    definitions = fields.mapping(file.get("define", ""), "define", limits.DEFINITIONS)
    fields.check_names({"states": states, "inputs": inputs, "define": list(definitions)})
    x, u = sp.symbols(f"x:{len(states)}"), sp.symbols(f"u:{len(inputs)}")
    scope = read_definitions(definitions, dict(zip(map(fold, states + inputs), x + u)))

    domain = _ranges(file, "domain", states, scope, complete=True)
    input_limits = _ranges(file, "input_limits", inputs, scope, complete=False)
    goal = _state(file.get("goal", ""), "goal", states, scope, complete=False)
    _check_within(goal, domain, states, "goal", "lies outside the domain")
    probes = np.random.RandomState(0).uniform(domain[:, 0], domain[:, 1], (_PROBES, len(states))).T
    dynamics = {
        name: read_expression(rate, scope, f"dynamics.{name}")
        for name, rate in fields.per_name(file["dynamics"], "dynamics", states, True).items()
    }
    equations = Equations(x, u, dynamics, read_expression(file["cost"], scope, "cost"), probes)
    entries = fields.mapping(file.get("barriers", ""), "barriers", limits.BARRIERS)
    barriers = tuple(_barrier(name, entry, scope, equations) for name, entry in entries.items())
    balance = Balance(survey_domain(equations, goal))
    widths, weights = domain[:, 1] - domain[:, 0], Formula([x], equations.R.diagonal())(goal)
    regulator = regulate(equations, goal, steady_input(equations, balance), widths)
    cause = "exclude the steady input that holds the goal"
    _check_within(regulator.steady_input, input_limits, inputs, "input_limits", cause)
    problem = Problem(
        name=_label(file.get("name") or stem, "name"),
        states=states,
        inputs=inputs,
        text=text,
        equations=equations,
        barriers=barriers,
        task=equilibrium(goal, regulator, weights, widths),
        domain=domain,
        input_limits=input_limits,
        starts=_starts(file.get("starts") or [], states, scope),
        training=_training(file.get("training", ""), states, scope),
        defects=(*defects(equations, balance), *(d for b in barriers for d in b.defects)),
    )
    _check_goal_is_safe(problem)
    return problem


def _label(value: Any, key: str) -> str:
    if not isinstance(value, str) or not value or not value.translate(_JOINERS).isprintable():
        raise Refusal(key, "a name must be one line of printable text")
    return value


def _ranges(
    file: dict[str, Any], key: str, names: tuple[str, ...], scope: Scope, complete: bool
) -> np.ndarray:
    given = fields.per_name(file.get(key, ""), key, names, complete)
    return np.array(
        [
            fields.interval(given[name], scope, f"{key}.{name}", open_ended=not complete)
            if name in given
            else (-math.inf, math.inf)
            for name in names
        ]
    )


def _state(
    value: Any, key: str, states: tuple[str, ...], scope: Scope, complete: bool
) -> np.ndarray:
    given = fields.per_name(value, key, states, complete)
    return np.array([read_number(given.get(name, "0"), scope, f"{key}.{name}") for name in states])


def _starts(value: Any, states: tuple[str, ...], scope: Scope) -> np.ndarray:
    if not isinstance(value, list):
        raise Refusal("starts", "must be a list of states, each a list of numbers")
    if value and all(isinstance(entry, str) for entry in value):
        value = [[entry] for entry in value] if len(states) == 1 else [value]
    starts = [_state(entry, f"starts[{i}]", states, scope, True) for i, entry in enumerate(value)]
    return np.reshape(starts, (-1, len(states)))


def _barrier(name: str, value: Any, scope: Scope, equations: Equations) -> Barrier:
    key = f"barriers.{_label(name, 'barriers')}"
    entry = fields.section(value, key, ("h", "alpha", "margin"), ("h", "alpha"))
    margin = read_number(entry.get("margin", "0"), scope, f"{key}.margin")
    if margin < 0:
        raise Refusal(f"{key}.margin", "cannot be negative: that would allow h < 0")
    alphas = []
    for text in entry["alpha"] if isinstance(entry["alpha"], list) else [entry["alpha"]]:
        alpha = read_expression(text, {**scope, "h": LEVEL}, f"{key}.alpha")
        if alpha.free_symbols - {LEVEL}:
            raise Refusal(f"{key}.alpha", "may depend on h and on constants only")
        alphas.append(alpha if alpha.has(LEVEL) else alpha * LEVEL)
    h = read_expression(entry["h"], scope, f"{key}.h")
    with located(key):
        return equations.barrier(name, h, margin, alphas)


def _training(value: Any, states: tuple[str, ...], scope: Scope) -> Training:
    entry = fields.section(value, "training", ("method", "degree", "cells"), ())
    method, degree, cells = entry.get("method"), None, None
    if method is not None and method not in METHODS:
        raise Refusal("training.method", f"unknown method{suggest(str(method), METHODS)}")
    if "degree" in entry:
        key, n = "training.degree", len(states)
        degree = fields.count(entry["degree"], scope, key, 2, limits.POLYNOMIAL_DEGREE)
        if (terms := math.comb(n + degree, n) - n - 1) > limits.POLYNOMIAL_TERMS:
            cause = f"needs {terms:,} basis terms, past the limit of {limits.POLYNOMIAL_TERMS:,}"
            raise Refusal(key, cause)
    if "cells" in entry:
        key, given = "training.cells", entry["cells"]
        given = [given] * len(states) if isinstance(given, str) else given
        counts = fields.per_name(given, key, states, True).values()
        cells = tuple(fields.count(text, scope, key, 1, limits.CELLS) for text in counts)
    return Training(method, degree, cells)


def _check_within(
    values: np.ndarray, ranges: np.ndarray, names: tuple[str, ...], key: str, cause: str
) -> None:
    for name, value, (low, high) in zip(names, values, ranges):
        if not low <= value <= high:
            raise Refusal(key, f"{cause}: {name} = {value:g} is not in [{low:g}, {high:g}]")


def _check_goal_is_safe(problem: Problem) -> None:
    model, goal = problem.model, problem.goal
    with located("barriers"):
        conditions = model.conditions(goal, problem.steady_input)
    for barrier, h, condition in zip(problem.barriers, model.h(goal), conditions):
        if h < barrier.margin:
            cause = f"h = {h:.4g} there, and it must be at least {barrier.margin:g}"
            raise Refusal("goal", f"is unsafe under the barrier '{barrier.name}': {cause}")
        if not np.isfinite(condition):
            cause = "it or a derivative is undefined at the goal; square a distance, with no sqrt"
            raise Refusal(f"barriers.{barrier.name}.h", cause)
