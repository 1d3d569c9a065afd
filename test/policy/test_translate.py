"""The translator gives C that computes what the Python does, or else it refuses."""

import ctypes
import itertools
import math
import random
import subprocess
import textwrap

import numpy as np
import pytest

from sgsa_ros.policy.codegen.translate import PRELUDE, translate

SHARED = """\
from math import fmod, isfinite, isinf, sqrt
TABLE = [1.5, -2.5, 4.0]
SIZE = 3
def bump(a: list[float]) -> float:
    a[0] += 1.0
    return a[0]
def bump_through(a: list[float]) -> float:
    return bump(a)
def first(a: list[float]) -> float:
    return a[0]
def twice(n: int) -> int:
    return 2 * n
"""
FLOATS = [-2.5, -0.0, 0.0, 1.0, 3.25, math.inf, -math.inf, math.nan]
INTS = [-7, -1, 0, 2, 3]


def function(body, name="f"):
    head = f"def {name}(x: float, y: float, n: int, m: int, a: list[float]) -> float:\n"
    return head + textwrap.indent(body, "    ") + "\n"


REFUSED = {
    "for i in range(0, 6, 2): x += i": "step",
    "for i in range(6, 0, -2): x += i": "step",
    "for i in range(0, 6, n): x += i": "step",
    "for s in (-1, 1): x += s": "tuple",
    "for s in (0.0, 1.0): x += s": "tuple",
    "for i in range(x): y += 1.0": "float to an int",
    "for i in range(3): x += 1.0\nelse: x = 0.0": "statement",
    "for i in range(3): i += 1": "loop's variable",
    "for i in range(3): x += 1.0\nx = i": "not defined",
    "i = 7\nfor i in range(3): x += 1.0\nx = i": "already in use",
    "for n in range(3): x += 1.0\nx = n": "already in use",
    "for i in range(3):\n    for i in range(2): x += 1.0\n    x += i": "already in use",
    "b = [1.0] * 3": "zeros only",
    "b = [-0.0] * 3": "zeros only",
    "b = [0.0, 1.0] * 3": "expression",
    "b = [0.0] * n": "size",
    "SIZE = 9\nb = [0.0] * SIZE": "size",
    "b = [0] * 3\nb[0] = 0.5": "float to an int",
    "b = a": "list can only",
    "a = [1.0, 2.0]": "already in use",
    "b = [1.0]\nif n: b = [2.0]\nx = b[0]": "already in use",
    "if n: b = [2.0]\nx = b[0]": "not defined",
    "if a: x = 1.0": "list can only",
    "x = a == a": "list can only",
    "a += a": "list can only",
    "b = [0, 1]\nx = first(b)": "is needed",
    "TABLE[0] = x": "constant",
    "x = bump(TABLE)": "constant list",
    "x = 1 / 2": "ratio of two ints",
    "x = 2 * n / m * y": "ratio of two ints",
    "x = (x > y) / 2": "ratio of two ints",
    "n /= 2": "float to an int",
    "t = 0\nt += 0.5": "float to an int",
    "t = 0\nt = x": "float to an int",
    "t = x > y\nt = x": "float to an int",
    "x = twice(y)": "float to an int",
    "x = n // 2": "expression",
    "x = x % 2.0": "fmod",
    "n %= 2": "statement",
    "x = x**2": "expression",
    "x = 3000000000 * n": "32 bits",
    "x = 1e999": "finite",
    "x = a[-1]": "negative",
    "x = a[SIZE - 4]": "negative",
    "for i in range(3): x += a[i - 1]": "negative",
    "for i in range(-1, 2): x += a[i]": "negative",
    "for i in range(2, -2, -1): x += a[i]": "negative",
    "j = -1\nif x > y: j = 1\nx = a[j]": "negative",
    "j = 1\nfor i in range(3):\n    x += a[j]\n    j = j - 1": "negative",
    "j = 0\nfor i in range(3):\n    j = -1\n    if n: break\n    j = 0\nx = a[j]": "negative",
    "x = a[0] + bump(a)": "own line",
    "x = max(first(a), bump_through(a))": "own line",
    "a[0] += bump(a)": "own line",
    "b = [bump(a), bump(a)]": "own line",
    "x = 0.0 < bump(a) < 9.0": "twice",
    "x = bump(a) or y": "twice",
    "n = a[n] = 1": "separate lines",
    "x, y = y, x": "expression",
    "x = min(x, y, 0.0)": "min",
    "x = round(x)": "round",
    "x = gamma(x)": "gamma",
    "x = log(x, 2.0)": "log",
    "x = max(x, y, key=abs)": "expression",
    "x = n is m": "expression",
    "while x > 0.0: x -= 1.0": "statement",
}
REFUSED_WHOLE = {
    "def f(x: float) -> int: return x": "float to an int",
    "def f(x: float) -> float:\n    if x: return x": "must end with",
    "def f(x: float = 1.0) -> float: return x": "plain parameters",
    "@cache\ndef f(x: float) -> float: return x": "decorator",
    "def f(a: list[float]) -> list[float]: return a": "returns a float or an int",
    "A = 1\nA += 1": "top level",
    "A = 1\nA = 2": "twice",
    "from math import sin as cos": "top level",
}
EXACT = [
    "return n % (m if m else 5)",
    "return 7 * n % 3 * 2",
    "return x or y",
    "return n and m",
    "return n and x or m",
    "return (x > y or n) + (isinf(x) and n > 0)",
    "return isinf(x) + 2 * isfinite(y)",
    "return min(x, y)",
    "return max(x, y)",
    "t = max(n, m) + abs(n)\nreturn t % 4",
    "return (x < y <= 1.0) + (n < m == 3) + (not x)",
    "return n / 2.0 + 1.0 * n / 4 - -x",
    "b = [1, 0.5, n]\nreturn b[0] + b[1] + b[2] / 2",
    "for i in range(n):\n    n -= 2\n    x += i\nreturn x",
    "a[0] = 1.0\nfor i in range(3 * (a[0] > 0.0)): a[0] -= 1.0\nreturn a[0]",
    "for i in range(4 if n else 2): x += i\nreturn x",
    "for i in range(n > 0 and m > 0): x += 1.0\nreturn x",
    "for i in range(n, m, -1): x = 2.0 * x + i\nreturn x",
    "for i in (0, 1, 2):\n    if i == n: break\n    x += TABLE[i]\nreturn x",
    "for i in range(1, SIZE): a[i] += a[i - 1]\nreturn a[SIZE - 1]",
    "for i in range(2):\n    b = [0.0] * SIZE\n    b[1] += x\n    y += b[1]\nreturn y",
    "j = -1\nif x > y: j = 1\nreturn a[j] if j >= 0 else 0.0",
    "a[1] = bump(a)\nreturn x + bump_through(a) if n and bump(a) > 2.0 else first(a) + a[1]",
    "p, q, r = a\ns = t = 0.5\nreturn p - (q - r) * s / t",
    "for i in range(3):\n    if i: x += before\n    before = y + i\nreturn x",
    "return later(x)",
]


