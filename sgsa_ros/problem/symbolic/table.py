"""A tabulated function that can stand in a barrier: a cubic B-spline on an even grid."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property, partial
from types import ModuleType
from typing import Any, ClassVar

import numpy as np
import sympy as sp

from sgsa_ros.errors import SgsaError
from sgsa_ros.problem.parsing.document import ProblemFileError

_PAD = 4  # nodes past either end, of which the outer three give one constant cell
_BATCH = 2**20  # coefficients gathered at once
_CUBIC = np.array([[1, -3, 3, -1], [4, 0, -6, 3], [1, 3, 3, -3], [0, 0, 0, 1]]) / 6
# [derivative, j, k]: the factor of tᵏ in the weight of the j-th node about a cell.
_WEIGHTS = np.array([_CUBIC @ np.linalg.matrix_power(np.diag([1, 2, 3], -1), d) for d in range(4)])
# A derivative's weights sum to zero, but only to rounding, and a constraint solver would take what
# is left over level coefficients for a direction. So a derivative is summed over differences,
#     Σ wⱼ cⱼ = (Σ wⱼ) c₀ + Σ wⱼ (cⱼ − c₀),
# which are exactly zero there. The weight of the first node is that Σ wⱼ: 1 for T itself, else 0.
_DIFFERENCES = np.array([[1.0, -1, -1, -1], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]])
_DIFFERENCE_WEIGHTS = _WEIGHTS.copy()
_DIFFERENCE_WEIGHTS[:, 0] = 0
_DIFFERENCE_WEIGHTS[0, 0, 0] = 1
_C_FACTORS = ", ".join(map(repr, _DIFFERENCE_WEIGHTS.ravel().tolist()))

C_WEIGHTS = f"""\
/* The first of the four nodes about s, with the derivative `order` of their weights in w. */
static inline long table_weights(double s, int order, double step, double *w)
{{
    static const double factors[64] = {{{_C_FACTORS}}};
    const double cell = floor(s), t = s - cell, *a = factors + 16 * order;
    double scale = 1.0;
    while (order--) scale /= step;
    for (int j = 0; j < 4; j++, a += 4) w[j] = scale * (a[0] + t * (a[1] + t * (a[2] + t * a[3])));
    return (long)cell + {_PAD - 1};
}}
/* The weighted sum of four nodes, by differences: a derivative is exactly 0 if they are equal. */
static inline double table_sum(const double *w, const double *c)
{{
    return w[0] * c[0] + w[1] * (c[1] - c[0]) + w[2] * (c[2] - c[0]) + w[3] * (c[3] - c[0]);
}}
"""


class Lookup(sp.Function):
    """One derivative of a table. `order` has a digit in base 4 for each axis."""

    table: ClassVar["Table"]
    order: ClassVar[int]

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        digit = 4 ** (len(self.args) - argindex)
        if self.order // digit % 4 == 3:
            raise ProblemFileError(
                "needs a fourth derivative of a tabulated function, which has three"
            )
        return self.table.lookup(self.order + digit)(*self.args)

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        if not all(argument.is_number for argument in self.args):
            return None
        return sp.Float(self.table.scalar(self.order, *map(float, self.args)))


@dataclass(frozen=True, eq=False)
class Table:
    """T(x) = Σ c[i, j, ...] B(s₁ − i) B(s₂ − j) ...,  with  s = (x − low) / step.

    T has two continuous derivatives, and is a weighted mean of the four nearest nodes on each
    axis. Past the ends the edge coefficients repeat; a periodic axis goes round instead, with a
    period of one step for each node. A derivative along an axis is exactly zero where those nodes
    do not vary along it. `name` is an identifier of our own, and goes into source code.
    """

    name: str
    coefficients: np.ndarray
    low: tuple[float, ...]
    step: tuple[float, ...]
    periodic: tuple[bool, ...]

    def __call__(self, *arguments: sp.Expr) -> sp.Expr:
        return self.lookup(0)(*arguments)

    def lookup(self, order: int) -> type[Lookup]:
        if order not in self._lookups:
            members = {"table": self, "order": order}
            self._lookups[order] = type(f"{self.name}_{order}", (Lookup,), members)
        return self._lookups[order]

    def using(self, library: ModuleType) -> Callable[..., Any]:
        """(order, *point) -> that derivative, on `library`'s own numbers. NaN gives NaN."""
        if library is math:
            return self.scalar
        if not hasattr(library, "einsum"):
            cause = "cannot read a tabulated barrier, which a map or one without `alpha` is"
            raise SgsaError(f"{library.__name__} {cause}")
        return partial(self._batched, library)

    @cached_property
    def scalar(self) -> Callable[..., float]:
        """A constraint needs several derivatives at one point, so all are computed at once."""
        axes = [(*axis, w.T.reshape(4, 16)) for axis, w in zip(self._axes, self._weights)]
        padded = self._padded
        remembered: list[tuple[tuple[float, ...], np.ndarray]] = [((), padded)]

        def derivatives(point: tuple[float, ...]) -> np.ndarray:
            spans, matrices = [], []
            for x, (low, step, nodes, periodic, weights) in zip(point, axes):
                s = (x - low) / step
                if not math.isfinite(s):
                    return np.full(4 ** len(axes), math.nan)
                s = s % nodes if periodic else -2.0 if s < -2 else min(s, nodes)
                cell = math.floor(s)
                t, first = s - cell, cell + _PAD - 1
                spans.append(slice(first, first + 4))
                matrices.append(np.dot((1.0, t, t * t, t * t * t), weights))
            block = padded[tuple(spans)]
            for _ in axes:
                block = block.reshape(4, -1).T.dot(_DIFFERENCES)
            for matrix in matrices:
                block = block.reshape(4, -1).T.dot(matrix.reshape(4, 4))
            return block

        def read(order: int, *point: float) -> float:
            known = remembered[0]  # one tuple, so that threads may share the table
            if known[0] != point:
                known = remembered[0] = point, derivatives(point)
            return known[1].item(order)

        return read

    def c(self) -> tuple[str, dict[str, np.ndarray]]:
        """The C function `name`, which follows `C_WEIGHTS`, and the array that it reads."""
        n, strides = len(self.low), np.array(self._padded.strides) // 8
        body = [f"double s, w[{n}][4];", f"const double *c = {self.name}_values;"]
        for i, (low, step, nodes, periodic) in enumerate(self._axes):
            inside = f"s - {nodes}.0 * floor(s / {nodes}.0)" if periodic else "s"
            body += [
                f"s = (x{i} - {low!r}) / {step!r};",
                "if (!isfinite(s)) return NAN;",
                f"s = fmin(fmax({inside}, -2.0), {nodes}.0);",
                f"c += {strides[i]} * table_weights(s, order / {4 ** (n - 1 - i)} % 4, "
                f"{step!r}, w[{i}]);",
            ]
        # The sum along the last axis, whose nodes are adjacent, is innermost.
        nodes_at = " + ".join(["c", *(f"{strides[i]} * j{i}" for i in range(n - 1))])
        loops: list[str] = []
        total = f"table_sum(w[{n - 1}], {nodes_at})"
        for i in reversed(range(n - 1)):
            inner = [f"    {line}" for line in [*loops, f"sums{i}[j{i}] = {total};"]]
            loops = [f"double sums{i}[4];", f"for (int j{i} = 0; j{i} < 4; j{i}++) {{", *inner, "}"]
            total = f"table_sum(w[{i}], sums{i})"
        body += [*loops, f"return {total};"]
        arguments = ", ".join(f"double x{i}" for i in range(n))
        head = f"static inline double {self.name}(int order, {arguments})"
        text = "\n".join([head, "{", *(f"    {line}" for line in body), "}\n"])
        return text, {f"{self.name}_values": self._padded}

    def _batched(self, xp: Any, order: int, *point: Any) -> Any:
        point = tuple(xp.broadcast_arrays(*point))
        n, flat, values = len(point), [x.ravel() for x in point], xp.asarray(self._padded)
        orders, size, results = np.unravel_index(order, [4] * n), _BATCH // 4**n, []
        for start in range(0, max(flat[0].size, 1), size):
            spans, weights = [], []
            for i, (low, step, nodes, periodic) in enumerate(self._axes):
                s = (flat[i][start : start + size] - low) / step
                s = xp.where(xp.isfinite(s), s % nodes if periodic else s.clip(-2, nodes), xp.nan)
                cell = xp.floor(xp.nan_to_num(s))
                span = cell.astype(int)[:, None] + _PAD - 1 + np.arange(4)
                spans.append(span.reshape(-1, *(4 if j == i else 1 for j in range(n))))
                # T itself is summed over the nodes, and a derivative over their differences.
                factors = self._weights[i][orders[i], 1:] if orders[i] else _CUBIC
                weights.append(xp.vander(s - cell, 4, True) @ factors.T)
            block = values[tuple(spans)]
            for i in np.flatnonzero(orders).tolist():
                earlier = (slice(None),) * (1 + i)
                block = block[(*earlier, slice(1, 4))] - block[(*earlier, slice(0, 1))]
            for weight in weights:
                block = xp.einsum("pj,pj...->p...", weight, block)
            results.append(block)
        return xp.concatenate(results).reshape(point[0].shape)

    @cached_property
    def _lookups(self) -> dict[int, type[Lookup]]:
        return {}

    @cached_property
    def _axes(self) -> list[tuple[float, float, int, bool]]:
        low, step = map(float, self.low), map(float, self.step)
        return list(zip(low, step, self.coefficients.shape, self.periodic, strict=True))

    @cached_property
    def _weights(self) -> list[np.ndarray]:
        return [_DIFFERENCE_WEIGHTS / step ** np.arange(4.0)[:, None, None] for step in self.step]

    @cached_property
    def _padded(self) -> np.ndarray:
        padded = np.asarray(self.coefficients, float)
        for i, (_, _, nodes, periodic) in enumerate(self._axes):
            index = np.arange(-_PAD, nodes + _PAD)
            padded = padded.take(index, axis=i, mode="wrap" if periodic else "clip")
        return np.ascontiguousarray(padded)


def tables_in(expressions: Iterable[sp.Expr]) -> list[Table]:
    found = {lookup.table for expression in expressions for lookup in expression.atoms(Lookup)}
    return sorted(found, key=lambda table: table.name)
