"""The proof of feasibility, its statement and its remedies."""

import html
import json

import numpy as np
import pytest
from quick import quick_verify
from samples import CART, DATA, PLANE, WALL, lqr, problem, text, wall

import sgsa_ros
from sgsa_ros.evaluation.proof import statement
from sgsa_ros.evaluation.proof.prove import prove
from sgsa_ros.evaluation.settings import ProofSettings
from sgsa_ros.evaluation.simulation.loop import Loop

FULL_PROOFS = True
ALONE = ProofSettings(feasibility=1e8, beyond_domain=0, remedies=0)
LIMITED = CART | {"input_limits": {"u": [-1, 1]}, "domain": {"p": [-5, 2], "v": [-2, 2]}}


def proof_of(base, settings=ALONE, given=None, **changes):
    return prove(problem(base, **changes), Loop(), given, settings=settings)


@pytest.mark.parametrize(
    "name",
    ["paper", "pocket", "pendulum", "exact", "swingup", "cruise", "unicycle", "room"]
    + [pytest.param(n, marks=pytest.mark.slow) for n in ("point_mass", "arm", "drone", "courier")],
)
def test_every_shipped_problem_is_proved_feasible(name):
    assert prove(sgsa_ros.load_problem(name), Loop(), settings=ALONE).status == "proved"


def test_robots_that_have_no_slack_but_can_stand_still_are_proved():
    fleet = sgsa_ros.load_problem(DATA / "fleet.yaml")
    assert prove(fleet, Loop(), settings=ALONE).status == "proved"


@pytest.mark.parametrize("factor, status", [(0.999, "proved"), (1.001, "refuted")])
def test_the_greatest_feasible_gain_is_found_to_a_thousandth(factor, status):
    """On the edge v = k (1 − p), the constraint is u ≤ −k v. So k may be at most 1/2."""
    proof = proof_of(LIMITED, barriers=wall("1 - p", [0.5 * factor, 2]))
    assert proof.status == status
    for p, v in proof.counterexamples:
        assert v > 1.99 and 0 <= 0.5 * factor * (1 - p) - v < 1e-3


def test_an_infeasible_spot_a_thousandth_of_the_domain_wide_is_found():
    gust = "9*exp(-((x - 0.3137)^2 + (y + 1.2345)^2)/0.002^2)"
    limits = {"u": [-1, 1], "v": [-1, 1]}
    system = problem(PLANE, dynamics=[f"u + {gust}", "v"], barriers=wall(), input_limits=limits)
    proof = prove(system, Loop(), settings=ALONE)
    assert proof.status == "refuted" and len(proof.counterexamples)
    for x in proof.counterexamples:
        step = lqr(system).step(x)
        assert x == pytest.approx([0.3137, -1.2345], abs=0.004)
        assert step.guaranteed and not step.feasible


def test_only_the_barriers_that_conflict_are_named():
    barriers = wall("1 - p", 2) | {"back": {"h": "p + 90", "alpha": 5}}
    found = statement.figures(proof_of(LIMITED, barriers=barriers))["counterexample"]
    assert found["kind"] == "infeasible" and found["barriers"] == ["wall"]


@pytest.mark.parametrize("most, status", [(0.99, "proved"), (1.01, "refuted")])
@pytest.mark.parametrize("kind", ["disturbances", "parameters"])
def test_the_whole_range_of_a_disturbance_or_a_parameter_counts(kind, most, status):
    entry = [-0.5, most] if kind == "disturbances" else {"default": 0, "range": [-0.5, most]}
    changes = {kind: {"d": entry}, "dynamics": {"x": "u + d*x"}, "input_limits": {"u": [-1, 9]}}
    assert proof_of(WALL, **changes).status == status


def test_a_parameter_that_is_given_is_the_only_value_covered():
    changes = {"parameters": {"d": 0}, "dynamics": {"x": "u + d*x"}, "input_limits": {"u": [-1, 9]}}
    assert "for d = 0," in statement.statement(proof_of(WALL, **changes))
    assert proof_of(WALL, given={"d": 2}, **changes).counterexamples[0, 1] == 2


def test_a_parameter_that_acts_only_through_a_rate_is_stated():
    moving = {"o": {"default": 1, "rate": "w"}, "w": {"default": 0, "rate": "a"}, "a": 0}
    proof = proof_of(WALL, parameters=moving, barriers=wall("o - x"))
    assert "o = 1, w = 0 and a = 0" in statement.statement(proof)


def test_what_a_moving_parameter_may_reach_neither_proves_nor_refutes():
    changes = {"dynamics": {"x": "u + d*x"}, "input_limits": {"u": [-1, 9]}, "discount": 1}
    proof = proof_of(WALL, parameters={"d": {"default": 0, "rate": 0.1}}, **changes)
    assert proof.status == "undecided" and not len(proof.counterexamples)


