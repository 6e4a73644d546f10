"""Works out each row's wait and service from the chosen columns, and sets aside the rows that have none."""

from dataclasses import dataclass, field, replace

import numpy as np
from jaxtyping import Bool, Int

from jaxqueue.logs.log import ABANDONED, NEVER_QUEUED, TOTAL
from jaxqueue.logs.reading import names, outcomes, runs
from jaxqueue.logs.reading.columns import INSTANTS
from jaxqueue.logs.reading.instants import between
from jaxqueue.logs.reading.spellings import SECONDS
from jaxqueue.logs.reading.tables.table import Table
from jaxqueue.logs.reading.times import DAY, Times, Values
from jaxqueue.logs.wording import column_option, count, flag, on_lines

_BLANKS = ["", "-", "--", "–", "—", "null", "none", "na", "n/a", "nan", "nat", "unknown", "\\n"]


@dataclass
class Sieve:
    """Keeps the first reason for which each row was left out."""

    lines: Int[np.ndarray, " rows"]
    kept: Bool[np.ndarray, " rows"]
    skipped: dict[str, Int[np.ndarray, " _"]] = field(default_factory=dict)
    faulty: int = 0

    def drop(self, rows: Bool[np.ndarray, " rows"], reason: str, *, fault: bool = True) -> None:
        if (rows := rows & self.kept).any():
            earlier = self.skipped.get(reason, self.lines[:0])
            self.skipped[reason] = np.sort(np.concatenate([earlier, self.lines[rows]]))
            self.kept = self.kept & ~rows
            self.faulty += int(rows.sum()) * fault


@dataclass(frozen=True)
class Visits:
    """`moment` is the arrival if `arrivals`, else the start of service, or None if the log has neither."""

    moment: Times | None
    arrivals: bool
    waits: Values | None
    services: Values
    period: float
    # The rows of those who gave up in the queue, and how long each row's customer stayed in it, or NaN.
    gave_up: Bool[np.ndarray, " rows"] | None = None
    patience: Values | None = None


def visits(
    table: Table, columns: dict[str, Times], outcome: str | bool, unit: str | None, sieve: Sieve, notes: list[str]
) -> Visits:
    """`outcome` is the column of outcomes, or else whether rows without a service count as unserved."""
    columns = dict(columns)
    abandon = columns.pop("abandon", None)
    columns, never = _without_placeholders(columns)
    sieve.drop(table.too_wide, "more cells than the header")
    if (direct := _skipped_the_queue(columns)).any():
        arrival, start = columns["arrival"], columns["start"]
        notes.append(f"Took 0:00:00 in {arrival.name!r} to mean that a customer did not queue.")
        sieve.drop(direct & (start.values == 0), NEVER_QUEUED, fault=False)
        columns["arrival"] = replace(arrival, values=np.where(direct, start.values, arrival.values))
    whole = sieve.kept & np.all([np.isfinite(times.values) for times in columns.values()], axis=0)
    clocks = [t.values[whole] for role, t in columns.items() if role in INSTANTS and t.kind == "clock"]
    found = _derive(columns, runs.clock_period(clocks) if clocks and whole.any() else DAY)
    if unit:
        found = _with_clocks_agreed(found, columns, 1 / SECONDS[unit], notes)
    if outcome:
        found = replace(found, patience=_patience(found, columns, abandon))
        found = replace(found, gave_up=_drop_unserved(table, columns, found, outcome, never, sieve, notes))
    _drop_unreadable(table, columns, sieve)
    sieve.drop(found.services < 0, "service ends before it starts")
    if found.waits is not None:
        sieve.drop(found.waits < 0, "service starts before the arrival")
    if "gap" in columns:
        sieve.drop(columns["gap"].values < 0, "a negative gap")
    if not sieve.kept.any() and not sieve.faulty:
        cure = f"If they were, pass {column_option('outcome', None)}."
        raise ValueError(f"It has nobody who was served ({'; '.join(sieve.skipped)}). {cure}")
    if not sieve.kept.any() or sieve.faulty > sieve.kept.sum():
        reason, lines = max(sieve.skipped.items(), key=lambda item: len(item[1]))
        used = ", ".join(f"{role} = {times.name!r}" for role, times in columns.items())
        raise ValueError(
            f"Most rows cannot be used ({reason}: {on_lines(lines)}) with the columns {used}. "
            f"If those are the wrong ones, {_other_columns(columns, reason)}."
        )
    return found


def _other_columns(columns: dict[str, Times], reason: str) -> str:
    swaps = {
        "service ends before it starts": ("start", "end"),
        "service starts before the arrival": ("arrival", "start"),
    }
    if reason not in swaps or not set(swaps[reason]) <= set(columns):
        return "give each role its column with --column (columns= in Python)"
    one, other = swaps[reason]
    flags = (flag("column", f"{role}={columns[own].name}") for role, own in ((one, other), (other, one)))
    return f"name others, as with {' '.join(flags)} (columns= in Python)"


def _without_placeholders(columns: dict[str, Times]) -> tuple[dict[str, Times], Bool[np.ndarray, " rows"] | bool]:
    """Systems write zero for "did not happen". A service that starts and ends at zero is none."""
    if not {"start", "end"} <= set(columns):
        return columns, False
    never = (columns["start"].values == 0) & (columns["end"].values == 0)
    if "arrival" in columns:
        never &= columns["arrival"].values != 0
    blanked = {r: replace(columns[r], values=np.where(never, np.nan, columns[r].values)) for r in ("start", "end")}
    return columns | blanked, never


