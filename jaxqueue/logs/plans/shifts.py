"""`read_shifts`: the shifts that a roster may use, from a table with a row for each."""

import math
import re
import unicodedata
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from itertools import pairwise

import numpy as np

from jaxqueue.logs.plans import cells, clocks, headers
from jaxqueue.logs.plans.headers import says
from jaxqueue.logs.reading import names
from jaxqueue.logs.reading.runs import HOUR
from jaxqueue.logs.reading.spellings import SECONDS, fold
from jaxqueue.logs.reading.tables.opening import Opened, TableSource, naming, open_table
from jaxqueue.logs.reading.tables.table import Table
from jaxqueue.logs.reading.times import DAY, Style, Values, leniently, parse
from jaxqueue.logs.wording import on_lines, quoted

Break = tuple[float, float]

_NEEDS = "Each shift needs a start, and an end or a length, under a header such as 'name,start,end,breaks,cost'."
_BREAK = r"breaks?|lunch|meal|rest|\w*pausen?|pauses|pausas?|descansos?|pauzes?"
_COST = r"costs?|price|pay|wages?|rate|kosten|preis|\w*lohn|cout|prix|costes?|costo|custo"
_HOURS = r"hours|hrs|stunden|heures|horas|ore|uren|minutes|mins?"
_NOTHING = re.compile(r"[-–—]?|none|no|n/?a|keine?|0|0?0:00(:00)?")
# A longer shift through midnight is more likely 9:00 to 5:00 without its "pm".
_LONGEST_NIGHT = 16 * HOUR


@dataclass(frozen=True)
class Shift:
    """Times are in seconds.

    Attributes:
        name: Its own, or else its hours, such as "08:00-16:30". No two shifts of a file have the same.
        start: From midnight.
        length: From its start to its end, with the breaks.
        breaks: The time from the shift's start to each, and its length, in order.
        cost: Of one person on it. By default, the hours on duty, which leave out the breaks.
        days: On which it may start, such as "mon" or "2026-03-02". Empty for any day.
        most: The most people on it in a day, or None for any number.
    """

    name: str
    start: float
    length: float
    breaks: tuple[Break, ...]
    cost: float
    days: tuple[str, ...] = ()
    most: int | None = None


def read_shifts(source: TableSource) -> tuple[tuple[Shift, ...], tuple[str, ...]]:
    """The shifts of a file or a DataFrame, and sentences on what was inferred.

    Raises:
        ValueError: With the line at fault and the cure.
    """
    with naming(source):
        opened = _open(source)
        table, notes = opened.table, list(opened.notes)
        if len(opened.totals):
            notes.append(f"Left out the totals on {on_lines(opened.totals)}.")
        roles = _roles(table, notes)
        style = opened.style
        lone = np.sum([column != "" for column in table.columns.values()], axis=0) == 1
        rows = zip(*(column.tolist() for column in table.columns.values()), strict=True)
        # A lone short word may be a shift whose times were forgotten.
        remarks = [len(text) > 20 or not re.search(r"\w", text) for text in map("".join, rows)]
        table = cells.without_remarks(table, lone & remarks, notes)
        cells.check_width(table)
        starts, lengths = _hours(table, roles, style, notes)
        breaks = _breaks(table, roles, starts, lengths, style, notes)
        costs = _costs(
            table, roles, (lengths - [sum(length for _, length in own) for own in breaks]) / HOUR, style, notes
        )
        most = _most(table, roles.get("most"), style)
        shifts = []
        for row, (start, length) in enumerate(zip(starts.tolist(), lengths.tolist(), strict=True)):
            name = _printable(str(table.columns[roles["name"]][row])) if "name" in roles else ""
            days = _days(table, roles["days"], row) if "days" in roles else ()
            shifts.append(Shift(name, start, length, breaks[row], float(costs[row]), days, most[row]))
        return _named(shifts, table), tuple(notes)


def _open(source: TableSource) -> Opened:
    with suppress(ValueError):  # The shifts may share a workbook with the forecast.
        return open_table(source, sheet="shifts")
    try:
        return open_table(source)
    except ValueError as error:
        # The options that the cures name belong to the forecast.
        cured = re.sub(r"Pick one, as with --sheet.*", "Name the sheet of shifts 'Shifts'.", str(error))
        raise ValueError(f"{cured} {_NEEDS}" if "no rows" in cured else cured) from None


