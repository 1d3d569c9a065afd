"""`sgsa train`, `info` and `export`, and every command's exit codes."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from samples import DATA, WALL, lqr, problem, text

from sgsa_ros import load_policy
from sgsa_ros.nodes import entry

pytestmark = pytest.mark.filterwarnings("default::sgsa_ros.errors.TrainingWarning")


def test_train_then_info_then_export(sgsa):
    code, out, err = sgsa("train", "paper", "-o", "new/paper.h5", "--method", "sgsa")
    assert code == 0 and re.search("kept: +SGSA", out) and "Training paper" in err
    assert load_policy("new/paper.h5").record["convergence"]["SGSA of degree 6"][-1] < 1e-7
    code, out, _ = sgsa("info", "new/paper.h5")
    assert code == 0 and "25 monomials" in out and "relative degree 1" in out
    code, out, _ = sgsa("export", "new/paper.h5", "-o", "c")
    assert code == 0 and out.split() == ["c/sgsa_paper.h", "c/sgsa_paper.c"]


@pytest.mark.parametrize("name", ["gusty_cart", "room"])  # a computed set, and a map
def test_info_gives_the_size_of_the_file_and_of_every_table_in_the_c(sgsa, name):
    policy = DATA / "v2" / f"{name}.h5"
    facts = dict(re.findall(r"(.+): +([\d.]+) kB", sgsa("info", str(policy))[1]))
    source = Path(sgsa("export", str(policy), "-o", "c")[1].split()[1]).read_text()
    tables = re.findall(r"^static const (\w+) \w+\[(\d+)\]", source, re.MULTILINE)
    size = sum({"double": 8, "int": 4, "short": 2}[kind] * int(count) for kind, count in tables)
    assert 1000 * float(facts["tables in C"]) == pytest.approx(size, rel=0.005)
    assert 1000 * float(facts["file size"]) == pytest.approx(policy.stat().st_size, rel=0.005)


@pytest.mark.filterwarnings("default:the C will hold")
def test_export_warns_only_of_very_large_tables(sgsa, monkeypatch):
    command = "export", str(DATA / "v2" / "room.h5"), "-o", "c"
    assert sgsa(*command)[::2] == (0, "")
    monkeypatch.setattr("sgsa_ros.policy.codegen.export._LARGE_TABLES", 1e5, raising=False)
    code, out, err = sgsa(*command)
    assert code == 0 and ".c" in out and re.search(r"warning: .* kB of constant data.*map", err)


@pytest.mark.slow
def test_the_offline_script_trains(tmp_path):
    script = Path(__file__).parents[2] / "offline" / "train.py"
    subprocess.run(
        [sys.executable, script, "exact", "--method", "min-norm", "-o", tmp_path / "a.h5"],
        check=True,
    )
    assert load_policy(tmp_path / "a.h5").problem.name == "exact"


@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_a_reader_that_stops_early_causes_no_traceback(monkeypatch, unbuffered):
    monkeypatch.setenv("PYTHONUNBUFFERED", unbuffered)
    policy = min((Path(__file__).parents[1] / "data" / "v1").glob("*.h5"))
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


@pytest.mark.slow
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


def test_without_ros_the_demo_and_the_nodes_say_how_to_get_it(sgsa, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "rclpy", None)
    code, _, err = sgsa("demo")
    assert code == 2 and ".[ros]" in err
    assert entry.controller() == 2 and ".[ros]" in capsys.readouterr().err
