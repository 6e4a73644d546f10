"""Run a JAX function so that numbers which differ only by rounding count as equal.

In hours, 25 - 15 minutes is not quite 10 minutes, and a comparison turns that last bit into a whole jump. So a sum
that nearly cancels becomes exactly 0, and whatever jumps takes a near tie for a tie. Each test is relative to the
operation's own operands, so it needs to know no unit. Derivatives are those of the function as it was written.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import ClosedJaxpr, JaxprEqn
from jax.lax import stop_gradient
from jaxtyping import Array, Bool

from jaxqueue.calculus import rules
from jaxqueue.calculus.expand import evaluate

_SUMS = frozenset({"add", "add_any", "cumsum", "dot_general", "reduce_sum", "sub"})
_TRUE_AT_A_TIE = frozenset({"eq", "eq_to", "ge", "le", "le_to"})
_FALSE_AT_A_TIE = frozenset({"gt", "lt", "lt_to", "ne"})
_INLINED = frozenset({"checkpoint", "jit", "remat2"})
_NESTED = frozenset({"closed_call", "cond", "custom_jvp_call", "custom_vjp_call", "scan", "while"})


def tolerant(function: Callable[..., Any], tolerance: float) -> Callable[..., Any]:
    """`function`, from pytrees of arrays to such a pytree, with numbers equal that are within this share."""
    if not tolerance:
        return function

    def call(*args: Any) -> Any:
        closed, shape = jax.make_jaxpr(lambda *args: function(*args), return_shape=True)(*args)
        return jax.tree.structure(shape).unflatten(_run(closed, tolerance, *jax.tree.leaves(args)))

    return call


def _run(closed: ClosedJaxpr, tolerance: float, *operands: Any) -> list[Array]:
    return evaluate(closed, operands, closed.jaxpr.outvars, functools.partial(_equation, tolerance))


def _rewritten(parameter: Any, tolerance: float) -> Any:
    """A loop's or a branch's parameter, with any program in it made tolerant."""
    if type(parameter) is tuple:
        return tuple(_rewritten(part, tolerance) for part in parameter)
    if isinstance(parameter, ClosedJaxpr):
        return jax.make_jaxpr(functools.partial(_run, parameter, tolerance))(*parameter.in_avals)
    return parameter


def _equation(tolerance: float, eqn: JaxprEqn, operands: Sequence[Any]) -> list[Array]:
    name = eqn.primitive.name
    if name in _INLINED:
        inner = eqn.params["jaxpr"]
        return _run(inner if isinstance(inner, ClosedJaxpr) else ClosedJaxpr(inner, ()), tolerance, *operands)
    if name in _NESTED:
        return rules.bind(eqn.replace(params={k: _rewritten(v, tolerance) for k, v in eqn.params.items()}), operands)
    results = rules.bind(eqn, operands)
    if not operands or not jnp.issubdtype(dtype := getattr(eqn.invars[0].aval, "dtype", int), jnp.floating):
        return results
    tolerance = max(tolerance, 2 * float(jnp.finfo(dtype).eps))

    def close(a: Array, b: Array) -> Bool[Array, "..."]:
        return (a == b) | (jnp.abs(a - b) < tolerance * jnp.maximum(jnp.abs(a), jnp.abs(b)))

    def still(place: int) -> Array:
        return stop_gradient(jnp.asarray(operands[place], eqn.invars[place].aval.dtype))  # pyright: ignore[reportAttributeAccessIssue]

    def zero_where(mask: Bool[Array, "..."]) -> list[Array]:
        return [jnp.where(mask, results[0] - stop_gradient(results[0]), results[0])]

    if name in _SUMS:
        sizes = [jnp.abs(still(place)) for place in range(len(operands))]
        size = sizes[0] + sizes[1] if name == "sub" else rules.bind(eqn, sizes)[0]
        return zero_where(jnp.abs(stop_gradient(results[0])) < tolerance / 2 * size)
    if name == "rem":
        quotient = still(0) / still(1)
        return zero_where(close(quotient, jnp.round(quotient)))
    if name in _TRUE_AT_A_TIE:
        return [results[0] | close(still(0), still(1))]
    if name in _FALSE_AT_A_TIE:
        return [results[0] & ~close(still(0), still(1))]
    if name in ("ceil", "floor", "round") or (name == "convert_element_type" and results[0].dtype.kind in "iu"):
        edge = jnp.floor(still(0)) + 0.5 if name == "round" else jnp.round(still(0))
        # A number so large that the tolerance spans whole units is near every edge, and so is left alone.
        tied = close(still(0), edge) & (tolerance * jnp.abs(edge) < 0.125)
        return [jnp.where(tied, rules.bind(eqn, [edge])[0], results[0])]
    if name in ("argmax", "argmin"):
        best = (jnp.max if name == "argmax" else jnp.min)(still(0), eqn.params["axes"], keepdims=True)
        return rules.bind(eqn, [jnp.where(close(still(0), best), best, still(0))])
    if name == "sort" and len(operands) > 1:
        axis = eqn.params["dimension"]
        keys = [_ranks(still(place), axis, close) for place in range(eqn.params["num_keys"])]
        return list(jax.lax.sort([*keys, *operands], axis, True, len(keys)))[len(keys) :]
    return results


def _ranks(key: Array, axis: int, close: Callable[[Array, Array], Array]) -> Array:
    """Whole numbers in the key's order, which are equal where it nearly is."""
    ordered, origins = jax.lax.sort([key, jax.lax.broadcasted_iota(jnp.int32, key.shape, axis)], axis)
    before = jnp.roll(ordered, 1, axis)
    same = close(ordered, before) if jnp.issubdtype(key.dtype, jnp.floating) else ordered == before
    return jax.lax.sort([origins, jnp.cumsum(~same, axis)], axis)[1]
