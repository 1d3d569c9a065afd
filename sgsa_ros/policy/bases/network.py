"""The basis for many states: a quadratic, corrected by a small neural network.

    V = q + gate · N(z, ψ/√(ψ² + σ²)),    q = ½ zᵀP z,    gate = q²/(q + ε)

z is the error from the goal, and ψ holds every barrier's levels: see `features`. σ is the scale at
which each ψ is squashed into (−1, 1). N has two hidden layers of SiLU units, a ↦ a/(1 + exp(−a)).

q is an LQR's V. The gate is of fourth order in z where q ≪ ε, so the network leaves that LQR alone
near the goal. Where there is no LQR, ε is stored as 0 and the gate is 1.

The gradient is written out by hand, in Python and in C, so that a policy runs without JAX:

    ∇V = (1 + N · ∂gate/∂q) P z + gate · ∇N,    ∂gate/∂q = share (2 − share),    share = q/(q + ε).
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from operator import truediv
from types import ModuleType
from typing import Any

import numpy as np
import sympy as sp

from sgsa_ros.policy.bases.base import Basis, Source, Stored
from sgsa_ros.problem import ControlProblem
from sgsa_ros.problem.symbolic.codegen import Formula, Program, spell

_WIDEST = 1024  # units in a layer; the C keeps a few such arrays on its stack
# A sum of scaled rows, unlike a dot product, is vectorised without being reordered.
_PRODUCT = """\
static void {name}(const double *restrict in, double *restrict out)
{{
    const double *w = {name}_weights;
    int i = 0;
    for (int j = 0; j < {columns}; j++) out[j] = 0.0;
    for (; i + 4 <= {rows}; i += 4, w += 4 * {columns}) {{
        for (int j = 0; j < {columns}; j++) {{
            out[j] += (in[i] * w[j] + in[i + 1] * w[{columns} + j])
                + (in[i + 2] * w[2 * {columns} + j] + in[i + 3] * w[3 * {columns} + j]);
        }}
    }}
    for (; i < {rows}; i++, w += {columns}) {{
        for (int j = 0; j < {columns}; j++) out[j] += in[i] * w[j];
    }}
}}
"""
_C = """\
/* SiLU units: each sum becomes its output, and then comes a 1 for the next layer's bias. */
static void activate(int count, double *sums, double *slope)
{{
    for (int i = 0; i < count; i++) {{
        const double open = 1.0 / (1.0 + exp(-sums[i]));
        sums[i] *= open;
        slope[i] = open + sums[i] * (1.0 - open);
    }}
    sums[count] = 1.0;
}}

