"""One small day with a rush and shifts, as a station and by the exact chain."""

import numpy as np

import jaxqueue as jq

RATES, SERVERS, PERIOD, WITHIN = np.array([2.0, 5.0, 3.0, 1.0]), [2, 5, 2, 1], 3.0, 0.5
IN_TIME = lambda r: r.served & (r.wait <= WITHIN)


def day(mean=0.7, *, rate=RATES, patience=2.0, servers=SERVERS, **options):
    return jq.Station(
        **{"arrival": jq.PoissonArrivals(rate=rate), "service": jq.Exponential(mean=mean), **options},
        servers=servers,
        period=PERIOD,
        patience=None if patience is None else jq.Exponential(mean=patience),
    )


def chain(mean=0.7, *, rate=RATES, patience=2.0, servers=SERVERS, **options):
    return jq.exact.station_day(
        arrival_rate=rate,
        service_rate=1 / mean,
        servers=servers,
        period=PERIOD,
        patience_mean=patience,
        within=WITHIN,
        **options,
    )


def total(field, exact):
    return getattr(exact, field) @ exact.arrivals


def average(field, exact):
    return total(field, exact) / exact.arrivals.sum()


def orders(function, theta, step=2e-3):
    """A value and two derivatives, by differences of an exact function of one number."""
    low, middle, high = (np.asarray(function(theta + shift)) for shift in (-step, 0, step))
    return [middle, (high - low) / (2 * step), (high - 2 * middle + low) / step**2]


def gradient(function, theta, step=1e-4):
    """From the right, since a rate may be 0."""
    return np.array([(function(theta + step * axis) - function(theta)) / step for axis in np.eye(len(theta))])
