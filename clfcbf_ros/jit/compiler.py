"""The one way that this package compiles a function."""

from __future__ import annotations

import gc
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import types
from numba.core.compiler import Compiler, Flags

from clfcbf_ros.jit.cache import MachineCodeCache

Function = TypeVar("Function", bound=Callable[..., Any])

# A record that is larger than this has room for any dimension.
_ROOMY_BYTES = 32_768


class _Flags(Flags):
    """numba compares its flags for every operator that it looks up, and its own way is slow."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Flags) and self._values == other._values

    def __hash__(self) -> int:
        return 0


class _Compiler(Compiler):
    """numba's compiler, without the things that cost it much time and gain nothing here."""

    vectorises = False

    def compile_extra(self, function: Any) -> Any:
        state = self.state
        state.flags, state.library = _Flags(state.flags), self._library(function.__qualname__)
        if state.flags.no_cpython_wrapper:
            # Its callers take in its LLVM code, so it needs no machine code of its own. Of its
            # entry point, numba then wants only a built-in function that no other has.
            library = state.library
            library._optimize_final_module = lambda: None
            library._finalize_final_module = lambda: setattr(library, "_finalized", True)
            state.targetctx = state.targetctx.subtarget(get_executable=lambda *_: [].append)
        collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if collecting:
                gc.enable()

    def _library(self, name: str) -> Any:
        library = self.state.targetctx.codegen().create_library(name)
        library.enable_object_caching()
        # Loops over a record with room to spare are short, but of unknown length. Vectorising
        # and unrolling them makes the code many times larger, and no faster.
        roomy = any(map(_is_roomy, self.state.args))

        def add(module: Any, add_as_it_is: Any = library.add_ir_module) -> None:
            # Before it is parsed: after that, llvmlite 0.43 would mark the return value instead.
            for each in module.functions if roomy else ():
                if not each.is_declaration:
                    each.attributes.add("noinline" if self.vectorises else "optsize")
            add_as_it_is(module)

        def prepare(module: Any) -> None:
            module.data_layout = library.codegen._data_layout

        library.add_ir_module = add
        # In place of the passes over each function, which those over the module repeat.
        library._optimize_functions = prepare
        return library


class _VectorisingCompiler(_Compiler):
    vectorises = True


def _is_roomy(kind: Any) -> bool:
    if isinstance(kind, types.BaseTuple):
        return any(map(_is_roomy, cast(Any, kind).types))
    item = kind.dtype if isinstance(kind, types.Array) else kind
    return isinstance(item, types.Record) and item.size > _ROOMY_BYTES


def _compile(function: Function, **options: Any) -> Function:
    options.update(error_model="numpy", no_cfunc_wrapper=True)
    options.setdefault("pipeline_class", _Compiler)
    options.setdefault("forceinline", False)  # Else numba hands it down from the caller.
    dispatcher: Any = numba.njit(**options)(function)
    if dispatcher is not function:  # It is under NUMBA_DISABLE_JIT.
        dispatcher._cache = MachineCodeCache(dispatcher)
        callee = dispatcher
        # Code that compiled callers alone need is optimised once, as a part of them. Python may
        # still call it, but then waits for a compilation of its own.
        if function.__name__.startswith("_") or ".control." in function.__module__:
            options["no_cpython_wrapper"] = True
            callee = numba.njit(**options)(function)
            dispatcher.get_overload = callee.get_overload
        # Else numba compiles the function again for each constant that a caller passes.
        template = callee.get_call_template
        dispatcher.get_call_template = lambda args, kws: template(
            tuple(map(types.unliteral, args)), kws
        )
    return cast(Function, dispatcher)


def entry_point(function: Any, *arguments: Any) -> Any:
    """Return a compiled function's machine code for arguments like these.

    Calling it skips numba's dispatch, and with that every check of their types.
    """
    if not hasattr(function, "compile"):  # NUMBA_DISABLE_JIT
        return function
    return function.compile(tuple(map(numba.typeof, arguments)))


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


def compiled_wide(function: Function) -> Function:
    """Like `compiled_lean`, for long loops, as over all barriers. They stay vectorised."""
    return _compile(function, _nrt=False, pipeline_class=_VectorisingCompiler)


def compiled_inline(function: Function) -> Function:
    """Like `compiled_lean`, for a function whose call would cost more than its work.

    Every caller gets a copy to optimise, so each use makes the first start slower.
    """
    return _compile(function, _nrt=False, forceinline=True)
