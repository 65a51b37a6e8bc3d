"""Routines that compiled code can call: CasADi expressions as machine code, or Python functions.

The machine code comes from LLVM, which numba brings along, so it needs no C compiler.
"""

from __future__ import annotations

import ctypes
import math
import struct
from collections.abc import Callable, Iterator, Sequence
from functools import cache, lru_cache
from typing import Any

import llvmlite.binding as llvm
import numpy as np

from clfcbf_ros.arrays import Array
from clfcbf_ros.jit.calls import ROUTINE

# LLVM's time for a function grows faster than its length, so a long routine is cut into parts.
_PART = 500
# Beyond this many operations, a quick translation matters more than the best code.
_LONGEST_OPTIMIZED = 5_000

_INTRINSIC = "SQRT SIN COS EXP LOG FABS FLOOR CEIL"
_LIBM = "TAN ASIN ACOS ATAN SINH COSH TANH ASINH ACOSH ATANH LOG1P EXPM1 ERF"
_UNARY = {name: f"llvm.{name.lower()}.f64" for name in _INTRINSIC.split()}
_UNARY |= {name: name.lower() for name in _LIBM.split()}
_BINARY = {name: name.lower() for name in ("ATAN2", "HYPOT", "FMOD", "REMAINDER")}
_BINARY |= {"POW": "llvm.pow.f64", "CONSTPOW": "llvm.pow.f64", "COPYSIGN": "llvm.copysign.f64"}

_TRUTH = "\n{v} = uitofp i1 {v}c to double"
_BOTH = "{v}a = fcmp une double {a}, 0.0\n{v}b = fcmp une double {b}, 0.0\n"
# As in NumPy, the least or the greatest of a NaN and a number is NaN.
_EXTREME = (
    "{v}a = fcmp TEST double {a}, {b}\n{v}b = fcmp uno double {a}, 0.0\n{v}c = or i1 {v}a, {v}b\n"
    "{v} = select i1 {v}c, double {a}, double {b}"
)
# LLVM's text for each of CasADi's operations: v is the result, and a and b are the operands.
_CODE = {
    **{n: f"{{v}} = f{n.lower()} double {{a}}, {{b}}" for n in ("ADD", "SUB", "MUL", "DIV")},
    **{n: f"{{v}} = call double @{f}(double {{a}})" for n, f in _UNARY.items()},
    **{n: f"{{v}} = call double @{f}(double {{a}}, double {{b}})" for n, f in _BINARY.items()},
    "SQ": "{v} = fmul double {a}, {a}",
    "TWICE": "{v} = fadd double {a}, {a}",
    "NEG": "{v} = fneg double {a}",
    "INV": "{v} = fdiv double 1.0, {a}",
    "ASSIGN": "{v} = fmul double 1.0, {a}",
    "LT": "{v}c = fcmp olt double {a}, {b}" + _TRUTH,
    "LE": "{v}c = fcmp ole double {a}, {b}" + _TRUTH,
    "EQ": "{v}c = fcmp oeq double {a}, {b}" + _TRUTH,
    "NE": "{v}c = fcmp une double {a}, {b}" + _TRUTH,
    "NOT": "{v}c = fcmp oeq double {a}, 0.0" + _TRUTH,
    "AND": _BOTH + "{v}c = and i1 {v}a, {v}b" + _TRUTH,
    "OR": _BOTH + "{v}c = or i1 {v}a, {v}b" + _TRUTH,
    "FMIN": _EXTREME.replace("TEST", "olt"),
    "FMAX": _EXTREME.replace("TEST", "ogt"),
    "IF_ELSE_ZERO": "{v}c = fcmp une double {a}, 0.0\n{v} = select i1 {v}c, double {b}, double 0.0",
    "SIGN": "{v}c = fcmp one double {a}, 0.0\n"
    "{v}a = call double @llvm.copysign.f64(double 1.0, double {a})\n"
    "{v} = select i1 {v}c, double {v}a, double {a}",
}
_DECLARATIONS = "".join(
    f"declare double @{name}({arguments})\n"
    for names, arguments in ((_UNARY, "double"), (_BINARY, "double, double"))
    for name in sorted(set(names.values()))
)


