"""Write api.md from the docstrings, and settings.md from the declarations. It needs no ROS."""

import ast
import re
import textwrap
from functools import cache
from pathlib import Path

from clfcbf_ros.model import (
    predictive,
    robot,
    robot_world,
    sensors,
    settings,
    simulated_sensors,
    walkers,
)
from clfcbf_ros.model.checks import MAX_MAGNITUDE
from clfcbf_ros.model.files.schema import REQUIRED, declared

PACKAGE = Path(__file__).parents[1] / "clfcbf_ros"
CHAPTERS = {
    "model": "Problems",
    "control": "Controllers and the filter",
    "analysis": "Analysis",
    "simulation": "Simulation",
    "robot": "Mobile robots",
    "errors": "Errors",
    "plots": "Figures, in `clfcbf_ros.plots`",
    "nodes": "The service's client, in `clfcbf_ros.nodes.client`",
}
INTRODUCTION = """# API reference

The public interface: these names keep working in later releases. Import them from `clfcbf_ros`,
unless their heading says otherwise. `python docs/make_api.py` writes this page from the docstrings.
"""
SETTINGS_INTRODUCTION = """# Settings

The plain keys of a [scenario file](scenario.md), in metres, radians and seconds. Those of `gains`,
`shape` and `simulation` are also the nodes' parameters. `python docs/make_api.py` writes this page.
"""
# Each table's heading and its class. It leaves out what the table of a base class has said.
TABLES = {
    **{f"`{name}`": kind for name, kind in settings.SECTIONS.items()},
    "`predictive`": predictive.PredictiveSettings,
    "`plant`, for every robot": robot.Robot,
    "`differential_drive`, and `omnidirectional` too": robot.DifferentialDrive,
    "`omnidirectional`": robot.Omnidirectional,
    "`ackermann`": robot.Ackermann,
    "`plant.sensors`, for every sensor": sensors.Sensor,
    "A sensor of type `scan`": sensors.Lidar,
    "A sensor of type `cloud`": sensors.Cloud,
    "A sensor of type `range`": sensors.Ranger,
    "`world`, which only a robot's simulation reads": robot_world.SimulatedWorld,
    "`world.walkers`": walkers.Walker,
    "`world.dark`": simulated_sensors.DarkArea,
    "`world.lidar`": simulated_sensors.SimulatedLidar,
    "`world.camera`": simulated_sensors.SimulatedCamera,
    "`world.sonar`": simulated_sensors.SimulatedSonar,
    "`world.odometry`": simulated_sensors.SimulatedOdometry,
}


@cache
def parsed(module):
    path = PACKAGE.joinpath(*module.split("."))
    return ast.parse(
        (path / "__init__.py" if path.is_dir() else path.with_suffix(".py")).read_text()
    )


def find(module, name):
    """Return the module that defines a name, and its definition, following imports."""
    for node in parsed(module).body:
        if isinstance(node, ast.ClassDef | ast.FunctionDef) and node.name == name:
            return module, node
        is_ours = isinstance(node, ast.ImportFrom) and node.module.startswith("clfcbf_ros.")
        if is_ours and name in (alias.name for alias in node.names):
            return find(node.module.partition(".")[2], name)
    return module, None


def constant(module, name):
    assignments = (node for node in parsed(module).body if isinstance(node, ast.Assign))
    return next(ast.literal_eval(a.value) for a in assignments if a.targets[0].id == name)


def public_names():
    """Yield the module and the name of everything public."""
    for module, names in constant("", "_PUBLIC").items():
        yield from ((module, name) for name in names)
    yield from (("plots", name) for name in constant("plots", "__all__"))
    yield from (("nodes.client", name) for name in ("CompatibilizerClient", "ServiceError"))


def lineage(module, node):
    """Return a class and its bases in this package, the class first."""
    bases = (find(module, base.id) for base in node.bases if isinstance(base, ast.Name))
    return [node, *(older for base in bases if base[1] for older in lineage(*base))]


def arguments(function):
    for argument in ast.walk(function.args):
        if isinstance(argument, ast.arg):
            argument.annotation = None
    return re.sub(r"^(self|cls)(, |$)", "", ast.unparse(function.args))


