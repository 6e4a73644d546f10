"""Puts the usable rows on one timeline, and orders them into runs."""

import numpy as np
import pandas as pd

from jaxqueue.logs.reading import runs
from jaxqueue.logs.reading.customers import Visits
from jaxqueue.logs.reading.instants import to_microseconds
from jaxqueue.logs.reading.runs import Labels
from jaxqueue.logs.reading.spellings import SECONDS
from jaxqueue.logs.reading.times import DAY, Values
from jaxqueue.logs.wording import column_option, count


def arrange(
    visits: Visits,
    rows: Labels,
    labels: dict[str, Labels],
    dates: Values | None,
    unit: str | None,
    notes: list[str],
) -> tuple[Labels, Labels, Values | None]:
    """Sorts the usable `rows`. Returns them with each one's run, and its time since that run began."""
    label = labels.get("run", np.zeros(len(visits.services), dtype=int))[rows]
    moment = visits.moment
    if "date" in labels and (dates is None or moment is None or moment.kind == "number"):
        label, dates = both(label, labels["date"][rows]), None
    if moment is None:
        order = np.argsort(label, kind="stable")
        return rows[order], pd.factorize(label[order])[0], None
    if visits.period < DAY:
        notes.append("Read the times as a 12-hour clock, on which 1:00 follows 12:59.")
    times = moment.values[rows]
    stays = visits.services[rows] + (0 if visits.waits is None else visits.waits[rows])
    if moment.kind == "number" and visits.arrivals and visits.waits is None:
        _refuse_gaps(moment.name, times, stays)
    if moment.kind == "clock" and dates is not None:
        times = runs.on_dates(times, dates[rows], visits.period)
    elif moment.kind != "date":
        stretch = runs.restarts(times, stays, labels["server"][rows] if "server" in labels else None)
        restarted = np.flatnonzero((np.diff(stretch) != 0) & (np.diff(label) == 0))
        if moment.kind == "clock":
            times = runs.unwrap(times, stretch, visits.period)
        else:
            label = both(label, stretch)
        if len(restarted):
            notes.append(f"The clock goes back {count(len(restarted), 'time')}, which was read as a new day.")
    # Among equal arrivals, whoever was served first came first.
    order = np.lexsort((stays - visits.services[rows], times, label))
    times, label = times[order], label[order]
    first = runs.breaks(times, times + stays[order], label, 3600 / SECONDS[unit] if unit else None)
    if pauses := int(first.sum() - len(np.unique(label))):
        notes.append(f"Split the log at {count(pauses, 'long pause')}, such as a night, into separate runs.")
    run = np.cumsum(first) - 1
    elapsed = times - times[first][run]
    return rows[order], run, elapsed if moment.kind == "number" else to_microseconds(elapsed)


def _refuse_gaps(name: str, times: Values, services: Values) -> None:
    """Gaps are often headed "arrival". As times they are in no order, and crowd into a moment."""
    if runs.heading(times) == 0 and services.sum() > max(2, len(times) / 30) * np.ptp(times):
        raise ValueError(
            f"Column {name!r} does not rise, so it may hold gaps between arrivals. If it does, pass "
            f"{column_option('gap', name)}. If it holds arrival times, sort the rows by it."
        )


def both(first: Labels, second: Labels) -> Labels:
    return pd.factorize(first * (second.max() + 1) + second)[0]
