"""The local basis: a tensor-product cubic B-spline whose cells may differ in size."""

import itertools
import math
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sgsa_ros.policy.bases.base import Basis, Source, Stored
from sgsa_ros.policy.bases.polynomial import Polynomial
from sgsa_ros.problem import Problem
from sgsa_ros.problem.codegen import indent
from sgsa_ros.problem.reading import limits

SLOTS = 16
_BATCH = 2**20  # coefficients gathered at once
_LISTED = 2**15  # cells, past which Python's floats would take too much memory
_EXPANDED = 2**25  # numbers, past which no table of powers is made
_LOCATE = """\
/* The cell of y, with its four B-splines in w and their slopes in v. */
static long locate(double y, double scale, const short *slots, const double *breaks,
                   const double *pieces, double *w, double *v)
{
    const long cell = slots[(long)((y - breaks[0]) * scale)];
    const double z = y - breaks[cell], *a = pieces + 16 * cell;
    for (int j = 0; j < 4; j++, a += 4) {
        w[j] = a[0] + z * (a[1] + z * (a[2] + z * a[3]));
        v[j] = a[1] + z * (2.0 * a[2] + 3.0 * z * a[3]);
    }
    return cell;
}
"""


@dataclass(frozen=True, eq=False)
class Axis:
    """The cells + 3 cubic B-splines over `breaks`, the end cells repeating past either end.

    On an angle's axis the cells go round instead, and the last three B-splines are the first three.

    The breaks lie on an even lattice of `SLOTS` slots per cell, so a cell is found with no search.
    """

    breaks: np.ndarray
    periodic: bool = False

    @property
    def cells(self) -> int:
        return len(self.breaks) - 1

    @property
    def scale(self) -> float:
        """Slots per unit: a point's slot is floor((x − breaks[0]) · scale)."""
        return SLOTS * self.cells / float(self.breaks[-1] - self.breaks[0])

    @cached_property
    def slots(self) -> list[int]:
        """The cell of each slot, and of the upper end."""
        middles = self.breaks[0] + (np.arange(SLOTS * self.cells + 1) + 0.5) / self.scale
        return np.searchsorted(self.breaks[1:-1], middles).tolist()

    @cached_property
    def knots(self) -> np.ndarray:
        b, steps = self.breaks, np.arange(1, 4)
        if self.periodic:
            return np.r_[b[-4:-1] - (b[-1] - b[0]), b, b[1:4] + (b[-1] - b[0])]
        return np.r_[b[0] - (b[1] - b[0]) * steps[::-1], b, b[-1] + (b[-1] - b[-2]) * steps]

    @cached_property
    def centres(self) -> np.ndarray:
        """Of each B-spline (Greville's abscissae): a straight line's values there are its own."""
        return (self.knots[1:-3] + self.knots[2:-2] + self.knots[3:-1]) / 3

    @cached_property
    def spread(self) -> np.ndarray:
        """The matrix that takes the distinct coefficients to all cells + 3."""
        distinct = self.cells if self.periodic else self.cells + 3
        return np.eye(distinct)[np.arange(self.cells + 3) % distinct]

    def basis(self, points: np.ndarray, derivative: int = 0) -> np.ndarray:
        """Every B-spline at every point, (P, cells + 3)."""
        from scipy.interpolate import BSpline  # slow to import, and not every policy has a spline

        return BSpline(self.knots, np.eye(self.cells + 3), 3)(points, nu=derivative)

    @cached_property
    def pieces(self) -> np.ndarray:
        """[cell, j, k]: the coefficient of (x − breaks[cell])ᵏ in B-spline number cell + j."""
        cell = np.arange(self.cells)[:, None]
        taylor = [self.basis(self.breaks[:-1], k) / math.factorial(k) for k in range(4)]
        return np.stack([terms[cell, cell + np.arange(4)] for terms in taylor], axis=-1)

    @cached_property
    def midpoints(self) -> np.ndarray:
        """Two points a cell."""
        return (self.breaks[:-1, None] + np.diff(self.breaks)[:, None] * [0.25, 0.75]).ravel()

    @cached_property
    def fitting(self) -> tuple[np.ndarray, np.ndarray]:
        """Points, and the matrix that takes values there to least-squares coefficients."""
        points = np.r_[self.breaks, self.midpoints]
        return points, self.spread @ np.linalg.pinv(self.basis(points) @ self.spread)

    def cell(self, points: Any) -> Any:
        return np.take(self.slots, np.floor((points - self.breaks[0]) * self.scale).astype(int))