def test_a_jump_that_only_a_given_parameter_brings_is_no_proof():
    barriers = {
        "bearing": {"h": "atan2(y - k, x) - 0.5", "alpha": 2},
        "floor": {"h": "y - 0.5", "alpha": 2},
        "side": {"h": "-1 - x", "alpha": 2},
    }
    changes = {"barriers": barriers, "parameters": {"k": 0}, "goal": {"x": -2, "y": 1.5}}
    changes |= {"cost": "(x + 2)^2 + (y - 1.5)^2 + u^2 + v^2", "domain": [[-3, -1], [0, 2]]}
    assert proof_of(PLANE, **changes).status == "proved"
    assert "may jump" in statement.statement(proof_of(PLANE, given={"k": 0.9137}, **changes))


def test_friction_that_switches_on_the_barrier_is_not_taken_as_continuous():
    changes = {"dynamics": {"x": "u - 2*sign(x)"}, "cost": "1 + u^2", "barriers": wall("x")}
    changes |= {"goal": {"x": 0.5}, "tolerance": {"x": 0.1}, "input_limits": {"u": [-1, 1]}}
    assert proof_of(WALL, domain={"x": [-2, 1]}, **changes).status == "refuted"


def test_an_alpha_with_no_finite_slope_is_proved():
    assert proof_of(WALL, barriers=wall(alpha="sqrt(h)")).status == "proved"


def test_a_large_input_that_has_no_limit_refutes_nothing():
    changes = {"dynamics": ["y + exp(-y)*u", "v"], "domain": [[-2, 1], [-1, 16]]}
    proof = proof_of(PLANE, ProofSettings(5e6, 0, 0, 0), barriers=wall(alpha=2), **changes)
    assert proof.status == "undecided" and 0 < proof.undecided_share < 0.5
    assert "is left open in" in statement.statement(proof)


def test_the_statement_names_each_face_that_a_run_is_assumed_not_to_pass():
    changes = {"barriers": wall("1 - p", [0.4, 2]), "domain": {"p": [-5, 1], "v": [-2, 2]}}
    words = statement.statement(proof_of(LIMITED, ProofSettings(), **changes))
    assert "does not leave the domain, and so keeps p ≥ -5, v ≥ -2 and v ≤ 2." in words
    boxed = statement.statement(proof_of(WALL, barriers=wall("4 - x^2")))
    assert boxed.startswith("Proved") and "leave" not in boxed and "million" not in boxed
    assert "a million widths" in statement.statement(proof_of(WALL, ProofSettings()))


@pytest.mark.parametrize("alpha", [2, ["exp(h + 1) - exp(1)", 2]])
def test_each_remedy_is_proved_once_it_is_written_into_the_file(alpha):
    base = LIMITED | {"barriers": wall("1 - p", alpha), "domain": {"p": [-1, 1], "v": [-0.9, 0.9]}}
    gains, limits = proof_of(base, ProofSettings()).remedies
    assert proof_of(base, barriers=wall("1 - p", gains.values["wall"])).status == "proved"
    assert proof_of(base, input_limits=limits.values).status == "proved"


def test_the_answer_is_the_same_each_time():
    first, second = (statement.figures(proof_of(LIMITED)) for _ in range(2))
    assert first == second and first["status"] == "refuted"


def test_verify_runs_from_each_counterexample():
    verdict = quick_verify(lqr(problem(LIMITED)), proof=ALONE).verdict
    points = verdict.proof.counterexamples
    assert len(points) and np.array_equal(
        [run.x[0] for run in verdict.runs[-len(points) :]], points
    )
    assert all(run.infeasible for run in verdict.runs[-len(points) :])


def test_the_command_reports_the_proof_and_can_require_it(sgsa, tmp_path):
    """A far corner is infeasible, though nothing is crossed from there: the runs pass."""
    changes = {"dynamics": {"x": "u + 4*exp(-100*(x + 1.5)^2)"}, "input_limits": {"u": [-1, 1]}}
    changes |= {"discount": 1, "barriers": {"<b>": {"h": "1 - x", "alpha": 1}}}
    (tmp_path / "gust.yaml").write_text(text(WALL, **changes))
    assert sgsa("train", "gust.yaml", "-o", "gust.h5", "--method", "min-norm")[0] == 0
    code, out, _ = sgsa("verify", "gust.h5", "--json", "--report", "gust.html")
    figures, page = json.loads(out), (tmp_path / "gust.html").read_text()
    assert code == 0 and figures["passed"] and figures["proof"]["status"] == "refuted"
    assert figures["proof"]["counterexample"]["state"] == pytest.approx([-1.5], abs=0.1)
    assert 'alt="Counterexamples"' in page and "<b>" not in page
    assert figures["proof"]["remedies"][0]["text"] in html.unescape(page)
    code, out, _ = sgsa("verify", "gust.h5", "--require-proof")
    assert code == 1 and "PASS" in out and "Refuted: at x = -1." in out
    lqr(problem(WALL)).save(tmp_path / "wall.h5")
    assert sgsa("verify", "wall.h5", "--require-proof")[0] == 0
