"""The spline's gradient at one state, as Python source that is arranged for the interpreter.

Within a cell, W is a cubic in each zᵢ, the distance from the cell's lower corner along axis i.
For two *inner* axes we store each cell's coefficients of the powers of z, and sum them by Horner's
rule in scalar arithmetic. At that size it is quicker than one call of NumPy. Any other, *outer*,
axes are summed first, by NumPy. The wanted axes are made the inner ones as far as possible, so that
their derivatives share the outer sum.

Storing powers takes four times the memory for each axis, so on a large grid every axis is outer.
"""

import itertools
import math
import struct
from collections.abc import Sequence
from typing import Any

import numpy as np

from sgsa_ros.policy.bases.base import Source
from sgsa_ros.policy.bases.spline.axis import Axis

# Both limits trade memory for time. Up to this many cells are kept as lists of Python's floats,
# which then take about 27 MB. More are kept as bytes, and unpacked at each step.
_LISTED = 2**15
_EXPANDED = 2**25  # the most numbers in a table of powers, which then takes 256 MB


def source(
    axes: Sequence[Axis], coefficients: np.ndarray, x: Sequence[str], wanted: Sequence[int]
) -> Source:
    """The derivatives along the `wanted` axes, at the state held in the variables `x`."""
    writer = _Writer(axes, coefficients, x, wanted)
    if writer.outer:
        writer.sum_outer_axes()
    else:
        writer.read_cell()
    return Source(writer.lines, writer.slopes, writer.names)


