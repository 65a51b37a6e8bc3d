"""However a function's values change, the filter never goes on with the old ones."""

import argparse
import array
import collections
import ctypes
import dataclasses
import enum
import functools
import itertools
import mmap
import multiprocessing
import os
import threading
import types
import warnings
import weakref

import numpy as np
import pytest
from filter_oracle import POINT

from clfcbf_ros import NonlinearPlant, SafetyFilter, SlowPathWarning

WALL = 10.0


class Wall:
    far = 10.0

    def __init__(self, at=10.0):
        self.at = at

    def __call__(self, x):
        return self.at - x[0]

    def __getitem__(self, _):
        return self.at

    @property
    def place(self):
        return self.at


@dataclasses.dataclass(frozen=True, slots=True)
class Frozen:
    at: float


def ways():
    """Each has a barrier with a wall at 10, and a function that moves the wall to 1."""
    found = {}

    def way(name, make, h, move):
        thing = make()
        found[name] = (lambda x: h(x, thing)), (lambda: move(thing))

    def attribute(name, make, key="at"):
        read = {"at": lambda x, o: o.at - x[0], "value": lambda x, o: o.value - x[0]}[key]
        way(name, make, read, lambda o: setattr(o, key, 1.0))

    def item(name, make, key=0):
        way(name, make, lambda x, o: o[key] - x[0], lambda o: o.__setitem__(key, 1.0))

    def module():
        made = types.ModuleType("site_settings")
        made.at = 10.0
        return made

    def function():
        def holder():
            pass

        holder.at = 10.0
        return holder

    def set_at(o):
        o.at = 1.0

    attribute("attribute", Wall)
    attribute("namespace", lambda: types.SimpleNamespace(at=10.0))
    attribute("argparse", lambda: argparse.Namespace(at=10.0))
    attribute("class", lambda: type("Settings", (), {"at": 10.0}))
    attribute("shadowed class attribute", lambda: type("Settings", (), {"at": 10.0})())
    attribute("module", module)
    attribute("function's attribute", function)
    attribute("shared between processes", lambda: multiprocessing.Value("d", 10), "value")
    attribute("ctypes", lambda: ctypes.c_double(10), "value")
    local = threading.local()
    local.at = 10.0
    attribute("thread-local", lambda: local)
    item("list", lambda: [10.0])
    item("long list", lambda: [10.0] * 100, 70)
    item("dict", lambda: {"at": 10.0}, "at")
    item("defaultdict", lambda: collections.defaultdict(lambda: 10.0), "at")
    item("ChainMap", lambda: collections.ChainMap({}, {"at": 10.0}), "at")
    item("deque", lambda: collections.deque([10.0]))
    item("array", lambda: np.array([10.0]))
    item("large array", lambda: np.full(100_000, 10.0), 777)
    item("array of objects", lambda: np.array([10.0], dtype=object))
    item("masked array", lambda: np.ma.array([10.0]))
    item("a ROS message's array", lambda: array.array("d", [10]))
    item("memoryview", lambda: memoryview(np.array([10.0])))
    item("memory map", lambda: np.frombuffer(_filled_map()))
    base, record = np.array([10.0]), np.array([(10.0,)], [("at", float)])
    view = base[:]
    view.flags.writeable = False
    way("read-only view", lambda: view, lambda x, o: o[0] - x[0], lambda _: base.fill(1))
    way("record", lambda: record[0], lambda x, o: o["at"] - x[0], lambda _: record.fill((1,)))
    way("property", Wall, lambda x, o: o.place - x[0], set_at)
    way("operator", Wall, lambda x, o: o[3] - x[0], set_at)
    way("callable", Wall, lambda x, o: o(x), set_at)
    way("getattr", Wall, lambda x, o: getattr(o, "a" + "T".lower()) - x[0], set_at)
    way("vars", Wall, lambda x, o: sum(vars(o).values()) - x[0], set_at)
    way("__dict__", Wall, lambda x, o: sum(o.__dict__.values()) - x[0], set_at)
    way("new __dict__", Wall, lambda x, o: o(x), lambda o: setattr(o, "__dict__", {"at": 1}))
    way(
        "frozen",
        lambda: Frozen(10),
        lambda x, o: o.at - x[0],
        lambda o: object.__setattr__(o, "at", 1),
    )
    way("set", lambda: {10.0}, lambda x, o: min(o) - x[0], lambda o: o.add(1.0))
    way(
        "nested",
        lambda: ({"a": [Wall()]},),
        lambda x, o: o[0]["a"][0](x),
        lambda o: set_at(o[0]["a"][0]),
    )
    way(
        "bound method",
        lambda: {0: 10}.get,
        lambda x, o: o(0) - x[0],
        lambda o: o.__self__.update({0: 1}),
    )
    way(
        "partial",
        lambda: functools.partial(lambda x, at: at - x[0], at=10),
        lambda x, o: o(x),
        lambda o: o.keywords.update(at=1),
    )
    way(
        "enum",
        lambda: enum.Enum("Site", {"A": [10.0]}).A,
        lambda x, o: o.value[0] - x[0],
        lambda o: o.value.insert(0, 1),
    )
    kept = Wall()
    way("weak reference", lambda: weakref.ref(kept), lambda x, o: o()(x), lambda _: set_at(kept))
    for name, old, new in [
        ("callable object replaced", Wall(10), Wall(1)),
        ("function replaced", lambda x: 10 - x[0], lambda x: 1 - x[0]),
    ]:
        way(
            name,
            lambda old=old: types.SimpleNamespace(h=old),
            lambda x, o: o.h(x),
            lambda o, new=new: setattr(o, "h", new),
        )
    nearer = type("Nearer", (Wall,), {"__call__": lambda _, x: 1 - x[0]})
    way("class replaced", Wall, lambda x, o: o(x), lambda o: setattr(o, "__class__", nearer))
    way(
        "method replaced",
        type("Mine", (Wall,), {}),
        lambda x, o: o(x),
        lambda o: setattr(type(o), "__call__", nearer.__call__),
    )

    def reloaded(x):
        return 10 - x[0]

    def defaulted(x, at=10.0):
        return at - x[0]

    def logging(x):
        info["last"] = info["at"] - x[0]
        return info["last"]

    def optional(x):
        try:
            return maybe.at - x[0]
        except AttributeError:
            return 10 - x[0]

    def importing(x):
        from os import environ

        return float(environ.get("CLFCBF_TEST_WALL", 10)) - x[0]

    def variable():
        at = np.array([10.0])

        def move():  # First to an equal array, which is then written.
            nonlocal at
            at = at.copy()
            at[0] = 1

        return (lambda x: at[0] - x[0]), move

    info, maybe, code = {"at": 10.0}, types.SimpleNamespace(), (lambda x: 1 - x[0]).__code__
    return found | {
        "global": (lambda x: WALL - x[0], lambda: globals().update(WALL=1.0)),
        "variable": variable(),
        "reloaded code": (reloaded, lambda: setattr(reloaded, "__code__", code)),
        "default": (defaulted, lambda: setattr(defaulted, "__defaults__", (1.0,))),
        "a dict that h also writes": (logging, lambda: info.update(at=1.0)),
        "an attribute that comes later": (optional, lambda: set_at(maybe)),
        "environment": (importing, lambda: os.environ.update(CLFCBF_TEST_WALL="1")),
    }


