"""Traced functions as tables of instructions, and the compiled code that runs them.

A tape is one array of floats, so it needs no compiler, and the one compiled interpreter serves
every model. Its first rows describe its routines. Each other row is an instruction, or a register
with a lane for each of the points that a routine can work on at once.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from clfcbf_ros.jit.compiler import compiled_inline, compiled_lean
from clfcbf_ros.model.checks import Array

LANES = 8

# In a routine's row: its instructions, and the first row of its inputs, outputs and scratch.
_BEGIN, _END, _INPUTS, _OUTPUTS, _SCRATCH = range(5)

# CasADi's operations, by its names for them.
# fmt: off
_OPERATIONS = (
    "ADD", "SUB", "MUL", "SQ", "ASSIGN", "DIV", "NEG", "TWICE", "INV", "SQRT", "SIN", "COS", "TAN",
    "EXP", "LOG", "POW", "CONSTPOW", "FABS", "SIGN", "COPYSIGN", "FMIN", "FMAX", "LT", "LE", "EQ",
    "NE", "NOT", "AND", "OR", "IF_ELSE_ZERO", "FLOOR", "CEIL", "FMOD", "ASIN", "ACOS", "ATAN",
    "ATAN2", "SINH", "COSH", "TANH", "ASINH", "ACOSH", "ATANH", "LOG1P", "EXPM1", "ERF", "HYPOT",
)
(
    _ADD, _SUB, _MUL, _SQ, _ASSIGN, _DIV, _NEG, _TWICE, _INV, _SQRT, _SIN, _COS, _TAN,
    _EXP, _LOG, _POW, _CONSTPOW, _FABS, _SIGN, _COPYSIGN, _FMIN, _FMAX, _LT, _LE, _EQ,
    _NE, _NOT, _AND, _OR, _IF_ELSE_ZERO, _FLOOR, _CEIL, _FMOD, _ASIN, _ACOS, _ATAN,
    _ATAN2, _SINH, _COSH, _TANH, _ASINH, _ACOSH, _ATANH, _LOG1P, _EXPM1, _ERF, _HYPOT,
) = range(len(_OPERATIONS))
# fmt: on


def assemble(functions: Sequence[Any], scratch: int = 0) -> Array:
    """Return the tape of these CasADi functions, each of one column to one column."""
    rows: list[Any] = [() for _ in functions]
    for routine, function in enumerate(functions):
        inputs = len(rows)
        outputs = inputs + function.nnz_in(0)
        spare = outputs + function.nnz_out(0)
        rows += [()] * (spare + scratch + function.sz_w() - inputs)
        code = _instructions(function, rows, inputs, outputs, spare + scratch)
        rows[routine] = len(rows), len(rows) + len(code), inputs, outputs, spare
        rows += code
    return np.array([(*row, *[0] * (LANES - len(row))) for row in rows], dtype=float)


def blank(inputs: int, outputs: int) -> Array:
    """Return a tape of one routine that does nothing: Python writes its outputs."""
    tape = np.zeros((1 + inputs + outputs, LANES))
    tape[0, _INPUTS], tape[0, _OUTPUTS], tape[0, _SCRATCH] = 1, 1 + inputs, len(tape)
    return tape


def _instructions(
    function: Any, rows: list[Any], inputs: int, outputs: int, registers: int
) -> list[list[int]]:
    """Return (operation, result, first, second) of each. Constants go into `rows` instead."""
    import casadi

    numbers = {getattr(casadi, f"OP_{name}"): k for k, name in enumerate(_OPERATIONS)}
    code: list[list[int]] = []
    home: dict[int, int] = {}
    for k in range(function.n_instructions()):
        operation = function.instruction_id(k)
        reads, writes = function.instruction_input(k), function.instruction_output(k)
        if operation == casadi.OP_INPUT:
            home[writes[0]] = inputs + reads[1]
        elif operation == casadi.OP_CONST:
            home[writes[0]] = len(rows)
            rows.append([function.instruction_constant(k)] * LANES)
        elif operation != casadi.OP_OUTPUT:
            code.append(
                [numbers[operation], registers + writes[0], home[reads[0]], home[reads[-1]]]
            )
            home[writes[0]] = code[-1][1]
        elif rows[source := home[reads[0]]]:  # A constant.
            rows[outputs + writes[1]] = rows[source]
        elif source >= registers and code[-1][1] == source:  # Compute it in its place.
            code[-1][1] = home[reads[0]] = outputs + writes[1]
        else:
            code.append([_ASSIGN, outputs + writes[1], source, source])
    return code


@compiled_inline
def input_row(tape: Array, routine: int) -> int:
    """Return the row of a routine's first input."""
    return int(tape[routine, _INPUTS])