@dataclass(frozen=True, eq=False)
class Spline(Basis):
    """W(x) = Σ c[i, j, ...] Bᵢ(x₁) Bⱼ(x₂) ..."""

    group = "spline"

    axes: tuple[Axis, ...]
    coefficients: np.ndarray

    def at(self, problem: Problem, x: np.ndarray, along: int | None = None) -> np.ndarray:
        n = len(self.axes)
        blocks = np.lib.stride_tricks.sliding_window_view(self.coefficients, [4] * n)
        results = []
        for points in np.array_split(x, 1 + len(x) * 4**n // _BATCH):
            cells = [axis.cell(column) for axis, column in zip(self.axes, points.T)]
            block = blocks[tuple(cells)]
            for i, (axis, cell) in enumerate(zip(self.axes, cells)):
                z = np.vander(points[:, i] - axis.breaks[cell], 4, increasing=True)
                z = np.roll(z, 1, axis=1) * np.arange(4) if i == along else z
                weights = np.einsum("pjk,pk->pj", axis.pieces[cell], z)
                block = np.einsum("pj,pj...->p...", weights, block)
            results.append(block)
        return np.concatenate(results)

    def python(self, problem: Problem, x: Sequence[str], wanted: Sequence[int]) -> Source:
        return _Lookup(self, x, wanted).source

    def c(self, problem: Problem, x: Sequence[str], wanted: Sequence[int]) -> Source:
        """One loop per axis over 4ⁿ terms. Sizes are in tables, so one text serves any grid."""
        n, c = len(self.axes), np.ascontiguousarray(self.coefficients)
        tables = {"coefficients": c, "strides": np.array(c.strides, np.int32) // c.itemsize}
        tables["scales"] = np.array([axis.scale for axis in self.axes])
        body = [f"double w[{n}][4], v[{n}][4];", "const double *c0 = coefficients;"]
        for i, axis in enumerate(self.axes):
            tables |= {f"breaks{i}": axis.breaks, f"pieces{i}": axis.pieces}
            tables[f"slots{i}"] = np.array(axis.slots, np.int16)
            arguments = f"y[{i}], scales[{i}], slots{i}, breaks{i}, pieces{i}, w[{i}], v[{i}]"
            body.append(f"c0 += strides[{i}] * locate({arguments});")
        body += _c_sums(0, n, wanted) + [f"p[{i}] = s0_{i};" for i in wanted]
        function = ["static void spline(const double *y, double *p)", "{", *indent(body), "}\n"]
        lines = [f"point = [{', '.join(x)}]", f"slopes = [0.0] * {n}", "spline(point, slopes)"]
        slopes = {i: f"slopes[{i}]" for i in wanted}
        return Source(lines, slopes, functions="\n".join([_LOCATE, *function]), tables=tables)

    def absorbing(self, problem: Problem, other: Basis) -> "Spline | None":
        fits = isinstance(other, Polynomial) and other.degree <= 3 and not problem.angles
        return self.plus(problem, other) if fits and len(self.axes) <= 2 else None

    def plus(self, problem: Problem, other: Basis) -> "Spline":
        """The spline nearest to W + `other`; it is exact for a polynomial up to degree 3."""
        points = np.stack(np.meshgrid(*(axis.fitting[0] for axis in self.axes), indexing="ij"), -1)
        c = other.at(problem, points.reshape(-1, len(self.axes))).reshape(points.shape[:-1])
        for i, axis in enumerate(self.axes):
            c = transform(c, i, axis.fitting[1])
        return Spline(self.axes, self.coefficients + c)

    def arrays(self) -> dict[str, np.ndarray]:
        breaks = {f"breaks_{i}": axis.breaks for i, axis in enumerate(self.axes)}
        return {"coefficients": self.coefficients, **breaks}

    @classmethod
    def read(cls, problem: Problem, stored: Stored) -> "Spline":
        n = len(problem.states)
        axes = tuple(Axis(stored(f"breaks_{i}", None), i in problem.angles) for i in range(n))
        for axis, ends in zip(axes, problem.domain):
            if not (np.diff(axis.breaks) > 0).all() or (axis.breaks[[0, -1]] != ends).any():
                raise ValueError("the spline's breaks do not rise across the domain")
            slots = (axis.breaks - ends[0]) * axis.scale
            counted = 3 * axis.periodic <= axis.cells <= limits.CELLS
            if not counted or np.abs(slots - slots.round()).max() > 1e-3:
                raise ValueError("the spline's breaks are too many or few, or off their lattice")
        return cls(axes, stored("coefficients", *(axis.cells + 3 for axis in axes)))

    def describe(self) -> str:
        return f"{self.coefficients.size:,} B-splines"


def transform(array: np.ndarray, axis: int, matrix: np.ndarray) -> np.ndarray:
    """`matrix`, dense or sparse, applied along one axis."""
    front = np.moveaxis(array, axis, 0)
    product = matrix @ front.reshape(len(front), -1)
    return np.moveaxis(product.reshape(-1, *front.shape[1:]), 0, axis)


def _c_sums(i: int, n: int, wanted: Sequence[int]) -> list[str]:
    """Over axes i and later: s{i} sums W, and s{i}_{k} its derivative along axis k."""
    if i == n:
        return [f"const double s{i} = *c{i};"]
    terms = {f"s{i}_{k}": f"w[{i}][j{i}] * s{i + 1}_{k}" for k in wanted if k > i}
    if i in wanted:
        terms[f"s{i}_{i}"] = f"v[{i}][j{i}] * s{i + 1}"
    if i > min(wanted):
        terms[f"s{i}"] = f"w[{i}][j{i}] * s{i + 1}"
    inner = [f"const double *c{i + 1} = c{i} + strides[{i}] * j{i};"]
    inner += _c_sums(i + 1, n, wanted) + [f"{s} += {term};" for s, term in terms.items()]
    start = f"double {', '.join(f'{name} = 0.0' for name in terms)};"
    return [start, f"for (int j{i} = 0; j{i} < 4; j{i}++) {{", *indent(inner), "}"]


class _Lookup:
    """The gradient at one state, arranged for the Python interpreter.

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
