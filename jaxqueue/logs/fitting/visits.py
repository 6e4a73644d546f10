"""Everyone who queued, served or not, on a grid of days and periods."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from jaxqueue.logs.log import Log

Each = Float[np.ndarray, " visits"]
Table = Float[np.ndarray, "days periods"]

_SECONDS = {"ms": 0.001, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86_400.0}
# Periods that divide a day, in seconds.
_ROUND = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 14_400, 21_600, 43_200, 86_400)


@dataclass(frozen=True, eq=False)
class Visits:
    """By run, and then by arrival. `arrival` counts from midnight, or without a clock from its run's start.

    `wait` is NaN where the log does not tell, and `service` is 0 for those who gave up. `day` is the length of one.
    """

    run: Int[np.ndarray, " visits"]
    arrival: Each
    wait: Each
    service: Each
    served: Bool[np.ndarray, " visits"]
    label: Shaped[np.ndarray, " visits"] | None
    agent: Shaped[np.ndarray, " visits"] | None
    day: float | None

    @classmethod
    def of(cls, log: Log) -> "Visits":
        assert log.arrival_times is not None
        gone, waits = log.unserved, np.full(log.customers, np.nan) if log.waits is None else log.waits
        run, arrival, label, agent = log.run, log.arrival_times, log.classes, log.agents
        if gone is not None:
            run, arrival = np.r_[run, gone.run], np.r_[arrival, gone.arrival_times]
            waits = np.r_[waits, np.full(len(gone.run), np.nan) if gone.waits is None else gone.waits]
            label = None if label is None or gone.classes is None else np.r_[label, gone.classes]
            agent = None if agent is None else np.r_[agent, np.full(len(gone.run), "")]
        day = None
        if log.run_starts is not None and log.unit:
            arrival, day = arrival + log.run_starts[run], 86_400 / _SECONDS[log.unit]
        else:
            first = np.zeros(log.runs)
            np.minimum.at(first, run, arrival)
            arrival = arrival - first[run]
        order = np.lexsort((arrival, run))
        service = np.pad(log.service_times, (0, len(run) - log.customers))[order]
        label, agent = (None if texts is None else texts[order] for texts in (label, agent))
        return cls(run[order], arrival[order], waits[order], service, order < log.customers, label, agent, day)

    @cached_property
    def line(self) -> Each:
        """The arrivals on one clock, on which no run overlaps another."""
        return self.arrival + self.run * 2 * (np.ptp(self.arrival) + (np.nan_to_num(self.wait) + self.service).max())

    def round_period(self, most: int) -> float:
        """The shortest round period of which a day's opening hours hold no more than `most`."""
        least = min(float(np.ptp(self.arrival)), self.day or np.inf) / most or 1.0
        if self.day:
            return next(step * self.day / 86_400 for step in _ROUND if step * self.day / 86_400 >= least)
        return float(next(step for step in 10 ** np.floor(np.log10(least)) * np.array([1, 2, 5, 10]) if step >= least))


@dataclass(frozen=True, eq=False)
class Grid:
    """Rows are runs, or the days of runs that go on round the clock. Laid end to end they make one clock.

    `at` is each visit's arrival on that clock, and `start` the time of day at which a row begins.
    """

    period: float
    start: float
    shape: tuple[int, int]
    at: Each
    open: Table  # the share of each cell that lies between the first and the last arrival of a run
    run: Int[np.ndarray, " days"]

    @classmethod
    def of(cls, visits: Visits, period: float) -> "Grid":
        begins = np.flatnonzero(np.diff(visits.run, prepend=-1))
        ends = np.r_[begins[1:], len(visits.run)] - 1
        stay = float((np.nan_to_num(visits.wait) + visits.service).max())
        if visits.day and (visits.arrival[ends] - visits.arrival[begins]).max() > visits.day:
            start, columns = 0.0, max(1, round(visits.day / period))
            period = visits.day / columns
            first = np.floor(visits.arrival[begins] / visits.day).astype(int)
            rows = np.floor((visits.arrival[ends] + stay) / visits.day).astype(int) - first + 1
        else:
            start = float(np.floor(visits.arrival.min() / period) * period)
            columns = int((visits.arrival.max() - start) // period) + 1
            # Closed periods after each run let its queue empty before the next one begins.
            columns += int(min(np.ceil(2 * stay / period), 2 * columns))
            first, rows = np.zeros(len(begins), int), np.ones(len(begins), int)
        at = visits.arrival - start + (np.cumsum(rows) - rows - first)[visits.run] * columns * period
        shape = int(rows.sum()), columns
        share = _coverage(at[begins], np.maximum(at[ends], at[begins]) + 1e-6 * period, period, shape)
        return cls(period, start, shape, at, share, np.repeat(np.arange(len(rows)), rows))

    def cell(self, at: Float[np.ndarray, " times"]) -> Int[np.ndarray, " times"]:
        return np.clip((at / self.period + 1e-9).astype(int), 0, self.open.size - 1)

    def sums(self, at: Float[np.ndarray, " times"], weights: np.ndarray | None = None) -> Table:
        return np.bincount(self.cell(at), weights, self.open.size).reshape(self.shape).astype(float)

    def coverage(self, begins: Float[np.ndarray, " spells"], ends: Float[np.ndarray, " spells"]) -> Table:
        """How many of the spells are under way, on average over each cell."""
        return _coverage(begins, ends, self.period, self.shape)


def _coverage(begins: np.ndarray, ends: np.ndarray, period: float, shape: tuple[int, int]) -> Table:
    size, total = shape[0] * shape[1], 0.0
    for times, sign in ((begins, 1), (ends, -1)):
        cell, part = np.divmod(np.clip(times / period, 0, size), 1)
        cell = cell.astype(int)
        total = total + sign * (np.bincount(cell, None, size + 1).cumsum() - np.bincount(cell, part, size + 1))
    return np.maximum(np.asarray(total)[:size], 0).round(12).reshape(shape)


def name_of(time: float, day: float | None) -> str:
    """A time of day on the clock, or else a plain number."""
    if day is None:
        return f"{time:g}"
    minutes, seconds = divmod(round(time / day * 86_400) % 86_400, 60)
    return f"{minutes // 60:02}:{minutes % 60:02}" + (f":{seconds:02}" if seconds else "")
