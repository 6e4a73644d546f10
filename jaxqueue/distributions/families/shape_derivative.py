"""Derivatives of a gamma quantile in its shape, each worked out only when JAX asks for it.

Like the tripwire, this is a primitive because JAX can drop a `custom_jvp` rule that calls itself.
"""

import math
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, Float

from jaxqueue.calculus.order_guard import Limit, guard
from jaxqueue.distributions import special

HIGHEST_ORDER = 6
TOO_HIGH = f"Derivatives in a Gamma's shape or cv stop at order {HIGHEST_ORDER}. Ask for a lower order."
_MIXED = "A Gamma's quantile can be differentiated in u or in its shape, but not in both."


def follow_shape(shape: Float[Array, "..."], z: Float[Array, "..."]) -> Float[Array, "..."]:
    """`z`, a quantile of the unit-scale gamma, made to move with the shape."""
    return _derivative.bind(*jnp.broadcast_arrays(jnp.asarray(shape, z.dtype), z), order=0)


def _evaluate(shape: Array, z: Array, *, order: int) -> Array:
    return math.factorial(order) * special.gamma_shape_series(shape, z, order)[-1] if order else z


def _differentiate(primals: Sequence[Array], tangents: Sequence[Any], *, order: int) -> tuple[Array, Array]:
    (shape, z), (shape_tangent, z_tangent) = primals, tangents
    terms = []
    if type(shape_tangent) is not ad.Zero:
        if order == HIGHEST_ORDER:
            raise ValueError(TOO_HIGH)
        terms.append(shape_tangent * _derivative.bind(shape, z, order=order + 1))
    if type(z_tangent) is not ad.Zero:
        if order:
            raise ValueError(_MIXED)
        one, _ = guard([jnp.ones_like(z), shape], [Limit(math.inf), Limit(0, _MIXED)])
        terms.append(z_tangent * one)
    return _derivative.bind(shape, z, order=order), sum(terms[1:], terms[0])


def _batch(arrays: Sequence[Array], axes: Sequence[int | None], *, order: int) -> tuple[Array, int]:
    leading = [x[None] if i is None else jnp.moveaxis(x, i, 0) for x, i in zip(arrays, axes, strict=True)]
    return _derivative.bind(*jnp.broadcast_arrays(*leading), order=order), 0


_derivative = Primitive("jaxqueue_gamma_shape_derivative")
_derivative.def_impl(_evaluate)
_derivative.def_abstract_eval(lambda shape, z, *, order: z)
ad.primitive_jvps[_derivative] = _differentiate
batching.primitive_batchers[_derivative] = _batch
mlir.register_lowering(_derivative, mlir.lower_fun(_evaluate, multiple_results=False))
