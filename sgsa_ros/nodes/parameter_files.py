"""Catch a parameter file that ROS would skip in silence because it names another node."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import yaml

from sgsa_ros.errors import SgsaError
from sgsa_ros.nodes.parameters import SPECS

_OURS = {spec.name for specs in SPECS.values() for spec in specs}


def check_files(argv: Sequence[str], role: str, node_name: str) -> set[str]:
    """Refuse each `--params-file` that misses the node with this fully qualified name.

    Returns the names that wildcard sections set for the other two executables. Such a section is
    shared, so those names are no mistake.
    """
    shared: set[str] = set()
    for flag, path in zip(argv, argv[1:], strict=False):
        if flag == "--params-file":
            sections = _read(path)
            _check_addressed(path, sections, role, node_name)
            shared.update(*(keys for name, keys in sections.items() if name.endswith("*")))
    return shared & _OURS - {spec.name for spec in SPECS[role]}


def _check_addressed(path: str, sections: dict[str, set[str]], role: str, node_name: str) -> None:
    matching = [name for name in sections if _matches(name, node_name)]
    if any(not name.endswith("*") for name in matching):
        return
    own_keys = {spec.name for spec in SPECS[role]} | {"use_sim_time"}
    siblings = SPECS.keys() - {role}
    strays = [
        name
        for name, keys in sections.items()
        if name not in matching
        and name.rpartition("/")[2] not in siblings
        and keys & _OURS
        and keys <= own_keys
    ]
    if strays or not matching:
        found = ", ".join(strays or sections) or "no node"
        raise SgsaError(
            f"{path} holds parameters for {found}, but this node is {node_name}: "
            f"name the section '/**/{node_name.rpartition('/')[2]}'"
        )


def _matches(pattern: str, node_name: str) -> bool:
    """rclpy's rule: `/*` is one level of a name, and `/**` any number of them."""
    expression = re.escape(pattern).replace(r"/\*\*", r"(/\w+)*").replace(r"/\*", r"/\w+")
    return re.fullmatch(expression, node_name) is not None


def _read(path: str) -> dict[str, set[str]]:
    try:
        return dict(_sections(yaml.load(Path(path).read_bytes(), yaml.BaseLoader), ""))
    except (OSError, yaml.YAMLError) as error:
        raise SgsaError(f"cannot read the parameter file {path}: {error}") from error


def _sections(tree: Any, name: str) -> Iterator[tuple[str, set[str]]]:
    """Each node name with its keys. A namespace may be written as a level of nesting."""
    for key, branch in tree.items() if isinstance(tree, dict) else ():
        if key == "ros__parameters":
            yield name, set(branch)
        else:
            yield from _sections(branch, f"{name}/{key.strip('/')}".rstrip("/"))
