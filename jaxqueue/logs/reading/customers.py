"""Works out each row's wait and service from the chosen columns, and sets aside the rows that have none."""

import re
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from jaxqueue.logs.log import ABANDONED, TOTAL
from jaxqueue.logs.reading import names, runs
from jaxqueue.logs.reading.columns import INSTANTS
from jaxqueue.logs.reading.instants import between
from jaxqueue.logs.reading.table import Table
from jaxqueue.logs.reading.times import DAY, Times, Values
from jaxqueue.logs.wording import column_option, on_lines

_GAVE_UP = re.compile(r"abandon|hang|hung|reneg|balk|no.?show|cancel|unserved|not served|lwbs", re.IGNORECASE)


@dataclass
class Sieve:
    """Keeps the first reason for which each row was left out."""

    lines: Int[np.ndarray, " rows"]
    kept: Bool[np.ndarray, " rows"]
    skipped: dict[str, Int[np.ndarray, " _"]] = field(default_factory=dict)

    def drop(self, rows: Bool[np.ndarray, " rows"], reason: str) -> None:
        if (rows := rows & self.kept).any():
            earlier = self.skipped.get(reason, self.lines[:0])
            self.skipped[reason] = np.sort(np.concatenate([earlier, self.lines[rows]]))
            self.kept = self.kept & ~rows


@dataclass(frozen=True)
class Visits:
    """`moment` is the arrival if `arrivals`, else the start of service, or None if the log has neither."""

    moment: Times | None
    arrivals: bool
    waits: Values | None
    services: Values
    period: float


def visits(table: Table, columns: dict[str, Times], outcome: str | None, sieve: Sieve) -> Visits:
    columns = _without_placeholders(columns)
    _drop_unreadable(table, columns, outcome, sieve)
    clocks = [t.values[sieve.kept] for role, t in columns.items() if role in INSTANTS and t.kind == "clock"]
    found = _derive(columns, runs.clock_period(clocks) if clocks and sieve.kept.any() else DAY)
    sieve.drop(found.services < 0, "service ends before it starts")
    if found.waits is not None:
        sieve.drop(found.waits < 0, "service starts before the arrival")
    if "gap" in columns:
        sieve.drop(columns["gap"].values < 0, "a negative gap")
    if not sieve.kept.any() or _faulty(sieve) > sieve.kept.sum():
        reason, lines = max(sieve.skipped.items(), key=lambda item: len(item[1]))
        used = ", ".join(f"{role} = {times.name!r}" for role, times in columns.items())
        raise ValueError(
            f"Most rows cannot be used ({reason}: {on_lines(lines)}) with the columns {used}. "
            f"If those are the wrong ones, name others, as in {column_option('start')}."
        )
    return found


def _faulty(sieve: Sieve) -> int:
    return sum(len(lines) for reason, lines in sieve.skipped.items() if reason != ABANDONED)


def _without_placeholders(columns: dict[str, Times]) -> dict[str, Times]:
    """Systems write zero for "did not happen". A service that starts and ends at zero is none."""
    if not {"start", "end"} <= set(columns):
        return columns
    never = (columns["start"].values == 0) & (columns["end"].values == 0)
    if "arrival" in columns:
        never &= columns["arrival"].values != 0
    blanked = {r: replace(columns[r], values=np.where(never, np.nan, columns[r].values)) for r in ("start", "end")}
    return columns | blanked


def _drop_unreadable(table: Table, columns: dict[str, Times], outcome: str | None, sieve: Sieve) -> None:
    sieve.drop(table.too_wide, "more cells than the header")
    if outcome:
        codes, words = pd.factorize(table.columns[outcome].astype(object))
        sieve.drop(np.array([bool(_GAVE_UP.search(word)) for word in words])[codes], ABANDONED)
        # Telephone systems record calls that nobody made.
        sieve.drop(np.array(["phantom" in word.lower() for word in words])[codes], "a phantom call")
    missing = {role: np.isnan(times.values) for role, times in columns.items()}
    of_service = [missing[role] for role in ("start", "end", "service") if role in missing]
    if "arrival" in missing and len(of_service) > 1:
        sieve.drop(~missing["arrival"] & np.all(of_service, axis=0), ABANDONED)
    for role, times in columns.items():
        empty = table.columns[times.name] == ""
        if role == "gap":  # The first customer of a run has none.
            missing[role] &= ~empty & ~np.isin(table.columns[times.name], ["-", "–", "—"])
        sieve.drop(missing[role] & empty, f"no {role} time")
        sieve.drop(missing[role], f"the {role} time is unreadable")
    sieve.drop(_column_sums(columns, sieve.kept), TOTAL)


def _column_sums(columns: dict[str, Times], kept: Bool[np.ndarray, " rows"]) -> Bool[np.ndarray, " rows"]:
    """Marks a last row that, without a label, adds up the others."""
    found = np.zeros(len(kept), dtype=bool)
    rows = np.flatnonzero(kept)
    if len(rows) > 5:
        values = [times.values[rows] for times in columns.values()]
        found[rows[-1]] = all(np.isclose(one[-1], np.nansum(one[:-1]), rtol=1e-3) for one in values)
    return found


def _derive(columns: dict[str, Times], period: float) -> Visits:
    def span(earlier: str, later: str) -> Values | None:
        both = earlier in columns and later in columns
        return between(columns[earlier], columns[later], period) if both else None

    waits = columns["wait"].values if "wait" in columns else span("arrival", "start")
    services = columns["service"].values if "service" in columns else span("start", "end")
    if (stays := span("arrival", "end")) is not None:
        if services is None and waits is not None:
            services = _less(stays, waits, columns["end"])
        elif waits is None and services is not None:
            waits = _less(stays, services, columns["end"])
    assert services is not None  # The choice of columns saw to it.
    if "arrival" in columns:
        return Visits(columns["arrival"], True, waits, services, period)
    if "gap" in columns:
        return Visits(_from_gaps(columns["gap"]), True, waits, services, period)
    moment = columns.get("start")
    if moment is None and "end" in columns:
        moment = replace(columns["end"], values=columns["end"].values - services)
    if moment is not None and waits is not None:
        return Visits(replace(moment, values=moment.values - waits), True, waits, services, period)
    return Visits(moment, False, waits, services, period)


def _less(stays: Values, part: Values, end: Times) -> Values:
    """A difference in which rounding error cannot pass for a negative time."""
    rest = stays - part
    return np.where(np.abs(rest) <= 8 * np.spacing(np.abs(end.values)), 0.0, rest)


def _from_gaps(gaps: Times) -> Times:
    steps = np.clip(np.nan_to_num(gaps.values), 0, None)
    to_the_next = "next" in names.words(gaps.name)
    return replace(gaps, values=np.cumsum(steps) - (steps if to_the_next else 0))
