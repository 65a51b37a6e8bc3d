"""Numbers that record what is done to them, as CasADi expressions.

CasADi's own symbols are matrices, turn into NaN under `math.cos`, and refuse an `if`. These act
like the floats and arrays that a function was written for, and raise where they cannot. Each has
one of NumPy's kinds, since the sum of two of its booleans is a boolean.
"""

from __future__ import annotations

import math
import numbers
import operator
from collections.abc import Callable
from functools import partial
from typing import Any, NoReturn

import casadi
import numpy as np

_MAX_PATHS = 256
_MAX_BRANCHES = 64
# Under each root. It gives a norm the gradient 0 at 0, instead of 0/0, and changes no other value.
_TINY = 1e-60


class Untraceable(TypeError):
    """A function does something with its argument that cannot be recorded."""


def _root(a: Any) -> Any:
    return casadi.sqrt(a + _TINY)


def _power(a: Any, b: Any) -> Any:
    return _root(a) if b.is_constant() and float(b) == 0.5 else a**b


def _log_add_exp(a: Any, b: Any) -> Any:
    top = casadi.fmax(a, b)
    return top + casadi.log(casadi.exp(a - top) + casadi.exp(b - top))


_SAME_NAME = "sin cos tan sinh cosh tanh exp expm1 log log1p log10 floor ceil sign fabs fmod erf"
_INVERTED = "sin cos tan tan2 sinh cosh tanh"

# By NumPy's names for them. The commonest avoid CasADi's operators, which take 20 times as long.
OPERATIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(casadi, name) for name in _SAME_NAME.split()},
    **{f"arc{name}": getattr(casadi, f"a{name}") for name in _INVERTED.split()},
    **dict.fromkeys(("maximum", "fmax"), casadi.fmax),
    **dict.fromkeys(("minimum", "fmin"), casadi.fmin),
    **dict.fromkeys(("divide", "true_divide"), partial(casadi.SX.binary, casadi.OP_DIV)),
    **dict.fromkeys(("power", "float_power"), _power),
    **dict.fromkeys(("radians", "deg2rad"), lambda a: a * (math.pi / 180)),
    **dict.fromkeys(("degrees", "rad2deg"), lambda a: a * (180 / math.pi)),
    **dict.fromkeys(("logical_and", "bitwise_and"), casadi.logic_and),
    **dict.fromkeys(("logical_or", "bitwise_or"), casadi.logic_or),
    **dict.fromkeys(("logical_not", "invert"), casadi.logic_not),
    **dict.fromkeys(("logical_xor", "bitwise_xor"), lambda a, b: (a != 0) != (b != 0)),
    **dict.fromkeys(("positive", "conjugate"), lambda a: a),
    "add": partial(casadi.SX.binary, casadi.OP_ADD),
    "subtract": partial(casadi.SX.binary, casadi.OP_SUB),
    "multiply": partial(casadi.SX.binary, casadi.OP_MUL),
    "negative": operator.neg,
    "less": operator.lt,
    "less_equal": operator.le,
    "greater": operator.gt,
    "greater_equal": operator.ge,
    "equal": operator.eq,
    "not_equal": operator.ne,
    "absolute": casadi.fabs,
    "copysign": casadi.copysign,
    "sqrt": _root,
    "cbrt": lambda a: casadi.sign(a) * casadi.fabs(a) ** (1 / 3),
    "square": lambda a: a * a,
    "reciprocal": lambda a: 1 / a,
    "hypot": lambda *sides: _root(sum(side * side for side in sides)),
    "exp2": lambda a: 2**a,
    "log2": lambda a: casadi.log(a) / math.log(2),
    "logaddexp": _log_add_exp,
    "expit": lambda a: (1 + casadi.tanh(a / 2)) / 2,
    "floor_divide": lambda a, b: casadi.floor(a / b),
    "remainder": lambda a, b: a - b * casadi.floor(a / b),
    "heaviside": lambda a, at_zero: (a > 0) + (a == 0) * at_zero,
    "isfinite": lambda a: casadi.fabs(a) < math.inf,
    "isnan": lambda a: casadi.logic_not(casadi.fabs(a) <= math.inf),
    "clip": lambda a, lower, upper: casadi.fmin(casadi.fmax(a, lower), upper),
    "where": casadi.if_else,
}


