"""Steady M/M/c queues that lose customers, to a full waiting room or to impatience."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxqueue.checks import count
from jaxqueue.exact.checks import Scalar, nonnegative, positive
from jaxqueue.exact.performance import Performance
from jaxqueue.exact.poisson import wait_behind

_MOST = 1_000_000
# The quadrature ends where its integrand has fallen by exp(-_DEPTH).
_DEPTH = 60.0
_PANELS = 16
_NODES = 16


def erlang_b(*, arrival_rate: ArrayLike, service_rate: ArrayLike, servers: int) -> Scalar:
    """The steady share of Poisson arrivals who are blocked where nobody can wait.

    It holds for any distribution of service with this rate.

    Args:
        arrival_rate: Arrivals in a unit of time.
        service_rate: Services that one busy server completes in a unit of time.
        servers: The number of servers, up to a million.

    Returns:
        The share who find every server busy.

    Raises:
        ValueError: If an argument is out of range.

    Example:
        >>> import jaxqueue as jq
        >>> print(f"{jq.exact.erlang_b(arrival_rate=2.0, service_rate=1.0, servers=2):.4f}")
        0.4000
    """
    offered = positive("arrival_rate", arrival_rate) / positive("service_rate", service_rate)
    return _all_busy(offered, count("servers", servers, most=_MOST))


def erlang_a(
    *, arrival_rate: ArrayLike, service_rate: ArrayLike, servers: int, patience_mean: ArrayLike, within: ArrayLike = 0.0
) -> Performance:
    """The steady M/M/c queue whose customers give up after an exponential patience. Any load has a steady state.

    Args:
        arrival_rate: Arrivals in a unit of time.
        service_rate: Services that one busy server completes in a unit of time.
        servers: The number of servers, up to a million.
        patience_mean: The mean time for which a customer will wait.
        within: The service level's limit. At 0 it is the share who are served at once.

    Returns:
        A `Performance`, with the share `abandoned`, the mean `wait` and the `service_level`.

    Raises:
        ValueError: If an argument is out of range.

    Example:
        >>> import jaxqueue as jq
        >>> calls = jq.exact.erlang_a(arrival_rate=10 / 3, service_rate=1 / 3, servers=14, patience_mean=5.0)
        >>> print(f"{calls.abandoned:.4f}")
        0.0140
    """
    return _impatient(
        positive("arrival_rate", arrival_rate),
        positive("service_rate", service_rate),
        positive("patience_mean", patience_mean),
        nonnegative("within", within),
        count("servers", servers, most=_MOST),
    )


def mmck(
    *, arrival_rate: ArrayLike, service_rate: ArrayLike, servers: int, waiting_room: int, within: ArrayLike = 0.0
) -> Performance:
    """The steady M/M/c/K queue, where K is `servers + waiting_room`. Any load has a steady state.

    Args:
        arrival_rate: Arrivals in a unit of time.
        service_rate: Services that one busy server completes in a unit of time.
        servers: The number of servers, up to a million.
        waiting_room: The places for those who wait, from 0 to a million. An arrival who finds none is blocked.
        within: The service level's limit. At 0 it is the share who are served at once.

    Returns:
        A `Performance`. Its `wait` counts the blocked as 0: divide by `1 - blocked` for the wait of those let in.

    Raises:
        ValueError: If an argument is out of range.

    Example:
        >>> import jaxqueue as jq
        >>> print(f"{jq.exact.mmck(arrival_rate=3.0, service_rate=2.0, servers=2, waiting_room=3).blocked:.4f}")
        0.0851
    """
    return _bounded(
        positive("arrival_rate", arrival_rate),
        positive("service_rate", service_rate),
        nonnegative("within", within),
        count("servers", servers, most=_MOST),
        count("waiting_room", waiting_room, least=0, most=_MOST),
    )


@partial(jax.jit, static_argnames="servers")
def _all_busy(offered: Scalar, servers: int) -> Scalar:
    """Erlang's B formula by recurrence, since its factorials overflow."""

    def add_server(blocked: Scalar, number: Scalar) -> tuple[Scalar, None]:
        return offered * blocked / (number + offered * blocked), None

    return lax.scan(add_server, jnp.ones_like(offered), jnp.arange(1, servers + 1, dtype=offered.dtype))[0]


