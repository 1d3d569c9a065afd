"""Which candidate is kept and which solver runs next, on made-up runs."""

import ast
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from samples import WALL, integrators, problem

from sgsa_ros import training
from sgsa_ros.errors import DoomedStartsWarning, ResultError, TrainingWarning
from sgsa_ros.policy.value import ValueFunction
from sgsa_ros.training import outcome, schedule
from sgsa_ros.training.candidate import CandidateResult
from sgsa_ros.training.network import solver as network
from sgsa_ros.training.selection import Selector

VALUE = ValueFunction(problem(WALL, input_limits=[[-1, 1]]))
STARTS = 20


def result(cost=1.0, failures=(), ending="stalled", change=0.0):
    endings = [ending if i in failures else "arrived" for i in range(STARTS)]
    runs = tuple(
        SimpleNamespace(result=e, good=e == "arrived", cost=cost, infeasible=e == "unsafe")
        for e in endings
    )
    return CandidateResult("", VALUE, change, runs)


def selector(min_norm, *others, doomed=()):
    made = Selector(VALUE.problem, np.zeros((STARTS, 1)))
    made.doomed, made.baseline = np.isin(range(STARTS), doomed), min_norm
    for each in min_norm, *others:
        made.add(each)
    return made


def test_a_candidate_may_trade_cost_for_arrival_but_never_safety():
    plain = result(failures=[0])
    assert result(1.01).beats(plain)
    assert not result(2).beats(plain)
    assert not result(0.5, failures=[1], ending="unsafe").beats(plain)
    assert not plain.beats(plain)


def test_the_selector_never_replaces_the_best_by_one_that_is_less_safe():
    min_norm, safe = result(2, failures=[0, 1], ending="unsafe"), result(1)
    cheap = result(0.5, failures=[0], ending="unsafe")
    assert cheap.beats(min_norm) and selector(min_norm, safe, cheap).best is safe


def test_a_tie_goes_to_min_norm_and_otherwise_to_the_later_candidate():
    min_norm, later = result(1), result(0.9)
    assert selector(min_norm, result(1)).best is min_norm
    assert selector(min_norm, result(0.9), later).best is later


def test_unsafe_runs_are_reported_as_doomed_only_if_all_of_them_are():
    kept = result(failures=[0, 1], ending="unsafe")
    with pytest.warns(TrainingWarning, match="2 unsafe.*could save 1") as caught:
        outcome.report_failures(selector(kept, doomed=[0]), kept)
    assert caught[0].category is TrainingWarning
    with pytest.warns(DoomedStartsWarning):
        outcome.report_failures(selector(kept, doomed=[0, 1]), kept)


def test_sgsa_is_kept_though_it_costs_more_but_not_if_a_run_diverges():
    costly = result(2)
    assert outcome.kept_result(selector(result(), costly), "sgsa") is costly
    with pytest.raises(ResultError, match="unstable"):
        outcome.kept_result(selector(result(), result(failures=[0], ending="diverged")), "sgsa")


GRIDS = ["UpwindGalerkin", "SemiLagrangian"]


@pytest.mark.parametrize(
    "n, changes, jax, solvers",
    [
        (4, {}, True, ["SemiLagrangian", *GRIDS]),
        (2, {"discount": 0.5}, True, ["SemiLagrangian"]),
        (2, {"training": {"basis": "polynomial"}}, True, ["Sgsa"]),
        (2, {"training": {"basis": "network"}}, True, ["NetworkDescent"]),
        (5, {}, True, ["DetunedLqr", "NetworkDescent", *GRIDS]),
        (5, {}, False, ["DetunedLqr", *GRIDS]),
        (5, {"training": {"cells": 4}}, True, ["DetunedLqr", *GRIDS]),
        (7, {}, True, ["DetunedLqr", "NetworkDescent"]),
        (7, {}, False, ["DetunedLqr", "Sgsa"]),
    ],
)
def test_the_stages_are_those_of_the_docs(monkeypatch, n, changes, jax, solvers):
    monkeypatch.setattr(network, "find_spec", lambda name: jax)
    stages = schedule.stages(integrators(n, 2, **changes).trained, "refined")
    assert [type(stage.solver).__name__ for stage in stages] == solvers


class Replay:
    """A session whose solver gives these results."""

    series = from_rest = None

    def __init__(self, selector, results, problem=VALUE.problem):
        self.selector, self._results, self.problem = selector, results, problem
        self.finished, self._earlier = False, tuple(selector.results[1:])

    def run(self, solver, start):
        for each in self._results:
            self.selector.add(each)
            yield each

    def results_of(self, kind):
        return self._earlier


@pytest.mark.parametrize(
    "levels, used, finished",
    [
        ([result(0.9), result(0.9), result(0.8)], 2, True),  # two levels agree
        ([result(0.9), result(0.8), result(0.7)], 3, True),
        ([result(0.9), result(0.8)], 2, False),  # the third diverged
        ([result(0.9), result(0.8), result(0.7, change=0.1)], 3, False),
        ([result(0.9), result(0.8), result(0.7, failures=[0])], 3, False),
        ([result(0.9), result(0.8, failures=[0], ending="unsafe"), result(0.7)], 2, False),
    ],
)
def test_upwind_galerkin_spares_the_fine_grids_only_if_settled_and_safe(levels, used, finished):
    session = Replay(selector(result(1), result(0.95)), levels)
    solver = SimpleNamespace(levels=range(3), settings=SimpleNamespace(settled=1e-4))
    schedule._run_upwind_galerkin(session, solver)
    assert (len(session.selector.results) - 2, session.finished) == (used, finished)


@pytest.mark.parametrize("ending, finished", [("arrived", True), ("unsafe", False)])
def test_the_grids_follow_an_eikonal_solution_that_loses_a_start(ending, finished):
    session = Replay(selector(result(1)), [result(0.9, failures=[0], ending=ending)])
    schedule._run_eikonal(session, None)
    assert session.finished == finished


@pytest.mark.parametrize("asked", [{}, {"cells": 3}, {"basis": "spline"}])
def test_a_grid_that_was_asked_for_is_tried_though_a_detuned_lqr_wins(asked):
    system = problem(WALL, input_limits=[[-1, 1]], **({"training": asked} if asked else {}))
    session = Replay(selector(result(failures=range(15))), [result()], system)
    schedule._run_detuned_lqr(session, None)
    assert session.finished == (not asked)


SOLVERS = ["eikonal", "network", "grid.semi_lagrangian", "grid.upwind_galerkin"]
SOLVERS += ["polynomial.sgsa", "polynomial.detuned_lqr"]


@pytest.mark.parametrize("name", SOLVERS)
def test_a_solver_imports_neither_another_nor_what_chooses_among_them(name):
    path = Path(training.__file__).parent.joinpath(*name.split("."))
    barred = {*SOLVERS, "selection", "session", "schedule", "train"} - {name}
    prefixes = tuple(f"sgsa_ros.training.{module}." for module in barred)
    for file in path.glob("*.py") if path.is_dir() else [path.with_suffix(".py")]:
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                package = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                assert not any(f"{package}{a.name}.".startswith(prefixes) for a in node.names), file