class _Writer:
    """Gathers the `lines`, `slopes` and `names` of a `Source`."""

    def __init__(
        self,
        axes: Sequence[Axis],
        coefficients: np.ndarray,
        x: Sequence[str],
        wanted: Sequence[int],
    ) -> None:
        self._axes, self._coefficients, self._x, self._wanted = axes, coefficients, x, wanted
        self.lines: list[str] = []
        self.slopes: dict[int, str] = {}
        self.names: dict[str, Any] = {"floor": math.floor, "array": np.frombuffer}
        order = sorted(range(len(axes)), key=lambda i: i in wanted)
        # Three axes are stored as powers: the inner two, and the last outer one.
        too_large = len(order) > 2 and 4**3 * coefficients.size > _EXPANDED
        self.outer, self.inner = (order, []) if too_large else (order[:-2], order[-2:])

    def _slot(self, i: int) -> str:
        axis = self._axes[i]
        return f"floor(({self._x[i]} - {float(axis.breaks[0])!r})*{axis.scale!r})"

    def read_cell(self) -> None:
        """With no outer axes, one look-up gives the cell's corner and each derivative's powers."""
        inner, axes = self.inner, self._axes
        powers = self._powers(inner, [], inner)
        corners = np.meshgrid(*(axes[i].breaks[:-1] for i in inner), indexing="ij")
        columns = dict(zip((f"corner{i}" for i in inner), corners))
        for i in self._wanted:
            names = np.full([3 if j == i else 4 for j in inner], "", object)
            for k in np.ndindex(names.shape):
                names[k] = f"c{i}_{''.join(map(str, k))}"
                # The derivative's term in zᵏ comes from W's term with one more power of zᵢ.
                of_w = np.add(k, np.equal(inner, i))
                flat = np.ravel_multi_index(tuple(of_w), [4] * len(inner))
                columns[str(names[k])] = of_w[inner.index(i)] * powers[..., flat]
            self.slopes[i] = _horner(names, inner)
        table = np.stack(list(columns.values()), axis=-1)
        if corners[0].size <= _LISTED:
            self.names["table"] = _by_slot(
                [row.tolist() for row in table], [axes[i] for i in inner]
            )
            cell = "table" + "".join(f"[{self._slot(i)}]" for i in inner)
        else:
            self.names["table"] = table.tobytes()
            self.names["unpack"] = struct.Struct(f"{len(columns)}d").unpack_from
            for i, stride in zip(inner, np.ascontiguousarray(table).strides):
                self.names[f"offsets{i}"] = [stride * cell for cell in axes[i].slots]
            cell = f"unpack(table, {' + '.join(f'offsets{i}[{self._slot(i)}]' for i in inner)})"
        self.lines.append(f"{', '.join(columns)} = {cell}")
        self.lines += [f"z{i} = {self._x[i]} - corner{i}" for i in inner]

    def sum_outer_axes(self) -> None:
        """Sum over the outer axes, two at a time, and then over any inner ones.

        `blocks` holds the text of each partial sum so far: W's under None, and under i that of the
        derivative along the outer axis i.
        """
        outer, inner, lines = self.outer, self.inner, self.lines
        weights = self._weights()
        cell = self._block()
        blocks: dict[int | None, str] = {None: cell}
        for start in range(0, len(outer), 2):
            pair = outer[start : start + 2]
            shape = f".reshape({4 ** len(pair)}, -1)" if len(outer) > 2 else ""
            lines += [f"block{along} = {text}{shape}" for along, text in blocks.items()]
            self.names[f"pack{start}"] = struct.Struct(f"{4 ** len(pair)}d").pack
            vectors = {}  # of the pair's weights; packing bytes is quicker than `np.array`
            for along in None, *(i for i in pair if i in self._wanted):
                products = itertools.product(*(weights[i, i == along] for i in pair))
                terms = map(_product, products)
                vectors[along] = f"array(pack{start}({', '.join(terms)}))"
            lines.append(f"weights{start} = {vectors.pop(None)}")
            slopes = {along: f"{vector}.dot(blockNone)" for along, vector in vectors.items()}
            # Slopes first: the next pair overwrites blockNone.
            blocks = slopes | {along: f"weights{start}.dot(block{along})" for along in blocks}
        c = _names("c")
        if not inner:
            self.slopes |= {i: f"{blocks[i]}.item()" for i in self._wanted}
            return
        for along, text in blocks.items():
            lines.append(f"{', '.join(c.flat)} = {text}.tolist()")
            if along is None:
                lines += [f"slope{i} = {_slope(c, inner, i)}" for i in inner if i in self._wanted]
            else:
                lines.append(f"slope{along} = {_horner(c, inner)}")
        self.slopes |= {i: f"slope{i}" for i in self._wanted}

    def _block(self) -> str:
        """The text of the coefficients that count at x, the outer axes first."""
        outer, inner = self.outer, self.inner
        if not inner:
            self.names["table"] = np.ascontiguousarray(self._coefficients.transpose(outer))
            return f"table[{', '.join(f'i{i}:i{i} + 4' for i in outer)}]"
        *windowed, last = outer
        table = self._powers([*inner, last], windowed, [last, *inner])
        # The last windowed axis is merged with the powers of `last`, to make one slice of 16 rows.
        table = table.reshape(*table.shape[: 3 + len(windowed[:-1])], -1, 16)
        self.names["table"] = [[list(cells) for cells in row] for row in table]
        spans = [f"i{i}:i{i} + 4" for i in windowed[:-1]]
        spans += [f"4*i{i}:4*i{i} + 16" for i in windowed[-1:]]
        cell = f"table[i{inner[0]}][i{inner[1]}][i{last}]"
        return f"{cell}[{', '.join(spans)}]" if spans else cell

    def _weights(self) -> dict[tuple[int, bool], list[str]]:
        """Locate x. Return outer axis i's four weights as [i, False], and slopes as [i, True].

        With inner axes the last outer one is stored as powers too, for a contiguous block.
        """
        for i, axis in enumerate(self._axes):
            self.names |= {f"cells{i}": axis.slots, f"starts{i}": axis.breaks.tolist()}
            self.lines.append(f"i{i} = cells{i}[{self._slot(i)}]")
            self.lines.append(f"z{i} = {self._x[i]} - starts{i}[i{i}]")
        windowed, b, weights = list(self.outer), _names("b"), {}
        if self.inner:
            last = windowed.pop()
            self.lines += [f"square = z{last}*z{last}", f"cube = square*z{last}"]
            weights[last, False] = ["1.0", f"z{last}", "square", "cube"]
            weights[last, True] = ["0.0", "1.0", f"2.0*z{last}", "3.0*square"]
        for i in windowed:
            self.names[f"pieces{i}"] = self._axes[i].pieces.reshape(-1, 16).tolist()
            self.lines.append(f"{', '.join(b.flat)} = pieces{i}[i{i}]")
            self.lines += [f"w{i}_{j} = {_horner(b[j], [i])}" for j in range(4)]
            if i in self._wanted:
                self.lines += [f"v{i}_{j} = {_slope(b[j], [i], i)}" for j in range(4)]
            weights[i, False] = [f"w{i}_{j}" for j in range(4)]
            weights[i, True] = [f"v{i}_{j}" for j in range(4)]
        return weights

    def _powers(self, by_cell: list[int], plain: list[int], order: list[int]) -> np.ndarray:
        """The coefficients, with the axes `by_cell` turned into powers of z within each cell.

        The result has an index for the cell on each of those axes, then one for the B-spline on
        each `plain` axis, and last one flat index for the powers, with their axes in `order`.
        """
        table = self._coefficients.transpose(by_cell + plain)
        for i in order:
            position = by_cell.index(i)
            windows = np.lib.stride_tricks.sliding_window_view(table, 4, axis=position)
            windows = np.moveaxis(windows, position, 0)
            table = np.einsum("c...j,cjk->c...k", windows, self._axes[i].pieces)
            table = np.moveaxis(table, 0, position)
        return np.ascontiguousarray(table).reshape(*table.shape[: -len(order)], -1)


def _product(factors: Sequence[str]) -> str:
    return "*".join(factor for factor in factors if factor != "1.0") or "1.0"


def _by_slot(cells: list, axes: Sequence[Axis]) -> list:
    """Nested lists over cells, as lists over slots that share the same entries."""
    entries = [_by_slot(entry, axes[1:]) for entry in cells] if len(axes) > 1 else cells
    return [entries[cell] for cell in axes[0].slots]


def _names(letter: str) -> np.ndarray:
    """4 × 4 names of variables."""
    return np.array([[f"{letter}{j}{k}" for k in range(4)] for j in range(4)])


def _horner(names: Any, axes: Sequence[int]) -> str:
    """Σ names[j, k] zʲ zᵏ, over one z for each of `axes`."""
    if not axes:
        return str(names)
    *lower, text = (f"({_horner(part, axes[1:])})" for part in names)
    for term in reversed(lower):
        text = f"({term} + z{axes[0]}*{text})"
    return text


def _slope(names: np.ndarray, axes: Sequence[int], i: int) -> str:
    """The derivative of that sum along axis i."""
    rest = [axis for axis in axes if axis != i]
    _, c1, c2, c3 = (_horner(part, rest) for part in np.moveaxis(names, axes.index(i), 0))
    return f"{c1} + z{i}*(2.0*{c2} + 3.0*z{i}*{c3})"
