"""`sgsa train`, `info`, `export` and `verify`, with their exit codes."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from samples import CART, WALL, integrators, lqr, problem, text, wall

from sgsa_ros import load_policy
from sgsa_ros.cli.main import main
from sgsa_ros.nodes import entry

pytestmark = pytest.mark.filterwarnings("default::sgsa_ros.errors.TrainingWarning")


@pytest.fixture
def sgsa(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    return lambda *arguments: (main(list(arguments)), *capsys.readouterr())


@pytest.fixture
def verify(sgsa):
    def run(policy, *options):
        policy.save("policy.h5")
        code, out, _ = sgsa("verify", "policy.h5", "--json", *options)
        return code, json.loads(out)

    return run


def test_train_then_info_then_export(sgsa):
    code, out, err = sgsa("train", "paper", "-o", "new/paper.h5", "--method", "sgsa")
    assert code == 0 and re.search("kept: +SGSA", out) and "Training paper" in err
    assert load_policy("new/paper.h5").record["convergence"]["SGSA of degree 6"][-1] < 1e-7
    code, out, _ = sgsa("info", "new/paper.h5")
    assert code == 0 and "25 monomials" in out and "relative degree 1" in out
    code, out, _ = sgsa("export", "new/paper.h5", "-o", "c")
    assert code == 0 and out.split() == ["c/sgsa_paper.h", "c/sgsa_paper.c"]


def test_the_offline_script_trains(tmp_path):
    script = Path(__file__).parents[1] / "offline" / "train.py"
    subprocess.run([sys.executable, script, "exact", "-o", tmp_path / "a.h5"], check=True)
    assert load_policy(tmp_path / "a.h5").problem.name == "exact"


@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_a_reader_that_stops_early_causes_no_traceback(monkeypatch, unbuffered):
    monkeypatch.setenv("PYTHONUNBUFFERED", unbuffered)
    policy = min((Path(__file__).parent / "data" / "v1").glob("*.h5"))
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w") as pipe:
        command = [sys.executable, "-m", "sgsa_ros", "info", policy]
        done = subprocess.run(command, stdout=pipe, stderr=subprocess.PIPE, check=False)
    assert (done.returncode, done.stderr) == (141, b"")


def test_training_that_does_not_converge_writes_nothing(sgsa):
    Path("weak.yaml").write_text(
        text(WALL, dynamics=["x + u"], barriers={}, input_limits=[[-1, 1]])
    )
    code, _, err = sgsa("train", "weak.yaml", "-o", "weak.h5", "--method", "sgsa")
    assert code == 1 and "SGSA" in err and not Path("weak.h5").exists()


def test_train_warns_of_stalls(sgsa):
    code, _, err = sgsa("train", "pocket", "-o", "a.h5", "--method", "min-norm")
    assert code == 0 and re.search(r"warning: pocket: \d+ of 64 .* stalled", err)


@pytest.mark.parametrize(
    "command",
    [
        "train none.yaml -o a.h5",
        "train wall.yaml -o wall.yaml",
        "train wall.yaml -o .",
        "info wall.yaml",
        "export wall.h5 -o wall.yaml",
        "verify wall.h5 --report wall.h5",
        *(f"verify wall.h5 --rate={rate}" for rate in (0, -1, "nan", "inf", 1e12, 1e-9)),
        *(f"verify wall.h5 --{option}" for option in ("delay=-1", "delay=1e9", "noise=nan")),
        "verify wall.h5 --noise 0.1,0.1",
    ],
)
def test_bad_input_exits_2_and_loses_nothing(sgsa, command):
    Path("wall.yaml").write_text(text(WALL))
    lqr(problem(WALL)).save("wall.h5")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    code, _, err = sgsa(*command.split())
    assert code == 2 and "error: " in err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_verify_passes_a_good_policy_and_finds_the_optimum(trained, verify):
    pytest.importorskip("casadi")
    code, result = verify(trained("paper"), "--optimum")
    assert code == 0 and result["passed"] and result["least_h"] >= 0
    assert result["arrived_share"] == 1 and result["cost_over_min_norm"] < 0.99
    optima = [row["optimum"] for row in result["starts"]]
    assert optima == pytest.approx([14.7039, 29.139, 34.3026], rel=1e-3)
    assert "does not prove" in result["note"]


def test_verify_names_the_states_that_leave_the_domain(verify):
    narrow = problem(CART, domain=[[-5, 2], [-0.5, 0.5]], starts=[[-4.5, 0]])
    advice = verify(lqr(narrow))[1]["advice"]
    assert any(re.search(r"leave the domain, with v in \[.*, 1\.\d+\]\.", line) for line in advice)


def test_verify_says_how_to_get_casadi(sgsa, monkeypatch):
    monkeypatch.setitem(sys.modules, "casadi", None)
    lqr(problem(WALL)).save("a.h5")
    code, _, err = sgsa("verify", "a.h5", "--optimum")
    assert code == 2 and "pip install casadi" in err


def test_verify_fails_a_stall(trained, verify):
    code, result = verify(lqr(trained("pocket").problem))
    assert code == 1 and result["violations"] == 0 and result["arrived_share"] < 0.9
    assert "refined" in result["advice"][0]


@pytest.mark.parametrize("noise", ["0.002", "0.002,0.002,0"])
def test_noise_on_a_narrow_state_does_not_hide_a_stall(verify, noise):
    disc = wall("(x0 - 1)^2 + (x1/4)^2 - 0.1 + 0.5*x1^2*(x1^2 - 1)", 4, margin=0.05)
    system = integrators(3, 3, barriers=disc, domain=[[-1, 3], [-2, 2], [-0.005, 0.005]])
    code, result = verify(lqr(system), "--rate", "10", "--noise", noise)
    assert code == 1 and result["arrived_share"] < 0.95


def test_verify_finds_where_the_cart_cannot_brake(verify):
    code, result = verify(lqr(problem(CART, input_limits={"u": [-1, 1]})))
    assert code == 1 and result["infeasible_share"] > 0.02
    assert all(v > 0 for _, v in result["infeasible_states"])
    assert any("lower gains" in line for line in result["advice"])


@pytest.mark.parametrize(
    "options", ["--rate 10", "--rate 100 --delay 0.1", "--rate 100 --noise 0.05"]
)
def test_verify_shows_a_real_loop_crossing_the_wall(verify, options):
    near = {"goal": [0.99], "cost": "225*(x - 0.99)^2 + u^2", "input_limits": [[-1, 1]]}
    policy = lqr(problem(WALL, barriers=wall(alpha=20), **near))
    assert verify(policy, "--rate", "100")[0] == 0
    code, result = verify(policy, *options.split())
    assert code == 1 and result["least_h"] < 0
    assert re.search("higher rate.*lower gain.*margin", result["advice"][0])


def test_verify_names_a_start_that_has_no_guarantee(verify):
    code, result = verify(lqr(problem(CART, starts=[[0.9, 2.9]])))
    assert code == 1 and "[0.9, 2.9]" in result["advice"][0]


@pytest.mark.parametrize("file", [WALL, CART, {**WALL, "barriers": {}}])
def test_the_report_is_self_contained_and_a_users_text_stays_text(sgsa, file):
    hostile = r"<script>$\bad{$"
    barriers = dict(zip([hostile], file["barriers"].values()))
    lqr(problem(file, name=hostile, barriers=barriers)).save("a.h5")
    code, out, _ = sgsa("verify", "a.h5", "--report", "a.html")
    page = Path("a.html").read_text(encoding="utf-8")
    assert code == 0 and "PASS" in out and "PASS" in page
    assert "<script" not in page and "&lt;script&gt;" in page
    assert re.findall(r'(?:src|href)="(.{10})', page) == ["data:image"] * 3


def test_without_ros_the_demo_and_the_nodes_say_how_to_get_it(sgsa, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "rclpy", None)
    code, _, err = sgsa("demo")
    assert code == 2 and ".[ros]" in err
    assert entry.controller() == 2 and ".[ros]" in capsys.readouterr().err
