"""The docs say what the code does: its docstrings' examples, the tutorial, and the reference."""

import doctest
import re
import runpy
from importlib import import_module
from pathlib import Path

import pytest

import clfcbf_ros

ROOT = Path(__file__).parents[1]
WITH_EXAMPLES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for path in sorted((ROOT / "clfcbf_ros").rglob("*.py"))
    if ">>> " in path.read_text()
]


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_a_docstrings_examples_print_what_they_show(name):
    if name.startswith("clfcbf_ros.nodes"):
        pytest.importorskip("rclpy")
    failed, attempted = doctest.testmod(import_module(name), optionflags=doctest.ELLIPSIS)
    assert attempted
    assert not failed


@pytest.mark.parametrize(
    "page", ["tutorial.md", "filter.md", "predictive.md", "architecture.md", "../README.md"]
)
def test_a_page_runs_and_prints_what_its_comments_say(page, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    program = "".join(re.findall(r"```python\n(.*?)```", (ROOT / "docs" / page).read_text(), re.S))
    exec(compile(program, page, "exec"), {"__name__": "__main__"})
    promised = re.findall(r"^ *(?:print\(.*\)  )?# -> (.*)$", program, re.M)
    assert promised
    assert capsys.readouterr().out.splitlines() == promised


def test_the_api_reference_is_current():
    text = runpy.run_path(str(ROOT / "docs" / "make_api.py"))["reference"]()
    assert all(f"### {name}\n" in text for name in clfcbf_ros.__all__)
    assert text == (ROOT / "docs" / "api.md").read_text(), "run: python docs/make_api.py"


def test_the_table_of_settings_is_current():
    text = runpy.run_path(str(ROOT / "docs" / "make_api.py"))["settings_page"]()
    assert "| `margin` | 1.1 | 1 to 100 |" in text
    assert text == (ROOT / "docs" / "settings.md").read_text(), "run: python docs/make_api.py"