@partial(jax.jit, static_argnames=("servers", "places"))
def _bounded(rate: Scalar, service_rate: Scalar, within: Scalar, servers: int, places: int) -> Performance:
    """Beside a weight of 1 for a free server, a queue of n has the weight B(servers - 1) · load ** (n + 1)."""
    capacity = servers * service_rate
    load, queue = rate / capacity, jnp.arange(places + 1, dtype=rate.dtype)
    peak = jnp.where(load > 1, places + 1, 0)
    free = jnp.exp(-peak * jnp.log(load))
    full = _all_busy(rate / service_rate, servers - 1) * jnp.exp((queue + 1 - peak) * jnp.log(load))
    free, full = free / (free + full.sum()), full / (free + full.sum())
    length = (full * queue).sum()
    in_time = (full[:-1] * (1 - wait_behind(capacity, places + 1, within)[1:])).sum()
    occupancy = load * (free + full[:-1].sum())
    return Performance(rate, length / rate, jnp.zeros_like(rate), full[-1], free + in_time, length, occupancy)


@partial(jax.jit, static_argnames="servers")
def _impatient(rate: Scalar, service_rate: Scalar, patience: Scalar, within: Scalar, servers: int) -> Performance:
    """Integrate over the wait that a customer of endless patience would have, so that no queue is cut short.

    Beside a weight of 1 for no wait, its density at x is
    B(servers - 1) · rate · exp(rate · patience · (1 - exp(-x / patience)) - capacity · x).
    """
    capacity = servers * service_rate
    mode, edges = _panels(*lax.stop_gradient((rate, capacity, patience)))
    scale = _all_busy(rate / service_rate, servers - 1) * rate

    def masses(edges: Array) -> tuple[Array, Array]:
        nodes, weights = (jnp.asarray(part, edges.dtype) for part in np.polynomial.legendre.leggauss(_NODES))
        half = jnp.diff(edges)[:, None] / 2
        beyond = edges[:-1, None] + half * (1 + nodes)
        density = scale * jnp.exp(_rise(beyond, rate * jnp.exp(-mode / patience), capacity, patience))
        return (mode + beyond) / patience, half * weights * density

    free = jnp.exp(-_rise(mode, rate, capacity, patience))
    spent, mass = masses(edges)
    total = free + mass.sum()
    abandoned = -(mass * jnp.expm1(-spent)).sum() / total
    served = (free + (mass * jnp.exp(-spent)).sum()) / total
    limit = jnp.where(within - mode < edges[0], edges[0], within - mode)
    spent, mass = masses(jnp.where(edges <= limit, edges, limit))
    level = (free + (mass * jnp.exp(-spent)).sum()) / total
    wait = abandoned * patience
    return Performance(rate, wait, abandoned, jnp.zeros_like(rate), level, rate * wait, served * rate / capacity)


def _rise(step: Array, rate: Scalar, capacity: Scalar, patience: Scalar) -> Array:
    """The change in the density's logarithm over a step from a wait that arrivals outlast at this rate."""
    return -rate * patience * jnp.expm1(-step / patience) - capacity * step


def _panels(rate: Scalar, capacity: Scalar, patience: Scalar) -> tuple[Scalar, Float[Array, " edges"]]:
    """The density's mode, and edges measured from it that resolve both the density and the patience."""
    mode = patience * jnp.log(jnp.maximum(rate / capacity, 1))
    steps = 2 ** jnp.arange(0, 60, 0.25, dtype=rate.dtype) * jnp.minimum(1 / capacity, patience)

    def reach(steps: Array) -> Scalar:
        inside = _rise(steps, jnp.minimum(rate, capacity), capacity, patience) > -_DEPTH
        return steps[jnp.minimum(inside.sum(), len(steps) - 1)]

    low, high = jnp.maximum(reach(-steps), -mode), reach(steps)
    near = jnp.minimum(high, low + _DEPTH * patience)
    grid = jnp.linspace(0, 1, _PANELS + 1, dtype=rate.dtype)
    return mode, jnp.sort(jnp.concatenate([low + (high - low) * grid, low + (near - low) * grid[1:]]))
