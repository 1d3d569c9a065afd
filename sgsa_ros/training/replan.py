"""A policy solved again, for a new goal or a new map."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import yaml
from numpy.typing import ArrayLike

from sgsa_ros.errors import SgsaError
from sgsa_ros.policy import Policy
from sgsa_ros.policy.value import ValueFunction
from sgsa_ros.problem import Problem, parse_problem
from sgsa_ros.problem.maps.grid import Grid
from sgsa_ros.problem.reading import fields
from sgsa_ros.problem.reading.document import Refusal, fold, read_tree, suggest
from sgsa_ros.training import route
from sgsa_ros.training.trainer import check_reachable, train


def resolve(
    policy: Policy,
    goal: Mapping[str, float] | None = None,
    grid: tuple[ArrayLike, float, ArrayLike] | None = None,
    start: ArrayLike | None = None,
) -> Policy:
    """A new policy for the same robot, with another goal or another map.

    A base on a map is solved without the trainer's trial runs. Any other problem is trained again.
    The new problem has no `starts` but `start`.

    Parameters
    ----------
    policy : Policy
    goal : dict, optional
        By name, new values for states under `goal`, and new defaults for parameters.
    grid : (cells, resolution, (x, y, yaw)), optional
        It replaces every map of the problem. The cells, (height, width), are those of a
        nav_msgs/OccupancyGrid, and only 0 is free.
    start : (n,) array_like, optional
        Where the robot is. By default, it is taken to be at the old goal or at one of the file's
        `starts`.

    Raises
    ------
    SgsaError
        If the goal is off the map, too near a wall, or cut off from the robot; or if a name or the
        grid is not valid.

    Examples
    --------
    >>> import sgsa_ros
    >>> from sgsa_ros.training.replan import resolve
    >>> policy = sgsa_ros.train(sgsa_ros.load_problem("room"))
    >>> resolve(policy, {"x": 1.0, "y": 5.0}).problem.goal[:2].tolist()
    [1.0, 5.0]
    """
    old = policy.problem
    tree = read_tree(old.text)
    tree.pop("starts", None)
    try:
        for name, value in (goal or {}).items():
            _set(tree, old, name, value)
        if start is not None:
            tree["starts"] = [[str(value) for value in np.ravel(np.asarray(start, object))]]
        arrays = _arrays(old, grid)
    except Refusal as refusal:
        raise SgsaError(f"{old.name}: {refusal}") from None
    text = yaml.safe_dump(tree, sort_keys=False, allow_unicode=True, default_flow_style=None)
    problem = parse_problem(text, old.name, old.name, arrays)
    check_reachable(problem.trained)
    if start is None:
        places = np.vstack([old.starts, old.goal])
        if problem.cut_off(places).all():
            check_reachable(replace(problem, starts=places))
    if policy.method != "refined" or not route.takes(problem.trained):
        return train(problem, policy.method)
    solved = ValueFunction(problem, route.find_route(problem.trained))
    record = {"kept": "route", "starts": 0, "candidates": [], "failures": [], "convergence": {}}
    return Policy(solved, {"method": policy.method, **record})


def _set(tree: dict[str, Any], problem: Problem, name: str, value: float) -> None:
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
        raise Refusal("goal", f"'{name}' is no state or parameter{hint}")


def _arrays(problem: Problem, given: Any) -> dict[str, np.ndarray]:
    """The maps alone: whatever else the old problem computed may depend on them."""
    grids = {barrier.key: barrier.grid for barrier in problem.maps.values()}
    if given is not None:
        if not grids:
            raise Refusal("grid", "this problem has no `map` barrier for it to replace")
        try:
            cells, resolution, origin = given
            grid = Grid.checked(np.asarray(cells, float) == 0, resolution, origin)
        except (TypeError, ValueError):
            raise Refusal("grid", "must be (cells, resolution, (x, y, yaw)), all numbers") from None
        except Refusal as refusal:
            raise Refusal("grid", str(refusal)) from None
        grids = dict.fromkeys(grids, grid)
    return {name: array for key, grid in grids.items() for name, array in grid.arrays(key).items()}
