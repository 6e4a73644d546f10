"""Reads a forecast's handling times as seconds."""

import re

import numpy as np

from jaxqueue.logs.plans import cells, headers
from jaxqueue.logs.reading import names
from jaxqueue.logs.reading.spellings import SECONDS
from jaxqueue.logs.reading.tables.table import Table
from jaxqueue.logs.reading.times import DAY, Style, Times, Values, parse
from jaxqueue.logs.wording import on_lines, option, quoted

# The seconds between which a handling time needs no unit. Below them it may well be minutes.
_PLAUSIBLE = (30, 7200)
_NO_UNIT = f"{headers.AVERAGE}|{headers.FORECAST}|{headers.HANDLING}|{headers.WRAP}|{headers.TALK}|actuals?|total"


def read(table: Table, parts: list[str], calls: Values, unit: str | None, style: Style, notes: list[str]) -> Values:
    """The sum of the columns `parts`. A period without calls may lack it, and then gets the mean."""
    busy, total = calls > 0, np.zeros(len(calls))
    assumed: dict[str, list[str]] = {}
    for name in parts:
        times = parse(name, table.columns[name], style)
        values = np.full(len(calls), np.nan) if times.kind == "date" else times.values
        if name != parts[0]:  # No hold or wrap-up is often left blank.
            values = np.where(table.columns[name] == "", 0, values)
        cure = "Write the average handling time, such as 360 or 0:06:00."
        cells.check(table, name, np.isnan(values) & busy, "is no length of time", cure)
        cells.check(table, name, values < 0, "is negative", cure)
        _check_not_sums(name, values[busy], calls[busy])
        has_units = any(re.search(r"\d ?[a-df-z]", cell) for cell in table.columns[name][busy].tolist())
        scale, spelling = _scale(times, values[busy], has_units, unit)
        total = total + values * scale
        if spelling:
            assumed.setdefault(spelling, []).append(name)
    cells.check(table, parts[0], busy & (total == 0), "is no time for the period's calls", "Write their average.")
    total = np.round(total, 6)
    if len(parts) > 1:
        notes.append(f"Took the handling time as the sum of {quoted(parts)}.")
    usual = float(np.median(total[busy]))
    for spelling, columns in assumed.items():
        _judge(spelling, columns, usual, notes)
    if (odd := busy & ((total > 20 * usual) | (total < usual / 20))).any():
        notes.append(f"Kept a handling time far from the rest, on {on_lines(table.lines[odd])}. Check its unit.")
    return np.where(total > 0, total, np.round(np.average(total[busy], weights=calls[busy]), 6))


def _check_not_sums(name: str, values: Values, calls: Values) -> None:
    """Some tools call the sum over a period's calls "Handle time". It then rises and falls with them."""
    if headers.says(name, headers.AVERAGE) or len(values) < 4 or not np.all(values > 0) or np.ptp(np.log(calls)) < 0.7:
        return
    if np.log(values / calls).std() < np.log(values).std() / 3:
        raise ValueError(
            f"Column {name!r} is in proportion to the calls, so it seems to be their total time. "
            "Divide it by the calls, or put 'average' in its name if it is one."
        )


def _scale(times: Times, values: Values, has_units: bool, unit: str | None) -> tuple[float, str]:
    """What turns the values into seconds, and the spelling that was assumed, if any."""
    # A layout such as (mm:ss) tells how a clock is written, and says nothing of a plain number under it.
    layout = re.search(r"\b[hm]+:[ms]+(:s+)?", times.name.lower())
    unsaid = layout and (not has_units if times.kind == "number" else layout[1])
    own = unit if unsaid else times.unit or unit
    if times.kind == "clock" and times.two_fields:
        return (1, "") if own == "h" else (1 / 60, "" if own == "min" else "minutes:seconds")
    if times.kind == "clock":
        # A spreadsheet turns a typed 6:00 into six hours.
        if own == "min" and np.all(values % 60 == 0) and np.median(values) >= 3600:
            return 1 / 60, ""
        return 1, "" if own == "h" or np.median(values) < 3600 else "hours:minutes:seconds"
    if own:
        return SECONDS[own], ""
    bracket = names.bracket(times.name)
    if len(names.words(bracket)) == 1 and not headers.says(bracket, _NO_UNIT):
        raise ValueError(
            f"The unit {bracket!r} of {times.name!r} is unknown. Write (s), (min) or (h) in the header, "
            f"or pass {option('unit', 's')}."
        )
    if 0 < values.max() < 0.02 and np.abs(values * DAY - np.round(values * DAY)).max() < 0.05:
        return DAY, "a spreadsheet's fractions of a day"
    return 1, "seconds"


def _judge(spelling: str, columns: list[str], usual: float, notes: list[str]) -> None:
    cures = {
        "minutes:seconds": f"For hours:minutes, pass {option('unit', 'h')}.",
        "hours:minutes:seconds": f"If a spreadsheet made hours of minutes, pass {option('unit', 'min')}.",
    }
    cure = cures.get(spelling, f"If it is in minutes, pass {option('unit', 'min')}.")
    if not _PLAUSIBLE[0] <= usual <= _PLAUSIBLE[1]:
        confirm = {"minutes:seconds": "min", "hours:minutes:seconds": "h"}.get(spelling, "s")
        cure = cure if usual < 60 or spelling in cures else f"For milliseconds, pass {option('unit', 'ms')}."
        raise ValueError(
            f"The unit of {quoted(columns)} is unknown: read as {spelling}, a call would take {usual:,.6g} s. "
            f"{cure} If that time is right, pass {option('unit', confirm)}."
        )
    notes.append(f"Read {quoted(columns)} as {spelling}, so a call takes about {usual:,.0f} s. {cure}")
