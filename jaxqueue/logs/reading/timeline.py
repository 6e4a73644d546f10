"""Puts the usable rows on one timeline, and orders them into runs."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Bool

from jaxqueue.logs.reading import runs
from jaxqueue.logs.reading.customers import Visits
from jaxqueue.logs.reading.instants import to_microseconds
from jaxqueue.logs.reading.runs import Labels
from jaxqueue.logs.reading.spellings import SECONDS
from jaxqueue.logs.reading.times import DAY, Values
from jaxqueue.logs.wording import column_option, count


@dataclass(frozen=True)
class Placed:
    """Rows of the table by run and then by time, each with its run and its time since that run began."""

    rows: Labels
    run: Labels
    times: Values | None


@dataclass(frozen=True)
class Timeline:
    served: Placed
    unserved: Placed | None = None
    # The local time at which each run began: in seconds from 1970 if `dated`, and else from some midnight.
    openings: Values | None = None
    dated: bool = False


def arrange(
    visits: Visits,
    served: Bool[np.ndarray, " rows"],
    labels: dict[str, Labels],
    dates: Values | None,
    unit: str | None,
    notes: list[str],
) -> Timeline:
    """The runs are those of the served. Each of the unserved joins the run that is nearest in time."""
    placed = served
    if visits.gave_up is not None and visits.moment is not None and visits.arrivals:
        placed = served | (visits.gave_up & np.isfinite(visits.moment.values))
    rows = np.flatnonzero(placed)
    label = labels.get("run", np.zeros(len(visits.services), dtype=int))[rows]
    moment = visits.moment
    if "date" in labels and (dates is None or moment is None or moment.kind == "number"):
        label, dates = both(label, labels["date"][rows]), None
    if moment is None:
        order = np.argsort(label, kind="stable")
        return Timeline(Placed(rows[order], pd.factorize(label[order])[0], None))
    if visits.period < DAY:
        notes.append("Read the times as a 12-hour clock, on which 1:00 follows 12:59.")
    times = moment.values[rows]
    waits = np.zeros(len(rows)) if visits.waits is None else np.where(served[rows], visits.waits[rows], 0)
    stays = np.where(served[rows], visits.services[rows], 0) + waits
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
    everyone = np.lexsort((waits, times, label))
    order, others = everyone[served[rows][everyone]], everyone[~served[rows][everyone]]
    first = runs.breaks(times[order], (times + stays)[order], label[order], 3600 / SECONDS[unit] if unit else None)
    if pauses := int(first.sum() - len(np.unique(label[order]))):
        notes.append(f"Split the log at {count(pauses, 'long pause')}, such as a night, into separate runs.")
    run = np.cumsum(first) - 1
    openings = times[order][first]

    def place(at: Labels, run: Labels) -> Placed:
        elapsed = times[at] - openings[run]
        return Placed(rows[at], run, elapsed if moment.kind == "number" else to_microseconds(elapsed))

    nearest = _nearest_run(times[others], label[others], times[order], label[order], run)
    unserved = place(others[nearest >= 0], nearest[nearest >= 0]) if (nearest >= 0).any() else None
    if moment.kind == "number":
        return Timeline(place(order, run), unserved)
    local = openings + (0 if moment.offsets is None else moment.offsets[rows[order][first]])
    return Timeline(place(order, run), unserved, local, moment.kind == "date" or dates is not None)


def _nearest_run(times: Values, label: Labels, served_times: Values, served_label: Labels, run: Labels) -> Labels:
    """The run of the nearest served customer with the same label, or -1 if there is none."""
    if not len(times):
        return run[:0]
    asked = pd.DataFrame({"time": times, "label": label}).sort_values("time")
    known = pd.DataFrame({"time": served_times, "label": served_label, "run": run}).sort_values("time")
    found = pd.merge_asof(asked, known, on="time", by="label", direction="nearest").set_index(asked.index)
    return found["run"].sort_index().fillna(-1).to_numpy(dtype=int)


def _refuse_gaps(name: str, times: Values, services: Values) -> None:
    """Gaps are often headed "arrival". As times they are in no order, and crowd into a moment."""
    if runs.heading(times) == 0 and services.sum() > max(2, len(times) / 30) * np.ptp(times):
        raise ValueError(
            f"Column {name!r} does not rise, so it may hold gaps between arrivals. If it does, pass "
            f"{column_option('gap', name)}. If it holds arrival times, sort the rows by it."
        )


def both(first: Labels, second: Labels) -> Labels:
    return pd.factorize(first * (second.max() + 1) + second)[0]
