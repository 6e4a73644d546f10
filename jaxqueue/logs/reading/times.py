"""Reads a column of text as times, settling what no single cell can: marks, date order and units."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from jaxtyping import Float

from jaxqueue.logs.reading import names
from jaxqueue.logs.reading.spellings import MONTHS, SECONDS, UNITS, Group, groups
from jaxqueue.logs.wording import option

DAY = 86400.0
SERIAL_OF_1970 = 25569
Values = Float[np.ndarray, " rows"]


class AmbiguousDatesError(ValueError):
    """Nothing in a column says whether the day or the month comes first."""


@dataclass(frozen=True)
class Style:
    """What is known of how a table is written. None means that each column must show it."""

    decimal: str | None = None
    usual_decimal: str | None = None
    day_first: bool | None = None


@dataclass(frozen=True)
class Times:
    """A column's values, NaN where a cell is empty or unreadable.

    A "clock" counts seconds from midnight, a "date" seconds from 1970, and a "number" counts `unit`.
    """

    name: str
    kind: Literal["number", "clock", "date"]
    values: Values
    unit: str | None = None
    two_fields: bool = False  # 5:30, read as hours and minutes, may be minutes and seconds.
    # What the zone of each cell adds to UTC, in seconds. None if the cells give no zone.
    offsets: Values | None = None

    @property
    def zoned(self) -> bool:
        return self.offsets is not None

    @property
    def known(self) -> Values:
        return self.values[np.isfinite(self.values)]


def leniently(name: str, cells: np.ndarray, style: Style) -> Times:
    """The reading that makes sense of the most cells. It asks nothing, so it serves only to choose a column."""
    style = replace(style, usual_decimal=style.usual_decimal or ".")
    try:
        return parse(name, cells, style)
    except AmbiguousDatesError:
        return parse(name, cells, replace(style, day_first=True))


def parse(name: str, cells: np.ndarray, style: Style, *, dates: bool = False) -> Times:
    """`dates` says that the column holds days, in which 05.03.24 is no clock time."""
    found = list(groups(cells, dates))
    days = sum(len(group.rows) for group in found if group.form == "date" and not group.text("hour"))
    if days > len(cells) / 10 and any(group.form == "clock" for group in found):
        found = list(groups(cells, dates=True))
    forms = Counter[str]()
    for group in found:
        forms[group.form] += len(group.rows)
    form = forms.most_common(1)[0][0] if forms else "number"
    blank = Times(name, "number", np.full(len(cells), np.nan), names.unit(name))
    if form in ("number", "date") and forms["number"] and forms["date"]:
        mixed = _with_serials(blank, found, cells, style)
        if form == "date" or len(mixed.known) > forms["number"]:
            return mixed
    if form in ("span", "clock") and forms["span"] and forms["clock"]:
        return _lengths(blank, found, cells, style)
    if form in ("number", "span"):
        return _numbers(blank, [group for group in found if group.form in ("number", "span")], cells, style)
    if form == "clock":
        return _clocks(blank, [group for group in found if group.form == "clock"])
    return _dates(blank, [group for group in found if group.form == "date"], cells, style)


def _with_serials(blank: Times, found: list[Group], cells: np.ndarray, style: Style) -> Times:
    """Dates, some of which have lost their format in a spreadsheet and show as its serial numbers."""
    dates, numbers = ([group for group in found if group.form == form] for form in ("date", "number"))
    times = _dates(replace(blank, values=blank.values.copy()), dates, cells, style)
    if times.zoned or not len(times.known):
        return times
    serials = _numbers(
        Times(blank.name, "number", blank.values.copy()), numbers, cells, replace(style, usual_decimal=".")
    )
    seconds = np.round((serials.values - SERIAL_OF_1970) * DAY, 1)
    near = np.abs(seconds - np.median(times.known)) < np.ptp(times.known) + 366 * DAY
    return replace(times, values=np.where(near, seconds, times.values))


def _lengths(blank: Times, found: list[Group], cells: np.ndarray, style: Style) -> Times:
    """Lengths that are written as a clock up to a day, and with their days beyond it."""
    spans = [group for group in found if group.form == "span"]
    long = _numbers(Times(blank.name, "number", blank.values.copy()), spans, cells, style)
    short = _clocks(blank, [group for group in found if group.form == "clock"])
    with_days = all(group.text("days") for group in spans)
    if short.two_fields and not (with_days and not any(group.text("seconds") for group in spans)):
        return short  # The spans do not show what its first field is.
    return replace(long, values=np.where(np.isnan(long.values), short.values, long.values))


def shown_decimals(found: list[Group]) -> Counter[str]:
    """How many cells prove each decimal mark."""
    shown = Counter[str]()
    for group in found:
        if len(marks := _possible_decimals(group)) == 1:
            shown[marks] += len(group.rows)
    return shown


def thousands_mark(found: list[Group]) -> str | None:
    """The mark in a column that runs from whole hundreds, such as 870, on to 1,020."""
    numbers = [group for group in found if group.form == "number"]
    marks = {letter for group in numbers for letter in group.text("number") if letter in ".,"}
    shapes = {group.text("number").replace(",", ".") for group in numbers}
    return marks.pop() if len(marks) == 1 and {"000", "0.000"} <= shapes and "0000" not in shapes else None


def _possible_decimals(group: Group) -> str:
    """The decimal marks under which a shape is a number: both for `12` and for `1,234`."""
    shape = group.text("number").lstrip("+-")
    marks = [letter for letter in shape if letter in ".,"]
    if not marks:
        return ".,"
    if len(marks) > 1:
        return marks[-1] if marks[-1] != marks[0] else ".,".replace(marks[0], "")
    whole, fraction = shape.split(marks[0])
    first_digit = group.letters[:, group.match.end("number") - len(shape)]
    grouped = 1 <= len(whole) <= 3 and fraction == "000" and (first_digit != ord("0")).all()
    return ".," if grouped else marks[0]


def _decimal(name: str, found: list[Group], cells: np.ndarray, style: Style) -> str:
    if style.decimal:
        return style.decimal
    if shown := shown_decimals(found):
        return shown.most_common(1)[0][0]
    marked = [group for group in found if {".", ","} & set(group.text("number"))]
    if marked and not style.usual_decimal:
        raise ValueError(
            f"In column {name!r}, {cells[marked[0].rows[0]]!r} could have a decimal mark or a thousands "
            f"mark. Name the decimal mark with {option('decimal', '.')} or {option('decimal', ',')}."
        )
    return style.usual_decimal or "."


def _numbers(times: Times, found: list[Group], cells: np.ndarray, style: Style) -> Times:
    decimal = _decimal(times.name, found, cells, style)
    units = ["s" if group.form == "span" else UNITS.get(group.text("unit")) for group in found]
    written = set(filter(None, units))
    unit = times.unit or (None if not written else min(written) if len(written) == 1 else "s")
    for group, own in zip(found, units, strict=True):
        if group.form == "span":
            parts = {"days": DAY, "hours": 3600, "minutes": 60, "seconds": 1}
            values = sum(group.number(part) * seconds for part, seconds in parts.items())
        elif decimal in _possible_decimals(group) and (own or times.unit or len(written) < 2):
            values = group.number("number", decimal)
        else:
            continue
        times.values[group.rows] = values * (SECONDS[own] / SECONDS[unit] if own and unit else 1)
    times.values[np.abs(times.values) > 1e20] = np.nan  # No time is that long, and its square would overflow.
    return replace(times, unit=unit)


def _seconds_of_day(group: Group) -> Values:
    hour, minute, second = group.whole("hour"), group.whole("minute"), group.whole("second")
    fraction = group.whole("fraction") / 10.0 ** len(group.text("fraction"))
    if group.text("fraction") and not group.text("second"):  # 12:30.5 is minutes and seconds.
        return np.where(minute < 60, hour * 60 + minute + fraction, np.nan)
    if half := group.text("half"):
        afternoon = 12 * (half == "p")
        hour = np.where(hour <= 12, hour % 12 + afternoon, hour if afternoon else np.nan)
    seconds = hour * 3600 + minute * 60 + second + fraction - _offset(group)
    return np.where((minute < 60) & (second <= 60), seconds, np.nan)


def _offset(group: Group) -> Values:
    return (group.whole("zone_hour") * 60 + group.whole("zone_minute")) * (-60 if group.text("sign") == "-" else 60)


def _offsets(times: Times, found: list[Group]) -> Values:
    offsets = np.zeros(len(times.values))
    for group in found:
        offsets[group.rows] = _offset(group)
    return offsets


def _clocks(times: Times, found: list[Group]) -> Times:
    short = [group for group in found if not any(map(group.text, ("second", "fraction", "half")))]
    for group in found:
        times.values[group.rows] = _seconds_of_day(group)
    two_fields = sum(len(group.rows) for group in short) > len(times.known) / 2
    if any(group.text("zone") for group in found):
        return replace(times, kind="clock", values=times.values % DAY, offsets=_offsets(times, found))
    # A stopwatch writes 59:58 and then 1:00:03.
    stopwatch = short and len(short) < len(found) and _past_the_hour(times, short)
    if stopwatch or (short and times.unit == "min" and "h" not in names.bracket(times.name)):
        for group in short:
            times.values[group.rows] /= 60
        two_fields = False
    return replace(times, kind="clock", two_fields=two_fields)


def _past_the_hour(times: Times, short: list[Group]) -> bool:
    return bool(np.mean(np.concatenate([times.values[group.rows] for group in short]) > DAY) > 0.05)


def _day_first(name: str, found: list[Group], cells: np.ndarray) -> bool:
    open_ = [group for group in found if group.text("first")]
    day, month = (sum(int((group.whole(part) > 12).sum()) for group in open_) for part in ("first", "other"))
    if day == month and all(group.text("mark") == "." for group in open_):
        return True  # Nobody who writes the month first writes it with dots.
    if day == month:
        raise AmbiguousDatesError(
            f"In column {name!r}, {cells[open_[0].rows[0]]!r} could have the day or the month first. "
            f"Pass {option('dates', 'day-first')} or {option('dates', 'month-first')}."
        )
    return day > month


def _order_by_mark(found: list[Group]) -> dict[str, bool]:
    """Whether the day comes first, for each separator whose dates show it. Two people may have kept one column."""
    votes = Counter[str]()
    for group in found:
        if group.text("first"):
            votes[group.text("mark")] += int((group.whole("first") > 12).sum() - (group.whole("other") > 12).sum())
    return {mark: lead > 0 for mark, lead in votes.items() if abs(lead) > 1}


def _dates(times: Times, found: list[Group], cells: np.ndarray, style: Style) -> Times:
    by_mark = _order_by_mark(found) if style.day_first is None else {}
    day_first = style.day_first
    if day_first is None and any(group.text("first") and group.text("mark") not in by_mark for group in found):
        day_first = _day_first(times.name, found, cells)
    zoned = sum(len(g.rows) * (1 if g.text("zone") else -1) for g in found if g.text("hour")) > 0
    for group in found:
        if bool(group.text("zone")) != zoned:
            continue  # Its zone is unknown, so it cannot be compared with the others.
        day, month, year = group.whole("day"), group.whole("month"), group.whole("year")
        if group.text("first"):
            own = by_mark.get(group.text("mark"), day_first)
            day, month = map(group.whole, ("first", "other") if own else ("other", "first"))
        if group.text("name"):
            month = month + MONTHS.index(group.text("name")) + 1
        times.values[group.rows] = midnight(year, month, day) + _seconds_of_day(group)
    return replace(times, kind="date", offsets=_offsets(times, found) if zoned else None)


def midnight(year: Values, month: Values, day: Values) -> Values:
    """Seconds from 1970 to the start of a day, or NaN if the calendar has no such day."""
    year = np.where(year < 100, year + np.where(year < 69, 2000, 1900), year)
    months = np.nan_to_num((year - 1970) * 12 + month - 1).astype(np.int64).astype("datetime64[M]")
    first, following = (
        start.astype("datetime64[D]").astype(float) for start in (months, months + np.timedelta64(1, "M"))
    )
    real = (month >= 1) & (month <= 12) & (day >= 1) & (day <= following - first)
    return np.where(real, (first + day - 1) * DAY, np.nan)