def _role(name: str) -> str | None:
    """The columns of one break share what their names have besides the part, such as "lunch" or "break 2"."""
    if says(name, _BREAK) or says(name, r"pausen(beginn|ende|dauer|lange)"):
        which = "lunch" if says(name, "lunch|meal") else "break"
        number = "".join(re.findall(r"\d|first|second|third", re.sub(r"\(.*", "", name.lower())))
        parts = {
            "after": "after|offset",
            "end": f"{headers.END}|pausenende",
            "start": f"{headers.START}|at|pausenbeginn",
            "length": f"{headers.LENGTH}|{_HOURS}|pausenlange",
        }
        if says(name, "paid|unpaid") and not names.unit(name):
            return None
        part = next((part for part, words in parts.items() if says(name, words)), "times")
        return f"{which}{number} {part}"
    if says(name, _COST):
        return "rate" if says(name, r"hourly|per (hour|hr|h)|rate|stundenlohn") or "/h" in name.lower() else "cost"
    rules = {
        "most": r"most|max\w*|limit|cap|available|hochstens",
        "least": r"least|minimum|min (people|staff|agents)|^min$",
        "days": headers.DATE,
        "end": headers.END + "|schichtende|out",
        "start": headers.START + "|schichtbeginn|^(time |clock )?in$",
        "paid": "paid",
        "length": f"{headers.LENGTH}|{_HOURS}",
        "times": headers.TIME,
        "name": r"names?|shifts?|label|code|id|schicht\w*|dienst|nom|poste|nombre|nome|turno|naam",
    }
    return next((role for role, words in rules.items() if says(name, words)), None)


def _roles(table: Table, notes: list[str]) -> dict[str, str]:
    roles: dict[str, str] = {}
    unread = []
    for name, column in table.columns.items():
        role = _role(name)
        ranges = np.mean([math.isfinite(clocks.take_apart(cell)[1]) for cell in column.tolist()]) > 0.5
        if (
            ranges
            and role in ("length", "times", "name", "start")
            and not any(_role(n) == "start" != role for n in table.columns)
        ):
            role = "start"
        if role in (None, "least", "times", "paid") or (role == "name" and role in roles):
            unread += [name] if (column != "").any() else []
        elif role in roles:
            raise ValueError(f"The columns {quoted([roles[role], name])} could each be the {role}. Keep one of them.")
        else:
            roles[role] = name
    if "start" not in roles:
        raise ValueError(f"{_NEEDS} Among {quoted(table.columns)}, no name says start.")
    if unread:
        notes.append(f"Did not read the shifts' {quoted(unread)}.")
    return roles


def _clock(table: Table, name: str, style: Style, notes: list[str], needed: cells.Rows | bool = True) -> clocks.Moments:
    # Under a name that says hours, 0, 1 and 2 are not taken for the numbers of periods.
    moments = clocks.moments(name if names.unit(name) else "hour", table.columns[name], style)
    cells.check(table, name, np.isnan(moments.starts) & needed, "is no time of day", "Write one such as 08:00.")
    if moments.spelling and np.isfinite(moments.starts).any():
        notes.append(f"Read {name!r} as {moments.spelling}.")
    return moments


def _lengths(table: Table, name: str, most_hours: float, style: Style, notes: list[str]) -> Values:
    """Bare numbers are hours up to `most_hours`, and minutes if any is larger. NaN stands for an empty cell."""
    column = table.columns[name]
    blank = np.array([bool(_NOTHING.fullmatch(fold(cell))) for cell in column.tolist()])
    column = np.where(blank, "", column).astype(column.dtype)
    # Each cell is read alone, since people mix 8 and 7:30. Without the header's unit, 0:30 is never seconds.
    read = [leniently("", column[row : row + 1], style) for row in range(len(column))]
    values = np.array([np.nan if one.kind == "date" else one.values[0] for one in read])
    cure = "Write a length such as 8:00, 7.5 h or 30 min."
    cells.check(table, name, ~blank & ~(values > 0), "is no length of time", cure)
    scales = np.array([1 if one.kind == "clock" else SECONDS.get(one.unit or "", np.nan) for one in read])
    if (bare := np.isnan(scales) & ~blank).any():
        unit, own = names.unit(name), values[bare]
        if unit is None and len(names.words(names.bracket(name))) == 1:
            raise ValueError(f"The unit of {name!r} is unknown. Write (h) or (min) in the header.")
        if unit is None:
            unit = "h" if says(name, "stunden|heures|horas|ore|uren") or own.max() <= most_hours else "min"
            # Nobody writes 0.354167 hours, but a spreadsheet keeps 8:30 so.
            unit = (
                "d"
                if own.max() < 1 and np.any(np.abs(own * 12 - np.round(own * 12)) > 0.05) and most_hours < 24
                else unit
            )
            if most_hours == 24 and own.max() < 1:
                cells.check(table, name, bare, "could be hours or a fraction of a day", cure)
            cells.check(table, name, bare & (unit == "min") & (values <= most_hours), "could be hours or minutes", cure)
            words = {"h": "hours", "min": "minutes", "d": "a spreadsheet's fractions of a day"}[unit]
            notes.append(f"Read {name!r} as {words}. If it is not, write its unit in the header, as in '(min)'.")
        scales[bare] = SECONDS[unit]
    return np.round(values * scales)


