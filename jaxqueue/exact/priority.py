"""Steady waits of priority classes."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxqueue import checks
from jaxqueue.exact.checks import stable
from jaxqueue.exact.losses import erlang_b


def priority_wait(
    *,
    arrival_rate: ArrayLike | list[float],
    service_mean: ArrayLike | list[float],
    service_cv: ArrayLike | list[float] = 1.0,
    servers: int = 1,
    preemptive: bool = False,
) -> Float[Array, " classes"]:
    """The steady mean wait of each priority class, with Poisson arrivals, by Cobham's formula.

    One server takes any service in each class. Several need the same exponential service in all, and no pre-emption.

    Args:
        arrival_rate: Each class's arrivals in a unit of time, the highest priority first.
        service_mean: The mean service time: one number, or one a class.
        service_cv: The service time's standard deviation over its mean: one number, or one a class.
        servers: The number of servers.
        preemptive: Whether a higher class interrupts a service, which later resumes where it stopped.

    Returns:
        Each class's mean time out of service, interruptions included. Add `service_mean` for the time in the system.

    Raises:
        ValueError: If the load is 1 or more, the lists differ in length, an argument is out of range, or there are
            several servers with pre-emption or with any service but one exponential.

    Example:
        >>> import jaxqueue as jq
        >>> high, low = jq.exact.priority_wait(arrival_rate=[0.2, 0.6], service_mean=1.0)
        >>> print(f"{high:.2f} {low:.2f}")
        1.00 5.00
    """
    servers = checks.count("servers", servers)
    rate = checks.nonnegative("arrival_rate", arrival_rate)
    mean, cv = checks.positive("service_mean", service_mean), checks.nonnegative("service_cv", service_cv)
    if rate.ndim == 0 or rate.size == 0:
        raise ValueError("arrival_rate must have one entry a class, the highest priority first, such as [0.2, 0.6].")
    checks.same_length("priority_wait", arrival_rate=rate, service_mean=mean, service_cv=cv)
    if servers > 1 and (preemptive or mean.ndim or not np.all(checks.known(cv) == 1)):
        raise ValueError(
            "Several servers have a formula only for one exponential service and no pre-emption. Give one number "
            "for service_mean and leave out service_cv and preemptive, or set servers=1."
        )
    rate, mean, cv = (jnp.asarray(part) for part in (rate, mean, cv))
    bad = ~jnp.all((rate >= 0) & (mean > 0) & (cv >= 0) & jnp.isfinite(rate + mean + cv))
    if checks.known(bad) is None:
        rate = eqx.error_if(rate, bad, "arrival_rate and service_cv must be zero or more, and service_mean positive.")
    loads = jnp.cumsum(rate * mean) / servers
    load = stable(loads[-1], "Lower arrival_rate or service_mean.")
    # Through `load`, so that a compiler cannot drop its check as unused.
    above, through = jnp.pad(loads[:-1], (1, 0)), loads.at[-1].set(load)
    residual = jnp.cumsum(rate * mean**2 * (1 + cv**2) / 2)
    if preemptive:
        return (residual / (1 - through) + mean * above) / (1 - above)
    if servers == 1:
        return residual[-1] / ((1 - above) * (1 - through))
    blocked = erlang_b(arrival_rate=rate.sum(), service_rate=1 / mean, servers=servers)
    return blocked / (1 - load + load * blocked) * mean / servers / ((1 - above) * (1 - through))
