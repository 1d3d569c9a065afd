"""The run log, and the accounts that go into it."""

import csv
from pathlib import Path

import numpy as np
import pytest

import sgsa_ros
from sgsa_ros import SgsaError
from sgsa_ros.nodes.monitor.cost_accumulator import CostAccumulator
from sgsa_ros.nodes.run_log import RunLogWriter, read_run_log
from sgsa_ros.problem import parse_problem

VERSION_1 = Path(__file__).parent / "data" / "run_log_v1.csv"


@pytest.fixture(scope="module")
def pocket():
    return sgsa_ros.load_problem("pocket")


def test_a_log_of_version_1_reads_as_it_always_did():
    log = read_run_log(VERSION_1)
    assert (log.states, log.inputs, log.barriers) == (("x1", "x2"), ("u1", "u2"), ("obstacle",))
    assert log.x.shape == log.u.shape == (11, 2) and log.x[0].tolist() == [1.0, -0.8]
    assert log.t[-1] == pytest.approx(0.02)
    assert log.cost[-1] == pytest.approx(1.677776)
    assert log.h.min() == pytest.approx(0.02662776)


def test_a_log_of_version_2_reads_as_it_always_did():
    log = read_run_log(VERSION_1.with_name("run_log_v2.csv"))
    assert (log.parameters, log.inputs, log.barriers) == (("gx", "gy"), ("v", "w"), ("walls",))
    assert log.x.shape == (6, 3) and log.p.tolist() == [[0.7, 5.0]] * 6
    assert [log.u[0, 0], log.h[0, 0], log.cost[0]] == pytest.approx(
        [0.7148292, 0.3104022, 5.341722]
    )


def test_a_log_cut_anywhere_gives_its_whole_rows(tmp_path):
    data, whole, path = VERSION_1.read_bytes(), read_run_log(VERSION_1), tmp_path / "cut.csv"
    for size in range(len(data) - 300, len(data)):
        path.write_bytes(data[:size])
        assert (
            read_run_log(path).cost.tolist() == whole.cost[: data[:size].count(b"\n") - 2].tolist()
        )


@pytest.mark.parametrize(
    "old, new, reason",
    [
        ("log 1", "log 3", "format version 3"),
        ("# sgsa_ros", "", "not a run log"),
        ("t,x:x1", "", "header is missing"),
        ("0.0,1.0,", "0.0,", "row 1 has 6 values"),
        ("0.0,1.0,", "0.0,one,", "'one'"),
    ],
)
def test_a_newer_foreign_or_damaged_log_is_refused(tmp_path, old, new, reason):
    (tmp_path / "bad.csv").write_text(VERSION_1.read_text().replace(old, new, 1))
    with pytest.raises(SgsaError, match=f"bad.csv.*{reason}"):
        read_run_log(tmp_path / "bad.csv")


def test_an_existing_log_is_kept(tmp_path, pocket):
    (tmp_path / "run.csv").write_text("yesterday")
    writer = RunLogWriter(tmp_path / "run.csv", pocket)
    writer.close()
    assert (tmp_path / "run.csv").read_text() == "yesterday"
    assert writer.path.name == "run-2.csv" and read_run_log(writer.path).x.shape == (0, 2)


def test_a_name_stays_text_in_a_spreadsheet(tmp_path, pocket):
    problem = parse_problem(pocket.text.replace("upper:", "'=1+1, \"θ\"':"), "names.yaml")
    RunLogWriter(tmp_path / "run.csv", problem).close()
    assert read_run_log(tmp_path / "run.csv").barriers == ('=1+1, "θ"', "lower")
    _, header = csv.reader((tmp_path / "run.csv").read_text(encoding="utf-8").splitlines())
    assert all(cell[0].isalpha() for cell in header)


def test_commands_that_lag_their_states_are_still_booked_against_them(pocket):
    accounts, rows = CostAccumulator(pocket), []
    for t in range(4):
        accounts.add_state(t, [0.0, 0.0], now=0.0)
    for t in range(4):
        rows += accounts.settle(now=0.0).tolist()
        accounts.add_command([t, 0.0], time=t)
    rows += accounts.close().tolist()
    assert [(row[0], row[3], row[-1]) for row in rows] == [
        (0, 0, 0),
        (1, 1, 0),
        (2, 2, 1),
        (3, 3, 5),
    ]


def test_time_with_no_command_is_left_out_of_the_cost_and_said_so(pocket):
    accounts = CostAccumulator(pocket)
    for t, u in enumerate([None, [1.0, 0.0], None, None]):
        accounts.add_state(t, [0.0, 0.0], now=0.0)
        accounts.add_command(u)
    assert np.isnan(accounts.close()[:, 3]).tolist() == [True, False, True, True]
    assert "cost 1 (without 2 s that had no command)" in accounts.summary()
