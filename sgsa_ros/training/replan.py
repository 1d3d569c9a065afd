"""A problem solved again, for a new goal or a new map."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import yaml

from sgsa_ros.errors import SgsaError
from sgsa_ros.policy import Policy
from sgsa_ros.policy.value import ValueFunction
from sgsa_ros.problem import Problem, parse_problem
from sgsa_ros.problem.maps.grid import Grid, free_cells
from sgsa_ros.problem.parsing import fields
from sgsa_ros.problem.parsing.document import ProblemFileError, fold, read_tree, suggest
from sgsa_ros.training import eikonal
from sgsa_ros.training.checks import check_problem
from sgsa_ros.training.train import train


def replan(old: Problem, method: str, goal: Mapping[str, float] | None, grid: Any) -> Policy:
    """`sgsa_ros.replan`. The file's `starts` are dropped, since they may now be cut off.

    A base on a map gets the eikonal solution with no closed-loop runs, since a robot is waiting.
    Any other problem is trained in full. Raises `SgsaError` as `train` does, or for a bad argument.
    """
    tree = read_tree(old.text)
    tree.pop("starts", None)
    try:
        if not isinstance(goal := {} if goal is None else goal, Mapping):
            raise ProblemFileError("goal", f"must be a dict by name, not {goal!r:.80}")
        for name, value in goal.items():
            _set(tree, old, name, value)
        arrays = _arrays(old, grid)
    except ProblemFileError as error:
        raise SgsaError(f"{old.name}: {error}") from None
    text = yaml.safe_dump(tree, sort_keys=False, allow_unicode=True, default_flow_style=None)
    problem = parse_problem(text, old.name, old.name, arrays)
    if method != "refined" or not (problem.settled and eikonal.takes(problem.trained)):
        return train(problem, method)
    check_problem(problem, method)
    solved = ValueFunction(problem, eikonal.solve(problem.trained))
    record = {
        "kept": eikonal.NAME,
        "starts": 0,
        "candidates": [],
        "failures": [],
        "convergence": {},
    }
    return Policy(solved, {"method": method, **record})


def _set(tree: dict[str, Any], problem: Problem, name: str, value: float) -> None:
    """Write a state's goal, or a parameter's default, into the file's `tree`."""
    parameters = [p.name for p in problem.parameters]
    if name in problem.states:
        written = fields.per_name(tree.get("goal", ""), "goal", problem.states, complete=False)
        tree["goal"] = written | {name: str(value)}
    elif name in parameters:
        entry = tree["parameters"][fold(name)]
        entry = entry if isinstance(entry, dict) else {}
        tree["parameters"][fold(name)] = entry | {"default": str(value)}
    else:
        hint = suggest(str(name), [*problem.states, *parameters])
        raise ProblemFileError("goal", f"'{name}' is no state or parameter{hint}")


def _arrays(problem: Problem, given: Any) -> dict[str, np.ndarray]:
    """The maps alone: whatever else the old problem computed may depend on them."""
    grids = {barrier.key: barrier.grid for barrier in problem.maps.values()}
    if given is not None:
        if not grids:
            raise ProblemFileError("grid", "this problem has no `map` barrier for it to replace")
        try:
            cells, resolution, origin = given
            for barrier in problem.maps.values():
                free = free_cells(cells, barrier.unknown_is_free)
                grids[barrier.key] = Grid.checked(free, resolution, origin)
        except (TypeError, ValueError):
            raise ProblemFileError(
                "grid", "must be (cells, resolution, (x, y, yaw)), all numbers"
            ) from None
        except ProblemFileError as error:
            raise ProblemFileError("grid", str(error)) from None
    return {name: array for key, grid in grids.items() for name, array in grid.arrays(key).items()}
