"""Who is dealt with next, and what becomes of them.

Times count from the station's present. `free` is when fewer servers will be busy than are now on duty.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxqueue.models.station.head_of_line import Customer, Head, any_of, chosen, first_of, pick


class Move(NamedTuple):
    """The next thing that happens, unless a shift changes first."""

    time: Float[Array, ""]  # infinite if nothing does
    turn: Int[Array, ""]  # the class whose head is concerned
    takes_head: Bool[Array, ""] | bool
    customer: Customer
    wait: Float[Array, ""]
    served: Bool[Array, ""] | bool
    abandoned: Bool[Array, ""] | bool
    blocked: Bool[Array, ""] | bool
    slot: Int[Array, ""] | None = None  # of the waiting room, that is filled or emptied


def inserted(latest_first: Float[Array, " n"], time: Float[Array, ""]) -> Float[Array, " n"]:
    """Put a time among others that are in falling order, and drop the earliest. It costs one pass."""
    before = jnp.pad(latest_first[:-1], (1, 0), constant_values=jnp.inf)
    return jnp.maximum(latest_first, jnp.minimum(before, time))


def ranked(latest_first: Float[Array, " n"], count: Int[Array, ""]) -> Float[Array, ""]:
    """From when fewer than `count` of the times are still to come: never, for a count of 0."""
    return jnp.where(count > 0, latest_first.at[jnp.maximum(count - 1, 0)].get(mode="promise_in_bounds"), jnp.inf)


class FirstInLine(NamedTuple):
    """One step a customer. Nobody but the heads is held, so the queue may be of any length.

    With one class, a waiting room needs no more than the times at which its places come free.
    """

    leaving: Float[Array, " places"] | None

    def move(self, heads: Sequence[Head], free: Array, room: Any, impatient: bool) -> Move:
        arrivals = [jnp.where(head.is_ready, head.customer.at, jnp.inf) for head in heads]
        offer = jnp.maximum(functools.reduce(jnp.minimum, arrivals), jnp.maximum(free, 0.0))
        # Someone whose patience ends just as a server comes free is served.
        gone = [at + head.customer.patience < offer for at, head in zip(arrivals, heads, strict=True)]
        abandoned = any_of(gone) if impatient else False
        # Those who have given up go first, so that a class that is never served still keeps up with the clock.
        there = [head.is_ready & (head.customer.at <= offer) for head in heads]
        turn = pick(abandoned, first_of(gone), first_of(there))
        customer = chosen(turn, [head.customer for head in heads])
        wait = pick(abandoned, customer.patience, offer - customer.at)
        if self.leaving is None or room is None:
            return Move(offer, turn, True, customer, wait, jnp.logical_not(abandoned), abandoned, False)
        blocked = (offer > customer.at) & (ranked(self.leaving, room) > customer.at)
        served = ~(blocked | abandoned)
        return Move(offer, turn, True, customer, jnp.where(blocked, 0.0, wait), served, abandoned & ~blocked, blocked)

    def after(self, move: Move, happens: Array, elapsed: Array) -> "FirstInLine":
        if self.leaving is None:
            return self
        leaves = jnp.where(move.served, move.time, move.customer.at + move.wait)
        return FirstInLine(
            inserted(self.leaving, jnp.where(happens & jnp.logical_not(move.blocked), leaves, -jnp.inf)) - elapsed
        )

    @property
    def is_empty(self) -> bool:
        return True


class SharedRoom(NamedTuple):
    """One step an event, for classes that share a waiting room: whether it is full hangs on all who are in it."""

    waiting: Customer  # an array for each field, with a place on each entry
    is_taken: Bool[Array, " places"]

    @staticmethod
    def empty(places: int) -> "SharedRoom":
        blank = jax.tree.map(lambda x: jnp.zeros(places, x.dtype), Head.first(0).customer)
        return SharedRoom(blank, jnp.zeros(places, bool))

    def move(self, heads: Sequence[Head], free: Array, room: Any, impatient: bool) -> Move:
        waiting, taken, free = self.waiting, self.is_taken, jnp.maximum(free, 0.0)
        arrivals = [jnp.where(head.is_ready, head.customer.at, jnp.inf) for head in heads]
        arrival = functools.reduce(jnp.minimum, arrivals)
        turn = first_of([at <= arrival for at in arrivals])
        best = jnp.min(jnp.where(taken, waiting.priority, len(heads)))
        next_up = jnp.argmin(jnp.where(taken & (waiting.priority == best), waiting.number, jnp.iinfo(jnp.int32).max))
        deadlines = jnp.where(taken, waiting.at + waiting.patience, jnp.inf)
        start, deadline = jnp.where(best < len(heads), free, jnp.inf), jnp.min(deadlines)
        time = jnp.minimum(arrival, jnp.minimum(start, deadline))
        # At one moment: a higher class takes a free server, then those who wait do, then others give up or come in.
        walks_in = (arrival <= time) & (free <= time) & (turn < best)
        starts = ~walks_in & (start <= time)
        gives_up = ~walks_in & ~starts & (deadline <= time)
        leaves, slot = starts | gives_up, jnp.where(starts, next_up, jnp.argmin(deadlines))
        inside = jax.tree.map(lambda x: x.at[slot].get(mode="promise_in_bounds"), waiting)
        customer = pick(leaves, inside, chosen(turn, [head.customer for head in heads]))
        wait = jnp.where(starts, time - customer.at, jnp.where(gives_up, customer.patience, 0.0))
        blocked = ~(walks_in | leaves) & (jnp.sum(taken) >= room)
        slot = jnp.where(leaves, slot, jnp.argmin(taken))
        return Move(time, turn, ~leaves, customer, wait, walks_in | starts, gives_up, blocked, slot)

    def after(self, move: Move, happens: Array, elapsed: Array) -> "SharedRoom":
        here = happens & (jnp.arange(len(self.is_taken)) == move.slot)
        joins = here & move.takes_head & jnp.logical_not(move.served | move.blocked)
        waiting = pick(joins, move.customer, self.waiting)
        taken = joins | (self.is_taken & ~(here & jnp.logical_not(move.takes_head)))
        return SharedRoom(waiting._replace(at=waiting.at - elapsed), taken)

    @property
    def is_empty(self) -> Bool[Array, ""]:
        return ~jnp.any(self.is_taken)
