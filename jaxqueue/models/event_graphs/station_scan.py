"""A long line's graph as a loop over its stations, so that the compiled program does not grow with their number.

`Graph.fire` writes out every event, which is fastest while the program is short. Here a *cell* is an event that takes
time and the instant events that follow it. Arcs that join cells at the same distance form a diagonal of the (max,+)
matrix, and one operation serves a whole diagonal. Arrays have the cells first and the paths last.
"""

import functools
import itertools
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxqueue.models.event_graphs.graph import Firing, Graph, History, later

Times: TypeAlias = Float[Array, "cells paths"]
# For each place in a cell, the latest finishes, newest first.
Past: TypeAlias = tuple[Float[Array, "tokens cells paths"], ...]

_WASTE = 4  # how many times the unrolled graph's work the padding may bring


class Diagonal(NamedTuple):
    """Arcs from one place in a cell to another place, `offset` cells back."""

    source: int
    target: int
    offset: int
    tokens: int


class Round(NamedTuple):
    """One step's times, for each place in a cell."""

    starts: list[Times]
    finishes: list[Times]


@dataclass(frozen=True)
class Rolled:
    events: tuple[tuple[int, int], ...]  # each event's place in its cell, and its cell
    kept: tuple[tuple[int, int], ...]  # where its finishes are remembered
    diagonals: tuple[tuple[Diagonal, tuple[int, ...]], ...]  # each with the cells that its arcs end in
    depths: tuple[int, ...]

    @staticmethod
    def of(graph: Graph, timed: Sequence[int]) -> "Rolled | None":
        """None unless the arcs without tokens form one chain, and the others few diagonals."""
        count = len(graph.names)
        links = {(arc.source, arc.target) for arc in graph.arcs if not arc.tokens}
        if links != set(itertools.pairwise(range(count))) or list(timed) != sorted({0, *timed}):
            return None
        cells = np.searchsorted(timed, range(count), side="right") - 1
        events = tuple((event - timed[cell], int(cell)) for event, cell in enumerate(cells))
        diagonals, depths = defaultdict(list), [0] * (1 + max(place for place, _ in events))
        # A short cell is padded with events that wait for nothing else, so its last finish is in the last place too.
        kept = [
            (len(depths) - 1 if e + 1 in (*timed, count) else place, cell) for e, (place, cell) in enumerate(events)
        ]
        for arc in filter(lambda arc: arc.tokens, graph.arcs):
            (source, before), (target, cell) = kept[arc.source], events[arc.target]
            diagonals[Diagonal(source, target, cell - before, arc.tokens)].append(cell)
            depths[source] = max(depths[source], arc.tokens)
        if (len(diagonals) + sum(depths) + len(depths)) * len(timed) > _WASTE * (len(graph.arcs) + sum(graph.depths)):
            return None
        return Rolled(events, tuple(kept), tuple((key, tuple(ends)) for key, ends in diagonals.items()), tuple(depths))

    @property
    def cells(self) -> int:
        return 1 + self.events[-1][1]

    def past(self, paths: int) -> Past:
        return tuple(jnp.zeros((depth, self.cells, paths)) for depth in self.depths)

    def fire(self, past: Past, durations: Times) -> Round:
        """The arcs with tokens give each event a floor. What is left is Lindley's recursion along the chain."""

        def cell(time: Array, given: tuple[Array, list[Array]]) -> tuple[Array, Round]:
            (duration, floors), times = given, Round([], [])
            for floor in floors:
                times.starts.append(later(time, floor))
                time = times.starts[-1] if times.finishes else times.starts[-1] + duration
                times.finishes.append(time)
            return time, times

        never = jnp.full_like(durations, -jnp.inf)
        allowed: list[list[Times]] = [[] for _ in self.depths]
        for (source, target, offset, tokens), ends in self.diagonals:
            moved = jax.lax.pad(past[source][tokens - 1], -jnp.inf, [(offset, -offset, 0), (0, 0, 0)])
            if len(set(ends)) < self.cells - abs(offset):
                moved = jnp.where(np.isin(range(self.cells), ends)[:, None], moved, never)
            allowed[target].append(moved)
        floors = [functools.reduce(later, times) if times else never for times in allowed]
        return jax.lax.scan(cell, never[0], (durations, floors))[1]

    def remember(self, past: Past, times: Round, origin: Float[Array, " paths"]) -> Past:
        pairs = zip(past, times.finishes, strict=True)
        return tuple(jnp.concatenate([finish[None], before])[:-1] - origin for before, finish in pairs)

    def unrolled(self, past: Past, times: Round) -> tuple[History, Firing]:
        """The same times by event, as `Graph` holds them. Only those that are read cost anything."""
        history = tuple(past[place][:, cell] for place, cell in self.kept)
        return history, Firing(*([rows[place][cell] for place, cell in self.events] for rows in times))