def _hours(table: Table, roles: dict[str, str], style: Style, notes: list[str]) -> tuple[Values, Values]:
    moments = _clock(table, roles["start"], style, notes)
    if any(moments.dates) or np.isfinite(moments.weekdays).any():
        dated = np.array([bool(one) for one in moments.dates]) | np.isfinite(moments.weekdays)
        cells.check(table, roles["start"], dated, "has a day", "Write the time alone, and the day under 'days'.")
    starts, ends, name = moments.starts, moments.ends, roles.get("end", roles["start"])
    cells.check(table, roles["start"], starts > DAY, "is no time of day", "Write one such as 08:00.")
    if "end" in roles:
        ends = _clock(table, name, style, notes, (table.columns[name] != "") | ("length" not in roles)).starts
    lengths = np.where(ends > starts, ends - starts, ends - starts + DAY)
    cure = "Write the end on a clock of 24 hours, or with pm. For so long a shift, give its length instead."
    cells.check(table, name, (ends <= starts) & (lengths > _LONGEST_NIGHT), "ends no later than the start", cure)
    if "length" in roles:
        name, stated = roles["length"], _lengths(table, roles["length"], 24, style, notes)
        # Beside an end, "Hours" may be those that are paid, which leave out the breaks.
        wrong = (stated > lengths + 30) | ((stated < lengths - 30) & says(name, headers.LENGTH))
        cells.check(table, name, wrong, "is not the time from start to end", "Correct one of them, or keep only one.")
        lengths = np.where(np.isnan(lengths), stated, lengths)
    cells.check(table, name, np.isnan(lengths), "has no end", _NEEDS)
    cells.check(table, name, lengths > DAY, "makes the shift longer than a day", "Correct it, or its unit.")
    return starts % DAY, lengths


def _breaks(
    table: Table, roles: dict[str, str], starts: Values, lengths: Values, style: Style, notes: list[str]
) -> list[tuple[Break, ...]]:
    found: list[list[tuple[float, float, str]]] = [[] for _ in starts]
    for which in dict.fromkeys(role.split()[0] for role in roles if " " in role):
        parts = {role.split()[1]: name for role, name in roles.items() if role.startswith(f"{which} ")}
        for row, offset, length, name in _one_break(table, parts, starts, style, notes):
            if offset + length > lengths[row] or length <= 0:
                hours = _hours_of(starts[row], lengths[row])
                cells.refuse(table, name, row, f"is no break within the shift {hours}", "Correct its times of day.")
            found[row].append((float(offset), float(length), name))
    for row, own in enumerate(found):
        own.sort()
        for (offset, length, _), (following, _, name) in pairwise(own):
            if offset + length > following:
                cells.refuse(table, name, row, "has breaks that overlap", "Join them, or move one.")
        if own and sum(length for _, length, _ in own) >= lengths[row]:
            cells.refuse(table, own[0][2], row, "takes the whole shift", "Shorten the break.")
    return [tuple(one[:2] for one in own) for own in found]


def _one_break(
    table: Table, parts: dict[str, str], starts: Values, style: Style, notes: list[str]
) -> list[tuple[int, float, float, str]]:
    """The row, offset, length and column of each break in the columns that belong together."""
    name = parts.get("start") or parts.get("after") or parts.get("times") or next(iter(parts.values()))
    used = np.array([not _NOTHING.fullmatch(fold(cell)) for cell in table.columns[name].tolist()])
    if len(parts) == 1:
        return [
            (row, (start - starts[row]) % DAY, length, name)
            for row in np.flatnonzero(used).tolist()
            for start, length in _listed(table, name, row)
        ]
    other = parts.get("end") or parts.get("length") or parts.get("times", name)
    if other == name or name in (parts.get("end"), parts.get("length")):
        raise ValueError(f"The columns {quoted(parts.values())} must give a break's start, and its end or length.")
    used |= np.array([not _NOTHING.fullmatch(fold(cell)) for cell in table.columns[other].tolist()])
    if name == parts.get("after"):
        offsets = _lengths(table, name, 12, style, notes)
        cells.check(table, name, used & np.isnan(offsets), "is no length of time", "Write one such as 4:00.")
    else:
        offsets = (_clock(table, name, style, notes, used).starts - starts) % DAY
    if other == parts.get("end"):
        lengths = (_clock(table, other, style, notes, used).starts - starts - offsets) % DAY
    else:
        lengths = _lengths(table, other, 3, style, notes)
        cells.check(table, other, used & np.isnan(lengths), "is no length of time", "Write one such as 30 min.")
    return [(row, offsets[row], lengths[row], name) for row in np.flatnonzero(used).tolist()]


