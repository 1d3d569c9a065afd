"""`sgsa_ros.simulate` and `sgsa_ros.verify`."""

import json
import math

import numpy as np
import pytest
from samples import CART, WALL, lqr, problem

import sgsa_ros


def test_simulate_gives_the_lqrs_run_and_cost():
    run = sgsa_ros.simulate(lqr(problem(WALL)), [-1])
    assert run.outcome == "arrived" and run.cost == pytest.approx(1, rel=1e-5)
    assert run.x[:, 0] == pytest.approx(-np.exp(-run.t), rel=1e-3)
    assert run.u == pytest.approx(-run.x) and run.h == pytest.approx(1 - run.x)


def test_a_run_that_crosses_and_then_arrives_is_called_unsafe():
    run = sgsa_ros.simulate(lqr(problem(CART, input_limits=[[-1, 1]])), [0, 2])
    assert run.outcome == "unsafe" and not run.feasible and abs(run.x[-1, 0]) < 0.1
    assert run.h.min() == pytest.approx(-1, abs=0.01)


def test_noise_is_seeded_and_implies_the_default_rate():
    policy = lqr(problem(CART))
    one, other = (
        sgsa_ros.simulate(policy, [-1, 0], noise=np.array([0.01, 0]), duration=1, rate=rate)
        for rate in (None, policy.problem.rate)
    )
    assert one.outcome == "ended" and np.array_equal(one.u, other.u)
    assert one.cost != sgsa_ros.simulate(policy, [-1, 0], duration=1, rate=policy.problem.rate).cost


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"policy": "a.h5"}, "needs a Policy"),
        ({"start": [0]}, "length 2"),
        ({"start": [[0, 0], [1, 1]]}, "length 2"),
        ({"start": [0, math.nan]}, "not finite"),
        ({"rate": "50"}, "rate.*positive number"),
        ({"rate": 0}, "rate.*positive number"),
        ({"delay": None}, "delay must be"),
        ({"noise": [0.1] * 3}, "one for each of p, v"),
        ({"noise": [[0.1], 0.1]}, "noise must be"),
        ({"noise": {"p": 0.1}}, "noise must be"),
        ({"duration": 0}, "duration.*positive number"),
        ({"duration": 1e6, "rate": 100}, "shorter duration"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(sgsa_ros.SgsaError, match=message):
        sgsa_ros.simulate(**{"policy": lqr(problem(CART)), "start": [0, 0], **arguments})


def test_verify_returns_what_the_command_prints(sgsa, capsys):
    policy = lqr(problem(CART, input_limits=[[-1, 1]]))
    result = sgsa_ros.verify(policy, noise=[0.001, 0.002])
    assert capsys.readouterr() == ("", "")
    policy.save("a.h5")
    printed = json.loads(sgsa("verify", "a.h5", "--json", "--noise", "0.001,0.002")[1])
    assert result.as_dict() == printed == {key: getattr(result, key) for key in printed}
    assert not result and str(result).startswith("FAIL") and not hasattr(result, "pased")
