"""Problem files as people save and type them, and the ones that must be refused."""

import numpy as np
import pytest
from samples import CART, SHIPPED, WALL, lqr, problem, text, wall

from sgsa_ros import SgsaError, load_problem
from sgsa_ros.problem import shipped_problems

BOMB = "a0: &a0 [x, x, x, x, x, x, x, x, x]\n" + "".join(
    f"a{i + 1}: &a{i + 1} [{', '.join([f'*a{i}'] * 9)}]\n" for i in range(9)
)
UNICYCLE = {
    "states": ["x", "y", "theta"],
    "inputs": ["v", "w"],
    "dynamics": ["v*cos(theta)", "v*sin(theta)", "w"],
    "cost": "x^2 + y^2 + theta^2 + v^2 + w^2",
    "domain": [[-1, 1]] * 3,
}
DRIFTER = {"states": ["x", "y"], "dynamics": ["u", "-y"], "domain": [[-2, 2], [-2, 2]]}
SIX = {"states": list("xabcde"), "dynamics": ["u", "-a", "-b", "-c", "-d", "-e"]}
SIX["domain"] = [[-2, 2]] * 6
REFUSED = {
    "not affine": (text(WALL, dynamics={"x": "u + u^2"}), "dynamics.x", "not affine"),
    "saturating": (text(WALL, dynamics={"x": "tanh(1e4*u)"}), "dynamics.x", "not affine"),
    "zigzag": (text(WALL, dynamics={"x": "asin(sin(u))"}), "dynamics.x", "not affine"),
    "wrapped": (text(WALL, dynamics={"x": "atan(tan(u))"}), "dynamics.x", "not affine"),
    "rectified": (text(WALL, dynamics={"x": "2*u + sqrt(u^2)"}), "dynamics.x", "not affine"),
    "wrapped cost": (text(WALL, cost="x^2 + atan(tan(u))^2"), "cost", "quadratic"),
    "power of zero": (text(WALL, dynamics={"x": "u + 0^(x + 3)"}), "dynamics.x", "not positive"),
    "inequality": (text(WALL, barriers=wall("x <= 1")), "barriers.wall.h", "h: a - b"),
    "rounded goal": (
        text(CART, dynamics=["v", "u*v + 2 - p^2"], goal={"p": 1.4}),
        "goal",
        "p = 1.414213562",
    ),
    "cost at the goal": (text(WALL, cost="1 + x^2 + u^2"), "cost", "not zero"),
    "concave cost": (text(WALL, cost="x^2 - u^2"), "cost", "convex"),
    "free input": (text(WALL, cost="x^2"), "cost", "convex"),
    "quartic cost": (text(WALL, cost="x^2 + u^4"), "cost", "quadratic"),
    "no equilibrium": (text(CART, goal={"v": 1}), "goal", "no equilibrium"),
    "unsafe goal": (text(WALL, goal={"x": 1.5}, cost="(x - 1.5)^2 + u^2"), "goal", "unsafe"),
    "goal outside": (text(WALL, goal={"x": -3}), "goal", "outside the domain"),
    "unreached": (text(WALL, **DRIFTER, barriers=wall("1 - y")), "barriers.wall", "no input"),
    "unknown name": (text(CART, cost="p^2 + vv^2 + u^2"), "cost", "'v'"),
    "misspelt key": (text(WALL).replace("barriers:", "barrier:"), "barrier", "'barriers'"),
    "misspelt margin": (text(WALL, barriers=wall(margn=1)), "margn", "'margin'"),
    "duplicate key": (text(WALL) + "cost: u^2\n", "cost", "duplicate"),
    "cycle": (text(WALL, define={"a": "b", "b": "a + 1"}), "define", "cycle"),
    "reversed range": (text(WALL, domain={"x": [2, -2]}), "domain.x", "reversed"),
    "no operator": (text(WALL, dynamics={"x": "2x + u"}), "dynamics.x", "*"),
    "code": (text(WALL, cost='__import__("os")'), "cost", "no place in arithmetic"),
    "tower": (text(WALL, cost="x^2 + 9^9^9^9*u^2"), "cost", "limit"),
    "alias bomb": (BOMB, "a4", "limit of 50,000 values; check its aliases"),
    "unicycle": (text(UNICYCLE), "dynamics", "look-ahead"),
    "negative gain": (text(WALL, barriers=wall(alpha=-1)), "alpha", "class-K"),
    "too many gains": (text(WALL, barriers=wall(alpha=[1, 2])), "alpha", "relative degree is 1"),
    "a kink": (text(WALL, barriers=wall("1 - abs(x)")), "barriers.wall.h", "abs"),
    "short start": (text(CART, starts=[[1]]), "starts", "each of p, v"),
    "weak limits": (text(WALL, input_limits={"u": [1, 2]}), "input_limits", "steady input"),
    "large file": (text(WALL) + "#" * 300_000, "", "limit"),
    "deep nesting": (text(WALL, cost="sin(" * 200 + "x" + ")" * 200), "cost", "limit"),
    "many states": (text(WALL, states=[f"x{i}" for i in range(99)]), "states", "limit"),
    "large degree": (
        text(UNICYCLE, dynamics=["v", "w", "-theta"], training={"degree": 99}),
        "degree",
        "16",
    ),
    "large basis": (
        text(WALL, **SIX, training={"degree": 12}),
        "degree",
        "3,000",
    ),
    "tabs among spaces": ("dynamics:\n\tx: u\n   y: u\n", "line 3", "tabs"),
    "empty": ("", "is empty", "dynamics"),
}


