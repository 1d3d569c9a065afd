"""Seeded problems with cheap or costly inputs, tight limits and time scales far apart."""

from pathlib import Path
from typing import Any

import numpy as np
import yaml
from benchmarks.bench import Bench, Rows, command

COUNT = 50
_SIZES = (2, 3, 2, 3, 4)


def rows(bench: Bench) -> Rows:
    yield "States", "Problems", "Policy", "With a warning", "Error", "Longest", "Most memory"
    results: dict[int, list[dict[str, Any]]] = {}
    for seed in range(COUNT if bench.chosen(["random"]) else 0):
        path, n = write(seed, bench.folder / "random")
        results.setdefault(n, []).append(command("train", path, "-o", bench.folder / "random.h5"))
    for n, runs in sorted(results.items()):
        made = [run for run in runs if run["code"] == 0]
        counts = len(runs), len(made), sum(run["warned"] for run in made), len(runs) - len(made)
        seconds, megabytes = (max(run[key] for run in runs) for key in ("seconds", "megabytes"))
        yield n, *counts, f"{seconds:.0f} s", f"{megabytes:.0f} MB"


def write(seed: int, folder: Path) -> tuple[Path, int]:
    """The file, and its number of states.

    A chain of states with an input at its end, and sometimes a second one; each state has its own
    speed, from 1/30 to 30 a second, and a weak nonlinear coupling to another.
    """
    random, n = np.random.RandomState(seed), _SIZES[seed % len(_SIZES)]
    x, u = [f"x{i}" for i in range(n)], ["u0", "u1"][: random.randint(1, 3)]
    speeds = 10 ** random.uniform(-1.5, 1.5, n)
    if seed % 2:
        speeds[random.permutation(n)[:2]] = 10**-1.5, 10**1.5
    dynamics = {}
    for i, (state, driver) in enumerate(zip(x, [*x[1:], u[0]])):
        other, shape = random.choice(x), random.choice(["sin({})", "tanh({})", "{}^3", "{}"])
        terms = [driver, f"({random.uniform(-1, 0.3):.2f})*{state}"]
        terms.append(f"({random.uniform(-0.3, 0.3):.2f})*{shape.format(other)}")
        terms += u[1:] if i == 0 else []
        dynamics[state] = f"{speeds[i]:.4g}*({' + '.join(terms)})"
    weights = [*random.uniform(0.3, 3, n), *10 ** random.uniform(-4, 2, len(u))]
    limits = (10 ** random.uniform(-1, 0, len(u))).round(2).tolist()
    file = {
        "states": x,
        "inputs": u,
        "dynamics": dynamics,
        "cost": " + ".join(f"{weight:.3g}*{name}^2" for weight, name in zip(weights, x + u)),
        "input_limits": [[-limit, limit] for limit in limits],
        "domain": [[-1, 1] for _ in x],
    }
    if random.rand() < 0.6:
        h = random.choice(["0.8 - x0", "(x0 - 0.5)^2 + (x1 - 0.3)^2 - 0.2^2", f"0.81 - {x[-1]}^2"])
        file["barriers"] = {"keep": {"h": str(h), "alpha": f"{speeds.min() * 3:.3g}"}}
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"random_{seed}.yaml"
    path.write_text(yaml.safe_dump(file, sort_keys=False))
    return path, n
