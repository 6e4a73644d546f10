"""Counts what became of the customers in simulated runs of a station, as one would count them in a log."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

import jaxqueue as jq
from jaxqueue.logs.fitting.spread import keys

# Rows of records to hold in memory at once.
_ROWS = 500_000

Counts = Float[np.ndarray, "..."]


class Tally(NamedTuple):
    """Sums over customers. Simulated ones have the axes runs, periods and classes."""

    arrivals: Counts
    served: Counts
    waited: Counts  # by those who were served
    abandoned: Counts
    blocked: Counts
    in_time: Counts

    def sum(self, *axes: int) -> "Tally":
        return Tally(*(one.sum(axes or None) for one in self))

    def by_day(self, days: int) -> "Tally":
        """With the axes runs, days, periods of a day, and classes."""
        return Tally(*(one.reshape(len(one), days, -1, one.shape[-1]) for one in self))

    def parts(self, figure: str) -> tuple[Counts, Counts]:
        """The top and the bottom of "wait", "abandoned", "blocked" or "service_level"."""
        if figure == "wait":
            return self.waited, self.served
        return self.in_time if figure == "service_level" else getattr(self, figure), self.arrivals

    def figure(self, name: str) -> Counts:
        """NaN where there is nobody to average over."""
        top, bottom = self.parts(name)
        return top / np.where(bottom > 0, bottom, np.nan)


def simulate(station: jq.Station, within: float, *, customers: float, runs: int, seed: int) -> Tally:
    """At least `runs` runs, of about `customers` each. Stations of one shape share a program and random numbers."""
    # Groups make the count vary more than a Poisson one. The rows are rounded up, so that like stations compile once.
    needed = 1.05 * customers + 30 * np.sqrt(customers) + 64
    step = 2 ** max(int(np.log2(needed)) - 3, 0)
    rows = int(-(-needed // step) * step)
    batch = int(np.clip(_ROWS // (rows + station.periods), 1, 256))
    batches = keys(seed, batch * -(-runs // batch)).reshape(-1, batch)
    found = [np.asarray(_tallies(station, np.asarray(within, float), some, rows), float) for some in batches]
    return Tally(*np.moveaxis(np.concatenate(found), -1, 0))


@eqx.filter_jit
def _tallies(station: jq.Station, within: ArrayLike, keys: Array, rows: int) -> Float[Array, "runs periods classes 6"]:
    def one(key: Array) -> Array:
        record = jq.simulate(station, key, method=jq.IPA(), rows=rows)
        in_time = record.served & (record.wait <= within)
        parts = record.present, record.served, record.wait * record.served, record.abandoned, record.blocked, in_time
        sums = jnp.zeros((station.periods, len(station.arrival), len(parts)))
        return sums.at[record.period, record.priority].add(jnp.stack(parts, axis=-1))

    return jax.vmap(one)(keys)
