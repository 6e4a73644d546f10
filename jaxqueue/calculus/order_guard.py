"""Raise, at trace time, when a function is differentiated more often than it can be without bias.

This is a primitive and not a `custom_jvp`, because JAX drops a rule that calls itself when it differentiates
a `scan` twice in reverse mode, and a guard that can be dropped is no guard.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array

from jaxqueue.caveats import Kind, Refusal
from jaxqueue.checks import is_traced

Tree = TypeVar("Tree")


class Limit(NamedTuple):
    """Derivatives are unbiased up to `order`; `reason` says what goes wrong past it."""

    order: float
    reason: str = ""


def guard(arrays: Sequence[Array], limits: Sequence[Limit]) -> list[Array]:
    """Return the arrays. A derivative raises if its order passes the limit of any array that it involves."""
    if not arrays:
        return []
    # The arrays share one wire, so that a mixed derivative is counted whole. Every tangent is multiplied by
    # the wire's 1, so that no transformation can find the wire unused.
    one = _wire.bind(*arrays, limits=tuple(limits), taken=0, tightest=Limit(float("inf")))
    return [array * one.astype(array.dtype) for array in arrays]


def guard_tree(tree: Tree, limit_of: Callable[[Array], Limit]) -> Tree:
    """`guard` for those leaves that may be differentiated."""
    leaves, structure = jax.tree.flatten(tree)
    traced = {i: leaf for i, leaf in enumerate(leaves) if is_traced(leaf) and eqx.is_inexact_array(leaf)}
    guarded = dict(zip(traced, guard(list(traced.values()), list(map(limit_of, traced.values()))), strict=True))
    return structure.unflatten([guarded.get(i, leaf) for i, leaf in enumerate(leaves)])


def _one(*arrays: Any, **params: Any) -> Array:
    return jnp.ones((), jnp.float32)


def _differentiate(
    arrays: Sequence[Array],
    tangents: Sequence[Any],
    *,
    limits: tuple[Limit, ...],
    taken: int,
    tightest: Limit,
) -> tuple[Array, Any]:
    involved = [limit for limit, tangent in zip(limits, tangents, strict=True) if type(tangent) is not ad.Zero]
    tightest = min([tightest, *involved], key=lambda limit: limit.order)
    if taken + 1 > tightest.order:
        raise Refusal(
            Kind.NO_UNBIASED_METHOD, f"A derivative of order {taken + 1} would be biased here. {tightest.reason}"
        )
    one = _wire.bind(*arrays, limits=limits, taken=taken + 1, tightest=tightest)
    return one, ad.Zero(jax.typeof(one).to_tangent_aval())


_wire = Primitive("jaxqueue_tripwire")
_wire.def_impl(_one)
_wire.def_abstract_eval(lambda *arrays, **params: jax.core.ShapedArray((), jnp.float32))  # pyright: ignore[reportAttributeAccessIssue]
ad.primitive_jvps[_wire] = _differentiate
batching.primitive_batchers[_wire] = lambda arrays, axes, **params: (_wire.bind(*arrays, **params), None)
mlir.register_lowering(_wire, mlir.lower_fun(_one, multiple_results=False))
