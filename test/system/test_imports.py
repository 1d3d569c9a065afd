"""Imports run one way."""

import ast
import graphlib
import subprocess
import sys
from pathlib import Path

import pytest

import sgsa_ros

PACKAGE = Path(sgsa_ros.__file__).parent
BELOW = {
    "problem": set(),
    "policy": {"problem"},
    "evaluation": {"problem", "policy"},
    "training": {"problem", "policy", "evaluation"},
    "nodes": {"problem", "policy"},
    "cli": {"problem", "policy", "evaluation", "training", "nodes"},
}


def imported_by(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def imported(layer):
    return [name for path in (PACKAGE / layer).rglob("*.py") for name in imported_by(path)]


def module_graph():
    """For each of our modules, those of ours that it imports at all, even for types alone."""
    paths = {
        ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(
            ".__init__"
        ): path
        for path in PACKAGE.rglob("*.py")
    }
    graph = {}
    for module, path in paths.items():
        names = (name if name in paths else name.rpartition(".")[0] for name in imported_by(path))
        graph[module] = set(names) & paths.keys()
    return graph


def loaded_by(statement):
    program = f"{statement}; import sys; print(*sys.modules)"
    return set(subprocess.check_output([sys.executable, "-c", program], text=True).split())


@pytest.mark.parametrize("layer", BELOW)
def test_a_layer_imports_only_those_below_it(layer):
    names = [name.split(".") for name in imported(layer)]
    ours = {name[1] for name in names if name[0] == "sgsa_ros" and len(name) > 1}
    assert ours & set(BELOW) <= BELOW[layer] | {layer}
    assert layer == "nodes" or not any(name[0] == "rclpy" or "_msgs" in name[0] for name in names)


def test_there_is_no_import_circle():
    graph = module_graph()
    order = list(graphlib.TopologicalSorter(graph).static_order())  # it raises on a circle
    assert len(order) == len(graph) > 100


def test_the_command_and_the_trainer_load_no_ros():
    assert "rclpy" not in loaded_by("import sgsa_ros.cli.main, sgsa_ros.training")


def test_the_controller_loads_no_trainer_and_no_plotting():
    modules = loaded_by("import sgsa_ros.nodes.controller")
    assert not modules & {"matplotlib", "tqdm", "sgsa_ros.training", "sgsa_ros.evaluation"}
