"""The cache of machine code, in which each file is named after all that went into it.

numba's own cache notices a change only in a function's own file, so it can run a caller that has
an outdated callee or constant built in. Here the name is a hash of the function's bytecode, the
value of every global that it reads, the same for every function that it calls, the argument
types, the compiler and the processor. Code that is out of date is never found.
"""

from __future__ import annotations

import dis
import hashlib
import inspect
import itertools
import os
import pickle
import secrets
import sys
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, cast

import llvmlite
import numba
import numpy as np
from numba.core import bytecode, caching, compiler, serialize, types
from numba.extending import _Intrinsic, is_jitted

from clfcbf_ros.errors import ClfCbfError
from clfcbf_ros.files import replacing

_PLAIN = (int, float, complex, str, bytes, type(None), type(...), slice, np.generic, np.dtype)
_CHECKSUM = hashlib.sha256().digest_size

# numba tells symbols apart by counters that start afresh in each process. Two versions of one
# function, stored by two processes, could then get the same symbol, and a third run the wrong one.
bytecode.FunctionIdentity._unique_ids = itertools.count(secrets.randbits(48))

# Each function's fingerprint when it was first needed, which is what numba may have built in.
_first_seen: dict[Any, str] = {}


@cache
def cache_folder() -> Path | None:
    """Return a writable folder for machine code, outside the install, or None."""
    roots = [
        os.environ.get("NUMBA_CACHE_DIR"),
        os.environ.get("XDG_CACHE_HOME"),
        os.path.expanduser("~/.cache"),
    ]
    for root in filter(None, roots):
        folder = Path(root, "clfcbf_ros")
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


def stored_functions() -> set[Path]:
    """Return the files of the cache."""
    return set(folder.glob("*.nbc")) if (folder := cache_folder()) else set()


class MachineCodeCache(caching.NullCache):
    """Takes the place of numba's cache for one compiled function."""

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Return the stored code for these argument types, or None if it is missing or damaged."""
        target_context.refresh()
        path = self._path(sig, _first_seen)
        try:
            stored = path.read_bytes() if path else b""
        except OSError:
            return None
        checksum, payload = stored[:_CHECKSUM], stored[_CHECKSUM:]
        if hashlib.sha256(payload).digest() != checksum:
            return None
        return compiler.CompileResult._rebuild(target_context, *pickle.loads(payload))

    def save_overload(self, sig: Any, cres: Any) -> None:
        """Store the code, unless it holds addresses or a global has changed in this process."""
        path = self._path(sig, _first_seen)
        if path is None or cres.library.has_dynamic_globals or path != self._path(sig, {}):
            return
        payload = serialize.dumps(cres._reduce())
        with suppress(ClfCbfError), replacing(path) as scratch:  # A full disk costs only time.
            scratch.write_bytes(hashlib.sha256(payload).digest() + payload)

    def _path(self, sig: Any, known: dict[Any, str]) -> Path | None:
        if (folder := cache_folder()) is None:
            return None
        processor = self._dispatcher.targetctx.codegen().magic_tuple()
        parts = self._dispatcher, tuple(getattr(sig, "args", sig)), processor, _toolchain()
        return folder / f"{self._dispatcher.__name__}-{_hash(_describe(parts, (), known))}.nbc"


def _hash(description: Any) -> str:
    return hashlib.sha256(repr(description).encode()).hexdigest()[:32]


def _toolchain() -> tuple[str, ...]:
    settings = sorted(
        f"{name}={value}"
        for name, value in os.environ.items()
        if name.startswith("NUMBA_") and not name.endswith(("CACHE_DIR", "THREADS"))
    )
    return sys.version, numba.__version__, llvmlite.__version__, np.__version__, *settings


def _describe(value: Any, names: tuple[str, ...], known: dict[Any, str]) -> Any:
    """Return plain data that changes whenever `value` would compile differently.

    `names` are the attributes that the code which reads it may look up.
    """
    if is_jitted(value):
        return _fingerprint(value, known)
    if isinstance(value, _Intrinsic):  # It writes machine code itself, from its own file alone.
        return value._name, Path(inspect.getfile(value._defn)).read_bytes()
    if isinstance(value, _PLAIN):
        return type(value).__name__, repr(value)
    if isinstance(value, np.ndarray):
        return repr(value.dtype), value.shape, value.strides, value.tobytes()
    if isinstance(value, tuple):
        return getattr(value, "_fields", ()), [_describe(item, names, known) for item in value]
    if isinstance(value, types.BaseTuple):
        return getattr(value, "fields", ()), _describe(cast(Any, value).types, names, known)
    if isinstance(value, frozenset):
        return sorted(map(repr, value))
    if isinstance(value, CodeType):
        return value.co_code, value.co_names, _describe(value.co_consts, names, known)
    if isinstance(value, types.Dispatcher):
        return _fingerprint(value.dispatcher, known)
    if isinstance(value, types.Type):
        return repr(value)
    if isinstance(value, ModuleType):
        ours = vars(value) if _is_ours(value.__name__) else {}
        used = [name for name in names if name in ours]
        rest = tuple(name for name in names if name not in used)
        return value.__name__, [(name, _describe(ours[name], rest, known)) for name in used]
    if isinstance(value, type) and hasattr(value, "_field_defaults"):  # A named tuple.
        return value.__qualname__, value._fields, repr(value._field_defaults)  # type: ignore[attr-defined]
    if callable(value) and not _is_ours(getattr(value, "__module__", None) or ""):
        return getattr(value, "__module__", None), getattr(value, "__name__", repr(value))
    return getattr(value, "__qualname__", repr(value)), _whole_source()


def _fingerprint(dispatcher: Any, known: dict[Any, str]) -> str:
    if dispatcher not in known:
        function: FunctionType = dispatcher.py_func
        name = known[dispatcher] = f"{function.__module__}.{function.__qualname__}"  # Recursion.
        codes = list(_nested(function.__code__))
        names = tuple(name for code in codes for name in code.co_names)
        read = [
            function.__globals__.get(instruction.argval)
            for code in codes
            for instruction in dis.get_instructions(code)
            if instruction.opname == "LOAD_GLOBAL"
        ]
        cells = [cell.cell_contents for cell in function.__closure__ or ()]
        options = repr(sorted(dispatcher.targetoptions.items()))
        parts = name, options, function.__code__, function.__defaults__, *cells, *read
        known[dispatcher] = _hash(_describe(parts, names, known))
    return known[dispatcher]


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _is_ours(module: str) -> bool:
    return module.partition(".")[0] == "clfcbf_ros"


@cache
def _whole_source() -> str:
    """Stands for a thing of this package that cannot be looked into, such as a numba overload."""
    return _hash([path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py"))])
