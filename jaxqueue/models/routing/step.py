"""A network's step: wait for the next service to end, send its customer on, and start what can now start.

A step has three draws: a service at the station that was left, a service at the one that is reached, and a route.
The route is drawn one customer ahead, so that the state alone says whose laws the step needs. Each draw is tied to its
class and its number within that class, so a twin at another θ gives each customer the same random numbers even where
its events come in another order.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxqueue.models.clock import Clock
from jaxqueue.models.events import EventModel, Ledger, Place
from jaxqueue.models.routing.laws import entry
from jaxqueue.models.routing.layout import Layout

_ENDLESS = 2**31 - 1  # customers of a stream of arrivals


class NetworkRecord(NamedTuple):
    """A network from one event to the next.

    Attributes:
        time: When this stretch begins.
        duration: How long it lasts.
        count: The customers of each class, waiting or in service.
        busy: The servers at work at each station.
        present: False in the rows that pad a simulated run, where every other field is 0.
    """

    time: Float[Array, "..."]
    duration: Float[Array, "..."]
    count: Int[Array, "... classes"]  # pyright: ignore[reportIncompatibleMethodOverride]
    busy: Int[Array, "... stations"]
    present: Bool[Array, "..."]


class Entry(NamedTuple):
    """A `NetworkRecord`, and the classes that the event at its end took a customer from and to."""

    time: Float[Array, ""]
    duration: Float[Array, ""]
    count: Int[Array, " classes"]  # pyright: ignore[reportIncompatibleMethodOverride]
    busy: Int[Array, " stations"]
    present: Bool[Array, ""]
    left: Int[Array, ""]
    joined: Int[Array, ""]


class Drawn(NamedTuple):
    here: Any  # a service at the station that was left
    there: Any
    route: Any


class State(NamedTuple):
    times: Float[Array, " slots"]  # left to run, and infinite in an empty slot
    paused: Bool[Array, " slots"] | None  # where services can be interrupted
    tickets: Int[Array, " slots"] | None  # likewise: the number of each service within its class
    # For each class, how many customers have come to it, begun their service and ended it, and where the next goes.
    joined: Int[Array, " classes"]
    begun: Int[Array, " classes"]
    ended: Int[Array, " classes"]
    routes: Int[Array, " classes"]
    opened: Int[Array, ""]  # steps of the layout's `openings`
    clock: Clock
    ledger: Ledger


class Start(NamedTuple):
    """A service that begins or resumes."""

    whose: Int[Array, ""]
    slot: Int[Array, ""]  # past the last if there is none
    is_new: Bool[Array, ""]
    number: Int[Array, ""]


class Event(NamedTuple):
    """All that the next step will do, but for the values of its draws."""

    wait: Float[Array, ""]
    is_last: Bool[Array, ""]  # the horizon comes first
    slot: Int[Array, ""]
    left: Int[Array, ""]
    joined: Int[Array, ""]
    here: Start
    there: Start
    interrupted: Int[Array, ""]  # a slot
    routed: Int[Array, ""]  # the class whose next route is drawn
    route_number: Int[Array, ""]


def _first(holds: Bool[Array, " n"], labels: Any, otherwise: int) -> Int[Array, ""]:
    """The least label where a condition holds."""
    return jnp.min(jnp.where(holds, labels, otherwise))


def _is(place: Int[Array, ""], size: int) -> Bool[Array, " size"]:
    return jnp.arange(size, dtype=jnp.int32) == place


def _read(values: Int[Array, " n"], place: Int[Array, ""], otherwise: int = 0) -> Int[Array, ""]:
    """An entry. Among a few it is found by a pass over them all, which vectorises where a gather does not."""
    if len(values) > 16:
        return jnp.where(place < len(values), entry(values, jnp.minimum(place, len(values) - 1)), otherwise)
    return jnp.sum(jnp.where(_is(place, len(values)), values - otherwise, 0), dtype=jnp.int32) + otherwise


def _looked_up(table: np.ndarray, place: Int[Array, ""], past_the_end: int) -> Int[Array, ""]:
    if np.array_equal([*table, past_the_end], np.arange(len(table) + 1)):
        return place
    return entry(np.array([*table, past_the_end], np.int32), place)


class Stepping(EventModel):
    """How a network moves. `QueueingNetwork` checks the arguments, and answers the drivers."""

    horizon: Float[Array, ""] | None
    _layout: Layout = eqx.field(static=True, repr=False)

    def init(self) -> State:
        layout, zero, no = self._layout, jnp.zeros((), jnp.int32), jnp.zeros((), bool)
        slots, none = len(layout.owners), jnp.zeros(layout.nobody, jnp.int32)
        joined = jnp.array([*layout.start, *[_ENDLESS] * len(layout.entries)], jnp.int32)
        routes = jnp.array([*[layout.nobody] * layout.classes, *layout.entries], jnp.int32)
        interruptions = (jnp.zeros(slots, bool), jnp.zeros(slots, jnp.int32)) if layout.preemptive else (None, None)
        ledger = Ledger(zero, jnp.zeros(()), Drawn(no, no, no), no)
        return State(jnp.full(slots, jnp.inf), *interruptions, joined, none, none, routes, zero, Clock.zero(), ledger)

    def step(self, state: State, draws: Drawn) -> tuple[State, Entry]:
        layout, event = self._layout, self._next(state)
        slot, whose = (functools.partial(_is, size=size) for size in (len(layout.owners), layout.nobody))
        times = state.times - (event.wait if state.paused is None else jnp.where(state.paused, 0.0, event.wait))
        times, paused, tickets, begun = (
            jnp.where(slot(event.slot), jnp.inf, times),
            state.paused,
            state.tickets,
            state.begun,
        )
        for start, time in ((event.here, draws.here), (event.there, draws.there)):
            is_filled = slot(jnp.where(start.is_new, start.slot, -1))
            times, begun = jnp.where(is_filled, time, times), begun + whose(jnp.where(start.is_new, start.whose, -1))
            if paused is not None and tickets is not None:
                paused, tickets = paused & ~slot(start.slot), jnp.where(is_filled, start.number, tickets)
        used = Drawn(event.here.is_new, event.there.is_new, event.routed < layout.classes)
        exposure = jnp.ones(()) if self.horizon is None else event.wait / self.horizon
        after = State(
            times,
            None if paused is None else paused | slot(event.interrupted),
            tickets,
            state.joined + whose(event.joined),
            begun,
            state.ended + whose(event.left),
            jnp.where(whose(event.routed), draws.route.astype(jnp.int32), state.routes),
            jnp.minimum(state.opened + 1, len(layout.openings)),
            state.clock.advance(event.wait),
            Ledger(state.ledger.period, exposure, used, event.is_last),
        )
        at_station = np.arange(len(layout.servers))[:, None] == layout.homes[layout.owners]
        busy = jnp.sum(at_station & self._running(state), 1, dtype=jnp.int32)
        count = (state.joined - state.ended)[: layout.classes]
        return after, Entry(state.clock.time, event.wait, count, busy, event.wait > 0, event.left, event.joined)

    def _running(self, state: State) -> Bool[Array, " slots"]:
        return state.times < jnp.inf if state.paused is None else (state.times < jnp.inf) & ~state.paused

    def _next(self, state: State) -> Event:
        layout, nobody, slots = self._layout, self._layout.nobody, len(self._layout.owners)
        times = state.times if state.paused is None else jnp.where(state.paused, jnp.inf, state.times)
        soonest, is_open = jnp.min(times), state.opened >= len(layout.openings)
        wait, is_last = jnp.where(is_open, soonest, 0.0), jnp.zeros((), bool)
        if self.horizon is not None:
            rest = jnp.where(state.ledger.is_over, 0.0, jnp.maximum(self.horizon - state.clock.time, 0.0))
            wait, is_last = jnp.minimum(wait, rest), is_open & (soonest >= rest)
        # At one moment, services end before customers arrive from outside, and in the order of their classes.
        slot = jnp.where(is_open & ~is_last, _first(times <= soonest, jnp.arange(slots, dtype=jnp.int32), slots), slots)
        left = _looked_up(layout.owners, slot, nobody)
        joined = _read(state.routes, left, nobody)
        source, target = (_looked_up(layout.homes, whose, len(layout.sizes)) for whose in (left, joined))
        source = jnp.where(is_open, source, _looked_up(layout.openings, state.opened, -1))
        is_empty = (state.times == jnp.inf) | _is(slot, slots)
        here = self._next_in_line(state, source, joined, is_empty)
        there, interrupted = self._received(state, jnp.where(target == source, nobody, joined), target, is_empty)
        routed = jnp.where(is_open, left, state.opened)
        routed, number = jnp.where(routed < layout.classes, routed, nobody), _read(state.ended, left) + is_open
        return Event(wait, is_last, slot, left, joined, here, there, interrupted, routed, number)

    def _next_in_line(self, state: State, station: Array, joined: Array, is_empty: Array) -> Start:
        """At a station with a server to spare: the highest class that waits, and of that an interrupted one first."""
        layout, classes = self._layout, jnp.arange(self._layout.nobody, dtype=jnp.int32)
        waits = (layout.homes == station) & ((state.joined > state.begun) | (classes == joined))
        start = self._begun(state, _first(waits, classes, layout.nobody), is_empty)
        if state.paused is None or state.tickets is None:
            return start
        is_here = state.paused & (layout.homes[layout.owners] == station)
        whose = _first(is_here, layout.owners, layout.nobody)
        slot, resumes = self._by_ticket(is_here & (layout.owners == whose), state.tickets), whose <= start.whose
        return start._replace(slot=jnp.where(resumes, slot, start.slot), is_new=start.is_new & ~resumes)

    def _received(self, state: State, whose: Array, station: Array, is_empty: Array) -> tuple[Start, Array]:
        """At the station that a customer comes to: their start if there is one, and the slot that it interrupts."""
        layout, nowhere = self._layout, jnp.full((), len(self._layout.owners), jnp.int32)
        if not layout.is_shared:  # A class's slots are then its station's servers.
            return self._begun(state, whose, is_empty), nowhere
        is_here = self._running(state) & (layout.homes[layout.owners] == station)
        is_free = jnp.sum(is_here, dtype=jnp.int32) < _looked_up(layout.sizes, station, 0)
        if state.tickets is None:
            return self._begun(state, jnp.where(is_free, whose, layout.nobody), is_empty), nowhere
        lowest = -_first(is_here, -layout.owners, 1)
        interrupts = ~is_free & (lowest > whose)
        latest = self._by_ticket(is_here & (layout.owners == lowest), -state.tickets)
        start = self._begun(state, jnp.where(is_free | interrupts, whose, layout.nobody), is_empty)
        return start, jnp.where(interrupts, latest, nowhere)

    def _begun(self, state: State, whose: Array, is_empty: Array) -> Start:
        owners = self._layout.owners
        slot = _first(is_empty & (owners == whose), jnp.arange(len(owners), dtype=jnp.int32), len(owners))
        return Start(whose, slot, slot < len(owners), _read(state.begun, whose))

    def _by_ticket(self, among: Bool[Array, " slots"], tickets: Int[Array, " slots"]) -> Int[Array, ""]:
        is_least = among & (tickets == _first(among, tickets, _ENDLESS))
        return _first(is_least, jnp.arange(len(among), dtype=jnp.int32), len(among))

    @property
    def _rows(self) -> int:
        return 1

    def _place(self, state: State) -> Place:
        zero = jnp.zeros((), jnp.int32)
        return Place(zero, zero, zero + 1)

    def _uniforms(self, state: State, at: Callable[[Array], list[Array]]) -> list[Array]:
        event, stride = self._next(state), self._layout.nobody + 1
        here, there = (at(start.number * stride + start.whose) for start in (event.here, event.there))
        each = len(here) // 2  # The last is the route's.
        return [*here[:each], *there[:each], at(event.route_number * stride + event.routed)[-1]]

    def _conditioned(self, inputs: Drawn, state: State) -> Drawn:
        event, layout = self._next(state), self._layout
        rows = event.here.whose, event.there.whose, event.routed
        lasts = layout.nobody - 1, layout.nobody - 1, layout.classes - 1
        return Drawn(*(law._with(row=jnp.minimum(*pair)) for law, *pair in zip(inputs, rows, lasts, strict=True)))
