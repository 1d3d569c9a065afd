"""A problem file's names and expressions.

The same text is read in several scopes, since a parameter may stand for its default or for a
symbol, and `goal(...)` has a value only once the equilibrium is known.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import sympy as sp

from sgsa_ros.problem.barrier_kinds import BarrierKind, Entry, WrittenBarrier
from sgsa_ros.problem.barriers import BarrierFunction, derive_barrier
from sgsa_ros.problem.class_k import LEVEL
from sgsa_ros.problem.disturbances import Disturbance, read_disturbances
from sgsa_ros.problem.dynamics import ControlAffineSystem
from sgsa_ros.problem.maps.barrier import MapBarrier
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
from sgsa_ros.problem.symbolic.calculus import exact
from sgsa_ros.problem.symbolic.parts import symbols_in

# An entry is of the kind whose keys it has. If some are missing, the first with any will say so.
KINDS: tuple[type[BarrierKind], ...] = (MapBarrier, WrittenBarrier)
# States at which typical sizes are taken. Saved policies rest on these very states.
_PROBES = 256

GoalValues = Mapping[int, float]  # by index into the states and then the inputs


class Source:
    """One file. Its constructor raises `ProblemFileError` for a faulty name or expression.

    Attributes
    ----------
    x, u, w : tuples of symbols
        For the states, the inputs and the scaled disturbances.
    symbolic : Scope
        Each name's expression, in which a parameter is a symbol, and so no constant.
    at_defaults : Scope
        The same, with each parameter at its default.
    calls : set of str
        The functions that the file's expressions call.
    """

    def __init__(
        self,
        file: dict[str, Any],
        arrays: Mapping[str, np.ndarray],
        folder: Path,
        trusts_samples: bool,
    ) -> None:
        """`parse_problem` explains `arrays` and `trusts_samples`. Paths start from `folder`."""
        self.file, self.trusts_samples = file, trusts_samples
        self.calls = called({**file, "name": ""})
        self.states = fields.name_list(file["states"], "states", limits.STATES)
        self.inputs = fields.name_list(file["inputs"], "inputs", limits.INPUTS)
        self.x, self.u = sp.symbols(f"x:{len(self.states)}"), sp.symbols(f"u:{len(self.inputs)}")
        self.parameters: tuple[Parameter, ...] = ()
        self._read_scopes()
        self._entries = fields.mapping(file.get("barriers", ""), "barriers", limits.BARRIERS)
        self.kinds: dict[str, BarrierKind] = {}
        self.arrays = dict(arrays)
        for name, values in self._entries.items():
            self.kinds[name] = self._kind(name, values, arrays, folder)
            self.arrays |= self.kinds[name].arrays
        self.maps = {
            name: each for name, each in self.kinds.items() if isinstance(each, MapBarrier)
        }
        if self.maps:
            self.parameters = tuple(map(self._on_a_map, self.parameters))
        self.dynamics = self._dynamics(self.at_defaults)
        for d in self.disturbances:
            if d.symbol not in symbols_in(self.symbolic_dynamics().values()):
                raise ProblemFileError(f"disturbances.{d.name}", "appears nowhere in the dynamics")

    def equations(self, domain: np.ndarray, cost: sp.Expr) -> ControlAffineSystem:
        """With the parameters at their defaults, and probes spread over `domain`, (n, 2)."""
        shape = (_PROBES, len(self.states))
        probes = np.random.RandomState(0).uniform(domain[:, 0], domain[:, 1], shape).T
        return ControlAffineSystem(
            self.x, self.u, self.dynamics, cost, probes, self.w, self.trusts_samples, self.inputs
        )

    def scope(self, goal: GoalValues) -> Scope:
        """`at_defaults`, with these values for `goal(...)`."""
        if "goal" not in self.calls:
            return self.at_defaults
        values = {self._goals[i].name: exact(value) for i, value in goal.items()}
        return read_definitions(self._definitions, self._default_names | values)

    def symbolic_scope(self, goal: Mapping[int, sp.Expr]) -> Scope:
        """`symbolic`, with these expressions in the parameters for `goal(...)`."""
        values = {self._goals[i].name: value for i, value in goal.items()}
        return read_definitions(self._definitions, self._symbolic_names | values)

    def symbolic_dynamics(self) -> dict[str, sp.Expr]:
        return self._dynamics(self.symbolic)

    def written_goal(self) -> dict[int, sp.Expr]:
        """The states that `goal` names, by index, in terms of the parameters."""
        entries = fields.per_name(self.file.get("goal", ""), "goal", self.states, complete=False)
        return {
            self.states.index(name): read_expression(text, self.symbolic, f"goal.{name}")
            for name, text in entries.items()
        }

    def cost(self, scope: Scope) -> sp.Expr:
        return self._undisturbed(scope, self.file["cost"], "cost")

    def barriers(self, scope: Scope, e: ControlAffineSystem) -> tuple[BarrierFunction, ...]:
        """The functions of every barrier, one after another."""
        functions: list[BarrierFunction] = []
        for name in self._entries:
            functions += self._barrier(name, scope, e, len(functions))
            if len(functions) > limits.BARRIER_FUNCTIONS:
                cause = f"is past the limit of {limits.BARRIER_FUNCTIONS:,} constraints in all"
                raise ProblemFileError(f"barriers.{name}", cause)
        return tuple(functions)

    def _read_scopes(self) -> None:
        """Read `define`, `disturbances` and `parameters`, whose entries may use one another."""
        file = self.file
        self._definitions = fields.mapping(file.get("define", ""), "define", limits.DEFINITIONS)
        parameters = fields.mapping(file.get("parameters", ""), "parameters", limits.PARAMETERS)
        ranges = fields.mapping(file.get("disturbances", ""), "disturbances", limits.DISTURBANCES)
        fields.check_names(
            {
                "states": self.states,
                "inputs": self.inputs,
                "parameters": list(parameters),
                "disturbances": list(ranges),
                "define": list(self._definitions),
            }
        )
        folded = [fold(name) for name in self.states + self.inputs]
        self._goals = [sp.Symbol(f"goal({name})") for name in folded]
        names = dict(zip(folded, self.x + self.u)) | {goal.name: goal for goal in self._goals}
        symbols = {name: sp.Symbol(f"k{i}") for i, name in enumerate(parameters)}
        self.w = sp.symbols(f"w:{len(ranges)}") if ranges else ()
        self.disturbances: tuple[Disturbance, ...] = ()
        if ranges:
            scope = read_definitions(self._definitions, names | symbols | dict(zip(ranges, self.w)))
            self.disturbances = read_disturbances(ranges, scope)
            names |= {d.name: d.expression for d in self.disturbances}
        self._symbolic_names = names | symbols
        self.symbolic = self.at_defaults = read_definitions(self._definitions, self._symbolic_names)
        self.parameters = read_parameters(parameters, self.symbolic)
        self._default_names = names | {p.name: exact(p.default) for p in self.parameters}
        if self.parameters:
            self.at_defaults = read_definitions(self._definitions, self._default_names)

    def _kind(
        self, name: str, values: Any, arrays: Mapping[str, np.ndarray], folder: Path
    ) -> BarrierKind:
        key = f"barriers.{fields.label(name, 'barriers')}"
        given = values.keys() if isinstance(values, dict) else set()
        kind = next((kind for kind in KINDS if given >= set(kind.keys)), None)
        kind = kind or next((kind for kind in KINDS if given & set(kind.keys)), WrittenBarrier)
        required = (*kind.keys, "alpha") if kind.needs_alpha else kind.keys
        values = fields.section(
            values, key, (*kind.keys, "alpha", "margin", *kind.optional), required
        )
        earlier = list(self.kinds.values())
        return kind.read(Entry(name, values, self.symbolic, arrays, folder, earlier))

    def _barrier(
        self, name: str, scope: Scope, e: ControlAffineSystem, first: int
    ) -> list[BarrierFunction]:
        """Its functions, whose indices begin at `first`. A computed set is stored by its index."""
        key, entry = f"barriers.{name}", self._entries[name]
        margin = read_number(entry.get("margin", "0"), self.symbolic, f"{key}.margin")
        if margin < 0:
            raise ProblemFileError(f"{key}.margin", "cannot be negative: that would allow h < 0")
        alphas = self._alphas(entry.get("alpha", []), f"{key}.alpha")
        levels = self.kinds[name].h(partial(self._undisturbed, scope))
        if not levels:
            raise ProblemFileError(key, "is empty; leave it out if there is nothing to avoid")
        with located(key):
            if "alpha" in entry:
                return [derive_barrier(e, name, h, margin, alphas) for h in levels]
            indexed = enumerate(levels, first)
            return [read_computed(name, h, margin, e, self.arrays, i) for i, h in indexed]

    def _alphas(self, written: Any, key: str) -> list[sp.Expr]:
        """Each as a function of `LEVEL`. A plain number is a gain."""
        alphas = []
        for text in written if isinstance(written, list) else [written]:
            alpha = read_expression(text, {**self.symbolic, "h": LEVEL}, key)
            if alpha.free_symbols - {LEVEL}:
                raise ProblemFileError(key, "may depend on h and on constants only")
            alphas.append(alpha if alpha.has(LEVEL) else alpha * LEVEL)
        return alphas

    def _on_a_map(self, parameter: Parameter) -> Parameter:
        """V is solved again for each goal on a map, so a goal's `range` is of no use there."""
        if parameter.symbol not in symbols_in(self.written_goal().values()):
            return parameter
        if parameter.rate != 0:
            cause = "a goal on a map cannot move, since V is solved again for each place"
            raise ProblemFileError(f"parameters.{parameter.name}.rate", cause)
        return replace(parameter, range=None)

    def _dynamics(self, scope: Scope) -> dict[str, sp.Expr]:
        texts = fields.per_name(self.file["dynamics"], "dynamics", self.states, complete=True)
        rates = {}
        for name, text in texts.items():
            rates[name] = read_expression(text, scope, f"dynamics.{name}")
            if symbols_in([rates[name]]).intersection(self._goals):
                cause = "cannot use goal(...), which is worked out from the dynamics"
                raise ProblemFileError(f"dynamics.{name}", cause)
        return rates

    def _undisturbed(self, scope: Scope, text: Any, key: str) -> sp.Expr:
        """An expression that may hold neither a disturbance nor a `goal(...)` with no value."""
        expression = read_expression(text, scope, key)
        used = symbols_in([expression])
        for goal in self._goals:
            if goal in used:
                raise ProblemFileError(
                    key, f"{goal} has no value, since the goal is no equilibrium"
                )
        for d in self.disturbances:
            if d.symbol in used:
                cause = f"cannot depend on the disturbance {d.name}; only dynamics can"
                raise ProblemFileError(key, cause)
        return expression
