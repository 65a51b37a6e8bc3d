"""The public interface as plain data. ``python test/interface.py COMMIT`` records a release's."""

import dataclasses
import inspect
import json
import os
import sys
import uuid
from importlib import import_module
from pathlib import Path

RECORDS = Path(__file__).with_name("released")
RELEASES = sorted(path.stem for path in RECORDS.glob("*.json"))


def signature(function):
    """Each parameter as "name", "name=default", "*name=default" if keyword-only, or "**"."""
    words = []
    for p in inspect.signature(function).parameters.values():
        default = p.default if isinstance(p.default, bool | int | float | str | None) else ...
        if p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD):
            words.append("**")
        else:
            name = "*" * (p.kind is p.KEYWORD_ONLY) + p.name
            words.append(name if p.default is p.empty else f"{name}={default!r}")
    return words


def python_names(module, names):
    """The signature of each function, class and method. None marks an attribute."""
    found = {}
    for name in names:
        thing, path = getattr(import_module(module), name), f"{module}.{name}"
        is_class = inspect.isclass(thing)
        inherited = is_class and not inspect.isfunction(thing.__init__)
        found[path] = None if inherited or not callable(thing) else signature(thing)
        if not is_class:
            continue
        fields = (
            [f.name for f in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
        )
        for member in {*dir(thing), *fields} - set(dir(Exception)):
            if not member.startswith("_"):
                value = None if member in fields else getattr(thing, member)
                found[f"{path}.{member}"] = signature(value) if callable(value) else None
    return found


def library():
    modules = "clfcbf_ros", "clfcbf_ros.plots"
    return {k: v for m in modules for k, v in python_names(m, import_module(m).__all__).items()}


def client():
    return python_names("clfcbf_ros.nodes.client", ["CompatibilizerClient", "ServiceError"])


def commands():
    """Each command's arguments and flags, with their choices."""
    from clfcbf_ros.cli import main

    return {
        name: sorted(
            f"{flag} {choice}".strip()
            for parameter in command.params
            for flag in (*parameter.opts, *parameter.secondary_opts)
            for choice in ("", *getattr(parameter.type, "choices", ()))
        )
        for name, command in main.commands.items()
    }


def scenarios():
    from clfcbf_ros.model.shipped import shipped_scenarios

    return {"shipped": sorted(shipped_scenarios())}


def nodes():
    """The topics, services and parameters of real nodes, each with its type."""
    import rclpy
    from rclpy.parameter import Parameter

    from clfcbf_ros import load_scenario
    from clfcbf_ros.nodes.roles import node_class

    def kind(cls):
        return f"{cls.__module__.partition('.')[0]}/{cls.__name__}"

    found, context, namespace = {}, rclpy.Context(), f"/test_{uuid.uuid4().hex[:8]}"
    context.init([], initialize_logging=False)
    for name, source, mode in [
        *((name, "head_on", "") for name in ("plant", "controller", "shape_controller")),
        ("compatibilizer", "head_on", ""),
        *((name, "traffic", "") for name in ("plant", "controller")),
        ("controller", "traffic", "filter"),
        ("plant", "turtlebot3", ""),
        ("controller", "turtlebot3", ""),
        ("controller", "turtlebot3", "filter"),
    ]:
        values = {"use_sim_time": True, **({"mode": mode} if mode else {})}
        scenario = load_scenario(source)
        node = node_class(name, scenario)(
            scenario,
            context=context,
            namespace=namespace,
            parameter_overrides=[Parameter(key, value=value) for key, value in values.items()],
        )
        entries = [
            *(f"publishes {p.topic_name} {kind(p.msg_type)}" for p in node.publishers),
            *(f"reads {s.topic_name} {kind(s.msg_type)}" for s in node.subscriptions),
            *(f"serves {s.service_name} {kind(s.srv_type)}" for s in node.services),
            *(f"parameter {key}" for key in node.get_parameters_by_prefix("")),
        ]
        of_rclpy = "rcl_interfaces", "type_description"
        found[f"{source} {name} {mode}".strip()] = sorted(
            {e.replace(f"{namespace}/", "") for e in entries if not any(w in e for w in of_rclpy)}
        )
        node.close()
        node.destroy_node()
    context.shutdown()
    return found


def released(release, part):
    return json.loads((RECORDS / f"{release}.json").read_text())[part]


def missing(old, new):
    """The entries of each list in `old` that `new` has lost."""
    lost = {key: sorted(set(entries) - set(new.get(key, ()))) for key, entries in old.items()}
    return {key: entries for key, entries in lost.items() if entries or key not in new}


def broken_calls(old, new):
    """The names whose released calls would now fail or mean something else."""
    return {
        name: (before, new.get(name, "gone"))
        for name, before in old.items()
        if name not in new or (before is not None and not accepts(new[name] or [], before))
    }


def accepts(now, before):
    """Whether signature `now` takes each call of `before`, with the same defaults."""
    order = [w.partition("=")[0] for w in before if w[0] != "*"]
    if [w.partition("=")[0] for w in now[: len(order)]] != order:
        return False
    old, new = (dict(w.lstrip("*").partition("=")[::2] for w in ws) for ws in (before, now))
    kept = all(name in new and default in ("", new[name]) for name, default in old.items())
    return kept and all(default or not name or name in old for name, default in new.items())


if __name__ == "__main__":
    os.environ.update(ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST", ROS_DOMAIN_ID="19")
    parts = {part.__name__: part() for part in (library, client, commands, scenarios, nodes)}
    sections = (
        f'"{part}": {{\n'
        + ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in sorted(entries.items()))
        + "\n}"
        for part, entries in parts.items()
    )
    (RECORDS / f"{sys.argv[1]}.json").write_text("{" + ",\n".join(sections) + "}\n")
