"""The spline's gradient at one state, as C. Sizes are in tables, so one text serves any grid."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from sgsa_ros.policy.bases.base import Source
from sgsa_ros.problem.symbolic.codegen import indent

if TYPE_CHECKING:
    from sgsa_ros.policy.bases.spline.basis import Axis

_ALONE = " + ".join(f"v[0][{j}] * c[{j}]" for j in range(4))  # the slope, with one axis
_HELPERS = """\
#if defined(__GNUC__) && __GNUC__ >= 8
#define IN_PAIRS _Pragma("GCC unroll 2") /* -O2 makes two vector steps, and would loop over them */
#else
#define IN_PAIRS
#endif

/* The cell of y, with its four B-splines in w and their slopes in v. */
static inline long locate(double y, double scale, const short *slots, const double *breaks,
                          const double *pieces, double *restrict w, double *restrict v)
{
    const long cell = slots[(long)((y - breaks[0]) * scale)];
    const double z = y - breaks[cell], *a = pieces + 16 * cell;
    IN_PAIRS for (int j = 0; j < 4; j++) {
        const double cubic = z * a[12 + j], bend = a[8 + j] + cubic, rise = a[4 + j] + z * bend;
        w[j] = a[j] + z * rise;
        v[j] = rise + z * (bend + cubic);
    }
    return cell;
}

/* Four rows of four coefficients, `gap` apart, under the weights of two axes. */
static inline double across(const double *c, long gap, const double *first, const double *w)
{
    double sums[4];
    IN_PAIRS for (int j = 0; j < 4; j++) {
        sums[j] = w[j] * ((first[0] * c[j] + first[1] * c[gap + j])
            + (first[2] * c[2 * gap + j] + first[3] * c[3 * gap + j]));
    }
    return (sums[0] + sums[2]) + (sums[1] + sums[3]);
}
"""


def source(
    axes: Sequence[Axis], coefficients: np.ndarray, x: Sequence[str], wanted: Sequence[int]
) -> Source:
    """The wanted axes are stored last, so that most of the sum is shared by their derivatives."""
    n, order = len(axes), sorted(range(len(axes)), key=lambda i: i in wanted)
    c = np.ascontiguousarray(coefficients.transpose(order))
    strides = np.array(c.strides, np.int32)[np.argsort(order)] // c.itemsize
    tables = {"coefficients": c, "strides": strides, "scales": np.array([a.scale for a in axes])}
    body = [f"double w[{n}][4], v[{n}][4];", "const double *c = coefficients;"]
    for i, axis in enumerate(axes):
        tables[f"pieces{i}"] = np.ascontiguousarray(axis.pieces.swapaxes(1, 2))
        tables |= {f"breaks{i}": axis.breaks, f"slots{i}": np.array(axis.slots, np.int16)}
        arguments = f"y[{i}], scales[{i}], slots{i}, breaks{i}, pieces{i}, w[{i}], v[{i}]"
        body.append(f"c += strides[{i}] * locate({arguments});")
    body += _sums(order, wanted) if n > 1 else [f"p[0] = {_ALONE};"]
    function = ["static inline void spline(const double *y, double *p)", "{", *indent(body), "}\n"]
    lines = [f"point = [{', '.join(x)}]", f"slopes = [0.0] * {n}", "spline(point, slopes)"]
    slopes = {i: f"slopes[{i}]" for i in wanted}
    return Source(lines, slopes, functions="\n".join([_HELPERS, *function]), tables=tables)


def _sums(order: Sequence[int], wanted: Sequence[int]) -> list[str]:
    """The outer axes are summed into blocks of 16, written out so that a compiler vectorises them.

    There is one block for W, and one for its derivative along each wanted outer axis.
    """
    *outer, first, last = order
    blocks = {-1: "block"} | {i: f"block{i}" for i in outer if i in wanted}
    lines, gap = [], f"strides[{first}]"
    if outer:
        offset = " + ".join(f"strides[{i}] * j{i}" for i in outer)
        index, weigh, add = (
            "".join(f"[j{i}]" for i in outer),
            [],
            [f"const double *at = c + {offset};"],
        )
        for along, block in blocks.items():
            lines.append(f"double {block}[16] = {{0.0}}, {block}_weights{'[4]' * len(outer)};")
            weight = f"{block}_weights{index}"
            factors = (f"{'v' if i == along else 'w'}[{i}][j{i}]" for i in outer)
            weigh.append(f"{weight} = {' * '.join(factors)};")
            add += [
                f"{block}[{k}] += {weight} * at[{k // 4} * {gap} + {k % 4}];" for k in range(16)
            ]
        for step in weigh, add:
            for i in reversed(outer):
                step = [f"for (int j{i} = 0; j{i} < 4; j{i}++) {{", *indent(step), "}"]
            lines += step
    for i in wanted:
        block = f"{blocks.get(i, 'block')}, 4" if outer else f"c, {gap}"
        weights = ", ".join(f"{'v' if j == i else 'w'}[{j}]" for j in (first, last))
        lines.append(f"p[{i}] = across({block}, {weights});")
    return lines
