"""The kernel at many settings of θ at once. They share the vector axis, and the work of making random numbers."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, PyTree

from jaxqueue import backend
from jaxqueue.engine import devices, kernel, moments, threads
from jaxqueue.engine.kernel import Blocking
from jaxqueue.engine.moments import Tally

MOST_BLOCKS = 128  # of one setting. Past that, its fixed cost is no matter.
_CALL = 2**27  # numbers worked on in one call
_MOST_A_CALL = 64  # settings


def run(
    one: PyTree,
    many: PyTree,
    blocking: Blocking,
    paths: int,
    cost: int,
    advance: Callable[[int], None] = lambda _: None,
) -> tuple[list[Tally], PyTree]:
    """Each fold's tally and the pilot statistics, with the settings on a first axis.

    `one` is an estimator, a problem and a stream. `many` is the same, where some arrays have that further axis.
    """
    (single, tree), leaves = jax.tree.flatten(one), jax.tree.leaves(many)
    statics = tuple(None if eqx.is_array(leaf) else leaf for leaf in single)
    pairs = [
        (np.asarray(b, jax.dtypes.canonicalize_dtype(b.dtype)), a.ndim)
        for a, b in zip(single, leaves, strict=True)
        if eqx.is_array(a)
    ]
    arrays, varies = [x for x, _ in pairs], tuple(x.ndim > rank for x, rank in pairs)
    count = len(arrays[varies.index(True)])
    blocking = blocking._replace(blocks=1 << (-(-paths // blocking.lanes) - 1).bit_length())
    width = backend.settings(blocking.lanes, cost)
    size = width * int(np.clip(_CALL // (cost * paths * width), 1, max(_MOST_A_CALL // width, 1)))
    types = tuple(
        jax.ShapeDtypeStruct((size, *x.shape[1:]) if own else x.shape, x.dtype)
        for x, own in zip(arrays, varies, strict=True)
    )
    x64, device = jax.dtypes.canonicalize_dtype(float) == np.float64, devices.local()[0]
    compiled = _compile(tree, statics, types, varies, blocking, width, device, (x64, backend.cpu_tricks()))

    def call(first: int) -> tuple[list[Tally], PyTree]:
        rows = np.minimum(np.arange(first, first + size), count - 1)
        with jax.enable_x64(x64):
            given = [x[rows] if own else x for x, own in zip(arrays, varies, strict=True)]
            result, statistics = jax.device_get(compiled(given, np.uint32(paths)))
        by_block = jax.tree.map(lambda x: np.moveaxis(x, 0, 2), result)
        return moments.by_fold(by_block, paths, blocking.lanes), statistics

    def parts() -> Iterator[tuple[list[Tally], PyTree]]:
        for done, part in enumerate(threads.in_order(call, range(0, count, size)), start=1):
            advance(min(done * size, count))
            yield part

    return jax.tree.map(lambda *xs: np.concatenate(xs)[:count] if np.ndim(xs[0]) else xs[0], *parts())


def program(tree: Any, statics: tuple, varies: tuple[bool, ...], blocking: Blocking, width: int) -> Callable[..., Any]:
    """From the arrays and a number of paths to each setting's moments, `width` settings at a time."""
    single = kernel.program(tree, statics, blocking, (None,))

    def call(arrays: list[Array], paths: Array) -> Any:
        def at(own: list[Array]) -> Any:
            supply = iter(own)
            return single(
                [next(supply) if x else shared for shared, x in zip(arrays, varies, strict=True)], np.uint32(0), paths
            )

        return jax.lax.map(at, [x for x, own in zip(arrays, varies, strict=True) if own], batch_size=width)

    return call


@functools.lru_cache(maxsize=32)
def _compile(
    tree: Any, statics: tuple, types: tuple, varies: tuple, blocking: Blocking, width: int, device: Any, context: tuple
) -> Callable:
    jitted = jax.jit(program(tree, statics, varies, blocking, width), compiler_options=backend.compiler_options())
    return jitted.lower(list(types), jax.ShapeDtypeStruct((), np.uint32)).compile()
