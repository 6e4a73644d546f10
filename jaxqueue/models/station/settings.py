"""Check a station's arguments, and work out its periods."""

from typing import Any

import numpy as np
from jaxtyping import Array, Float, Int

from jaxqueue import checks
from jaxqueue.distributions import Distribution
from jaxqueue.distributions.base import is_distribution, require_distribution
from jaxqueue.models.station.arrivals import Arrivals

MOST_PERIODS = 10_000
MOST_SERVERS = 10_000  # and as many places in a waiting room
MOST_CLASSES = 16
MOST_CUSTOMERS = 200_000_000  # expected, on one path
MOST_IN_A_PERIOD = 10_000_000  # float32 counts no further than 16 million


def classes(arrival: Any) -> tuple[Arrivals | Distribution, ...]:
    listed = isinstance(arrival, list | tuple)
    each = tuple(arrival) if listed else (arrival,)
    if not 0 < len(each) <= MOST_CLASSES:
        raise ValueError(f"arrival must list from 1 to {MOST_CLASSES} classes, but lists {len(each)}.")
    for name, one in zip(names("arrival", len(each), listed), each, strict=True):
        if not isinstance(one, Arrivals | Distribution):
            raise TypeError(
                f"{name} must be jq.PoissonArrivals(rate=...) or a distribution of gaps, not {one!r:.60}. "
                "A list for arrival makes classes; rates by period go in rate=[...]."
            )
        if isinstance(one, Distribution):
            _require_times(name, one)
            if one._lengths():
                raise ValueError(
                    f"{name} has gaps that vary by period, but a long gap would swallow the rush after it. "
                    "Use jq.PoissonArrivals(rate=[...]) or jq.RenewalArrivals(rate=[...], cv=...)."
                )
            checks.require(f"The mean of {name}", one.moments()[0], lambda mean: mean > 0, "positive")
    return each


def by_class(name: str, given: Any, count: int, *, optional: bool = False) -> tuple[Any, ...]:
    """One law for all the classes, or one for each."""
    listed = isinstance(given, list | tuple)
    each = tuple(given) if listed else (given,)
    for label, law in zip(names(name, len(each), listed), each, strict=True):
        if law is not None or not optional:
            _require_times(label, require_distribution(label, law))
    if listed and len(each) != count:
        raise ValueError(
            f"{name} lists {len(each)} distributions, but arrival has {count} class{'es' * (count > 1)}. Give one "
            "for each class, or one for all. Times by period go in a parameter, as in jq.Exponential(mean=[...])."
        )
    return each


def names(name: str, count: int, listed: bool) -> list[str]:
    return [f"{name}[{i}]" for i in range(count)] if listed else [name]


def _require_times(name: str, law: Distribution) -> None:
    low = checks.known(law.support()[0])
    if low is not None and np.any(low < 0):
        raise ValueError(f"{name} is a time, but can be as low as {np.min(low):g}. Keep it at zero or more.")


def head_count(servers: Any) -> Int[np.ndarray, "..."]:
    if checks.is_traced(servers):
        raise TypeError(
            "servers are whole numbers, so they cannot be traced or depend on theta. For the value of one more or "
            "one fewer, use jq.marginal_servers."
        )
    if isinstance(servers, bool):
        raise TypeError(f"servers must be a whole number, not {servers}.")
    counts = np.asarray(checks.nonnegative("servers", servers))
    checks.require("servers", counts, lambda x: x == np.round(x), "a whole number")
    checks.require("servers", counts, lambda x: x <= MOST_SERVERS, f"at most {MOST_SERVERS:,}")
    if not counts.size:
        raise ValueError("servers is empty. Give a number, or one for each period.")
    return counts.astype(np.int32)


def capacity(count: int, least: int) -> int:
    """The size of an array that holds so many. It doubles, so that most changes of the count need no compiling."""
    return max(least, 1 << (count - 1).bit_length())


def day(lists: dict[str, Any], period: Any, horizon: Any) -> tuple[int, Float[Array, ""] | None]:
    """The number of periods and their length, which is None in a steady state."""
    lengths = {name: set(_lengths(value)) for name, value in lists.items()}
    found = {name: length for name, each in lengths.items() for length in each}
    if len({length for each in lengths.values() for length in each}) > 1:
        counts = " and ".join(f"{name} has {length}" for name, each in lengths.items() for length in sorted(each))
        raise ValueError(f"Every list needs one entry a period, but {counts}.")
    periods = next(iter(found.values()), None)
    span = None if period is None else checks.positive("period", period, rank=0)
    whole = None if horizon is None else checks.positive("horizon", horizon, rank=0)
    if span is None and whole is None:
        if periods is not None:
            raise ValueError(f"{next(iter(found))} has one entry a period, so give period=, the length of each.")
        return 1, None
    if span is not None and whole is not None:
        if (ratio := checks.known(whole / span)) is None:
            raise TypeError("The number of periods cannot depend on theta. Give period= or horizon=, not both.")
        if abs(ratio - (periods or round(float(ratio)))) > 1e-6 * ratio:
            wanted = "a whole number" if periods is None else f"the length of the lists, {periods}"
            raise ValueError(f"horizon / period is {ratio:g}, and must be {wanted}. Correct one, or leave it out.")
        periods = round(float(ratio))
    elif periods is None and whole is None:
        raise ValueError("period= needs lists with one entry a period, or horizon=, to say how many periods there are.")
    periods = checks.count("The number of periods", periods or 1, most=MOST_PERIODS)
    return periods, whole / periods if span is None and whole is not None else span


def _lengths(value: Any) -> list[int]:
    if isinstance(value, Arrivals):
        return [*value.rate.shape, *_lengths(value.group)]
    return value._lengths() if is_distribution(value) else list(np.shape(value))