/* The derivative of V by each feature. */
static void network(const double *feature, double *p)
{{
    double in[{features} + 1], slope[{features}], q = 0.0, n = output[{second}];
    double one[{first} + 1], slope_one[{first}], two[{second} + 1], slope_two[{second}];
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
    in[{features}] = 1.0;
    into_first(in, one);
    activate({first}, one, slope_one);
    into_second(one, two);
    activate({second}, two, slope_two);
    for (int i = 0; i < {second}; i++) {{
        n += output[i] * two[i];
        slope_two[i] *= output[i];
    }}
    from_second(slope_two, one);
    for (int i = 0; i < {first}; i++) slope_one[i] *= one[i];
    from_first(slope_one, in);
    const double share = scales[0] > 0.0 ? q / (q + scales[0]) : 0.0;
    const double gate = scales[0] > 0.0 ? q * share : 1.0;
    for (int i = 0; i < {features}; i++) {{
        p[i] = p[i] * (1.0 + n * share * (2.0 - share)) + gate * in[i] * slope[i];
    }}
}}
"""


def features(problem: ControlProblem) -> list[sp.Expr]:
    """The F expressions that the network reads: z, and then every barrier's ψ.

    z is the error e = x − goal, with sin e for each angle, and then each angle's 1 − cos e.
    """
    errors = [x - goal for x, goal in zip(problem.equations.x, problem.goal.tolist())]
    periodic = problem.space.periodic
    z = [sp.sin(e) if is_angle else e for e, is_angle in zip(errors, periodic)]
    z += [1 - sp.cos(errors[i]) for i in problem.space.angles]
    return z + [psi for barrier in problem.barrier_functions for psi in barrier.psi]


@dataclass(frozen=True, eq=False)
class Network(Basis):
    """The weights. Each row of a layer belongs to one unit, and ends with its bias."""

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
            units = half + half * library.tanh(half)  # SiLU, in a form that cannot overflow
        q = sum(z * (self.quadratic @ z)) / 2
        gate = q * q / (q + self.scales[0]) if self.scales[0] else 1.0
        return q + gate * _affine(self.output, units)[0]

    @cached_property
    def slopes(self) -> Callable[[Sequence[float]], list[float]]:
        """The function from the F features at one state to the derivative of V by each.

        Each call of NumPy costs more than its arithmetic here, so the weights are prepared once.
        With s half of a unit's sum and t = tanh s, the unit's output is s (1 + t), and its
        derivative by s is  1 + t + output · (1 − t).
        """
        errors, (epsilon, *sigmas) = len(self.quadratic), self.scales.tolist()
        first, second, (output,) = self.first_layer / 2, self.second_layer / 2, self.output
        # Each of these multiplies a vector by one matrix.
        times_p = self.quadratic.dot
        into_first = first.dot
        into_second = second[:, :-1].copy().dot
        into_output = output[:-1].copy().dot
        from_second = (second[:, :-1].T * output[:-1]).copy().dot
        from_first = first[:, :-1].T.copy().dot
        second_bias, output_bias = second[:, -1].copy(), output[-1].item()
        ones_first, ones_second = np.ones(len(first)), np.ones(len(second))

        def slopes(feature: Sequence[float]) -> list[float]:
            sizes = list(map(math.hypot, feature[errors:], sigmas))
            inputs = np.array([*feature[:errors], *map(truediv, feature[errors:], sizes), 1.0])

            s = into_first(inputs)
            t = np.tanh(s)
            slope_first = ones_first + t
            units_first = s * slope_first
            slope_first += units_first * (ones_first - t)

            s = into_second(units_first) + second_bias
            t = np.tanh(s)
            slope_second = ones_second + t
            units_second = s * slope_second
            slope_second += units_second * (ones_second - t)

            z = inputs[:errors]
            q_slopes, gate, gain = times_p(z), 1.0, 1.0
            if epsilon:
                q = float(z.dot(q_slopes)) / 2
                share = q / (q + epsilon)
                gate = q * share
                gain = 1 + (float(into_output(units_second)) + output_bias) * share * (2 - share)
            n_slopes = from_first(from_second(slope_second) * slope_first).tolist()
            result = [gate * of_n + gain * of_q for of_n, of_q in zip(n_slopes, q_slopes.tolist())]
            for of_n, sigma, size in zip(n_slopes[errors:], sigmas, sizes):
                result.append(gate * of_n * (sigma / size) ** 2 / size)
            return result

        return slopes

    def at(self, problem: ControlProblem, x: np.ndarray, along: int | None = None) -> np.ndarray:
        symbols, entries = problem.equations.x, features(problem)
        feature = Formula([symbols], entries)(x.T)
        if along is None:
            return self.value(feature)
        chain = Formula([symbols], [entry.diff(symbols[along]) for entry in entries])(x.T)
        by_feature = np.transpose([self.slopes(at_state) for at_state in feature.T.tolist()])
        return np.sum(by_feature * chain, axis=0)

    def python(self, problem: ControlProblem, x: Sequence[str], wanted: Sequence[int]) -> Source:
        lines, slopes = _chain_rule(problem, x, wanted)
        return Source([*lines, "by_feature = network(feature)"], slopes, {"network": self.slopes})

    def c(self, problem: ControlProblem, x: Sequence[str], wanted: Sequence[int]) -> Source:
        lines, slopes = _chain_rule(problem, x, wanted)
        count = self.first_layer.shape[1] - 1
        lines += [f"by_feature = [0.0] * {count}", "network(feature, by_feature)"]
        first, second = len(self.first_layer), len(self.second_layer)
        text = _C.format(features=count, errors=len(self.quadratic), first=first, second=second)
        products = {
            "into_first": self.first_layer.T,
            "into_second": self.second_layer.T,
            "from_second": self.second_layer[:, :-1],
            "from_first": self.first_layer[:, :-1],
        }
        texts = [
            _PRODUCT.format(name=name, rows=len(w), columns=w.shape[1])
            for name, w in products.items()
        ]
        tables = {"quadratic": self.quadratic, "scales": self.scales, "output": self.output}
        tables |= {f"{name}_weights": w for name, w in products.items()}
        tables = {name: np.ascontiguousarray(array) for name, array in tables.items()}
        return Source(lines, slopes, functions="\n".join([*texts, text]), tables=tables)

    def arrays(self) -> dict[str, np.ndarray]:
        return {part.name: getattr(self, part.name) for part in fields(self)}

    @classmethod
    def read(cls, problem: ControlProblem, stored: Stored) -> "Network":
        count = len(features(problem))
        errors = count - sum(len(barrier.psi) for barrier in problem.barrier_functions)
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
    problem: ControlProblem, x: Sequence[str], wanted: Sequence[int]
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
