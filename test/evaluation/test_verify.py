"""`sgsa verify`: its verdict, its advice and its report."""

import json
import re
import sys
from pathlib import Path

import pytest
from quick import quick_verify
from samples import CART, DATA, WALL, integrators, lqr, problem, wall

from sgsa_ros import load_problem
from sgsa_ros.evaluation.report.page import page as report


def fault(name):
    return lqr(load_problem(DATA / "faults" / f"{name}.yaml"))


@pytest.fixture
def verify(sgsa):
    def run(policy, *options):
        policy.save("policy.h5")
        code, out, _ = sgsa("verify", "policy.h5", "--json", *options)
        return code, json.loads(out)

    return run


def test_verify_passes_a_good_policy_and_finds_the_optimum(trained, verify):
    pytest.importorskip("casadi")
    code, result = verify(trained("paper"), "--optimum")
    assert code == 0 and result["passed"] and result["least_h"] >= 0
    assert result["arrived_share"] == 1 and result["cost_over_min_norm"] < 0.99
    optima = [row["optimum"] for row in result["starts"]]
    assert optima == pytest.approx([14.7039, 29.139, 34.3026], rel=1e-3)
    assert "does not prove" in result["note"]


def test_verify_names_the_states_that_leave_the_domain():
    narrow = problem(CART, domain=[[-5, 2], [-0.5, 0.5]], starts=[[-4.5, 0]])
    advice = quick_verify(lqr(narrow)).advice
    assert any(re.search(r"leave the domain, with v in \[.*, 1\.\d+\]\.", line) for line in advice)


def test_verify_says_how_to_get_casadi(sgsa, monkeypatch):
    monkeypatch.setitem(sys.modules, "casadi", None)
    lqr(problem(WALL)).save("a.h5")
    code, _, err = sgsa("verify", "a.h5", "--optimum")
    assert code == 2 and "pip install casadi" in err


def test_verify_fails_a_stall():
    result = quick_verify(lqr(load_problem("pocket")), sampled_starts=32).as_dict()
    assert not result["passed"] and result["violations"] == 0 and result["arrived_share"] < 0.9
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


def test_verify_shows_a_real_loop_crossing_the_wall(verify):
    near = {"goal": [0.99], "cost": "225*(x - 0.99)^2 + u^2", "input_limits": [[-1, 1]]}
    policy = lqr(problem(WALL, barriers=wall(alpha=20), **near))
    assert verify(policy, "--rate", "100")[0] == 0
    for options in "--rate 10", "--rate 100 --delay 0.1", "--rate 100 --noise 0.05":
        code, result = verify(policy, *options.split())
        assert code == 1 and result["least_h"] < 0
        assert re.search("higher rate.*lower gain.*margin", result["advice"][0])


def test_verify_names_a_start_that_has_no_guarantee():
    result = quick_verify(lqr(problem(CART, starts=[[0.9, 2.9]])))
    assert not result.passed and "[0.9, 2.9]" in result.advice[0]


@pytest.mark.parametrize("file", [WALL, CART, {**WALL, "barriers": {}}])
def test_the_report_is_self_contained_and_a_users_text_stays_text(file):
    hostile = r"<script>$\bad{$"
    barriers = dict(zip([hostile], file["barriers"].values()))
    policy = lqr(problem(file, name=hostile, barriers=barriers))
    page = report(quick_verify(policy).verdict)
    assert "PASS" in page
    assert "<script" not in page and "&lt;script&gt;" in page
    assert re.findall(r'(?:src|href)="(.{10})', page) == ["data:image"] * 3


def test_a_run_through_a_steep_pillar_is_a_crossing():
    result = quick_verify(fault("steep_pillar"), 50, 0.2, sampled_starts=128).as_dict()
    assert not result["passed"] and result["violations"] > 0 and result["least_h"] < -0.9
    assert "'pillar' fell to" in result["advice"][0]


def test_verify_warns_when_much_of_a_margin_is_used(sgsa, verify):
    code, result = verify(fault("body_in_margin"), "--rate", "50", "--delay", "0.28")
    assert any(re.search(r"\d+% of the margin of 'wall'", line) for line in result["advice"])
    used = result["margin_used_by_barrier"]["wall"]
    assert code == 0 and used == pytest.approx(1 - result["least_h"] / 0.27) and used > 0.25
    out = sgsa("verify", "policy.h5", "--rate", "50", "--delay", "0.28")[1]
    assert re.search(f"margin used: +{used:.0%}", out) and "but used much of a margin" in out


def test_a_start_within_a_margin_does_not_count_as_using_it():
    result = quick_verify(lqr(problem(WALL, barriers=wall(margin=0.2), starts=[[0.99]])))
    assert result.passed and result.margin_used_by_barrier == {"wall": 0}


@pytest.mark.parametrize("rate", [None, 50])
@pytest.mark.parametrize("name, culprit", [("vanishing_row", "a"), ("mixed_order", "w")])
def test_a_run_that_needs_an_absurd_input_does_not_pass(name, culprit, rate):
    result = quick_verify(fault(name), rate).as_dict()
    assert not result["passed"] and abs(result["input_peaks"][culprit]) > 1e4
    assert any("two barriers" in line and "input_limits" in line for line in result["advice"])


def test_verify_tells_doomed_starts_from_lost_ones(sgsa, verify):
    rash = {"cost": "100*p^2 + u^2", "barriers": wall("1 - p", 10), "input_limits": [[-1, 1]]}
    _, result = verify(lqr(problem(CART, **rash)))
    for failure in result["failures"]:
        p, v = failure["start"]
        overshoot = p + max(v, 0) ** 2 / 2 - 1  # under full braking
        assert failure["cause"] in ("doomed" if overshoot > 0 else "lost", "unknown")
        assert failure["cause"] == "doomed" or overshoot < 0.2
    assert min(result["causes"]["doomed"], result["causes"]["lost"]) > 0
    code, out, err = sgsa("verify", "policy.h5", "--report", "a.html")
    counts = f"{result['causes']['doomed']} doomed"
    assert code == 1 and counts in out and counts in Path("a.html").read_text(encoding="utf-8")
    assert re.search("Verifying.*100%.*left", err)


def test_verify_says_when_it_cannot_tell_and_when_runs_are_cut_off():
    result = quick_verify(lqr(problem(CART)), steps=0.1).as_dict()
    assert not result["passed"] and result["arrived_share"] == 0
    assert result["cut_off_runs"] == result["causes"]["unknown"] == result["runs"]
    assert "cut off" in result["advice"][0] and "not known" in result["advice"][1]


@pytest.mark.parametrize("cc, cause", [("no-such-cc", "No such file"), ("false", "exit code 1")])
def test_verify_says_why_it_has_no_compiler(monkeypatch, cc, cause):
    monkeypatch.setenv("CC", cc)
    with pytest.warns(UserWarning, match=f"no C compiler.*{cause}"):
        assert quick_verify(lqr(problem(WALL))).passed
