"""Tells a forecast from a log, and chooses a forecast's columns."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from jaxqueue.logs.plans import cells, clocks, headers
from jaxqueue.logs.reading import names
from jaxqueue.logs.reading.tables.table import Table, is_unnamed
from jaxqueue.logs.reading.times import Style
from jaxqueue.logs.wording import column_option, quoted

ROLES = ("start", "end", "date", "calls", "handling", "talk", "hold", "wrap")
NEEDS = "A forecast needs a row for each period, with its start, its calls and their handling time."
Given = Mapping[str, str | None]


@dataclass(frozen=True)
class Layout:
    time: str
    # Whether `time` is when each period ends, for want of a start.
    is_end: bool
    end: str | None
    days: list[str]
    calls: str
    handling: list[str]


def is_forecast(table: Table, given: Given, style: Style) -> bool:
    """A forecast counts calls, and its times come in even steps. A log's fall where they may."""
    if set(given) - {"start", "end", "date"}:
        return set(given) <= set(ROLES) or "calls" in given
    table = table.take(np.arange(min(len(table.lines), 500)))
    counted = bool(_named(table, "calls", style)) or len(_day_columns(table)) > 1
    averaged = any(headers.says(name, "aht|avg|average|interval") for name in table.columns)
    if counted and averaged:
        return True
    found = [table.find(str(given["start"]))] if given.get("start") else _times(table, "start", style)
    times = clocks.moments(found[0], table.columns[found[0]], style).starts if found else np.empty(0)
    steps = np.diff(np.unique(times[np.isfinite(times)]))
    even = len(steps) > 0 and np.median(steps) >= 300 and np.mean(steps == np.median(steps)) > 0.6
    of_a_log = any(names.role(name) in ("arrival", "gap", "wait") for name in table.columns)
    if counted:
        return bool(even or np.mean(np.r_[steps, 0] % 300 == 0) > 0.6 or not (len(steps) > 7 or of_a_log))
    return bool(even and not of_a_log and (len(steps) > 1 or averaged))


def upright(table: Table) -> Table:
    """Dates along the top are the header of a column for each day, though they look like a row of the table."""
    if len(table.lines) < 2 or not all(map(is_unnamed, table.columns)):
        return table
    top, below = ([str(column[row]) for column in table.columns.values()] for row in (0, 1))
    if sum(":" in cell and clocks.clock(cell) >= 0 for cell in top) > 2 and ":" not in "".join(below):
        raise ValueError(f"Its times run along line {table.lines[0]}. {NEEDS} Transpose it.")
    days = [sum(bool(clocks.take_apart(cell)[2]) for cell in row) for row in (top, below)]
    if days[0] < 2 or days[1] or len(set(top)) < len(top):
        return table
    columns = {cell or name: column for cell, (name, column) in zip(top, table.columns.items(), strict=True)}
    return replace(table, columns=columns).take(np.arange(1, len(table.lines)))


def stacked(table: Table, given: Given, notes: list[str]) -> Table:
    """A week that has a column of calls for each day, with a row for each period of each day instead."""
    days = _day_columns(table)
    if len(days) < 2 or given.get("calls"):
        return table
    notes.append(f"Read {quoted(days)} as the calls of each day, which is closed where its cells are empty.")
    rest = {name: column for name, column in table.columns.items() if name not in days}
    rest = {name: column for name, column in rest.items() if headers.forecast_role(name) not in ("calls", "date")}
    parts = []
    for day in days:
        columns = rest | {"Day": np.full(len(table.lines), day, table.columns[day].dtype), "Calls": table.columns[day]}
        parts.append(Table(columns, table.lines, table.too_wide, table.sheet).take(table.columns[day] != ""))
    return Table.stacked(parts)


def with_halves(table: Table) -> Table:
    """Joins a column of "AM" and "PM" to the times before it."""
    columns = dict(table.columns)
    for before, name in pairwise(table.columns):
        if {"am", "pm", ""} >= set(np.strings.lower(table.columns[name]).tolist()) != {""}:
            bare = np.array([bool(re.fullmatch(r"[\d:]+", cell)) for cell in columns[before].tolist()])
            columns[before] = np.where(bare, np.strings.add(columns[before], table.columns[name]), columns[before])
    return replace(table, columns=columns)


