"""The published example, as offline/reproduce_paper.py computes it."""

import runpy
from pathlib import Path

import pytest

SCRIPT = runpy.run_path(str(Path(__file__).parents[2] / "offline" / "reproduce_paper.py"))


@pytest.fixture(scope="module")
def runs():
    return {name: SCRIPT["runs"](name) for name in ("unconstrained", "min-norm", "sgsa")}


@pytest.mark.parametrize(
    "name, share", [("unconstrained", 0.02), ("min-norm", 0.02), ("sgsa", 0.12)]
)
def test_the_costs_match_the_papers_table(runs, name, share):
    printed = SCRIPT["PUBLISHED"]["costs"][name]
    assert [run.cost for run in runs[name]] == pytest.approx(printed, rel=share)
    assert all(run.arrived and (run.least_h >= 0).all() for run in runs[name])


def test_the_unconstrained_controller_enters_the_disc(runs):
    h = runs["sgsa"][0].problem.model.h
    assert all(h(run.x.T).min() < 0 for run in runs["unconstrained"])


def test_half_the_coefficients_match_the_printed_ones():
    printed = SCRIPT["PUBLISHED"]["coefficients"]
    assert SCRIPT["whole_box"]().coefficients / 2 == pytest.approx(printed, abs=0.35)
