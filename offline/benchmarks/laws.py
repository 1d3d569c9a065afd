"""Latency and closed-loop cost of our law and its peers, on the same problems in the same run."""

import subprocess
import tempfile
from pathlib import Path
from time import perf_counter_ns
from typing import Any

import numpy as np
from benchmarks import peers
from benchmarks.bench import Bench, Rows, optima

from sgsa_ros import Policy, Problem, load_policy
from sgsa_ros.policy.codegen.export import export
from sgsa_ros.training.nlqr import min_norm

OURS = "sgsa_ros, Python"
_ROUNDS = 15
_PATIENCE = 20  # settling times
_DRIVER = """\
#define _POSIX_C_SOURCE 199309L
#include <stdio.h>
#include <time.h>
#include "{name}.h"
static const double states[][{n}] = {{{states}}};
int main(void)
{{
    double u[{m}];
    for (int round = 0; round < {rounds}; round++) {{
        for (size_t i = 0; i + 16 <= sizeof states / sizeof *states; i += 16) {{
            struct timespec a, b;
            clock_gettime(CLOCK_MONOTONIC, &a);
            for (size_t j = i; j < i + 16; j++) {name}_step(states[j], u, NULL, NULL);
            clock_gettime(CLOCK_MONOTONIC, &b);
            printf("%f\\n", ((b.tv_sec - a.tv_sec) * 1e9 + (b.tv_nsec - a.tv_nsec)) / 16);
        }}
    }}
    return 0;
}}
"""


def rows(bench: Bench) -> Rows:
    yield "Problem", "Controller", "Median, µs", "p99, µs", "Time over ours", "Cost", "Arrive"
    for name in bench.chosen(["paper", "pocket", "point_mass"]):
        results = compare(load_policy(bench.policy(name)))
        for controller, r in results.items():
            times = r["median"], r["p99"], r["median"] / results[OURS]["median"]
            texts = [f"{t:.3g}" if t < 1000 else f"{t:.0f}" for t in times]
            yield (
                f"`{name}`",
                controller,
                *texts,
                f"{r['cost']:.3f}",
                f"{r['arrived']}/{r['starts']}",
            )


def compare(policy: Policy) -> dict[str, dict[str, Any]]:
    """Per controller: "median" and "p99" in µs, the mean "cost" over the optimum, "arrived"."""
    problem, base = policy.problem, min_norm(policy.problem).value_function.bases[0]
    quick: dict[str, peers.Controller] = {
        OURS: policy,
        "DAQP filter": peers.daqp_filter(problem, base),
        "cbfpy, elastiqp": peers.cbfpy_filter(problem, base, "elastiqp"),
        "cbfpy, qpax": peers.cbfpy_filter(problem, base, "qpax"),
    }
    controllers = {**quick, "MPC, IPOPT": peers.Mpc(problem)}
    loops = {name: _close_loop(problem, law) for name, law in controllers.items()}
    states = loops[OURS][1]
    times = {"sgsa_ros, C": _time_c(policy, states), **latencies(quick, states)}
    times["MPC, IPOPT"] = np.array(loops["MPC, IPOPT"][2])  # warm starts need its own trajectory
    return {
        name: {
            "median": float(np.median(ns)) / 1e3,
            "p99": float(np.quantile(ns, 0.99)) / 1e3,
            **loops.get(name, loops[OURS])[0],
        }
        for name, ns in times.items()
    }


def latencies(laws: dict[str, peers.Controller], states: list[np.ndarray]) -> dict[str, np.ndarray]:
    """Nanoseconds a call, less the clock's own time. The laws take turns, to share any noise."""
    samples: dict[str, list[int]] = {name: [] for name in laws}
    for _ in range(_ROUNDS):
        for name, law in laws.items():
            for x in states:
                begin = perf_counter_ns()
                law(x)
                end = perf_counter_ns()
                samples[name].append(end - begin)
    clock = np.median([-perf_counter_ns() + perf_counter_ns() for _ in range(1000)])
    return {name: np.array(values[len(states) :]) - clock for name, values in samples.items()}


def _close_loop(
    problem: Problem, law: peers.Controller
) -> tuple[dict[str, Any], list[np.ndarray], list[int]]:
    """From the file's starts, held at the default rate: figures, the states, each call's time."""
    ratios, states, times, period = [], [], [], 1 / problem.rate
    for reference in optima(problem.name)[: len(problem.starts)]:
        x, cost = np.array(reference["start"], float), 0.0
        if isinstance(law, peers.Mpc):
            law.reset(x)
        for _ in range(round(_PATIENCE * problem.settling_time / period)):
            begin = perf_counter_ns()
            u = law(x)
            times.append(perf_counter_ns() - begin)
            states.append(x)
            x, spent = problem.model.advance(x, u, period)
            cost += float(spent)
            if problem.arrived(x):
                ratios.append(cost / reference["cost"])
                break
    figures = {"cost": np.mean(ratios), "arrived": len(ratios), "starts": len(problem.starts)}
    return figures, states, times


def _time_c(policy: Policy, states: list[np.ndarray]) -> np.ndarray:
    """Each sample is the mean of 16 calls in a row: one call is quicker than the clock."""
    with tempfile.TemporaryDirectory() as folder:
        header, source = export(policy, folder)
        rows = ", ".join("{" + ", ".join(map(repr, x.tolist())) + "}" for x in states)
        sizes = {"n": len(states[0]), "m": len(policy.problem.inputs), "rounds": _ROUNDS}
        driver, program = Path(folder) / "driver.c", Path(folder) / "driver"
        driver.write_text(_DRIVER.format(name=header.stem, states=rows, **sizes))
        subprocess.run(["cc", "-std=c99", "-O2", driver, source, "-lm", "-o", program], check=True)
        return np.array(subprocess.check_output([program]).split(), float)
