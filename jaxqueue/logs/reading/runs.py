"""Finds where days and runs begin: clocks that wrap or start again, and long pauses."""

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from jaxqueue.logs.reading.times import DAY, Values

Labels = Int[np.ndarray, " rows"]
HOUR = 3600.0


def clock_period(clocks: list[Values]) -> float:
    """Half a day if the clocks run from 12:59 to 1:00 without am or pm, else a day."""
    times = np.array(clocks)
    if not (np.nanmin(times) >= HOUR and np.nanmax(times) < 13 * HOUR):
        return DAY
    steps = np.concatenate([np.diff(times[0]), np.diff(times, axis=0).ravel()])
    return DAY / 2 if np.any(np.abs(steps) > 10 * HOUR) else DAY


def heading(times: Values) -> int:
    """1 if the rows mostly run forward in time, -1 if backward, and 0 if they are in no order."""
    steps = np.diff(times)
    forward, backward = np.sum(steps > 0), np.sum(steps < 0)
    if backward <= forward / 3:
        return 1
    return -1 if forward <= backward / 3 else 0


def restarts(times: Values, stays: Values, server: Labels | None) -> Labels:
    """Numbers the stretches of a log without dates, each of which starts its clock again.

    A step back by less than a stay comes of sorting by departure, a lone one is a stray row,
    and one to another server comes of sorting by server.
    """
    direction = heading(times)
    if direction == 0:
        return np.zeros(len(times), dtype=int)
    order = slice(None, None, direction)
    series = pd.Series(times[order])
    before, after = series.rolling(3).min().shift(1), series.rolling(3).max().shift(-2)
    back = (-series.diff() > max(np.quantile(stays, 0.99), np.ptp(times) / 4)) & (before > after)
    cuts = back.to_numpy().copy()
    if server is not None and np.count_nonzero(changes := np.diff(server[order])) < len(np.unique(server)):
        cuts[1:] &= changes == 0
    return np.cumsum(cuts)[order]


def unwrap(clock: Values, stretch: Labels, period: float) -> Values:
    """Times of day without dates, as times that keep rising past midnight."""
    direction = heading(clock)
    if direction == 0:  # In no order, the day begins after its longest pause.
        ordered = np.sort(clock % period)
        opening = ordered[np.argmax(np.diff(ordered, prepend=ordered[-1] - period))]
        return (clock - opening) % period + opening
    order = slice(None, None, direction)
    steps = np.diff(clock[order], prepend=clock[order][0])
    restarted = np.diff(stretch[order], prepend=stretch[order][0]) > 0
    days = np.cumsum((restarted | (steps < -0.75 * period)).astype(int) - (steps > 0.85 * period))
    return clock + period * days[order]


def on_dates(clock: Values, dates: Values, period: float) -> Values:
    """Times of day with their dates. A shift that runs past midnight often keeps the date it began on."""
    direction = heading(dates + clock)
    if direction == 0 and period == DAY:
        return dates + clock
    order = slice(None, None, direction or 1)
    steps = np.diff(clock[order], prepend=clock[order][0])
    same = np.diff(dates[order], prepend=np.nan) == 0
    wraps = same * ((steps < 2 * HOUR - period).astype(int) - (steps > period - 2 * HOUR))
    days = pd.Series(wraps).groupby(np.cumsum(~same)).cumsum().to_numpy()
    return dates + clock + period * days[order]


def breaks(times: Values, ends: Values, label: Labels, hour: float | None) -> Bool[np.ndarray, " rows"]:
    """Marks the first customer of each run, in rows sorted by label and then by time.

    A run starts at a new label, or after a pause far beyond the usual gaps in which everyone has left.
    `hour` is the length of an hour, where the unit is known.
    """
    first = np.diff(label, prepend=-1) != 0
    gaps = np.diff(times, prepend=times[0])
    if not len(usual := gaps[~first & (gaps > 0)]):
        return first
    median, high = np.quantile(usual, [0.5, 0.9], method="lower")
    pause = 30 * high if hour is None else min(max(10 * high, hour / 2), max(8 * median, 6 * hour))
    empty = times >= pd.Series(ends).groupby(label).cummax().shift(1).to_numpy()
    # A night ends a run even if one service was left open over it.
    return first | ((gaps >= pause) & (empty | (gaps >= 6 * (hour or np.inf))))