@compiled_inline
def output_row(tape: Array, routine: int) -> int:
    """Return the row of a routine's first output."""
    return int(tape[routine, _OUTPUTS])


@compiled_inline
def scratch_row(tape: Array, routine: int) -> int:
    """Return the first of the rows that were set aside for a routine's caller."""
    return int(tape[routine, _SCRATCH])


# fmt: off
@compiled_lean
def _rare(operation: int, a: float, b: float) -> float:
    if operation == _SIN: return np.sin(a)
    if operation == _COS: return np.cos(a)
    if operation == _TAN: return np.tan(a)
    if operation == _EXP: return np.exp(a)
    if operation == _LOG: return np.log(a)
    if operation in (_POW, _CONSTPOW): return a**b
    if operation == _NEG: return -a
    if operation == _INV: return 1 / a
    if operation == _SQRT: return np.sqrt(a)
    if operation == _FABS: return abs(a)
    if operation == _SIGN: return np.sign(a)
    if operation == _COPYSIGN: return math.copysign(a, b)
    if operation == _FMIN: return a if a < b or a != a else b
    if operation == _FMAX: return a if a > b or a != a else b
    if operation == _LT: return 1.0 if a < b else 0.0
    if operation == _LE: return 1.0 if a <= b else 0.0
    if operation == _EQ: return 1.0 if a == b else 0.0
    if operation == _NE: return 1.0 if a != b else 0.0
    if operation == _NOT: return 1.0 if a == 0 else 0.0
    if operation == _AND: return 1.0 if a != 0 and b != 0 else 0.0
    if operation == _OR: return 1.0 if a != 0 or b != 0 else 0.0
    if operation == _IF_ELSE_ZERO: return b if a != 0 else 0.0
    if operation == _FLOOR: return np.floor(a)
    if operation == _CEIL: return np.ceil(a)
    if operation == _FMOD: return np.fmod(a, b)
    if operation == _ASIN: return np.arcsin(a)
    if operation == _ACOS: return np.arccos(a)
    if operation == _ATAN: return np.arctan(a)
    if operation == _ATAN2: return math.atan2(a, b)
    if operation == _SINH: return np.sinh(a)
    if operation == _COSH: return np.cosh(a)
    if operation == _TANH: return math.tanh(a)
    if operation == _ASINH: return math.asinh(a)
    if operation == _ACOSH: return np.arccosh(a)
    if operation == _ATANH: return np.arctanh(a)
    if operation == _LOG1P: return np.log1p(a)
    if operation == _EXPM1: return np.expm1(a)
    if operation == _ERF: return math.erf(a)
    return math.hypot(a, b)
# fmt: on


@compiled_inline
def _execute(tape: Array, routine: int, lanes: int) -> None:
    # Unsigned indices spare each access a test for counting from the end.
    for k in range(np.uint64(tape[routine, _BEGIN]), np.uint64(tape[routine, _END])):
        operation, result = int(tape[k, 0]), np.uint32(tape[k, 1])
        a, b = np.uint32(tape[k, 2]), np.uint32(tape[k, 3])
        if operation in (_MUL, _SQ):
            for lane in range(lanes):
                tape[result, lane] = tape[a, lane] * tape[b, lane]
        elif operation in (_ADD, _TWICE):
            for lane in range(lanes):
                tape[result, lane] = tape[a, lane] + tape[b, lane]
        elif operation == _SUB:
            for lane in range(lanes):
                tape[result, lane] = tape[a, lane] - tape[b, lane]
        elif operation == _DIV:
            for lane in range(lanes):
                tape[result, lane] = tape[a, lane] / tape[b, lane]
        elif operation == _ASSIGN:
            for lane in range(lanes):
                tape[result, lane] = tape[a, lane]
        else:
            for lane in range(lanes):
                tape[result, lane] = _rare(operation, tape[a, lane], tape[b, lane])


@compiled_lean
def run(tape: Array, routine: int) -> None:
    """Compute a routine's outputs from its inputs, in lane 0."""
    _execute(tape, routine, 1)


@compiled_lean
def run_lanes(tape: Array, routine: int) -> None:
    """Like `run`, in every lane."""
    _execute(tape, routine, LANES)


def input_rows(tape: Array, routine: int) -> Array:
    """Return a view of a routine's inputs."""
    return tape[int(tape[routine, _INPUTS]) : int(tape[routine, _OUTPUTS])]


def output_rows(tape: Array, routine: int) -> Array:
    """Return a view of a routine's outputs."""
    return tape[int(tape[routine, _OUTPUTS]) : int(tape[routine, _SCRATCH])]


def evaluate(tape: Array, x: Array) -> Array:
    """Return the outputs of a tape's first routine at `x`."""
    input_rows(tape, 0)[:, 0] = x
    run(tape, 0)
    return output_rows(tape, 0)[:, 0].copy()
