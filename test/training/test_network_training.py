"""The network's trainer, on small problems. The benchmark has the large ones."""

import json
import math
import subprocess
import sys
from functools import partial

import numpy as np
import pytest
from samples import CART, DATA, flow, integrators, problem

from sgsa_ros import load_problem, train
from sgsa_ros.evaluation.simulation.rollout import Simulator
from sgsa_ros.policy.value import ValueFunction
from sgsa_ros.problem import parse_problem
from sgsa_ros.training import schedule
from sgsa_ros.training.network import NetworkDescent, Settings
from sgsa_ros.training.network.plan import Plan

pytestmark = pytest.mark.learn


@pytest.fixture(autouse=True)
def jax():
    return pytest.importorskip("jax")


@pytest.mark.slow
def test_a_short_training_comes_near_the_optimum(monkeypatch):
    short = partial(NetworkDescent, settings=Settings(updates_per_state=150))
    monkeypatch.setattr(schedule, "NetworkDescent", short)
    policy = train(parse_problem(load_problem("paper").text + "\ntraining: {basis: network}"))
    references = json.loads((DATA / "paper.optimum.json").read_text())["optimum"]
    runs = [flow(policy, reference["start"]) for reference in references]
    assert policy.record["kept"] == "network" and all(run.good for run in runs)
    assert np.mean([run.cost / best["cost"] for run, best in zip(runs, references)]) < 1.1
    assert np.median([abs(policy.value(run.x[0]) / run.cost - 1) for run in runs]) < 0.1


def test_no_network_is_trained_where_the_lqr_is_optimal():
    assert [c["name"] for c in train(integrators(8, 2)).record["candidates"]] == ["min-norm"]


@pytest.mark.parametrize(
    "name, share, error",
    [
        ("cruise", 1, 0.05),
        pytest.param(DATA / "planar_quadrotor.yaml", 0.01, 0.25, marks=pytest.mark.slow),
    ],
)
def test_the_trainers_runs_cost_what_the_law_does(name, share, error, jax):
    """Under a discount; and on a loop a hundred times quicker than a step, which rings."""
    from sgsa_ros.training.network.fit import Fit

    asked = load_problem(name)
    system = asked.trained
    fit = Fit(Plan.of(system, None))
    network = fit.frozen(fit.first_layers())
    starts = system.goal + share * (asked.coordinates(asked.starts) - system.goal)
    record = jax.jit(lambda starts: fit.runs(network, starts, 0.1))(starts.T)
    runs = Simulator(ValueFunction(system, network)).run(starts, 1e-5)
    assert np.asarray(record.ahead[0]) == pytest.approx([run.cost for run in runs], rel=error)


@pytest.mark.parametrize("game", [False, True])
def test_the_trainers_runs_take_saturation_and_attenuation(game, jax):
    """Against the adversary, the H∞ controller's runs cost what its V says."""
    from sgsa_ros.training.network.fit import Fit

    more = {"input_limits": {"u": [-1, 2]}, "saturation": "tanh"}
    if game:
        more = {"dynamics": ["v", "u + d"], "disturbances": {"d": [-1, 1]}, "attenuation": 2}
    system, starts = problem(CART, barriers={}, **more), np.array([[-2.0, 0.0], [1.0, 1.0]])
    fit = Fit(Plan.of(system, None))
    value = ValueFunction(system, network := fit.frozen(fit.first_layers()))
    costs = value(starts) if game else [run.cost for run in Simulator(value).run(starts)]
    record = jax.jit(lambda starts: fit.runs(network, starts, 0.1))(starts.T)
    assert np.asarray(record.ahead[0]) == pytest.approx(costs, rel=0.03)


def test_the_projection_and_its_derivative_are_those_of_the_exact_step(jax):
    from sgsa_ros.training.network.projection import projection

    project = projection(
        np.array([[0, np.inf], [-1, 1], [0, np.inf]]), np.zeros(3), np.tile(range(3), 4)
    )
    normals = np.array([[1, 0.2, 0.3], [0, 1, 0.1], [0.5, 0.5, 1]], "f")[..., None]
    levels, multipliers = np.array([[-1], [2], [5]], "f"), np.zeros((3, 1), "f")
    for _ in range(3):
        multipliers = jax.jit(project)(normals, levels, multipliers)[1]

    def exact(normals, levels):
        A = normals[:2, :, 0]  # the first is at its low end, and the second at its high one
        return (A.T @ jax.numpy.linalg.solve(A @ A.T, np.array([0, 1]) - levels[:2, 0])).sum()

    ours = jax.value_and_grad(lambda *rows: project(*rows, multipliers)[0].sum(), (0, 1))
    results = (jax.jit(f)(normals, levels) for f in (ours, jax.value_and_grad(exact, (0, 1))))
    for got, wanted in zip(*map(jax.tree.leaves, results)):
        assert np.asarray(got) == pytest.approx(np.asarray(wanted), abs=0.01)


def test_the_work_is_the_same_on_a_host_with_many_cores(monkeypatch):
    from sgsa_ros.training.network import fit

    class Counted(Exception):
        pass

    def count(self, *shape):
        raise Counted(math.prod(shape))

    monkeypatch.setattr("os.sched_getaffinity", lambda process: set(range(64)))
    monkeypatch.setattr(fit.Draws, "take", count)
    # The real loss takes ten seconds to compile, and no run is made here.
    monkeypatch.setattr(fit.Fit, "_loss", lambda self, layers, *_: (layers[0].sum(), 0.0))
    with pytest.raises(Counted, match="^128$"):
        fit.Fit(Plan.of(problem(CART), None)).descend(1, print)


# BLAS counts the cores as it loads, so each count needs a process of its own.
ONE_UPDATE = """
import os, sys
os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[: int(sys.argv[1])])
os.environ.pop("OPENBLAS_NUM_THREADS", None)
import numpy as np
from sgsa_ros.training.network.soap import Soap
layer, gradient = np.random.RandomState(0).randn(2, 64, 65).astype(np.float32)
sys.stdout.buffer.write(np.asarray(Soap([layer]).step([layer], [gradient], 0.1)).tobytes())
"""


@pytest.mark.slow
def test_the_optimiser_takes_the_same_step_on_one_core_as_on_all():
    one, every = (
        np.frombuffer(subprocess.check_output([sys.executable, "-c", ONE_UPDATE, n]), np.float32)
        for n in ("1", "999")
    )
    assert one.size == 64 * 65 and (one == every).all()
