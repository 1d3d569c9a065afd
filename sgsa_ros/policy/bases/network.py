"""The basis for many states: a quadratic, corrected by a small neural network."""

from collections.abc import Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np
import sympy as sp

from sgsa_ros.policy.bases.base import Basis, Source, Stored
from sgsa_ros.problem import Problem
from sgsa_ros.problem.codegen import Formula, Program, spell

_WIDEST = 1024  # units in a layer; the C keeps a few such arrays on its stack
_C = """\
/* One layer of SiLU units: their outputs, and their slopes. A row of w ends with its bias. */
static void layer(int rows, int columns, const double *w, const double *in, double *out,
                  double *slope)
{{
    for (int i = 0; i < rows; i++, w += columns + 1) {{
        double sum = w[columns];
        for (int j = 0; j < columns; j++) sum += w[j] * in[j];
        const double open = 1.0 / (1.0 + exp(-sum));
        out[i] = sum * open;
        slope[i] = open + out[i] * (1.0 - open);
    }}
}}

/* From the derivative by a layer's outputs to that by its inputs. */
static void back(int rows, int columns, const double *w, const double *slope, const double *out,
                 double *in)
{{
    for (int j = 0; j < columns; j++) in[j] = 0.0;
    for (int i = 0; i < rows; i++, w += columns + 1) {{
        for (int j = 0; j < columns; j++) in[j] += out[i] * slope[i] * w[j];
    }}
}}

/* The derivative of V by each feature. */
static void network(const double *feature, double *p)
{{
    double in[{features}], slope[{features}], q = 0.0, n = output[{second}];
    double one[{first}], slope_one[{first}], two[{second}], slope_two[{second}];
    for (int i = 0; i < {features}; i++) {{
        in[i] = feature[i];
        slope[i] = 1.0;
        p[i] = 0.0;
    }}
    for (int i = {errors}; i < {features}; i++) {{
        const double scale = scales[1 + i - {errors}], size = hypot(feature[i], scale);
        in[i] /= size;
        slope[i] = scale * scale / (size * size * size);
    }}
    for (int i = 0; i < {errors}; i++) {{
        for (int j = 0; j < {errors}; j++) p[i] += quadratic[i * {errors} + j] * in[j];
        q += 0.5 * p[i] * in[i];
    }}
    layer({first}, {features}, first_layer, in, one, slope_one);
    layer({second}, {first}, second_layer, one, two, slope_two);
    for (int i = 0; i < {second}; i++) n += output[i] * two[i];
    back({second}, {first}, second_layer, slope_two, output, one);
    back({first}, {features}, first_layer, slope_one, one, in);
    const double share = scales[0] > 0.0 ? q / (q + scales[0]) : 0.0;
    const double gate = scales[0] > 0.0 ? q * share : 1.0;
    for (int i = 0; i < {features}; i++) {{
        p[i] = p[i] * (1.0 + n * share * (2.0 - share)) + gate * in[i] * slope[i];
    }}
}}
"""


def features(problem: Problem) -> list[sp.Expr]:
    """z, and then every barrier's ψ.

    z is the error e = x − goal, with sin e for each angle, and then each angle's 1 − cos e.
    """
    errors = [x - goal for x, goal in zip(problem.equations.x, problem.goal.tolist())]
    z = [sp.sin(e) if i in problem.angles else e for i, e in enumerate(errors)]
    z += [1 - sp.cos(errors[i]) for i in problem.angles]
    return z + [psi for barrier in problem.barriers for psi in barrier.psi]


