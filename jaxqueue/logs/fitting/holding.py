"""A single server who is free before the logged end, as at a till whose orders go on to a kitchen."""

from dataclasses import replace

import numpy as np

from jaxqueue.logs.log import Log


def as_held(log: Log) -> tuple[Log, str | None]:
    """The log with the times for which its server was really held, and a sentence on them if they differ."""
    if log.servers > 1 or log.arrival_times is None or log.waits is None:
        return log, None
    starts = log.arrival_times + log.waits
    order = np.lexsort((starts, log.run))
    starts, arrivals, services = starts[order], log.arrival_times[order], log.service_times[order]
    until_next = np.r_[np.where(np.diff(log.run[order]) == 0, np.diff(starts), np.inf), np.inf]
    # If the next was there before this one began, the time between their starts is a fair draw of the holding time.
    is_seen = np.isfinite(until_next) & (np.roll(arrivals, -1) <= starts)
    if is_seen.sum() < 8 or np.median((services - until_next)[is_seen]) < 0.1 * log.service_mean:
        return log, None
    seen = np.sort(until_next[is_seen])
    if not seen.any():
        return log, None
    # Any other time is known if the next had to wait, and else only to be short enough for them not to.
    bound = np.minimum(until_next, services)
    shorter = np.searchsorted(seen, bound, side="right")
    drawn = np.minimum(seen[(np.random.default_rng(0).random(len(bound)) * shorter).astype(int)], bound)
    held = np.empty(len(order))
    held[order] = np.where(np.isfinite(until_next) & (np.roll(log.waits[order], -1) > 0), until_next, drawn)
    unit = f" {log.unit}" if log.unit else ""
    return replace(log, service_times=held), (
        f"The next customer's service starts before the logged end, so the server is free sooner. The model holds it "
        f"for {held.mean():.4g}{unit} of the logged {log.service_mean:.4g}{unit}, and faster service means that part."
    )