def _filled_map():
    memory = mmap.mmap(-1, 8)
    memory.write(np.float64(10).tobytes())
    return memory


@pytest.fixture(autouse=True)
def _restored(monkeypatch):
    monkeypatch.setitem(globals(), "WALL", 10.0)
    monkeypatch.setenv("CLFCBF_TEST_WALL", "10")


@pytest.mark.parametrize("name", ways())
def test_a_wall_that_has_moved_counts_from_the_next_step_with_one_warning(name):
    h, move = ways()[name]
    with pytest.warns(SlowPathWarning) as said:  # noqa: PT031
        safety = SafetyFilter(POINT, [h])
        for _ in range(3):
            assert safety.step([0], [50]).u == pytest.approx([10])
        move()
        for _ in range(3):
            assert safety.step([0.9], [50]).u == pytest.approx([0.1], abs=1e-6)
    assert len(said) == 1


def test_what_may_change_unseen_is_named_with_the_parameter_that_would_avoid_it():
    limits = array.array("d", [10])
    with pytest.warns(SlowPathWarning, match=r"barriers\[1\] uses limits.*{'limits': \.\.\.}"):
        safety = SafetyFilter(POINT, [lambda x: x[0] + 5, lambda x: limits[0] - x[0]])
    assert safety.traced


@pytest.mark.parametrize("use", ["step_many", "margins"])
def test_other_calls_see_a_change_too(use):
    wall = np.array([10.0])
    safety = SafetyFilter(POINT, [lambda x: wall[0] - x[0]])
    calls = {
        "step_many": lambda: safety.step_many([[0.0]], [[50]]).u,
        "margins": lambda: safety.margins([0]),
    }
    assert calls[use]()[0] == pytest.approx([10])
    wall[0] = 1
    with pytest.warns(SlowPathWarning, match="wall has changed"):
        assert calls[use]()[0] == pytest.approx([1])


def test_a_change_that_shows_only_at_the_end_of_the_period_is_seen():
    slope = array.array("d", [0.0])
    with pytest.warns(SlowPathWarning):
        safety = SafetyFilter(POINT, [lambda x: 1 - x[0] - slope[0] * x[0]])
    slope[0] = 99
    assert safety.step([0], [50]).u == pytest.approx([0.01], abs=1e-6)


def test_a_wall_that_becomes_nan_is_not_ok():
    wall = [1.0]
    safety = SafetyFilter(POINT, [lambda x: wall[0] - x[0]])
    wall[0] = np.nan
    with pytest.warns(SlowPathWarning):
        assert safety.step([0], [0]).status == "solver_failed"


def test_a_changed_model_or_class_k_function_is_seen_also_where_the_warning_is_an_error():
    grip, gain = [1.0], [1.0]
    plant = NonlinearPlant(1, 1, lambda x: [[grip[0]]])
    safety = SafetyFilter(plant, [lambda x: 1 - x[0]], alpha=lambda h: gain[0] * h)
    for changed, expected in [(gain, 2), (grip, 1)]:
        changed[0] = 2.0
        with pytest.raises(SlowPathWarning):
            safety.step([0], [50])
        assert safety.step([0], [50]).u == pytest.approx([expected], abs=1e-5)


@pytest.mark.parametrize("values", [(10, 10 + 1e-12), (10, 3)], ids=["noise", "jumps"])
def test_a_thread_that_writes_during_construction_does_not_end_the_watch(values):
    for _ in range(5):
        wall, done = np.array([10.0]), threading.Event()

        def write(wall=wall, done=done):
            for value in itertools.cycle(values):
                wall[0] = value
                if done.wait(1e-4):
                    return

        (thread := threading.Thread(target=write)).start()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                safety = SafetyFilter(POINT, [lambda x, wall=wall: wall[0] - x[0]])
                safety.step([0], [5])
            finally:
                done.set(), thread.join()
            for wall[0] in (10, 3, 1):
                assert safety.step([0.9], [50]).u == pytest.approx(wall - 0.9, abs=1e-5)