def _listed(table: Table, name: str, row: int) -> list[Break]:
    """The time of day and the length of each break in a cell."""
    found = []
    for text in re.split(r"[;,|&/\n]|\band\b|(?<=\d:\d\d) +(?=\d)", fold(str(table.columns[name][row]))):
        if lasting := re.fullmatch(r"(.+?) ?(?:\(|\+|for) ?(\d+) ?(?:m|mins?|minutes)?\)?", text.strip()):
            start, length = clocks.clock(lasting[1]), 60.0 * int(lasting[2])
        else:
            start, end = clocks.span(text)
            length = (end - start) % DAY
        if math.isfinite(start + length):
            found.append((start, length))
        elif text.strip():
            cure = "Write breaks as in '12:00-12:30; 15:00-15:15', or in columns 'break start' and 'break length'."
            cells.refuse(table, name, row, "does not tell when each break starts and ends", cure)
    return found


def _costs(table: Table, roles: dict[str, str], hours: Values, style: Style, notes: list[str]) -> Values:
    if not (name := roles.get("cost") or roles.get("rate")) or not (table.columns[name] != "").any():
        notes.append("The shifts have no cost, so each costs its hours on duty, without its breaks.")
        return hours
    bare = [re.sub(r"[$€£¥₹]|\b(usd|eur|gbp|chf)\b", "", fold(cell)).strip() for cell in table.columns[name].tolist()]
    try:
        times = parse("", np.array(bare, dtype=object), style)
    except ValueError:
        raise ValueError(f"Column {name!r} could have decimal or thousands marks. Leave out the latter.") from None
    cure = "Write a positive cost for every shift, or for none."
    cells.check(table, name, ~(times.values > 0) | (times.kind != "number"), "is no cost", cure)
    if "cost" in roles:
        return times.values
    notes.append(f"Took each shift's cost as {name!r} times its hours on duty, without its breaks.")
    return times.values * hours


def _most(table: Table, name: str | None, style: Style) -> list[int | None]:
    if name is None:
        return [None] * len(table.lines)
    free = np.array([fold(cell) in ("", "-", "any", "unlimited", "no limit") for cell in table.columns[name].tolist()])
    values = cells.numbers(table, name, style)
    cure = "Write a whole number, or nothing for no limit."
    cells.check(table, name, ~free & ~((values >= 0) & (values % 1 == 0)), "is no number of people", cure)
    return [None if math.isnan(value) else int(value) for value in values]


def _days(table: Table, name: str, row: int) -> tuple[str, ...]:
    text = fold(str(table.columns[name][row])).replace(" 00:00:00", "")
    if text in ("", "-", "any", "all", "daily", "every day", "all days", "any day"):
        return ()
    text = re.sub(r"weekends?", "sat-sun", re.sub(r"weekdays?|workdays?", "mon-fri", text))
    weekdays, dates = set[int](), set[str]()
    for item in filter(None, re.split(r"[\s;,|&+]+|(?<=[a-z])/", re.sub(clocks.TO, "-", text.replace(" and ", " ")))):
        first, last = (clocks.weekday(end) for end in (item.partition("-")[0], item.rpartition("-")[2]))
        if first is not None and last is not None and item.count("-") < 2:
            weekdays |= {(first + step) % 7 for step in range((last - first) % 7 + 1)}
            continue
        try:
            dates.add(date.fromisoformat(item).isoformat())
        except ValueError:
            cure = "Write days as in 'Mon-Fri', 'Sat, Sun' or '2026-03-02', or nothing for any day."
            cells.refuse(table, name, row, "is no list of days", cure)
    return (*(clocks.WEEKDAYS[day].lower() for day in sorted(weekdays)), *sorted(dates))


def _printable(name: str) -> str:
    """A name on one line, which cannot steer a terminal."""
    return " ".join(re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", unicodedata.normalize("NFC", name)).split())


def _hours_of(start: float, length: float) -> str:
    return f"{clocks.spelled(start)}-{clocks.spelled(start + length)}"


def _named(shifts: list[Shift], table: Table) -> tuple[Shift, ...]:
    """A roster lists shifts by name, so those that share one get their hours too, and then their line."""
    for row, shift in enumerate(shifts):
        if (first := shifts.index(shift)) < row:
            raise ValueError(f"A shift is repeated, on {on_lines(table.lines[[first, row]])}. Keep one of them.")
    counts = Counter(shift.name for shift in shifts)
    full = [
        one.name if one.name and counts[one.name] == 1 else f"{one.name} {_hours_of(one.start, one.length)}".strip()
        for one in shifts
    ]
    return tuple(
        replace(shift, name=name if full.count(name) == 1 else f"{name} (line {line})")
        for shift, name, line in zip(shifts, full, table.lines, strict=True)
    )
