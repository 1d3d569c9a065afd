"""`verify` searches for the worst states, and starts runs there."""

from dataclasses import replace

import numpy as np
import pytest
from quick import quick_verify
from samples import CART, DATA, PLANE, WALL, lqr, problem, wall

from sgsa_ros import Policy, load_policy, load_problem, verify
from sgsa_ros.evaluation.report import findings
from sgsa_ros.evaluation.settings import SearchSettings
from sgsa_ros.policy.value import ValueFunction


def searched(policy, **loop):
    """The whole search, beside few sampled starts."""
    return quick_verify(policy, **loop, search=SearchSettings())


def starts_of(result):
    return np.array([run.x[0] for run in result.verdict.runs])


def test_a_run_starts_from_the_least_slack():
    result = verify(lqr(load_problem(DATA / "faults" / "pass_despite_infeasible.yaml")))
    # Full braking from the corner of the guaranteed set, where v = 1.45 = 1.5 (1 − x).
    assert not result.passed and result.least_h == pytest.approx(1.45 / 1.5 - 1.45**2 / 2, abs=1e-3)
    assert result.searched_runs == result.runs - 128 > 0
    runs = findings.facts(result.verdict)["runs"]
    assert f"{result.searched_runs - 8} from a search" in runs and "8 from the proof's" in runs


def test_a_sliver_that_no_sample_hits_is_found():
    """On the edge v = 1.5 (1 − p), braking needs 1.5 v, which passes the limit at v = 2/3."""
    file = {"barriers": wall("1 - p", 1.5), "input_limits": [[-1, 1]]}
    result = verify(lqr(problem(CART, **file, domain=[[-4, 1], [-2, 0.67]])))
    assert result.infeasible_share == 0 and result.infeasible_runs > 0
    assert result.infeasible_states[0] == pytest.approx([1 - 0.67 / 1.5, 0.67], abs=1e-3)


@pytest.mark.slow
def test_the_search_covers_a_parameters_range_and_keeps_a_given_value():
    file = {"parameters": {"wind": {"default": 0, "range": [0, 1.001]}}}
    policy = lqr(problem(WALL, **file, dynamics=["u + wind*x^2"], input_limits=[[-1, 1]]))
    result = verify(policy)
    assert result.violations and result.failures[0]["parameters"]["wind"] > 1
    given = verify(policy, parameters={"wind": 0.5})
    assert given.passed and {run.k[0, 0] for run in given.verdict.runs} == {0.5}


@pytest.mark.slow
def test_a_conflict_between_two_barriers_is_found():
    """Either wall alone can be kept, but a current carries the state into the wedge's tip."""
    walls = {"a": {"h": "1 - y - x", "alpha": 50}, "b": {"h": "1 - y + x", "alpha": 50}}
    file = {"dynamics": ["u", "v + 1.1*y^8*(1 + y)/2"], "input_limits": [[-9, 9], [-1, 1]]}
    result = searched(lqr(problem(PLANE, **file, barriers=walls, domain=[[-9, 9], [-1, 2]])))
    assert result.violations and result.failures[0]["start"] == pytest.approx([0, 1], abs=0.02)


def test_a_late_first_command_is_tried_at_the_edge():
    """A narrow current by the wall acts until the first command does."""
    policy = lqr(problem(WALL, dynamics=["u + 0.05*exp(400*(x - 1))"], domain=[[-1, 1]]))
    assert searched(policy, rate=100).passed
    depth = -np.log(1 - 400 * 0.05 * 0.02) / 400  # the exact solution, from the edge
    assert searched(policy, rate=100, delay=0.02).least_h == pytest.approx(-depth, rel=1e-3)


def test_a_narrow_disturbance_is_met_at_the_edge():
    gust = {"disturbances": {"d": [-3, 3]}, "dynamics": ["u + d*exp(-((y - 1.3)/0.01)^2)", "v"]}
    ignoring = problem(PLANE, barriers=wall()).barrier_functions
    system = replace(problem(PLANE, **gust), barrier_functions=ignoring)
    policy = Policy(ValueFunction(system, *lqr(system).value_function.bases), {"method": "sgsa"})
    result = verify(policy, disturbance="worst")
    assert result.violations and result.failures[0]["start"] == pytest.approx([1, 1.3], abs=0.03)


@pytest.mark.slow
def test_runs_start_from_a_computed_sets_weak_points(monkeypatch):
    weak = np.array([[-1.25, 0.5], [-2.5, 0.75]])
    monkeypatch.setattr("sgsa_ros.evaluation.worst_states.edge_states", lambda *_: weak)
    policy = load_policy(DATA / "v2" / "gusty_cart.h5")
    starts = starts_of(quick_verify(policy, rate=200))
    assert all((starts == point).all(axis=1).any() for point in weak)


@pytest.mark.slow
def test_every_barrier_is_aimed_at_however_many_there_are():
    centres = 1.5 * np.exp(2j * np.pi * np.arange(10) / 10 + 0.1j)
    discs = {
        f"disc{i}": {"h": f"(x - {c.real:.3f})^2 + (y - {c.imag:.3f})^2 - 0.002^2", "alpha": 5}
        for i, c in enumerate(centres)
    }
    policy = lqr(problem(PLANE, barriers=discs))
    starts = starts_of(quick_verify(policy, sampled_starts=8, search=SearchSettings())) @ [1, 1j]
    gaps = np.abs(starts[:, None] - centres.round(3)) / 0.002
    assert (gaps.min(axis=0) < 1.1).all()  # on its edge
    assert ((gaps > 1.1) & (gaps < 20)).any(axis=0).all()  # and with a run-up
