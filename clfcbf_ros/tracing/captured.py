"""What a function reaches besides its arguments, and whether any of that has changed.

A trace holds these values as constants. It can be trusted only if each of them is of a kind that
cannot change, or of a kind that can be watched. Anything else is a doubt.
"""

from __future__ import annotations

import builtins
import dis
import enum
import inspect
import sys
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from functools import cache, lru_cache, partial
from types import (
    BuiltinMethodType,
    CodeType,
    FunctionType,
    MemberDescriptorType,
    MethodType,
    ModuleType,
    SimpleNamespace,
)
from typing import Any, Generic

import numpy as np

from clfcbf_ros.tracing.watch import Watch, holds, watch_array, watch_field

LIBRARIES = {"numpy", "scipy", "numba", "casadi", "rclpy", *sys.stdlib_module_names} - {"__main__"}

# To watch more than this would take longer than to call the function.
_MOST_BYTES, _MOST_ENTRIES = 200_000, 2_000
# A list up to this long is quicker to watch entry by entry.
_SHORT = 16

_CONSTANT = (bool, int, float, complex, str, bytes, range, type(None), type(...))
_CONSTANT_KINDS = (np.number, np.bool_, np.dtype)
_PURE_MODULES = ("math", "cmath", "_operator", "numpy", "numpy.linalg")
_PURE_PACKAGES = ("scipy.linalg", "scipy.special")
_IMPURE = {
    *[
        "load",
        "loadtxt",
        "genfromtxt",
        "fromfile",
        "fromregex",
        "frombuffer",
        "from_dlpack",
        "memmap",
        "datetime64",
    ],
    *["geterr", "get_printoptions", "getbufsize", "attrgetter", "methodcaller"],
}
_PURE_BUILTINS = (
    "abs all any bool complex dict divmod enumerate filter float frozenset int isinstance len list "
    "map max min pow print range reversed round set slice sorted str sum super tuple type zip"
)
_PURE = {id(getattr(builtins, name)) for name in _PURE_BUILTINS.split()}
_PURE |= {id(each) for each in (np.r_, np.c_, np.s_, partial, sys.modules["functools"].reduce)}
# Classes that are not written in Python, and yet hide nothing.
_OPEN_CLASSES = (object, tuple, SimpleNamespace, Generic)
# Special attributes that play no part in a calculation.
_INERT = {
    f"__{name}__"
    for name in [
        "annotations",
        "abstractmethods",
        "dataclass_fields",
        "dataclass_params",
        "del",
        "delattr",
        "dict",
        "doc",
        "eq",
        "firstlineno",
        "getnewargs",
        "getstate",
        "hash",
        "init",
        "init_subclass",
        "match_args",
        "module",
        "new",
        "orig_bases",
        "parameters",
        "post_init",
        "reduce",
        "replace",
        "repr",
        "setattr",
        "setstate",
        "slotnames",
        "slots",
        "static_attributes",
        "str",
        "weakref",
        "annotate",
        "annotate_func",
        "annotations_cache",
    ]
}
_IMPURE_STEPS = {
    "STORE_GLOBAL": "the global {}, which it writes,",
    "STORE_ATTR": "the attribute {}, which it writes,",
    "IMPORT_NAME": "the module {}, which it imports,",
    "MATCH_CLASS": "a class pattern",
    "POP_EXCEPT": "a try statement",
}


def package_of(value: Any) -> str:
    """Return the top-level package that defines a module, function, class or instance."""
    if isinstance(value, ModuleType):
        return value.__name__.partition(".")[0]
    if isinstance(value, FunctionType):  # Its __module__ may be that of a function that it wraps.
        module = value.__globals__.get("__name__")
    else:
        module = getattr(value, "__module__", None) or type(value).__module__
    return str(module).partition(".")[0]


def is_library(value: Any) -> bool:
    """Tell whether this is a library's, and so not the user's own."""
    return package_of(value) in LIBRARIES and not isinstance(value, SimpleNamespace)


