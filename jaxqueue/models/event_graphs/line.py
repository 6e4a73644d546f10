"""Production lines: stations in series, limited by buffers or by kanban cards."""

import functools
from collections.abc import Mapping, Sequence
from typing import ClassVar, Literal, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxqueue import checks
from jaxqueue.distributions import Distribution
from jaxqueue.models.clock import Clock
from jaxqueue.models.event_graphs import graph
from jaxqueue.models.event_graphs.graph import Firing, Time
from jaxqueue.models.event_graphs.network import ARRIVAL, Network, State, counts, feed
from jaxqueue.models.walk import reflect


class LineRecord(NamedTuple):
    """What happened to a job.

    Attributes:
        departure: When it left the network. The last job's is the makespan.
        sojourn: The time from its arrival, or from its first service if jobs are always available.
        station_wait: At each station, the time from its arrival there to the start of its service.
        station_departure: When it left each station, after any blocking.
        cycle_time: The time since the previous job's departure.
    """

    departure: Float[Array, "..."]
    sojourn: Float[Array, "..."]
    station_wait: Float[Array, "... stations"]
    station_departure: Float[Array, "... stations"]
    cycle_time: Float[Array, "..."]


class Stations(Network):
    """A network of single servers that every job visits. Each station has a service event and a leaving event."""

    stations: tuple[str, ...] = eqx.field(static=True)
    _leaving: tuple[str, ...] = eqx.field(static=True)
    _growing: ClassVar[tuple[str, ...]] = ("departure", "station_departure")

    def _arrives(self, station: int) -> str | None:
        """The event at which a job reaches a station, or None where jobs are always available."""
        return self._leaving[station - 1] if station else ARRIVAL if ARRIVAL in self._timed else None

    def _record(self, state: State, firing: Firing, clock: Clock) -> LineRecord:
        def finish(name: str) -> Time:
            return firing.finishes[self._place(name)]

        def wait(station: int) -> Time:
            if (arrives := self._arrives(station)) is None:
                return jnp.zeros(())
            # Through `reflect`, a job that does not wait has a wait of exactly 0.
            return reflect(self._ready(self.stations[station], arrives, state, firing) - finish(arrives))

        stations = range(len(self.stations))
        entries = [firing.starts[self._place(self.stations[i])] for i in stations if self._arrives(i) is None]
        entry = -functools.reduce(graph.later, [-time for time in entries]) if entries else finish(ARRIVAL)
        departures = state.clock.time + jnp.stack([finish(name) for name in self._leaving])
        cycle = finish(self._exit)
        return LineRecord(clock.time, cycle - entry, jnp.stack([wait(i) for i in stations]), departures, cycle)

    def _ready(self, event: str, job: str, state: State, firing: Firing) -> Time:
        """When an event could start if it did not have to wait for the job."""
        times = []
        for arc in self._graph.incoming[self._place(event)]:
            source = self._graph.names[arc.source]
            if arc.tokens or source != job:
                times.append(graph.allows(arc, state.history, firing))
        return functools.reduce(graph.later, times)


class Line(Stations):
    """Stations in series, each with one server. The first job arrives at time 0.

    The record's fields are `departure`, `sojourn` and `cycle_time`, and with one entry a station,
    `station_wait` and `station_departure`.

    Args:
        services: Each station's service times, in a list, or in a dict by name.
        jobs: How many jobs pass through. Leave it out for a steady state.
        buffers: The waiting places between each station and the next. `None` is unlimited, for all or for one.
        arrival: The gaps between jobs, which queue without limit. With `None`, jobs are always available.
        blocking: With `"after"`, a finished job keeps its server until there is room downstream.
            With `"before"`, a service does not start until there is.

    Raises:
        TypeError: If a time is not a distribution, or a count is not a whole number.
        ValueError: If a time can be negative, `buffers` has the wrong length, or `blocking` is unknown.

    Example:
        >>> import jax, jaxqueue as jq
        >>> line = jq.Line(services=[jq.Deterministic(value=1.0), jq.Deterministic(value=3.0)], jobs=3, buffers=[0])
        >>> print(jq.simulate(line, jax.random.key(0)).departure)
        [ 4.  7. 10.]
    """

    def __init__(
        self,
        *,
        services: Sequence[Distribution] | Mapping[str, Distribution],
        jobs: int | None = None,
        buffers: Sequence[int | None] | None = None,
        arrival: Distribution | None = None,
        blocking: Literal["after", "before"] = "after",
    ) -> None:
        jobs, names, events, arcs = feed(services, jobs, arrival)
        places = [*counts("buffers", buffers, len(names) - 1, "one between each two stations", least=0), None]
        holds = checks.one_of("blocking", blocking, ["after", "before"]) == "after"
        leaving = [
            f"{name} <leaves>" if holds and room is not None else name for name, room in zip(names, places, strict=True)
        ]
        self.stations, self._leaving = tuple(names), tuple(leaving)
        for i, (name, leaves, room) in enumerate(zip(names, leaving, places, strict=True)):
            arcs += [(leaving[i - 1] if i else ARRIVAL, name, 0)] * (i > 0 or arrival is not None)
            arcs += [(leaves, name, 1)]
            if leaves != name:
                events[leaves] = None
                arcs += [(name, leaves, 0)]
            if room is not None:
                arcs += [(leaving[i + 1], leaves, room + 1)]
        self._wire(events, arcs, leaving[-1], jobs)