@pytest.mark.parametrize("body", REFUSED)
def test_a_statement_that_c_would_run_otherwise_is_refused(body):
    with pytest.raises(NotImplementedError, match=f"cannot be translated to C: .*{REFUSED[body]}"):
        translate(SHARED + function(body + "\nreturn x"), {})


@pytest.mark.parametrize("source", REFUSED_WHOLE)
def test_a_definition_that_c_would_read_otherwise_is_refused(source):
    with pytest.raises(NotImplementedError, match=f"to C: .*{REFUSED_WHOLE[source]}"):
        translate(source, {})


def differences(bodies, folder):
    """The bodies whose compiled C differs from their Python, each with the first such input."""
    source = SHARED + "".join(function(body, f"f{i}") for i, body in enumerate(bodies))
    source += "def later(x: float) -> float: return x / 4"
    code = translate(source, {}).replace("static double f", "double f")
    (folder / "f.c").write_text("#include <math.h>\n" + PRELUDE + code)
    flags = ["-std=c99", "-pedantic-errors", "-O1", "-ffp-contract=off", "-shared", "-fPIC"]
    subprocess.run(["cc", *flags, "f.c", "-lm", "-o", "f.so"], cwd=folder, check=True)
    library, python, found = ctypes.CDLL(str(folder / "f.so")), {}, {}
    exec(source, python)
    inputs = random.Random(0).sample(list(itertools.product(FLOATS, FLOATS, INTS, INTS)), 150)
    for i, body in enumerate(bodies):
        compiled = getattr(library, f"f{i}")
        compiled.restype = ctypes.c_double
        for x, y, n, m in inputs:
            ours, theirs = [0.5, -1.0, 2.0], (ctypes.c_double * 3)(0.5, -1.0, 2.0)
            wanted = python[f"f{i}"](x, y, n, m, ours)
            got = compiled(ctypes.c_double(x), ctypes.c_double(y), n, m, theirs)
            if not np.array_equal([got, *theirs], [float(wanted), *ours], equal_nan=True):
                found.setdefault(body, (x, y, n, m))
    return found


def test_the_compiled_c_gives_what_python_does(tmp_path):
    assert differences(EXACT, tmp_path) == {}


def random_expression(draw, depth):
    if depth == 0:
        return draw.choice(["x", "y", "n", "m", "2", "-3", "0.5", "a[0]", "bump(a)", "first(a)"])
    forms = ["{} + {}", "{} - {}", "{} * {}", "{} / 4", "{} % 3", "{} % -3", "{} < {} <= {}"]
    forms += ["{} and {}", "{} or {}", "not {}", "-{}", "{} if {} else {}", "{} != {}"]
    forms += ["min({}, {})", "max({}, {})", "abs({})", "isinf({})"]
    parts = (random_expression(draw, draw.randrange(depth)) for _ in range(3))
    return f"({draw.choice(forms).format(*parts)})"


def test_a_random_program_is_refused_or_gives_what_python_does(tmp_path):
    draw, accepted = random.Random(1), []
    for _ in range(400):
        start, change, result = (random_expression(draw, depth) for depth in (1, 2, 3))
        body = f"t = {start}\nfor i in range(n): t += {change}\nreturn t + {result}"
        try:
            translate(SHARED + function(body), {})
        except NotImplementedError:
            continue
        accepted.append(body)
    assert len(accepted) > 100 and differences(accepted, tmp_path) == {}
