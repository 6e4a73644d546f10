"""`read`: from a file or a DataFrame to a `Log`."""

import os
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from jaxqueue.logs.log import TOTAL, Log, Unserved
from jaxqueue.logs.reading import columns as roles
from jaxqueue.logs.reading import customers, grouping, instants, servers, sources, timeline, units
from jaxqueue.logs.reading.spellings import SECONDS, UNITS, groups
from jaxqueue.logs.reading.table import Table, build, join_sheets
from jaxqueue.logs.reading.times import DAY, AmbiguousDatesError, Style, Times, parse, shown_decimals, thousands_mark
from jaxqueue.logs.wording import count, quoted

_SAMPLE = 2000


def read(
    source: str | os.PathLike[str] | pd.DataFrame,
    *,
    columns: Mapping[str, str | None] | None = None,
    where: Mapping[str, object] | None = None,
    unit: str | None = None,
    dates: Literal["day-first", "month-first"] | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Log:
    """Read a log that has one row for each customer.

    Most logs need no option. Where a log could be read in two ways, a ValueError names the option that
    settles it. Print the result to see what was chosen and which rows were left out.

    Args:
        source: A CSV, TSV or xlsx file, or a DataFrame.
        columns: The column for a role, or None to leave a role empty. The roles are the moments
            "arrival", "start" and "end"; the lengths "gap", "wait" and "service"; and "date", "run",
            "server", "servers", "class", "outcome" and "abandon".
        where: Keeps the rows in which each of these columns has the value, or one of a list of values.
        unit: Of numbers whose header names none: "ms", "s", "min", "h", "d", or "clock" for 8.30 and 0830.
        dates: Whether 01/02/2024 is "day-first" or "month-first".
        decimal: The decimal mark.
        encoding: Of a text file, such as "cp1250".
        sheet: The one sheet to read. By default, sheets with the same columns are separate runs of one log.

    Returns:
        The usable customers, with the columns that were chosen and the rows that were left out.

    Raises:
        ValueError: If the log cannot be read, is ambiguous, or has more faulty rows than usable ones.

    Example:
        >>> import pandas as pd
        >>> import jaxqueue as jq
        >>> frame = pd.DataFrame({"Arrival": [0, 1, 3], "Start": [0, 2, 4], "End": [2, 4, 6]})
        >>> jq.logs.read(frame).waits
        array([0., 1., 1.])
    """
    unit = unit and UNITS.get(unit.lower(), unit)
    _check_choice("unit", unit, (*SECONDS, "clock"))
    _check_choice("dates", dates, ("day-first", "month-first"))
    _check_choice("decimal", decimal, (".", ","))
    if not isinstance(source, str | os.PathLike | pd.DataFrame):
        raise TypeError(f"source must be a file's path or a DataFrame, not {type(source).__name__}.")
    try:
        if isinstance(source, pd.DataFrame):
            opened, header = sources.from_frame(source)
        else:
            opened, header = sources.from_file(Path(source), encoding, sheet), None
        notes = list(opened.notes)
        table, totals = _without_totals(
            join_sheets({name: build(rows, header) for name, rows in opened.sheets.items()}, notes)
        )
        table = _filtered(table, where or {}, notes)
        sample = table.take(np.arange(0, len(table.lines), -(-len(table.lines) // _SAMPLE)))
        day_first = None if dates is None else dates == "day-first"
        style = Style(decimal, _usual_decimal(sample, opened.point_is_decimal), day_first)
        chosen = roles.choose(sample, columns or {}, style)
        log = _in_either_date_order(table, chosen, style, unit, (columns or {}).get("outcome", "") is not None)
    except ValueError as error:
        name = "the DataFrame" if isinstance(source, pd.DataFrame) else repr(os.fspath(source))
        raise ValueError(f"Cannot read {name}. {error}") from None
    if len(totals):
        log.skipped[TOTAL] = np.concatenate([totals, log.skipped.get(TOTAL, totals[:0])])
    return replace(log, notes=(*notes, *log.notes))


def _check_choice(name: str, value: str | None, choices: tuple[str, ...]) -> None:
    if value is not None and value not in choices:
        raise ValueError(f"{name} must be one of {quoted(choices)}, not {value!r}.")


def _without_totals(table: Table) -> tuple[Table, np.ndarray]:
    totals = table.summaries()
    if totals.all():
        raise ValueError("It has only totals. A log needs one row for each customer.")
    return table.take(~totals) if totals.any() else table, table.lines[totals]


def _filtered(table: Table, where: Mapping[str, object], notes: list[str]) -> Table:
    for name, wanted in where.items():
        cells = table.columns[table.find(name)]
        values = [str(one) for one in (wanted if isinstance(wanted, list | tuple | set) else [wanted])]
        codes, found = pd.factorize(cells.astype(object))
        folded = [str(cell).casefold().removesuffix(".0") for cell in found]
        keep = np.zeros(len(cells), dtype=bool)
        for value in values:
            matches = np.array([cell == value.strip().casefold().removesuffix(".0") for cell in folded])
            if not matches.any():
                raise ValueError(f"No row has {name} = {value!r}. That column holds {quoted(found[:8])}.")
            keep |= matches[codes]
        notes.append(f"Kept {count(int(keep.sum()), 'row')} of {len(keep):,}, where {name} is {quoted(values)}.")
        table = table.take(keep)
    return table


def _usual_decimal(sample: Table, point_is_decimal: bool) -> str | None:
    """The decimal mark for columns that do not show their own."""
    columns = [list(groups(cells)) for cells in sample.columns.values()]
    if len(shown := sum(map(shown_decimals, columns), Counter[str]())) == 1:
        return next(iter(shown))
    if point_is_decimal and not any("," in group.text("number") for found in columns for group in found):
        return "."
    marks = set(map(thousands_mark, columns)) - {None}
    return {",": ".", ".": ","}[marks.pop() or ""] if len(marks) == 1 and not shown else None


def _in_either_date_order(table: Table, chosen: dict[str, str], style: Style, unit: str | None, leaving: bool) -> Log:
    """Asks whether the day or the month comes first only if the answer changes the log."""
    try:
        return _assemble(table, chosen, style, unit, leaving)
    except AmbiguousDatesError as ambiguous:
        one, other = (_assemble(table, chosen, replace(style, day_first=d), unit, leaving) for d in (True, False))
        if not _same(one, other):
            raise ambiguous from None
        return replace(one, run_dates=None)


def _same(one: Log, other: Log) -> bool:
    def facts(log: Log) -> list[np.ndarray]:
        waits = np.empty(0) if log.waits is None else log.waits
        return [np.sort(values) for values in (log.lines, log.gaps, log.service_times, waits)]

    return all(map(np.array_equal, facts(one), facts(other)))


def _times(
    table: Table, chosen: dict[str, str], style: Style, unit: str | None, notes: list[str]
) -> tuple[dict[str, Times], str | None]:
    timed = [role for role in (*roles.INSTANTS, *roles.DURATIONS) if role in chosen]
    found = {role: parse(chosen[role], table.columns[chosen[role]], style) for role in timed}
    for role, times in found.items():
        if not len(times.known) or (role in roles.DURATIONS and times.kind == "date"):
            example = quoted(table.columns[times.name][:1])
            raise ValueError(f"Column {times.name!r} holds no {role} times; it starts with {example}.")
    moments = [role for role in timed if role in roles.INSTANTS]
    found |= zip(moments, instants.decode([found[role] for role in moments], unit, notes), strict=True)
    found |= {role: instants.duration(found[role], unit) for role in timed if role not in moments}
    found, common = units.unify(found, None if unit == "clock" else unit, notes)
    if "abandon" in chosen:
        abandon = parse(chosen["abandon"], table.columns[chosen["abandon"]], style)
        found |= units.of_giving_up(abandon, found, None if unit == "clock" else unit, common)
    return found, common


def _assemble(table: Table, chosen: dict[str, str], style: Style, unit: str | None, leaving: bool) -> Log:
    notes: list[str] = []
    times, unit = _times(table, chosen, style, unit, notes)
    sieve = customers.Sieve(table.lines, np.ones(len(table.lines), dtype=bool))
    dates = grouping.values(table, chosen.get("date"), style)
    if dates := dates and instants.days(dates):
        sieve.drop(np.isnan(dates.values), "the date is unreadable")
    visits = customers.visits(table, times, chosen.get("outcome", leaving), unit, sieve, notes)
    labels = {role: grouping.labels(table, chosen[role]) for role in grouping.ROLES if role in chosen}
    if table.sheet.any():
        labels["run"] = timeline.both(table.sheet, labels.get("run", table.sheet))
    line = timeline.arrange(visits, sieve.kept, labels, dates and dates.values, unit, notes)
    rows, run, moments = line.served.rows, line.served.run, line.served.times
    services, waits = visits.services[rows], None if visits.waits is None else visits.waits[rows]
    arrivals, starts = (moments, None) if visits.arrivals else (None, moments)
    if arrivals is not None and waits is not None:
        starts = arrivals + waits
    stated = grouping.values(table, chosen.get("servers"), style)
    server = labels["server"][rows] if "server" in labels else None
    run_servers = servers.in_each_run(run, stated and stated.values[rows], starts, services, server, notes)
    agents, classes = (grouping.texts(table, chosen.get(role)) for role in ("server", "class"))
    days = line.openings if line.dated else dates and dates.values[rows][np.diff(run, prepend=-1) > 0]
    if visits.gave_up is None or not visits.gave_up.any():
        chosen = {role: name for role, name in chosen.items() if role != "abandon"}
    return Log(
        arrival_times=arrivals,
        service_times=services,
        waits=waits,
        run=run,
        lines=table.lines[rows],
        run_servers=run_servers,
        unit=unit,
        columns=chosen,
        skipped=sieve.skipped,
        unserved=line.unserved and _unserved(line.unserved, visits, classes, notes),
        run_starts=None if line.openings is None or arrivals is None else line.openings % DAY,
        run_dates=None if days is None else (days // DAY).astype(np.int64).astype("datetime64[D]"),
        agents=None if agents is None else agents[rows],
        classes=None if classes is None else classes[rows],
        notes=tuple(notes),
    )


def _unserved(
    placed: timeline.Placed, visits: customers.Visits, classes: np.ndarray | None, notes: list[str]
) -> Unserved:
    assert placed.times is not None
    assert visits.patience is not None
    waits = visits.patience[placed.rows]
    known = waits > 0
    if known.mean() < 0.9:
        waits = None
        notes.append("The log does not tell how long all of those who gave up had waited.")
    elif not known.all():
        waits = np.where(known, waits, np.median(waits[known]))
        notes.append(
            f"Gave {count(int((~known).sum()), 'customer')} who left at no known time the median wait of the others."
        )
    return Unserved(placed.times, waits, placed.run, None if classes is None else classes[placed.rows])
