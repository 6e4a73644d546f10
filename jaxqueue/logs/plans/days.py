"""Finds the day of each row of a forecast, from dates, weekdays or the days' numbers."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from jaxqueue.logs.plans import cells, clocks
from jaxqueue.logs.reading import instants
from jaxqueue.logs.reading.tables.table import Table
from jaxqueue.logs.reading.times import DAY, AmbiguousDatesError, Style, Values, parse
from jaxqueue.logs.wording import column_option, option


@dataclass(frozen=True)
class Days:
    """`numbers` count from 1970 for dates, and from a Monday for weekdays."""

    numbers: Values
    kind: Literal["date", "weekday", "number", "none"]

    def label(self, day: float) -> str:
        if self.kind == "date":
            return clocks.iso(day)
        return {"weekday": clocks.WEEKDAYS[int(day) % 7], "number": f"Day {day:.0f}"}.get(self.kind, "")

    def weekday(self, day: float) -> int | None:
        return {"date": int(day + 3) % 7, "weekday": int(day) % 7}.get(self.kind)


def find(table: Table, start: str, moments: clocks.Moments, named: list[str], style: Style, notes: list[str]) -> Days:
    """`named` are the columns that may hold days, besides that of the `start`."""
    found = {start: (moments.dates, moments.weekdays)} | {name: _column(table, name) for name in named}
    weekdays = {name: days for name, (_, days) in found.items() if np.isfinite(days).any()}
    stated = next((_filled(days) for days in weekdays.values()), None)
    unread = []
    for name, (texts, _) in found.items():
        if any(texts):
            if days := _dates(table, name, np.array(texts, dtype=object), stated, style, notes):
                return days
            unread.append(name)
    for name, days in weekdays.items():
        if name != start:
            wrong = np.isnan(days) & (table.columns[name] != "")
            cells.check(table, name, wrong, "is no weekday", "Write one such as Mon.")
        cells.check(table, name, np.isnan(_filled(days)), "has no weekday", "Give the first row its day.")
        return Days(_week(_filled(days)), "weekday")
    for name in unread:
        texts = pd.Series(found[name][0]).str.replace(r"(?i)^(day|tag|jour|d[ií]a) *", "", regex=True)
        numbers = _filled(pd.to_numeric(texts, errors="coerce").to_numpy(float))
        wrong = (
            ~((numbers == np.floor(numbers)) & (numbers >= 0) & (numbers < 1000))
            | ~texts.str.fullmatch(r"[\d.]*").to_numpy()
        )
        cure = f"Write one such as 2026-03-02 or Mon. If it holds no days, pass {column_option('date', None)}."
        cells.check(table, name, wrong, "is no date or weekday", cure)
        return Days(numbers, "number")
    return Days(np.zeros(len(table.lines)), "none")


def _column(table: Table, name: str) -> tuple[list[str], Values]:
    texts = table.columns[name].tolist()
    parts = [clocks.take_apart(text) for text in texts]
    dates = [date or ("" if np.isfinite(day) else text) for text, (_, _, date, day) in zip(texts, parts, strict=True)]
    return dates, np.array([day for *_, day in parts], dtype=float)


def _filled(values: Values) -> Values:
    """People write a day once, or merge its cells, for the rows below."""
    return pd.Series(values).ffill().to_numpy()


def _dates(
    table: Table, name: str, texts: np.ndarray, weekdays: Values | None, style: Style, notes: list[str]
) -> Days | None:
    def read(style: Style) -> Values | None:
        midnights = instants.days(parse(name, texts, style, dates=True))
        if midnights is None:
            return None
        days = midnights.values // DAY
        wrong = (np.isnan(days) & (texts != "")) | np.isnan(_filled(days))
        cells.check(table, name, wrong, "is no date", "Write one such as 2026-03-02.")
        return _filled(days)

    try:
        days = read(style)
    except AmbiguousDatesError as ambiguous:
        readings = {order: read(replace(style, day_first=order == "day")) for order in ("day", "month")}
        possible = {order: days for order, days in readings.items() if days is not None}
        if len(possible) < 2:
            raise ambiguous from None
        if np.array_equal(possible["day"], possible["month"]):
            return Days(possible["day"], "date")
        # Read in the wrong order, days that follow each other lie a month apart.
        fitting = [
            order
            for order, days in possible.items()
            if np.ptp(days) < 28 and (weekdays is None or np.array_equal((days + 3) % 7, weekdays))
        ]
        if len(fitting) == 1:
            cure = option("dates", "month-first" if fitting[0] == "day" else "day-first")
            notes.append(f"Read {name!r} with the {fitting[0]} first, since the days then fit. If not, pass {cure}.")
            return Days(possible[fitting[0]], "date")
        if np.ptp(possible["day"]):
            raise ambiguous from None
        notes.append(f"Left out the date. {ambiguous}")
        return Days(np.zeros(len(texts)), "none") if weekdays is None else Days(weekdays, "weekday")
    return None if days is None else Days(days, "date")


def _week(weekdays: Values) -> Values:
    """A whole week starts where the file starts it, and a part of one after its longest pause."""
    order, present = pd.unique(weekdays), np.unique(weekdays)
    first = present[0]
    if len(order) == 7 and np.all(np.diff(order) % 7 == 1):
        first = order[0]
    elif len(order) < 7 and np.ptp(present) == 6:
        first = present[np.argmax(np.diff(present)) + 1]
    return (weekdays - first) % 7 + first
