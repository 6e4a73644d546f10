"""A steady station that is no more than a `Queue`, and so gets that model's quieter estimators."""

from collections.abc import Callable
from typing import Any, ClassVar

import jax.numpy as jnp
from jaxtyping import Array

from jaxqueue.models.queue import Queue
from jaxqueue.models.station.customer_record import StationRecord


class PlainStation(Queue):
    _growing: ClassVar[tuple[str, ...]] = ("arrival", "departure")
    _length_name: ClassVar[str] = "horizon"

    def _settle(self, state: Any, draws: dict[str, Array], level: Array) -> tuple[Any, Any]:
        state, record = super()._settle(state, draws, level)
        first, yes = jnp.zeros((), jnp.int32), jnp.ones((), bool)
        times = record.wait, record.sojourn, record.departure
        return state, StationRecord(state.clock.time, first, first, *times, yes, ~yes, ~yes, yes)

    def _derived(self) -> dict[str, Callable[[Any], Array]]:
        own = super()._derived()
        return {"queue_length": own["queue_length"], "occupancy": own["utilisation"]}
