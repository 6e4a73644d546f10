"""Any large graph as a loop over its arcs, so that the compiled program does not grow with their number.

One table has a row for each event's finish in this step, and then the earlier finishes that arcs with tokens read.
The loop takes the arcs in the order of their targets, and its reverse hands each start's derivative to the arc that
set it. JAX's own reverse would add a whole table at every arc.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxqueue.models.event_graphs.graph import Firing, Graph
from jaxqueue.models.event_graphs.station_scan import Past, Round, Times

_row = functools.partial(jax.lax.dynamic_index_in_dim, keepdims=False, allow_negative_indices=False)
_with_row = functools.partial(jax.lax.dynamic_update_index_in_dim, axis=0, allow_negative_indices=False)


@dataclass(frozen=True)
class ArcScan:
    """It has the members of `station_scan.Rolled`, with one place in a cell and a cell for each event."""

    graph: Graph
    timed: tuple[int, ...]  # the event that takes each row of the durations

    @functools.cached_property
    def events(self) -> Sequence[tuple[int, int]]:
        return [(0, event) for event in range(len(self.graph.names))]

    def past(self, paths: int) -> Past:
        return (jnp.zeros((sum(self.graph.depths), paths)),)

    def fire(self, past: Past, durations: Times) -> Round:
        starts, finishes = cast(tuple[Times, Times], _fired(self, past[0], durations))
        return Round([starts], [finishes])

    def remember(self, past: Past, times: Round, origin: Float[Array, " paths"]) -> Past:
        count, depths = len(self.graph.names), self.graph.depths
        rows = [count + self._firsts[e] + lag - 1 if lag else e for e in range(count) for lag in range(depths[e])]
        table = jnp.concatenate([times.finishes[0], past[0]])
        return (cast(Times, _taken(tuple(rows), count + len(rows), table)) - origin,)

    def unrolled(self, past: Past, times: Round) -> tuple[Any, Firing]:
        return _History(past[0], self._firsts), Firing(times.starts[0], times.finishes[0])  # pyright: ignore[reportArgumentType]

    @functools.cached_property
    def _firsts(self) -> Int[np.ndarray, " events+1"]:
        """Where each event's earlier finishes begin."""
        return np.cumsum([0, *self.graph.depths])

    @functools.cached_property
    def _arcs(self) -> tuple[Any, ...]:
        """For each arc: the row that it reads, its target, and of that the duration and whether it is first or last."""
        count, durations = len(self.graph.names), {event: row for row, event in enumerate(self.timed)}
        table = [
            (
                count + self._firsts[arc.source] + arc.tokens - 1 if arc.tokens else arc.source,
                target,
                durations.get(target, -1),
                place == 0,
                place == len(arcs) - 1,
            )
            for target, arcs in enumerate(self.graph.incoming)
            for place, arc in enumerate(arcs)
        ]
        return tuple(np.array(table, np.int32).T)


@dataclass(frozen=True)
class _History:
    """Each event's earlier finishes, cut from the table only when they are read."""

    rows: Array
    firsts: np.ndarray

    def __getitem__(self, event: int) -> Array:
        return self.rows[self.firsts[event] : self.firsts[event + 1]]


@functools.partial(jax.custom_vjp, nondiff_argnums=(0,))
def _fired(scan: ArcScan, past: Times, durations: Times) -> tuple[Times, Times]:
    return _forwards(scan, past, durations)[0]


def _forwards(scan: ArcScan, past: Times, durations: Times) -> tuple[tuple[Times, Times], Bool[Array, "arcs paths"]]:
    def take(carry: tuple[Array, ...], arc: tuple[Array, ...]) -> tuple[tuple[Array, ...], Array]:
        (table, starts, start), (source, target, duration, is_first, _) = carry, arc
        allowed = _row(table, source)
        wins = (is_first > 0) | (allowed > start)  # A tie stays with the earlier arc, as in `later`.
        start = jnp.where(wins, allowed, start)
        finish = start + jnp.where(duration < 0, 0.0, _row(durations, jnp.maximum(duration, 0)))
        return (_with_row(table, finish, target), _with_row(starts, start, target), start), wins

    blank = jnp.zeros((len(scan.graph.names), past.shape[1]))
    (table, starts, _), wins = jax.lax.scan(take, (jnp.concatenate([blank, past]), blank, blank[0]), scan._arcs)
    return (starts, table[: len(blank)]), wins


def _backwards(scan: ArcScan, wins: Bool[Array, "arcs paths"], owed: tuple[Times, Times]) -> tuple[Times, Times]:
    """Each round reads the rows for the next. XLA would copy a table that it read before writing to it."""
    sources, targets, _, _, lasts = scan._arcs

    def give(carry: tuple[Array, ...], given: tuple[Any, ...]) -> tuple[tuple[Array, ...], None]:
        (table, share, so_far), (won, source, next_source, next_target, is_new) = carry, given
        table = _with_row(table, so_far + jnp.where(won, share, 0.0), source)
        whole = _row(table, next_target) + _row(owed[0], next_target)
        return (table, jnp.where(is_new > 0, whole, jnp.where(won, 0.0, share)), _row(table, next_source)), None

    table = jnp.concatenate([owed[1], *scan.past(wins.shape[1])])
    start = table, table[targets[-1]] + owed[0][targets[-1]], table[sources[-1]]
    arcs: tuple[Any, ...] = wins, sources, *(np.roll(x, 1) for x in (sources, targets, lasts))
    table = jax.lax.scan(give, start, arcs, reverse=True)[0][0]
    return table[len(owed[1]) :], _taken(scan.timed, len(table), table)


_fired.defvjp(_forwards, _backwards)


@functools.partial(jax.custom_vjp, nondiff_argnums=(0, 1))
def _taken(rows: tuple[int, ...], size: int, table: Times) -> Times:
    """Some rows, none of them twice, so that the reverse is a gather too. A CPU is slow to scatter."""
    return table.at[np.array(rows, np.int32)].get(mode="promise_in_bounds")


def _put_back(rows: tuple[int, ...], size: int, _: None, owed: Times) -> tuple[Times]:
    places = np.full(size, len(rows), np.int32)
    places[list(rows)] = range(len(rows))
    return (jnp.pad(owed, ((0, 1), (0, 0))).at[places].get(mode="promise_in_bounds"),)


_taken.defvjp(lambda rows, size, table: (_taken(rows, size, table), None), _put_back)
