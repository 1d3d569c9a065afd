"""Every figure of docs/benchmarks.md, from one run. Needs Linux, cc, ROS and the extra `benchmark`.

python offline/benchmark.py [-o DIR] [--only PART ...] [--problems NAME ...]
"""

import argparse
import platform
from collections.abc import Iterable, Iterator, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

from benchmarks import laws, random_problems, scaling, training

import sgsa_ros
from sgsa_ros.evaluation import plots
from sgsa_ros.files import write_bytes

_COMPARED = ("paper", "pocket", "point_mass")
_NODE_SECONDS = 30
Rows = Iterator[Iterable[object]]


def _policy(name: str, folder: Path) -> Path:
    """The part `training` leaves these files; without it they are trained here."""
    if not (path := folder / f"{name}.h5").exists():
        training.train(name, path)
    return path


def _training(folder: Path, names: Sequence[str]) -> Rows:
    yield "problem", "states", "mean", "worst", "arrive", "min-norm", "arrive", "training", "memory"
    for name in names:
        spent = training.train(name, folder / f"{name}.h5")
        q = training.quality(sgsa_ros.load_policy(folder / f"{name}.h5"))
        ours, plain = q["ours"], q["min-norm"]
        yield (
            *(
                name,
                q["states"],
                *(f"{ours[k]:.4f}".replace("nan", "-") for k in ("mean", "worst")),
            ),
            *(f"{ours['arrived']}/{q['starts']}", f"{plain['mean']:.3f}".replace("nan", "-")),
            "-" if plain["arrived"] is None else f"{plain['arrived']}/{q['starts']}",
            *(f"{spent['seconds']:.0f} s", f"{spent['megabytes']:.0f} MB"),
        )
    pair = [sgsa_ros.load_policy(_policy(name, folder)) for name in ("pocket", "point_mass")]
    write_bytes(folder / "paths.png", plots.png(training.picture(pair)))


def _commands(folder: Path, names: Sequence[str]) -> Rows:
    yield "problem", "train --method min-norm", "verify"
    for name in names:
        plain = training.train(name, folder / "min-norm.h5", "--method", "min-norm")
        verify = training.command("verify", _policy(name, folder))
        yield (
            name,
            "-" if plain["code"] == 2 else f"{plain['seconds']:.0f} s",
            f"{verify['seconds']:.0f} s",
        )


def _random(folder: Path) -> Rows:
    yield "states", "problems", "policy", "with a warning", "error", "longest", "most memory"
    results: dict[int, list[dict[str, Any]]] = {}
    for seed in range(random_problems.COUNT):
        path, n = random_problems.write(seed, folder / "random")
        results.setdefault(n, []).append(
            training.command("train", path, "-o", folder / "random.h5")
        )
    for n, runs in sorted(results.items()):
        made = [run for run in runs if run["code"] == 0]
        counts = len(runs), len(made), sum(run["warned"] for run in made), len(runs) - len(made)
        seconds, megabytes = (max(run[key] for run in runs) for key in ("seconds", "megabytes"))
        yield n, *counts, f"{seconds:.0f} s", f"{megabytes:.0f} MB"


def _laws(folder: Path) -> Rows:
    yield "problem", "controller", "median µs", "p99 µs", "time over ours", "cost", "arrive"
    sheet, panels = plots.figure(1, len(_COMPARED))
    for name, panel in zip(_COMPARED, panels):
        results = laws.compare(sgsa_ros.load_policy(_policy(name, folder)))
        for (controller, r), marker in zip(results.items(), "oosD^v"):
            times = r["median"], r["p99"], r["median"] / results[laws.OURS]["median"]
            texts = [f"{t:.3g}" if t < 1000 else f"{t:.0f}" for t in times]
            yield name, controller, *texts, f"{r['cost']:.3f}", f"{r['arrived']}/{r['starts']}"
            fill = "full" if r["arrived"] == r["starts"] else "none"
            panel.semilogx(r["median"], r["cost"], marker, fillstyle=fill, ms=9, label=controller)
        panel.set(title=name, xlabel="median time per step (µs)", ylabel="cost over the optimum")
    panels[0].legend(title="hollow: some starts stall", fontsize="small", title_fontsize="small")
    write_bytes(folder / "latency.png", plots.png(sheet))


def _node(folder: Path) -> Rows:
    from benchmarks import node

    result = node.measure(_policy("paper", folder), _NODE_SECONDS)
    yield "at 1 kHz", "CPU, of one core", "p99 period", "rate"
    for name in "controller", "empty":
        r = result[name]
        yield name, f"{r['cpu']:.1%}", f"{r['p99_period'] * 1e3:.3f} ms", f"{r['rate']:.0f} Hz"
    yield "ratio", f"{result['cpu_ratio']:.2f}", f"{result['p99_ratio']:.2f}", ""


def _scaling(_: Path) -> Rows:
    results = scaling.growth()
    yield "growth", *next(iter(results.values()))
    for name, factors in results.items():
        yield name, *(f"{factor:.1f}×" for factor in factors.values())


def main() -> None:
    parts = {
        "training": lambda folder: _training(folder, args.problems),
        "commands": lambda folder: _commands(folder, args.problems),
        "random": _random,
        "laws": _laws,
        "node": _node,
        "scaling": _scaling,
    }
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("-o", "--output", default="out", metavar="DIR", type=Path)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--problems", nargs="+", choices=training.NAMES, default=training.NAMES)
    args = parser.parse_args()
    packages = ("numpy", "cbfpy", "jax", "elastiqp", "qpax", "daqp", "casadi")
    print(f"Python {platform.python_version()}", *(f"{p} {version(p)}" for p in packages), sep=", ")
    for part in args.only:
        rows = parts[part](args.output)
        heading = list(next(rows))
        print("\n|", " | ".join(map(str, heading)), "|\n" + "|---" * len(heading) + "|")
        for row in rows:
            print("|", " | ".join(map(str, row)), "|", flush=True)


if __name__ == "__main__":
    main()