BOOLEAN, INTEGER, FLOAT = range(3)

_BITWISE = {"bitwise_and", "bitwise_or", "bitwise_xor", "invert"}
_TESTS = {"less", "less_equal", "greater", "greater_equal", "equal", "not_equal", "isfinite"}
_TESTS |= {"isnan", "logical_and", "logical_or", "logical_xor", "logical_not", *_BITWISE}
# These give the widest kind of their operands, and the second lot at least an integer.
_KEEP_KIND = {"add", "multiply", "absolute", "maximum", "minimum", "fmax", "fmin", "clip", "where"}
_KEEP_INTEGERS = {"subtract", "negative", "positive", "conjugate", "square", "power", "sign"}
_KEEP_INTEGERS |= {"floor_divide", "remainder", "fmod"}


def apply(name: str, *arguments: Any, numpy: bool = False) -> Any:
    """Return one of the OPERATIONS on numbers or symbols.

    Args:
        numpy: Whether NumPy's rules are known to hold, and not Python's.
    """
    kind = max(map(kind_of, arguments[name == "where" :]))
    if kind == BOOLEAN and name in ("add", "invert") and not numpy:
        refuse("it adds or inverts booleans that may be Python's or NumPy's, whose rules differ")
    if (name in _BITWISE and kind != BOOLEAN) or (name == "reciprocal" and kind != FLOAT):
        refuse(f"it calls {name} on an integer")
    operation = OPERATIONS["logical_or" if (name, kind) == ("add", BOOLEAN) else name]
    if name in _TESTS:
        kind = BOOLEAN
    elif name not in _KEEP_KIND:
        kind = max(kind, INTEGER if name in _KEEP_INTEGERS else FLOAT)
    return _number(operation(*map(_expression, arguments)), kind, numpy)


def refuse(reason: str) -> NoReturn:
    """End the trace, even if the function catches this error."""
    _path.refusal = reason
    raise Untraceable(reason)


def kind_of(value: Any) -> int:
    """Return the kind of a number or a symbol."""
    if isinstance(value, Symbol):
        return value.kind
    if isinstance(value, bool | np.bool_):
        return BOOLEAN
    return INTEGER if isinstance(value, int | np.integer) else FLOAT


def cast(value: Any, kind: int) -> Any:
    """Return a number, a symbol or an array of them as another kind, as NumPy would store it."""
    if np.ndim(value) or isinstance(value, np.ndarray):
        entries = [cast(entry, kind) for entry in _objects(value).flat]
        return _objects(entries).reshape(np.shape(value)).view(SymbolArray)
    if not isinstance(value, Symbol):
        return (np.bool_, int, float)[kind](value)
    e = value.expression
    if kind < value.kind:
        e = e != 0 if kind == BOOLEAN else casadi.sign(e) * casadi.floor(casadi.fabs(e))
    return Symbol(e, kind)


def unsure(value: Any) -> Any:
    """Return symbols, alone or in lists, as ones that may stand for Python's own numbers."""
    if type(value) in (list, tuple):
        return type(value)(map(unsure, value))
    return Symbol(value.expression, value.kind, False) if isinstance(value, Symbol) else value


def _expression(value: Any) -> Any:
    return value.expression if isinstance(value, Symbol) else casadi.SX(float(value))


def _number(expression: Any, kind: int = FLOAT, numpy: bool = True) -> Any:
    if expression.is_constant():
        return cast(float(expression), kind)
    return Symbol(expression, kind, numpy)