class Routine:
    """Machine code for  out = expressions(z, p).

    >>> import casadi
    >>> z, p = casadi.SX.sym("z", 2), casadi.SX.sym("p")
    >>> Routine(z, p, p * z[0] + z[1])([1, 2], [10])
    array([12.])

    Args:
        z: A column of symbols, as is `p`.
        out: The expressions. A matrix is laid out column by column. An entry that is zero
            whatever z and p are is never written.
        places: The index in the output of each entry, if they are not to follow each other.

    Attributes:
        address: For `jit.calls.call`. It is valid while this object lives.
    """

    def __init__(self, z: Any, p: Any, out: Any, places: Sequence[int] | None = None) -> None:
        import casadi

        column = casadi.sparsify(casadi.cse(casadi.vec(casadi.SX(out))))
        indices = range(column.numel()) if places is None else places
        self.size = max(indices, default=-1) + 1
        function = casadi.Function("routine", [z, p], [column])
        self._code = "\n".join(_translate(function, [int(indices[k]) for k in column.row()]))
        self._optimized = function.n_instructions() <= _LONGEST_OPTIMIZED
        self._compile()

    def __call__(self, z: Any, p: Any, out: Array | None = None) -> Array:
        """Return the output, which is written into `out` if that is given."""
        out = np.zeros(self.size) if out is None else out
        z, p = np.ascontiguousarray(z, float), np.ascontiguousarray(p, float)
        self.run(z.ctypes.data, p.ctypes.data, out.ctypes.data)
        return out

    def __getstate__(self) -> Any:
        return self.size, self._code, self._optimized

    def __setstate__(self, state: Any) -> None:
        self.size, self._code, self._optimized = state
        self._compile()

    def __deepcopy__(self, _: Any) -> Routine:
        return self

    def _compile(self) -> None:
        module = llvm.parse_assembly(self._code)
        machine = _target().create_target_machine(opt=int(self._optimized))
        self._engine = llvm.create_mcjit_compiler(module, machine)
        self._engine.finalize_object()
        self.address: int = self._engine.get_function_address("routine")
        self.run = ROUTINE(self.address)


class Callback:
    """A routine that runs Python:  function(z, p, out),  with the address of each.

    Compiled code cannot pass an exception on. So the first one is added to `errors`, the function
    is not called again until that list is empty, and `fail(out)` writes NaN in its place.
    """

    def __init__(
        self,
        function: Callable[[int, int, int], None],
        fail: Callable[[int], None],
        errors: list[BaseException],
    ) -> None:
        def guarded(z: int, p: int, out: int) -> None:
            try:
                if not errors:
                    return function(z, p, out)
            except BaseException as error:
                errors.append(error)
            fail(out)

        self.run = ROUTINE(guarded)
        self.address = ctypes.cast(self.run, ctypes.c_void_p).value or 0


@lru_cache(1024)
def floats_at(address: int, *shape: int) -> Array:
    """Return a view of the floats at an address."""
    memory: Any = (ctypes.c_double * math.prod(shape)).from_address(address)
    return np.ndarray(shape, float, memory)


def switching_functions(arguments: Sequence[Any], expressions: Any) -> Any:
    """Return a column of functions, one of which changes sign wherever an expression may jump."""
    import casadi

    function: Any = casadi.Function("jumps", list(arguments), [casadi.cse(casadi.vec(expressions))])
    rules: dict[str, Callable[[Any], Any]] = {
        **dict.fromkeys(("LT", "LE"), lambda e: e.dep(0) - e.dep(1)),
        **dict.fromkeys(("SIGN", "ATAN2"), lambda e: e.dep(0)),
        **dict.fromkeys(("FLOOR", "CEIL"), lambda e: casadi.sin(np.pi * e.dep(0))),
        "COPYSIGN": lambda e: e.dep(1),
        "FMOD": lambda e: casadi.sin(np.pi * e.dep(0) / e.dep(1)),
    }
    names = _operation_names()
    found = [
        rules[name](node)
        for node in function.instructions_sx().nonzeros()
        if (name := names.get(node.op(), "")) in rules
    ]
    return casadi.vertcat(casadi.SX(0, 1), *found)


