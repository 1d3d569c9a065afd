"""The spline's gradient in C: one loop per axis over 4ⁿ terms."""

from collections.abc import Sequence

import numpy as np

from sgsa_ros.policy.spline import Spline
from sgsa_ros.problem.codegen import indent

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


def c_spline(spline: Spline, wanted: Sequence[int]) -> tuple[list[str], str]:
    """The law's lines that set p_i = ∂W/∂x_i for each `wanted` axis i, and the C that they call."""
    n, c = len(spline.axes), np.ascontiguousarray(spline.coefficients)
    strides = [int(np.prod(c.shape[i + 1 :])) for i in range(n)]
    tables, body = [_table("coefficients", c)], [f"double w[{n}][4], v[{n}][4];"]
    body.append("const double *c0 = coefficients;")
    for i, axis in enumerate(spline.axes):
        tables += [_table(f"breaks{i}", axis.breaks), _table(f"pieces{i}", axis.pieces)]
        tables.append(_table(f"slots{i}", np.array(axis.slots), "short"))
        arguments = f"y[{i}], {axis.scale!r}, slots{i}, breaks{i}, pieces{i}, w[{i}], v[{i}]"
        body.append(f"c0 += {strides[i]}L * locate({arguments});")
    body += _sums(0, strides, wanted) + [f"p[{i}] = s0_{i};" for i in wanted]
    function = ["static void slopes(const double *y, double *p)", "{", *indent(body), "}\n"]
    lines = [f"y = [{', '.join(f'y{i}' for i in range(n))}]", f"p = [0.0] * {n}", "slopes(y, p)"]
    return lines + [f"p{i} = p[{i}]" for i in wanted], "\n".join([*tables, _LOCATE, *function])


def _sums(i: int, strides: Sequence[int], wanted: Sequence[int]) -> list[str]:
    """Over axes i and later: s{i} sums W, and s{i}_{k} its derivative along axis k."""
    if i == len(strides):
        return [f"const double s{i} = *c{i};"]
    terms = {f"s{i}_{k}": f"w[{i}][j{i}] * s{i + 1}_{k}" for k in wanted if k > i}
    if i in wanted:
        terms[f"s{i}_{i}"] = f"v[{i}][j{i}] * s{i + 1}"
    if i > min(wanted):
        terms[f"s{i}"] = f"w[{i}][j{i}] * s{i + 1}"
    inner = [f"const double *c{i + 1} = c{i} + {strides[i]}L * j{i};"]
    inner += _sums(i + 1, strides, wanted) + [f"{s} += {term};" for s, term in terms.items()]
    start = f"double {', '.join(f'{name} = 0.0' for name in terms)};"
    return [start, f"for (int j{i} = 0; j{i} < 4; j{i}++) {{", *indent(inner), "}"]


def _table(name: str, values: np.ndarray, kind: str = "double") -> str:
    texts, width = list(map(repr, values.ravel().tolist())), 4 if kind == "double" else 16
    rows = (", ".join(texts[start : start + width]) + "," for start in range(0, len(texts), width))
    return "\n".join([f"static const {kind} {name}[{len(texts)}] = {{", *indent(rows), "};\n"])
