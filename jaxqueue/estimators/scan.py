"""Run a recursion along a block of paths, in series arithmetic, and sum what it reads.

Most estimators are a *surrogate*: an ordinary JAX step, with `stop_gradient` in the right places, whose plain
derivatives are unbiased. This file differentiates any such step. It stores no path.
"""

import abc
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PyTree

from jaxqueue import backend
from jaxqueue.calculus import monomials, series
from jaxqueue.calculus.series import Series
from jaxqueue.estimators import event_scan
from jaxqueue.estimators.estimator import Estimates, Estimator
from jaxqueue.estimators.problem import Problem, Stream, Window
from jaxqueue.estimators.series_step import stepper

# Sums restart after this many steps, so that float32 never adds a small number to a huge one.
_STRETCH = 1024


class Recursion(Estimator):
    """An estimator given by a surrogate step for one path."""

    @abc.abstractmethod
    def start(self, problem: Problem, stream: Stream) -> PyTree[Array]:
        """The carry before the first step."""

    @abc.abstractmethod
    def advance(
        self, problem: Problem, stream: Stream, carry: Any, index: Int[Array, ""]
    ) -> tuple[Any, tuple[Float[Array, "..."], ...]]:
        """The next carry, and a surrogate for each of the problem's readings."""

    def state_in(self, carry: Any) -> Any:
        """The model's own state."""
        return carry[0]

    def estimate(self, problem: Problem, stream: Stream) -> Estimates:
        return Estimates([partials(problem, total) for total in sum_outputs(self, problem, stream)])


def _zeros(tree: PyTree, *lead: int) -> PyTree:
    return jax.tree.map(lambda x: jnp.zeros((*lead, *x.shape), x.dtype), tree)


def sum_windows(recursion: Recursion, problem: Problem, stream: Stream) -> list[list[Series]]:
    """For each output and each of its windows, the unweighted sum. For `each`, the steps come first."""
    if problem.has_events:
        return event_scan.sum_windows(recursion, problem, stream)[0]
    return by_tile(functools.partial(_sum_windows, recursion, problem), stream)


def by_tile(function: Callable[[Stream], PyTree], stream: Stream, *, wide: bool = False) -> PyTree:
    """Run a scan on a block of paths, a tile at a time. Its results have the paths on their last axis."""
    tiles = stream.path.reshape(-1, backend.tile(len(stream.path), wide))
    results = backend.as_one_function(lambda: jax.lax.map(lambda path: function(stream.on(path)), tiles))
    return jax.tree.map(lambda x: jnp.moveaxis(x, 0, -2).reshape(*x.shape[1:-1], -1), results)


