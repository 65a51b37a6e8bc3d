"""Interval arithmetic on a trace: formulas for bounds on a function over a whole box.

The bounds hold at every point of the box, up to rounding, so they see a step or a thin wall that
samples would miss. They close in on the function as the box shrinks.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

# Stands for infinity, which would give NaN when multiplied by zero.
_HUGE = 1e100


class Interval(NamedTuple):
    """Two scalar expressions. For a number that is known exactly they are the same object.

    Attributes:
        branch: For one side of an `if`: the condition, and the value where it is true.
        opposite: For a condition that negates another: that other.
    """

    low: Any
    high: Any
    branch: Any = None
    opposite: Any = None


def bounds(expressions: Any, varying: Any, low: Any, high: Any, fixed: Any) -> tuple[Any, Any]:
    """Return columns that bound `expressions` while the symbols `varying` are in [low, high].

    `fixed` are the other symbols. Where a function may be undefined, its bounds are huge.
    """
    function = ca.Function("bounded", [varying, fixed], [ca.densify(expressions)], {"cse": True})
    arguments = (
        [Interval(low[i], high[i]) for i in range(varying.numel())],
        [_exact(fixed[i]) for i in range(fixed.numel())],
    )
    registers: dict[int, Interval] = {}
    lows, highs = (ca.SX.zeros(expressions.numel()) for _ in range(2))
    for k in range(function.n_instructions()):
        operation = function.instruction_id(k)
        reads, writes = function.instruction_input(k), function.instruction_output(k)
        if operation == ca.OP_CONST:
            registers[writes[0]] = _exact(ca.SX(function.instruction_constant(k)))
        elif operation == ca.OP_INPUT:
            registers[writes[0]] = arguments[reads[0]][reads[1]]
        elif operation == ca.OP_OUTPUT:
            lows[writes[1]], highs[writes[1]] = registers[reads[0]][:2]
        else:
            registers[writes[0]] = _apply(operation, [registers[each] for each in reads])
    return lows, highs


def _apply(operation: int, operands: list[Interval]) -> Interval:
    if all(map(_is_exact, operands)):
        build = ca.SX.unary if len(operands) == 1 else ca.SX.binary
        return _exact(build(operation, *(each.low for each in operands)))
    return _RULES[operation](*operands) if operation in _RULES else Interval(-_HUGE, _HUGE)


def _exact(value: Any) -> Interval:
    return Interval(value, value)


def _is_exact(a: Interval) -> bool:
    return a.low is a.high


def _ends(a: Interval) -> list[Any]:
    return [a.low] if _is_exact(a) else [a.low, a.high]


def _hull(values: list[Any]) -> Interval:
    return Interval(reduce(ca.fmin, values), reduce(ca.fmax, values))


def _where(condition: Any, a: Interval, b: Interval) -> Interval:
    return Interval(ca.if_else(condition, a.low, b.low), ca.if_else(condition, a.high, b.high))


def _only_if(defined: Any, a: Interval) -> Interval:
    return _where(defined, a, Interval(-_HUGE, _HUGE))


def _rising(function: Any, a: Interval, least: float = -np.inf, most: float = np.inf) -> Interval:
    """Bound a function that never falls, and is defined from `least` to `most`."""
    result = Interval(function(a.low), function(a.high))
    if least > -np.inf:
        result = _only_if(a.low >= least, result)
    return _only_if(a.high <= most, result) if most < np.inf else result


def _negative(a: Interval) -> Interval:
    return Interval(-a.high, -a.low)


def _sum(a: Interval, b: Interval) -> Interval:
    # CasADi writes an `if` as the sum of its two branches, of which one is zero.
    if a.branch and b.branch:
        (first, yes), (second, no) = a.branch, b.branch
        if first.opposite is second or second.opposite is first:
            return _choice(first, yes, no)
    return Interval(a.low + b.low, a.high + b.high)


def _product(a: Interval, b: Interval) -> Interval:
    if a is b:
        return _square(a)
    for factor, other in ((a, b), (b, a)):
        if _is_exact(factor) and factor.low.is_constant():
            ends = [factor.low * other.low, factor.low * other.high]
            return Interval(*(ends if float(factor.low) >= 0 else ends[::-1]))
    return _hull([first * second for first in _ends(a) for second in _ends(b)])


def _magnitude(a: Interval) -> Interval:
    return Interval(ca.fmax(0, ca.fmax(a.low, -a.high)), ca.fmax(-a.low, a.high))


def _square(a: Interval) -> Interval:
    return _rising(lambda value: value * value, _magnitude(a))


def _reciprocal(a: Interval) -> Interval:
    if _is_exact(a):
        return _exact(1 / a.low)
    return _only_if(a.low * a.high > 0, Interval(1 / a.high, 1 / a.low))


def _power(a: Interval, b: Interval) -> Interval:
    if _is_exact(b) and b.low.is_constant() and (exponent := float(b.low)).is_integer():
        whole = _rising(lambda value: value ** abs(exponent), a if exponent % 2 else _magnitude(a))
        return whole if exponent >= 0 else _reciprocal(whole)
    return _only_if(a.low >= 0, _hull([base**power for base in _ends(a) for power in _ends(b)]))


def _wave(value: Any, slope: Any, a: Interval) -> Interval:
    """Bound a sine or a cosine by its tangent in the middle and its greatest curvature."""
    middle, radius = (a.low + a.high) / 2, (a.high - a.low) / 2
    spread = radius * (ca.fabs(slope(middle)) + radius / 2)
    return Interval(ca.fmax(-1, value(middle) - spread), ca.fmin(1, value(middle) + spread))


def _tangent(a: Interval) -> Interval:
    one_branch = ca.floor(a.low / np.pi + 0.5) == ca.floor(a.high / np.pi + 0.5)
    return _only_if(one_branch, _rising(ca.tan, a))


def _angle(y: Interval, x: Interval) -> Interval:
    on_the_cut = (x.low <= 0) * (y.low <= 0) * (y.high >= 0)
    corners = _hull([ca.atan2(rise, run) for rise in _ends(y) for run in _ends(x)])
    return _where(on_the_cut, Interval(-np.pi, np.pi), corners)


def _remainder(a: Interval, b: Interval) -> Interval:
    """Bound fmod, which has the sign of `a` and is smaller than `b`."""
    most, ratio = _magnitude(b).high, _product(a, _reciprocal(b))
    times = _rising(lambda value: ca.sign(value) * ca.floor(ca.fabs(value)), ratio)
    left = _sum(a, _negative(_product(times, b)))
    return _where(times.low == times.high, left, Interval(-most * (a.low < 0), most * (a.high > 0)))


def _with_sign(a: Interval, b: Interval) -> Interval:
    return _product(_magnitude(a), Interval(2 * (b.low > 0) - 1, 2 * (b.high >= 0) - 1))


def _truth(a: Interval) -> Interval:
    """Return whether `a` is certainly not zero, and whether it may not be."""
    return _rising(lambda value: value > 0, _magnitude(a))


def _not(a: Interval) -> Interval:
    truth = _truth(a)
    return Interval(1 - truth.high, 1 - truth.low, opposite=a)


def _differs(a: Interval, b: Interval) -> Interval:
    return _truth(_sum(a, _negative(b)))


def _both(function: Any, a: Interval, b: Interval) -> Interval:
    """Bound a function that never falls with either argument."""
    return Interval(function(a.low, b.low), function(a.high, b.high))


def _choice(condition: Interval, yes: Interval, no: Interval) -> Interval:
    truth, either = (
        _truth(condition),
        Interval(ca.fmin(yes.low, no.low), ca.fmax(yes.high, no.high)),
    )
    return _where(truth.low, yes, _where(truth.high, either, no))


def _branch(condition: Interval, value: Interval) -> Interval:
    return _choice(condition, value, _exact(0))._replace(branch=(condition, value))


_RISING = ("exp", "expm1", "sinh", "tanh", "asinh", "atan", "erf", "floor", "ceil", "sign")
_RULES: dict[int, Callable[..., Interval]] = {
    **{getattr(ca, f"OP_{name.upper()}"): partial(_rising, getattr(ca, name)) for name in _RISING},
    ca.OP_ASSIGN: lambda a: a,
    ca.OP_ADD: _sum,
    ca.OP_SUB: lambda a, b: _sum(a, _negative(b)),
    ca.OP_NEG: _negative,
    ca.OP_TWICE: partial(_rising, lambda value: 2 * value),
    ca.OP_MUL: _product,
    ca.OP_SQ: _square,
    ca.OP_INV: _reciprocal,
    ca.OP_DIV: lambda a, b: _product(a, _reciprocal(b)),
    ca.OP_POW: _power,
    ca.OP_CONSTPOW: _power,
    ca.OP_SQRT: partial(_rising, ca.sqrt, least=0.0),
    ca.OP_LOG: partial(_rising, ca.log, least=1 / _HUGE),
    ca.OP_LOG1P: partial(_rising, ca.log1p, least=np.nextafter(-1, 0)),
    ca.OP_SIN: partial(_wave, ca.sin, ca.cos),
    ca.OP_COS: partial(_wave, ca.cos, ca.sin),
    ca.OP_TAN: _tangent,
    ca.OP_ASIN: partial(_rising, ca.asin, least=-1.0, most=1.0),
    ca.OP_ACOS: lambda a: _negative(_rising(lambda value: -ca.acos(value), a, -1.0, 1.0)),
    ca.OP_ATAN2: _angle,
    ca.OP_COSH: lambda a: _rising(ca.cosh, _magnitude(a)),
    ca.OP_ACOSH: partial(_rising, ca.acosh, least=1.0),
    ca.OP_ATANH: partial(_rising, ca.atanh, least=np.nextafter(-1, 0), most=np.nextafter(1, 0)),
    ca.OP_FABS: _magnitude,
    ca.OP_HYPOT: lambda a, b: _rising(ca.sqrt, _sum(_square(a), _square(b))),
    ca.OP_FMIN: partial(_both, ca.fmin),
    ca.OP_FMAX: partial(_both, ca.fmax),
    ca.OP_FMOD: _remainder,
    ca.OP_COPYSIGN: _with_sign,
    ca.OP_LT: lambda a, b: Interval(a.high < b.low, a.low < b.high),
    ca.OP_LE: lambda a, b: Interval(a.high <= b.low, a.low <= b.high),
    ca.OP_NE: _differs,
    ca.OP_EQ: lambda a, b: _not(_differs(a, b)),
    ca.OP_NOT: _not,
    ca.OP_AND: lambda a, b: _both(ca.fmin, _truth(a), _truth(b)),
    ca.OP_OR: lambda a, b: _both(ca.fmax, _truth(a), _truth(b)),
    ca.OP_IF_ELSE_ZERO: _branch,
}