@dataclass(frozen=True, eq=False)
class Network(Basis):
    """q + q²/(q + ε)·N(z, ψ/√(ψ² + σ²)),  with  q = ½ zᵀP z,  on the `features` z and ψ.

    N has two hidden layers of SiLU units. Its factor leaves q, the LQR's V, alone near the goal.
    Where there is no LQR, ε is 0 and the factor is 1. Each row of a layer ends with its bias.
    """

    group = "network"

    quadratic: np.ndarray  # P
    scales: np.ndarray  # ε, and then σ for each ψ
    first_layer: np.ndarray
    second_layer: np.ndarray
    output: np.ndarray  # a layer of one row

    def value(self, feature: Any, library: ModuleType = np) -> Any:
        """V from the features (F, N). The trainer differentiates this, on its own `library`."""
        z, psi = feature[: len(self.quadratic)], feature[len(self.quadratic) :]
        units = library.concatenate([z, psi / library.sqrt(psi**2 + self.scales[1:, None] ** 2)])
        for weights in self.first_layer, self.second_layer:
            half = _affine(weights, units) / 2
            units = half + half * library.tanh(half)
        q = sum(z * (self.quadratic @ z)) / 2
        gate = q * q / (q + self.scales[0]) if self.scales[0] else 1.0
        return q + gate * _affine(self.output, units)[0]

    def slopes(self, feature: np.ndarray) -> np.ndarray:
        """The derivative of V by each of the features (F, N)."""
        count, scales = len(self.quadratic), self.scales[1:, None]
        z, size = feature[:count], np.hypot(feature[count:], scales)
        units, passed = np.concatenate([z, feature[count:] / size]), []
        for weights in self.first_layer, self.second_layer:
            total = _affine(weights, units)
            opened = 0.5 + 0.5 * np.tanh(0.5 * total)
            units = total * opened
            passed.append((weights[:, :-1].T, opened + units * (1 - opened)))
        result = self.output[:, :-1].T
        for transposed, slope in reversed(passed):
            result = transposed @ (result * slope)
        result[count:] *= scales**2 / size**3
        uphill = self.quadratic @ z
        if self.scales[0]:
            q = (z * uphill).sum(axis=0) / 2
            share = q / (q + self.scales[0])
            result *= q * share
            uphill *= 1 + _affine(self.output, units) * (share * (2 - share))
        result[:count] += uphill
        return result

    def at(self, problem: Problem, x: np.ndarray, along: int | None = None) -> np.ndarray:
        symbols, entries = problem.equations.x, features(problem)
        feature = Formula([symbols], entries)(x.T)
        if along is None:
            return self.value(feature)
        chain = Formula([symbols], [entry.diff(symbols[along]) for entry in entries])(x.T)
        return (self.slopes(feature) * chain).sum(axis=0)

    def python(self, problem: Problem, x: Sequence[str], wanted: Sequence[int]) -> Source:
        def network(feature: list[float]) -> list[float]:
            with np.errstate(all="ignore"):  # the law refuses what is not finite
                return self.slopes(np.array(feature)[:, None]).ravel().tolist()

        lines, slopes = _chain_rule(problem, x, wanted)
        return Source([*lines, "by_feature = network(feature)"], slopes, {"network": network})

    def c(self, problem: Problem, x: Sequence[str], wanted: Sequence[int]) -> Source:
        lines, slopes = _chain_rule(problem, x, wanted)
        count = self.first_layer.shape[1] - 1
        lines += [f"by_feature = [0.0] * {count}", "network(feature, by_feature)"]
        first, second = len(self.first_layer), len(self.second_layer)
        text = _C.format(features=count, errors=len(self.quadratic), first=first, second=second)
        tables = {name: np.ascontiguousarray(array) for name, array in self.arrays().items()}
        return Source(lines, slopes, functions=text, tables=tables)

    def arrays(self) -> dict[str, np.ndarray]:
        return dict(vars(self))

    @classmethod
    def read(cls, problem: Problem, stored: Stored) -> "Network":
        count, errors = len(features(problem)), len(problem.states) + len(problem.angles)
        P, scales = stored("quadratic", errors, errors), stored("scales", 1 + count - errors)
        first = stored("first_layer", None, count + 1)
        second = stored("second_layer", None, len(first) + 1)
        if max(len(first), len(second)) > _WIDEST:
            raise ValueError(f"a layer of the network has over {_WIDEST} units")
        if scales[0] < 0 or (scales[1:] <= 0).any() or (P != P.T).any():
            raise ValueError("network/scales is out of range, or network/quadratic not symmetric")
        return cls(P, scales, first, second, stored("output", 1, len(second) + 1))

    def describe(self) -> str:
        return f"a network of {len(self.first_layer)} and {len(self.second_layer)} units"


def _affine(weights: Any, units: Any) -> Any:
    return weights[:, :-1] @ units + weights[:, -1:]


def _chain_rule(
    problem: Problem, x: Sequence[str], wanted: Sequence[int]
) -> tuple[list[str], dict[int, str]]:
    """Lines that fill the list `feature`, and the slopes in terms of the list `by_feature`."""
    point = list(map(sp.Symbol, x))
    entries = [entry.xreplace(dict(zip(problem.equations.x, point))) for entry in features(problem)]
    program = Program("part")
    groups = program.share([entries, *([e.diff(point[i]) for e in entries] for i in wanted)])
    lines = program.lines([term for group in groups for term in group], set())
    by_feature = sp.Matrix([sp.Symbol(f"by_feature[{j}]") for j in range(len(entries))])
    slopes = {i: spell(by_feature.dot(column)) for i, column in zip(wanted, groups[1:])}
    return [*lines, f"feature = [{', '.join(map(spell, groups[0]))}]"], slopes
