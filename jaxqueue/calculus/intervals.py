"""Interval arithmetic on jaxpr equations: enough to tell `log(1 + wait)` from `log(wait)`."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from jax.extend.core import JaxprEqn


class Interval(NamedTuple):
    low: float
    high: float


ANYTHING = Interval(-math.inf, math.inf)
NONNEGATIVE = Interval(0.0, math.inf)
TRUTH = Interval(0.0, 1.0)

_REARRANGES = frozenset(
    """broadcast_in_dim convert_element_type copy cummax cummin dynamic_slice gather reduce_max reduce_min
    reshape rev slice split squeeze stop_gradient tile transpose unstack""".split()  # noqa: SIM905
)
_INCREASING: dict[str, Callable[[Any], Any]] = {
    "atan": np.arctan,
    "ceil": np.ceil,
    "exp": lambda x: np.maximum(np.exp(x), 1e-300),
    "expm1": np.expm1,
    "floor": np.floor,
    "log": np.log,
    "log1p": np.log1p,
    "logistic": lambda x: 1 / (1 + np.exp(-x)),
    "sign": np.sign,
    "tanh": np.tanh,
}
_FIXED = {"cos": Interval(-1, 1), "erf": Interval(-1, 1), "erfc": Interval(0, 2), "sin": Interval(-1, 1)}


def of(array: Any) -> Interval:
    """The range of a constant."""
    try:
        array = np.asarray(array, dtype=float)
    except TypeError:  # a tracer or a key
        return ANYTHING
    return _spanning([array.min(), array.max()]) if array.size else ANYTHING


def bounded(interval: Interval) -> bool:
    return math.isfinite(interval.low) and math.isfinite(interval.high)


def hull(intervals: Sequence[Interval]) -> Interval:
    return _spanning([end for interval in intervals for end in interval])


def _spanning(points: Sequence[Any]) -> Interval:
    if not points or any(math.isnan(point) for point in points):
        return ANYTHING
    return Interval(float(min(points)), float(max(points)))


def _product(a: Interval, b: Interval) -> Interval:
    return _spanning([x * y if x and y else 0.0 for x in a for y in b])


def _power(x: Interval, exponent: float) -> Interval:
    straddles = x.low <= 0 <= x.high
    if straddles and exponent < 0:
        return NONNEGATIVE if x.low == 0 else ANYTHING
    return _spanning([*np.power(x, exponent), *[0.0] * straddles])


@np.errstate(all="ignore")
def apply(eqn: JaxprEqn, x: Sequence[Interval], exponent: float | None) -> Interval:
    """The range of an equation's results. `exponent` is given if the equation is a fixed power."""
    name = eqn.primitive.name
    aval: Any = eqn.outvars[0].aval
    if aval.dtype == bool:
        return TRUTH
    if exponent is not None:
        return _power(x[0], exponent)
    if name in _REARRANGES:
        whole = name == "convert_element_type" and np.issubdtype(aval.dtype, np.integer)
        return _spanning([np.floor(x[0].low), np.ceil(x[0].high)]) if whole else x[0]
    if name in _INCREASING:
        return _spanning([_INCREASING[name](end) for end in x[0]])
    match name:
        case "add" | "add_any":
            return _spanning([x[0].low + x[1].low, x[0].high + x[1].high])
        case "sub":
            return _spanning([x[0].low - x[1].high, x[0].high - x[1].low])
        case "neg":
            return Interval(-x[0].high, -x[0].low)
        case "mul":
            return _product(x[0], x[1])
        case "div":
            return _product(x[0], _power(x[1], -1.0))
        case "abs":
            return Interval(max(x[0].low, -x[0].high, 0.0), max(-x[0].low, x[0].high))
        case "max":
            return Interval(max(x[0].low, x[1].low), max(x[0].high, x[1].high))
        case "min":
            return Interval(min(x[0].low, x[1].low), min(x[0].high, x[1].high))
        case "select_n":
            return hull(x[1:])
        case "concatenate" | "stack":
            return hull(x)
        case "cumsum" | "reduce_sum":
            operand: Any = eqn.invars[0].aval
            return _product(x[0], Interval(1, max(operand.size, 1)))
        case _:
            return _FIXED.get(name, ANYTHING)