def _skipped_the_queue(columns: dict[str, Times]) -> Bool[np.ndarray, " rows"]:
    """The rows whose time of joining the queue is a zero for "never", and not midnight or a stopwatch's start."""
    arrival, start = columns.get("arrival"), columns.get("start")
    if not arrival or not start or arrival.kind != "clock" or start.kind != "clock":
        return np.zeros(1, dtype=bool)
    zero, waits = arrival.values == 0, start.values - arrival.values
    direct, queued = waits[zero & (waits > 0)], waits[~zero & (waits >= 0)]
    return zero & bool(len(direct) > 2 and len(queued) and np.median(direct) > max(3600, 5 * np.quantile(queued, 0.9)))


def _with_clocks_agreed(found: Visits, columns: dict[str, Times], second: float, notes: list[str]) -> Visits:
    """Two clocks that are a second apart, and each round to the second, make a time of zero look negative."""
    if not len(lengths := found.services[found.services > 0]):
        return found

    def mended(values: Values, noun: str) -> Values:
        slack = min(2 * second, max(lengths.mean() / 5, second * bool(np.all(lengths % second == 0))))
        if np.sum((values < 0) & (values >= -slack)) > max(10, 0.05 * len(values)):  # They drift, too.
            slack = max(slack, min(30 * second, lengths.mean() / 5))
        if not (early := (values < 0) & (values >= -slack * (1 + 1e-9))).any():
            return values
        most = -values[early].min() / second
        notes.append(
            f"Took {count(int(early.sum()), noun)} of up to {most:.2g} s below zero as 0: the clocks disagree."
        )
        return np.where(early, 0.0, values)

    if found.waits is not None and "wait" not in columns:
        found = replace(found, waits=mended(found.waits, "wait"))
    return found if "service" in columns else replace(found, services=mended(found.services, "service"))


def _patience(found: Visits, columns: dict[str, Times], abandon: Times | None) -> Values:
    """How long each row's customer stayed, if it was not served: from the first column that tells."""
    told = [found.waits]
    if arrival := columns.get("arrival"):
        told += [between(arrival, columns["end"], found.period) if "end" in columns else None]
    if abandon and (abandon.kind == "number" and not _is_moment(abandon, arrival)):
        told.insert(0, abandon.values)
    elif abandon and arrival:
        told.insert(0, between(arrival, abandon, found.period))
    patience = np.full(len(found.services), np.nan)
    for values in told:
        if values is not None:
            patience = np.where((patience > 0) | ~(values >= 0), patience, values)
    return patience


def _is_moment(abandon: Times, arrival: Times | None) -> bool:
    """Among plain numbers, a moment of giving up never comes before the arrival."""
    rows = abandon.values > 0
    if arrival is None or arrival.kind != "number" or not rows.any():
        return False
    return bool(np.mean(abandon.values[rows] >= arrival.values[rows]) > 0.9)


def _drop_unserved(
    table: Table,
    columns: dict[str, Times],
    found: Visits,
    outcome: str | bool,
    never: Bool[np.ndarray, " rows"] | bool,
    sieve: Sieve,
    notes: list[str],
) -> Bool[np.ndarray, " rows"]:
    """Sets apart all who were not served, and returns those among them who gave up in the queue."""
    gone = np.zeros(len(sieve.kept), dtype=bool)
    if isinstance(outcome, str):
        for rows, reason in outcomes.marked(outcome, table.columns[outcome], found.services, "start" in columns, notes):
            if reason == ABANDONED:
                gone |= rows & sieve.kept
            else:
                sieve.drop(rows, reason, fault=False)
    if not gone.any() and found.moment is not None and found.arrivals:
        blank = (_lacks_service(table, columns) | never) & np.isfinite(found.moment.values)
        gone = outcomes.without_service(blank, found.services, found.waits, sieve.kept, notes)
    if "arrival" in columns:  # A row without one may be no customer at all.
        gone &= np.isfinite(columns["arrival"].values)
    assert found.patience is not None
    # Where nobody's stay is above zero, the zero stands for "not recorded".
    if (found.patience[gone] > 0).any():
        sieve.drop(gone & (found.patience == 0), NEVER_QUEUED, fault=False)
    gone &= sieve.kept
    sieve.drop(gone, ABANDONED, fault=False)
    return gone


def _lacks_service(table: Table, columns: dict[str, Times]) -> Bool[np.ndarray, " rows"]:
    """The rows with no trace of a service, in a log that has more than one cell to show it."""
    missing = {role: np.isnan(columns[role].values) for role in ("start", "end", "service", "wait") if role in columns}
    if len(missing) < 2:
        return np.zeros(len(table.lines), dtype=bool)
    first = next(role for role in ("start", "service", "end") if role in missing)
    blank = missing[first].copy()
    blank[blank] = np.isin(np.strings.lower(table.columns[columns[first].name][blank]), _BLANKS)
    if "service" in columns:
        blank &= ~(columns["service"].values > 0)
    return blank | np.all(list(missing.values()), axis=0)


def _drop_unreadable(table: Table, columns: dict[str, Times], sieve: Sieve) -> None:
    missing = {role: np.isnan(times.values) for role, times in columns.items()}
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
