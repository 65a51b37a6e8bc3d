"""The command, called in this process or as a new one, in an empty folder."""

import csv
import json
import shlex
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest

from clfcbf_ros.cli import main


@dataclass
class Finished:
    status: int
    stdout: str
    stderr: str

    @property
    def report(self):
        """All of stdout, as strict JSON."""
        return json.loads(self.stdout, parse_constant=pytest.fail)

    @property
    def text(self):
        """Stdout without its line breaks and alignment."""
        return " ".join(self.stdout.split())

    @property
    def error(self):
        """The message of a refusal, which must be one line and all that was printed."""
        assert (self.status, self.stdout) == (2, "")
        [line] = self.stderr.splitlines()
        return line


@pytest.fixture(autouse=True)
def _empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def clfcbf(capfd):
    def call(line):
        with pytest.raises(SystemExit) as end:
            main(shlex.split(line), prog_name="clfcbf")
        return Finished(end.value.code, *capfd.readouterr())

    return call


@pytest.fixture
def clfcbf_process():
    def call(line, without=()):
        """`without` names the modules that cannot be imported."""
        start = ["-m", "clfcbf_ros"]
        if without:
            hide = f"import sys; sys.modules.update(dict.fromkeys({list(without)}))"
            start = ["-c", f"{hide}; from clfcbf_ros.cli import main; main()"]
        command = [sys.executable, *start, *shlex.split(line)]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        return Finished(done.returncode, done.stdout, done.stderr)

    return call


@pytest.fixture
def world():
    def write(**sections):
        """Write world.yaml: a planar integrator, unless `sections` has a plant."""
        plant = {"type": "driftless", "g": [[1, 0], [0, 1]]}
        Path("world.yaml").write_text(json.dumps({"plant": plant, **sections}))

    return write


@pytest.fixture
def rows():
    return lambda name: list(csv.DictReader(Path(name).read_text(encoding="utf-8").splitlines()))
