"""Tells, in plain sentences, where a log agrees with the model's assumptions and where it does not."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd
from jaxtyping import Float

import jaxqueue as jq
from jaxqueue.logs.log import ABANDONED, Log
from jaxqueue.logs.wording import count, on_lines

if TYPE_CHECKING:
    from jaxqueue.logs.fitting.smoothing import Trend

# The largest departures that pass.
_REPLAY_ERROR = 0.1
ABANDONING = 0.01
_OVERTAKING = 0.02
_CORRELATION = 0.1


@dataclass(frozen=True)
class Check:
    """One assumption of the model, held against the log.

    Attributes:
        name: "replay", "simulation", "order", "abandonment", "gap_correlation", "service_correlation" or
            "daily_waits".
        status: "pass" or "warn".
        text: What was found, in plain sentences.
        value: The figure that `text` is about.
    """

    name: str
    status: Literal["pass", "warn"]
    text: str
    value: float

    def __str__(self) -> str:
        return f"{self.status}: {self.text}"


def check_log(log: Log, gaps: Trend | None, services: Trend | None, simulated: np.ndarray | None) -> Iterator[Check]:
    """The checks that the log allows. `simulated` holds the average waits of the model's own logs."""
    if log.arrival_times is not None and log.waits is not None:
        yield _replay(log, float(log.waits.mean()))
        if simulated is not None:
            yield _simulation(log, float(log.waits.mean()), simulated)
        yield order(log)
    yield _abandonment(log)
    for noun, trend in (("gap", gaps), ("service", services)):
        if trend is not None:
            yield from _correlation(noun, trend)


def _check(name: str, value: float, passes: bool, fact: str, if_passed: str, if_not: str) -> Check:
    return Check(name, "pass" if passes else "warn", f"{fact} {if_passed if passes else if_not}".strip(), float(value))


def _time(value: float, log: Log) -> str:
    return f"{value:{',.0f' if value >= 1e4 else '.4g'}} {log.unit or ''}".strip()


def replayed_wait(log: Log) -> float:
    """The average wait when the log's own times pass through its servers."""
    arrivals = log.arrival_times
    assert arrivals is not None
    # Each run opens once the one before has surely emptied.
    last = np.diff(log.run, append=log.runs) > 0
    spans = arrivals[last] + np.bincount(log.run, log.service_times)
    openings = np.concatenate([[0.0], np.cumsum(spans)])
    return float(jq.replay(arrivals + openings[log.run], log.service_times, log.servers).wait.mean())


def replays(log: Log) -> bool:
    """Whether a constant number of servers, there from the start, explains the log's waits."""
    observed = log.observed_wait or 0.0
    return abs(replayed_wait(log) - observed) <= _REPLAY_ERROR * max(observed, log.service_mean / 10)


def _replay(log: Log, observed: float) -> Check:
    replayed = replayed_wait(log)
    cause = "breaks, walking time or fewer servers" if replayed < observed else "more servers at busy times"
    return _check(
        "replay",
        replayed,
        replays(log),
        f"Replaying the log's own times through {count(log.servers, 'server')} gives an average wait of "
        f"{_time(replayed, log)}, against {_time(observed, log)} observed.",
        "The queue works as the model assumes.",
        f"The model misses something, such as {cause}.",
    )


def _simulation(log: Log, observed: float, waits: np.ndarray) -> Check:
    low, high = np.quantile(waits, [0.025, 0.975])
    slack = 1e-5 * observed  # A model without randomness has a range of no width, in single precision.
    fact = f"The observed wait, {_time(observed, log)}, is"
    span = f"the model's range for one run, {_time(low, log)} to {_time(high, log)}."
    passes = low - slack <= observed <= high + slack
    return _check(
        "simulation", waits.mean(), passes, fact, f"within {span}", f"outside {span} Take its figures as rough."
    )


def daily_waits(observed: Float[np.ndarray, " days"], simulated: Float[np.ndarray, "runs days"]) -> Iterator[Check]:
    """Whether the model knows which days were bad. One number that was calibrated cannot teach it that."""
    known = ~np.isnan(observed) & (np.isnan(simulated).mean(0) < 0.5)
    if known.sum() < 5:
        return
    observed, mean, spread = observed[known], np.nanmean(simulated[:, known], 0), np.nanstd(simulated[:, known], 0)
    if not (np.ptp(observed) and np.ptp(mean)):
        return
    found = np.corrcoef(observed, mean)[0, 1]
    yield _check(
        "daily_waits",
        found,
        found >= 0.5 or np.mean(np.abs(observed - mean) <= 3 * spread) >= 0.9,
        f"Over {known.sum():,} days, the model's waits and the log's have a correlation of {found:.2f}.",
        "It tells the bad days from the good." if found >= 0.5 else "Chance explains the rest of their differences.",
        "The days differ in some way that the model lacks.",
    )


def order(log: Log) -> Check:
    arrivals, waits = log.arrival_times, log.waits
    assert arrivals is not None and waits is not None
    # Customers who arrive within one tick of the clock may be served in any order.
    line = np.lexsort((waits, arrivals, log.run))
    starts = pd.Series((arrivals + waits)[line])
    latest = starts.groupby(log.run[line]).cummax()
    early = np.sort(log.lines[line][(latest - starts > 1e-6 * log.service_mean).to_numpy()])
    share = len(early) / log.customers
    fact = "Everyone was served in order of arrival."
    if len(early):
        fact = f"{count(len(early), 'customer')} ({share:.1%}) went ahead of an earlier arrival: {on_lines(early, 3)}."
    advice = "The model has one line, first come first served, and no priorities."
    return _check("order", share, share <= _OVERTAKING, fact, "", advice)


def _abandonment(log: Log) -> Check:
    gone = len(log.skipped.get(ABANDONED, ()))
    share = gone / (log.customers + gone)
    fact = f"{count(gone, 'customer')} ({share:.1%}) {ABANDONED}." if gone else "The log shows no abandonment."
    advice = "The model leaves them out. With shorter waits more would stay, so it overstates the gain from a change."
    return _check("abandonment", share, share <= ABANDONING, fact, "", advice)


def _correlation(noun: str, trend: Trend) -> Iterator[Check]:
    """Between neighbours in a run, by rank, beyond what the local mean accounts for."""
    pairs = np.diff(trend.run) == 0
    if pairs.sum() < 20:
        return
    ranks = pd.Series(trend.ratios.round(9)).rank().to_numpy()
    ranks = ranks - ranks.mean()
    if not ranks.any():
        return
    found = np.mean((ranks[1:] * ranks[:-1])[pairs]) / ranks.var() - trend.induced_correlation()
    yield _check(
        f"{noun}_correlation",
        found,
        abs(found) <= max(_CORRELATION, 3 / np.sqrt(pairs.sum())),
        f"One {noun} and the next have a correlation of {found:+.2f}, apart from the changes in their mean.",
        "That is no clear sign of a link.",
        f"The model draws them independently, and may {'understate' if found > 0 else 'overstate'} the wait.",
    )
