"""Imports go one way, so the package can be read from the first folder to the last."""

import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

import clfcbf_ros

PACKAGE = Path(clfcbf_ros.__file__).parent
ROBOT = ["base", "perception", "safety", "planning", "following", "behavior", "arguments"]
ROBOT += ["command", "navigator", "io"]
LAYERS = ["jit", "tracing", "model", "analysis", "control", *(f"robot.{name}" for name in ROBOT)]
LAYERS += ["simulation", "replay", "plots", "nodes", "cli", "__main__"]
MODULES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts): path
    for path in PACKAGE.rglob("*.py")
}


def imports(module):
    """All that a module imports, in its functions too."""
    for node in ast.walk(ast.parse(MODULES[module].read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


GRAPH = {m: {name.removeprefix("clfcbf_ros.") for name in imports(m)} for m in MODULES}


def layer(module):
    return next((i for i, name in enumerate(LAYERS) if f"{module}.".startswith(f"{name}.")), -1)


def test_a_folder_imports_only_from_those_before_it():
    pairs = [(a, b) for a, names in GRAPH.items() for b in names & set(MODULES)]
    assert len(pairs) > len(MODULES)
    assert [(a, b) for a, b in pairs if layer(b) > layer(a)] == []


def test_no_modules_import_each_other_in_a_circle():
    order = TopologicalSorter({a: names & set(MODULES) for a, names in GRAPH.items()})
    assert len(list(order.static_order())) == len(MODULES)


def test_only_the_nodes_import_ros():
    ros = re.compile(r"(rclpy|launch|launch_ros|tf2_ros|\w+_(msgs|srvs|interfaces))\b")
    users = {module for module, names in GRAPH.items() if any(map(ros.match, names))}
    assert {module.partition(".")[0] for module in users} == {"nodes"}