class Captured:
    """All that one function can reach, as it is now.

    Attributes:
        names: Every global and attribute that its code names.
        watches: Together they hold for as long as nothing that was seen has changed.
        doubt: The name of something that may change unseen, or "" if there is no such thing.
    """

    def __init__(self, function: Any) -> None:
        self.names: set[str] = set()
        known = -1
        while known < len(self.names):  # An object may be handed to code that is found later.
            known, self.doubt = len(self.names), ""
            self.watches: list[Watch] = []
            self._seen: dict[int, Any] = {}
            try:
                self._visit(function, getattr(function, "__name__", type(function).__name__))
            except RuntimeError:  # It is nested too deeply, or another thread is changing it.
                self.doubt = "an object that could not be read through"

    def changed(self) -> str:
        """Return the name of something that has changed, or ""."""
        return next((watch.name for watch in self.watches if not holds(watch)), "")

    def _suspect(self, name: str) -> None:
        self.doubt = self.doubt or name

    def _watch(self, name: str, test: str, *objects: Any) -> None:
        self.watches.append(Watch(name, test, objects))

    def _watch_entry(self, scope: Any, key: str, name: str) -> Any:
        """Watch that a namespace keeps this entry, or goes on without it. Return it, or None."""
        if (value := scope.get(key, self)) is self:
            self._watch(name, f"{key!r} not in {{0}}", scope)
            return None
        self._watch(name, f"{{0}}[{key!r}] is {{1}}", scope, value)
        return value

    def _visit(self, value: Any, name: str) -> None:
        if id(value) in self._seen or _is_constant(value):
            return
        self._seen[id(value)] = value
        kind = type(value)
        if kind is np.ndarray and not value.dtype.hasobject and value.nbytes <= _MOST_BYTES:
            self.watches.append(watch_array(name, value))
            self._visit(value.base if "base" in self.names else None, name)
        elif kind is list and len(value) <= _SHORT:
            entries = list(value)
            self._watch(name, f"len({{0}}) == {len(entries)}", value)
            for index, entry in enumerate(entries):
                self._watch(name, f"{{0}}[{index}] is {{1}}", value, entry)
            self._visit_all(entries, name)
        elif kind in (list, set, deque, dict) and len(value) <= _MOST_ENTRIES:
            for part in (value, value.values()) if kind is dict else (value,):
                self._watch(name, "same({0}, {1})", part, entries := list(part))
                self._visit_all(entries, name)
        elif kind in (tuple, frozenset):
            self._visit_all(value, name)
        elif kind is slice:
            self._visit_all((value.start, value.stop, value.step), name)
        elif kind is partial:
            self._visit_all((value.func, value.args, value.keywords), name)
        elif kind is MethodType:
            self._visit_all((value.__func__, value.__self__), name)
        elif kind is BuiltinMethodType and type(value.__self__) in (np.ndarray, dict, list):
            self._visit(value.__self__, name)
        elif kind in (staticmethod, classmethod, property):
            self._visit(value.fget if kind is property else value.__func__, name)
        elif kind is FunctionType and not is_library(value):
            self._visit_function(value)
        elif kind is ModuleType and "__getattr__" not in vars(value):
            for key in sorted(self.names):
                if key in vars(value):
                    self._visit(self._watch_entry(vars(value), key, key), f"{name}.{key}")
        elif package_of(kind) == "numba" and hasattr(value, "py_func"):
            self._visit(value.py_func, name)
        elif isinstance(value, enum.Enum):
            self._visit(value.value, name)
        else:
            self._visit_object(value, name)

    def _visit_all(self, values: Iterable[Any], name: str) -> None:
        for value in values:
            self._visit(value, name)

    def _visit_function(self, function: FunctionType) -> None:
        code, name = function.__code__, function.__name__
        self.watches.append(watch_field(name, function, "__code__", code))
        for field in ("__defaults__", "__kwdefaults__"):
            if defaults := getattr(function, field):
                self.watches.append(watch_field(f"a default of {name}", function, field, defaults))
                for argument in inspect.signature(
                    function, follow_wrapped=False
                ).parameters.values():
                    if argument.default is not argument.empty:
                        self._visit(argument.default, argument.name)
                self._visit(defaults, f"a default of {name}")
        for key in sorted(self.names & vars(function).keys()):
            self._visit(self._watch_entry(vars(function), key, key), f"{name}.{key}")
        cells = {}
        for key, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            try:
                cells[key] = cell.cell_contents
                self.watches.append(watch_field(key, cell, "cell_contents", cells[key]))
            except ValueError:
                self._suspect(f"{key}, which is not assigned yet,")
        for step, attributes in _steps(code):
            key = step.argval
            if step.opname == "LOAD_GLOBAL":
                value = self._watch_entry(function.__globals__, key, key)
                if key not in function.__globals__:
                    value = vars(builtins).get(key)
                    value = (
                        value
                        if _is_constant(value)
                        else self._watch_entry(vars(builtins), key, key)
                    )
                self._visit_through(value, key, attributes)
            elif step.opname == "LOAD_DEREF" and key in cells:
                self._visit_through(cells[key], key, attributes)
            elif step.opname == "STORE_DEREF" and key in cells:
                self._suspect(f"the variable {key}, which it writes,")
            elif step.opname in _IMPURE_STEPS and name not in ("__init__", "__post_init__"):
                self._suspect(_IMPURE_STEPS[step.opname].format(key))
            if step.opcode in dis.hasname:
                self.names.add(key)
                if key.startswith("__") and key not in ("__call__", "__init__", "__name__"):
                    self._suspect(key)

    def _visit_through(self, value: Any, name: str, attributes: list[str]) -> None:
        """Visit value.a.b, as far as that leads through a library's modules.

        A library's own functions and modules are taken to stay where they are.
        """
        for key in attributes:
            if not (isinstance(value, ModuleType) and is_library(value)):
                break
            with suppress(AttributeError):
                getattr(value, key)  # It may load on first use.
            name, scope = f"{name}.{key}", vars(value)
            value = scope.get(key)
            if not (is_library(value) and (callable(value) or isinstance(value, ModuleType))):
                value = self._watch_entry(scope, key, name)
        self._visit(value, name)

    def _visit_object(self, value: Any, name: str) -> None:
        """Visit an instance or a class, by every attribute that is named and every operator."""
        is_class = isinstance(value, type)
        kinds = [k for k in (value if is_class else type(value)).__mro__ if k not in _OPEN_CLASSES]
        if not all(map(_is_written_in_python, kinds)) or (is_class and is_library(value)):
            self._suspect(name)
            return
        scopes: list[Any] = [_scope(kind) for kind in kinds]
        if is_class:
            self._visit(None if is_library(type(value)) else type(value), name)
        else:
            self._watch(name, "type({0}) is {1}", value, type(value))
            self._visit_all(value if isinstance(value, tuple) else (), name)
            if type(value).__dictoffset__:
                self._watch(name, "{0}.__dict__ is {1}", value, vars(value))
                scopes.insert(0, vars(value))
        special = {k for kind in kinds for k in vars(kind) if k[:2] == k[-2:] == "__"} - _INERT
        special |= {"__init__", "__new__", "__post_init__"} if is_class else set()
        for key in sorted(self.names | special):
            holders = [k for k, scope in enumerate(scopes) if key in scope]
            for scope in scopes[: holders[-1] + 1] if holders else ():
                entry = self._watch_entry(scope, key, path := f"{name}.{key}")
                if type(entry) is MemberDescriptorType and not is_class:
                    entry = getattr(value, key, None)
                    self._watch(path, f"getattr({{0}}, {key!r}, None) is {{1}}", value, entry)
                if type(entry).__name__ != "_tuplegetter":
                    self._visit(entry, path)


