"""The proofs of `sgsa verify`: what they decide, how soon, and how cautious their margins are."""

import time

import numpy as np
import yaml
from benchmarks.adversary import edge_starts, in_corners, least_h
from benchmarks.bench import Bench, Rows, problem_file

import sgsa_ros
from sgsa_ros.evaluation.proof.prove import prove
from sgsa_ros.evaluation.settings import ProofSettings
from sgsa_ros.evaluation.simulation.loop import Loop
from sgsa_ros.problem import Problem, parse_problem

_LIMITS = {"paper": {"u1": [-20, 20], "u2": [-20, 20]}}
_MOST_CAUTION = 10  # the least proved margin, over the deepest dip
_POOL = 16384  # states on the edge, from which those in corners are chosen
# The adversary first tries many starts briefly, and then goes on from the best of them.
_SURVEY, _PURSUIT = (256, 8, 100), (6, 32, 4000)  # starts, copies and commands


def feasibility(problem: Problem) -> tuple[str, float]:
    """The status under continuous feedback, and the seconds that it took, with no remedies."""
    begin = time.perf_counter()
    proof = prove(problem, Loop(), settings=ProofSettings(remedies=0))
    return proof.status, time.perf_counter() - begin


def margins(bench: Bench) -> Rows:
    yield "Problem", "Rate", "Least proved margin", "Deepest dip", "Ratio", "Proof", "Needs"
    for name in bench.chosen(["paper", "pocket", "unicycle", "room"]):
        bare = _with_margin(name, 0.0)
        loop, begin = Loop(bare.rate, 1 / bare.rate), time.perf_counter()
        (remedy,) = prove(bare, loop).remedies
        seconds, margin = time.perf_counter() - begin, max(remedy.values.values())
        problem = _with_margin(name, margin)
        proof = prove(problem, loop)
        bench.require(proof.status == "proved", f"{name}: is not proved with a margin of {margin}")
        needs = proof.held.on_infeasible
        dip = margin - _deepest(sgsa_ros.train(problem), needs == "partial_stop")
        bench.require(dip <= margin, f"{name}: was proved, and the adversary crosses its barrier")
        bench.require(margin <= _MOST_CAUTION * dip, f"{name}: needs {margin}, and dips {dip:.2g}")
        figures = f"{margin:g}", f"{dip:.2g}", f"{margin / dip:.1f}", f"{seconds:.0f} s"
        yield f"`{name}`", f"{loop.rate:g} Hz", *figures, f"`{needs}`" if needs else ""


def _with_margin(name: str, margin: float) -> Problem:
    path = problem_file(name)
    tree = yaml.safe_load(path.read_text())
    for barrier in tree["barriers"].values():
        barrier["margin"] = margin
    if name in _LIMITS:
        tree["input_limits"] = _LIMITS[name]
    del tree["starts"]
    arrays = sgsa_ros.load_problem(path).arrays
    return parse_problem(yaml.safe_dump(tree, sort_keys=False), name, name, arrays)


def _deepest(policy: sgsa_ros.Policy, partial_stop: bool) -> float:
    """The least h that the adversary reaches, with one period of delay."""
    problem = policy.problem
    edge, half = edge_starts(problem, _POOL), _SURVEY[0] // 2
    starts = np.vstack([edge[:half], in_corners(problem, edge)[:half]])
    brief = least_h(policy, starts, problem.rate, 1, *_SURVEY[1:], partial_stop)
    best = starts[np.argsort(brief)[: _PURSUIT[0]]]
    long = least_h(policy, best, problem.rate, 1, *_PURSUIT[1:], partial_stop)
    return float(min(brief.min(), long.min()))
