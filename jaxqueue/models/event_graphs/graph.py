"""Longest paths through a graph of events that repeats at every step: the sparse form of a (max,+) recursion.

An arc with `m` tokens makes its target's `k`-th start wait for its source's `(k - m)`-th finish. The cost of a step
follows the number of arcs, where a matrix would cost the square of the number of states.
"""

import functools
import graphlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxqueue.calculus.marks import continuous

Time: TypeAlias = Float[Array, ""]
# For each event, its latest finishes, newest first, as far back as any arc looks.
History: TypeAlias = tuple[tuple[Time, ...] | Float[Array, " tokens"], ...]

_FEW = 8  # up to this many times are kept apart, which runs faster than an array but is more to compile

ORIGIN = "time 0"


@continuous
def later(a: Time, b: Time) -> Time:
    """max(a, b). A tie follows `a` whole, where `jnp.maximum` would follow half of each."""
    return jnp.where(b > a, b, a)


class Arc(NamedTuple):
    source: int
    target: int
    tokens: int


class Firing(NamedTuple):
    """One step's times, for each event."""

    starts: list[Time]
    finishes: list[Time]


@dataclass(frozen=True)
class Graph:
    """Events in an order that every arc without tokens follows."""

    names: tuple[str, ...]
    arcs: tuple[Arc, ...]

    @staticmethod
    def of(names: Sequence[str], arcs: Sequence[tuple[str, str, int]]) -> "Graph":
        """Events that wait for nothing are hung on an event that stays at time 0."""
        targets = {target for _, target, _ in arcs}
        if sources := [name for name in names if name not in targets]:
            names, arcs = [ORIGIN, *names], [(ORIGIN, ORIGIN, 1), *((ORIGIN, name, 0) for name in sources), *arcs]
        before: dict[str, list[str]] = {name: [] for name in names}
        for source, target, tokens in arcs:
            before[target] += [source] * (tokens == 0)
        try:
            order = tuple(graphlib.TopologicalSorter(before).static_order())
        except graphlib.CycleError as error:
            circuit = " → ".join(error.args[1])
            raise ValueError(f"Deadlock: the circuit {circuit} has no token, so none of it can start.") from None
        place = {name: i for i, name in enumerate(order)}
        return Graph(order, tuple(Arc(place[source], place[target], tokens) for source, target, tokens in arcs))

    @functools.cached_property
    def places(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self.names)}

    @functools.cached_property
    def incoming(self) -> list[list[Arc]]:
        result: list[list[Arc]] = [[] for _ in self.names]
        for arc in self.arcs:
            result[arc.target].append(arc)
        return result

    @functools.cached_property
    def depths(self) -> list[int]:
        result = [0] * len(self.names)
        for arc in self.arcs:
            result[arc.source] = max(result[arc.source], arc.tokens)
        return result

    @functools.cached_property
    def fewest_tokens(self) -> Float[np.ndarray, "source target"]:
        """The fewest tokens on a path of one arc or more, and infinity where there is none."""
        result = np.full((len(self.names),) * 2, np.inf)
        for source, target, tokens in self.arcs:
            result[source, target] = min(result[source, target], tokens)
        for via in range(len(result)):
            result = np.minimum(result, result[:, via, None] + result[via])
        return result

    def reversed(self) -> "Graph":
        """The same graph, backwards. Event `i` becomes event `-1 - i`."""
        last = len(self.names) - 1
        return Graph(self.names[::-1], tuple(Arc(last - a.target, last - a.source, a.tokens) for a in self.arcs))

    def history(self, time: float) -> History:
        return tuple((jnp.full((), time),) * depth if depth <= _FEW else jnp.full(depth, time) for depth in self.depths)

    def fire(self, history: History, durations: Sequence[Time | None], floors: dict[int, Time] | None = None) -> Firing:
        """Each event starts when all its arcs allow, and not before its floor."""
        firing = Firing([], [])
        for event, duration in enumerate(durations):
            allowed = [allows(arc, history, firing) for arc in self.incoming[event]]
            allowed += [floors[event]] if floors and event in floors else []
            start = functools.reduce(later, allowed) if allowed else jnp.full((), -jnp.inf)
            firing.starts.append(start)
            firing.finishes.append(start if duration is None else start + duration)
        return firing


def picked(times: Sequence[Time] | Float[Array, " events"], events: Sequence[int]) -> Float[Array, " picked"]:
    """Some events' times as an array. A large graph's are in one already."""
    return jnp.stack([times[event] for event in events]) if isinstance(times, Sequence) else times[np.array(events)]


def allows(arc: Arc, history: History, firing: Firing) -> Time:
    """When an arc lets its target start."""
    return history[arc.source][arc.tokens - 1] if arc.tokens else firing.finishes[arc.source]


def remember(history: History, firing: Firing, origin: Time) -> History:
    """Add a step's finishes, and count all times from a new origin, so that they stay small."""

    def pushed(past: tuple[Time, ...] | Array, finish: Time) -> tuple[Time, ...] | Array:
        if isinstance(past, tuple):
            return tuple(time - origin for time in (finish, *past)[:-1])
        return jnp.concatenate([finish[None], past])[:-1] - origin

    return tuple(map(pushed, history, firing.finishes))
