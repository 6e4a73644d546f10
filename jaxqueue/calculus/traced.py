"""A user's function, traced now, as a value that compares by what it computes.

`jit` keys its cache on a function's identity. That recompiles for every fresh `lambda`, and, worse, serves
stale code when a function reads a variable that has since changed. Tracing on every call cures both.
"""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
from jax.extend.core import ClosedJaxpr, Jaxpr, jaxpr_as_fun
from jaxtyping import Array, PyTree

from jaxqueue.calculus.jaxprs import fingerprint
from jaxqueue.module import Module


class _Program:
    def __init__(self, jaxpr: Jaxpr, source: Callable[..., Array]) -> None:
        self.jaxpr, self.source = jaxpr, source
        self.key = fingerprint(jaxpr)
        self.hash = hash(self.key)

    def __hash__(self) -> int:
        return self.hash

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Program) and self.key == other.key


class Traced(Module):
    """A function from pytrees to one array. The arrays that it closed over are leaves."""

    program: _Program = eqx.field(static=True)
    constants: list[Array]

    def __init__(self, function: Callable[..., Array], *examples: PyTree) -> None:
        # The fresh lambda gets past JAX's own cache of traces.
        closed = jax.make_jaxpr(lambda *args: function(*args))(*examples)
        # After JAX 0.10 a jaxpr holds its constants' values, until its `constvars` are replaced.
        self.program = _Program(closed.jaxpr.replace(constvars=closed.jaxpr.constvars), function)
        self.constants = list(closed.consts)

    @property
    def jaxpr(self) -> ClosedJaxpr:
        return ClosedJaxpr(self.program.jaxpr, self.constants)

    @property
    def shape(self) -> tuple[int, ...]:
        aval: Any = self.program.jaxpr.outvars[0].aval
        return aval.shape

    def afresh(self, *args: PyTree) -> Array:
        """Call the function itself. Its jaxpr does not fit arrays that vary between the devices of a `shard_map`."""
        return self.program.source(*args)

    def __call__(self, *args: PyTree) -> Array:
        return jaxpr_as_fun(self.jaxpr)(*jax.tree.leaves(args))[0]
