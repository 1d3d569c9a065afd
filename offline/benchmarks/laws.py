"""Latency and closed-loop cost of our law and its peers, on the same problems in the same run."""

import ctypes
import subprocess
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from time import perf_counter_ns

import numpy as np
from benchmarks import mpc, peers
from benchmarks.bench import Bench, Rows, optima

from sgsa_ros import Policy, Problem, load_policy
from sgsa_ros.evaluation import plots
from sgsa_ros.files import write_bytes
from sgsa_ros.policy.codegen.export import export

PYTHON, C = "sgsa_ros, Python", "sgsa_ros, C"
ACADOS, GUIDED = "acados", "acados, from our path"
# How many times quicker than acados each of ours must be.
_LEADS = {name: {C: 1000, PYTHON: 15} for name in ("paper", "pocket", "point_mass")}
_LEADS |= {"unicycle": {}, "quadrotor_ball": {C: 50, PYTHON: 5}}
_FILTERED = ("paper", "pocket", "point_mass")
_TWO_ACTIVE = 5  # plain steps, which one with two active constraints must cost less than
_ROUNDS = 9
_PATIENCE = 20  # time constants
_BATCH = 16  # C calls to a reading of the clock, which is slower than one of them
_DRIVER = """\
#define _POSIX_C_SOURCE 199309L
#include <time.h>
#include "{name}.h"
void measure(int batches, const double *x, double *nanoseconds)
{{
    double u[{m}];
    for (int i = 0; i < batches; i++) {{
        struct timespec a, b;
        clock_gettime(CLOCK_MONOTONIC, &a);
        for (int j = 0; j < {batch}; j++, x += {n}) {name}_step(x, u, NULL, NULL);
        clock_gettime(CLOCK_MONOTONIC, &b);
        nanoseconds[i] = ((b.tv_sec - a.tv_sec) * 1e9 + (b.tv_nsec - a.tv_nsec)) / {batch};
    }}
}}
"""
Timer = Callable[[], Sequence[float]]  # one round: the nanoseconds of each step


@dataclass
class Run:
    t: np.ndarray
    x: np.ndarray
    u: np.ndarray
    cost: float | None  # over the best known; None unless it arrived with h ≥ 0


def rows(bench: Bench) -> Rows:
    yield (
        "Problem",
        "Controller",
        "Median, µs",
        "p99, µs",
        "Times quicker than acados",
        "Cost",
        "Arrive",
    )
    points = {}
    for name in bench.chosen(list(_LEADS)):
        policy = load_policy(bench.policy(name))
        times, runs = compare(policy, mpc.environment(bench.folder / "acados"))
        medians = {controller: np.median(each) for controller, each in times.items()}
        leads = {law: min(medians[ACADOS], medians[GUIDED]) / t for law, t in medians.items()}
        for law, least in _LEADS[name].items():
            fault = f"{name}: {law} is {leads[law]:.0f} times quicker than acados, not {least}"
            bench.require(leads[law] >= least, fault)
        for law, median in medians.items():
            costs = [run.cost for run in runs[law] if run.cost is not None]
            figures = map(_rounded, (median, np.quantile(times[law], 0.99), leads[law]))
            cost = f"{np.mean(costs):.3f}" if costs else "-"
            yield f"`{name}`", law, *figures, cost, f"{len(costs)}/{len(runs[law])}"
            if costs and name in _FILTERED:
                point = median, np.mean(costs), len(costs) == len(runs[law])
                points.setdefault(name, {})[law] = point
    if len(points) == len(_FILTERED):
        write_bytes(bench.folder / "latency.png", _picture(points))


def active_constraints(bench: Bench) -> Rows:
    """`policy(x)` by how many barriers and limits bind, along its runs and over the domain."""
    yield "Problem", "None, µs", "One, µs", "Two, µs", "Two over none", "p99 over none"
    for name in bench.chosen(["pocket"]):
        policy = load_policy(bench.policy(name))
        visited = _states(_runs(policy.problem, policy))
        states = visited + list(policy.problem.sample(2000))
        limits, times = policy.problem.input_limits.T, latencies({name: policy}, states)[name] / 1e3
        counts = np.array(
            [s.active.sum() + (s.u == limits).sum() for s in map(policy.step, states)]
        )
        none, one, two = (np.median(times[counts == count]) for count in range(3))
        ratios = two / none, np.quantile(times[: len(visited)], 0.99) / none
        fault = f"{name}: two active constraints cost {max(ratios):.1f} plain steps"
        bench.require(max(ratios) < _TWO_ACTIVE, fault)
        yield f"`{name}`", *map(_rounded, (none, one, two)), *(f"{r:.1f}" for r in ratios)


