"""The checked values of a node's ROS parameters, which the plain classes take in its place."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from sgsa_ros.errors import SgsaError

if TYPE_CHECKING:
    from sgsa_ros.problem import Problem

Settings = dict[str, Any]  # by the parameter's name

VALUES, FEEDS = "parameters.", "feeds."  # how the names begin that depend on the problem


def feed_keys(settings: Mapping[str, Any]) -> list[str]:
    """`feeds.NAME` for each feed."""
    return sorted({FEEDS + name.split(".")[1] for name in settings if name.startswith(FEEDS)})


def require_one_each(settings: Settings, name: str, items: tuple[str, ...]) -> None:
    """Refuse a list parameter that does not hold one value for each of `items`."""
    if len(settings[name]) != len(items):
        raise SgsaError(
            f"parameter '{name}' has {len(settings[name])} values, "
            f"but needs one for each of {', '.join(items)}"
        )


def rest_input(problem: Problem) -> list[float]:
    """The input nearest to zero that the limits allow."""
    return [float(u) for u in np.clip(0.0, *problem.input_limits.T)]
