"""The reflected Brownian motion that a queue's wait approaches as its load nears 1."""

from typing import Any

import numpy as np

from jaxqueue import checks
from jaxqueue.caveats import Kind, Refusal
from jaxqueue.distributions import Distribution
from jaxqueue.models.brownian.reflected import ReflectedBrownian


def brownian_limit(
    arrival: Distribution, services: Distribution, servers: int, customers: int | None, backlog: Any
) -> ReflectedBrownian:
    """Match the mean and the variance of `service / servers - gap`, which is what one customer adds to the wait."""
    if customers == 1:
        raise ValueError("The heavy-traffic limit takes a step for each gap, so it needs at least 2 customers.")
    gap, gap_variance = _moments("arrival", arrival)
    service, service_variance = _moments("service", services)
    spread = gap_variance + service_variance / servers**2
    if _known_to(gap, lambda x: x == 0):
        raise ValueError("The heavy-traffic limit needs a positive mean gap, but all customers arrive at once.")
    if _known_to(spread, lambda x: x == 0):
        raise ValueError("Neither gaps nor services are random, so there is no Brownian limit. Use the queue itself.")
    drift, variance = service / (servers * gap) - 1, spread / gap
    if customers is None and _known_to(drift, lambda x: x > -1e-6):
        raise Refusal(
            Kind.NO_STEADY_STATE,
            f"The load is {1 + float(np.asarray(checks.known(drift))):.4g}. At 1 or more there is no steady state. "
            "Lower the load, or give the queue a finite number of customers.",
        )
    # The bridge is exact at any step, so a steady state takes steps on the scale at which the level forgets.
    steps, step_size = (None, variance / drift**2) if customers is None else (customers - 1, gap)
    return ReflectedBrownian(
        drift=drift, volatility=variance**0.5, steps=steps, step_size=step_size, start=backlog, scheme="bridge"
    )


def _moments(name: str, law: Distribution) -> tuple[Any, Any]:
    mean, variance = law.moments()
    if np.ndim(mean) or np.ndim(variance):
        raise ValueError(f"The heavy-traffic limit needs one {name} distribution for all customers, not one each.")
    if _known_to(variance, lambda x: not np.isfinite(x)):
        raise Refusal(
            Kind.NO_MOMENTS, f"{name} has an infinite variance, so the limit is not Brownian. Use the queue itself."
        )
    return mean, variance


def _known_to(value: Any, holds: Any) -> bool:
    return (number := checks.known(value)) is not None and bool(holds(number))
