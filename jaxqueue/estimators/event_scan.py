"""Run a block of paths of an event model until all are over, and sum what they read, in all and by period.

The steps go in short stretches. Each is one compiled loop, after which what belongs to a period is added to that
period's row. So a step costs the same however many periods there are, and no path is stored.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxqueue import backend
from jaxqueue.calculus.series import Series
from jaxqueue.estimators.problem import Problem, Stream, Window
from jaxqueue.estimators.series_step import Surrogate, stepper

STRETCH = 32  # steps
_WIDE = 96  # numbers in the state, from which fewer paths at a time keep it in the cache


class Pilot(NamedTuple):
    """A request for each reading's mean in each period, for a whole period's exposure."""

    is_wanted: Bool[Array, ""]
    terms: int  # of each reading's series


class _Booked(NamedTuple):
    """A surrogate that also emits its model's ledger."""

    inner: Any

    def start(self, problem: Problem, stream: Stream) -> PyTree:
        return self.inner.start(problem, stream)

    def advance(self, problem: Problem, stream: Stream, carry: Any, index: Array) -> tuple[Any, tuple[Any, ...]]:
        carry, readings = self.inner.advance(problem, stream, carry, index)
        ledger = self.inner.state_in(carry).ledger
        return carry, (readings, ledger.period, jax.lax.stop_gradient(ledger.exposure), ledger.is_over)


def sum_windows(
    surrogate: Surrogate, problem: Problem, stream: Stream, pilot: Pilot | None = None
) -> tuple[list[list[Series]], list[list[Float[Array, "terms periods ..."] | None]]]:
    """For each output and each of its windows, the unweighted sum, and for each reading what the pilot asked."""
    state = jax.eval_shape(lambda: problem.still().model.init())
    wide = sum(leaf.size for leaf in jax.tree.leaves(state)) > _WIDE
    tiles = stream.path.reshape(-1, backend.tile(len(stream.path), wide))
    sums, learned = jax.lax.map(lambda path: _tile(surrogate, problem, stream.on(path), pilot, wide), tiles)
    sums = jax.tree.map(lambda x: jnp.moveaxis(x, 0, -2).reshape(*x.shape[1:-1], -1), sums)
    means = []
    for exposure, *terms in jax.tree.map(lambda x: x.sum(0), learned):
        shares = jnp.where(exposure > 0, 1 / exposure, 0.0)
        means.append([None if x is None else jnp.einsum("pt...,p->tp...", x, shares) for x in terms])
    return sums, means


