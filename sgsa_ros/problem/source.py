"""A problem file's names and expressions. They are read again once `goal(...)` has its values."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import sympy as sp

from sgsa_ros.problem.barriers import Barrier, derive_barrier
from sgsa_ros.problem.class_k import LEVEL
from sgsa_ros.problem.disturbances import Disturbance, read_disturbances
from sgsa_ros.problem.dynamics import ControlAffineSystem
from sgsa_ros.problem.maps.barrier import read_maps
from sgsa_ros.problem.parameters.definition import Parameter, read_parameters
from sgsa_ros.problem.parsing import fields, limits
from sgsa_ros.problem.parsing.document import ProblemFileError, fold, located
from sgsa_ros.problem.parsing.expression import (
    Scope,
    read_definitions,
    read_expression,
    read_number,
)
from sgsa_ros.problem.parsing.syntax import called
from sgsa_ros.problem.safe_set import read_computed

_PROBES = 256

GoalValues = Mapping[int, float]  # by index into the states and then the inputs


class Source:
    """In the scope `fixed` a parameter is a symbol, and so no constant; in `held`, its default."""

    def __init__(
        self,
        file: dict[str, Any],
        arrays: Mapping[str, np.ndarray],
        folder: Path,
        trusts_samples: bool,
    ) -> None:
        self.trusts_samples = trusts_samples
        self.arrays = dict(arrays)  # a barrier reads its data here, and leaves what it must keep
        self.file, self.calls = file, called({**file, "name": ""})
        self.states = fields.name_list(file["states"], "states", limits.STATES)
        self.inputs = fields.name_list(file["inputs"], "inputs", limits.INPUTS)
        self._definitions = fields.mapping(file.get("define", ""), "define", limits.DEFINITIONS)
        entries = fields.mapping(file.get("parameters", ""), "parameters", limits.PARAMETERS)
        groups = {"states": self.states, "inputs": self.inputs, "parameters": list(entries)}
        ranges = fields.mapping(file.get("disturbances", ""), "disturbances", limits.DISTURBANCES)
        fields.check_names(
            {**groups, "disturbances": list(ranges), "define": list(self._definitions)}
        )
        self.x, self.u = sp.symbols(f"x:{len(self.states)}"), sp.symbols(f"u:{len(self.inputs)}")
        names = [fold(name) for name in self.states + self.inputs]
        self._goals = [sp.Symbol(f"goal({name})") for name in names]
        self._names = dict(zip(names, self.x + self.u)) | {goal.name: goal for goal in self._goals}
        symbols = {name: sp.Symbol(f"k{i}") for i, name in enumerate(entries)}
        self.w = sp.symbols(f"w:{len(ranges)}") if ranges else ()
        self.disturbances: tuple[Disturbance, ...] = ()
        if ranges:
            named = self._names | symbols | dict(zip(ranges, self.w))
            self.disturbances = read_disturbances(
                ranges, read_definitions(self._definitions, named)
            )
            self._names |= {d.name: d.expression for d in self.disturbances}
        self._live_names = self._names | symbols
        self.fixed = self.held = read_definitions(self._definitions, self._live_names)
        self.parameters = read_parameters(entries, self.fixed)
        if self.parameters:
            self._names |= {p.name: exact(p.default) for p in self.parameters}
            self.held = read_definitions(self._definitions, self._names)
        self._barriers = fields.mapping(file.get("barriers", ""), "barriers", limits.BARRIERS)
        self.maps = read_maps(self._barriers, self.fixed, arrays, folder)
        for barrier in self.maps.values():
            self.arrays |= barrier.grid.arrays(barrier.key)
        if self.maps:
            self.parameters = tuple(map(self._on_a_map, self.parameters))
        self.dynamics = self._dynamics(self.held)
        for d in self.disturbances:
            if not any(rate.has(d.symbol) for rate in self.live_dynamics().values()):
                raise ProblemFileError(f"disturbances.{d.name}", "appears nowhere in the dynamics")

    def equations(self, domain: np.ndarray, cost: sp.Expr) -> ControlAffineSystem:
        shape = (_PROBES, len(self.states))
        probes = np.random.RandomState(0).uniform(domain[:, 0], domain[:, 1], shape).T
        return ControlAffineSystem(
            self.x, self.u, self.dynamics, cost, probes, self.w, self.trusts_samples
        )

    def scope(self, goal: GoalValues) -> Scope:
        """`held`, with these values for `goal(...)`."""
        if "goal" not in self.calls:
            return self.held
        values = {self._goals[i].name: exact(value) for i, value in goal.items()}
        return read_definitions(self._definitions, self._names | values)

    def live_scope(self, goal: Mapping[int, sp.Expr]) -> Scope:
        """`fixed`, with these expressions in the parameters for `goal(...)`."""
        values = {self._goals[i].name: value for i, value in goal.items()}
        return read_definitions(self._definitions, self._live_names | values)

    def live_dynamics(self) -> dict[str, sp.Expr]:
        return self._dynamics(self.fixed)

    def written_goal(self) -> dict[int, sp.Expr]:
        """The states that `goal` names, in the parameters."""
        entries = fields.per_name(self.file.get("goal", ""), "goal", self.states, complete=False)
        return {
            self.states.index(name): read_expression(text, self.fixed, f"goal.{name}")
            for name, text in entries.items()
        }

    def cost(self, scope: Scope) -> sp.Expr:
        return self._settled(self.file["cost"], scope, "cost")

    def barriers(self, scope: Scope, equations: ControlAffineSystem) -> tuple[Barrier, ...]:
        return tuple(self._barrier(*entry, scope, equations) for entry in self._barriers.items())

    def _barrier(
        self, name: str, value: Any, scope: Scope, equations: ControlAffineSystem
    ) -> Barrier:
        key = f"barriers.{fields.label(name, 'barriers')}"
        mapped = self.maps.get(name)
        entry = value if mapped else fields.section(value, key, ("h", "alpha", "margin"), ("h",))
        margin = read_number(entry.get("margin", "0"), self.fixed, f"{key}.margin")
        if margin < 0:
            raise ProblemFileError(f"{key}.margin", "cannot be negative: that would allow h < 0")
        alphas, written = [], entry.get("alpha", [])
        for text in written if isinstance(written, list) else [written]:
            alpha = read_expression(text, {**self.fixed, "h": LEVEL}, f"{key}.alpha")
            if alpha.free_symbols - {LEVEL}:
                raise ProblemFileError(f"{key}.alpha", "may depend on h and on constants only")
            alphas.append(alpha if alpha.has(LEVEL) else alpha * LEVEL)
        if mapped:
            h = mapped.h(*(self._settled(text, scope, f"{key}.at") for text in mapped.at))
        else:
            h = self._settled(entry["h"], scope, f"{key}.h")
        with located(key):
            if "alpha" not in entry:
                index = list(self.file["barriers"]).index(name)
                return read_computed(name, h, margin, equations, self.arrays, index)
            return derive_barrier(equations, name, h, margin, alphas)

    def _on_a_map(self, parameter: Parameter) -> Parameter:
        """V is solved again for each goal on a map, so a goal's `range` is of no use there."""
        if not any(value.has(parameter.symbol) for value in self.written_goal().values()):
            return parameter
        if parameter.rate != 0:
            cause = "a goal on a map cannot move, since V is solved again for each place"
            raise ProblemFileError(f"parameters.{parameter.name}.rate", cause)
        return replace(parameter, range=None)

    def _dynamics(self, scope: Scope) -> dict[str, sp.Expr]:
        rates = fields.per_name(self.file["dynamics"], "dynamics", self.states, complete=True)
        return {name: self._rate(text, scope, f"dynamics.{name}") for name, text in rates.items()}

    def _rate(self, text: Any, scope: Scope, key: str) -> sp.Expr:
        rate = read_expression(text, scope, key)
        if rate.has(*self._goals):
            raise ProblemFileError(
                key, "cannot use goal(...), which is worked out from the dynamics"
            )
        return rate

    def _settled(self, text: Any, scope: Scope, key: str) -> sp.Expr:
        expression = read_expression(text, scope, key)
        for goal in filter(expression.has, self._goals):
            raise ProblemFileError(key, f"{goal} has no value, since the goal is no equilibrium")
        for d in self.disturbances:
            if expression.has(d.symbol):
                raise ProblemFileError(
                    key, f"cannot depend on the disturbance {d.name}; only dynamics can"
                )
        return expression


def exact(value: float) -> sp.Rational:
    return sp.Rational(repr(float(value)))