def write(folder, content, encoding="utf-8"):
    path = folder / "robot.yaml"
    path.write_bytes(content.encode(encoding))
    return path


@pytest.mark.parametrize("case", REFUSED)
def test_a_faulty_file_is_refused_with_the_file_the_key_and_the_cause(tmp_path, case):
    content, key, cause = REFUSED[case]
    with pytest.raises(SgsaError) as refusal:
        load_problem(write(tmp_path, content))
    message = str(refusal.value).replace(str(tmp_path), "")
    assert "robot.yaml" in message and key in message and cause in message


CLEAN = """\
states: [a, b]
inputs: [u]
dynamics: {a: b, b: u - 0.001*b}
cost: a^2 + b^2 + u^2
barriers:
  wall: {h: 1 - a, alpha: 2}
domain: {a: [-3.141592653589793, 3.141592653589793], b: [-2, 2]}
"""


def renamed(a, b):
    content = CLEAN.replace("[a, b]", f"[{a}, {b}]").replace("{a:", f"{{{a}:")
    content = content.replace(": b, b:", f": {b}, {b}:").replace("*b}", f"*{b}}}")
    content = content.replace("a^2 + b^2", f"{a}^2 + {b}^2").replace("- a,", f"- {a},")
    return content.replace("], b:", f"], {b}:")


SAME = {
    "byte-order mark": (CLEAN, "utf-8-sig"),
    "UTF-16": (CLEAN, "utf-16"),
    "CRLF": (CLEAN.replace("\n", "\r\n"),),
    "Windows-1252 comment": ("# Größe in µm – 20 °C\n" + CLEAN, "cp1252"),
    "GBK comment": (CLEAN.replace("u^2\n", "u^2  # 代价 聟 函数\r\n"), "gbk"),
    "Shift-JIS comment": (CLEAN.replace("2}\n", "2} # 壁の表示ソ\n"), "shift_jis"),
    "one tab among spaces": (CLEAN.replace("{a: b, b: u - 0.001*b}", "\n\ta: b\n  b: u - b/1e3"),),
    "Markdown fence": (f"```yaml\n{CLEAN}```\n",),
    "joiner in a name": (CLEAN.replace("wall", "wa\u200cll"),),
    "exponent": (CLEAN.replace("0.001", "1e-3").replace("alpha: 2", "alpha: 2000e-3"),),
    "quoted number": (CLEAN.replace("alpha: 2", 'alpha: "2"'),),
    "pi": (CLEAN.replace("3.141592653589793", "pi"),),
    "Unicode minus": (CLEAN.replace("-", "−"),),
    "superscript": (CLEAN.replace("^2", "²"),),
    "fractions": (CLEAN.replace("1 - a", "(1½ - ½)^½ - a").replace("alpha: 2", "alpha: 1/½"),),
    "two stars": (CLEAN.replace("^", "**"),),
    **{
        f"states {pair}": (renamed(*pair.split()),)
        for pair in ("y n", "on no", "E I", "S N", "gamma lambda", "θ ω", "x1 x0", "t0 p0")
    },
}


@pytest.mark.parametrize("case", SAME)
def test_a_file_reads_as_the_clean_one_does(tmp_path, case):
    clean = lqr(load_problem(write(tmp_path, CLEAN)))
    other = lqr(load_problem(write(tmp_path, *SAME[case])))
    assert other.problem.name == "robot"
    assert np.array_equal(other.problem.domain, clean.problem.domain)
    for x in clean.problem.space.scatter(8):
        assert other.step(x).u == pytest.approx(clean.step(x).u, rel=1e-12)


@pytest.mark.parametrize("name", ["Größe", '"no. #3 für"', "a#ü"])
def test_a_legacy_byte_outside_a_comment_is_refused_at_its_line(tmp_path, name):
    with pytest.raises(SgsaError, match="line 9: is not Unicode text"):
        load_problem(write(tmp_path, f"# für\n{CLEAN}name: {name}\n", "cp1252"))


def test_the_shipped_problems_load_by_name():
    assert sorted(shipped_problems()) == sorted(
        [*SHIPPED, "swingup", "cruise", "unicycle", "courier", "room", "gusty_cart"]
    )
    with pytest.raises(SgsaError, match="pendulum"):
        load_problem("pendulm")


def test_the_steady_input_of_the_arm_is_its_weight():
    reach = 9.81 * 0.5 * np.cos([0.6, 1.8])
    assert load_problem("arm").steady_input == pytest.approx([2 * reach[0] + reach[1], reach[1]])


def test_definitions_may_come_in_any_order():
    system = problem(WALL, define={"k": "2*j", "j": 1.5}, dynamics={"x": "k*u"})
    assert system.model.flow([0], [1]) == [3]


def test_a_yaml_tag_runs_nothing(tmp_path):
    marker = tmp_path / "made"
    with pytest.raises(SgsaError):
        load_problem(
            write(tmp_path, text(WALL) + f"name: !!python/object/apply:os.mkdir [{marker}]")
        )
    assert not marker.exists()
