"""Catch parameters that ROS would drop in silence: meant for another node, or overridden."""

from __future__ import annotations

import difflib
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import yaml

from sgsa_ros.errors import SgsaError
from sgsa_ros.nodes.base.parameters import PLANT, SPECS
from sgsa_ros.nodes.base.settings import FEEDS

Sections = dict[str, set[str]]  # the parameter names under each node name

_OURS = {spec.name for specs in SPECS.values() for spec in specs}
# Only these names can get another node's section refused. Never add to them: a file in which
# another node has a parameter with the new name would no longer start.
_FIRST_RELEASE = {
    *("policy", "state_topic", "command_topic", "state_type", "command_type", "look_ahead"),
    *("state_fields", "command_fields", "frame", "rate", "state_timeout", "stop_command"),
    *("autostart", "on_infeasible", "max_speed", "max_turn_rate", "nominal_topic", "nominal_type"),
    *("nominal_timeout", "start", "duration", "until_settled", "noise", "delay"),
    *("command_timeout", "monitor_wait", "log", "timeout"),
}


def check_arguments(
    argv: Sequence[str], role: str, node_name: str, warn: Callable[[str], object] = warnings.warn
) -> set[str]:
    """Refuse a `--params-file` or `-p` that has no effect on the node with this full name.

    Returns the names that files' wildcard sections set for the other two executables. Such a
    section is shared, so those names are no mistake.
    """
    shared: set[str] = set()
    sources = []
    for flag, text in zip(argv, argv[1:], strict=False):
        if flag == "--params-file":
            sections = _read(text)
            shared.update(*(keys for name, keys in sections.items() if name.endswith("*")))
        elif flag in ("-p", "--param"):
            node, _, key = text.partition(":=")[0].rpartition(":")
            sections = {f"/{node or '**'}": {key}}
        else:
            continue
        if fault := _misaddressed(sections, role, node_name, _FIRST_RELEASE):
            raise SgsaError(f"{flag} {text} {fault}")
        if fault := _misaddressed(sections, role, node_name, _OURS):
            warn(f"{flag} {text} {fault}, if it is meant for this node")
        sources.append((f"{flag} {text}", sections))
    _check_last_wins(sources, node_name)
    feeds = {name for name in shared if role == PLANT and f"{name}.".startswith(FEEDS)}
    return shared & _OURS - {spec.name for spec in SPECS[role]} | feeds


def _check_last_wins(sources: list[tuple[str, Sections]], node_name: str) -> None:
    """ROS applies sections in the order that their names first appear, and `-p` is in `/**`.

    So `-p max_speed:=0.1` loses to an earlier file that has `/**` and then the node's own section.
    """
    order = list(dict.fromkeys(name for _, sections in sources for name in sections))
    winners: dict[str, tuple[int, str]] = {}
    latest: dict[str, str] = {}
    for source, sections in sources:
        for name in filter(lambda name: _matches(name, node_name), sections):
            for key in sections[name]:
                latest[key] = source
                if key not in winners or order.index(name) >= winners[key][0]:
                    winners[key] = order.index(name), source
    for key, (rank, source) in sorted(winners.items()):
        if source != latest[key]:
            raise SgsaError(
                f"ROS would ignore '{key}' in {latest[key]}, and use the one in the section "
                f"'{order[rank]}' of {source}: set it in one place, or move it to '/**' there"
            )


def _misaddressed(sections: Sections, role: str, node_name: str, known: set[str]) -> str:
    """Why the sections seem meant for this node and yet miss it, going by the `known` names."""
    matching = [name for name in sections if _matches(name, node_name)]
    if any(not name.endswith("*") for name in matching):
        return ""
    own_keys = ({spec.name for spec in SPECS[role]} & known) | {"use_sim_time"}
    siblings = SPECS.keys() - {role}
    strays = [
        name
        for name, keys in sections.items()
        if name not in matching
        and name.rpartition("/")[2] not in siblings
        and keys & known
        and all(difflib.get_close_matches(key, own_keys, cutoff=0.75) for key in keys)
    ]
    # A launch file gives one file to every node, and it may have nothing to say to this one.
    neighbours = [f"{node_name.rpartition('/')[0]}/{sibling}" for sibling in siblings]
    for_neighbour = any(_matches(name, other) for name in sections for other in neighbours)
    if not strays and (matching or for_neighbour):
        return ""
    return (
        f"holds parameters for {', '.join(strays or sections) or 'no node'}, but this node is "
        f"{node_name}: name the section '/**/{node_name.rpartition('/')[2]}'"
    )


def _matches(pattern: str, node_name: str) -> bool:
    """rclpy's rule: `/*` is one level of a name, and `/**` any number of them."""
    expression = re.escape(pattern).replace(r"/\*\*", r"(/\w+)*").replace(r"/\*", r"/\w+")
    return re.fullmatch(expression, node_name) is not None


def _read(path: str) -> Sections:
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
