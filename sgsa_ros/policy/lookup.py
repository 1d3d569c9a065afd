"""The spline's gradient at one state, arranged for the Python interpreter.

Two "inner" axes are stored per cell as plain powers and summed in scalar arithmetic, which beats
a NumPy call at that size. Any other, "outer", axes are first contracted by NumPy, two at a time.
"""

import itertools
from bisect import bisect_right
from collections.abc import Sequence
from typing import Any

import numpy as np

from sgsa_ros.policy.spline import Spline


def spline_lookup(spline: Spline, wanted: Sequence[int]) -> tuple[list[str], dict[str, Any]]:
    """Lines that set p_i = ∂W/∂x_i at y for each `wanted` axis i, and the globals they use."""
    order = sorted(range(len(spline.axes)), key=lambda i: i in wanted)
    outer, inner = order[:-2], order[-2:]
    names: dict[str, Any] = {"bisect": bisect_right, "array": np.array}
    lines = []
    for i, axis in enumerate(spline.axes):
        names[f"edges{i}"], names[f"starts{i}"] = axis.breaks[1:-1].tolist(), axis.breaks.tolist()
        lines += [f"i{i} = bisect(edges{i}, y{i})", f"z{i} = y{i} - starts{i}[i{i}]"]
    table, cell = _table(spline, outer, inner), "table" + "".join(f"[i{i}]" for i in inner)
    terms = ["c" + "".join(k) for k in itertools.product("0123", repeat=len(inner))]
    if outer:
        names["table"] = [list(row) for row in table]
        names |= {f"pieces{i}": spline.axes[i].pieces.reshape(-1, 16).tolist() for i in outer}
        contraction, results = _contract(cell, outer, wanted)
        lines += contraction
    else:
        names["table"], results = table.tolist(), {None: cell}
    for along, result in results.items():
        lines.append(f"{', '.join(terms)} = {result}")
        for i in [along] if along is not None else [i for i in inner if i in wanted]:
            lines.append(f"p{i} = {_horner('c', inner, i)}")
    return lines, names


def _table(spline: Spline, outer: list[int], inner: list[int]) -> np.ndarray:
    """[inner cells..., outer coefficients..., inner powers]."""
    table = spline.coefficients.transpose(inner + outer)
    for place, i in enumerate(inner):
        windows = np.lib.stride_tricks.sliding_window_view(table, 4, axis=place)
        table = np.einsum("c...j,cjk->c...k", np.moveaxis(windows, place, 0), spline.axes[i].pieces)
        table = np.moveaxis(table, 0, place)
    return np.ascontiguousarray(table).reshape(*table.shape[: -len(inner)], -1)


def _contract(
    cell: str, outer: list[int], wanted: Sequence[int]
) -> tuple[list[str], dict[int | None, str]]:
    """Sum over the outer axes: once for W, and once for each wanted derivative along one."""
    lines = []
    for i in outer:
        lines.append(f"{', '.join(f'b{j}{k}' for j in range(4) for k in range(4))} = pieces{i}[i{i}]")
        lines += [f"w{i}_{j} = {_horner(f'b{j}', [i], None)}" for j in range(4)]
        lines += [f"v{i}_{j} = {_horner(f'b{j}', [i], i)}" for j in range(4) if i in wanted]
    window = ", ".join(f"i{i}:i{i} + 4" for i in outer)
    blocks: dict[int | None, str] = {None: f"{cell}[{window}]"}
    for start in range(0, len(outer), 2):
        pair = outer[start : start + 2]
        shape = f"{4 ** len(pair)}, {16 * 4 ** len(outer[start + 2 :])}"
        lines += [f"block{along} = {text}.reshape({shape})" for along, text in blocks.items()]
        lines.append(f"weights{start} = {_weights(pair, None)}")
        blocks = {along: f"weights{start}.dot(block{along})" for along in blocks}
        slopes = {i: f"{_weights(pair, i)}.dot(blockNone)" for i in pair if i in wanted}
        blocks = {**slopes, **blocks}  # slopes first: the next pair overwrites blockNone
    return lines, {along: f"{text}.tolist()" for along, text in blocks.items()}


def _weights(pair: list[int], along: int | None) -> str:
    factors = [[f"{'v' if i == along else 'w'}{i}_{j}" for j in range(4)] for i in pair]
    return f"array(({', '.join(map('*'.join, itertools.product(*factors)))}))"


def _horner(prefix: str, axes: Sequence[int], along: int | None) -> str:
    """Σ prefix_jk.. z^j z^k ..., differentiated along one axis if it is among `axes`."""
    if not axes:
        return prefix
    i = along if along is not None and along in axes else axes[0]
    place, rest = axes.index(i), [axis for axis in axes if axis != i]
    stem = prefix if "?" in prefix else prefix + "?" * len(axes)
    holes = [k for k, letter in enumerate(stem) if letter == "?"]
    before, after = stem[: holes[place]], stem[holes[place] + 1 :]
    c0, c1, c2, c3 = (f"({_horner(f'{before}{k}{after}', rest, None)})" for k in range(4))
    if i == along:
        return f"{c1} + z{i}*(2.0*{c2} + 3.0*z{i}*{c3})"
    return f"{c0} + z{i}*({c1} + z{i}*({c2} + z{i}*{c3}))"
