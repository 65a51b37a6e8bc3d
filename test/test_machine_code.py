"""The cache of machine code, on a small program in a copy of the package."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import clfcbf_ros

FILES = {
    "far/__init__.py": "",
    "far/away/__init__.py": "",
    "far/away/constants.py": "import numpy as np\nA = 1\nB = 10\nTABLE = np.array([100])\n",
    "far/pair.py": "from collections import namedtuple\nPair = namedtuple('Pair', 'left right')\n",
    "far/callee.py": """
from clfcbf_ros.jit.compiler import compiled_inline
from clfcbf_ros.far.away import constants
from clfcbf_ros.far.away.constants import A, TABLE

@compiled_inline
def callee(extra=1000):
    return A + constants.B + TABLE[0] + extra + 10000
""",
    "caller.py": """
from clfcbf_ros.jit.compiler import compiled_lean
from clfcbf_ros.far import callee
from clfcbf_ros.far.pair import Pair

@compiled_lean
def caller(pair):
    return callee.callee() + pair.left

def main():
    print(caller(Pair(0, 100000)), sum(caller.stats.cache_hits.values()), __file__)
""",
}


class Install:
    def __init__(self, folder):
        self.package, self.cache = folder / "install" / "clfcbf_ros", folder / "cache"
        skip = shutil.ignore_patterns("__pycache__")
        shutil.copytree(Path(clfcbf_ros.__file__).parent, self.package, ignore=skip)
        for name, text in FILES.items():
            (self.package / name).parent.mkdir(exist_ok=True)
            (self.package / name).write_text(text)

    def edit(self, name, old, new):
        path = self.package / name
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new))

    def run(self, before="pass", cache=None):
        """The program's answer, and whether it came from the cache."""
        places = dict.fromkeys(["NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "HOME"], cache or self.cache)
        program = f"from clfcbf_ros import caller; {before}; caller.main()"
        output = subprocess.check_output(
            [sys.executable, "-B", "-c", program], cwd=self.package.parent, env=os.environ | places
        )
        answer, hits, module = output.decode().split()
        assert module.startswith(str(self.package))
        return int(answer), hits == "1"


@pytest.fixture
def install(tmp_path):
    return Install(tmp_path)


def test_any_change_that_reaches_the_machine_code_renews_it(install):
    assert install.run() == (11111, False)
    for name, old, new, answer in [
        ("far/away/constants.py", "A = 1", "A = 2", 11112),
        ("far/away/constants.py", "B = 10", "B = 20", 11122),
        ("far/away/constants.py", "[100]", "[200]", 11222),
        ("far/callee.py", "extra=1000", "extra=2000", 12222),
        ("far/callee.py", "10000", "20000", 22222),
        ("far/pair.py", "left right", "right left", 122222),
    ]:
        install.edit(name, old, new)
        assert install.run() == (answer, False)
    assert install.run(before="caller.callee.A = 3") == (122223, False)
    install.edit("far/callee.py", "@compiled", "# Only a remark.\n@compiled")
    assert install.run() == (122222, True)


def test_a_damaged_or_missing_cache_costs_only_a_compilation(install):
    files = set(install.package.rglob("*"))
    assert install.run(cache=os.devnull) == (11111, False)
    assert install.run() == (11111, False)
    (stored,) = install.cache.rglob("caller-*")
    stored.write_bytes(stored.read_bytes()[:-100] + bytes(100))
    assert install.run() == (11111, False)
    assert set(install.package.rglob("*")) == files
