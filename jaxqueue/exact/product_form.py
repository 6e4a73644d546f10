"""Networks of stations with exponential times, whose steady state is a product over the stations."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxqueue import checks
from jaxqueue.exact.checks import stable
from jaxqueue.exact.markov import mmc_wait

_WHOLE = 1e-6  # how far from 1 a row's sum may be rounded
_MOST_CUSTOMERS = 2000


class NetworkPerformance(NamedTuple):
    """A network's steady state, with an entry for each station.

    Attributes:
        count: The mean number there, waiting or in service.
        throughput: The services that end in a unit of time.
        utilisation: The share of its servers' time that is spent at work.
        sojourn: The mean length of one visit.

    Example:
        >>> import jaxqueue as jq
        >>> print(jq.exact.jackson(arrival_rates=[0.25], service_rates=[1.0], routing=[[0.5]]).utilisation)
        [0.5]
    """

    count: Float[Array, " stations"]  # pyright: ignore[reportIncompatibleMethodOverride]
    throughput: Float[Array, " stations"]
    utilisation: Float[Array, " stations"]
    sojourn: Float[Array, " stations"]


def jackson(
    *, arrival_rates: ArrayLike, service_rates: ArrayLike, routing: ArrayLike, servers: Sequence[int] | None = None
) -> NetworkPerformance:
    """An open network with Poisson arrivals. Each station behaves as an M/M/c queue at its own total flow.

    Args:
        arrival_rates: From outside, at each station.
        service_rates: Of one server, at each station.
        routing: The chance of going from each station to each. The rest of a row leaves.
        servers: At each station. By default, 1.

    Returns:
        Each station's `count`, `throughput`, `utilisation` and `sojourn`.

    Raises:
        ValueError: If a row of `routing` is no set of chances, a station gets nobody, or a load is 1 or more.

    Example:
        >>> import jaxqueue as jq
        >>> both = jq.exact.jackson(arrival_rates=[4, 5], service_rates=[8, 10], routing=[[0, 0.5], [0.25, 0]])
        >>> print(f"{both.count[0]:.3f}, {both.count[1]:.3f}")
        3.000, 4.000

    References:
        J. Jackson, *Networks of waiting lines*, 1957.
    """
    rates, matrix, sizes = _checked(service_rates, routing, servers)
    outside = checks.nonnegative("arrival_rates", arrival_rates)
    if outside.shape != rates.shape:
        raise ValueError(f"arrival_rates needs {len(rates)} entries, one a station, but has shape {outside.shape}.")
    flows = jnp.linalg.solve(jnp.eye(len(rates)) - matrix.T, jnp.asarray(outside))
    checks.require("The flow at station", flows, lambda x: (x > 0) & (x < np.inf), "above 0 and finite")
    cures = (f"That is at station {i}. Lower its load, or add a server." for i in range(len(rates)))
    loads = jnp.stack(list(map(stable, flows / rates / sizes, cures)))
    stations = zip(loads * rates * sizes, rates, sizes.tolist(), strict=True)
    waits = [mmc_wait(arrival_rate=flow, service_rate=rate, servers=size) for flow, rate, size in stations]
    sojourn = jnp.stack(waits) + 1 / rates
    return NetworkPerformance(flows * sojourn, flows, loads, sojourn)


def mean_value_analysis(
    *, service_rates: ArrayLike, routing: ArrayLike, customers: int, servers: Sequence[int] | None = None
) -> NetworkPerformance:
    """A closed network, in which a fixed number of customers go round.

    With single servers it is Reiser and Lavenberg's recursion on the number of customers. That recursion loses its
    digits with several servers, so there the same means come from the stations' distributions, by convolution.

    Args:
        service_rates: Of one server, at each station.
        routing: The chance of going from each station to each. Every row sums to 1.
        customers: How many there are, up to 2,000.
        servers: At each station. By default, 1.

    Returns:
        Each station's `count`, `throughput`, `utilisation` and `sojourn`.

    Raises:
        ValueError: If a row of `routing` does not sum to 1, or not every station leads to every other.

    Example:
        >>> import jaxqueue as jq
        >>> loop = jq.exact.mean_value_analysis(service_rates=[1, 1], routing=[[0, 1], [1, 0]], customers=3)
        >>> print(f"{loop.throughput[0]:.3f}")
        0.750

    References:
        M. Reiser and S. Lavenberg, *Mean-value analysis of closed multichain queuing networks*, 1980.
    """
    rates, matrix, sizes = _checked(service_rates, routing, servers)
    customers = checks.count("customers", customers, most=_MOST_CUSTOMERS)
    checks.require("The sum of row", matrix.sum(1), lambda x: x > 1 - _WHOLE, "1 in a closed network")
    if (known := checks.known(matrix)) is not None:
        from scipy.sparse import csgraph

        if csgraph.connected_components(known > 0, connection="strong")[0] > 1:
            raise ValueError("Every station must lead to every other. Analyse each circuit of routing by itself.")
    visits = jnp.linalg.solve(jnp.eye(len(rates)) - matrix.T + 1, jnp.ones(len(rates)))
    count, pace = (
        _recursion(visits / rates, customers) if sizes.max() == 1 else _convolution(visits / rates, sizes, customers)
    )
    return NetworkPerformance(count, pace * visits, pace * visits / rates / sizes, count / (pace * visits))


def _recursion(demands: Float[Array, " stations"], customers: int) -> tuple[Array, Array]:
    """Whoever arrives finds the network as it would be with one customer fewer."""

    def add(count: Array, population: Array) -> tuple[Array, Array]:
        stays = demands * (1 + count)
        return stays * population / stays.sum(), population / stays.sum()

    count, paces = jax.lax.scan(add, jnp.zeros_like(demands), jnp.arange(1, customers + 1))
    return count, paces[-1]


def _convolution(demands: Float[Array, " stations"], sizes: np.ndarray, customers: int) -> tuple[Array, Array]:
    numbers, unit = np.arange(customers + 1), jax.lax.stop_gradient(jnp.max(demands / sizes))
    busy = np.log(np.clip(numbers, 1, sizes[:, None])).cumsum(1)
    weights = numbers * jnp.log(demands / unit)[:, None] - busy  # logarithms, of each count at each station
    rest = numbers[:, None] - numbers

    def joined(first: Array, second: Array) -> Array:
        return logsumexp(first + second[rest.clip(0)], 1, where=rest >= 0)

    others = [
        functools.reduce(joined, [*weights[:i], *weights[i + 1 :]], _nobody(customers)) for i in range(len(sizes))
    ]
    counts = [jnp.sum(jax.nn.softmax(own + other[::-1]) * numbers) for own, other in zip(weights, others, strict=True)]
    whole = joined(weights[0], others[0])
    return jnp.stack(counts), jnp.exp(whole[-2] - whole[-1]) / unit


def _nobody(customers: int) -> Array:
    """The logarithms of a station that is always empty."""
    return jnp.full(customers + 1, -1e30).at[0].set(0.0)


def _checked(service_rates: Any, routing: Any, servers: Any) -> tuple[Array, Array, np.ndarray]:
    rates, matrix = checks.positive("service_rates", service_rates), checks.nonnegative("routing", routing, rank=2)
    if rates.ndim != 1 or matrix.shape != rates.shape * 2:
        raise ValueError(
            f"service_rates must be a list, and routing a square of its size, but their shapes are {rates.shape} and "
            f"{matrix.shape}."
        )
    checks.require("The sum of row", matrix.sum(1), lambda x: x <= 1 + _WHOLE, "at most 1")
    if servers is not None and np.shape(servers) != rates.shape:
        raise ValueError(f"servers must be a list of {len(rates)}, one a station, but is {servers!r:.60}.")
    sizes = [
        checks.count(f"servers[{i}]", size) for i, size in enumerate([1] * len(rates) if servers is None else servers)
    ]
    return jnp.asarray(rates), jnp.asarray(matrix), np.array(sizes)
