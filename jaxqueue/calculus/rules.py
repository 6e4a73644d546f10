"""How each JAX primitive acts on truncated series."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import JaxprEqn, Literal
from jaxtyping import Array

from jaxqueue.calculus import series
from jaxqueue.calculus.jaxprs import name_of
from jaxqueue.calculus.primitives import ELEMENTARY, KINKED, LINEAR
from jaxqueue.calculus.series import Term, Terms


def bind(eqn: JaxprEqn, operands: Sequence[Any]) -> list[Array]:
    """Evaluate one equation on plain arrays."""
    with eqn.ctx.manager:
        result = eqn.primitive.bind(*operands, **eqn.primitive.get_bind_params(eqn.params))
    return list(result) if eqn.primitive.multiple_results else [result]


def scan_counts(eqn: JaxprEqn) -> tuple[int, int]:
    """How many of a scan's operands are fixed, and how many of the next are carried."""
    if "num_carry" in eqn.params:  # JAX 0.10
        return eqn.params["num_consts"], eqn.params["num_carry"]
    fixed, carried, _ = eqn.params["ft_in"].unpack()
    return len(fixed), len(carried)


def moving(terms: Terms) -> bool:
    return any(term is not None for term in terms[1:])


def value_of(terms: Terms, aval: Any) -> Array:
    return jnp.zeros(aval.shape, aval.dtype) if terms[0] is None else terms[0]


def is_float(aval: Any) -> bool:
    return jnp.issubdtype(aval.dtype, jnp.inexact)


def apply(eqn: JaxprEqn, operands: list[Terms]) -> list[Terms]:
    """The series of an equation's results, from those of its operands."""
    name = name_of(eqn)
    plain = [value_of(terms, var.aval) for terms, var in zip(operands, eqn.invars, strict=True)]
    if name in _ARITHMETIC:
        aval: Any = eqn.outvars[0].aval
        aligned = [_align(terms, len(aval.shape)) for terms in operands]
        return [_fill(_ARITHMETIC[name](eqn, aligned, plain), aval.shape)]
    if name in ("slice", "squeeze"):  # how θ is taken apart, on every call
        return [_index(eqn, operands[0])]
    if name in ("reduce_max", "reduce_min"):
        return [_reduce_extreme(eqn, operands[0], plain[0])]
    if name in LINEAR or name in KINKED:
        return _by_derivatives(eqn, operands, plain, degree=1)
    if name in ELEMENTARY:
        coefficients = _taylor(lambda x: bind(eqn, [x])[0], plain[0], len(operands[0]) - 1)
        return [series.compose(coefficients, operands[0])]
    return _by_derivatives(eqn, operands, plain, degree=len(operands[0]) - 1)


def _index(eqn: JaxprEqn, terms: Terms) -> Terms:
    params, aval = eqn.params, cast(Any, eqn.outvars[0].aval)
    if eqn.primitive.name == "squeeze":
        return tuple(None if t is None else t.reshape((*t.shape[: k > 0], *aval.shape)) for k, t in enumerate(terms))
    strides = params["strides"] or [1] * len(aval.shape)
    parts = tuple(map(slice, params["start_indices"], params["limit_indices"], strides))
    return series.each(lambda term: term[(..., *parts)], terms)


def _align(terms: Terms, rank: int) -> Terms:
    """Give a scalar's terms the rank that they need to broadcast against an array's."""
    return (terms[0], *series.each(lambda t: t.reshape(t.shape + (1,) * (rank + 1 - t.ndim)), terms[1:]))


def _fill(terms: Terms, shape: tuple[int, ...]) -> Terms:
    value = series.each(lambda term: jnp.broadcast_to(term, shape), terms[:1])
    return (*value, *series.each(lambda term: jnp.broadcast_to(term, (len(term), *shape)), terms[1:]))


def _choose(condition: Array, yes: Terms, no: Terms) -> Terms:
    return tuple(
        None if a is None and b is None else jnp.where(condition, 0 if a is None else a, 0 if b is None else b)
        for a, b in zip(yes, no, strict=True)
    )


def _select(eqn: JaxprEqn, operands: list[Terms], plain: list[Array]) -> Terms:
    result = operands[1]
    for index, case in enumerate(operands[2:], start=1):
        result = _choose(plain[0] if jnp.result_type(plain[0]) == jnp.bool_ else plain[0] == index, case, result)
    return result


def _extreme(eqn: JaxprEqn, operands: list[Terms], plain: list[Array]) -> Terms:
    # At a tie, `max` and `min` follow different operands, so that a formula in both, as `hypot` is, stays right.
    first_wins = plain[0] > plain[1] if eqn.primitive.name == "max" else plain[0] <= plain[1]
    return (bind(eqn, plain)[0], *_choose(first_wins, operands[0][1:], operands[1][1:]))


def _reduce_extreme(eqn: JaxprEqn, terms: Terms, value: Array) -> Terms:
    """Follow one winner, found by its index.

    JAX's own rules for `max` look for the operand that equals the result. XLA may compute that operand twice,
    once with a fused multiply-add, and then none does.
    """
    find = jnp.argmax if eqn.primitive.name == "reduce_max" else jnp.argmin
    reduce, higher = jnp.max if find is jnp.argmax else jnp.min, terms[1:]
    for axis in sorted(eqn.params["axes"], reverse=True):
        wins = jax.lax.broadcasted_iota(int, value.shape, axis) == find(value, axis, keepdims=True)
        higher = series.each(lambda term, wins=wins, axis=axis: jnp.where(wins, term, 0).sum(axis + 1), higher)
        value = reduce(value, axis)
    return (value, *higher)


