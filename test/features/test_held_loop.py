"""The proof for a command that is held and late, against an adversary in simulation."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from plain_loops import answer, loop_for, reported
from quick import quick_verify
from ros_messages import array
from samples import CART, PLANE, WALL, any_policy, lqr, problem, wall

import sgsa_ros
from sgsa_ros import SgsaError
from sgsa_ros.evaluation.proof import statement
from sgsa_ros.evaluation.proof.prove import prove
from sgsa_ros.evaluation.settings import ProofSettings
from sgsa_ros.evaluation.simulation.loop import Loop
from sgsa_ros.nodes.controller.policy_checks import unproved_settings
from sgsa_ros.nodes.controller.rest import may_rest
from sgsa_ros.problem import parse_problem

ADVERSARY = runpy.run_path(str(Path(__file__).parents[2] / "offline/benchmarks/adversary.py"))
FULL_PROOFS = True
QUICK = ProofSettings(feasibility=2e7, held_loop=2e7, beyond_domain=0, remedies=1e8)
ALONE = ProofSettings(feasibility=2e7, held_loop=1e8, beyond_domain=0, remedies=0)
SLIDER = WALL | {"input_limits": {"u": [-1, 1]}}


def least_h(system, rate, late, partial_stop=False, steps=40):
    starts = ADVERSARY["edge_starts"](system, 4)
    return ADVERSARY["least_h"](
        any_policy(system), starts, rate, late, 8, steps, partial_stop
    ).min()


def random_problem(seed):
    """A plane with a drift and an ellipse, or a cart on a spring; either may be disturbed."""
    random = np.random.RandomState(seed)
    a, b, c, d = random.uniform(0.2, 1, 4).round(2).tolist()
    push = {"disturbances": {"d": [-0.2, 0.2]}} if seed % 4 > 1 else {"define": {"d": 0}}
    if seed % 2:
        alpha = [b, f"{4 * c}*h + {d}*h^3"]
        cart = {"dynamics": {"p": "v", "v": f"u + d - {a}*sin(p)"}, "input_limits": {"u": [-6, 5]}}
        return CART | cart | push | {"domain": [[-2, 3], [-2, 2]], "barriers": wall("2 - p", alpha)}
    plane = {
        "dynamics": [f"u + d + {a / 2}*sin(y)", f"v - {b / 4}*x"],
        "input_limits": [[-2, 2]] * 2,
    }
    return (
        PLANE | plane | push | {"barriers": wall(f"(x - 1.3)^2 + {c + 0.5}*y^2 - 0.3", 2 + 3 * d)}
    )


def with_margin(base, margin):
    return problem(base, barriers={k: v | {"margin": margin} for k, v in base["barriers"].items()})


@pytest.mark.parametrize(
    "seed", [1, 2, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(3, 13))]
)
def test_no_adversary_crosses_the_least_proved_margin_of_a_random_problem(seed):
    base, rate, late = random_problem(seed), 100, seed % 3
    loop = Loop(rate, late / rate)
    bare = prove(problem(base), loop, settings=QUICK)
    assert bare.status == "undecided" and 0 < bare.undecided_share <= 1
    margin = bare.remedies[0].values["wall"]
    system = with_margin(base, margin)
    assert prove(system, loop, settings=ALONE).status == "proved"
    assert 0 <= least_h(system, rate, late) < 2 * margin  # near enough to be a test


@pytest.mark.parametrize("margin, status", [(0.0495, "undecided"), (0.0505, "proved")])
def test_a_margin_must_cover_the_way_to_the_first_command(margin, status):
    """At a speed of 1, that is 0.05 within the delay."""
    system = problem(SLIDER, barriers=wall(margin=margin))
    assert prove(system, Loop(1000, 0.05), settings=ALONE).status == status


def test_a_barrier_just_past_the_domain_is_not_proved_by_assuming_it_away():
    system = problem(SLIDER, barriers=wall(margin=0.01), domain={"x": [-2, 0.99]})
    assert prove(system, Loop(100, 0.05), settings=ALONE).status == "undecided"


def test_the_least_rate_is_proved_and_a_fifth_less_is_not():
    system = with_margin(random_problem(1), 0.02)
    *_, remedy = prove(system, Loop(20, 0.001), settings=ProofSettings(2e7, 2e7, 0, 4e8)).remedies
    rate, delay = remedy.values["rate"], remedy.values["delay"]
    assert delay == 0.001 and prove(system, Loop(rate, delay), settings=ALONE).status == "proved"
    assert prove(system, Loop(0.8 * rate, delay), settings=ALONE).status == "undecided"


def test_no_remedy_is_offered_that_the_reader_or_verify_would_refuse():
    """The margin would leave the goal no room under the disturbance, and the rate is too high."""
    changes = {"dynamics": {"p": "v", "v": "u + d"}, "disturbances": {"d": [-0.5, 0.5]}}
    changes |= {"input_limits": {"u": [-2, 2]}, "domain": {"p": [-3, 1], "v": [-1, 1]}}
    system = problem(CART, barriers=wall("0.5 - p", [1, 3], margin=0.001), **changes)
    proof = prove(system, Loop(20, 0.1), settings=QUICK)
    assert proof.status == "undecided" and not proof.remedies


@pytest.mark.parametrize(
    "base, loop, cause",
    [(WALL, Loop(100), "Give input_limits for u"), (SLIDER, Loop(100, 0, 0.01), "Gaussian noise")],
)
def test_what_has_no_bound_is_undecided(base, loop, cause):
    proof = prove(problem(base, barriers=wall(margin=0.1)), loop, settings=QUICK)
    assert proof.status == "undecided" and cause in statement.statement(proof)


def test_a_simulated_crossing_refutes_the_loop():
    system = problem(WALL, dynamics={"x": "u + 1"}, cost="x^2 + (u + 1)^2", input_limits=[[-2, 1]])
    proof = quick_verify(any_policy(system), rate=1.5, delay=0.9).proof
    assert proof["status"] == "refuted" and proof["counterexample"]["kind"] == "crossing"


def base_with_a_margin():
    return parse_problem(sgsa_ros.load_problem("unicycle").text.replace("3}", "3, margin: 0.012}"))


def test_a_base_is_proved_only_with_the_partial_stop_which_it_does_need():
    base = base_with_a_margin()
    proof = prove(base, Loop(base.rate, 1 / base.rate), settings=ALONE)
    assert proof.status == "proved" and "sends zero for v" in statement.statement(proof)
    assert least_h(base, base.rate / 4, 1, False, 300) < least_h(base, base.rate / 4, 1, True, 300)


def test_the_partial_stop_lets_a_base_turn_within_its_margin():
    policy = any_policy(base_with_a_margin())
    along_the_edge, both = array([2.105, 0.2, 1.57]), array([0.8, 1.0])
    for choice, sent in ("least_violation", [0.8, 1]), ("partial_stop", [0, 1]), ("stop", [0, 0]):
        loop = loop_for(policy, on_infeasible=choice, nominal_topic="wanted")
        assert answer(loop, along_the_edge, both) == pytest.approx(sent)
        assert "infeasible" in reported(loop)


def test_the_partial_stop_is_refused_where_an_input_cannot_be_zero():
    system = problem(WALL, dynamics={"x": "u - 2"}, cost="x^2 + (u - 2)^2", input_limits=[[1, 3]])
    with pytest.raises(SgsaError, match="do not let 'u' be zero"):
        loop_for(lqr(system), on_infeasible="partial_stop", stop_command=[2.0])


def test_a_robot_does_not_rest_in_a_margin_that_a_disturbance_could_push_it_through():
    changes = {"dynamics": {"x": "u + d"}, "barriers": wall(margin=0.2)}
    assert may_rest(problem(SLIDER, define={"d": 0}, **changes), [0.9], 0.01)
    assert not may_rest(problem(SLIDER, disturbances={"d": [-0.1, 0.1]}, **changes), [0.9], 0.01)


def test_a_policy_keeps_the_rate_that_its_margins_were_proved_for(sgsa, tmp_path):
    """One period of delay at a speed of 1 takes the whole margin at 50 Hz."""
    sgsa_ros.train(problem(SLIDER, barriers=wall(margin=0.02)), "min-norm").save(tmp_path / "a.h5")
    policy = sgsa_ros.load_policy(tmp_path / "a.h5")
    assert 50 < policy.record["proved_loop"]["rate"] < 56
    assert "with one period of delay" in sgsa("info", "a.h5")[1]
    assert not unproved_settings(policy, 56.0, "stop")
    (warning,) = unproved_settings(policy, 40.0, "least_violation")
    assert "40 Hz is below the" in warning
    assert not unproved_settings(lqr(problem(SLIDER)), 1.0, "least_violation")