class Kanban(Stations):
    """Stations in series, where a job needs one of a stage's cards to enter it.

    A job keeps the card while it waits, is served, and waits again for a card of the next stage. It has the
    record of a `Line`.

    Args:
        services: Each station's service times, in a list, or in a dict by name.
        cards: The number of cards of each station. `None` is unlimited.
        jobs: How many jobs pass through. Leave it out for a steady state.
        arrival: The gaps between jobs. With `None`, jobs are always available.

    Raises:
        TypeError: If a time is not a distribution, or a count is not a whole number.
        ValueError: If a time can be negative, or `cards` does not give each station at least one.

    Example:
        >>> import jax, jaxqueue as jq
        >>> loop = jq.Kanban(services=[jq.Deterministic(value=1.0), jq.Deterministic(value=3.0)], cards=[1, 1], jobs=3)
        >>> print(jq.simulate(loop, jax.random.key(0)).station_departure[:, 0])
        [1. 4. 7.]
    """

    def __init__(
        self,
        *,
        services: Sequence[Distribution] | Mapping[str, Distribution],
        cards: Sequence[int | None],
        jobs: int | None = None,
        arrival: Distribution | None = None,
    ) -> None:
        jobs, names, events, arcs = feed(services, jobs, arrival)
        limits = counts("cards", cards, len(names), "one for each station", least=1)
        leaving = [*(f"{name} <leaves>" for name in names[:-1]), names[-1]]
        self.stations, self._leaving = tuple(names), tuple(leaving)
        for i, (name, leaves, limit) in enumerate(zip(names, leaving, limits, strict=True)):
            arcs += [(leaving[i - 1] if i else ARRIVAL, name, 0)] * (i > 0 or arrival is not None)
            arcs += [(name, name, 1)]
            if leaves != name:
                events[leaves] = None
                arcs += [(name, leaves, 0)]
            if limit is not None:
                arcs += [(leaves, leaving[i - 1] if i else name, limit)]
        self._wire(events, arcs, leaving[-1], jobs)


class ForkJoin(Stations):
    """Each job splits into a task for every station, and leaves when all are done. It has the record of a `Line`.

    Args:
        services: Each station's service times, in a list, or in a dict by name.
        jobs: How many jobs pass through. Leave it out for a steady state.
        arrival: The gaps between jobs. With `None`, jobs are always available.

    Raises:
        TypeError: If a time is not a distribution, or a count is not a whole number.
        ValueError: If a time can be negative, or `jobs` is below 1.

    Example:
        >>> import jax, jaxqueue as jq
        >>> fork = jq.ForkJoin(services=[jq.Deterministic(value=1.0), jq.Deterministic(value=3.0)], jobs=3)
        >>> print(jq.simulate(fork, jax.random.key(0)).departure)
        [3. 6. 9.]
    """

    def __init__(
        self,
        *,
        services: Sequence[Distribution] | Mapping[str, Distribution],
        jobs: int | None = None,
        arrival: Distribution | None = None,
    ) -> None:
        jobs, names, events, arcs = feed(services, jobs, arrival)
        self.stations = self._leaving = tuple(names)
        for name in names:
            arcs += [(ARRIVAL, name, 0)] * (arrival is not None) + [(name, name, 1), (name, "<join>", 0)]
        self._wire({**events, "<join>": None}, arcs, "<join>", jobs)

    def _arrives(self, station: int) -> str | None:
        return super()._arrives(0)
