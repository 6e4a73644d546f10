"""The steady M/G/1 queue."""

from jax.typing import ArrayLike

from jaxqueue.exact.checks import Scalar, nonnegative, positive, stable


def pollaczek_khinchine(*, arrival_rate: ArrayLike, service_mean: ArrayLike, service_cv: ArrayLike) -> Scalar:
    """The steady-state mean wait at one server with Poisson arrivals and any service distribution.

        wait = service_mean · load / (1 - load) · (1 + service_cv²) / 2,    load = arrival_rate · service_mean

    Args:
        arrival_rate: Arrivals in a unit of time.
        service_mean: The mean service time.
        service_cv: The service time's standard deviation over its mean.

    Returns:
        The mean wait before service.

    Raises:
        ValueError: If the load is 1 or more, or an argument is out of range.

    Example:
        >>> import jaxqueue as jq
        >>> print(jq.exact.pollaczek_khinchine(arrival_rate=1.0, service_mean=0.5, service_cv=0.0))
        0.25
    """
    mean, cv = positive("service_mean", service_mean), nonnegative("service_cv", service_cv)
    load = stable(positive("arrival_rate", arrival_rate) * mean, "Lower arrival_rate or service_mean.")
    return mean * load / (1 - load) * (1 + cv**2) / 2