def _tile(surrogate: Surrogate, problem: Problem, stream: Stream, pilot: Pilot | None, wide: bool) -> tuple[Any, Any]:
    carry, step, (emitted, *_) = stepper(_Booked(surrogate), problem, stream)
    lanes, periods = len(stream.path), problem.periods
    windows = [window for output in problem.outputs for window in output]
    summed = [window for window in windows if not window.each]
    binned = sorted({window.reading for window in windows if window.each})
    # A reading's baseline is its mean over the steps of its first window, which leaves out a warm-up.
    measured = {window.reading: window for window in reversed(windows) if window.reading < len(problem.readings)}
    measured = dict(sorted(measured.items())) if pilot else {}

    def early_terms(reading: Series) -> list[Array | None]:
        return [reading.value[None], *reading.higher][: pilot.terms if pilot else 0]

    def one_step(state: PyTree, index: Array) -> tuple[PyTree, PyTree]:
        carry, (readings, period, exposure, is_over) = step(state[0], index)
        sums = [add_within(w, index, total, readings[w.reading]) for w, total in zip(summed, state[1], strict=True)]
        kept = [readings[i] for i in binned], [[exposure.value, *early_terms(readings[i])] for i in measured]
        return (carry, sums, is_over), (period, *kept) if binned or measured else None

    def learn(learned: PyTree, period: Array, steps: Array, kept: PyTree) -> PyTree:
        def add(window: Window, table: Array, x: Array) -> Array:
            rows = jnp.where(_inside(window, steps)[:, None], period, periods)
            return table.at[rows].add(jnp.moveaxis(x, -1, 1), mode="drop")

        parts = zip(measured.values(), learned, kept, strict=True)
        return [jax.tree.map(functools.partial(add, window), tables, xs) for window, tables, xs in parts]

    def stretch(state: PyTree) -> PyTree:
        first, carry, totals, excess, tables, learned, is_over = state
        steps, start = first + jnp.arange(STRETCH, dtype=jnp.int32), (carry, _zeros(totals), is_over)
        # Two steps at a time save a copy of a large state, which is worth the longer compiling.
        (carry, sums, is_over), kept = backend.as_one_function(
            lambda: jax.lax.scan(one_step, start, steps, unroll=1 + wide)
        )
        # Kahan's sum, since a long day adds many small numbers to a large one.
        owed = jax.tree.map(jnp.subtract, sums, excess)
        new = jax.tree.map(jnp.add, totals, owed)
        excess = jax.tree.map(lambda new, old, owed: (new - old) - owed, new, totals, owed)
        if binned:
            tables = jax.tree.map(functools.partial(_scattered, kept[0]), tables, kept[1])
        if pilot:
            learned = jax.lax.cond(pilot.is_wanted, learn, lambda same, *_: same, learned, kept[0], steps, kept[2])
        return first + STRETCH, carry, new, excess, tables, learned, is_over

    def goes_on(state: PyTree) -> Bool[Array, ""]:
        return jnp.less(state[0], problem.length) if problem.is_steady else ~jnp.all(state[-1])

    def by_period(x: Any) -> Array:
        return jnp.zeros((periods, *x.shape[:-1]), x.dtype)

    totals = _zeros([emitted[window.reading] for window in summed])
    tables = jax.tree.map(lambda x: jnp.zeros((periods * lanes, math.prod(x.shape[:-1]))), [emitted[i] for i in binned])
    shapes = [jax.eval_shape(early_terms, emitted[i]) for i in measured]
    learned = [[jnp.zeros(periods), *jax.tree.map(by_period, terms)] for terms in shapes]
    start = jnp.zeros((), jnp.int32), carry, totals, totals, tables, learned, jnp.zeros(lanes, bool)
    if problem.is_steady and isinstance(problem.length, int):
        end = jax.lax.fori_loop(0, -(-problem.length // STRETCH), lambda _, state: stretch(state), start)
    else:
        end = jax.lax.while_loop(goes_on, stretch, start)
    _, _, totals, _, tables, learned, _ = end
    remaining, by_reading = iter(totals), dict(zip(binned, tables, strict=True))

    def total(window: Window) -> Series:
        return _unfolded(by_reading[window.reading], emitted[window.reading]) if window.each else next(remaining)

    return [list(map(total, output)) for output in problem.outputs], learned


def _inside(window: Window, index: Int[Array, "..."]) -> Bool[Array, "..."]:
    return (index >= window.first) & (index < window.stop)


def add_within(window: Window, index: Int[Array, ""], total: Series, more: Series) -> Series:
    return jax.tree.map(lambda a, b: a + jnp.where(_inside(window, index), b, 0), total, more)


def _zeros(tree: PyTree) -> PyTree:
    return jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), tree)


def _scattered(
    period: Int[Array, "steps paths"], table: Float[Array, "periods*paths columns"], x: Float[Array, "steps ... paths"]
) -> Float[Array, "periods*paths columns"]:
    lanes = period.shape[1]
    rows = (period * lanes + jnp.arange(lanes, dtype=period.dtype)).ravel()
    return table.at[rows].add(jnp.moveaxis(x, -1, 1).reshape(len(rows), -1), mode="promise_in_bounds")


def _unfolded(tables: Series, like: Any) -> Series:
    """From a row for each period and path to a series whose first axis is the periods."""

    def unfolded(table: Array, shape: Sequence[int]) -> Array:
        return jnp.moveaxis(table.reshape(-1, shape[-1], *shape[:-1]), 1, -1)

    pairs = zip(tables.higher, like.higher, strict=True)
    higher = tuple(None if table is None else unfolded(table, term.shape).swapaxes(0, 1) for table, term in pairs)
    return Series(unfolded(tables.value, like.value.shape), higher)