def _power(eqn: JaxprEqn, operands: list[Terms], plain: list[Array]) -> Terms:
    name, base = eqn.primitive.name, operands[0]
    exponent: Any = {"sqrt": 0.5, "rsqrt": -0.5, "square": 2}.get(name, eqn.params.get("y"))
    if name == "pow":
        exponent = float(eqn.invars[1].val) if isinstance(eqn.invars[1], Literal) else plain[1]
    if isinstance(exponent, int | float) and exponent == int(exponent) and exponent >= 1:
        return series.whole_power(base, int(exponent))
    value, base = bind(eqn, plain)[0], (plain[0], *base[1:])
    if name == "pow" and moving(operands[1]):
        return series.exponential(series.multiply(operands[1], series.logarithm(base, jnp.log(plain[0]))), value)
    if isinstance(exponent, int | float) and exponent == 0:
        return (value, *(None,) * (len(base) - 1))
    if isinstance(exponent, int | float):
        return series.power(base, exponent, value)
    # An exponent that is not known yet may be whole, and the base zero, so nothing may divide by the base.
    coefficients, binomial = [value], jnp.ones_like(value)
    for k in range(1, len(base)):
        binomial = binomial * (exponent - k + 1) / k
        coefficients.append(binomial * plain[0] ** jnp.where(binomial == 0, 0, exponent - k))
    return series.compose(coefficients, base)


_ARITHMETIC: dict[str, Callable[[JaxprEqn, list[Terms], list[Array]], Terms]] = {
    "add": lambda eqn, x, plain: series.add(*x),
    "add_any": lambda eqn, x, plain: series.add(*x),
    "sub": lambda eqn, x, plain: series.subtract(*x),
    "neg": lambda eqn, x, plain: series.each(jnp.negative, x[0]),
    "mul": lambda eqn, x, plain: series.multiply(*x),
    "div": lambda eqn, x, plain: series.divide(x[0], (plain[1], *x[1][1:])),
    "exp": lambda eqn, x, plain: series.exponential(x[0], bind(eqn, plain)[0]),
    "log": lambda eqn, x, plain: series.logarithm((plain[0], *x[0][1:]), bind(eqn, plain)[0]),
    "select_n": _select,
    **dict.fromkeys(["max", "min"], _extreme),
    **dict.fromkeys(["integer_pow", "pow", "rsqrt", "sqrt", "square"], _power),
}


def _taylor(function: Callable[[Array], Array], x: Array, order: int) -> list[Array]:
    """The Taylor coefficients of an elementwise function."""

    def slope(f: Callable[[Array], Array]) -> Callable[[Array], Array]:
        return lambda x: jax.jvp(f, (x,), (jnp.ones_like(x),))[1]

    coefficients = []
    for k in range(order + 1):
        coefficients.append(function(x) / math.factorial(k))
        function = slope(function)
    return coefficients


def _partitions(whole: int, most: int) -> Iterator[tuple[tuple[int, ...], int]]:
    """The ways to write `whole` as a sum of at most `most` parts, each with the size of its symmetry group."""
    for count in range(1, min(whole, most) + 1):
        for parts in itertools.combinations_with_replacement(range(1, whole - count + 2), count):
            if sum(parts) == whole:
                yield parts, math.prod(math.factorial(parts.count(part)) for part in set(parts))


def _by_derivatives(eqn: JaxprEqn, operands: list[Terms], plain: list[Array], degree: int) -> list[Terms]:
    """Faà di Bruno's formula on JAX's own derivatives, of which those past `degree` are zero."""
    order = len(operands[0]) - 1
    active = [i for i, terms in enumerate(operands) if moving(terms)]
    floats = [i for i, var in enumerate(eqn.outvars) if is_float(var.aval)]
    point = [jnp.asarray(plain[i]) for i in active]

    def function(xs: list[Array]) -> list[Array]:
        replaced = dict(zip(active, xs, strict=True))
        results = bind(eqn, [replaced.get(i, x) for i, x in enumerate(plain)])
        return [results[i] for i in floats]

    def direction(k: int) -> list[Array] | None:
        terms = [operands[i][k] for i in active]
        count = next((len(term) for term in terms if term is not None), None)
        if count is None:
            return None
        return [jnp.zeros((count, *x.shape), x.dtype) if t is None else t for t, x in zip(terms, point, strict=True)]

    def along(f: Callable[..., list[Array]], tangents: list[Array]) -> Callable[..., list[Array]]:
        def derivative(xs: list[Array]) -> list[Array]:
            if len(tangents[0]) == 1:
                return [y[None] for y in jax.jvp(f, (xs,), ([t[0] for t in tangents],))[1]]
            return jax.vmap(lambda ts: jax.jvp(f, (xs,), (ts,))[1])(tangents)

        return derivative

    results: list[list[Term]] = [[value, *(None,) * order] for value in bind(eqn, plain)]
    directions = {k: direction(k) for k in range(1, order + 1)}
    for k in range(1, order + 1):
        for parts, symmetry in _partitions(k, degree):
            tangents = [tangent for part in parts if (tangent := directions[part]) is not None]
            if len(tangents) < len(parts):
                continue
            derivative = function
            for tangent in tangents:
                derivative = along(derivative, tangent)
            for i, term in zip(floats, derivative(point), strict=True):
                term = term.reshape(int(np.prod(term.shape[: len(parts)])), *term.shape[len(parts) :])
                results[i][k] = series.total([results[i][k], term if symmetry == 1 else term / symmetry])
    if eqn.primitive.name in LINEAR and all(
        terms[0] is None for terms, var in zip(operands, eqn.invars, strict=True) if is_float(var.aval)
    ):
        for i in floats:
            results[i][0] = None
    return [tuple(terms) for terms in results]
