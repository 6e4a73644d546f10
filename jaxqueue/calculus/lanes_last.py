"""Evaluate a vectorised program with the paths on the last axis of every array.

`vmap` moves its axis to the front whenever two arrays of different ranks meet, as a path's clock does its servers. The
transposes that follow keep a CPU from using its vectors, which makes such an operation about eight times slower.
"""

import functools
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
from jax import lax
from jax.extend.core import ClosedJaxpr, JaxprEqn
from jaxtyping import Array

from jaxqueue.calculus import rules
from jaxqueue.calculus.expand import evaluate
from jaxqueue.calculus.jaxprs import name_of

_ELEMENTWISE = frozenset(
    """abs add add_any and convert_element_type div eq exp ge gt integer_pow le log lt max min mul ne neg not or
    select_n sign square stop_gradient sub xor""".split()  # noqa: SIM905
)
_REDUCTIONS = {"reduce_sum": lax.add, "reduce_min": lax.min, "reduce_max": lax.max}
_REDUCTIONS |= {"reduce_or": lax.bitwise_or, "reduce_and": lax.bitwise_and}
# LLVM vectorises a reduction over the paths only if it can unroll it. So a longer one is cut up, to a point.
_CHUNK, _MOST_CHUNKS = 12, 24


def run(closed: ClosedJaxpr, operands: Sequence[Any], wanted: Sequence[Any], lanes: int) -> list[Array]:
    """As `expand.evaluate`. The paths are on whichever axis has the size `lanes`, and a wrong guess is harmless."""
    layout = _Layout(lanes)
    stored = [x if x is None else layout.stored(x) for x in operands]
    return [layout.logical(x, var.aval) for x, var in zip(layout.run(closed, stored, wanted), wanted, strict=True)]


class _Layout:
    def __init__(self, lanes: int) -> None:
        self.lanes = lanes

    def order(self, like: Any) -> tuple[int, ...]:
        """The axes of an array of this shape, as they are stored."""
        shape = getattr(like, "shape", ())
        axes = range(len(shape))
        return tuple(sorted(axes, key=lambda i: shape[i] == self.lanes) if shape.count(self.lanes) == 1 else axes)

    def is_moved(self, like: Any) -> bool:
        return (order := self.order(like)) != tuple(sorted(order))

    def stored(self, x: Array) -> Array:
        return lax.transpose(x, self.order(x)) if self.is_moved(x) else x

    def arranged(self, x: Array, like: Any, order: Sequence[int]) -> Array:
        """A stored array with its axes in some order."""
        moves = [self.order(like).index(axis) for axis in order]
        return x if moves == sorted(moves) else lax.transpose(x, moves)

    def logical(self, x: Array, like: Any) -> Array:
        return self.arranged(x, like, range(len(self.order(like))))

    def run(self, closed: ClosedJaxpr, operands: Sequence[Any], wanted: Sequence[Any]) -> list[Array]:
        return evaluate(closed, operands, wanted, self.bind, list(map(self.stored, closed.consts)))

    def bind(self, eqn: JaxprEqn, operands: list[Array]) -> list[Array]:
        name, likes = name_of(eqn), [atom.aval for atom in eqn.invars]
        is_moved = any(self.is_moved(atom.aval) for atom in (*eqn.invars, *eqn.outvars))
        if name == "jit" and is_moved:
            return self.run(eqn.params["jaxpr"], operands, eqn.params["jaxpr"].jaxpr.outvars)
        if (is_moved or name in _REDUCTIONS) and (result := self._in_place(eqn, operands)) is not None:
            return [result]
        return list(map(self.stored, rules.bind(eqn, list(map(self.logical, operands, likes)))))

    def _in_place(self, eqn: JaxprEqn, operands: list[Array]) -> Array | None:
        """The stored result from the stored operands, if there is a rule for that."""
        name, params = name_of(eqn), eqn.params
        out: Any = eqn.outvars[0].aval
        order, likes = self.order(out), list[Any](atom.aval for atom in eqn.invars)
        shape = [out.shape[axis] for axis in order]

        def alike() -> list[Array]:
            return [self.arranged(x, like, order) if like.shape else x for x, like in zip(operands, likes, strict=True)]

        def permuted(values: Any) -> Any:
            return values and [values[axis] for axis in order]

        if name in _ELEMENTWISE:
            return rules.bind(eqn, alike())[0]
        if name == "transpose":
            return self.arranged(operands[0], likes[0], permuted(params["permutation"]))
        if name == "slice":
            starts, limits, strides = (permuted(params[key]) for key in ("start_indices", "limit_indices", "strides"))
            return lax.slice(alike()[0], starts, limits, strides)
        if name == "pad":
            padded, filler = alike()
            return lax.pad(padded, filler, permuted(params["padding_config"]))
        if name == "concatenate":
            return lax.concatenate(alike(), order.index(params["dimension"]))
        if name == "iota":
            return lax.broadcasted_iota(params["dtype"], shape, order.index(params["dimension"]))
        if name == "broadcast_in_dim":
            places = [order.index(axis) for axis in params["broadcast_dimensions"]]
            rising = sorted(range(len(places)), key=places.__getitem__)
            return lax.broadcast_in_dim(self.arranged(operands[0], likes[0], rising), shape, sorted(places))
        if name in ("squeeze", "reshape") and params.get("dimensions" if name == "reshape" else "") is None:
            before, after = ([size for size in like.shape if size != 1] for like in (likes[0], out))
            return jnp.reshape(operands[0], shape) if before == after else None
        if name in _REDUCTIONS and len(params["axes"]) == 1 and likes[0].shape[params["axes"][0]] != self.lanes:
            return self._reduced(eqn, operands[0], self.order(likes[0]).index(params["axes"][0]))
        return None

    def _reduced(self, eqn: JaxprEqn, x: Array, axis: int) -> Array:
        size = x.shape[axis]
        chunk = _CHUNK if _CHUNK + 4 < size <= _CHUNK * _MOST_CHUNKS and x.shape[-1] == self.lanes else size or 1
        parts = [
            lax.slice_in_dim(x, first, min(first + chunk, size), axis=axis) for first in range(0, size or 1, chunk)
        ]
        one = eqn.replace(params={**eqn.params, "axes": (axis,)})
        return functools.reduce(_REDUCTIONS[name_of(eqn)], [rules.bind(one, [part])[0] for part in parts])
