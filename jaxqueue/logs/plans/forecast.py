"""`read_forecast`: from a forecast with a row a period, or from a log, to the demand of each period."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, replace
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float

from jaxqueue.logs.log import Log
from jaxqueue.logs.plans import cells, clocks, days, headers, layout, periods
from jaxqueue.logs.plans import handling as handling_times
from jaxqueue.logs.plans.average_day import average_day
from jaxqueue.logs.reading import names
from jaxqueue.logs.reading.reader import read
from jaxqueue.logs.reading.spellings import SECONDS, UNITS
from jaxqueue.logs.reading.tables.opening import Opened, TableSource, check_choice, naming, open_table
from jaxqueue.logs.reading.tables.table import Table
from jaxqueue.logs.reading.tables.workbook import UNCALCULATED
from jaxqueue.logs.reading.times import DAY, Style, Values, leniently
from jaxqueue.logs.wording import on_lines

if TYPE_CHECKING:
    from jax.typing import ArrayLike

    import jaxqueue as jq

_LOG_PERIOD = 1800.0


@dataclass(frozen=True)
class Forecast:
    """The demand of each period. Times are in seconds.

    Attributes:
        labels: Each period's start: "09:00" for one day, and "2026-03-02 09:00" or "Mon 09:00" for several.
        starts: From the midnight before the first period, by the clock on the wall. They rise by whole periods,
            and by more than one only over a closed night.
        period: The length of each.
        calls: The arrivals expected in each.
        handling: Their mean handling time, which is positive even where there are no calls.
        days: A label for each calendar day, so that `starts // 86400` is its index. It is "" without dates.
        first_weekday: Of the first day, where 0 is Monday. None if it is unknown.
        service: From the periods' mean handling times to the distribution that fits a log.
        patience: That of a log in which people gave up.
        notes: Sentences on what was inferred.
    """

    labels: tuple[str, ...]
    starts: Float[np.ndarray, " periods"]
    period: float
    calls: Float[np.ndarray, " periods"]
    handling: Float[np.ndarray, " periods"]
    days: tuple[str, ...]
    first_weekday: int | None = None
    service: Callable[[ArrayLike], jq.Distribution] | None = None
    patience: jq.Distribution | None = None
    notes: tuple[str, ...] = ()


def read_forecast(
    source: TableSource | Log,
    *,
    period: float | None = None,
    handling: float | None = None,
    unit: str | None = None,
    **reading: Any,
) -> Forecast:
    """Read a forecast, or take a log's average day as one.

    Args:
        source: A file or a DataFrame with a row for each period or for each customer, or a `Log`.
        period: In seconds. A forecast of one row needs it, and a log is cut into it, by default into half hours.
        handling: The mean handling time in seconds, in place of the source's own.
        unit: Of handling times, or a log's times, whose header names none.
        **reading: `columns`, `where`, `dates`, `decimal`, `encoding` and `sheet`, as for `jq.logs.read`.

    Raises:
        ValueError: With the line at fault and the cure.
    """
    period, handling = _seconds("period", period), _seconds("handling", handling)
    unit = unit and UNITS.get(unit.lower(), unit)
    check_choice("unit", unit, (*SECONDS, "clock"))
    check_choice("dates", reading.get("dates"), ("day-first", "month-first"))
    check_choice("decimal", reading.get("decimal"), (".", ","))
    if isinstance(source, Log):
        if used := [name for name, value in {"unit": unit, **reading}.items() if value]:
            raise ValueError(f"The log has been read already. Pass {used[0]}= to jq.logs.read instead.")
        log = source
    else:
        given = reading.pop("columns", None) or {}
        with naming(source):
            opened = open_table(source, **reading)
            opened = replace(opened, table=layout.upright(opened.table))
            if layout.is_forecast(opened.table, given, opened.style):
                return _from_table(opened, given, period, handling, None if unit == "clock" else unit)
        del opened  # A long log should not be held twice.
        try:
            log = read(source, columns=given, unit=unit, **reading)
        except ValueError as error:
            if "A log needs" not in str(error):
                raise
            cure = "If it is one, name the column of calls with --column calls=NAME."
            raise ValueError(f"{error} {layout.NEEDS} {cure}") from None
    with nullcontext() if isinstance(source, Log) else naming(source):
        return _from_log(log, period or _LOG_PERIOD, handling)


def _seconds(name: str, value: float | None) -> float | None:
    if value is not None and (isinstance(value, bool) or not isinstance(value, Real) or not 0 < value < math.inf):
        raise ValueError(f"{name} must be a positive number of seconds, not {value!r}.")
    return None if value is None else float(value)


def _from_log(log: Log, period: float, handling: float | None) -> Forecast:
    notes: list[str] = []
    day = average_day(log, period, notes)
    means = day.handling
    if handling is not None:
        notes.append(f"Took {handling:g} s as the handling time, in place of the log's {day.service.mean:.4g} s.")
        means = np.full(len(means), handling)
    starts, labels, named, weekday = periods.calendar(day.days, day.periods)
    return Forecast(labels, starts, period, day.calls, means, named, weekday, day.service, day.patience, tuple(notes))


def _from_table(
    opened: Opened, given: layout.Given, period: float | None, handling: float | None, unit: str | None
) -> Forecast:
    notes, style = list(opened.notes), opened.style
    if len(opened.totals):
        notes.append(f"Left out the totals on {on_lines(opened.totals)}.")
    table = layout.stacked(layout.with_halves(opened.table), given, notes)
    found = layout.choose(table, given, style, handling is None, notes)
    table = _only_periods(table, found, style, notes)
    cells.check_width(table)
    calls = cells.numbers(table, found.calls, style)
    cure = "Write the number of calls, or 0 if there are none."
    cells.check(table, found.calls, np.isnan(calls), "is no number", cure)
    cells.check(table, found.calls, calls < 0, "is negative", cure)
    if not calls.any():
        raise ValueError(f"Column {found.calls!r} has no calls in any period, so there is nothing to staff.")
    on_days, placed = _periods(table, found, calls, period, style, notes)
    if per := headers.rate_unit(found.calls):
        calls = calls * placed.length / SECONDS[per]
        notes.append(f"Read {found.calls!r} as a rate, and scaled it to periods of {clocks.lasting(placed.length)}.")
    if handling is None:
        means = handling_times.read(table, found.handling, calls, unit, style, notes)
    else:
        replaced = f", in place of {found.handling[0]!r}" if found.handling else ""
        notes.append(f"Took {handling:g} s as the handling time of every period{replaced}.")
        means = np.full(len(calls), handling)
    starts, labels, named, weekday = periods.calendar(on_days, placed)
    rows = placed.rows
    return Forecast(labels, starts, placed.length, calls[rows], means[rows], named, weekday, notes=tuple(notes))


def _only_periods(table: Table, found: layout.Layout, style: Style, notes: list[str]) -> Table:
    """Leaves out totals and remarks. A heading such as "Monday" goes into the rows below it."""
    texts = table.columns[found.time].tolist()
    timeless = np.array([not re.search(r"\d", text) for text in texts])
    timeless |= np.isnan(clocks.moments(found.time, table.columns[found.time], style, 60).starts)
    calls = leniently(found.calls, table.columns[found.calls], style).values
    labels = [table.columns[name].tolist() for name in (found.time, *found.days)]
    totals = np.array([headers.says(" ".join(row), headers.TOTAL) for row in zip(*labels, strict=True)])
    # A sum needs no label, if it is the last row and has no time.
    totals[-1] |= not texts[-1] and len(texts) > 2 and np.isclose(calls[-1], np.nansum(calls[:-1]))
    figures = [table.columns[name] for name in (found.calls, *found.handling)]
    worded = ~np.any([[bool(re.match(r"\W*\d", cell)) for cell in column.tolist()] for column in figures], axis=0)
    remarks = timeless & worded & (table.columns[found.calls] != UNCALCULATED)
    headings = [at for at in np.flatnonzero(remarks) if clocks.is_day(texts[at])]
    if headings and not found.days:
        for at, below in zip(headings, [*headings[1:], len(texts)], strict=True):
            texts[at + 1 : below] = [f"{texts[at]} {text}" for text in texts[at + 1 : below]]
        table = replace(table, columns=table.columns | {found.time: np.array(texts, dtype=figures[0].dtype)})
    for name in found.days:  # The day may stand on a row of its own.
        column = table.columns[name].copy()
        for at in np.flatnonzero(remarks[:-1] & (column[1:] == "")):
            column[at + 1] = column[at] if clocks.is_day(str(column[at])) else ""
        table = replace(table, columns=table.columns | {name: column})
    return cells.without_remarks(table, remarks | (timeless & totals), notes)


def _periods(
    table: Table, found: layout.Layout, calls: Values, period: float | None, style: Style, notes: list[str]
) -> tuple[days.Days, periods.Periods]:
    moments = _moments(table, found.time, style, period, notes)
    ends = _moments(table, found.end, style, period, []).starts if found.end else moments.ends
    on_days = days.find(table, found.time, moments, found.days, style, notes)
    times = periods.place(on_days, moments.starts, notes)
    lengths = (ends - moments.starts) % DAY
    lengths = np.where(lengths > DAY / 2, lengths - DAY / 2, lengths)  # 12:30 to 1:00 is half an hour.
    cells.check(table, found.end or found.time, lengths == 0, "ends as it starts", "Correct the period's end.")
    used = (found.time, found.end, found.calls, *found.handling, *found.days)
    spare = [name for name in table.columns if name not in used and not names.unit(name)]
    placed = periods.arrange(table, on_days, times, lengths, calls, period, spare, notes)
    if found.is_end:
        notes.append(
            f"Took {found.time!r} as the end of each period, which starts {clocks.lasting(placed.length)} before."
        )
        placed = replace(placed, times=placed.times - placed.length)
    return on_days, placed


def _moments(table: Table, name: str, style: Style, period: float | None, notes: list[str]) -> clocks.Moments:
    moments = clocks.moments(name, table.columns[name], style, period)
    if np.isnan(moments.starts).all() and "periods" in moments.spelling:
        raise ValueError(
            f"Column {name!r} numbers the periods. Write their times of day, or give their length in seconds, "
            "as with --period 1800 (period=1800 in Python)."
        )
    # A spreadsheet writes midnight as the date alone.
    bare = np.array(
        [
            bool(date) and len(date) == len(cell)
            for date, cell in zip(moments.dates, table.columns[name].tolist(), strict=True)
        ]
    )
    starts = np.where(bare & np.isnan(moments.starts) & ~bare.all(), 0, moments.starts)
    cells.check(table, name, np.isnan(starts), "is no time of day", "Write one such as 09:00.")
    if moments.spelling:
        notes.append(f"Read {name!r} as {moments.spelling}: the first row has {clocks.spelled(starts[0])}.")
    return replace(moments, starts=starts)
