"""Interval arithmetic on jaxpr equations: enough to tell `log(1 + wait)` from `log(wait)`."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from jax.extend.core import JaxprEqn

from jaxqueue.calculus.jaxprs import name_of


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
    "asinh": np.arcsinh,
    "atan": np.arctan,
    "ceil": np.ceil,
    "exp": lambda x: np.maximum(np.exp(x), 1e-300),
    "exp2": lambda x: np.maximum(np.exp2(x), 1e-300),
    "expm1": np.expm1,
    "floor": np.floor,
    "log": np.log,
    "log1p": np.log1p,
    "logistic": lambda x: np.maximum(1 / (1 + np.exp(-x)), 1e-300),
    "sign": np.sign,
    "sinh": np.sinh,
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
    if not len(points) or any(math.isnan(point) for point in points):
        return ANYTHING
    return Interval(float(min(points)), float(max(points)))


def absolute(x: Interval) -> Interval:
    return Interval(max(x.low, -x.high, 0.0), max(-x.low, x.high))


def _product(a: Interval, b: Interval) -> Interval:
    return _spanning([_nonzero(x * y, x, y) if x and y else 0.0 for x in a for y in b])


def _nonzero(product: float, x: float, y: float) -> float:
    """A product that underflows keeps its sign."""
    return product or math.copysign(1e-300, x) * math.copysign(1.0, y)


def _power(x: Interval, exponent: float) -> Interval:
    straddles = x.low <= 0 <= x.high
    if straddles and exponent < 0:
        return NONNEGATIVE if x.low == 0 else ANYTHING
    if 0 < x.low <= 1e-300 and exponent < 0:  # it stands for any positive number
        return Interval(max(float(np.power(x.high, exponent)), 1e-300), math.inf)
    return _spanning([*np.power(x, exponent), *[0.0] * straddles])


@np.errstate(all="ignore")
def apply(eqn: JaxprEqn, x: Sequence[Interval], exponent: float | None) -> Interval:
    """The range of an equation's results. `exponent` is given if the equation is a fixed power."""
    name = name_of(eqn)
    aval: Any = eqn.outvars[0].aval
    if getattr(aval, "dtype", None) == np.bool_:
        return TRUTH
    if exponent is not None:
        return _power(x[0], exponent)
    if name in _REARRANGES:
        whole = name == "convert_element_type" and _is_whole(aval)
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
            exact = _product(x[0], _power(x[1], -1.0))
            return _spanning([np.floor(exact.low), np.ceil(exact.high)]) if _is_whole(aval) else exact
        case "dot_general":
            left: Any = eqn.invars[0].aval
            terms = math.prod(left.shape[axis] for axis in eqn.params["dimension_numbers"][0][0])
            return _product(_product(x[0], x[1]), Interval(terms, terms))
        case "pow" if x[0].low > 0:
            return Interval(*map(_INCREASING["exp"], _product(_spanning(list(np.log(x[0]))), x[1])))
        case "abs":
            return absolute(x[0])
        case "cosh":
            return _spanning(list(np.cosh(absolute(x[0]))))
        case "clamp":
            return Interval(*(min(max(ends[1], ends[0]), ends[2]) for ends in zip(*x, strict=True)))
        case "max":
            return Interval(max(x[0].low, x[1].low), max(x[0].high, x[1].high))
        case "min":
            return Interval(min(x[0].low, x[1].low), min(x[0].high, x[1].high))
        case "select_n":
            return hull(x[1:])
        case "concatenate" | "pad" | "stack":
            return hull(x)
        case "dynamic_update_slice" | "scatter":
            return hull([x[0], x[1 if name == "dynamic_update_slice" else 2]])
        case "cumsum" | "reduce_sum":
            operand: Any = eqn.invars[0].aval
            return _product(x[0], Interval(1, max(operand.size, 1)))
        case _:
            return _FIXED.get(name, ANYTHING)


def _is_whole(aval: Any) -> bool:
    return np.issubdtype(aval.dtype, np.integer)