def _ufunc(_: Any, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
    """NumPy's hook for its elementwise functions and their reductions."""
    target = options.pop("out", (None,))[0]
    dtype = options.pop("dtype", None)
    inputs = tuple(boxed(_objects(each)) if has_symbols(each) else each for each in inputs)
    counts = ufunc in (np.add, np.multiply) and method in ("reduce", "accumulate")
    if counts or np.dtype(dtype or bool).kind in "iuf":  # A sum of booleans counts them.
        least = FLOAT if dtype and np.dtype(dtype).kind == "f" else INTEGER
        inputs = tuple(cast(each, max(least, _widest(each))) for each in inputs)
    if not has_symbols(inputs):
        result = getattr(ufunc, method)(*map(unboxed, inputs), **options)
    elif ufunc is np.matmul:
        result = np.matmul(*map(_objects, inputs))
    elif ufunc.__name__ in OPERATIONS:
        result = getattr(elementwise(ufunc.__name__, ufunc.nin), method)(
            *map(_objects, inputs), **options
        )
    else:
        refuse(f"it calls {ufunc.__name__}, which has no symbolic form")
    if target is None:
        return boxed(result)
    target[...] = result
    return target


def elementwise(name: str, arity: int) -> Any:
    """Return one of the OPERATIONS as a ufunc on arrays of objects."""
    return np.frompyfunc(
        lambda *entries: apply(name, *entries, numpy=True), arity, 1, identity=None
    )


def _objects(value: Any) -> Any:
    return np.asarray(value, dtype=object)


def _widest(value: Any) -> int:
    return max(map(kind_of, _objects(value).flat), default=FLOAT)


def _as_type(value: Any, dtype: Any, *arguments: Any, **options: Any) -> Any:
    """Return a copy, for a type that holds each value of its kind."""
    kinds = {bool: BOOLEAN, np.bool_: BOOLEAN, int: INTEGER, np.int64: INTEGER}
    if isinstance(dtype, type) and (dtype in kinds or issubclass(dtype, float | np.floating)):
        return cast(value, kinds.get(dtype, FLOAT))
    return _objects(value).astype(dtype, *arguments, **options)


class Symbol:
    """Stands for one number of some kind. `numpy` tells whether it is surely one of NumPy's."""

    __slots__ = ("expression", "kind", "numpy")
    __array_ufunc__ = _ufunc
    __hash__ = None  # type: ignore[assignment]
    shape, ndim, size = (), 0, 1
    astype, item = _as_type, unsure

    def __init__(self, expression: Any, kind: int = FLOAT, numpy: bool = True) -> None:
        self.expression, self.kind, self.numpy = expression, kind, numpy

    def __bool__(self) -> bool:
        return _path.decide(self.expression)

    def __float__(self) -> float:
        refuse("it needs a plain number there")

    __int__ = __index__ = __round__ = __float__


def _operator(name: str, reflected: bool = False) -> Callable[..., Any]:
    def method(*operands: Any) -> Any:
        operands = operands[::-1] if reflected else operands
        if all(isinstance(operand, numbers.Real) for operand in operands):
            numpy = any(isinstance(operand, Symbol) and operand.numpy for operand in operands)
            return apply(name, *operands, numpy=numpy)
        return getattr(np, name)(*operands)

    return method


def _teach_operators() -> None:
    binary = {"add": "add", "sub": "subtract", "mul": "multiply", "truediv": "divide"}
    binary |= {"pow": "power", "mod": "remainder", "floordiv": "floor_divide"}
    binary |= {"and": "bitwise_and", "or": "bitwise_or", "xor": "bitwise_xor"}
    others = {"lt": "less", "le": "less_equal", "gt": "greater", "ge": "greater_equal"}
    others |= {"eq": "equal", "ne": "not_equal", "neg": "negative", "pos": "positive"}
    others |= {"abs": "absolute", "invert": "invert"}
    for special, name in (binary | others).items():
        setattr(Symbol, f"__{special}__", _operator(name))
    for special, name in binary.items():
        setattr(Symbol, f"__r{special}__", _operator(name, reflected=True))
    for name in OPERATIONS:  # On a plain array of objects, np.cos(a) calls a.cos().
        setattr(Symbol, name, _operator(name))
    numbers.Real.register(Symbol)


_teach_operators()


class SymbolArray(np.ndarray):
    """Stands for an array of numbers. Its entries are symbols or numbers, all of one kind."""

    __array_ufunc__ = _ufunc
    astype = _as_type

    def __setitem__(self, index: Any, value: Any) -> None:
        super().__setitem__(index, cast(value, kind_of(self.flat[0]) if self.size else FLOAT))

    def tolist(self) -> Any:
        """Return nested lists of what stands for Python's numbers."""
        return unsure(super().tolist())


def has_symbols(value: Any) -> bool:
    """Tell whether a number, an array or nested lists hold a symbol."""
    if isinstance(value, np.ndarray):
        return value.dtype == object and any(map(has_symbols, value.flat))
    if isinstance(value, list | tuple):
        return any(map(has_symbols, value))
    return isinstance(value, Symbol)


def boxed(value: Any) -> Any:
    """Return an array of floats or objects as one that symbols can be stored in."""
    if not isinstance(value, np.ndarray) or value.dtype.kind not in "fO":
        return value
    if value.dtype == object and not isinstance(value, SymbolArray):
        if not all(isinstance(entry, numbers.Real | np.bool_) for entry in value.flat):
            return value
        if len(kinds := set(map(kind_of, value.flat))) > 1:
            return cast(value, max(kinds))
    return _objects(value).view(SymbolArray)


def unboxed(value: Any) -> Any:
    """Undo `boxed`, for a value that holds no symbol."""
    return np.array(value, dtype=dtype_of(value)) if isinstance(value, SymbolArray) else value


def dtype_of(value: Any) -> type:
    """Return the type of the array that these numbers or symbols stand for."""
    return (bool, int, float)[_widest(value)]


def to_casadi(value: Any) -> Any:
    """Return a column of the entries, row by row."""
    entries = _objects(value).ravel().tolist()
    symbols = {k: entry.expression for k, entry in enumerate(entries) if isinstance(entry, Symbol)}
    # All the constants at once, since a large matrix is mostly those.
    column = casadi.SX(
        casadi.DM([0.0 if k in symbols else float(e) for k, e in enumerate(entries)])
    )
    if symbols:
        column[list(symbols)] = casadi.vertcat(*symbols.values())
    return column


def to_matrix(value: Any) -> Any:
    """Return a matrix with as many rows as `value`."""
    return casadi.reshape(to_casadi(value), -1, len(value) if np.ndim(value) else 1).T


def from_casadi(column: Any, shape: tuple[int, ...]) -> Any:
    """Undo `to_casadi`."""
    column = casadi.sparsify(casadi.vec(column))
    entries = np.full(column.numel(), 0.0, dtype=object)
    entries[column.row()] = _objects([_number(entry) for entry in column.nonzeros()])
    return boxed(entries.reshape(shape)) if shape else entries[0]


class _Path:
    """One way through a function's branches: first as `choices` say, then into each one."""

    def begin(self, choices: list[bool]) -> None:
        self.choices = list(choices)
        self.conditions: list[Any] = []
        self.refusal = ""

    def decide(self, condition: Any) -> bool:
        self.conditions.append(condition)
        if len(self.conditions) > _MAX_BRANCHES:
            refuse(f"it branches or loops on its argument over {_MAX_BRANCHES} times")
        if len(self.choices) < len(self.conditions):
            self.choices.append(True)
        return self.choices[len(self.conditions) - 1]


_path = _Path()


def record(call: Callable[[], Any]) -> Any:
    """Return the column that `call` computes, with every way through its branches in it."""
    paths = 0

    def explore(choices: list[bool]) -> Any:
        nonlocal paths
        if (paths := paths + 1) > _MAX_PATHS:
            raise Untraceable(f"there are over {_MAX_PATHS} ways through its branches")
        _path.begin(choices)
        column, taken, conditions = to_casadi(call()), _path.choices, _path.conditions
        if _path.refusal:  # The function caught the error, and went on as it would not on floats.
            raise Untraceable(_path.refusal)
        for k in reversed(range(len(choices), len(conditions))):
            column = casadi.if_else(conditions[k], column, explore([*taken[:k], False]))
        return column

    return explore([])
