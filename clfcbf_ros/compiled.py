"""The one way that this package compiles a function."""

from __future__ import annotations

import hashlib
import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


# The folders whose compiled code each folder's compiled code may call, besides its own.
_CALLS = {"robot": ("control",), "simulation": ("control",)}


def _kernel_digest(layer: str) -> str:
    """Hash every module whose compiled code can end up in that of `layer`.

    numba notices a change only in a function's own file, so after an upgrade it could run a
    cached caller with an outdated callee built in. A cache folder per digest rules that out.
    """
    package = Path(__file__).parent
    digest = hashlib.sha256(Path(__file__).read_bytes())
    for folder in ("model", *_CALLS.get(layer, ()), layer):
        for path in sorted((package / folder).glob("*.py")):
            source = path.read_bytes()
            if b"clfcbf_ros.compiled" in source:
                digest.update(source)
    return digest.hexdigest()[:16]


@cache
def _cache_folder(layer: str) -> str | None:
    """Return a writable folder for machine code, outside the install, or None."""
    roots = [
        os.environ.get("NUMBA_CACHE_DIR"),
        os.environ.get("XDG_CACHE_HOME"),
        os.path.expanduser("~/.cache"),
    ]
    for root in filter(None, roots):
        folder = Path(root, "clfcbf_ros", _kernel_digest(layer))
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return str(folder)
    return None


def _compile(function: Function, **options: Any) -> Function:
    folder = _cache_folder(Path(function.__code__.co_filename).parent.name)
    settings: Any = numba.config
    usual = settings.CACHE_DIR
    settings.CACHE_DIR = folder or usual
    try:
        options.update(cache=folder is not None, error_model="numpy", no_cfunc_wrapper=True)
        options.setdefault("forceinline", False)  # Else numba hands it down from the caller.
        return cast(Function, numba.njit(**options)(function))
    finally:
        settings.CACHE_DIR = usual


def compiled(function: Function) -> Function:
    """Compile `function` on its first call, and keep the machine code for the next process."""
    return _compile(function)


def compiled_nogil(function: Function) -> Function:
    """Like `compiled`, for long computations that must not hold up other threads."""
    return _compile(function, nogil=True)


def compiled_lean(function: Function) -> Function:
    """Like `compiled`, for a function that allocates nothing and returns no new array.

    Without reference counting, passing arrays between such functions is free.
    """
    return _compile(function, _nrt=False)


def compiled_inline(function: Function) -> Function:
    """Like `compiled_lean`, for a function whose call would cost more than its work.

    Every caller gets a copy to optimise, so each use makes the first start slower.
    """
    return _compile(function, _nrt=False, forceinline=True)