@cache
def _scope(kind: type) -> Any:
    """Return a class's namespace, as the same live view each time."""
    return vars(kind)


def _is_written_in_python(kind: type) -> bool:
    is_heap_type = kind.__flags__ & (1 << 9)
    foreign = BuiltinMethodType, type(object.__init__), type(list.append)
    return (
        bool(is_heap_type)
        and not any(
            isinstance(entry, foreign) for key, entry in vars(kind).items() if key not in _INERT
        )
        and not isinstance(vars(kind).get("__new__"), BuiltinMethodType)
    )


def _is_constant(value: Any) -> bool:
    """Tell whether this cannot change, or is a library's function of its arguments alone."""
    if type(value) in _CONSTANT or isinstance(value, _CONSTANT_KINDS) or id(value) in _PURE:
        return True
    if isinstance(value, np.ufunc):
        return "vectorized" not in value.__name__
    if isinstance(value, type) and issubclass(value, BaseException):
        return True
    # An instance of a library's class has its class's module, but no name of its own.
    module, name = getattr(value, "__module__", None), getattr(value, "__name__", None)
    if not (isinstance(module, str) and isinstance(name, str)) or name in _IMPURE:
        return False
    is_pure = module in _PURE_MODULES or module.startswith(_PURE_PACKAGES)
    return is_pure and getattr(sys.modules.get(module), name, None) is value


@lru_cache(256)
def _steps(code: CodeType) -> list[tuple[dis.Instruction, list[str]]]:
    """Return each instruction, in inner functions too, with the attributes looked up next."""
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    # A with statement handles exceptions too, but only to pass them on.
    handlers = sum(step.opname in ("PUSH_EXC_INFO", "SETUP_FINALLY") for step in steps)
    withs = sum(step.opname == "WITH_EXCEPT_START" for step in steps)
    only_withs = handlers <= (withs if sys.version_info >= (3, 11) else 0)
    found = []
    for k, step in enumerate(steps):
        attributes = []
        for later in range(k + 1, len(steps)):
            if steps[later].opname not in ("LOAD_ATTR", "LOAD_METHOD"):
                break
            attributes.append(steps[later].argval)
        if not (only_withs and step.opname == "POP_EXCEPT"):
            found.append((step, attributes))
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            found += _steps(constant)
    return found
