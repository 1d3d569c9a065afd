"""The spline's gradient at one state, as Python source."""

from __future__ import annotations

import itertools
import math
import struct
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from sgsa_ros.policy.bases.base import Source

if TYPE_CHECKING:
    from sgsa_ros.policy.bases.spline.basis import Axis, Spline

_LISTED = 2**15  # cells, past which Python's floats would take too much memory
_EXPANDED = 2**25  # numbers, past which no table of powers is made


class Lookup:
    """Arranged for the interpreter.

    Two "inner" axes are stored per cell as plain powers and summed in scalar arithmetic, which
    beats a NumPy call at that size. Any other, "outer", axes are first contracted by NumPy.
    That takes 64 times the memory, so on a large grid every axis is an outer one.
    """

    def __init__(self, spline: Spline, x: Sequence[str], wanted: Sequence[int]) -> None:
        self._spline, self._x, self._wanted = spline, x, wanted
        self.source = Source([], {}, {"floor": math.floor, "array": np.frombuffer})
        self.lines, self.slopes, self.names = (
            self.source.lines,
            self.source.slopes,
            self.source.names,
        )
        order = sorted(range(len(spline.axes)), key=lambda i: i in wanted)
        inner = 0 if len(order) > 2 and 64 * spline.coefficients.size > _EXPANDED else 2
        self._outer, self._inner = order[: max(len(order) - inner, 0)], order[::-1][:inner][::-1]
        if self._outer:
            self._contract()
        else:
            self._read()

    def _slot(self, i: int) -> str:
        axis = self._spline.axes[i]
        return f"floor(({self._x[i]} - {float(axis.breaks[0])!r})*{axis.scale!r})"

    def _read(self) -> None:
        """Each cell holds its corner, and the powers of each derivative."""
        inner, axes = self._inner, self._spline.axes
        powers = _table(self._spline, inner, [], inner)
        corners = np.meshgrid(*(axes[i].breaks[:-1] for i in inner), indexing="ij")
        columns = dict(zip((f"corner{i}" for i in inner), corners))
        for i in self._wanted:
            names = np.full([3 if j == i else 4 for j in inner], "", object)
            for k in np.ndindex(names.shape):
                names[k] = f"c{i}_{''.join(map(str, k))}"
                source = np.add(k, np.equal(inner, i))
                flat = np.ravel_multi_index(tuple(source), [4] * len(inner))
                columns[str(names[k])] = source[inner.index(i)] * powers[..., flat]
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
            for i, stride in zip(inner, np.cumprod([8, *table.shape[:0:-1]])[:0:-1].tolist()):
                self.names[f"offsets{i}"] = [stride * cell for cell in axes[i].slots]
            cell = f"unpack(table, {' + '.join(f'offsets{i}[{self._slot(i)}]' for i in inner)})"
        self.lines.append(f"{', '.join(columns)} = {cell}")
        self.lines += [f"z{i} = {self._x[i]} - corner{i}" for i in inner]

    def _contract(self) -> None:
        """Sum over the outer axes, two at a time: for W, and for each wanted derivative."""
        outer, inner, lines = self._outer, self._inner, self.lines
        weights = self._weights()
        cell = self._block()
        blocks: dict[int | None, str] = {None: cell}
        for start in range(0, len(outer), 2):
            pair = outer[start : start + 2]
            shape = f".reshape({4 ** len(pair)}, -1)" if len(outer) > 2 else ""
            lines += [f"block{along} = {text}{shape}" for along, text in blocks.items()]
            self.names[f"pack{start}"] = struct.Struct(f"{4 ** len(pair)}d").pack
            vectors = {}
            for along in None, *(i for i in pair if i in self._wanted):
                products = itertools.product(*(weights[i, i == along] for i in pair))
                terms = (
                    "*".join(f for f in factors if f != "1.0") or "1.0" for factors in products
                )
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
        outer, inner = self._outer, self._inner
        if not inner:
            self.names["table"] = np.ascontiguousarray(self._spline.coefficients.transpose(outer))
            return f"table[{', '.join(f'i{i}:i{i} + 4' for i in outer)}]"
        *windowed, last = outer
        table = _table(self._spline, [*inner, last], windowed, [last, *inner])
        table = table.reshape(*table.shape[: 3 + len(windowed[:-1])], -1, 16)
        self.names["table"] = [[list(cells) for cells in row] for row in table]
        spans = [f"i{i}:i{i} + 4" for i in windowed[:-1]]
        spans += [f"4*i{i}:4*i{i} + 16" for i in windowed[-1:]]
        return f"table[i{inner[0]}][i{inner[1]}][i{last}]" + f"[{', '.join(spans)}]" * bool(spans)

    def _weights(self) -> dict[tuple[int, bool], list[str]]:
        """Locate x, and name each outer axis's four weights, and [i, True] their slopes.

        With inner axes the last outer one is stored as powers too, for a contiguous block.
        """
        for i, axis in enumerate(self._spline.axes):
            self.names |= {f"cells{i}": axis.slots, f"starts{i}": axis.breaks.tolist()}
            self.lines.append(f"i{i} = cells{i}[{self._slot(i)}]")
            self.lines.append(f"z{i} = {self._x[i]} - starts{i}[i{i}]")
        windowed, b, weights = list(self._outer), _names("b"), {}
        if self._inner:
            last = windowed.pop()
            self.lines += [f"square = z{last}*z{last}", f"cube = square*z{last}"]
            weights[last, False] = ["1.0", f"z{last}", "square", "cube"]
            weights[last, True] = ["0.0", "1.0", f"2.0*z{last}", "3.0*square"]
        for i in windowed:
            self.names[f"pieces{i}"] = self._spline.axes[i].pieces.reshape(-1, 16).tolist()
            self.lines.append(f"{', '.join(b.flat)} = pieces{i}[i{i}]")
            self.lines += [f"w{i}_{j} = {_horner(b[j], [i])}" for j in range(4)]
            if i in self._wanted:
                self.lines += [f"v{i}_{j} = {_slope(b[j], [i], i)}" for j in range(4)]
            weights |= {(i, s == "v"): [f"{s}{i}_{j}" for j in range(4)] for s in "wv"}
        return weights


def _table(spline: Spline, cells: list[int], plain: list[int], powers: list[int]) -> np.ndarray:
    """[cells of some axes..., coefficients of the `plain` rest..., the former's powers, flat]."""
    table = spline.coefficients.transpose(cells + plain)
    for i in powers:
        windows = np.lib.stride_tricks.sliding_window_view(table, 4, axis=cells.index(i))
        windows = np.moveaxis(windows, cells.index(i), 0)
        table = np.einsum("c...j,cjk->c...k", windows, spline.axes[i].pieces)
        table = np.moveaxis(table, 0, cells.index(i))
    return np.ascontiguousarray(table).reshape(*table.shape[: -len(powers)], -1)


def _by_slot(cells: list, axes: Sequence[Axis]) -> list:
    """Nested lists over cells, as lists over slots that share the same entries."""
    entries = [_by_slot(entry, axes[1:]) for entry in cells] if len(axes) > 1 else cells
    return [entries[cell] for cell in axes[0].slots]


def _names(letter: str) -> np.ndarray:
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