def compare(policy: Policy, python: Path) -> tuple[dict[str, np.ndarray], dict[str, list[Run]]]:
    """Per controller, the µs of each step, and its runs. `python` is that of acados."""
    problem = policy.problem
    laws = {PYTHON: policy, **(peers.filters(problem) if problem.name in _FILTERED else {})}
    runs = {name: _runs(problem, law) for name, law in laws.items()}
    runs[C], states = runs[PYTHON], _states(runs[PYTHON])
    timers = {C: _c_timer(policy, states)}
    timers |= {name: partial(_time_calls, law, states) for name, law in laws.items()}
    acados = mpc.Acados(problem, python)
    lines = [_straight(problem, run.x[0], acados.times[-1]) for run in runs[PYTHON]]
    for name, guesses in (ACADOS, lines), (GUIDED, runs[PYTHON]):
        runs[name] = []
        for reference, guess in zip(optima(problem.name), guesses):
            acados.start(guess.t, guess.x, guess.u)
            runs[name].append(_run(problem, acados, reference))
        timers[name] = partial(_replay, acados, guesses, runs[name])
    return {name: each / 1e3 for name, each in _in_turns(timers).items()}, runs


def latencies(laws: dict[str, peers.Controller], states: list[np.ndarray]) -> dict[str, np.ndarray]:
    """Per law, the nanoseconds of a call at each state."""
    return _in_turns({name: partial(_time_calls, law, states) for name, law in laws.items()})


def _in_turns(timers: dict[str, Timer]) -> dict[str, np.ndarray]:
    """Each step's median over the rounds. The timers take turns, to share any noise."""
    rounds = [{name: timer() for name, timer in timers.items()} for _ in range(_ROUNDS)]
    return {name: np.median([times[name] for times in rounds], axis=0) for name in timers}


def _time_calls(law: peers.Controller, states: list[np.ndarray]) -> np.ndarray:
    """Less the clock's own time."""
    times = []
    for x in states:
        begin = perf_counter_ns()
        law(x)
        end = perf_counter_ns()
        times.append(end - begin)
    return times - np.median([-perf_counter_ns() + perf_counter_ns() for _ in range(1000)])


def _replay(acados: mpc.Acados, guesses: list[Run], runs: list[Run]) -> list[float]:
    """Its warm starts need its own runs. With no plant between the steps, its caches stay warm."""
    times = []
    for guess, run in zip(guesses, runs):
        acados.start(guess.t, guess.x, guess.u)
        for x in run.x:
            acados(x)
        times += acados.nanoseconds
    return times


def _c_timer(policy: Policy, states: list[np.ndarray]) -> Timer:
    x, batches = np.array(states), len(states) // _BATCH
    with tempfile.TemporaryDirectory() as folder:
        header, source = export(policy, folder)
        driver, library = Path(folder) / "driver.c", Path(folder) / "driver.so"
        sizes = {"n": x.shape[1], "m": len(policy.problem.inputs), "batch": _BATCH}
        driver.write_text(_DRIVER.format(name=header.stem, **sizes))
        flags = ["-std=c99", "-O2", "-shared", "-fPIC"]
        subprocess.run(["cc", *flags, driver, source, "-lm", "-o", library], check=True)
        measure = ctypes.CDLL(str(library)).measure

    def timer() -> np.ndarray:
        times = np.empty(batches)
        measure(batches, x.ctypes, times.ctypes)
        return times

    return timer


def _runs(problem: Problem, law: peers.Controller) -> list[Run]:
    """From the file's starts, which are the first of the references."""
    return [_run(problem, law, entry) for entry in optima(problem.name)[: len(problem.starts)]]


def _run(problem: Problem, law: peers.Controller, reference: dict) -> Run:
    """With each command held for one period of the default rate."""
    x, cost, period = np.array(reference["start"], float), 0.0, 1 / problem.rate
    states, inputs = [], []
    while len(states) < _PATIENCE * problem.time_constant / period and not problem.arrived(x):
        states.append(x)
        inputs.append(law(x))
        x, spent = problem.model.advance(x, inputs[-1], period)
        cost += float(spent)
    good = problem.arrived(x) and (problem.model.h(np.transpose(states)) >= 0).all()
    t = period * np.arange(len(states))
    return Run(t, np.array(states), np.array(inputs), cost / reference["cost"] if good else None)


def _states(runs: list[Run]) -> list[np.ndarray]:
    return [x for run in runs for x in run.x]


def _straight(problem: Problem, start: np.ndarray, seconds: float) -> Run:
    """To an equilibrium. A vehicle's stays at rest, since its QPs fail on a line through a wall."""
    end = problem.goal if problem.task.lqr else start
    inputs = np.tile(problem.steady_input, (2, 1))
    return Run(np.array([0, seconds]), np.array([start, end]), inputs, None)


def _rounded(value: float) -> str:
    return f"{value:.3g}" if value < 999 else f"{value:.0f}"


def _picture(points: dict[str, dict[str, tuple[float, float, bool]]]) -> bytes:
    sheet, panels = plots.figure(1, len(points))
    for (name, laws), panel in zip(points.items(), panels):
        for (law, (time, cost, arrives)), marker in zip(laws.items(), "oosD^vP"):
            fill = "full" if arrives else "none"
            panel.semilogx(time, cost, marker, fillstyle=fill, ms=9, label=law)
        panel.set(title=name, xlabel="median time per step (µs)", ylabel="cost over the optimum")
    panels[0].legend(title="hollow: some starts stall", fontsize="small", title_fontsize="small")
    return plots.png(sheet)
