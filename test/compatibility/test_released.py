"""A program written against the first release, from its manual. Only ever add to this file.

The node parameters and the run log of that release are tested in nodes/.
"""

import json
import subprocess
from pathlib import Path

import numpy as np
import pytest

import sgsa_ros
from sgsa_ros import Policy, Problem, SgsaError, Step, load_policy, load_problem
from sgsa_ros.errors import InfeasibleWarning, TrainingWarning

PAPER = Path(__file__).parents[1] / "data" / "v1" / "paper.h5"
EVERY_KEY = """
name: cart
states: [p, v]
inputs: [u]
define: {wall: 1}
dynamics: {p: v, v: u}
goal: {p: 0}
cost: p^2 + v^2 + u^2
barriers:
  wall: {h: wall - p, alpha: [2, 2*h], margin: 0.01}
input_limits: {u: [-9, inf]}
domain: {p: [-2, 1], v: [-1, 1]}
starts: [[-1, 0]]
training: {method: refined, degree: 2, cells: [6, 6]}
"""
VERDICT = {
    **dict.fromkeys(["problem", "method", "note"], str),
    **dict.fromkeys(["runs", "violations", "infeasible_runs"], int),
    **dict.fromkeys(["rate", "delay", "noise", "least_h", "cost_over_min_norm"], float),
    **dict.fromkeys(["arrived_share", "min_norm_arrived_share", "infeasible_share"], float),
    **dict.fromkeys(["infeasible_states", "starts", "failures", "advice"], list),
    "passed": bool,
    "least_h_by_barrier": dict,
}
START = {
    **dict.fromkeys(["least_h", "cost", "min_norm_cost", "optimum"], float),
    **dict.fromkeys(["result", "min_norm_result"], str),
    "start": list,
}
PROGRAM = r"""
#include <stdio.h>
#include "sgsa_paper.h"

int (*const step)(const double *, double *, double *, int *) = sgsa_paper_step;
int (*const filter)(const double *, const double *, double *, double *, int *) = sgsa_paper_filter;

int main(void)
{
    const double x[SGSA_PAPER_STATES] = {1.0, -0.8}, nominal[SGSA_PAPER_INPUTS] = {-90.0, 50.0};
    double u[SGSA_PAPER_INPUTS], h[SGSA_PAPER_BARRIERS];
    int active[SGSA_PAPER_BARRIERS], status = step(x, u, NULL, NULL);
    printf("%.17g %.17g\n", u[0], u[1]);
    status += filter(x, nominal, u, h, active);
    printf("%.17g %.17g %.17g %d\n", u[0], u[1], h[0], active[0]);
    printf("%d %d %d %d\n", SGSA_INFEASIBLE, SGSA_OUT_OF_DOMAIN, SGSA_NOT_GUARANTEED, SGSA_INVALID);
    return status;
}
"""


def test_the_python_names_and_the_problem_keys(tmp_path):
    (tmp_path / "a.yaml").write_text(EVERY_KEY)
    problem = load_problem(source=tmp_path / "a.yaml")
    assert isinstance(problem, Problem)
    assert (problem.name, problem.states, problem.inputs) == ("cart", ("p", "v"), ("u",))
    arrays = problem.goal, problem.domain, problem.input_limits, problem.starts
    assert [array.shape for array in arrays] == [(2,), (2, 2), (1, 2), (1, 2)]

    sgsa_ros.train(problem=problem, method=None, progress=False).save(path=tmp_path / "a.h5")
    assert b"version 1\n" in (tmp_path / "a.h5").read_bytes()[:512]
    policy, x = load_policy(path=tmp_path / "a.h5"), [-1.0, 0.0]
    assert isinstance(policy, Policy) and policy.problem.name == "cart"
    assert policy.method == "refined"
    assert policy.record.keys() >= {"method", "kept", "starts", "candidates", "failures"}
    assert policy.record["candidates"][0].keys() >= {"name", "arrived", "cost_over_min_norm"}
    assert policy(x=x) == pytest.approx([1], abs=0.05) == policy.step(x=x).u
    assert policy.value(x=x) > 0 > policy.gradient(x=x)[0]

    step = policy.filter(x=x, u_nominal=[50.0])
    assert isinstance(step, Step) and step.u == pytest.approx([7.96]) == np.array(step.command)
    assert (step.h.tolist(), step.clearances, step.active.tolist()) == ([2], (2,), [True])
    assert step.feasible and step.in_domain and step.guaranteed
    with pytest.warns(InfeasibleWarning):
        policy([0.9, 9.0])
    with pytest.raises(SgsaError):
        policy([0.0])
    assert issubclass(TrainingWarning, RuntimeWarning)


@pytest.mark.parametrize(
    "name", ["paper", "pocket", "pendulum", "exact", "point_mass", "arm", "drone"]
)
def test_the_shipped_names(name):
    assert load_problem(name).name == name


def test_the_flags_and_the_json_keys(sgsa):
    pytest.importorskip("casadi")
    assert sgsa("train", "exact", "-o", "a.h5", "--method", "sgsa")[0] == 0
    assert sgsa("train", "exact", "--output", "a.h5", "--method", "min-norm")[0] == 0
    assert sgsa("info", "a.h5")[0] == 0 and sgsa("info", "none.h5")[0] == 2
    Path("a.yaml").write_text(EVERY_KEY)
    assert sgsa("train", "a.yaml", "-o", "a.h5", "--method", "min-norm")[0] == 0
    loop = "--rate", "100", "--delay", "0.001", "--noise", "1e-6"
    code, out, _ = sgsa("verify", "a.h5", *loop, "--optimum", "--report", "a.html", "--json")
    verdict = json.loads(out)
    assert code == 0 and Path("a.html").stat().st_size
    assert {key: type(verdict[key]) for key in VERDICT} == VERDICT
    assert {key: type(verdict["starts"][0][key]) for key in START} == START


def test_the_c_signatures(sgsa):
    assert sgsa("export", str(PAPER), "-o", "law")[0] == 0
    Path("main.c").write_text(PROGRAM)
    command = "cc -std=c99 -Wall -Werror -Ilaw main.c law/sgsa_paper.c -lm -o main"
    subprocess.run(command.split(), check=True)
    printed = subprocess.run(["./main"], check=True, capture_output=True).stdout.split()
    policy, x = load_policy(PAPER), [1.0, -0.8]
    step = policy.filter(x, [-90.0, 50.0])
    expected = [*policy(x), *step.u, *step.h, int(step.active[0]), 1, 2, 4, 8]
    assert list(map(float, printed)) == pytest.approx(expected, rel=1e-9)