def can_translate(function: Any) -> bool:
    """Tell whether a CasADi function has only operations that become machine code."""
    known = {*_CODE, "INPUT", "OUTPUT", "CONST"}
    operations = map(function.instruction_id, range(function.n_instructions()))
    return all(_operation_names()[operation] in known for operation in operations)


@cache
def _target() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.Target.from_triple(llvm.get_process_triple())


@cache
def _operation_names() -> dict[int, str]:
    import casadi

    return {getattr(casadi, name): name[3:] for name in dir(casadi) if name.startswith("OP_")}


def _translate(function: Any, places: Sequence[int]) -> Iterator[str]:
    """Yield LLVM's text for a CasADi function, whose k-th output goes to index places[k]."""
    names, count = _operation_names(), function.n_instructions()
    signature = "double* noalias %i0, double* noalias %i1, double* noalias %o"
    # For each of CasADi's registers, the operation that wrote it. For each of those, its text.
    writer: dict[int, int] = {}
    constants: dict[int, str] = {}
    code: list[list[str]] = [[] for _ in range(count)]
    # A value that a later part reads goes through memory: its place there, and who has loaded it.
    shared: dict[int, int] = {}
    loaded: set[tuple[int, int]] = set()

    def operand(register: int, k: int) -> str:
        source = writer[register]
        if source in constants:
            return constants[source]
        if source // _PART != k // _PART and (source, k // _PART) not in loaded:
            if source not in shared:
                shared[source] = len(shared)
                code[source].append(_store(f"%v{source}", f"%s{source}", "%w", shared[source]))
            code[k].append(_load(f"%v{source}", "%w", shared[source]))
            loaded.add((source, k // _PART))
        return f"%v{source}"

    for k in range(count):
        name, v = names[function.instruction_id(k)], f"%v{k}"
        reads, writes = function.instruction_input(k), function.instruction_output(k)
        if name == "OUTPUT":
            value = operand(reads[0], k)
            code[k].append(_store(value, v, "%o", places[writes[1]]))
            continue
        if name == "CONST":
            constants[k] = "0x" + struct.pack(">d", function.instruction_constant(k)).hex()
        elif name == "INPUT":
            code[k].append(_load(v, f"%i{reads[0]}", reads[1]))
        else:
            a, b = operand(reads[0], k), operand(reads[-1], k)
            code[k].append(_CODE[name].format(v=v, a=a, b=b))
        writer[writes[0]] = k

    yield _DECLARATIONS
    for first in range(0, count, _PART):
        label = (
            f"part{first}({signature}, double* noalias %w)"
            if count > _PART
            else f"routine({signature})"
        )
        yield f"define void @{label} {{"
        yield from (line for lines in code[first : first + _PART] for line in lines)
        yield "ret void\n}"
    if not 0 < count <= _PART:
        yield f"define void @routine({signature}) {{\n%w = alloca double, i64 {len(shared) + 1}"
        for first in range(0, count, _PART):
            yield f"call void @part{first}(double* %i0, double* %i1, double* %o, double* %w)"
        yield "ret void\n}"


def _load(name: str, array: str, index: int) -> str:
    place = f"{name}p = getelementptr double, double* {array}, i64 {index}"
    return f"{place}\n{name} = load double, double* {name}p"


def _store(value: str, name: str, array: str, index: int) -> str:
    place = f"{name} = getelementptr double, double* {array}, i64 {index}"
    return f"{place}\nstore double {value}, double* {name}"