def constructor(classes):
    """Return a class's arguments: those of its __init__, or else its fields."""
    for node in classes[0].body:
        if isinstance(node, ast.FunctionDef) and node.name == "__init__":
            return arguments(node)
    fields = {}
    for kind in reversed(classes):
        for node in (node for node in kind.body if isinstance(node, ast.AnnAssign)):
            value = ast.unparse(node.value) if node.value else ""
            by_keyword = "kw_only=True" in value + "".join(map(ast.unparse, kind.decorator_list))
            value = re.sub(r"^setting\(([^,]+),.*", r"\1", value)
            value = re.sub(r"field\(.*default_factory=(\w+).*", r"\1()", value)
            value = re.sub(r"field\(.*default=([^,]+).*\)", r"\1", value)
            value = "None" if value.startswith(("_", "cast(")) else value.partition("field(")[0]
            fields[node.target.id] = by_keyword, node.target.id + (value and f"={value}")
            if "init=False" in ast.unparse(node):
                del fields[node.target.id]
    first, last = ([text for late, text in fields.values() if late == kind] for kind in (0, 1))
    return ", ".join(first + ["*"] * bool(last) + last)


def markdown(node):
    """Return a docstring in Google's style as Markdown."""
    blocks, listing = [], False
    for block in (ast.get_docstring(node) or "").split("\n\n"):
        if block.startswith(">>>"):
            blocks.append(f"```pycon\n{block}\n```")
        elif section := re.match(r"(Args|Attributes|Raises|Returns|Warns):\n(.*)", block, re.S):
            entries = re.sub(r"^([\w, ]+):", r"- `\1`:", textwrap.dedent(section[2]), flags=re.M)
            entries = re.sub(r"^    ", "  ", entries, flags=re.M)
            blocks.append(f"{section[1].replace('Args', 'Arguments')}:\n\n{entries}")
            listing = True
        elif listing and block.startswith(" "):
            blocks.append(textwrap.indent(textwrap.dedent(block), "  "))
        else:
            blocks.append(re.sub(r"::$", ":", block))
    return "\n\n".join(blocks)


def entry(module, name):
    module, node = find(module, name)
    classes = lineage(module, node) if isinstance(node, ast.ClassDef) else []
    call = f"{name}({constructor(classes) if classes else arguments(node)})"
    call = textwrap.fill(call, 100, subsequent_indent="    ")
    parts, members = [f"### {name}", f"```python\n{call}\n```", markdown(node)], {}
    parts += [markdown(base).partition("\n\n")[2] for base in classes[1:] if module != "errors"]
    if any(kind.name == "Settings" for kind in classes):
        parts.append("Its attributes are the keys of the same names in [settings.md](settings.md).")
        classes = [kind for kind in classes if kind.name != "Settings"]
    for member in (member for kind in reversed(classes) for member in kind.body):
        if isinstance(member, ast.FunctionDef) and member.name[0] != "_" and markdown(member):
            is_value = any("property" in ast.unparse(d) for d in member.decorator_list)
            title = member.name if is_value else f"{member.name}({arguments(member)})"
            members[member.name] = f"**`.{title}`** {markdown(member)}"
    return "\n\n".join(part for part in (*parts, *members.values()) if part)


def reference():
    """Return the text of the page."""
    contents, body = [], []
    for folder, title in CHAPTERS.items():
        names = [pair for pair in public_names() if pair[0].partition(".")[0] == folder]
        links = ", ".join(f"[{name}](#{name.lower()})" for _, name in names)
        contents.append(f"- {title}: {links}")
        body += [f"## {title}", *(entry(*pair) for pair in names)]
    return "\n\n".join([INTRODUCTION.strip(), "\n".join(contents), *body]) + "\n"


def setting_row(key, default, form, meaning):
    least, most = form.limits or (None, None)
    span = form.limits and (f"{least:g} to {most:g}" if most < MAX_MAGNITUDE else f"from {least:g}")
    shown = f"{default:g}" if isinstance(default, float) else str(default).lower()
    if default is REQUIRED:
        shown = "required"
    elif callable(default) or default in (None, (), ""):
        shown = ""
    return f"| `{key}` | {shown.replace('(', '[').replace(')', ']')} | {span or ''} | {meaning} |"


def settings_page():
    """Return the text of settings.md."""
    parts = [SETTINGS_INTRODUCTION.strip()]
    for title, kind in TABLES.items():
        said = declared(kind.__base__) if kind.__base__ in TABLES.values() else {}
        rows = [setting_row(k, *one) for k, one in declared(kind).items() if one != said.get(k)]
        head = ["| Key | Default | Range | Meaning |", "|---|---|---|---|"]
        parts += [f"## {title}", "\n".join(head + rows)]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("api.md").write_text(reference())
    Path(__file__).with_name("settings.md").write_text(settings_page())
