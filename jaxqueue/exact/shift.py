"""The states of a station during one period, and the rates between them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Int
from scipy import sparse

from jaxqueue.exact.uniformisation import Vector

Counts = Int[np.ndarray, " states"]


@dataclass(frozen=True)
class Shift:
    """A state is (busy, waiting). Nobody waits while a server is free, and those states come first.

    More may be busy than `servers`, up to `most_busy`, since no service is cut short.
    """

    servers: int
    most_busy: int
    most_waiting: int
    arrival_rate: float
    service_rate: float
    quit_rate: float
    room: float

    @property
    def size(self) -> int:
        return self.servers + (self.most_busy - self.servers + 1) * (self.most_waiting + 1)

    @property
    def fastest(self) -> float:
        """A bound on the rate at which one who waits sees their state change."""
        return self.most_busy * self.service_rate + (self.most_waiting + 1) * self.quit_rate

    @cached_property
    def states(self) -> tuple[Counts, Counts]:
        extra, waiting = np.divmod(np.arange(self.size - self.servers), self.most_waiting + 1)
        return np.concatenate([np.arange(self.servers), self.servers + extra]), np.pad(waiting, (self.servers, 0))

    @property
    def free(self) -> Bool[np.ndarray, " states"]:
        return self.states[0] < self.servers

    @property
    def blocked(self) -> Bool[np.ndarray, " states"]:
        return ~self.free & (self.states[1] >= self.room)

    def index(self, busy: Counts, waiting: Counts) -> Counts:
        """Where these counts are once every service that may start has started, or `size` if that is out of range."""
        busy, waiting = settle(busy, waiting, self.servers)
        full = self.servers + (busy - self.servers) * (self.most_waiting + 1) + waiting
        outside = (busy > self.most_busy) | (waiting > self.most_waiting)
        return np.where(outside, self.size, np.where(busy < self.servers, busy, full))

    def station(self) -> sparse.csr_array:
        """The station's generator. An arrival beyond `most_waiting` takes its probability away."""
        busy, waiting = self.states
        return self._departures(np.ones(self.size)) + self._moves(busy, waiting + 1, self.arrival_rate * ~self.blocked)

    def customer(self) -> sparse.csr_array:
        """The generator of (busy, waiting ahead) for one customer, who is served on reaching a free state.

        Giving up takes the probability away. Those behind make no difference.
        """
        waits = 1.0 * ~self.free
        return self._departures(waits) - sparse.diags_array(self.quit_rate * waits)

    def _departures(self, active: Vector) -> sparse.csr_array:
        busy, waiting = self.states
        finishing = self._moves(busy - 1, waiting, active * busy * self.service_rate)
        return finishing + self._moves(busy, waiting - 1, active * waiting * self.quit_rate)

    def _moves(self, busy: Counts, waiting: Counts, rates: Vector) -> sparse.csr_array:
        targets = self.index(busy, waiting)
        (kept,) = np.nonzero((rates > 0) & (targets < self.size))
        moves = sparse.csr_array((rates[kept], (kept, targets[kept])), shape=(self.size, self.size))
        return moves - sparse.diags_array(rates)


def settle(busy: Counts, waiting: Counts, servers: int) -> tuple[Counts, Counts]:
    """Start services while fewer are busy than are on duty."""
    starting = np.clip(servers - busy, 0, waiting)
    return busy + starting, waiting - starting
