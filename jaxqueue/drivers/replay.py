"""Run a queue on recorded times."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxqueue import checks
from jaxqueue.distributions import Deterministic
from jaxqueue.drivers.replay_station import has_classes, replay_station
from jaxqueue.drivers.simulate import simulate
from jaxqueue.estimators import IPA
from jaxqueue.estimators.analysis import lattice
from jaxqueue.models.queue import Queue, QueueRecord


def replay(
    arrival_times: ArrayLike | Sequence[Any],
    service_times: ArrayLike | Sequence[Any],
    servers: int | ArrayLike | Sequence[int] = 1,
    *,
    patience: ArrayLike | Sequence[Any] | None = None,
    waiting_room: int | None = None,
    period: float | None = None,
    priority: ArrayLike | Sequence[int] | None = None,
) -> Any:
    """What each customer goes through, on times that are known.

    Known numbers are worked in float64 whatever JAX's precision, and come back as NumPy arrays. Traced ones
    can be differentiated. That gives the derivative of this one path, in which a customer who arrives just
    as the server comes free does not wait.

    With any of a `Station`'s options, it follows that model's rules, gives its record, and takes known numbers only.

    Args:
        arrival_times: When each customer arrives, in order, on any clock. `departure` is on the same one.
        service_times: How long each one's service takes.
        servers: How many serve: a number, or one for each period.
        patience: How long each customer will wait, or one time for all. `inf` is for ever.
        waiting_room: The places for those who wait.
        period: The length of each period. The first starts at time 0.
        priority: Each customer's class, where 0 is the highest. Or give `arrival_times`, `service_times` and
            `patience` a list for each class, and get the record in the order of arrival.

    Returns:
        A record of `wait`, `sojourn`, `idle` and `departure`, each with an entry for every customer.

    Raises:
        ValueError: If the lists are empty or differ in length, or the arrivals are out of order.

    Example:
        >>> import jaxqueue as jq
        >>> print(jq.replay(arrival_times=[0, 1, 3], service_times=[2, 2, 2]).wait)
        [0. 1. 1.]
    """
    options = patience, waiting_room, period, priority
    if any(option is not None for option in options) or np.ndim(servers) or has_classes(arrival_times):
        day = {"servers": servers, "waiting_room": waiting_room, "period": period}
        return replay_station(arrival_times, service_times, patience, priority, **day)
    arrivals = checks.nonnegative("arrival_times", arrival_times)
    services = checks.nonnegative("service_times", service_times)
    if arrivals.ndim != 1 or arrivals.shape != services.shape or not arrivals.size:
        raise ValueError(
            "arrival_times and service_times must each list one time for every customer, and at least one, "
            f"but they have shapes {arrivals.shape} and {services.shape}."
        )
    # Known times are still NumPy float64 here, so a clock's large readings cancel exactly.
    gaps = arrivals[1:] - arrivals[:-1]
    if (known := checks.known(gaps)) is not None and np.any(known < 0):
        late = int(np.argmax(known < 0)) + 1
        raise ValueError(f"arrival_times[{late}] is before arrival_times[{late - 1}]. Sort the customers by arrival.")

    def run(tolerance: float = 0.0) -> QueueRecord:
        arrival, service = Deterministic(value=gaps), Deterministic(value=services)
        queue = Queue(
            arrival=arrival, service=service, customers=len(services), servers=checks.count("servers", servers)
        )
        return simulate(lattice.with_tolerance(queue, tolerance), jax.random.key(0), method=IPA())

    if checks.is_traced((arrivals, services)):
        record = run()
        return record._replace(departure=jnp.asarray(arrivals) + record.sojourn)
    with jax.enable_x64(True), jax.core.eval_context():  # pyright: ignore[reportAttributeAccessIssue]
        record = jax.tree.map(np.asarray, run(lattice.FINE))
    return record._replace(departure=arrivals + record.sojourn)
