"""What a log shows before any model: waits, queue, occupancy, abandonment and service level, by hour and by class."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool

from jaxqueue.logs.fitting.visits import Grid, Table, Visits, name_of

_MOST_CLASSES = 12


@dataclass(frozen=True)
class Observed:
    """Figures for some of a log's customers. What the log does not tell is None.

    Attributes:
        name: The start of their hour of arrival, their class, or "All".
        arrivals: How many queued, served or not.
        wait: The average of those who were served.
        abandoned: The share who gave up.
        service_level: The share whose service started within the limit, if there is one.
        queue_length: How many were waiting, on average over the time.
        occupancy: The share of the servers' time that the logged services took.
    """

    name: str
    arrivals: int
    wait: float | None
    abandoned: float
    service_level: float | None
    queue_length: float | None
    occupancy: float | None


@dataclass(frozen=True)
class Description:
    """A log in figures. A short log, or one without a clock, has another `step` than an hour."""

    overall: Observed
    step: float
    by_hour: tuple[Observed, ...]
    by_class: tuple[Observed, ...]


def step_of(visits: Visits, period: float = 0.0) -> float:
    """The length of a row, which holds a whole number of periods."""
    is_long = visits.day and np.ptp(visits.arrival) > visits.day / 8
    step = visits.day / 24 if visits.day and is_long else visits.round_period(12)
    return period * max(1, round(step / period)) if period else step


def rows_of(grid: Grid, step: float) -> np.ndarray:
    """For each period, how many steps from the clock's 0 its row begins."""
    return ((grid.start + grid.period * (np.arange(grid.shape[1]) + 0.5)) // step).astype(int)


def describe(visits: Visits, grid: Grid, servers: Table, within: float | None) -> Description:
    step, starts = step_of(visits, grid.period), grid.at + np.nan_to_num(visits.wait)
    ends, first = starts + visits.service, np.flatnonzero(np.diff(visits.run, prepend=-1))
    active = grid.coverage(grid.at[first], np.maximum.reduceat(ends, first))
    is_timed = not np.isnan(visits.wait[visits.served]).any()

    def observed(name: str, who: Bool[np.ndarray, " visits"], when: np.ndarray, queue: Table, busy: Table) -> Observed:
        waits, count, time = visits.wait[who & visits.served], int(who.sum()), active[:, when].sum()
        on_duty = np.maximum(servers * active, all_busy)[:, when].sum()
        return Observed(
            name,
            count,
            float(waits.mean()) if is_timed and len(waits) else None,
            1 - len(waits) / count,
            float(np.sum(waits <= within * (1 + 1e-9)) / count) if is_timed and within is not None else None,
            float(queue[:, when].sum() / time) if is_timed and time else None,
            float(busy[:, when].sum() / on_duty) if on_duty else None,
        )

    def spells(who: Bool[np.ndarray, " visits"]) -> tuple[Table, Table]:
        return grid.coverage(grid.at[who], starts[who]), grid.coverage(starts[who], ends[who])

    everyone, always, rows = np.ones(len(starts), bool), np.ones(grid.shape[1], bool), rows_of(grid, step)
    queue, all_busy = spells(everyone)
    own = rows[grid.cell(grid.at) % grid.shape[1]]
    hours = [observed(name_of(i * step, visits.day), own == i, rows == i, queue, all_busy) for i in np.unique(own)]
    classes = []
    if visits.label is not None:
        names, index, sizes = np.unique(visits.label, return_inverse=True, return_counts=True)
        largest = np.sort(np.argsort(-sizes, kind="stable")[:_MOST_CLASSES])
        classes = [observed(str(names[i]) or "(none)", index == i, always, *spells(index == i)) for i in largest]
    return Description(observed("All", everyone, always, queue, all_busy), step, tuple(hours), tuple(classes))
