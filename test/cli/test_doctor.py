"""``clfcbf doctor``, and what an installation that is not whole is told."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

from clfcbf_ros.libraries import LIBRARIES

ROOT = Path(__file__).parents[2]
# Prints what the other commands compile, or load from the cache, that the doctor has not. Then the
# functions whose versions only a plain tuple tells apart, which numba 0.60 can confuse.
AFTER_THE_DOCTOR = """
import contextlib, gc, io, sys
from numba.core.dispatcher import Dispatcher
from numba.core.types import BaseAnonymousTuple
from clfcbf_ros.cli import main

def call(line):
    with contextlib.redirect_stdout(io.StringIO()):
        return main(line.split(), standalone_mode=False)

def ready():
    functions = (item for item in gc.get_objects() if isinstance(item, Dispatcher))
    return {(repr(f.py_func), types) for f in functions for types in f.overloads}

sys.modules["rclpy"] = None
assert call("doctor") == 0
before = ready()
for line in sys.argv[1:]:
    assert call(line) in (0, 1), line
print(sorted(name for name, _ in ready() - before))
rest = [(name, *(t for t in types if not isinstance(t, BaseAnonymousTuple)))
        for name, types in before]
print(sorted(key[0] for key in rest if rest.count(key) > 1))
"""


def test_after_it_no_command_compiles():
    lines = ["simulate simulation_1 --compare", "analyze example_1", "compatibilize example_2"]
    lines += ["simulate turtlebot4", "simulate three_dimensions --fixed"]
    command = [sys.executable, "-c", AFTER_THE_DOCTOR, *lines]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.stdout == "[]\n[]\n", done.stderr


def test_a_bad_scenario_fails_it(clfcbf, world):
    world(goal=[1, 2, 3])
    done = clfcbf("doctor world.yaml --json")
    failed = [check for check in done.report["checks"] if check["status"] == "failed"]
    assert (done.status, done.report["ok"], done.report["version"]) == (1, False, 1)
    assert [check["name"] for check in failed] == ["scenario"]
    assert "world.yaml: goal" in failed[0]["message"]
    assert "--odom needs --live" in clfcbf("doctor --odom wheels").error


def test_a_broken_library_is_named_with_its_cure(clfcbf_process, monkeypatch):
    Path("numba").mkdir()
    Path("numba/__init__.py").write_text("raise AttributeError('coverage has no Tracer')")
    monkeypatch.setenv("PYTHONPATH", str(Path.cwd()))
    words = (
        "numba cannot be imported (coverage has no Tracer): "
        "run 'PIP_BREAK_SYSTEM_PACKAGES=1 pip install -r requirements.txt'"
    )
    assert words in clfcbf_process("simulate simulation_1").error
    done = clfcbf_process("doctor")
    assert (done.status, done.stderr) == (1, "")
    assert f"failed numba {words}" in done.text


@pytest.mark.parametrize(("module", "name"), [("click", "click"), ("yaml", "pyyaml")])
def test_a_missing_library_is_named(clfcbf_process, module, name):
    done = clfcbf_process("analyze example_1", without=[module])
    assert done.error.startswith(f"Error: {name} cannot be imported")


def test_each_library_reaches_a_ros_machine_by_the_way_that_its_cure_names():
    setup = ast.parse((ROOT / "setup.py").read_text())
    (listed,) = (n.value for n in ast.walk(setup) if getattr(n, "arg", "") == "install_requires")
    required = {re.match(r"[\w-]+", entry)[0] for entry in ast.literal_eval(listed)}
    assert required == {library.name for library in LIBRARIES if not library.needed_for}
    lines = (ROOT / "requirements.txt").read_text().splitlines()
    on_arm = [line for line in lines if 'platform_machine == "aarch64"' in line]
    # There, pip has to replace rosdep's NumPy to get a numba that works.
    assert [line.partition(">")[0] for line in on_arm] == ["numba", "numpy"]
    from_pip = [re.match(r"\w*", line)[0] for line in lines if line not in on_arm]
    from_rosdep = re.findall(r"<exec_depend>python3-(\w+)", (ROOT / "package.xml").read_text())
    for library in (library for library in LIBRARIES if library.name in required):
        by_pip = "requirements.txt" in library.cure
        module = library.module.partition(".")[0].lower()
        assert (library.name in from_pip, module in from_rosdep) == (by_pip, not by_pip), library
