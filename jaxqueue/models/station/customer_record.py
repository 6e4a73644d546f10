"""What a station records of each customer, and the averages over time that follow from it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int


class StationRecord(NamedTuple):
    """What happened to a customer of a station. Exactly one of `served`, `abandoned` and `blocked` is true.

    Attributes:
        arrival: When they came.
        period: The index of that period.
        priority: The index of their class.
        wait: Until their service began or they gave up. It is 0 for someone who was blocked.
        sojourn: The wait, and the service if there was one.
        departure: When they left.
        served: Whether they were served.
        abandoned: Whether they gave up.
        blocked: Whether they found the waiting room full.
        present: False in the rows that pad a simulated day, where every other field is 0.
    """

    arrival: Float[Array, "..."]
    period: Int[Array, "..."]
    priority: Int[Array, "..."]
    wait: Float[Array, "..."]
    sojourn: Float[Array, "..."]
    departure: Float[Array, "..."]
    served: Bool[Array, "..."]
    abandoned: Bool[Array, "..."]
    blocked: Bool[Array, "..."]
    present: Bool[Array, "..."]


class Entry(NamedTuple):
    """A step's record: a `StationRecord`, and what averages over time need."""

    arrival: Float[Array, ""]
    period: Int[Array, ""]
    priority: Int[Array, ""]
    wait: Float[Array, ""]
    sojourn: Float[Array, ""]
    departure: Float[Array, ""]
    served: Bool[Array, ""]
    abandoned: Bool[Array, ""]
    blocked: Bool[Array, ""]
    present: Bool[Array, ""]
    offset: Float[Array, ""]  # of the arrival, within its period
    number: Int[Array, ""]  # within the class
    elapsed: Float[Array, ""]  # on the station's own clock
    shift: Int[Array, ""]  # the period that this clock was in
    work: Float[Array, ""]  # done meanwhile by the servers on duty, where their number changes


def time_average(
    name: str, servers: Int[Array, "..."], span: Float[Array, ""], periods: int, by_period: bool
) -> Callable[[Entry], Array]:
    """Each record's part in the queue length or the occupancy of a day, or of each of its periods."""

    def part(entry: Entry) -> Array:
        length, count = (span, periods) if by_period else (span * periods, 1)
        starts = (jnp.arange(count) - entry.period) * span - entry.offset  # counted from the arrival

        def until(time: Any) -> Array:
            return jnp.clip(time - starts, 0.0, length) if by_period else jnp.minimum(time, starts + length)

        if name == "queue_length":
            share = jnp.where(entry.present, until(entry.wait) - until(0.0), 0.0) / length
        else:
            if servers.ndim:
                work = jnp.where(
                    jnp.arange(count) == entry.shift if by_period else entry.shift < periods, entry.work, 0
                )
            else:
                work = jnp.where(entry.present, until(entry.sojourn) - until(entry.wait), 0.0)
            on_duty = servers if by_period else jnp.mean(servers)
            share = work / (jnp.where(on_duty > 0, on_duty, 1) * length)
        return share if by_period else share.reshape(())

    return part