def _sum_windows(recursion: Recursion, problem: Problem, stream: Stream) -> list[list[Series]]:
    carry, step, emitted = stepper(recursion, problem, stream)
    windows = [window for output in problem.outputs for window in output]
    summed = [window for window in windows if not window.each]
    stored = sorted({window.reading for window in windows if window.each})
    cuts = jnp.array([problem.length, *(cut for w in summed for cut in (w.first, w.stop))], jnp.int32)

    def one_step(index: Array, state: PyTree) -> PyTree:
        carry, sums, tables = state
        carry, readings = step(carry, index)
        sums = {i: jax.tree.map(jnp.add, total, readings[i]) for i, total in sums.items()}
        put = functools.partial(jax.lax.dynamic_update_index_in_dim, index=index, axis=0)
        return carry, sums, {i: jax.tree.map(put, table, readings[i]) for i, table in tables.items()}

    def stretch(state: PyTree) -> PyTree:
        """Steps that all lie inside each window or all outside it, so that the inner loop needs no mask."""
        first, carry, totals, tables = state
        stop = first + jnp.min(jnp.where(cuts > first, cuts - first, _STRETCH), initial=_STRETCH)
        sums = {window.reading: _zeros(emitted[window.reading]) for window in summed}
        carry, sums, tables = jax.lax.fori_loop(first, stop, one_step, (carry, sums, tables))

        def add(window: Window, total: Series) -> Series:
            inside = (window.first <= first) & (first < window.stop)
            return jax.tree.map(lambda a, b: a + jnp.where(inside, b, 0), total, sums[window.reading])

        return stop, carry, list(map(add, summed, totals)), tables

    def fixed_stretch(state: PyTree, steps: Array) -> tuple[PyTree, None]:
        """The same with masks, and as many steps each time, so that the program knows all its loops' lengths."""

        def masked_step(state: PyTree, index: Array) -> tuple[PyTree, None]:
            carry, sums, tables = state
            zeros = {window.reading: _zeros(emitted[window.reading]) for window in summed}
            carry, readings, tables = one_step(index, (carry, zeros, tables))
            return (
                carry,
                [event_scan.add_within(w, index, x, readings[w.reading]) for w, x in zip(summed, sums, strict=True)],
                tables,
            ), None

        (carry, sums, tables), _ = jax.lax.scan(masked_step, (state[0], _zeros(state[1]), state[2]), steps)
        return (carry, jax.tree.map(jnp.add, state[1], sums), tables), None

    totals, length = [_zeros(emitted[window.reading]) for window in summed], problem.model.length or 0
    if isinstance(problem.length, int):
        stretches = -(-problem.length // _STRETCH)
        size = -(-problem.length // stretches)
        tables = {i: _zeros(emitted[i], stretches * size) for i in stored}
        (_, totals, tables), _ = jax.lax.scan(
            lambda state, first: fixed_stretch(state, first + jnp.arange(size, dtype=jnp.int32)),
            (carry, totals, tables),
            size * jnp.arange(stretches, dtype=jnp.int32),
        )
    else:
        start = jnp.zeros((), jnp.int32), carry, totals, {i: _zeros(emitted[i], length) for i in stored}
        _, _, totals, tables = jax.lax.while_loop(lambda state: state[0] < problem.length, stretch, start)

    def by_step(table: Series) -> Series:
        table = jax.tree.map(lambda x: x[:length], table)
        return Series(table.value, series.each(lambda term: jnp.swapaxes(term, 0, 1), table.higher))

    remaining = iter(totals)
    return [[by_step(tables[w.reading]) if w.each else next(remaining) for w in out] for out in problem.outputs]


def combine(problem: Problem, output: tuple[Window, ...], sums: list[Series]) -> Series:
    """Weigh and add one output's windows."""
    shape = problem.shape(output)

    def weighed(window: Window, total: Series) -> series.Terms:
        def place(term: Array) -> Array:
            if window.each:  # keep the step axis first when other windows have more axes
                term = jnp.expand_dims(term, tuple(range(2, 4 + len(shape) - term.ndim)))
            term = jnp.expand_dims(term, tuple(range(1, 3 + len(shape) - term.ndim)))
            return jnp.broadcast_to(window.weight * term, (len(term), *shape, term.shape[-1]))

        return series.each(place, (total.value[None], *total.higher))

    value, *higher = functools.reduce(series.add, map(weighed, output, sums))
    assert value is not None
    return Series(value[0], tuple(higher))


def sum_outputs(recursion: Recursion, problem: Problem, stream: Stream) -> list[Series]:
    sums = sum_windows(recursion, problem, stream)
    return [combine(problem, output, part) for output, part in zip(problem.outputs, sums, strict=True)]


def partials(problem: Problem, total: Series) -> list[Float[Array, "distinct ... paths"]]:
    """The distinct partial derivatives of each order, from a series."""
    result = [total.value[None]]
    for k, term in enumerate(total.higher, start=1):
        blank = (len(monomials.distinct(problem.parameters, k)), *total.shape)
        result.append(jnp.zeros(blank) if term is None else monomials.partials(term, problem.parameters, k))
    return result
