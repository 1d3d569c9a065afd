"""The spline's gradient at one state, as C.

The grid's sizes are in tables and not in the text, so the simulator can use one compiled library
for every grid. In the C, w[i] holds the four B-splines of axis i at the state, and v[i] their
slopes. ∂W/∂xᵢ is the sum over the block of coefficients, with v in place of w on axis i.
"""

from collections.abc import Sequence

import numpy as np

from sgsa_ros.policy.bases.base import Source
from sgsa_ros.policy.bases.spline.axis import Axis
from sgsa_ros.problem.symbolic.codegen import indent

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
    """The derivatives along the `wanted` axes, at the state held in the variables `x`."""
    # The wanted axes are stored last, so that their derivatives share most of the sum.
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
    if n == 1:
        body.append(f"p[0] = {' + '.join(f'v[0][{j}] * c[{j}]' for j in range(4))};")
    else:
        body += _sums(order, wanted)
    function = ["static inline void spline(const double *y, double *p)", "{", *indent(body), "}\n"]
    lines = [f"point = [{', '.join(x)}]", f"slopes = [0.0] * {n}", "spline(point, slopes)"]
    slopes = {i: f"slopes[{i}]" for i in wanted}
    return Source(lines, slopes, functions="\n".join([_HELPERS, *function]), tables=tables)


def _sums(order: Sequence[int], wanted: Sequence[int]) -> list[str]:
    """Set each wanted p[i]. `across` sums over the last two axes of `order`.

    Any other, outer, axes are first summed into blocks of 4 × 4. There is one block for W, and one
    for its derivative along each wanted outer axis.
    """
    *outer, first, last = order
    gap = f"strides[{first}]"
    blocks: dict[int | None, str] = {None: "block"}
    blocks.update((i, f"block{i}") for i in outer if i in wanted)
    lines = _outer_sums(outer, blocks, gap) if outer else []
    for i in wanted:
        block = f"{blocks.get(i, 'block')}, 4" if outer else f"c, {gap}"
        lines.append(f"p[{i}] = across({block}, {_weights(first, i)}, {_weights(last, i)});")
    return lines


def _outer_sums(outer: Sequence[int], blocks: dict[int | None, str], gap: str) -> list[str]:
    """Declare and fill the blocks. Their 16 sums are written out, for a compiler to vectorise."""
    offset = " + ".join(f"strides[{i}] * j{i}" for i in outer)
    index = "".join(f"[j{i}]" for i in outer)
    declare, weigh, add = [], [], [f"const double *at = c + {offset};"]
    for along, block in blocks.items():
        declare.append(f"double {block}[16] = {{0.0}}, {block}_weights{'[4]' * len(outer)};")
        weight = f"{block}_weights{index}"
        factors = (f"{_weights(i, along)}[j{i}]" for i in outer)
        weigh.append(f"{weight} = {' * '.join(factors)};")
        add += [f"{block}[{k}] += {weight} * at[{k // 4} * {gap} + {k % 4}];" for k in range(16)]
    return declare + _looped(outer, weigh) + _looped(outer, add)


def _weights(axis: int, along: int | None) -> str:
    """The weights of `axis` in the derivative along `along`."""
    return f"v[{axis}]" if axis == along else f"w[{axis}]"


def _looped(axes: Sequence[int], body: list[str]) -> list[str]:
    for i in reversed(axes):
        body = [f"for (int j{i} = 0; j{i} < 4; j{i}++) {{", *indent(body), "}"]
    return body
