"""M/M/1 and M/M/c: Poisson arrivals and exponential service."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import lax
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxqueue.checks import count
from jaxqueue.exact.checks import Scalar, nonnegative, positive, stable
from jaxqueue.exact.poisson import wait_behind


def mm1_wait(
    *,
    arrival_rate: ArrayLike,
    service_rate: ArrayLike,
    customers: int | None = None,
    tail: ArrayLike | None = None,
) -> Float[Array, "*customers"]:
    """The mean wait in an M/M/1 queue: `mmc_wait` with one server.

    Args:
        arrival_rate: Arrivals in a unit of time.
        service_rate: Services that the server completes in a unit of time, while it is busy.
        customers: Give the wait of each of this many customers, from an empty start. `None` gives the steady state.
        tail: Give P(wait > tail) in place of the mean.

    Returns:
        The mean wait, or P(wait > tail). With `customers`, an array with an entry for each.

    Raises:
        ValueError: If a steady state is asked for at a load of 1 or more, or an argument is out of range.

    Example:
        >>> import jaxqueue as jq
        >>> print(jq.exact.mm1_wait(arrival_rate=1.0, service_rate=1.0, customers=3))
        [0.    0.5   0.875]
    """
    return mmc_wait(arrival_rate=arrival_rate, service_rate=service_rate, servers=1, customers=customers, tail=tail)


def mmc_wait(
    *,
    arrival_rate: ArrayLike,
    service_rate: ArrayLike,
    servers: int,
    customers: int | None = None,
    tail: ArrayLike | None = None,
) -> Float[Array, "*customers"]:
    """The mean wait before service in a first-come, first-served M/M/c queue.

    Args:
        arrival_rate: Arrivals in a unit of time.
        service_rate: Services that one busy server completes in a unit of time.
        servers: The number of servers.
        customers: Give the wait of each of this many customers, from an empty start. The work grows with
            its square. `None` gives the steady state, by Erlang's C formula.
        tail: Give P(wait > tail) in place of the mean. `tail=0` is the probability of waiting.

    Returns:
        The mean wait, or P(wait > tail). With `customers`, an array with an entry for each.

    Raises:
        ValueError: If a steady state is asked for at a load of 1 or more, or an argument is out of range.

    Example:
        >>> import jaxqueue as jq
        >>> print(f"{jq.exact.mmc_wait(arrival_rate=1.0, service_rate=1.0, servers=2, tail=0):.4f}")
        0.3333
    """
    servers = count("servers", servers)
    capacity = servers * positive("service_rate", service_rate)
    load = positive("arrival_rate", arrival_rate) / capacity
    tail = None if tail is None else nonnegative("tail", tail)
    if customers is None:
        return _steady(stable(load), capacity, tail, servers)
    return _transient(load, capacity, tail, servers, count("customers", customers))


@partial(jax.jit, static_argnames="servers")
def _steady(load: Scalar, capacity: Scalar, tail: Scalar | None, servers: int) -> Scalar:
    def add_server(blocked: Scalar, number: Scalar) -> tuple[Scalar, None]:
        overflow = servers * load * blocked
        return overflow / (number + overflow), None

    # Erlang's B formula by recurrence, since its factorials overflow.
    blocked, _ = lax.scan(add_server, jnp.ones_like(load), jnp.arange(1, servers + 1, dtype=load.dtype))
    delayed = blocked / (1 - load + load * blocked)
    decay = capacity * (1 - load)
    return delayed / decay if tail is None else delayed * jnp.exp(-decay * tail)


@partial(jax.jit, static_argnames=("servers", "customers"))
def _transient(
    load: Scalar, capacity: Scalar, tail: Scalar | None, servers: int, customers: int
) -> Float[Array, " customers"]:
    """Follow the queue from event to event, holding the distribution of the number of arrivals so far."""
    arrived = jnp.arange(customers)
    cost = wait_behind(capacity, customers, tail)

    def next_event(state: tuple[Array, Array], events: Array) -> tuple[tuple[Array, Array], None]:
        probability, waits = state
        present = jnp.maximum(2 * arrived - events, 0)
        busy = jnp.minimum(present, servers).astype(load.dtype) / servers
        arrival = probability * load / (load + busy)
        waits += arrival * cost[jnp.clip(present - servers + 1, 0, customers - 1)]
        return (probability - arrival + jnp.pad(arrival[:-1], (1, 0)), waits), None

    zeros = jnp.zeros(customers, jnp.result_type(load, cost))
    (_, waits), _ = lax.scan(next_event, (zeros.at[0].set(1), zeros), jnp.arange(2 * customers - 1))
    return waits