def choose(table: Table, given: Given, style: Style, needs_handling: bool, notes: list[str]) -> Layout:
    if unknown := [role for role in given if role not in ROLES]:
        raise ValueError(f"A forecast's column cannot have the role {unknown[0]!r}. The roles are {', '.join(ROLES)}.")
    chosen = {role: table.find(str(name)) for role, name in given.items() if name is not None}
    if len(set(chosen.values())) < len(chosen):
        raise ValueError("One column was given two roles. Name a different column for each.")
    in_parts = bool({"talk", "hold", "wrap"} & set(chosen))
    for role in ROLES:
        if role in given or role == "date" or (role == "handling" and in_parts):
            continue
        if role in ROLES[5:] and "handling" in chosen:
            break
        found = _times(table, role, style) if role in ("start", "end") else _named(table, role, style)
        found = [name for name in found if name not in chosen.values()]
        if found:
            chosen[role] = _best(table, role, found, notes) if needs_handling or role in ROLES[:4] else found[0]
    if not (time := chosen.get("start") or chosen.get("end")):
        raise ValueError(
            f"{NEEDS} Among {quoted(table.columns)}, none holds times of day such as 09:00. Add a column of them, "
            f"or name it with {column_option('start', 'NAME')}."
        )
    free = [name for name in table.columns if name not in chosen.values()]
    days = [chosen["date"]] if "date" in chosen else [] if "date" in given else _days(table, free)
    parts = [chosen[role] for role in ("talk", "hold", "wrap") if role in chosen and ("talk" in chosen or in_parts)]
    parts = [chosen["handling"]] if "handling" in chosen else parts
    spare = [name for name in free if name not in days and cells.holds_numbers(table, name, style)] or ["NAME"]
    if "calls" not in chosen:
        raise ValueError(
            f"{NEEDS} Among {quoted(table.columns)}, no name says calls. "
            f"Name their column, as with {column_option('calls', spare[0])}. "
            f"If it is a log, with a row for each customer, pass {column_option('arrival', time)}."
        )
    if needs_handling and not parts:
        raise ValueError(
            f"{NEEDS} Among {quoted(table.columns)}, no name says average handling time. Name its column, as with "
            f"{column_option('handling', spare[-1])}, or give the seconds with --handling 360 (handling= in Python)."
        )
    if needs_handling and parts == [chosen.get("talk")]:
        notes.append(f"Took {parts[0]!r} as the handling time. If there is wrap-up too, add a column for it.")
    if re.search(r"000s?\b|thousands|\(k\)", chosen["calls"].lower()):
        raise ValueError(f"Column {chosen['calls']!r} seems to count thousands. Write the calls in full.")
    if headers.says(chosen["calls"], "answered|handled"):
        notes.append(f"Took {chosen['calls']!r} as the calls, though it lacks those who gave up. Use calls offered.")
    return Layout(
        time, "start" not in chosen, chosen.get("end") if "start" in chosen else None, days, chosen["calls"], parts
    )


def _day_columns(table: Table) -> list[str]:
    return [name for name in table.columns if clocks.is_day(name)]


def _named(table: Table, role: str, style: Style) -> list[str]:
    found = [name for name in table.columns if headers.forecast_role(name) == role]
    if role == "calls":
        return [name for name in found if cells.holds_numbers(table, name, style)]
    return [name for name in found if any(map(str.isdigit, "".join(table.columns[name][:500].tolist())))] or [
        name for name in found if headers.says(name, headers.HANDLING)
    ]


def _times(table: Table, role: str, style: Style) -> list[str]:
    """Times that are spelled as such come before bare numbers, and those under a telling name before others."""
    ranks = {}
    for name, column in table.columns.items():
        own = headers.forecast_role(name)
        if own != role and (role == "end" or own not in (None, "date")):
            continue
        moments = clocks.moments(name, column[:500], style, period=60)
        known = moments.starts[np.isfinite(moments.starts)]
        if len(known) < max(1, (column[:500] != "").sum() / 2):
            continue
        constant = len(known) > 1 and not np.ptp(known)
        serial = "serial" in moments.spelling
        if own == role or (not constant and (not moments.spelling or serial)):
            ranks[name] = (constant, bool(moments.spelling), own != role)
    best = [name for name, rank in ranks.items() if rank == min(ranks.values())]
    # Of two columns without names, the second is the end.
    return best[:1] if all(map(is_unnamed, best)) else best


def _best(table: Table, role: str, found: list[str], notes: list[str]) -> str:
    first, *others = sorted(found, key=lambda name: headers.doubt(role, name))
    others = [name for name in others if not np.array_equal(table.columns[name], table.columns[first])]
    if rivals := [name for name in others if headers.doubt(role, name) == headers.doubt(role, first)]:
        raise ValueError(
            f"The columns {quoted([first, *rivals])} could each be the {role}. "
            f"Pick one with {column_option(role, first)}."
        )
    if others:
        notes.append(f"Took {first!r} as the {role}. For {others[0]!r}, pass {column_option(role, others[0])}.")
    return first


def _days(table: Table, free: list[str]) -> list[str]:
    """Columns that are named for days, and then any that hold them, other than the date of an export."""

    def holds_days(name: str) -> bool:
        parts = [clocks.take_apart(cell) for cell in table.columns[name][:500].tolist() if cell]
        return sum(bool(date or np.isfinite(day)) for _, _, date, day in parts) > 0.8 * len(parts)

    free = [name for name in free if not headers.says(name, r"created|updated|export\w*|generated|run|week of")]
    named = [name for name in free if headers.forecast_role(name) == "date"]
    others = [name for name in free if name not in named and holds_days(name)]
    # A column that never changes, such as the start of the week, must not stand in for one that does.
    return sorted(named + others, key=lambda name: len(set(table.columns[name].tolist()) - {""}) < 2)
